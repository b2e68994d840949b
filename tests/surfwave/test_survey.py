import numpy as np
import pytest

from support.passing_traffic import ARRAYS, RATE_HZ, record, true_velocity, with_noise
from surfwave.errors import NotMeasurableError
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from surfwave.interferometry.quality import fk_panel, rms_ratio, slant_stack
from surfwave.interferometry.settings import OPERATORS, StackSettings
from surfwave.workflows.survey import faster_than, survey_array
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario, roadside_layout


def blocks(*records, rate_hz=RATE_HZ):
    return [(samples, np.ones(samples.shape, bool), rate_hz) for samples in records]


def shot(velocity_mps, noise=0.0):
    """A 30 Hz Ricker pulse over 24 geophones."""
    offset_m, time_s = 2.0 * np.arange(1, 25), np.arange(-100, 150) / 250
    phase = (np.pi * 30 * (time_s - offset_m[:, None] / velocity_mps)) ** 2
    traces = with_noise((1 - 2 * phase) * np.exp(-phase), noise)
    return Gather(traces, 250, np.column_stack([offset_m, 0 * offset_m]), (0, 0), time_s[0])


@pytest.mark.parametrize("velocity_mps", [150, 202, 400, -289])
def test_tau_p_and_f_k_give_a_pulse_s_velocity(velocity_mps):
    assert slant_stack(shot(velocity_mps)).apparent_velocity_mps == pytest.approx(velocity_mps, rel=0.01)
    panel = fk_panel(shot(velocity_mps), 2.0)
    assert 30 / panel.wavenumber_cpm[panel.amplitude[30].argmax()] == pytest.approx(velocity_mps, rel=0.02)


def test_a_wave_from_the_side_has_no_apparent_velocity():
    with pytest.raises(NotMeasurableError, match="at once"):
        _ = slant_stack(shot(np.inf)).apparent_velocity_mps


def test_noise_has_an_rms_ratio_of_one_and_the_tau_p_variance_of_a_half_normal_law():
    noise, clean = shot(200, noise=100), shot(200)
    assert rms_ratio(noise, 200, 0.1) == pytest.approx(1, abs=0.06)
    assert rms_ratio(clean, 200, 0.1) < 1e-6
    slanted = slant_stack(noise)
    assert slanted.variance == pytest.approx((1 - 2 / np.pi) / slanted.amplitude.size, rel=0.05)
    assert slant_stack(clean).variance > 2 * slanted.variance


def test_a_survey_adds_its_blocks_and_compares_every_operator_on_the_same_windows():
    samples = with_noise(record("across"))[::-1]
    hearing = survey_array(
        blocks(*np.split(samples, 2, axis=1)), Layout(ARRAYS["across"][::-1]), StackSettings()
    )
    assert (hearing.selection.windows, hearing.source, hearing.selected) == (2 * 89, 23, True)
    assert {trial.settings.operator for trial in hearing.trials} == set(OPERATORS)
    assert len({trial.stack.seconds_used for trial in hearing.trials}) == 1
    linear, *_, weighted = hearing.trials
    assert weighted.rms_ratio < linear.rms_ratio / 2
    assert true_velocity(60) < linear.apparent_velocity_mps < true_velocity(15)


def test_a_line_that_no_vehicle_is_in_line_with_is_shown_up_by_one_that_is():
    curves = {
        array: survey_array(
            blocks(with_noise(record(array))[:16]), Layout(ARRAYS[array][:16]), StackSettings()
        ).curve
        for array in ("along", "set back")
    }
    assert faster_than(curves, "set back")[0] == "along"
    assert faster_than(curves, "along") is None


def test_an_empty_road_gets_a_reason_and_no_figures():
    hearing = survey_array(
        blocks(with_noise(np.zeros((24, 4000)))), Layout(ARRAYS["across"]), StackSettings()
    )
    assert (hearing.curve, hearing.trials, hearing.score, hearing.depth_m) == (None, (), 0, None)
    assert "too little traffic" in hearing.reason


@pytest.fixture(scope="module")
def son_s_array():
    """51 geophones 1 m apart across the road, on the full wavefield of a layered ground."""
    layout = Layout(roadside_layout("across", 51, 1.0).xy_m)
    return Simulator(Scenario(layout)).chunk(0, 600).samples.astype(np.float32), layout


def rms_ratios(samples, layout, settings, select):
    trials = survey_array(blocks(samples, rate_hz=250), layout, settings, source=0, select=select).trials
    return {
        trial.settings.operator: trial.rms_ratio for trial in trials if trial.settings.stacking == "linear"
    }


def test_on_ten_selected_minutes_cross_coherence_beats_correlation_and_is_level_with_deconvolution(
    son_s_array,
):
    samples, layout = son_s_array
    ratios = rms_ratios(samples[::2], Layout(layout.xy_m[::2]), StackSettings(), select=True)
    assert ratios["cross-coherence"] < 0.8 * ratios["correlation"]
    assert ratios["cross-coherence"] == pytest.approx(ratios["deconvolution"], rel=0.15)


def test_on_five_unselected_seconds_son_s_order_does_not_hold_and_correlation_is_lowest(son_s_array):
    """Whitening gives the moments when the vehicle is off line the weight of its loud, in-line one."""
    samples, layout = son_s_array
    loudness = samples[0].reshape(-1, 250).std(axis=1)
    passes = [
        second for second in range(5, 175) if loudness[second] == loudness[second - 5 : second + 6].max()
    ]
    ratios = [
        rms_ratios(
            samples[:, 250 * (second - 2) : 250 * (second + 3)], layout, StackSettings(window_s=5), False
        )
        for second in sorted(passes, key=lambda second: -loudness[second])[:3]
    ]
    assert np.median([each["correlation"] / each["cross-coherence"] for each in ratios]) < 1

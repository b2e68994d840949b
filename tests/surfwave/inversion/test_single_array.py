import numpy as np
import pytest

from support.layered_grounds import MEADOW, columns, exact_curve, layered, mean_error_percent
from support.shot_records import full_wave
from surfwave.curve import LocalCurve
from surfwave.dispersion.shots import ShotSettings, measure_pairs, measure_shot
from surfwave.errors import InvalidInputError
from surfwave.forward.modal import phase_velocity
from surfwave.gather import Gather
from surfwave.ground import Ground
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.single_array import (
    apparent_velocity,
    invert_single_array,
    invert_single_array_section,
)
from surfwave.inversion.single_array_model import WavefieldModel
from vswatch.formats.recorders.read import read_recording

LINE_M = 10 + 2.0 * np.arange(24)
SOFT_LAYER = layered([2, 3, 6], [260, 180, 300, 400])
# The reference shots were computed with no dispersion from damping.
ELASTIC = 200.0


def reference_shot(shared, model, spread, receivers=slice(None)):
    """A gather from another program, its true ground, and its water table."""
    folder = shared / "field" / "simulated-shots" / f"model_{model}"
    traces = read_recording(folder / f"{spread}_-10m.su")
    samples, places = (
        np.array([getattr(each, name) for each in traces], float) for name in ("samples", "receiver_xy_m")
    )
    gather = Gather(samples[receivers], traces[0].rate_hz, places[receivers], traces[0].source_xy_m)
    truth = Ground(*np.loadtxt(folder / "true_model.csv", delimiter=",", skiprows=1, unpack=True))
    return gather, truth, Constraints(water_table_m=2.0 if model else None)


def rms_percent(found, expected):
    return 100 * np.sqrt(np.mean(np.log(found / expected) ** 2))


def profile_error_percent(ground, truth, to_m=8):
    depth_m = np.arange(0.05, to_m, 0.1)
    found, expected = (each.vs_mps[each.layer_at(depth_m)] for each in (ground, truth))
    return 100 * np.abs(np.log(found / expected)).mean()


def test_far_from_the_source_on_uniform_ground_a_line_measures_rayleighs_velocity():
    found = apparent_velocity(layered([], [200]), [30.0], LINE_M + 20, method="masw")
    assert found == pytest.approx(0.93253 * 200, rel=0.003)


def test_under_a_crust_a_line_leaves_the_fundamental_mode_for_the_next():
    frequency_hz = np.array([64.0, 66, 68])
    found = apparent_velocity(SOFT_LAYER, frequency_hz, LINE_M, method="masw")
    assert found == pytest.approx(phase_velocity(*columns(SOFT_LAYER), frequency_hz, 1), rel=0.015)


@pytest.mark.parametrize("model", [0, 2])
@pytest.mark.parametrize("method", ["hw-phase", "hwaw", "sasw"])
def test_it_predicts_the_curve_of_a_pair_in_another_programs_wavefield(shared, model, method):
    gather, truth, _ = reference_shot(shared, model, "46m_2m", [0, 1])
    curve = measure_shot(gather, ShotSettings(method, band_hz=(8, 45))).curve
    predicted = WavefieldModel(curve, gather.offset_m, method, ELASTIC).predict(truth)
    modal = phase_velocity(*columns(truth), curve.frequency_hz)
    assert rms_percent(predicted, curve.velocity_mps) < 1.5
    assert 4 * rms_percent(predicted, curve.velocity_mps) < rms_percent(modal, curve.velocity_mps)


@pytest.mark.parametrize(("offset_m", "method"), [([6, 8], "hw-phase"), (LINE_M, "hwaw"), (LINE_M, "masw")])
def test_the_jacobian_matches_central_differences(offset_m, method):
    model = WavefieldModel(exact_curve(SOFT_LAYER, np.geomspace(8, 45, 12)), offset_m, method)
    velocity, jacobian = model.linearise(SOFT_LAYER, np.full(4, 2.0))
    vs_mps = SOFT_LAYER.vs_mps + 1e-3 * np.vstack([np.eye(4), -np.eye(4)])
    batch = Ground(np.tile(SOFT_LAYER.thickness_m, (8, 1)), 2 * vs_mps, vs_mps, np.full((8, 4), 1900.0))
    more, less = np.split(model.predict(batch), 2)
    assert velocity == pytest.approx((more[0] + less[0]) / 2)
    assert jacobian == pytest.approx((more - less).T / 2e-3, abs=1e-3)


@pytest.mark.parametrize("model", [0, 2])
@pytest.mark.parametrize("spread", ["46m_2m", "60m_Xm"])
def test_reference_shots_go_from_waveforms_to_their_true_models(shared, model, spread):
    gather, truth, constraints = reference_shot(shared, model, spread)
    profile = invert_single_array(measure_shot(gather).curve, gather.offset_m, constraints)
    assert abs(mean_error_percent(profile, truth, 5)) < 3
    assert abs(mean_error_percent(profile, truth, 10)) < 3
    assert profile_error_percent(profile.ground, truth) < 12


@pytest.mark.parametrize("model", [0, 2])
def test_one_pair_gives_a_far_better_profile_than_plane_waves_do(shared, model):
    gather, truth, constraints = reference_shot(shared, model, "60m_Xm", [6, 10])
    curve = measure_shot(gather).curve
    full, modal = (
        invert_single_array(curve, gather.offset_m, constraints),
        invert_least_squares(curve, constraints),
    )
    assert profile_error_percent(full.ground, truth) < 0.5 * profile_error_percent(modal.ground, truth)
    assert abs(mean_error_percent(full, truth, 10)) < 5


def test_the_genetic_algorithm_recovers_a_ground_from_the_short_set_up_of_park_and_hwang():
    truth = layered([2, 3], [180, 260, 380])
    curve = measure_shot(full_wave([6, 8], truth), ShotSettings(band_hz=(12, 75))).curve
    model = WavefieldModel(curve, [6, 8])
    profile = invert_genetic(curve, model=model, layers=3, population=24, generations=12)
    assert profile.method == "ga/wavefield"
    assert profile_error_percent(profile.ground, truth) < 3


def test_a_section_of_pairs_shows_where_a_layer_is_softer():
    softer = layered([2, 4, 6], [170, 175, 300, 420])
    curves = []
    for first_m in range(0, 24, 4):
        gather = full_wave([8, 12], softer if first_m >= 12 else MEADOW)
        (local,) = measure_pairs(measure_shot(gather), ShotSettings(band_hz=(12, 60)))
        curves.append(LocalCurve((first_m, 0), (first_m + 4, 0), local.curve, (first_m - 8, 0)))
    section = invert_single_array_section(curves)
    at_4_m = section.vs_mps[:, np.searchsorted(section.top_m, 3.9) - 1]
    assert at_4_m[section.xy_m[:, 0] < 8] == pytest.approx(220, rel=0.08)
    assert at_4_m[section.xy_m[:, 0] > 16] == pytest.approx(175, rel=0.08)


@pytest.mark.parametrize(
    ("offset_m", "method", "message"),
    [
        ([6], "hwaw", "two receivers"),
        ([6, 6], "hwaw", "two receivers"),
        ([0, 2], "hwaw", "above 0"),
        ([6, 8], "fk", "no method"),
    ],
)
def test_a_set_up_that_measures_nothing_is_refused(offset_m, method, message):
    with pytest.raises(InvalidInputError, match=message):
        invert_single_array(exact_curve(MEADOW), offset_m, method=method)


def test_a_section_needs_each_pairs_source():
    with pytest.raises(InvalidInputError, match="has no source"):
        invert_single_array_section([LocalCurve((0, 0), (2, 0), exact_curve(MEADOW))])

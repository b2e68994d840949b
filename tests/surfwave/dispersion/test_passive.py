from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from support.ambient_noise import RINGS, ambient, valley_velocity
from support.passing_traffic import (
    ARRAYS,
    RATE_HZ,
    ROAD_XY_M,
    errors_percent,
    line,
    record,
    stacked,
    true_velocity,
    usual_stack,
    with_noise,
)
from surfwave.dispersion.passive import measure_dispersion, measure_stretches
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.interferometry.stacking import stack_windows


def exact_stack(layout, delay_s):
    """The stack of a wave that reaches each geophone after `delay_s(frequency)` [geophone]."""
    settings = StackSettings()
    frequency_hz, pairs = settings.frequencies_for(layout), settings.pairs_for(layout)
    waves = np.array([np.exp(-2j * np.pi * each * delay_s(each)) for each in frequency_hz]).T
    spectra = 100 * waves[pairs[:, 0]].conj() * waves[pairs[:, 1]]
    weights = np.array([[100.0], [0.0]]) * np.ones(len(pairs))
    return Stack(frequency_hz, settings.band_hz, pairs, np.array([spectra, 0 * spectra]), weights, 100.0)


@pytest.mark.parametrize(
    "array", ["across", "oblique", "along", "uneven", "long", "kerbs", "l", "ring", "grid"]
)
def test_any_layout_gives_the_ground_s_curve_with_nothing_said_about_the_road(array):
    errors = errors_percent(*usual_stack(array))
    assert len(errors) >= 25
    assert abs(np.median(errors)) < 1
    assert np.abs(errors).max() < 2.5


def test_the_road_s_position_removes_the_bias_of_a_line_that_no_vehicle_is_in_line_with():
    assert np.median(errors_percent(*usual_stack("set back"))) > 1.8
    assert abs(np.median(errors_percent(*usual_stack("set back", road=True)))) < 0.4


@pytest.mark.parametrize("array", ["across", "both sides", "l"])
def test_located_vehicles_give_the_ground_s_curve(array):
    errors = errors_percent(*usual_stack(array, road=True))
    assert len(errors) >= 25
    assert abs(np.median(errors)) < 0.7


@pytest.mark.parametrize("array", ["across", "uneven"])
def test_an_exact_wave_is_measured_without_the_bias_of_a_wide_band(array):
    layout = Layout(ARRAYS[array])
    stack = exact_stack(layout, lambda frequency_hz: layout.position_m / true_velocity(frequency_hz))
    assert np.abs(errors_percent(stack, layout, 0)).max() < 0.3


@pytest.mark.parametrize("velocity_mps", [90, 160, 400, 900])
def test_the_cycle_is_right_and_only_wavelengths_the_line_can_see_are_reported(velocity_mps):
    layout = Layout(ARRAYS["across"])
    curve = measure_dispersion(exact_stack(layout, lambda _: layout.position_m / velocity_mps), layout)
    assert curve.velocity_mps == pytest.approx(velocity_mps, rel=2e-3)
    assert curve.wavelength_m.min() == pytest.approx(max(2.1, velocity_mps / 60), rel=0.06)
    assert curve.wavelength_m.max() == pytest.approx(min(0.6 * 46, velocity_mps / 10), rel=0.06)


def test_points_lie_under_five_percent_apart_on_a_grid_that_no_stack_moves():
    across, ring = (measure_dispersion(*usual_stack(array)).frequency_hz for array in ("across", "ring"))
    assert (across[1:] / across[:-1]).max() < 1.05
    assert len(np.intersect1d(across, ring)) >= len(ring) - 2


def test_uncertainty_holds_the_truth_and_grows_into_the_near_field():
    curve = measure_dispersion(*usual_stack("across"))
    assert (np.abs(curve.velocity_mps - true_velocity(curve.frequency_hz)) < 2 * curve.std_mps).all()
    ratio = curve.std_mps / curve.velocity_mps
    assert ratio[0] > 0.06
    assert ratio[-1] < 0.015


@pytest.mark.parametrize(
    ("array", "road"), [("along", None), ("along", ROAD_XY_M), ("ring", None)], ids=["line", "road", "ring"]
)
def test_no_point_is_invented_where_the_band_holds_only_noise(array, road):
    samples = record(array)
    passed = np.clip((30 - fft.rfftfreq(samples.shape[1], 1 / RATE_HZ)) / 3, 0, 1)
    layout = Layout(ARRAYS[array], road_xy_m=road)
    curve = measure_dispersion(
        stacked(with_noise(fft.irfft(fft.rfft(samples) * passed)), layout).stack, layout
    )
    assert 24 < curve.frequency_hz[-1] < 31
    assert curve.velocity_mps[-3:] == pytest.approx(true_velocity(curve.frequency_hz[-3:]), rel=0.03)


def test_a_stack_of_random_phases_has_no_curve():
    stack, layout = usual_stack("across")
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random(stack.spectra.shape))
    with pytest.raises(NotMeasurableError):
        measure_dispersion(replace(stack, spectra=stack.spectra * noise), layout)


@pytest.mark.parametrize(
    ("velocity_mps", "cause"),
    [
        (lambda hz: 340, "speed of sound"),
        (lambda hz: 1500, "body wave"),
        (lambda hz: np.inf, "noise that they share"),
        (lambda hz: 100 * (hz / 10) ** 0.9, "alias|no surface wave"),
    ],
    ids=["sound", "P wave", "common noise", "one wavelength"],
)
def test_a_ridge_that_is_no_surface_wave_gives_no_curve(velocity_mps, cause):
    layout = Layout(line(0, 4.0 * np.arange(24)))
    with pytest.raises(NotMeasurableError, match=cause):
        measure_dispersion(exact_stack(layout, lambda hz: layout.position_m / velocity_mps(hz)), layout)


def test_a_curve_ends_where_a_higher_mode_takes_over():
    layout = Layout(line(0, 2.0 * np.arange(12)))
    stack = exact_stack(layout, lambda hz: layout.position_m / (200 if hz < 32 else 240))
    faded = np.abs(stack.frequency_hz - 32) < 4.5
    curve = measure_dispersion(replace(stack, spectra=stack.spectra * ~faded), layout)
    assert curve.velocity_mps == pytest.approx(200, rel=0.02)


def test_three_usable_seconds_of_a_small_array_are_too_little():
    stack, layout = usual_stack("ring")
    with pytest.raises(NotMeasurableError, match="too little data: 3 s"):
        measure_dispersion(replace(stack, seconds_used=3.0), layout)


@pytest.mark.parametrize("band_hz", [(3, 12), (5, 30), (2, 40)])
def test_a_band_that_is_too_wide_gives_the_part_of_a_steep_curve_that_the_array_can_see(band_hz):
    result = stack_windows(*ambient(RINGS, valley_velocity), RINGS, StackSettings(band_hz))
    curve = measure_dispersion(result.stack, RINGS)
    assert curve.frequency_hz[0] < 5.5 < 8.5 < curve.frequency_hz[-1]
    assert curve.velocity_mps == pytest.approx(valley_velocity(curve.frequency_hz), rel=0.06)


def test_a_band_above_all_that_the_array_can_see_gives_no_curve_and_is_blamed():
    result = stack_windows(*ambient(RINGS, valley_velocity), RINGS, StackSettings((15, 40)))
    assert result.reason.startswith("the band is too high")


@pytest.mark.parametrize("common", [0, 0.5, 2])
@pytest.mark.parametrize("geophones", [4, 13])
def test_noise_that_a_sparse_array_shares_gives_no_curve(geophones, common):
    layout, rng = Layout(RINGS.xy_m[:geophones]), np.random.default_rng(0)
    samples = rng.standard_normal((geophones, 12_000)) + common * rng.standard_normal(12_000)
    result = stack_windows(samples, np.ones(samples.shape, bool), 100, layout, StackSettings((4, 25)))
    if result.stack:
        with pytest.raises(NotMeasurableError):
            measure_dispersion(result.stack, layout)
    assert result.stack or result.reason


def test_a_line_down_a_bank_gives_the_curve_of_its_true_distances():
    across = ARRAYS["across"]
    layout = Layout(across * 0.9, z_m=-np.sqrt(1 - 0.9**2) * across[:, 0])
    errors = errors_percent(stacked(with_noise(record("across")), layout).stack, layout)
    assert errors == pytest.approx(errors_percent(*usual_stack("across")), abs=0.05)


def test_losing_half_of_the_line_halves_the_longest_wavelength():
    stack, layout = usual_stack("across")
    curve = measure_dispersion(stack.corrected(1.0 * (layout.position_m < 23), np.zeros(24)), layout)
    assert curve.wavelength_m.max() == pytest.approx(0.6 * 22, rel=0.06)


def test_a_kerb_that_has_lost_most_geophones_does_not_lengthen_the_waves_that_are_seen():
    stack, layout = usual_stack("kerbs")
    curve = measure_dispersion(stack.corrected(1.0 * (np.arange(48) < 29), np.zeros(48)), layout)
    assert curve.wavelength_m.max() <= 0.6 * 46


def test_the_stretches_of_two_kerbs_lie_along_the_middle_of_the_road():
    stack, layout = usual_stack("kerbs")
    stretches = measure_stretches(stack, layout, measure_dispersion(stack, layout))
    ends_m = np.array([(each.from_xy_m, each.to_xy_m) for each in stretches])
    assert ends_m[..., 0] == pytest.approx(0, abs=1e-9)
    assert (ends_m[0, 0, 1], ends_m[-1, 1, 1]) == pytest.approx((0, 46), abs=1e-9)


def test_two_geophones_are_too_few_for_a_curve():
    stack, layout = usual_stack("across")
    with pytest.raises(NotMeasurableError, match="only 1 pairs"):
        measure_dispersion(stack.corrected(1.0 * (layout.position_m < 3), np.zeros(24)), layout)


def test_stretches_show_where_the_ground_is_slower():
    layout = Layout(ARRAYS["across"])
    path_m = layout.position_m + 0.1 * np.clip(layout.position_m - 26, 0, None)
    stack = exact_stack(layout, lambda frequency_hz: path_m / true_velocity(frequency_hz))
    stretches = measure_stretches(stack, layout, measure_dispersion(stack, layout))
    assert (stretches[0].from_xy_m, stretches[-1].to_xy_m) == ((7, 0), tuple(layout.xy_m[-1]))
    before = [each.curve for each in stretches if each.to_xy_m[0] <= 7 + 26]
    beyond = [each.curve for each in stretches if each.from_xy_m[0] >= 7 + 26]
    assert min(len(before), len(beyond)) >= 2
    for curves, slowness in ((before, 1), (beyond, 1.1)):
        for curve in curves:
            assert curve.velocity_mps == pytest.approx(
                true_velocity(curve.frequency_hz) / slowness, rel=0.005
            )


def test_stretches_are_less_certain_where_all_sources_lie_at_one_end():
    one_end, both_ends = (
        measure_stretches(stack, layout, measure_dispersion(stack, layout))[4].curve
        for stack, layout in (
            usual_stack("across"),
            (replace(usual_stack("across")[0], weights=np.full((2, 276), 2.0)), Layout(ARRAYS["across"])),
        )
    )
    assert (one_end.std_mps[10:] > 1.5 * both_ends.std_mps[10:]).all()


def test_the_patches_of_a_grid_cover_it_and_each_has_the_ground_s_curve():
    stack, layout = usual_stack("grid")
    patches = measure_stretches(stack, layout, measure_dispersion(stack, layout))
    middles = np.array([np.add(each.from_xy_m, each.to_xy_m) / 2 for each in patches])
    assert np.linalg.norm(layout.xy_m[:, None] - middles, axis=2).min(axis=1).max() < 5
    for each in patches:
        assert np.median(each.curve.velocity_mps / true_velocity(each.curve.frequency_hz)) == pytest.approx(
            1, abs=0.025
        )


@given(
    array=st.sampled_from(["across", "along", "l", "grid"]),
    geophones=st.sets(st.integers(0, 18), min_size=3, max_size=10).map(sorted),
    seconds=st.integers(1, 30),
    band_hz=st.sampled_from([(10, 60), (4, 20), (30, 45)]),
    window_s=st.sampled_from([None, 1.13]),
    road=st.sampled_from([None, ROAD_XY_M]),
    gap_share=st.sampled_from([0, 1e-3, 1e-2]),
)
def test_any_scrap_of_a_record_gives_finite_numbers_or_a_reason(
    array, geophones, seconds, band_hz, window_s, road, gap_share
):
    samples = with_noise(record(array)[geophones, : seconds * RATE_HZ])
    layout = Layout(ARRAYS[array][geophones], road_xy_m=road)
    valid = np.random.default_rng(0).random(samples.shape) >= gap_share
    result = stacked(samples, layout, valid, band_hz=band_hz, window_s=window_s)
    assert (result.stack is None) == bool(result.reason)
    if result.stack:
        assert np.isfinite(result.stack.spectra).all()
        with suppress(NotMeasurableError):
            whole = measure_dispersion(result.stack, layout)
            for curve in [whole, *(each.curve for each in measure_stretches(result.stack, layout, whole))]:
                assert np.isfinite(curve.std_mps).all()
                assert (curve.velocity_mps > 0).all()

from dataclasses import replace

import numpy as np
import pytest

from support.shot_records import error_percent, full_wave, group_mps, layers, noisy, one_mode, soil_mps
from surfwave.dispersion.shots import ShotSettings, composite_curve, measure_pairs, measure_shot
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.gather import Gather

METHODS = ("hw-phase", "hwaw", "sasw", "masw")
LINE_M = 8 + 2.0 * np.arange(24)
GRID_M = np.array([(x, y) for x in np.arange(8, 36, 3.0) for y in (-3.0, 0.0, 3.0)])
# Rayleigh's root for a half-space with Poisson's ratio of one third.
RAYLEIGH_RATIO = 0.9325


@pytest.fixture(scope="module")
def line():
    return one_mode(LINE_M)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_line_s_curve(line, method):
    curve = measure_shot(noisy(line, 0.02), ShotSettings(method)).curve
    assert error_percent(curve, soil_mps, 12, 60).max() < 2
    assert np.median(curve.frequency_hz[1:] / curve.frequency_hz[:-1]) < 1.05


def test_hwaw_gives_a_line_s_group_velocity(line):
    group = measure_shot(noisy(line, 0.01), ShotSettings("hwaw")).velocities.group
    assert error_percent(group, lambda f: group_mps(soil_mps, f), 14, 60).max() < 3


@pytest.mark.parametrize(
    "places_m",
    [-LINE_M, np.geomspace(5, 60, 20), LINE_M - 25, GRID_M, [5, 10, 20, 40]],
    ids=["reverse", "uneven", "split", "grid", "four"],
)
def test_any_layout_gives_the_same_curve(places_m):
    assert error_percent(measure_shot(noisy(one_mode(places_m), 0.01)).curve, soil_mps, 15, 50).max() < 1.5


@pytest.mark.parametrize(
    ("vs_mps", "spacing_m", "peak_hz"), [(2200, 0.05, 8000), (55, 1.0, 12)], ids=["concrete", "peat"]
)
@pytest.mark.parametrize("method", ["hw-phase", "masw"])
def test_the_band_and_the_velocity_are_found_from_the_data(vs_mps, spacing_m, peak_hz, method):
    places_m = spacing_m * np.arange(6, 30)
    gather = full_wave(places_m, layers([], [vs_mps]), peak_hz=peak_hz, rate_hz=10.0 * peak_hz, count=256)
    curve = measure_shot(noisy(gather, 0.01), ShotSettings(method)).curve
    assert error_percent(curve, lambda f: RAYLEIGH_RATIO * vs_mps, 0.7 * peak_hz, 1.7 * peak_hz).max() < 2


def test_pairs_from_centimetres_to_tens_of_metres_join_into_one_curve():
    def paved_mps(frequency_hz):
        return 220 + 1200 * frequency_hz**0.6 / (frequency_hz**0.6 + 250)

    measured = []
    for spacing_m, peak_hz in ((0.05, 12_000), (0.2, 2500), (0.8, 500), (3, 100), (20, 18)):
        gather = one_mode(
            [spacing_m, 2 * spacing_m], paved_mps, peak_hz=peak_hz, rate_hz=12.0 * peak_hz, count=512
        )
        measured.append(measure_shot(noisy(gather, 0.005)))
    errors = error_percent(composite_curve(measured).phase, paved_mps, 10, 20_000)
    assert np.median(errors) < 0.5 and errors.max() < 4


def test_set_ups_that_disagree_widen_the_uncertainty():
    slow, fast = (measure_shot(one_mode(LINE_M, lambda f, v=v: v + 0 * f)) for v in (190, 210))
    curve = composite_curve([slow, fast]).phase.at(np.array([30.0, 40.0]))
    assert curve.velocity_mps == pytest.approx(200, abs=2)
    assert curve.std_mps == pytest.approx(10, abs=1)


def test_blows_with_a_jittering_trigger_stack_as_if_they_had_none(line):
    blows = [
        replace(line, traces=np.roll(noisy(line, 0.1, seed).traces, 7 * seed, axis=1)) for seed in range(4)
    ]
    found = measure_shot(blows)
    assert np.abs(found.shot.gather.traces[0]).max() == pytest.approx(np.abs(line.traces[0]).max(), rel=0.15)
    assert error_percent(found.curve, soil_mps, 15, 55).max() < 2


def test_a_pair_s_uncertainty_matches_its_error_and_falls_with_more_blows():
    pair, scores, stds = one_mode([8, 14]), [], {}
    for count in (3, 12):
        for trial in range(6):
            blows = [noisy(pair, 0.2, 100 * trial + seed) for seed in range(count)]
            curve = measure_shot(blows).curve
            curve = curve.where((curve.frequency_hz > 18) & (curve.frequency_hz < 50))
            scores += list((curve.velocity_mps - soil_mps(curve.frequency_hz)) / curve.std_mps)
            stds[count] = np.median(curve.std_mps)
    assert 0.5 < np.std(scores) < 1.3
    assert stds[12] < 0.75 * stds[3]


def test_blows_that_disagree_widen_the_uncertainty():
    def std_mps(velocities):
        blows = [one_mode(LINE_M, lambda f, v=v: v + 0 * f) for v in velocities]
        return measure_shot(blows, ShotSettings("masw")).curve.at(np.array([40.0])).std_mps[0]

    assert std_mps([200] * 4) < 0.7
    assert std_mps([196, 198, 202, 204]) == pytest.approx(np.std([196, 198, 202, 204], ddof=1) / 2, rel=0.3)


def test_pairs_along_a_line_show_where_the_ground_is_slower():
    # Beyond 30 m the wave takes a quarter longer over each metre.
    slowed = one_mode(LINE_M + 0.25 * np.maximum(LINE_M - 30, 0))
    gather = noisy(replace(slowed, receiver_xy_m=np.column_stack([LINE_M, 0 * LINE_M])), 0.005)
    pairs = measure_pairs(measure_shot(gather), length_m=4)
    assert [(local.from_xy_m[0], local.to_xy_m[0]) for local in pairs] == [(x, x + 4) for x in LINE_M[:-2]]
    for local in pairs:
        ratio = np.median(local.curve.velocity_mps / soil_mps(local.curve.frequency_hz))
        assert ratio == pytest.approx(4 / (4 + 0.25 * np.clip(local.to_xy_m[0] - 30, 0, 4)), abs=0.01)
        assert local.source_xy_m == (0, 0)


def test_pairs_on_a_grid_lie_in_line_with_the_source():
    pairs = measure_pairs(measure_shot(one_mode(GRID_M)))
    assert len(pairs) == len(GRID_M) - 3
    for local in pairs:
        assert np.subtract(local.to_xy_m, local.from_xy_m).tolist() == [3, 0]
        assert error_percent(local.curve, soil_mps, 15, 50).max() < 1


def test_dead_and_reversed_geophones_are_named_and_do_no_harm(line):
    gain = np.ones((24, 1))
    gain[3], gain[10], gain[15] = 0, -1, np.nan
    found = measure_shot(replace(line, traces=noisy(line, 0.01).traces * gain))
    dead, broken, turned = found.shot.notes
    assert "14 m recorded nothing" in dead and "38 m" in broken and "polarity" in turned and "28 m" in turned
    for local in measure_pairs(found):
        assert np.median(error_percent(local.curve, soil_mps, 20, 50)) < 2


def test_mains_hum_louder_than_the_far_traces_does_not_bend_the_curve(line):
    hum = 0.5 * np.abs(line.traces[-1]).max() * np.sin(2 * np.pi * 50 * line.time_s)
    curve = measure_shot(replace(line, traces=noisy(line, 0.01).traces + hum)).curve
    assert error_percent(curve, soil_mps, 15, 60).max() < 1.5


def test_a_blow_is_found_in_a_long_record():
    pair = one_mode([8, 16])
    record = noisy(replace(pair, traces=np.pad(pair.traces, ((0, 0), (70_000, 30_000)))), 0.002)
    assert error_percent(measure_shot(record).curve, soil_mps, 15, 50).max() < 1


def test_a_line_numbered_from_the_wrong_end_is_refused(line):
    with pytest.raises(InvalidInputError, match="reverse shot"):
        measure_shot(replace(line, traces=line.traces[::-1]))


@pytest.mark.parametrize(
    ("count", "method"), [(2, "hw-phase"), (2, "sasw"), (3, "hwaw"), (8, "masw"), (24, "masw")]
)
def test_noise_gives_no_curve(count, method):
    for seed in range(5):
        traces = np.random.default_rng(seed).standard_normal((count, 400))
        gather = Gather(traces, 500.0, np.column_stack([LINE_M, 0 * LINE_M])[:count], (0.0, 0.0))
        with pytest.raises((NotMeasurableError, InvalidInputError)):
            measure_shot(gather, ShotSettings(method))


def test_blows_from_different_places_are_not_stacked(line):
    with pytest.raises(InvalidInputError, match="blow 2 differs"):
        measure_shot([line, replace(line, source_xy_m=(-1.0, 0.0))])

"""A shot's curve keeps to one clear ridge, and its source is checked against its traces."""

from dataclasses import replace

import numpy as np
import pytest

from support.shot_records import error_percent, noisy, one_mode, soil_mps
from surfwave.curve import DispersionCurve
from surfwave.dispersion.branches import best_branch, clear_part
from surfwave.dispersion.shots import ShotSettings, composite_curve, measure_pairs, measure_shot
from surfwave.dispersion.source import sides, with_source_checked
from surfwave.errors import InvalidInputError

FREQUENCY_HZ = 1.04 ** np.arange(60, 105)
LINE_M = 8 + 2.0 * np.arange(24)


def curve_of(velocity_mps):
    return DispersionCurve(FREQUENCY_HZ, velocity_mps, 0.01 * velocity_mps)


def damped(places_m, source_m):
    """A blow whose loudness falls as real soil makes it, by about a tenth each metre."""
    gather = one_mode(places_m, source=(source_m, 0.0))
    return noisy(replace(gather, traces=gather.traces * np.exp(-0.1 * gather.offset_m)[:, None]), 0.01)


@pytest.mark.parametrize("ratio", [1.15, 0.85])
def test_a_curve_is_cut_where_it_jumps_and_keeps_its_longer_branch(ratio):
    jumped = curve_of(soil_mps(FREQUENCY_HZ) * np.where(FREQUENCY_HZ > 35, ratio, 1))
    kept, (note,) = best_branch(jumped, np.ones(45))
    assert kept.tolist() == (FREQUENCY_HZ < 35).tolist()
    assert note.startswith("35.5 to 59.1 Hz lie on another ridge")


def test_neither_a_steep_fall_nor_a_hole_nor_one_stray_point_cuts_a_curve():
    velocity = 180 + 600 / (1 + (FREQUENCY_HZ / 16) ** 5)
    velocity[30] *= 1.2
    curve = curve_of(velocity).where(np.abs(FREQUENCY_HZ - 46) > 4)
    kept, notes = best_branch(curve, np.ones(len(curve.std_mps)))
    assert (np.flatnonzero(~kept).tolist(), notes) == ([30], [])


def test_a_fading_ridge_is_followed_while_it_falls_and_a_clear_one_also_while_it_rises():
    fading, rise = np.where(FREQUENCY_HZ < 35, 0.95, 0.6), np.maximum(FREQUENCY_HZ / 40, 1) ** 0.8
    assert clear_part(curve_of(soil_mps(FREQUENCY_HZ)), fading).all()
    assert clear_part(curve_of(200 * rise), np.full(45, 0.9)).all()
    assert 39 < FREQUENCY_HZ[clear_part(curve_of(200 * rise), fading)].max() < 42


def test_set_ups_on_different_ridges_are_not_averaged():
    def shot(ratio, band_hz):
        return measure_shot(one_mode(LINE_M, lambda f: ratio * soil_mps(f)), ShotSettings("masw", band_hz))

    whole, low = shot(1, (12, 60)), shot(1, (12, 35))
    for parts in ([shot(1.4, (25, 60)), whole], [low, shot(1.4, (36, 60))]):
        joined = composite_curve(parts)
        assert joined.phase.velocity_mps == pytest.approx(soil_mps(joined.phase.frequency_hz), rel=0.02)
        assert "left out" in joined.notes[0]


def test_the_pairs_of_a_line_keep_to_its_branch():
    def stepped_mps(frequency_hz):
        return 200 + 16 * np.tanh((frequency_hz - 45) / 0.5)

    found = measure_shot(noisy(one_mode(LINE_M[:12], stepped_mps), 0.01), ShotSettings("sasw"))
    assert found.curve.velocity_mps == pytest.approx(184, rel=0.04)
    assert max(local.curve.frequency_hz[-1] for local in measure_pairs(found)) < 47


def test_a_source_is_moved_to_the_loudest_receiver_within_a_line_and_each_side_gives_the_curve():
    stated = replace(damped(np.arange(48.0), 27.8), source_xy_m=(4.0, 0.0))
    moved = with_source_checked(stated)
    assert moved.source_xy_m == (28, 0)
    assert [len(side.traces) for side in sides(moved)] == [28, 19]
    for side in sides(moved):
        assert error_percent(measure_shot(side).curve, soil_mps, 18, 55).max() < 2
    with pytest.raises(InvalidInputError, match="loudest and earliest at 28, 0 m"):
        measure_shot(stated)


def test_a_source_that_lies_beyond_the_other_end_cannot_be_placed():
    with pytest.raises(InvalidInputError, match=r"said to be at 0, 0 m, but .* at 54, 0 m"):
        with_source_checked(replace(damped(LINE_M, 60.0), source_xy_m=(0.0, 0.0)))


@pytest.mark.parametrize("loud", [slice(15, 17), slice(12, None)], ids=["two geophones", "a second recorder"])
def test_a_higher_gain_does_not_move_the_source(loud):
    gather = damped(LINE_M, 0.0)
    gather.traces[loud] *= 1000
    assert with_source_checked(gather) is gather

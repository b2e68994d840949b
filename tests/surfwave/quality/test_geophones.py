import numpy as np
import pytest

from support.changing_ground import (
    FREQUENCY_HZ,
    LINE,
    everywhere,
    learnt_from,
    line_baseline,
    plane_waves,
    watched,
    zone,
)
from surfwave.quality.geophones import check_geophones, judge_by_plane_wave
from surfwave.quality.levels import screen_geophones
from surfwave.quality.states import Screening

OK = ("ok",) * 24
ONE_WAY = (1, 0)


def faulty(stack, late_ms=None, backwards=()):
    gain, late_s = np.ones(24), np.zeros(24)
    gain[list(backwards)] = -1
    for geophone, delay_ms in (late_ms or {}).items():
        late_s[geophone] = delay_ms / 1e3
    return stack.corrected(gain, -late_s), gain, late_s


def checked(stack, levels, baseline, previous):
    plane_wave = stack and judge_by_plane_wave(stack, LINE, Screening(levels))
    return check_geophones(stack, Screening(levels, plane_wave=plane_wave), baseline, previous)


def named(geophones):
    return {number: state for number, state in enumerate(geophones.state) if state != "ok"}


@pytest.mark.parametrize("directions", [(1, 1), ONE_WAY])
@pytest.mark.parametrize(
    ("late_ms", "backwards"),
    [
        ({17: 2}, [11]),
        ({0: -0.7, 23: 1}, []),
        ({5: 1, 6: 2.5}, [0]),
        ({3: 40, 4: -130, 20: 300}, [23]),
        (dict.fromkeys(range(16, 24), 1.5), [2, 3]),
    ],
)
def test_clocks_and_polarity_are_named_and_undone_on_a_wet_day(late_ms, backwards, directions):
    stack, gain, late_s = faulty(plane_waves(0, everywhere(-5), directions=directions), late_ms, backwards)
    found = checked(stack, OK, line_baseline(directions), None)
    assert named(found) == dict.fromkeys(late_ms, "clock") | dict.fromkeys(backwards, "reversed")
    assert found.gain.tolist() == gain.tolist()
    assert found.late_s == pytest.approx(late_s, abs=1e-4)


@pytest.mark.parametrize("directions", [(1, 1), ONE_WAY])
@pytest.mark.parametrize("around_hz", [18, 30, 50])
@pytest.mark.parametrize(("x_m", "radius_m"), [(17, 1.5), (24, 3), (6, 2.5)])
def test_a_loosened_zone_is_no_clock(x_m, radius_m, around_hz, directions):
    stack = plane_waves(0, zone(x_m, -15, radius_m=radius_m, around_hz=around_hz), directions=directions)
    assert not named(checked(stack, OK, line_baseline(directions), None))


def test_a_drifting_clock_is_followed_and_raises_no_alert():
    baseline, found, corrected = line_baseline(ONE_WAY), None, []
    for number in range(16):
        stack = faulty(plane_waves(number, directions=ONE_WAY), {23: 0.05 * number, 9: -0.4 * number})[0]
        found = checked(stack, OK, baseline, found)
        corrected.append(stack.corrected(found.gain, found.late_s))
    assert named(found) == {9: "clock", 23: "clock"}
    assert not watched(baseline, corrected)[1]


def test_a_slight_lag_is_undone_at_once_but_named_only_when_it_recurs():
    first = checked(faulty(plane_waves(0), {9: 0.45})[0], OK, line_baseline(), None)
    assert (named(first), first.late_s[9]) == ({}, pytest.approx(4.5e-4, abs=1e-4))
    assert named(checked(faulty(plane_waves(1), {9: 0.45})[0], OK, line_baseline(), first)) == {9: "clock"}


def test_reversal_and_a_gross_clock_are_found_with_no_baseline():
    stack, _, late_s = faulty(plane_waves(0, zone(20, -15), directions=ONE_WAY), {15: 60}, [0, 7])
    found = checked(stack, OK, None, None)
    assert named(found) == {0: "reversed", 7: "reversed", 15: "clock"}
    assert found.late_s == pytest.approx(late_s, abs=1e-3)


def test_a_clock_that_steps_while_the_baseline_is_learnt_does_not_enter_it():
    baseline = learnt_from([faulty(plane_waves(seed), {8: 2 * (seed > 3)})[0] for seed in range(10)])
    assert not named(checked(plane_waves(20), OK, baseline, None))
    assert np.max(baseline.cells.std_percent / line_baseline().cells.std_percent.max(axis=0)) < 2


def test_a_geophone_that_hears_something_else_is_left_out():
    stack = plane_waves(0)
    touched = (stack.pairs == 12).any(axis=1)
    stack.spectra[:, touched] *= np.exp(
        1j * np.random.default_rng(0).uniform(0, 7, (touched.sum(), len(FREQUENCY_HZ)))
    )
    found = checked(stack, OK, line_baseline(), None)
    assert (named(found), found.gain[12]) == ({12: "incoherent"}, 0)


def test_verdicts_outlast_an_empty_road_and_a_spell_of_being_dead():
    baseline = line_baseline()
    found = checked(faulty(plane_waves(0), {17: 2}, [11])[0], OK, baseline, None)
    found = checked(None, (*OK[:11], "dead", *OK[12:]), baseline, found)
    assert (named(found), found.gain[11]) == ({11: "dead", 17: "clock"}, 0)
    assert named(checked(None, OK, baseline, found)) == {11: "reversed", 17: "clock"}
    assert not named(checked(plane_waves(1), OK, baseline, found))


def roadside_samples(traffic):
    """Bursts that fade 30-fold along the line, on geophones of differing gain."""
    rng = np.random.default_rng(0)
    bursts = traffic * (np.arange(25_000) % 5000 < 800) * np.geomspace(1, 1 / 30, 12)[:, None]
    return rng.standard_normal((12, 25_000)) * (bursts + 0.005) * rng.lognormal(0, 0.3, (12, 1))


def screened(samples, valid=None, clipped_share=(0,) * 12):
    valid = np.ones(samples.shape, bool) if valid is None else valid
    states = screen_geophones(samples.astype(np.float32), valid, 250.0, np.array(clipped_share))
    return {number: state for number, state in enumerate(states) if state != "ok"}


@pytest.mark.parametrize(("traffic", "hum"), [(1, 0), (0, 0), (1, 0.5), (0, 0.5)])
def test_gain_distance_drift_hum_and_an_empty_road_leave_geophones_ok(traffic, hum):
    samples = roadside_samples(traffic) + hum * np.sin(2 * np.pi * 50.02 * np.arange(25_000) / 250)
    samples[3] *= 100
    samples[4] += 300 * np.exp(-np.arange(25_000) / 3000)
    assert not screened(samples)


def test_dead_noisy_and_clipped_geophones_are_named():
    samples, rng = roadside_samples(1), np.random.default_rng(1)
    samples[1], samples[2] = 0, 512
    samples[5] = rng.normal(0, 2e-4, 25_000)
    samples[7] += rng.normal(0, 0.5, 25_000)
    valid = np.arange(12)[:, None] != np.full(25_000, 9)
    found = screened(samples, valid, [0.05] + [0.001] * 11)
    assert found == {0: "clipped", 1: "dead", 2: "dead", 5: "dead", 7: "noisy", 9: "dead"}

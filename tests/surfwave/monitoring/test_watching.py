from dataclasses import replace

import disba
import numpy as np
import pytest
from scipy import stats

from support.changing_ground import (
    FREQUENCY_HZ,
    LINE,
    STACK_NS,
    everywhere,
    learnt_from,
    line_baseline,
    plane_waves,
    watched,
    zone,
)
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Ground, Profile
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.depth import half_space_kernels
from surfwave.monitoring.evidence import PIXELS_A_TEST, needed_sigmas
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import WatchState
from surfwave.monitoring.watching import watch
from vswatch.store.codec import decode, encode

THICKNESS_M, VS_MPS = np.array([2.0, 3, 7, 0]), np.array([180.0, 230, 310, 400])


def by_disba(thickness_m, vs_mps, frequency_hz=FREQUENCY_HZ):
    solver = disba.PhaseDispersion(
        thickness_m / 1e3, 2 * vs_mps / 1e3, vs_mps / 1e3, np.full(len(vs_mps), 1.9)
    )
    return solver(1 / frequency_hz[::-1]).velocity[::-1] * 1e3


def stacks(count, change=None, first_seed=0, **options):
    return [plane_waves(first_seed + seed, change, **options) for seed in range(count)]


@pytest.mark.parametrize("percent", [-12, -1, 8])
def test_a_uniform_change_is_measured_at_every_place_without_slipping_a_cycle(percent):
    change = watched(line_baseline(), stacks(1, everywhere(percent), noise=0.005))[0].change
    assert np.median(change.phase_percent, axis=0) == pytest.approx(100 * np.log1p(percent / 100), abs=0.25)
    assert change.dvv_percent * percent > 0


def test_stretching_returns_the_change_of_a_wave_with_no_dispersion():
    flat = np.full(len(FREQUENCY_HZ), 200.0)
    baseline = learnt_from(stacks(6, velocity_mps=flat), velocity_mps=flat)
    change = watched(baseline, stacks(1, everywhere(-3), velocity_mps=flat))[0].change
    assert change.dvv_percent == pytest.approx(-3, abs=0.05)
    assert change.similarity > 0.97


def test_the_stated_uncertainty_is_the_scatter_of_later_stacks():
    changes = [watched(line_baseline(), [stack])[0].change for stack in stacks(10)]
    assert 0.8 < np.std([each.phase_percent / each.phase_std_percent for each in changes]) < 1.25


def test_scattering_lowers_the_similarity_where_it_happens():
    stack = plane_waves(0)
    echo = np.ones((24, len(FREQUENCY_HZ)), complex)
    echo[15:17] += 0.6 * np.exp(-2j * np.pi * np.outer([0.15, 0.22], FREQUENCY_HZ))
    scattered = replace(
        stack, spectra=stack.spectra * echo[stack.pairs[:, 0]].conj() * echo[stack.pairs[:, 1]]
    )
    change = watched(line_baseline(), [scattered])[0].change
    assert change.position_m[change.local_similarity.argmin()] == pytest.approx(31, abs=2)
    assert change.local_similarity.min() < 0.92 < 0.99 < change.local_similarity[:8].min()


@pytest.mark.parametrize(("layer", "percent", "depth_m"), [(0, -4, (0, 2)), (1, -6, (2, 5)), (1, 6, (2, 5))])
def test_a_changed_layer_is_a_site_alert_at_its_depth(layer, percent, depth_m):
    before = by_disba(THICKNESS_M, VS_MPS)
    curve = DispersionCurve(FREQUENCY_HZ, before, before / 100)
    profile = Profile(
        Ground(THICKNESS_M, 2 * VS_MPS, VS_MPS, np.full(4, 1900.0)), VS_MPS / 50, 12, 0, curve, ""
    )
    baseline = learnt_from(
        stacks(6, first_seed=50, velocity_mps=before), velocity_mps=before, profile=profile
    )
    truth = percent * np.eye(4)[layer]
    outcome, (alert,) = watched(
        baseline, stacks(3, velocity_mps=by_disba(THICKNESS_M, VS_MPS * (1 + truth / 100)))
    )
    depths = np.arange(0.05, 5, 0.1)
    found = outcome.change.percent[np.searchsorted(outcome.change.top_m, depths) - 1]
    assert [found[depths < 2].mean(), found[depths > 2].mean()] == pytest.approx(truth[:2], abs=1)
    assert (alert.kind, alert.position_m) == ("site", None)
    assert alert.depth_m == pytest.approx(depth_m, abs=1)
    assert alert.change_percent == pytest.approx(percent, rel=0.5)


def test_kernels_of_uniform_ground_match_finite_differences_of_an_independent_solver():
    thickness_m, vs_mps, frequency_hz = np.array([1.0, 2, 3, 0]), np.full(4, 200.0), np.array([12.0, 20, 35])
    slopes = [
        np.log(
            by_disba(thickness_m, vs_mps * step, frequency_hz)
            / by_disba(thickness_m, vs_mps / step, frequency_hz)
        )
        for step in np.exp(0.01 * np.eye(4))
    ]
    found = half_space_kernels(0.9325 * 200 / frequency_hz, np.array([0.0, 1, 3, 6]))
    assert found == pytest.approx(np.transpose(slopes) / 0.02, abs=0.01)


@pytest.mark.parametrize(("x_m", "percent"), [(17, -6), (5, -6), (33, 8)])
def test_a_zone_is_one_local_alert_at_its_place_after_three_stacks(x_m, percent):
    _, (alert,) = watched(line_baseline(), stacks(2) + stacks(6, zone(x_m, percent), 2))
    assert (alert.kind, alert.raised_ns, alert.cleared_ns) == ("local", 5 * STACK_NS, None)
    assert alert.evidence_ns == (3 * STACK_NS, 4 * STACK_NS, 5 * STACK_NS)
    assert (alert.position_m, alert.x_m, alert.y_m) == pytest.approx((x_m, x_m, 0), abs=1)
    assert alert.change_percent * percent > 0


def test_a_zone_that_shows_in_longer_waves_is_put_deeper():
    shallow, deep = (watched(line_baseline(), stacks(3, zone(20, -8, around_hz=hz)))[1][0] for hz in (55, 18))
    assert np.mean(shallow.depth_m) < 3 and np.mean(deep.depth_m) > 5


def test_a_zone_and_its_faster_shadow_are_one_alert_and_a_far_zone_is_another():
    def change(xy):
        return zone(10, -7)(xy) + zone(18, 6)(xy) + zone(38, -6)(xy)

    alerts = watched(line_baseline(), stacks(5, change))[1]
    assert sorted(alert.position_m for alert in alerts) == pytest.approx([10, 38], abs=1.5)


def test_a_wide_strong_zone_is_not_also_a_site_alert():
    (alert,) = watched(line_baseline(), stacks(5, zone(23, -15, radius_m=3)))[1]
    assert alert.kind == "local"


def test_an_alert_follows_a_zone_that_moves_and_keeps_its_key():
    moving = [plane_waves(seed, zone(15 + seed / 3, -7)) for seed in range(24)]
    (alert,) = watched(line_baseline(), moving + stacks(8, zone(23, -7), 30))[1]
    assert (alert.raised_ns, alert.cleared_ns, alert.x_m) == (3 * STACK_NS, None, pytest.approx(23, abs=1))


@pytest.mark.parametrize("count", [6, 12, 144])
def test_a_scatter_from_few_stacks_needs_student_s_quantile(count):
    cells = replace(line_baseline().cells, stacks=count)
    assert needed_sigmas(cells, 5)[-1] == pytest.approx(stats.t.isf(stats.norm.sf(5), count - 1), rel=0.1)


def test_many_pixels_leave_chance_as_rare_as_one_test_does():
    cells = line_baseline().cells
    cells = replace(cells, xy_m=np.zeros((2024, 2)), pixel_tile=np.zeros(2000, int), pixel_stacks=10**6)
    chance = 2000 / PIXELS_A_TEST * stats.norm.sf(needed_sigmas(cells, 5)[cells.pixels][0])
    assert 0.5 < chance / stats.norm.sf(5) <= 1


def test_two_odd_stacks_raise_nothing():
    assert not watched(line_baseline(), (stacks(2, zone(17, -15)) + stacks(1)) * 3)[1]


def test_an_alert_clears_only_once_the_ground_is_seen_to_have_recovered():
    raised = stacks(3, zone(17, -6))
    blind = [stack.corrected(1.0 * (abs(LINE.position_m - 17) > 8), np.zeros(24)) for stack in stacks(7)]
    unresolved = raised + [None] * 20 + blind + stacks(7, zone(17, -1.8)) + stacks(5)
    assert watched(line_baseline(), unresolved)[1][0].cleared_ns is None
    outcome, (alert,) = watched(line_baseline(), unresolved + stacks(6))
    assert alert.cleared_ns == (len(unresolved) + 1) * STACK_NS
    assert not outcome.state.alerts


def test_a_stored_baseline_and_state_carry_on_as_if_never_stopped():
    baseline, series = line_baseline(), stacks(5, zone(17, -6))
    state = None
    for number, stack in enumerate(series, 1):
        outcome = watch(
            state, decode(Baseline, encode(baseline)), stack, number * STACK_NS, {}, AlertSettings()
        )
        state = decode(WatchState, encode(outcome.state))
    assert state.alerts
    assert encode(state) == encode(watched(baseline, series)[0].state)


@pytest.mark.parametrize("shape", ["grid", "ring", "l"])
def test_a_zone_is_placed_under_an_array_of_any_shape(shape):
    angle, arm = np.linspace(0, 2 * np.pi, 24, endpoint=False), np.arange(1, 13) * 2.0
    layout = Layout(
        {
            "grid": 3.0 * np.argwhere(np.ones((6, 6))),
            "ring": 10 * np.c_[np.cos(angle), np.sin(angle)],
            "l": np.r_[np.c_[arm - 2, 0 * arm], np.c_[0 * arm, arm]],
        }[shape]
    )
    x_m, y_m = layout.xy_m[7]
    baseline = learnt_from(stacks(6, first_seed=50, layout=layout), layout)
    (alert,) = watched(baseline, stacks(3, zone(x_m, -9, y_m), layout=layout))[1]
    assert np.hypot(alert.x_m - x_m, alert.y_m - y_m) < 2


def test_a_creep_must_be_larger_than_a_step_to_be_caught():
    seen = sensitivity(line_baseline(), AlertSettings())
    layer = int(np.searchsorted(seen.top_m, 3))
    assert seen.creep_percent[10, layer] > seen.smallest_percent[10, layer]


def test_a_stack_of_other_pairs_is_refused():
    with pytest.raises(InvalidInputError, match="other pairs or frequencies"):
        watched(line_baseline(), [plane_waves(0, layout=Layout(LINE.xy_m[:-1]))])


def test_five_stacks_are_too_few_for_a_baseline():
    with pytest.raises(NotMeasurableError, match="needs 6"):
        learnt_from(stacks(5))


def test_a_stack_of_noise_gives_no_change():
    assert watched(line_baseline(), stacks(1, noise=5))[0].change is None

"""Whole watches of the independent full-wave streets, with nothing set."""

import importlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.rehearsals import injection, rehearsal_of
from surfwave.geometry.layout import Layout
from surfwave.ground import Cavity
from surfwave.interferometry.differences import TRAVEL
from surfwave.interferometry.settings import StackSettings
from surfwave.monitoring.seasons import DAY_NS
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.watching import watch
from surfwave.quality.sensors import Sensors
from surfwave.rehearsal.catches import judge
from surfwave.waveforms.block import Block
from surfwave.workflows.chain import Chain
from vswatch.views.wording import describe_alert

STACK_NS = 300 * 10**9


@pytest.fixture
def record(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "referee")
    return _recorder(importlib.import_module("town"), shared)


@cache
def _recorder(town, shared):
    def record(ground, seed, *flags):
        words = [
            str(shared / f"referee/ground/{ground}.npz"),
            "unused",
            f"--seed={seed}",
            "--minutes=5",
            "--vehicles=12",
        ]
        xy_m, samples = town.record(town.options().parse_args([*words, *flags]))
        return xy_m, Block.of(samples, np.ones(samples.shape, bool), 250.0, seed * STACK_NS)

    return record


@cache
def baseline_of(record, ground, *flags):
    recordings = [record(ground, seed, *flags) for seed in range(6)]
    chain = Chain(Layout(recordings[0][0]), Sensors(np.ones(len(recordings[0][0]))), StackSettings())
    return chain.learn([chain.take(block) for _, block in recordings])


def taken(record, baseline, ground, *flags, count=3):
    chain = Chain(baseline.layout, Sensors(np.ones(len(baseline.layout.xy_m))), StackSettings(), baseline)
    return [chain.take(record(ground, 10 + seed, *flags)[1]) for seed in range(count)]


def test_soil_that_loosens_along_a_sewer_is_one_long_zone(record):
    (alert,) = taken(record, baseline_of(record, "boulevard"), "boulevard-long")[-1].watched.state.alerts
    assert (alert.x_m, alert.y_m) == pytest.approx((-1, -3.6), abs=2.5)
    assert 15 < alert.length_m < 35
    assert alert.depth_m[0] <= 3 <= alert.depth_m[1]
    # The ellipsoid is 20% slower, and fills about half of the bar that is drawn around it.
    assert alert.change_range_percent[0] < -10 < alert.change_range_percent[1] < 0
    assert "m along the street" in describe_alert(alert, None)


def test_nodes_that_are_planted_anew_are_placed_to_two_centimetres_and_cost_the_image_nothing(record):
    baseline, site = baseline_of(record, "boulevard"), np.random.default_rng([7, 3])
    count = len(baseline.layout.xy_m)
    # The street's own draws: each geophone's spring, grip and gain, and then how far it stands off its mark.
    site.normal(size=count), site.uniform(size=count), site.lognormal(size=count)
    true_m = site.normal(0, 0.04, (count, 2))
    (same,), (replanted,) = (
        taken(record, replace(baseline, replanted=True), "boulevard", *flags, count=1)
        for flags in ([], ["--planting=3"])
    )
    assert same.analysed.image.displaced_m is None
    assert np.std((replanted.analysed.image.displaced_m - true_m)[:, 0]) < 0.02
    scatters = [
        np.nanstd(each.analysed.image.percent / each.analysed.image.std_percent) for each in (same, replanted)
    ]
    assert scatters[1] < 1.15 * scatters[0]


@pytest.mark.parametrize(
    ("ground", "cavity"),
    [("boulevard-cavity", Cavity(3, -1.5, 3, 2)), ("junction-side", Cavity(4.5, 12, 2.5, 2))],
    ids=["boulevard", "junction"],
)
def test_a_rehearsed_cavity_scores_less_than_a_full_wave_one_but_over_0_4_of_it(record, ground, cavity):
    baseline = baseline_of(record, base := ground.partition("-")[0])
    unchanged, hollow = (
        rehearsal_of(baseline, StackSettings(), taken(record, baseline, each)) for each in (base, ground)
    )
    rehearsed, true = (
        judge(cavity, outcome, (), unchanged.wavelength_m, "alert")
        for outcome in (unchanged.watch(injection(unchanged, cavity)), hollow.watch(None))
    )
    assert (rehearsed.caught, true.caught) == (True, True)
    assert 0.4 < rehearsed.score / true.score < 1


def test_a_cavity_in_a_side_road_is_found_from_the_image_alone(record):
    baseline, state = baseline_of(record, "junction"), None
    for each in taken(record, baseline, "junction-side"):
        state = watch(state, baseline, None, each.end_ns, {}, AlertSettings(), each.analysed.image).state
    (alert,) = state.alerts
    assert (alert.x_m, alert.y_m) == pytest.approx((4.5, 12), abs=1.2)


@pytest.mark.parametrize(
    ("percent_by_hour", "signs"),
    [
        pytest.param([8] * 10 + [0] * 8, [], id="a queue that ends"),
        pytest.param([3] * 14, [1], id="a rise that lasts"),
        pytest.param([-3] * 3, [-1], id="a fall"),
    ],
)
def test_a_street_that_seems_faster_is_a_site_alert_only_once_no_queue_could_last_so_long(
    record, percent_by_hour, signs
):
    baseline, state, raised = baseline_of(record, "junction"), None, {}
    stack = baseline.stack
    lag_rad = TRAVEL * np.outer(
        baseline.layout.path_m(stack.pairs), baseline.footprints.wavenumber(stack.frequency_hz)
    )
    for hour, percent in enumerate(percent_by_hour, 1):
        changed = replace(stack, spectra=stack.spectra * np.exp(1j * lag_rad * percent / 100))
        # With few sigmas, the least size of 1.5% is the threshold, as it is after a long baseline.
        state = watch(state, baseline, changed, hour * DAY_NS // 24, {}, AlertSettings(sigmas=1)).state
        raised |= {each.key: np.sign(each.change_percent) for each in state.alerts if each.kind == "site"}
    assert list(raised.values()) == signs


def test_the_soil_s_damping_is_measured(record):
    assert baseline_of(record, "street", "--q=10").road.waves.quality == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize(("ground", "count"), [("street-cavity-near", 1), ("street-hot", 0)])
def test_in_lossy_soil_a_long_sum_finds_a_cavity_that_no_stack_shows_but_no_hot_month(record, ground, count):
    baseline = baseline_of(record, "street", "--q=10")
    images = [each.analysed.image for each in taken(record, baseline, ground, "--q=10", count=5)]

    def alerts(every_ns):
        state = None
        for number in range(1, 21):
            state = watch(
                state, baseline, None, number * every_ns, {}, AlertSettings(), images[number % 5]
            ).state
        return state.alerts

    assert not alerts(STACK_NS)
    assert [np.hypot(each.x_m - 17, each.y_m - 4) < 1.5 for each in alerts(DAY_NS)] == [True] * count

"""An alert's size and trend, on curves whose change over time is written down."""

import numpy as np
import pytest

from surfwave.monitoring.curves import CurveSeries, detect_in_curves
from surfwave.monitoring.seasons import DAY_NS
from surfwave.monitoring.trend import MOST_BINS, ChangeSeries

BASELINE, STACK_NS = 30, 600 * 10**9
XY_M = np.c_[3.0 * np.arange(12), np.zeros(12)]
WAVELENGTH_M = np.arange(4.0, 16, 2)


def alert_after(percent, *, step_ns=STACK_NS, everywhere=False, seed=0):
    """One point, or all, change by `percent` [stack] after the baseline. Each stack misjudges that by a tenth."""
    random = np.random.default_rng(seed)
    seen = np.r_[np.zeros(BASELINE), percent * random.normal(1, 0.1, len(percent))]
    change = np.outer(seen, everywhere | (np.arange(12) == 5))[..., None]
    change = change + random.normal(0, 0.3, (len(seen), 12, len(WAVELENGTH_M)))
    velocity_mps = (180 + 6 * WAVELENGTH_M) * (1 + change / 100)
    (alert,) = detect_in_curves(CurveSeries(np.arange(len(seen)) * step_ns, XY_M, velocity_mps, WAVELENGTH_M))
    return alert


def levels(*spells):
    return np.concatenate([np.full(stacks, percent, float) for percent, stacks in spells])


@pytest.mark.parametrize(
    ("percent", "trend"),
    [
        pytest.param(levels((-8, 5)), None, id="too few stacks to tell"),
        pytest.param(levels((-8, 12)), "steady", id="constant"),
        pytest.param(levels((-8, 100)), "steady", id="constant, in joined bins"),
        pytest.param(levels((-2.5, 1), (-8, 5)), None, id="begun part of the way through a stack"),
        pytest.param(levels((-6, 12), (-8, 12)), None, id="changed no more than a closed lane changes it"),
        pytest.param(levels((-5, 9), (-10, 4)), "growing", id="doubled"),
        pytest.param(levels((5, 9), (10, 4)), "growing", id="a rise that has doubled"),
        pytest.param(np.linspace(-3, -12, 60), "growing", id="a ramp"),
        pytest.param(levels((-5, 9), (-10, 40)), "growing", id="doubled some hours ago"),
        pytest.param(levels((-5, 9), (-10, 200)), "steady", id="doubled over a day ago"),
        pytest.param(levels((-10, 9), (-5, 4)), "shrinking", id="halved"),
        pytest.param(levels((-10, 9), (0, 4)), "shrinking", id="gone, and not yet cleared"),
    ],
)
def test_a_trend_is_named_only_when_the_stacks_show_it(percent, trend):
    assert alert_after(percent).trend == trend


def test_no_constant_zone_is_called_growing_or_shrinking():
    trends = {alert_after(levels((-6, 6 + seed)), seed=seed).trend for seed in range(25)}
    assert trends <= {"steady", None}


def test_a_change_that_crept_in_over_days_is_growing_from_the_first():
    creep = np.r_[np.linspace(0, -3.2, 160), np.full(8, -3.2)]
    alert = alert_after(creep, step_ns=DAY_NS // 24)
    assert (alert.cleared_ns, alert.trend) == (None, "growing")


def followed(time_ns, percent):
    """The alerts at a point that changes by `percent` at these times, after each tenth of them."""
    random, time_ns = np.random.default_rng(0), np.r_[np.arange(-BASELINE, 0) * STACK_NS, time_ns]
    seen = np.r_[np.zeros(BASELINE), percent * random.normal(1, 0.1, len(percent))]
    change = np.outer(seen, np.arange(12) == 5)[..., None] + random.normal(
        0, 0.3, (len(seen), 12, len(WAVELENGTH_M))
    )
    velocity_mps = (180 + 6 * WAVELENGTH_M) * (1 + change / 100)
    return [
        detect_in_curves(CurveSeries(time_ns[:end], XY_M, velocity_mps[:end], WAVELENGTH_M))
        for end in np.linspace(BASELINE, len(seen), 11).astype(int)[1:]
    ]


@pytest.mark.parametrize(
    "time_ns",
    [
        pytest.param(DAY_NS * np.arange(1, 120), id="daily"),
        pytest.param((7 * DAY_NS * np.arange(1, 26)[:, None] + STACK_NS * np.arange(3)).ravel(), id="weekly"),
    ],
)
def test_a_change_that_grows_for_months_is_one_alert_that_is_never_steady(time_ns):
    alerts = [each for each in followed(time_ns, -8 * time_ns / time_ns[-1]) if each]
    assert len(alerts) >= 6
    assert {len(each) for each in alerts} == {1}
    assert {alert.trend for (alert,) in alerts} <= {"growing", None}
    assert (alerts[-1][0].trend, alerts[-1][0].cleared_ns) == ("growing", None)


def test_over_months_a_growth_is_seen_that_traffic_could_fake_within_a_day():
    days = np.arange(1, 120)
    ((alert,),) = followed(DAY_NS * days, -5 - 1.8 * days / 120)[-1:]
    assert alert.trend == "growing"


def test_the_size_of_a_constant_zone_settles_as_the_root_of_the_number_of_stacks():
    few, many = (
        np.std([alert_after(levels((-8, stacks)), seed=seed).change_percent for seed in range(12)])
        for stacks in (3, 27)
    )
    assert many < few / 2


def test_the_size_is_that_of_the_present_level_and_its_range_holds_the_truth():
    alert = alert_after(levels((-5, 9), (-10, 9)))
    assert alert.change_percent == pytest.approx(-10, rel=0.25)
    assert alert.change_range_percent[0] < -10 < alert.change_range_percent[1] < 0


@pytest.mark.parametrize(("percent", "water"), [(6, True), (-6, False), (90, False)])
def test_a_rise_of_the_whole_site_that_a_water_table_can_cause_may_be_no_rise_of_vs(percent, water):
    alert = alert_after(levels((percent, 4)), everywhere=True)
    assert (alert.kind, alert.may_be_water_table) == ("site", water)
    assert (alert.change_range_percent[0] == 0) == water


def test_joined_bins_keep_every_stack_and_stay_short_at_the_newest_end():
    series = ChangeSeries.of(np.zeros(2), np.ones(2), 0, 0, 1)
    for number in range(1, 1000):
        series = series.extended(np.array([number, np.nan]), np.ones(2), number)
    assert (len(series.stacks), series.stacks.sum()) == (MOST_BINS, 1000)
    assert series.mean(slice(None))[0] == pytest.approx([499.5, 0])
    assert series.stacks[-3:].tolist() == [1, 1, 1]
    assert (series.first_ns[1:] == series.last_ns[:-1] + 1).all()

"""The detector over months, on daily curves whose truth is written down."""

from dataclasses import replace

import numpy as np
import pytest

from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.monitoring.curves import CurveSeries, detect_in_curves
from surfwave.monitoring.seasons import DAY_NS
from surfwave.monitoring.settings import AlertSettings

DAY = np.arange(300)
XY_M = np.c_[3.0 * np.arange(12), np.zeros(12)]
WAVELENGTH_M = np.arange(4.0, 16, 2)
SEASON = 6 * np.sin(2 * np.pi * np.maximum(DAY - 30, 0) / 200) + 1.5 * np.sin(DAY / 4)
GAINS = np.array([1, 0.5, 0.9, 1.6, 1.1, 1, 0.7, 1.3, 1, 1.4, 0.6, 1])


def series(percent):
    noise = np.random.default_rng(0).normal(0, 0.3, (len(DAY), 12, len(WAVELENGTH_M)))
    velocity_mps = (180 + 6 * WAVELENGTH_M) * (1 + (percent[..., None] + noise) / 100)
    return CurveSeries(DAY * DAY_NS, XY_M, velocity_mps, WAVELENGTH_M)


def at(point, percent):
    return np.outer(percent, np.arange(12) == point)


def local(curves):
    return [alert for alert in detect_in_curves(curves) if alert.kind == "local"]


def test_seasons_that_each_point_follows_with_its_own_gain_raise_only_site_alerts():
    assert {alert.kind for alert in detect_in_curves(series(np.outer(SEASON * (DAY >= 30), GAINS)))} == {
        "site"
    }


@pytest.mark.parametrize(("point", "day"), [(3, 80), (1, 180), (10, 130)])
def test_a_step_is_caught_in_any_season(point, day):
    (alert,) = local(series(np.outer(SEASON, GAINS) + at(point, -4.0 * (day <= DAY))))
    assert (alert.x_m, alert.raised_ns) == (XY_M[point, 0], (day + 2) * DAY_NS)


def test_a_creep_that_keeps_pace_with_the_season_is_not_learnt_as_a_gain():
    ramp = np.maximum(DAY - 30, 0) / 270
    (alert,) = local(series(np.outer(-3 * ramp, np.ones(12)) + at(5, -6 * ramp)))
    assert (alert.x_m, alert.cleared_ns) == (15, None)
    assert 6 * ramp[alert.raised_ns // DAY_NS] < 3.6


def test_a_lasting_step_is_never_absorbed_and_its_repair_is_no_new_alert():
    (alert,) = local(series(at(5, -5.0 * ((DAY >= 50) & (DAY < 250)))))
    assert (alert.raised_ns, alert.cleared_ns) == (52 * DAY_NS, 255 * DAY_NS)


def test_a_further_step_long_after_is_growth_of_the_same_alert_until_it_has_plainly_stopped():
    curves = series(at(5, -4.0 * (DAY >= 50) - 5.0 * (DAY >= 120)))
    (soon,), (late,) = (
        local(replace(curves, time_ns=curves.time_ns[:130], velocity_mps=curves.velocity_mps[:130])),
        local(curves),
    )
    assert (soon.raised_ns, soon.trend, late.key, late.cleared_ns, late.trend) == (
        52 * DAY_NS,
        "growing",
        soon.key,
        None,
        "steady",
    )
    assert 110 < late.level_since_ns / DAY_NS < 150


def test_a_water_level_explains_the_site_s_swings_but_not_a_change_of_its_own():
    level = np.sin(np.maximum(DAY - 30, 0) / 9)
    curves = series(np.outer(3 * level - 5.0 * (DAY >= 250), np.ones(12)))
    assert len(detect_in_curves(curves)) > 5
    (alert,) = detect_in_curves(curves, weather_at=lambda time_ns: {"level_m": level[time_ns // DAY_NS]})
    assert (alert.kind, alert.raised_ns) == ("site", 252 * DAY_NS)


def test_a_point_that_joins_in_another_season_learns_its_own_baseline():
    curves = series(np.outer(SEASON, np.ones(12)) + at(4, -5.0 * (DAY >= 220)))
    curves.velocity_mps[:65, 4] = np.nan
    (alert,) = local(curves)
    assert (alert.x_m, alert.raised_ns) == (12, 222 * DAY_NS)


def test_one_point_alone_can_only_raise_site_alerts():
    curves = series(at(0, -5.0 * (DAY >= 100)))
    (alert,) = detect_in_curves(replace(curves, xy_m=XY_M[:1], velocity_mps=curves.velocity_mps[:, :1]))
    assert (alert.kind, alert.raised_ns) == ("site", 102 * DAY_NS)


def test_curves_that_all_fall_in_the_baseline_are_not_called_quiet():
    with pytest.raises(NotMeasurableError, match="nothing to compare"):
        detect_in_curves(series(at(0, 0.0 * DAY)), baseline_curves=300)


def test_a_threshold_of_zero_is_refused():
    with pytest.raises(InvalidInputError, match="sigmas is 0"):
        AlertSettings(sigmas=0)

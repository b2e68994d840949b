import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from surfwave.monitoring.curves import detect_in_curves
from vswatch.errors import InputError
from vswatch.formats.curve_series import read_curve_series
from vswatch.times import DAY, parse_time

HEADER = "time,x_m,y_m,frequency_hz,velocity_mps"


def write_curves(path, *, staggered=False, jittered=False):
    """Six points for 50 days; the one at 9 m is 6% slower from 10 February."""
    rng, lines = np.random.default_rng(0), []
    for day in range(50):
        for point in range(6):
            time = f"{date(2026, 1, 1) + timedelta(day)}T{8 + point * staggered:02}:00:00Z"
            for frequency in np.arange(12, 48, 4) + jittered * rng.uniform(-1, 1):
                velocity = (
                    (160 + 2000 / frequency) * rng.normal(1, 0.003) * (1 - 0.06 * (point == 3 and day >= 40))
                )
                lines.append(f"{time},{3 * point},2,{frequency:.2f},{velocity:.2f}")
    path.write_text("\n".join([HEADER, *rng.permutation(lines)]))
    return path


def test_detect_prints_the_alert_with_its_place_and_evidence(vswatch, tmp_path):
    (weather := tmp_path / "weather.csv").write_text("time,rain_mm\n2026-01-20,0\n2026-02-01,3\n")
    done = vswatch("detect", write_curves(tmp_path / "curves.csv"), "--weather", weather, "--persistence", 2)
    (alert,) = json.loads(done.stdout)["alerts"]
    assert (alert["kind"], alert["x_m"], alert["y_m"], alert["cleared"]) == ("local", 9, 2, None)
    assert (
        alert["evidence_ends"]
        == ["2026-02-10T08:00:00Z", "2026-02-11T08:00:00Z"]
        == [alert["evidence_ends"][0], alert["raised"]]
    )
    assert alert["change_percent"] == pytest.approx(-5, abs=1.5)


def test_weather_of_other_dates_is_refused(vswatch, tmp_path):
    (weather := tmp_path / "weather.csv").write_text("time,rain_mm\n2020-01-20,0\n")
    done = vswatch("detect", write_curves(tmp_path / "curves.csv"), "--weather", weather, status=2)
    assert "weather.csv: has no value at any time" in done.stderr


def test_points_measured_in_turn_and_on_no_common_grid_are_compared(tmp_path):
    (alert,) = detect_in_curves(
        read_curve_series(write_curves(tmp_path / "c.csv", staggered=True, jittered=True))
    )
    assert (alert.x_m, alert.raised_ns) == (9, parse_time("2026-02-12T13:00:00Z"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x_m,y_m,velocity_mps\n2026-01-01,0,0,200", "neither wavelength_m nor frequency_hz"),
        (f"{HEADER}\n2026-01-01,0,0,20,0.25", "line 2: velocity_mps is 0.25; give it in m/s"),
        (f"{HEADER}\n2026-01-01,0,0,0,250", "line 2: frequency_hz is 0"),
        (f"{HEADER}\n2026-01-01,0,0,20,", "empty in every row"),
        (
            f"{HEADER}\n2026-01-01,0,0,20,250\n2026-01-01,0,0,20,251",
            "line 3: gives another velocity .* line 2",
        ),
    ],
)
def test_bad_curves_are_refused_with_their_line(tmp_path, text, message):
    (path := tmp_path / "curves.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_curve_series(path)


@pytest.fixture(scope="module")
def railway(shared):
    return read_curve_series(shared / "field" / "railway-seasons" / "curves.csv")


def test_eight_real_months_of_seasons_raise_only_site_alerts(railway):
    assert {alert.kind for alert in detect_in_curves(railway)} == {"site"}


@pytest.mark.parametrize(("point", "began"), [(3, "2023-06-01"), (1, "2023-04-18"), (11, "2023-08-15")])
def test_a_fall_that_is_put_into_real_seasons_is_caught_within_a_week(railway, point, began):
    days = (railway.time_ns - parse_time(began)) / DAY
    fall = np.outer(0.06 * np.clip(days / 5, 0, 1), np.arange(12) == point)
    alerts = detect_in_curves(replace(railway, velocity_mps=railway.velocity_mps * (1 - fall[..., None])))
    alert = next(each for each in alerts if each.kind == "local")
    assert (alert.x_m, alert.y_m) == pytest.approx(railway.xy_m[point], abs=1)
    assert 0 < alert.raised_ns - parse_time(began) <= 7 * DAY

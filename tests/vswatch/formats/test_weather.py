import math

import pytest

from vswatch.errors import InputError
from vswatch.formats.weather import read_weather
from vswatch.times import parse_time


def weather(tmp_path, text):
    (path := tmp_path / "weather.csv").write_text(text, encoding="utf-8")
    return read_weather(path)


def test_rain_adds_up_and_drains_while_a_level_is_held(tmp_path):
    rows = "Time;Rain (mm);Air (°C);well_m;note\n2026-01-04;15;;1,5;\n2026-01-01;30;7,5;1,2;storm\n"
    assert weather(tmp_path, rows).at(parse_time("2026-01-07")) == pytest.approx(
        {"rain_mm": math.exp(-2) + 0.5 * math.exp(-1), "air_°c": 0.5, "well_m": 5}
    )


def test_later_rows_do_not_change_earlier_values(tmp_path):
    rows, time_ns = "time,rain_mm,well_m\n2026-01-01,30,1.2\n", parse_time("2026-01-02")
    assert weather(tmp_path, rows).at(time_ns) == weather(tmp_path, rows + "2026-01-03,90,4\n").at(time_ns)


def test_nothing_is_known_before_the_first_row_or_long_after_the_last(tmp_path):
    read = weather(tmp_path, "time,well_m\n2026-01-01,1.2\n")
    assert read.at(parse_time("2025-12-31")) == read.at(parse_time("2026-02-01")) == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,rain\n2026-01-01,3", "no column names its unit"),
        ("time,rain_mm\n2026-01-01,-999", "line 2: rain_mm is -999"),
        ("time,rain_mm\n2026-01-01,1\n2026-01-01,2", "line 3: rain_mm has a second, different value"),
        ("time,a_m,b_m,c_m,d_m,e_m\n2026-01-01,1,1,1,1,1", "keep the 4"),
    ],
)
def test_bad_weather_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        weather(tmp_path, text)

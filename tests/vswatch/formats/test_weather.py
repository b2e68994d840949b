import math
import os
from datetime import datetime

import numpy as np
import pytest

from vswatch.errors import InputError
from vswatch.formats.table import TableBlock, TableOptions
from vswatch.formats.weather import read_weather
from vswatch.times import HOUR, parse_time


def weather(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "weather.csv").write_text(text, encoding=encoding)
    return read_weather(path, TableOptions(**options))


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
        ("time,rain_mm\n", "has no rows"),
        ("time,rain\n2026-01-01,3", "no column names its unit"),
        ("time,rain_mm\n2026-01-01,-3", "line 2: rain_mm is -3"),
        ("time,rain_mm\n2026-01-01,1\n2026-01-01,2", "line 3: rain_mm has a second, different value"),
        ("time,a_m,b_m,c_m,d_m,e_m\n2026-01-01,1,1,1,1,1", "keep the 4"),
    ],
)
def test_bad_weather_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        weather(tmp_path, text)


def hourly(cell, hours=2000):
    """Rain for each hour of 2026, in a file of many blocks."""
    times = np.datetime64("2026-01-01T00:00") + np.arange(hours).astype("m8[h]")
    return "time\train_mm\tnote\n" + "".join(f"{time}\t{cell(n)}\n" for n, time in enumerate(times))


@pytest.fixture
def parsed_blocks(monkeypatch):
    """Blocks are made short, and those that are parsed are listed."""
    parsed, parse = [], TableBlock.parsed
    monkeypatch.setattr("vswatch.formats.blocks.BLOCK_CHARACTERS", 1000)
    monkeypatch.setattr(TableBlock, "parsed", lambda block: parsed.append(block) or parse(block))
    return parsed


def test_only_the_block_that_has_changed_is_parsed_again(tmp_path, parsed_blocks):
    text, last_ns = hourly(lambda n: 30 * (n == 1000)), parse_time("2026-01-01") + 2000 * HOUR
    assert weather(tmp_path, text).at(last_ns) == pytest.approx({"rain_mm": math.exp(-1000 / 72)})
    assert len(parsed_blocks) > 30
    for edit, wetness in (
        (lambda text: text + "2026-03-25T08:00\t60\n", 2 + math.exp(-1000 / 72)),
        (lambda text: text.replace("\t30\n", "\t90\n"), 2 + 3 * math.exp(-1000 / 72)),
    ):
        parsed_blocks.clear()
        assert weather(tmp_path, text := edit(text)).at(last_ns)["rain_mm"] == pytest.approx(
            wetness, rel=1e-12
        )
        assert len(parsed_blocks) == 1


def test_sites_that_share_a_file_share_one_reading_until_it_changes(tmp_path):
    (path := tmp_path / "weather.csv").write_text("time,well_m\n2026-01-01,3\n")
    os.utime(path, (0, 0))
    assert read_weather(path) is read_weather(path)
    assert weather(tmp_path, "time,well_m\n2026-01-01,6\n").at(parse_time("2026-01-01")) == {"well_m": 20}


@pytest.mark.usefixtures("parsed_blocks")
def test_blocks_are_judged_as_one_table(tmp_path):
    def read(first, last, others="0"):
        return weather(tmp_path, hourly(lambda n: {0: first, 1999: last}.get(n, others))).series[0].values[-1]

    assert read("0,0", "1,500") == pytest.approx(0.05)
    assert read("0", "3", '0\t"a note\nof two lines"') == pytest.approx(0.1)
    with pytest.raises(
        InputError, match=r"line 2001: rain_mm '1.500' may have a decimal or a thousands mark"
    ):
        read("0,0", "1.500")
    with pytest.raises(InputError, match="line 2002: rain_mm has a second, different value"):
        read("0", "0\n2026-01-01T00:00\t5")


@pytest.mark.parametrize(
    "zones", [("Z", "Z"), ("+09:00", "+09:00"), ("-0330", "-0330"), ("+01:00", "+02:00")]
)
def test_times_in_any_zone_are_those_of_the_standard_library(tmp_path, zones):
    times = [f"2026-03-29T01:59:59.25{zones[0]}", f"2026-03-29 03:00{zones[1]}"]
    read = weather(tmp_path, "time,well_m\n" + "".join(f"{time},1\n" for time in times))
    assert (read.series[0].time_ns / 1e9).tolist() == pytest.approx(
        [datetime.fromisoformat(time).timestamp() for time in times], abs=1e-3
    )


def test_a_series_with_no_value_yet_is_unknown_and_a_day_that_does_not_exist_is_refused(tmp_path):
    assert weather(tmp_path, "time,rain_mm\n2026-01-01,\n").at(parse_time("2026-01-02")) == {}
    with pytest.raises(InputError, match="line 3: time '2026-02-30T00:00' is not"):
        weather(tmp_path, "time,rain_mm\n2026-02-28T00:00,1\n2026-02-30T00:00,1\n")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,Rain (mm),Air (°C)\n2026-05-01 09:00,25.4,15", "cp1252"),
        ("Timestamp,Precipitation (in),Temp (°F),Snow (in)\n2026-05-01 09:00,1,59,2", "cp1252"),
        (
            "지점,지점명,일시,기온(°C),강수량(mm),풍속(m/s),이슬점온도(°C),적설(cm),지면온도(°C),5cm 지중온도(°C)\n"
            "108,서울,2026-05-01 09:00,15,25.4,2,3,,18,17",
            "cp949",
        ),
        (
            '"TOA5","Kerb","CR1000X","7","Std.06","CPU:met.CR1X","9","Hourly"\n'
            '"TIMESTAMP","RECORD","BattV_Min","AirTC_Avg","Rain_mm_Tot"\n"TS","RN","Volts","Deg C","mm"\n'
            '"","","Min","Avg","Tot"\n"2026-05-01 08:00:00",6,12.9,"NAN",0\n"2026-05-01 09:00:00",7,12.9,15,25.4',
            "ascii",
        ),
    ],
    ids=["legacy degree sign", "US units", "Korean weather service", "Campbell logger"],
)
def test_weather_is_the_same_from_any_source_and_its_zone_is_named_or_said(tmp_path, caplog, text, encoding):
    def values(time, **options):
        return sorted(weather(tmp_path, text, encoding, **options).at(parse_time(time)).values())

    assert values("2026-05-01T00:00Z", time_zone="Asia/Seoul") == pytest.approx([25.4 / 30, 15 / 15])
    assert "time zone" not in caplog.text
    assert values("2026-05-01T09:00Z") == pytest.approx([25.4 / 30, 15 / 15])
    assert "no time zone, and are taken as UTC" in caplog.text


def test_codes_for_missing_are_no_rain_and_that_is_said(tmp_path, caplog):
    rows = "".join(f"2026-05-01T0{hour}:00Z,{mm},\n" for hour, mm in enumerate([0, 999.9, -999, 30]))
    read = weather(tmp_path, f"time,rain_mm,air_c\n{rows}2026-05-01T04:00Z,,99.9")
    assert read.at(parse_time("2026-05-01T03:00Z")) == pytest.approx({"rain_mm": 1})
    assert "rain_mm is taken as missing at 2026-05-01T01:00:00Z, 2026-05-01T02:00:00Z" in caplog.text
    assert "air_c is taken as missing at 2026-05-01T04:00:00Z" in caplog.text


def test_the_hour_that_comes_twice_when_summer_time_ends_is_two_hours(tmp_path):
    rows = "".join(f"2026-10-25 0{hour}:30,{n}\n" for n, hour in enumerate([1, 2, 2, 3]))
    (series,) = weather(tmp_path, "time,well_m\n" + rows, time_zone="Europe/Berlin").series
    assert series.time_ns.tolist() == [parse_time("2026-10-24T23:30Z") + n * HOUR for n in range(4)]


def test_a_water_level_in_millimetres_is_no_rain(tmp_path):
    read = weather(tmp_path, "time,Water level (mm)\n2026-01-01,600\n")
    assert read.at(parse_time("2026-01-05")) == pytest.approx({"water_level_mm": 0.6 / 0.3})

"""The library's way in for ObsPy streams. The manual's test finds a cavity with it."""

import io

import numpy as np
import obspy
import pytest
from typer.testing import CliRunner

import surfwave
from support.streets import street
from surfwave.workflows.streams import StreamSeries
from vswatch.cli.app import app

# Three minutes from here cross the border between two stacks.
START = obspy.UTCDateTime("2026-03-02T00:08:00")
LINE = {"XX.A..DPZ": (0, 0), "XX.B..DPZ": (2, 0), "XX.C..DPZ": (4, 0)}


def trace(station, samples, start=START, rate_hz=250.0):
    header = {
        "network": "XX",
        "station": station,
        "channel": "DPZ",
        "starttime": start,
        "sampling_rate": rate_hz,
    }
    return obspy.Trace(samples, header)


def tone(station, start_s, end_s, rate_hz=250.0):
    time_s = start_s + np.arange(round((end_s - start_s) * rate_hz)) / rate_hz
    return trace(station, np.sin(2 * np.pi * 31 * time_s), START + start_s, rate_hz)


@pytest.fixture(scope="module")
def kerb():
    layout, samples, *_ = street(kerbs=1, geophones_per_kerb=16, minutes=3, vehicles_per_minute=20)
    counts = np.round(samples * 1e6 / np.abs(samples).max()).astype(np.int32)
    counts[5] *= -1
    stream = obspy.Stream([trace(f"G{row}", each) for row, each in enumerate(counts)])
    return stream, {each.id: tuple(xy_m) for each, xy_m in zip(stream, layout.xy_m.tolist(), strict=True)}


def test_a_stream_gives_the_profile_that_the_command_gives_of_its_file_and_names_its_faults(kerb, tmp_path):
    stream, coordinates_m = kerb
    stream.write(tmp_path / "kerb.mseed", "MSEED")
    untouched = stream.copy()
    sounding = surfwave.profile_from_stream(stream, coordinates_m)
    arguments = ["profile", str(tmp_path / "kerb.mseed"), "--spacing", "2", "--out", str(tmp_path)]
    printed = np.genfromtxt(io.StringIO(CliRunner().invoke(app, arguments).stdout), delimiter=",", names=True)
    assert sounding.profile.vs_mps == pytest.approx(printed["vs_mps"], rel=1e-5)
    assert {name: state for name, state in sounding.states.items() if state != "ok"} == {
        "XX.G5..DPZ": "reversed"
    }
    assert stream == untouched


def test_traces_of_any_start_rate_and_cut_meet_on_one_axis_and_gaps_stay_gaps():
    merged = obspy.Stream([tone("A", 0, 10), tone("A", 12, 30)]).merge()
    repeated = [
        tone("B", 0.0013, 30.0013, 500).slice(START + first, START + last)
        for first, last in ((9, 31), (0, 11))
    ]
    stream = [*merged, *repeated, tone("C", -900, 30), tone("D", 0, 30)]
    block = StreamSeries.of(stream, LINE, None).block(START.ns, (START + 30).ns, 60)
    time_s = np.arange(block.samples.shape[1]) / block.rate_hz
    assert np.abs(block.samples - np.sin(2 * np.pi * 31 * time_s))[block.valid].max() < 1e-3
    inner, gap = (time_s > 0.1) & (time_s < 29.9), np.abs(time_s - 11) <= 1
    assert block.valid[1:, inner].all()
    assert not block.valid[0, gap].any()
    assert block.valid[0, inner & (np.abs(time_s - 11) > 1.1)].all()


@pytest.mark.parametrize(
    ("coordinates_m", "options", "words"),
    [
        (
            {name.lower(): xy_m for name, xy_m in LINE.items()},
            {},
            "such as 'xx.a..dpz'; the stream holds ids such as 'XX.A..DPZ'",
        ),
        (LINE | {"XX.D..DPZ": (6, 0, 1)}, {}, r"all \(x, y\) or all \(x, y, z\)"),
        (LINE | {"XX.D..DPZ": (np.nan, 0)}, {}, "finite metres"),
        ({}, {}, "3 or more points"),
        (LINE | {"XX.A..DPN": (0, 0)}, {}, "two geophones on one spot"),
        (LINE, {"road_xy_m": (0, 5)}, "road_xy_m needs 2 or more points"),
        (LINE, {"polarity": {"XX.Z..DPZ": -1}}, "polarity names 'XX.Z..DPZ'"),
        (LINE, {"polarity": {"XX.A..DPZ": 0}}, "1, or -1"),
        (LINE, {"response": {"XX.A..DPZ": (4.5, 0.7)}}, "for every id"),
        (LINE, {"response": dict.fromkeys(LINE, (0, 0.7))}, "both above 0"),
        (LINE, {"band_hz": (10, 120)}, "ends at 100 Hz or lower"),
    ],
)
def test_bad_input_is_named_with_its_mend(coordinates_m, options, words):
    with pytest.raises(surfwave.InvalidInputError, match=words):
        surfwave.profile_from_stream([tone(name, 0, 5) for name in "ABC"], coordinates_m, **options)


def test_two_tables_that_share_few_spots_are_refused(kerb):
    stream, coordinates_m = kerb
    wider = {id_: (1.37 * x_m + 0.5, y_m) for id_, (x_m, y_m) in coordinates_m.items()}
    with pytest.raises(surfwave.InvalidInputError, match="give both in one system"):
        surfwave.road_change_from_streams(stream, stream, coordinates_m, after_coordinates_m=wider)


def test_a_baseline_too_short_to_show_its_scatter_gives_no_map(kerb):
    stream, coordinates_m = kerb
    with pytest.raises(
        surfwave.NotMeasurableError, match=r"needs 6 stacks of 60 s .* has 3; record for longer"
    ):
        surfwave.road_change_from_streams(stream, stream, coordinates_m, band_hz=(10, 60))

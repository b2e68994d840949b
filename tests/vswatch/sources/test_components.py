"""Which traces are vertical geophones, which way up they stand, and what their clocks count in."""

import io
import struct
import warnings
from dataclasses import replace

import numpy as np
import pytest
from obspy import Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.io.sac import SACTrace
from obspy.signal.invsim import corn_freq_2_paz
from typer.testing import CliRunner

from support.recorder_files import segy
from support.shot_records import one_mode
from vswatch.cli.app import app
from vswatch.commands.init.recorded import from_headers, recorded_line
from vswatch.commands.init.stationxml import from_stationxml
from vswatch.commands.recording import look_at
from vswatch.commands.shots.geometry import Geometry
from vswatch.commands.shots.setups import read_setups
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.clock import parse_zone
from vswatch.formats.miniseed import read_traces
from vswatch.formats.recorders.read import read_recording
from vswatch.sources.read_options import ReadOptions
from vswatch.sources.recordings import FileInventory
from vswatch.times import parse_time

SAMPLES = np.arange(1, 65, dtype="f4")
TYPED = Geometry(spacing_m=[2], offset_m=[5])


def sac(folder, station, code="DPZ", footer=None, order="little", **header):
    """A `footer` makes it version 7: doubles by their places, as the SAC manual lists them."""
    dates = {"nzyear": 2026, "nzjday": 1, "nzhour": 0, "nzmin": 0, "nzsec": 0, "nzmsec": 0}
    trace = SACTrace(data=SAMPLES, delta=0.002, knetwk="XX", kstnm=station, kcmpnm=code, **dates)
    for name, value in (header | {"nvhdr": 7 if footer else 6}).items():
        setattr(trace, name, value)
    trace.write(out := io.BytesIO(), byteorder=order)
    doubles = [footer.get(place, -12345) for place in range(22)] if footer else []
    ending = struct.pack(f"{'<' if order == 'little' else '>'}{len(doubles)}d", *doubles)
    (path := folder / f"{station}.{code}").write_bytes(out.getvalue() + ending)
    return path


def coded_segy(folder, codes, time_basis=0, year=2031):
    """Trace n holds the number n. Bytes 29, 157 and 167 are its identification code, year and time basis."""
    shot = one_mode(3.0 + np.arange(len(codes)), count=64)
    content = bytearray(
        segy(replace(shot, traces=np.outer(1 + np.arange(len(codes)), np.ones(64)), start_s=0))
    )
    for number, code in enumerate(codes):
        for byte, value in ((29, code), (157, year), (167, time_basis)):
            struct.pack_into(">h", content, 3600 + number * (240 + 4 * 64) + byte - 1, value)
    (path := folder / "shot.sgy").write_bytes(content)
    return path


def stored(path, table=(), **reading):
    files = FileInventory([path], table, ReadOptions(**reading))
    files.write_miniseed(files.recordings[0], out := io.BytesIO())
    return list(read_traces(out.getvalue())), " ".join(files.notes)


def test_components_called_1_2_and_3_are_never_laid_in_one_line(tmp_path):
    for station in ("A", "B", "C"):
        for axis in (1, 2, 3):
            header = {
                "network": "XX",
                "station": station,
                "channel": f"DP{axis}",
                "starttime": UTCDateTime(2026, 1, 1),
            }
            Trace(SAMPLES * axis, header).write(str(tmp_path / f"{station}{axis}"), "MSEED")
    paths, question = (
        sorted(tmp_path.iterdir()),
        r"XX.A..DP1, XX.A..DP2, XX.A..DP3 are of one station.* --channels",
    )
    for command in (["profile", f"--out={tmp_path}/out"], ["shots", "--offset=5"]):
        with pytest.raises(InputError, match=question):
            CliRunner().invoke(app, [*command, "--spacing=2", *map(str, paths)], catch_exceptions=False)
    assert recorded_line(FileInventory(paths), "*3", 2).ids == ["XX.A..DP3", "XX.B..DP3", "XX.C..DP3"]
    (setup,) = read_setups(paths, replace(TYPED, pattern="*3"), None)
    assert setup.shots[0].traces[:, 0].tolist() == [3, 3, 3]


def test_sacs_inclination_picks_the_vertical_and_completes_a_table_of_names(tmp_path):
    paths = [
        sac(tmp_path, station, f"DP{axis}", cmpinc=90 * (axis > 1)) for station in "ABC" for axis in (1, 2, 3)
    ]
    (table := tmp_path / "table").write_text("point,x,y\nC,4,0\nA,0,0\nB,2,0\n")
    ids = read_stations(table, look=look_at(paths, ReadOptions())).ids
    assert (
        list(ids)
        == recorded_line(FileInventory(paths), None, 2).ids
        == ["XX.A..DP1", "XX.B..DP1", "XX.C..DP1"]
    )


def test_a_recorder_that_numbers_its_channels_has_a_geophone_on_each(tmp_path):
    paths = [sac(tmp_path, "LINE", f"{number:03}") for number in range(1, 13)]
    assert len(recorded_line(FileInventory(paths), None, 2).ids) == 12


def test_a_sac_channel_that_points_down_is_turned_over_once(tmp_path):
    paths = [sac(tmp_path, station, cmpinc=angle) for station, angle in (("A", 0), ("B", 180), ("C", 0))]
    assert read_setups(paths, TYPED, None)[0].shots[0].traces[:, 0].tolist() == [1, -1, 1]
    assert recorded_line(FileInventory(paths), None, 2).sensors.polarity.tolist() == [1, -1, 1]
    assert stored(paths[1])[0][0].samples[0] == -1
    assert stored(paths[1], downward=["XX.B..DPZ"])[0][0].samples[0] == 1


@pytest.mark.parametrize("order", ["little", "big"])
def test_sacs_degrees_place_close_geophones_only_with_the_footer_of_version_7(tmp_path, order):
    # A degree of longitude is 87,832.5 m at 38 N.
    easts, begin_s = [128.6 + 2 * n / 87_832.5 for n in range(6)], 80_000.003

    def files(version):
        return FileInventory(
            [
                sac(
                    tmp_path,
                    f"G{n}",
                    "DPZ",
                    {1: begin_s, 18: east, 19: 38} if version == 7 else None,
                    order,
                    b=begin_s,
                    stla=38,
                    stlo=east,
                )
                for n, east in enumerate(easts)
            ]
        )

    with pytest.raises(InputError, match=r"single precision, which rounds them to 1\.3 m"):
        from_headers(files(6), None)
    assert np.diff(from_headers(precise := files(7), None).xy_m[:, 0]) == pytest.approx(2, abs=1e-3)
    assert precise.recordings[0].start_ns == parse_time("2026-01-01T22:13:20.003Z")


@pytest.mark.parametrize(
    ("codes", "kept"),
    [
        ([12, 13, 14] * 3, [1, 4, 7]),
        ([18, 19, 20, 21, 1, 1], [5, 6]),
        ([11, 15, 16, 17] * 2, [2, 6]),
        ([12, 2, 14, 12, 13, 14], [1, 4]),
        ([12, 13, 14, 2, 13, 14], [1, 0]),
        ([11, 11], [1, 2]),
    ],
)
def test_of_seg_y_only_the_vertical_traces_are_read(tmp_path, codes, kept):
    assert [trace.samples[0] for trace in read_recording(coded_segy(tmp_path, codes))] == kept


def test_seg_ys_verticals_fit_a_table_of_their_stations_or_of_their_channels(tmp_path):
    path = coded_segy(tmp_path, [12, 13, 14] * 3)
    for numbers in ([1, 2, 3], [1, 4, 7]):
        table = [f"XX.G{number}..DPZ" for number in numbers]
        assert {each.channel: each.samples[0] for each in stored(path, table)[0]} == dict(
            zip(table, [1, 4, 7], strict=True)
        )
    with pytest.raises(InputError, match="coded as horizontal components"):
        read_recording(coded_segy(tmp_path, [13, 14]))


@pytest.mark.parametrize(
    ("basis", "year", "zone", "start", "is_said"),
    [
        (4, 2021, "Asia/Seoul", "10:46:34", False),
        (5, 2021, None, "10:46:16", False),
        (5, 2010, None, "10:46:19", False),
        (1, 2021, "Asia/Seoul", "01:46:34", False),
        (1, 2021, None, "10:46:34", True),
    ],
)
def test_seg_ys_time_basis_is_brought_to_utc_or_said(tmp_path, basis, year, zone, start, is_said):
    traces, notes = stored(coded_segy(tmp_path, [1, 1], basis, year), zone=zone and parse_zone(zone))
    assert (traces[0].start_ns, "--time-zone" in notes) == (parse_time(f"{year}-02-01T{start}Z"), is_said)


def test_stationxml_finds_the_spring_among_further_poles_and_the_sign_of_the_gain(tmp_path):
    """ObsPy makes the spring's poles from a natural frequency and a damping."""
    sensors = [
        ((4.5, 0.7), [0], [-0.628], 28.8),
        ((4.5, 0.56), [], [-0.628], -28.8),
        ((10, 1.25), [0], [-0.628, -900 + 900j, -900 - 900j], 28.8),
        ((14, 0.7), [0, 0], [-0.4 + 0.4j, -0.4 - 0.4j], 28.8),
    ]
    stations = []
    for number, (spring, zeros, poles, gain) in enumerate(sensors):
        natural, damping = 2 * np.pi * spring[0], spring[1]
        own = (
            corn_freq_2_paz(*spring)["poles"]
            if damping < 1
            else np.roots([1, 2 * damping * natural, natural**2])
        )
        with warnings.catch_warnings(action="ignore"):
            response = Response.from_paz([0, 0, *zeros], [*own, *poles], gain, input_units="M/S")
        channel = Channel("DPZ", "", 0, number * 1e-4, 0, 0, dip=-90, response=response)
        stations.append(Station(f"G{number}", 0, 0, 0, [channel]))
    Inventory([Network("XX", stations)]).write(path := tmp_path / "inventory.xml", "STATIONXML")
    found = from_stationxml(path, None, None).sensors
    assert list(map(tuple, found.response)) == [sensor[0] for sensor in sensors]
    assert found.polarity.tolist() == [1, -1, 1, 1]


def test_a_shots_receivers_are_placed_by_name_and_not_by_row(tmp_path):
    (table := tmp_path / "table").write_text(
        "pid,point_name,X (ft),Y (ft)\n1,G10,30,0\n2,G08,10,0\n3,G09,20,0\n"
    )
    geometry = Geometry(receivers=table, source_xy_m=[(0, 0)])
    for paths in ([coded_segy(tmp_path, [1, 1, 1])], [sac(tmp_path, name) for name in ("G09", "G10", "G08")]):
        assert read_setups(paths, geometry, None)[0].shots[0].offset_m == pytest.approx([3.048, 6.096, 9.144])

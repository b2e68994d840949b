import asyncio
import re
import shlex
import warnings

import numpy as np
import pytest
from obspy import Trace, UTCDateTime, read_inventory
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.geodetics import calc_vincenty_inverse
from obspy.signal.invsim import corn_freq_2_paz
from typer.testing import CliRunner

from support.recorder_files import columns, seg2
from support.shot_records import one_mode
from support.streaming import make_records
from vswatch.cli.app import app
from vswatch.config.georeference import Georeference
from vswatch.config.load import load_config
from vswatch.config.sources import SeedLinkSettings
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.seedlink.offer import offered_channels

OFFERED = [
    f"XX.G{number}.{location}.DP{axis}"
    for number, location in [(10, ""), (2, "00"), (1, "")]
    for axis in "ZE"
]


def init(folder, *options):
    """The site, and its geophones' places by id."""
    CliRunner().invoke(app, ["init", *map(str, [folder, *options])], catch_exceptions=False)
    site = load_config(folder / "vswatch.yaml").site(None)
    stations = read_stations(site.stations)
    return site, dict(zip(stations.ids, stations.layout.xy_m.tolist(), strict=True))


def test_a_regular_line_is_written_with_its_sources_and_never_overwritten(tmp_path, vswatch):
    sources = ["--seedlink=127.0.0.1:18001", "--mqtt=[::1]:8884", "--topic=a/+/#", "--tls"]
    site, places = init(tmp_path, "--spacing=1.5", "--count=3", "--name=No: 7 #강남", *sources)
    assert places == {"XX.G01..DPZ": [0, 0], "XX.G02..DPZ": [1.5, 0], "XX.G03..DPZ": [3, 0]}
    assert site.name == "No: 7 #강남"
    assert [source.name for source in site.sources] == [
        "seedlink://127.0.0.1:18001",
        "mqtt://[::1]:8884/a/+/#",
    ]
    assert all(source.tls for source in site.sources)
    (tmp_path / "vswatch.yaml").unlink()
    table = site.stations.read_bytes()
    assert "never overwritten" in vswatch("init", tmp_path, "--spacing=2", "--count=9", status=2).stderr
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [table]


def test_the_commented_settings_are_the_defaults(tmp_path):
    site, _ = init(tmp_path, "--spacing=2", "--count=3")
    file = tmp_path / "vswatch.yaml"
    text, count = re.subn(r"# (?!sources)(\w+: )", r"\1", file.read_text())
    file.write_text(text)
    assert count == 6
    assert load_config(file).site(None) == site


@pytest.mark.parametrize("origin", [(37.5, 127.0), (-41.3, 174.8), (78.2, 15.6), (-16.8, 179.9995)])
def test_distances_and_bearings_agree_with_vincentys_formulae(origin):
    degrees = origin + np.array([[0, 0], [0.001, 0], [0, 0.001], [-0.002, 0.003]])
    wrapped = (degrees + 180) % 360 - 180
    for point, xy_m in zip(degrees[1:], Georeference.around(*origin).metres(wrapped)[1:], strict=True):
        distance_m, azimuth_deg, _ = calc_vincenty_inverse(origin[0], 0, point[0], point[1] - origin[1])
        bearing = np.radians(azimuth_deg)
        assert xy_m == pytest.approx([distance_m * np.sin(bearing), distance_m * np.cos(bearing)], abs=1e-3)


def test_coarse_coordinates_are_converted_and_warned_of(tmp_path):
    table = tmp_path / "survey.csv"
    table.write_text("ID;Latitude;Longitude\nXX.A..DPZ;0;10\nXX.B..DPZ;0;10,0001\nXX.C..DPZ;0,0001;10\n")
    site, places = init(tmp_path, "--coordinates", table)
    assert (site.origin.latitude, site.origin.longitude) == (0, 10)
    # A degree on the equator is 111.319 km east, and 110.574 km north.
    assert places == {"XX.A..DPZ": [0, 0], "XX.B..DPZ": [11.132, 0], "XX.C..DPZ": [0, 11.057]}
    assert "rounded to 11 m" in site.stations.read_text()


def test_stationxml_gives_the_vertical_channels_where_they_stand_now(tmp_path):
    def station(code, *epochs):
        channels = [
            Channel(axis, "", 0, east * 1e-4, 0, 0, start_date=UTCDateTime(start, 1, 1), end_date=end)
            for east, start, end in epochs
            for axis in ("DPZ", "DPN")
        ]
        return Station(code, 0, 0, 0, channels)

    ended = UTCDateTime(2021, 1, 1)
    stations = [station("A", (0, 2020, None)), station("B", (1, 2021, None), (7, 2020, ended))]
    stations += [station("C", (2, 2020, None)), station("GONE", (3, 2020, ended))]
    Inventory([Network("XX", stations)]).write(tmp_path / "inventory.xml", "STATIONXML")
    _, places = init(tmp_path, "--stationxml", tmp_path / "inventory.xml")
    assert places == {"XX.A..DPZ": [0, 0], "XX.B..DPZ": [11.132, 0], "XX.C..DPZ": [22.264, 0]}


def record(folder, ids, form="MSEED", headers=None):
    """A file a channel, from June 2020."""
    folder.mkdir()
    for one, own in zip(ids, headers or [{}] * len(ids), strict=True):
        codes = dict(zip(("network", "station", "location", "channel"), one.split("."), strict=True))
        header = codes | {"starttime": UTCDateTime(2020, 6, 1), "sac": own}
        Trace(np.arange(99, dtype="f4"), header).write(str(folder / one), form)
    return folder


def inventory(path, **stations):
    """Each station has channels of (code, steps east, dip, first year, year of the end)."""

    def channel(code, east, dip, start=2020, end=None):
        dates = {"start_date": UTCDateTime(start, 1, 1), "end_date": end and UTCDateTime(end, 1, 1)}
        return Channel(code, "", 0, east * 1e-4, 80 + east, 0, dip=dip, **dates)

    listed = [Station(code, 0, 0, 0, [channel(*each) for each in own]) for code, own in stations.items()]
    Inventory([Network("XX", listed)]).write(path, "STATIONXML")
    return path


def test_stationxml_chooses_and_orients_verticals_by_their_dip(tmp_path):
    file = inventory(
        tmp_path / "inventory.xml",
        A=[("DPZ", 0, -90), ("DDH", 0, -90), ("VMZ", 0, -90)],
        B=[("DP1", 1, 0), ("DP3", 1, -90)],
        C=[("DPZ", 2, 90)],
        D=[("DPZ", 3, 0)],
    )
    stations = read_stations(init(tmp_path, "--stationxml", file)[0].stations)
    assert stations.ids == ("XX.A..DPZ", "XX.B..DP3", "XX.C..DPZ")
    assert (stations.polarity.tolist(), stations.layout.z_m.tolist()) == ([1, 1, -1], [80, 81, 82])


def test_stationxml_declares_each_sensors_spring_where_they_differ(tmp_path):
    """ObsPy makes the poles from a natural frequency and a damping."""
    file = inventory(
        tmp_path / "inventory.xml", A=[("DPZ", 0, -90)], B=[("DPZ", 1, -90)], C=[("DNZ", 2, -90)]
    )
    listed = read_inventory(file)
    for station, spring, units in zip(
        listed[0], [(4.5, 0.56), (10, 0.7), (200, 0.7)], ["M/S", "m/s", "M/S**2"], strict=True
    ):
        paz = corn_freq_2_paz(*spring)
        with warnings.catch_warnings(action="ignore"):
            station[0].response = Response.from_paz(
                paz["zeros"], [*paz["poles"], -3000], 28.8, input_units=units
            )
    listed.write(file, "STATIONXML")
    path = init(tmp_path, "--stationxml", file)[0].stations
    assert read_stations(path).response.tolist() == [[4.5, 0.56], [10, 0.7], [np.inf, 0.7]]
    assert ",accelerometer," in path.read_text()


def test_stationxml_gives_the_epoch_in_force_now_or_during_the_recordings(tmp_path):
    moved = [("DPZ", 2, -90, 2020, 2021), ("DPZ", 3, -90, 2021, 2200), ("DPZ", 4, -90, 2200)]
    file = inventory(tmp_path / "inventory.xml", A=[("DPZ", 0, -90)], B=[("DPZ", 1, -90)], C=moved)
    _, now = init(tmp_path / "now", "--stationxml", file)
    _, then = init(tmp_path / "then", "--stationxml", file, "--recordings", record(tmp_path / "data", now))
    assert (now["XX.C..DPZ"], then["XX.C..DPZ"]) == ([33.396, 0], [22.264, 0])


def test_recorded_verticals_are_placed_in_counting_order(tmp_path):
    _, places = init(tmp_path, "--spacing=2", "--recordings", record(tmp_path / "data", OFFERED))
    assert places == {"XX.G1..DPZ": [0, 0], "XX.G2.00.DPZ": [2, 0], "XX.G10..DPZ": [4, 0]}


def test_the_step_printed_after_recordings_replays_them(tmp_path, vswatch):
    (text := tmp_path / "a line.txt").write_text(columns(one_mode([3, 5, 7], count=1000)))
    said = vswatch("init", tmp_path, "--recordings", text, "--spacing=2", "--rate=500", "--start=2026-03-02")
    command = shlex.split(said.stderr.partition("Next: vswatch ")[2])
    assert command[0] == "replay"
    vswatch(*command)
    assert vswatch("export", tmp_path / "vswatch.yaml").stdout.count('"samples": 1000') == 3


def test_headers_place_the_geophones_unless_they_are_unset_or_disagree(tmp_path):
    (first := tmp_path / "1.dat").write_bytes(seg2(one_mode([3, 4.5, 7])))
    assert init(tmp_path / "a", "--recordings", first)[1] == {
        ".1..": [3, 0],
        ".2..": [4.5, 0],
        ".3..": [7, 0],
    }
    (second := tmp_path / "2.dat").write_bytes(seg2(one_mode([3, 4.5, 7]), time="11:00", placed=False))
    with pytest.raises(InputError, match="a place of its own; pass --spacing"):
        init(tmp_path / "b", "--recordings", second)
    with pytest.raises(InputError, match=r"2\.dat: puts \.1\.\. in another place than .*1\.dat"):
        init(tmp_path / "b", "--recordings", first, "--recordings", second)
    degrees = [{"stla": 0, "stlo": east * 1e-4} for east in range(3)]
    _, places = init(tmp_path / "c", "--recordings", record(tmp_path / "sac", OFFERED[::-2], "SAC", degrees))
    assert sorted(places.values()) == [[0, 0], [11.132, 0], [22.264, 0]]


@pytest.mark.parametrize(
    ("header", "names", "recorded", "ids"),
    [
        ("id,x_m,y_m,z_m", ["A.1..Z,", "A.2..Z,", "A.3..Z,"], False, ["A.1..Z", "A.2..Z", "A.3..Z"]),
        ("X,Y,Z", [""] * 3, False, ["XX.G01..DPZ", "XX.G02..DPZ", "XX.G03..DPZ"]),
        ("x,y,z", [""] * 3, True, OFFERED[-2::-2]),
        ("Station,Easting (m),Northing (m),Elevation", ["G10,", "g2,", "G1,"], True, OFFERED[::2]),
    ],
)
def test_a_table_in_metres_keeps_its_places_and_gains_whole_ids(tmp_path, header, names, recorded, ids):
    rows = [f"{name}{533120.125 + 3 * n},3989410.5,{80 + n}" for n, name in enumerate(names)]
    (table := tmp_path / "survey.csv").write_text("\n".join([header, *rows]))
    options = ["--recordings", record(tmp_path / "data", OFFERED)] if recorded else []
    site, places = init(tmp_path, "--coordinates", table, *options)
    assert places == {one: [533120.125 + 3 * n, 3989410.5] for n, one in enumerate(ids)}
    assert read_stations(site.stations).layout.spacing_m == pytest.approx(10**0.5)


async def test_a_servers_vertical_channels_are_placed_in_counting_order(tmp_path):
    async with SeedLinkServer() as server:
        server.append(make_records(1, channels=OFFERED))
        _, places = await asyncio.to_thread(
            init, tmp_path, "--spacing=2", f"--seedlink=127.0.0.1:{server.port}"
        )
        assert await offered_channels(
            SeedLinkSettings(host="127.0.0.1", port=server.port, protocol=3)
        ) == set(OFFERED)
    assert places == {"XX.G1..DPZ": [0, 0], "XX.G2.00.DPZ": [2, 0], "XX.G10..DPZ": [4, 0]}


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ("", "", "say where the geophones stand"),
        ("--spacing=2", "", "say where the geophones stand"),
        ("--spacing=0 --count=5", "", "--spacing 0: give the distance"),
        ("--spacing=2 --count=2", "", "--count: lists 2 geophones"),
        ("--spacing=2 --count=5 --name=", "", "--name: a name must be"),
        ("--spacing=2 --count=5 --mqtt=127.0.0.1:1883 --topic=a#", "", "is not a topic filter"),
        ("--stationxml=FILE", "", "FILE: is not StationXML"),
        ("--coordinates=FILE", "XX.C..DPZ,127,37.5", "FILE, line 4: 127, 37.5 is not a latitude"),
        ("--coordinates=FILE", "XX.C..DPZ,38.5,127", "FILE: XX.C..DPZ stands 111 km"),
        ("--coordinates=FILE", "XX.C..DPZ,37.5,127", "FILE: XX.C..DPZ stands within 1 cm of XX.A..DPZ;"),
        ("--coordinates=FILE", "XX.A..DPZ,37.5002,127", "FILE: id XX.A..DPZ stands twice"),
        ("--coordinates=FILE --channels=YY.*", "", "no channel matches YY.*; it has XX.A..DPZ"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(tmp_path, monkeypatch, options, rows, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "FILE").write_text(
        f"id,latitude,longitude\nXX.A..DPZ,37.5,127\nXX.B..DPZ,37.5001,127\n{rows}\n"
    )
    with pytest.raises(InputError, match=re.escape(message)):
        init(tmp_path / "site", *options.split())
    assert not (tmp_path / "site").exists()

import asyncio
import re

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.geodetics import calc_vincenty_inverse
from typer.testing import CliRunner

from support.streaming import make_records
from vswatch.cli.app import app
from vswatch.commands.init.places import east_and_north_m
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
    for point, xy_m in zip(degrees[1:], east_and_north_m(wrapped)[1:], strict=True):
        distance_m, azimuth_deg, _ = calc_vincenty_inverse(origin[0], 0, point[0], point[1] - origin[1])
        bearing = np.radians(azimuth_deg)
        assert xy_m == pytest.approx([distance_m * np.sin(bearing), distance_m * np.cos(bearing)], abs=1e-3)


def test_coarse_coordinates_are_converted_and_warned_of(tmp_path):
    table = tmp_path / "survey.csv"
    table.write_text("ID;Latitude;Longitude\nXX.A..DPZ;0;10\nXX.B..DPZ;0;10,0001\nXX.C..DPZ;0,0001;10\n")
    site, places = init(tmp_path, "--coordinates", table)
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

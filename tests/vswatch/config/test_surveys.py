"""Station tables as surveyors, a GIS and data centres write them. Places on the map are the grids' defined origins."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support.workbooks import workbook
from vswatch.cli.app import app
from vswatch.commands.check.checks import check_site
from vswatch.commands.check.listening import HeardSite
from vswatch.config.load import load_config
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.station.plan import plan_sites

IDS = tuple(f"XX.G0{n}..DPZ" for n in range(4))
# Korea's east belt has 38 N, 129 E at 200 km east and 600 km north, and Japan's zone IX has 36 N, 139 50' E at 0, 0.
EAST_BELT, TOKYO_ZONE = "EPSG:5187", "EPSG:6677"
# Long Island's grid has 40 10' N, 74 W at 300 km east, and counts in feet of 1200/3937 m.
LONG_ISLAND, US_FOOT_M = "EPSG:2263", 1200 / 3937
# A second of latitude at 38 N, on WGS 84.
SECOND_M = 30.8324


def rows(header, row, order=range(4)):
    return "\n".join([header, *map(row, order)]) + "\n"


@pytest.fixture
def site(tmp_path):
    def configured(content, **settings):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        (path := tmp_path / "vswatch.yaml").write_text(
            json.dumps({"sites": [{"name": "a", "stations": "table", **settings}]})
        )
        return load_config(path).site(None)

    return configured


def first_place(site):
    return site.georeference.degrees(site.read_stations().layout.xy_m[:1])[0].tolist()


def map_verdicts(folder):
    (plan,) = plan_sites(load_config(folder / "vswatch.yaml"))
    return [
        (each.level, each.text)
        for each in check_site(plan, HeardSite(frozenset(IDS)), 0)
        if each.subject == "map"
    ]


def north(n):
    return 38 + 2 * n / SECOND_M / 3600


IN_A_GRID = {
    "X is north": rows("id,X,Y", lambda n: f"{IDS[n]},{600_000 + 2 * n},200000"),
    "X is east": rows("id,POINT_X,POINT_Y", lambda n: f"{IDS[n]},200000,{600_000 + 2 * n}"),
    "empty degrees": rows(
        "Name,Northing,Easting,Latitude,Longitude", lambda n: f"G0{n},{600_000 + 2 * n},200000,,"
    ),
    "named out of order": rows(
        "id,point_name,E,N", lambda n: f"{9 - n},G0{n},200000,{600_000 + 2 * n}", [0, 2, 3, 1]
    ),
    "names under any heading": rows(
        "No,Merkki,E,N", lambda n: f"{9 - n},G0{n},200000,{600_000 + 2 * n}", [3, 0, 2, 1]
    ),
    "Korean": rows("점명,X좌표(m),Y좌표(m),표고", lambda n: f"G0{n},{600_000 + 2 * n},200000,9").encode(
        "cp949"
    ),
    "row of units": rows("id,easting,northing\n,km,km", lambda n: f"XX.G0{n}.--.DPZ,200,{600 + n / 500}"),
    "workbook": workbook(
        Line=[["Station", "Easting", "Northing"], *([f"G0{n}", 2e5, 6e5 + 2 * n] for n in range(4))]
    ),
}
IN_DEGREES = {
    "longitude first": rows("station,longitude,latitude", lambda n: f"G0{n},129,{north(n):.10f}"),
    "empty grid": rows("Name,Easting,Northing,Lon,Lat", lambda n: f"G0{n},0.000,0.000,129,{north(n):.10f}"),
    "Korean": rows("측점,위도,경도", lambda n: f"G0{n},{north(n):.10f},129").encode("cp949"),
    "seconds": rows("id,lat,lon", lambda n: f"{IDS[n]},38°00′{2 * n / SECOND_M:.6f}″N,129°0′0″E"),
    "typed seconds": rows("id,lat,lon", lambda n: f"{IDS[n]},38°0'{2 * n / SECOND_M:.6f}\",129°").encode(
        "cp1252"
    ),
    "minutes": rows(
        "id;lat;lon", lambda n: f"{IDS[n]};N38 {n / 30 / SECOND_M:.8f};E 129 0".replace("0.", "0,", n > 0)
    ),
    "FDSN listing": rows(
        "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Dip | StartTime | EndTime",
        lambda n: (
            f"XX|G0{n}|--|DP1|{north(n):.10f}|129|9|0|2021-01-01T00:00:00|\n"
            f"XX|G0{n}|--|DPZ|{north(n):.10f}|129|9|-90|2021-01-01T00:00:00|2599-12-31T23:59:59\n"
            f"XX|G0{n}|--|DPZ|37.9|129.{n}|9|-90|2020-01-01T00:00:00.0000|2021-01-01T00:00:00"
        ),
    ),
}
SURVEYS = [
    *(pytest.param(each, EAST_BELT, id=f"grid, {name}") for name, each in IN_A_GRID.items()),
    *(pytest.param(each, None, id=f"degrees, {name}") for name, each in IN_DEGREES.items()),
]


@pytest.mark.parametrize(("content", "crs"), SURVEYS)
def test_every_form_of_a_survey_gives_the_same_geophones_to_a_site_and_to_init(tmp_path, site, content, crs):
    direct = site(content, **{"crs": crs} if crs else {})
    command = [
        "init",
        str(tmp_path / "new"),
        f"--coordinates={direct.stations}",
        *[f"--crs={crs}"] * bool(crs),
    ]
    CliRunner().invoke(app, command, catch_exceptions=False)
    for each in (direct, load_config(tmp_path / "new/vswatch.yaml").site(None)):
        stations = each.read_stations()
        assert stations.ids == IDS
        assert stations.layout.xy_m - stations.layout.xy_m[0] == pytest.approx(
            np.outer(range(4), [0, 2]), abs=2e-3
        )
        assert first_place(each) == pytest.approx([38, 129], abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        rows("id,lat,lon", lambda n: f"{IDS[n]},33 30 {n}S,70:45:00 W"),
        rows("id,lat,lon", lambda n: f"{IDS[n]},-33°30'{n}'',-70d45m"),
        rows("id,lat,NS,lon,EW", lambda n: f"{IDS[n]},33.500{n},S,70.75,W"),
        rows("id,lat,lon", lambda n: f"{IDS[n]},33°30′{n}″S,70°45′W").encode("cp949"),
        rows("id,Latitude (°S),Longitude (°W)", lambda n: f"{IDS[n]},33.500{n},70.75"),
    ],
)
def test_south_and_west_are_negative(site, text):
    assert first_place(site(text)) == pytest.approx([-33.5, -70.75])


@pytest.mark.parametrize(
    ("header", "cell", "cause"),
    [
        ("id,lat,lon", "70°45'W", "lies neither N nor S"),
        ("id,lat,lon", "33°75'N", "minutes or seconds that cannot be"),
        ("id,lat (DMS),lon", "33.3015", "may be packed minutes and seconds"),
    ],
)
def test_an_angle_that_may_be_another_is_refused(site, header, cell, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        site(rows(header, lambda n: f"{IDS[n]},{cell},1")).read_stations()


def test_axes_that_fit_both_ways_are_asked_for_or_doubted_until_they_are_named(tmp_path, site):
    def table(header):
        return rows(header, lambda n: f"{IDS[n]},{11_096 + 2 * n},0")

    with pytest.raises(InputError, match=r"axes are in doubt.* --columns 'X=northing,Y=easting'"):
        site(table("id,X,Y"), crs=TOKYO_ZONE).read_stations()
    named = site(table("id,X,Y"), crs=TOKYO_ZONE, columns={"X": "northing", "Y": "easting"})
    # A tenth of a degree of latitude is 11,096 m here.
    assert first_place(named) == pytest.approx([36.1, 139 + 50 / 60], abs=1e-4)
    assert [level for level, _ in map_verdicts(tmp_path)] == ["ok"]
    assert site(table("id,x_m,y_m"), crs=TOKYO_ZONE).read_stations().layout.xy_m[0].tolist() == [11_096, 0]
    (link, doubt) = map_verdicts(tmp_path)
    assert (link[0], doubt[0], "the axes are in doubt" in doubt[1]) == ("warn", "warn", True)


def test_no_geojson_is_written_of_a_table_that_is_not_in_its_grid(tmp_path, site):
    site(rows("id,x_m,y_m", lambda n: f"{IDS[n]},{600_000 + 2 * n},200000"), crs=EAST_BELT)
    command = ["save", "geojson", str(tmp_path / "vswatch.yaml"), str(tmp_path / "a.geojson")]
    with pytest.raises(InputError, match="swap x_m and y_m"):
        CliRunner().invoke(app, command, catch_exceptions=False)


@pytest.mark.parametrize(("datum", "doubted"), [("", True), ("+towgs84=-146,507,681", False)])
def test_a_datum_that_proj_can_only_guess_is_said(tmp_path, site, caplog, datum, doubted):
    crs = f"+proj=tmerc +lat_0=38 +lon_0=127 +ellps=bessel {datum}"
    site(rows("id,x_m,y_m", lambda n: f"{IDS[n]},{2 * n},0"), crs=crs)
    assert {level for level, _ in map_verdicts(tmp_path)} == {"warn" if doubted else "ok"}
    assert ("may be hundreds of metres off" in caplog.text) == doubted


@pytest.mark.parametrize(
    "header", ["id,Easting,Northing,Elev", "id,X (ft),Y (ft),Z", "id,E_usft,N_usft,H_usft"]
)
def test_a_grid_in_feet_gives_metres_in_its_own_foot(site, header):
    feet = site(
        rows(header, lambda n: f"{IDS[n]},{300_000 / US_FOOT_M},{4 * n / US_FOOT_M},{3 * n / US_FOOT_M}"),
        crs=LONG_ISLAND,
    )
    assert feet.read_stations().layout.position_m == pytest.approx([0, 5, 10, 15])
    assert first_place(feet) == pytest.approx([40 + 10 / 60, -74], abs=1e-6)


def test_an_elevation_in_feet_counts_and_one_of_minus_999_is_missing(site):
    sloping = site(rows("id,x_m,y_m,Elevation (ft)", lambda n: f"{IDS[n]},{4 * n},0,{3 * n / 0.3048}"))
    assert sloping.read_stations().layout.position_m == pytest.approx([0, 5, 10, 15])
    level = site(rows("id,x_m,y_m,z_m", lambda n: f"{IDS[n]},{4 * n},0,{80 if n else -999}"))
    assert level.read_stations().layout.z_m is None


def test_a_unit_may_have_a_column_of_its_own(site):
    assert site(
        rows("id,x,y,Units", lambda n: f"{IDS[n]},{10 * n},0,feet")
    ).read_stations().layout.spacing_m == pytest.approx(3.048)


def test_of_two_filled_pairs_a_site_keeps_the_one_that_it_always_took(site):
    def table(header):
        return rows(f"id,{header},latitude,longitude", lambda n: f"{IDS[n]},{7 * n},0,{north(n):.10f},129")

    assert site(table("x_m,y_m")).read_stations().layout.spacing_m == 7
    assert site(table("easting,northing")).read_stations().layout.spacing_m == pytest.approx(2, abs=1e-3)


def test_a_listings_dip_and_gain_give_the_polarity(site):
    dips_and_gains = ["-90|28.8", "90|28.8", "-90|-28.8", "90|-28.8"]
    listing = rows(
        "#Network|Station|Location|Channel|Latitude|Longitude|Dip|Scale",
        lambda n: f"XX|G0{n}||DP3|{north(n)}|129|{dips_and_gains[n]}",
    )
    assert site(listing).read_stations().polarity.tolist() == [1, -1, -1, 1]


def test_a_row_of_means_among_whole_ids_is_no_geophone(site):
    with pytest.raises(InputError, match="line 6: id 'Mean' is not NET"):
        site(rows("id,x_m,y_m", lambda n: f"{IDS[n]},{2 * n},0") + "Mean,3,0").read_stations()


def test_a_note_headed_h_beside_our_own_headings_is_still_no_elevation(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text(rows("id,x_m,y_m,h", lambda n: f"XX.G0{n}..DPZ,{2 * n},0,{n / 10}"))
    assert read_stations(path).layout.z_m is None
    path.write_text(rows("id,E,N,H", lambda n: f"XX.G0{n}..DPZ,{2 * n},0,{n / 10}"))
    assert read_stations(path).layout.z_m[3] == 0.3

"""Manholes and pipes, as a spreadsheet or a GIS saves them."""

import json
import os

import numpy as np
import pytest

from vswatch.config.georeference import Georeference
from vswatch.config.known import current_known, read_known
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError

STREET_M = np.array([[0.0, 0], [46, 0], [46, 11]])
SEOUL = Georeference("EPSG:5186")
# The false origin of that grid, by its definition.
ORIGIN_M, ORIGIN_LON_LAT = np.array([200_000, 600_000]), [127, 38]


def read(tmp_path, text, geophone_xy_m=STREET_M, reference=None):
    (path := tmp_path / "known").write_text(text if isinstance(text, str) else json.dumps(text), "utf-8")
    return [
        (each.name, each.points_m.round(2).tolist()) for each in read_known(path, geophone_xy_m, reference)
    ]


def collection(*geometries, **more):
    features = [
        {"type": "Feature", "properties": {"NAME": kind}, "geometry": {"type": kind, "coordinates": points}}
        for kind, points in geometries
    ]
    return {"type": "FeatureCollection", "features": features, **more}


def test_rows_of_one_name_are_a_line_and_what_lies_far_from_the_street_is_dropped(tmp_path):
    text = "Name;X (m);Y (m)\n맨홀 1;10,5;4\nsewer;-300;4\nSewer;300;4\nMH9;400;4\n"
    assert read(tmp_path, text) == [("맨홀 1", [[10.5, 4]]), ("sewer", [[-300, 4], [300, 4]])]


def test_geojson_in_the_tables_metres_gives_points_lines_and_small_outlines_as_points(tmp_path):
    ring = [[19, 3], [21, 3], [21, 5], [19, 5], [19, 3]]
    document = collection(
        ("MultiPoint", [[1, 2, 35.5], [3, 4]]), ("LineString", [[0, 4], [9, 4]]), ("Polygon", [ring])
    )
    assert [points for _, points in read(tmp_path, document)] == [
        [[1, 2]],
        [[3, 4]],
        [[0, 4], [9, 4]],
        [[20, 4]],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "name,latitude,longitude\nPoint,38,127\n",
        collection(("Point", ORIGIN_LON_LAT)),
        collection(("Point", ORIGIN_M.tolist()), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::5186"}}),
    ],
)
def test_degrees_and_a_named_grid_come_into_the_tables_coordinates(tmp_path, text):
    assert read(tmp_path, text, STREET_M + ORIGIN_M, SEOUL) == [("Point", [ORIGIN_M.tolist()])]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,latitude,longitude\nMH1,38,127\n", "is in degrees"),
        (collection(("Point", [4.9, 5.2]), ("Point", [4.9003, 5.2])), "is in degrees"),
        ("name,X,Y\nMH1,127,38\nMH2,127.0001,38\n", "head those columns latitude and longitude"),
        ("name,x_m,y_m\nMH1,600000,200000\n", "632 km from the geophones"),
        ("name,x_m,y_m\nMH1,1,2\n,3,4\n", "line 3: the name is empty"),
        ("name,x_m\nMH1,1\n", "column y_m is missing"),
        ('{"type": "FeatureCollection",\n"features": [', "line 2: is not JSON"),
        (collection(("Circle", [1, 2])), "is not a GeoJSON collection"),
        (collection(("Point", [1, float("nan")])), "Point is on no map"),
    ],
)
def test_a_file_that_would_put_features_in_the_wrong_place_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_sites_file_is_read_again_when_it_changes_and_a_broken_edit_loses_nothing(tmp_path):
    stations, path = tmp_path / "stations.csv", tmp_path / "known.csv"
    stations.write_text("id,x_m,y_m\n" + "".join(f"XX.G{n}..Z,{2 * n},0\n" for n in range(4)))
    for second, (rows, expected) in enumerate([("A,1,2", "A"), ("B,1,2", "B"), ("C,one,2", "B")]):
        path.write_text(f"name,x_m,y_m\n{rows}\n")
        os.utime(path, (second, second))
        assert [
            each.name for each in current_known(SiteSettings(name="a", stations=stations, known=path))
        ] == [expected]


def test_sites_that_share_a_file_keep_their_own_features_while_it_cannot_be_read(tmp_path):
    (path := tmp_path / "known.csv").write_text("name,x_m,y_m\nnear a,1,2\nnear b,501,2\n")
    sites = [SiteSettings(name=name, stations=tmp_path / name, known=path) for name in "ab"]
    for site, start_m in zip(sites, (0, 500), strict=True):
        site.stations.write_text("id,x_m,y_m\n" + "".join(f"XX.G{n}..Z,{start_m + n},0\n" for n in range(4)))
    for _ in range(2):
        assert [[each.name for each in current_known(site)] for site in sites] == [["near a"], ["near b"]]
        path.unlink(missing_ok=True)


def test_features_come_in_the_forms_of_a_station_table(tmp_path):
    text = "시설명,X좌표,Y좌표,직경\n맨홀,600004,200010,900\n"
    assert read(tmp_path, text, STREET_M + ORIGIN_M, SEOUL) == [("맨홀", [[200_010, 600_004]])]

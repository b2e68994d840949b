"""Geophones along drawn kerbs. Distances are held to the ellipsoid's geodesics."""

import json

import numpy as np
import pytest
from pyproj import Geod, Transformer
from typer.testing import CliRunner

from vswatch.cli.app import app
from vswatch.config.load import load_config
from vswatch.errors import InputError

EARTH, SEOUL, NEW_YORK = Geod(ellps="WGS84"), (126.978, 37.5665), (-73.99, 40.73)
FOUR_LANES = [[0, 120.5], [17j, 120.5 + 17j]]


def line(points):
    return {"type": "LineString", "coordinates": points}


def drawn(*geometries, system=None):
    features = [{"type": "Feature", "properties": None, "geometry": each} for each in geometries]
    named = {"crs": {"type": "name", "properties": {"name": system}}} if system else {}
    return {"type": "FeatureCollection", "features": features} | named


def on_earth(start, points_m):
    """Longitudes and latitudes of points that lie along + i left of a street with a bearing of 55°."""
    return np.array([EARTH.fwd(*start, 55 - np.angle(each, deg=True), abs(each))[:2] for each in points_m])


def init(folder, document, *options):
    (path := folder / "kerbs.geojson").write_text(json.dumps(document))
    arguments = ["init", folder / "plan", "--kerbs", path, *options]
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return load_config(folder / "plan/vswatch.yaml").site(None), done.stderr


@pytest.mark.parametrize(
    ("start", "code", "named", "given", "kept"),
    [
        (SEOUL, 4326, False, None, None),
        (SEOUL, 4326, False, "EPSG:5186", "EPSG:5186"),
        (SEOUL, 5186, True, None, "EPSG:5186"),
        (SEOUL, 5179, False, "EPSG:5179", "EPSG:5179"),
        (SEOUL, 3857, True, None, None),
        (NEW_YORK, 2263, True, None, "EPSG:2263"),
    ],
)
def test_geophones_stand_2_m_apart_on_the_drawn_kerbs_in_any_system(
    tmp_path, start, code, named, given, kept
):
    project = Transformer.from_crs(4326, code, always_xy=True).transform
    lines = [line(np.column_stack(project(*on_earth(start, kerb).T)).tolist()) for kerb in FOUR_LANES]
    document = drawn(*lines, system=f"urn:ogc:def:crs:EPSG::{code}" if named else None)
    site, _ = init(tmp_path, document, *(["--crs", given] if given else []))
    latitude, longitude = site.georeference.degrees(site.read_stations().layout.xy_m).T
    wanted = on_earth(start, [along + left for left in (0, 17j) for along in range(0, 121, 2)])
    # A grid's metre differs from the ground's by up to 0.04% here.
    assert EARTH.inv(longitude, latitude, *wanted.T)[2].max() < 0.06
    assert site.crs == kept


def test_lines_that_meet_share_a_geophone_and_other_shapes_are_left_out(tmp_path):
    parts = {"type": "MultiLineString", "coordinates": [[[0, 0, 31], [9, 0, 31]], [[9, 0], [9, 3], [13, 6]]]}
    manhole = {"type": "Point", "coordinates": [5, 5]}
    site, notes = init(tmp_path, drawn(parts, manhole, None, line([])), "--spacing", 3)
    assert site.read_stations().layout.xy_m == pytest.approx(
        np.array([[0, 0], [3, 0], [6, 0], [9, 0], [9, 3], [11.4, 4.8]])
    )
    assert "taken to be in metres" in notes
    assert "Left out, as no lines: 1" in notes


@pytest.mark.parametrize(
    ("document", "options", "cause"),
    [
        (
            drawn({"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9]]]}),
            [],
            "draw each kerb as a line",
        ),
        (drawn(line([[37.5, 127.0], [37.501, 127.0]])), [], "longitude, or the easting, first"),
        (drawn(line([[127.0, 37.5], [127.1, 37.5]])), [], "keep only the kerbs of the stretch"),
        (drawn(line([[0, 0], [None, 9]])), [], "no number"),
        (drawn(line([[0, 0], [900, 0]])), ["--spacing", 0.1], "raise --spacing"),
        (drawn(line([[0, 0], [3, 0]])), [], "lists 2 geophones"),
        (drawn(line([[127.0, 37.5], [127.001, 37.5]])), ["--crs", "EPSG:27700"], "outside the region"),
        (drawn(line([[0, 0], [90, 0]])), ["--spacing", 0], "distance between neighbours"),
        (drawn(line([[0, 0], [90, 0]])), ["--count", 9], "places the geophones by itself"),
        ([1, 2], [], "is not a GeoJSON collection"),
    ],
)
def test_a_drawing_that_gives_no_site_is_refused_with_its_cause(tmp_path, document, options, cause):
    with pytest.raises(InputError, match=cause):
        init(tmp_path, document, *options)
    assert not (tmp_path / "plan").exists()

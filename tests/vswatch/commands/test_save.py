"""Saved maps and layers, as GDAL and Shapely read them.

A street is laid on the ellipsoid by geodesics, so the true degrees owe nothing to vswatch's own transforms.
"""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer
from rasterio.warp import transform
from scipy.io import netcdf_file
from shapely.geometry import shape
from typer.testing import CliRunner

from support.scans import finding, scan_of, store_scan
from support.stored_sites import AWKWARD, START_NS, StoredSite, line, write_config
from surfwave.scanning.result import VsVolume
from vswatch.cli.app import app
from vswatch.config.load import load_config
from vswatch.errors import InputError
from vswatch.store.works import WorksEntry
from vswatch.times import DAY
from vswatch.views.geojson import all_features

EARTH, SEOUL, BELT = Geod(ellps="WGS84"), (126.978, 37.5665), "EPSG:5186"
KOREAN_1985 = (
    "+proj=tmerc +lat_0=38 +lon_0=127.0028903 +x_0=200000 +y_0=500000 +ellps=bessel "
    "+towgs84=-115.8,474.99,674.11,1.16,-2.31,-1.63,6.43"
)


class Street:
    """24 geophones that run from `start` on a bearing. Its own places are metres along them, and to their left."""

    def __init__(self, folder, crs=BELT, start=SEOUL, bearing_deg=53, headings="easting,northing"):
        self.folder, self.start, self.bearing_deg = folder, start, bearing_deg
        write_config(folder, "elm")
        places = self.degrees(line())
        if crs:
            places = np.transpose(Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*places.T))
        rows = (f"XX.G{n:02}..DPZ,{x:.9f},{y:.9f}\n" for n, (x, y) in enumerate(places))
        (folder / "stations.csv").write_text(f"id,{headings}\n" + "".join(rows))
        self.configure({"name": "elm", "crs": crs})
        xy_m = self.config.sites[0].read_stations().layout.xy_m
        self.site = StoredSite(self.config, "elm", xy_m, spectra=False, road=True)

    def configure(self, *sites):
        sites = [{"stations": "stations.csv"} | {k: v for k, v in each.items() if v} for each in sites]
        (self.folder / "vswatch.yaml").write_text(json.dumps({"sites": sites}))
        self.config = load_config(self.folder / "vswatch.yaml")

    def degrees(self, places_m):
        points = np.atleast_2d(places_m) @ [1, 1j]
        starts = np.tile(self.start, (len(points), 1)).T
        return np.transpose(
            EARTH.fwd(*starts, self.bearing_deg - np.angle(points, deg=True), abs(points))[:2]
        )

    def places(self, degrees):
        starts = np.tile(self.start, (len(degrees), 1)).T
        bearing_deg, _, distance_m = EARTH.inv(*starts, *np.transpose(degrees))
        turn = np.radians(self.bearing_deg - bearing_deg)
        return np.column_stack([distance_m * np.cos(turn), distance_m * np.sin(turn)])

    def outlines(self, kind):
        features = json.loads(save(self.folder, "geojson", "elm.geojson").read_text())["features"]
        found = [(shape(each["geometry"]), each["properties"]) for each in features]
        assert all(each.is_valid for each, _ in found)
        return [
            (shapely.transform(each, self.places), told) for each, told in found if told["feature"] == kind
        ]

    def peak(self, source, band=1):
        with rasterio.open(source) as raster:
            values = raster.read(band, masked=True)
            x, y = raster.xy(*np.unravel_index(values.argmax(), values.shape))
            return self.places(np.transpose(transform(raster.crs, "EPSG:4326", [x], [y])))[0]


def save(folder, what, name, *flags):
    arguments = ["save", what, str(folder / "vswatch.yaml"), str(folder / name), *flags]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    return folder / name


def bands(path):
    with rasterio.open(path) as raster:
        return dict(zip(raster.descriptions, raster.read(masked=True), strict=True))


@pytest.mark.parametrize(
    ("crs", "start", "bearing_deg", "headings"),
    [
        pytest.param(BELT, SEOUL, 53, "easting,northing", id="a national grid"),
        pytest.param("EPSG:2178", (21.01, 52.23), 160, "Y,X", id="X is the northing"),
        pytest.param("EPSG:2263", (-73.99, 40.73), 250, "easting,northing", id="US survey feet"),
        pytest.param(None, (151.2, -33.87), 340, "longitude,latitude", id="a table in degrees"),
        pytest.param(KOREAN_1985, SEOUL, 100, "easting,northing", id="an old datum with its own shift"),
        pytest.param("EPSG:2056+5728", (7.44, 46.95), 20, "easting,northing", id="oblique, with heights"),
    ],
)
def test_gdal_finds_a_cavity_at_its_true_latitude_and_longitude(tmp_path, crs, start, bearing_deg, headings):
    street = Street(tmp_path, crs, start, bearing_deg, headings)
    street.site.learn().raise_cavity()
    for source in (save(tmp_path, "road", "road.tif"), f'NETCDF:"{save(tmp_path, "road", "road.nc")}":score'):
        assert street.peak(source) == pytest.approx([16, 4], abs=0.05)
    with netcdf_file(tmp_path / "road.nc", mmap=False) as file:
        degrees = [file.variables[name][4, 16] for name in ("longitude", "latitude")]
    assert street.places([degrees])[0] == pytest.approx([16, 4], abs=0.05)
    ((outline, _),) = street.outlines("alert outline")
    assert outline.centroid.coords[0] == pytest.approx((16, 4), abs=0.05)


def test_a_road_to_the_right_of_its_geophones_is_not_mirrored(tmp_path):
    street = Street(tmp_path)
    street.site.grid = replace(street.site.grid, axes=street.site.grid.axes * [[1], [-1]])
    street.site.learn().raise_cavity()
    for source in (save(tmp_path, "road", "road.tif"), f'NETCDF:"{save(tmp_path, "road", "road.nc")}":score'):
        assert street.peak(source) == pytest.approx([16, -4], abs=0.05)
    assert street.outlines("last watched")[0][0].bounds == pytest.approx((-0.5, -9.5, 46.5, 0.5), abs=0.05)


@pytest.mark.parametrize("axis", [(1, 0), (0, 1), (-1, 0), (0, -1)])
def test_a_street_along_an_axis_is_a_plain_north_up_geotiff_even_on_no_map(tmp_path, caplog, axis):
    config, axes = write_config(tmp_path, "elm"), np.array([axis, (-axis[1], axis[0])])
    StoredSite(config, "elm", line() @ axes, spectra=False, road=True).learn().raise_cavity()
    with rasterio.open(save(tmp_path, "road", "road.tif")) as raster:
        assert (raster.crs, raster.transform[:2], raster.transform[3:5]) == (None, (1, 0), (0, -1))
        assert raster.read(1)[raster.index(*(16, 4) @ axes)] == raster.read(1).max() > 0
    assert "has no crs or origin" in caplog.text


def test_a_geotiff_names_its_bands_and_has_no_data_where_nothing_is_watched(tmp_path):
    site = StoredSite(write_config(tmp_path, "elm"), "elm", spectra=False, road=True)
    site.hidden_from_m = 40
    site.learn().raise_cavity()
    saved = bands(save(tmp_path, "road", "road.tif"))
    assert list(saved) == ["score", "change", *(f"smallest_cavity at {depth} m" for depth in (2, 3, 6))]
    # The rows run south from y = 9, and the smallest cavity is half of its depth plus a tenth of y.
    assert [each[5, 16] for each in list(saved.values())[1:]] == pytest.approx([-12, 1.4, 1.9, 3.4])
    assert all(each.mask.all(axis=0).tolist() == [False] * 40 + [True] * 7 for each in saved.values())


def test_a_geotiff_is_refused_with_the_cause_where_rasterio_does_not_load(tmp_path, monkeypatch):
    StoredSite(write_config(tmp_path, "elm"), "elm", spectra=False, road=True).learn().watch()
    monkeypatch.setitem(sys.modules, "rasterio.io", None)
    with pytest.raises(InputError, match="rasterio does not load"):
        save(tmp_path, "road", "road.tif")
    assert save(tmp_path, "road", "road.nc").read_bytes().startswith(b"CDF")


def scanned(street, scan):
    grid = street.site.grid
    return store_scan(street.site.learn().watch(), scan.moved(grid.axes, grid.origin_xy_m))


def test_a_scan_is_saved_with_vs_by_depth_and_no_number_where_no_cavity_would_be_found(tmp_path):
    street, scan = Street(tmp_path), scan_of(finding(30, 7))
    with pytest.raises(InputError, match="has no scan"):
        save(tmp_path, "scan", "scan.tif")
    stiff = np.all(scan.grid.index == (10, 2), axis=1)[:, None] * [0, 50.0]
    volume = VsVolume(
        np.array([1.0, 2.5]), stiff + np.array([170, 220]), stiff + 9, street.site._inversion().profile
    )
    scanned(street, replace(scan, volume=volume))
    tif, nc = save(tmp_path, "scan", "scan.tif"), save(tmp_path, "scan", "scan.nc")
    saved = bands(tif)
    assert street.peak(tif) == pytest.approx([30, 7], abs=0.05)
    for source in ((tif, list(saved).index("vs at 2.5 m") + 1), (f'NETCDF:"{nc}":vs', 2)):
        assert street.peak(*source) == pytest.approx([10, 2], abs=0.05)
    assert (saved["vs at 1 m"].mean(), saved["smallest_cavity at 3 m"].mean()) == (170, 1.5)
    with rasterio.open(f'NETCDF:"{nc}":smallest_cavity') as raster:
        assert raster.read(4, masked=True).count() == saved["smallest_cavity at 6 m"].count() == 0


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_section_from_before_a_survey_has_its_degrees_in_a_system_that_gdal_reads_as_wgs84(tmp_path):
    street = Street(tmp_path, KOREAN_1985)
    street.configure({"name": "oak", "crs": KOREAN_1985})
    StoredSite(street.config, "oak", spectra=False).learn().survey(street.site.layout.xy_m)
    with netcdf_file(path := save(tmp_path, "section", "section.nc"), mmap=False) as file:
        degrees = np.transpose([file.variables[name][:] for name in ("longitude", "latitude")])
    assert street.places(degrees) == pytest.approx(line()[1:-1], abs=0.05)
    with rasterio.open(f'NETCDF:"{path}":vs') as raster:
        placed = raster.tags(ns="GEOLOCATION")
    assert (rasterio.CRS.from_wkt(placed["SRS"]).to_epsg(), placed["X_DATASET"][-9:]) == (4326, "longitude")


def test_no_map_is_written_of_results_that_are_not_in_the_sites_grid(tmp_path):
    street = Street(tmp_path)
    street.site.learn().watch()
    street.configure({"name": "elm", "crs": "EPSG:5179"})
    with pytest.raises(InputError, match="outside the region"):
        save(tmp_path, "road", "road.tif")
    assert not (tmp_path / "road.tif").exists()


@pytest.mark.parametrize(
    ("changed", "bounds_m"),
    [
        pytest.param({"cavity_range_m": (1.5, 4.0)}, (13, 1, 19, 7), id="the widest cavity"),
        pytest.param({"cavity_m": None, "length_m": 20.0}, (5, 1.5, 27, 6.5), id="a long zone"),
        pytest.param({"either_side": True}, (13.5, -6.5, 18.5, 6.5), id="either side"),
    ],
)
def test_an_alerts_outline_is_a_metre_wider_all_round_than_what_is_said_of_it(tmp_path, changed, bounds_m):
    street = Street(tmp_path)
    site = street.site.learn().raise_cavity()
    site.watch(alerts=[replace(site.alert, **changed)])
    ((outline, told),) = street.outlines("alert outline")
    assert (outline.bounds, told["key"]) == (pytest.approx(bounds_m, abs=0.05), "cavity")
    assert not outline.contains(shapely.Point(16, 0))


def test_findings_and_works_are_circles_and_cancelled_works_are_not_drawn(tmp_path):
    street = Street(tmp_path)
    site = scanned(street, scan_of(finding(30, 7, width_m=2.0)))
    area = site.writer.setup(site.setup_id), *site.grid.xy_of(np.array(17 + 4j)).tolist(), 6.0
    for key, action in (("trench", "declared"), ("never", "declared"), ("never", "cancelled")):
        site.writer.add_works_entry(WorksEntry(key, action, 0, *area, START_NS, START_NS + DAY, AWKWARD), "")
    site.raise_cavity()
    ((found, _),), ((works, told),) = street.outlines("finding outline"), street.outlines("works")
    assert found.bounds + works.bounds == pytest.approx((28, 5, 32, 9, 11, -2, 23, 10), abs=0.05)
    assert (told["comment"], told["to"], works.exterior.is_ccw) == (AWKWARD, "2026-03-03T00:00:00Z", True)
    ((_, alert),) = street.outlines("alert outline")
    assert (alert["works"], alert["held"]) == ("trench", True)


def test_the_watched_ground_leaves_out_what_is_not_and_is_named_otherwise_once_it_is_out_of_date(tmp_path):
    street = Street(tmp_path)
    site = street.site
    site.hidden_from_m, site.unwatched = 20, site.places[0][site.places[0] > 29]
    site.learn().watch()
    (road, told), (below, _) = street.outlines("last watched")
    assert (road.area, told["as_of"]) == (pytest.approx(200, rel=0.01), "2026-03-02T01:10:00Z")
    assert road.bounds == pytest.approx((-0.5, -0.5, 19.5, 9.5), abs=0.05)
    assert [below.contains(shapely.Point(along_m, 0)) for along_m in (2, 15, 28, 30, 40)] == [1, 1, 1, 0, 0]

    def kinds(health):
        return {each["properties"]["feature"] for each in all_features(street.config, [health])["features"]}

    assert kinds(site.health()) == {"watched", "geophone"}
    assert kinds(site.health(storing=False)) == {"last watched", "geophone"}


def test_one_layer_holds_all_sites_and_names_those_that_are_on_no_map_or_damaged(tmp_path, caplog):
    street = Street(tmp_path)
    street.site.learn().raise_cavity()
    others = [{"name": AWKWARD, "crs": BELT}, {"name": "local"}, {"name": "damaged", "crs": BELT}]
    street.configure({"name": "elm", "crs": BELT}, *others)
    street.config.folder("damaged").mkdir()
    (street.config.folder("damaged") / "results.sqlite").write_bytes(b"not a database" * 99)
    layer = json.loads(save(tmp_path, "geojson", "all.geojson").read_text())
    geophones = [each["properties"]["site"] for each in layer["features"] if "id" in each["properties"]]
    assert geophones == ["elm"] * 24 + [AWKWARD] * 24
    assert [each["site"] for each in layer["left_out"]] == ["local", "damaged"]
    assert "Left out local: site local is on no map" in caplog.text
    one = json.loads(save(tmp_path, "geojson", "one.geojson", "--site", "elm").read_text())
    assert {each["properties"]["site"] for each in one["features"]} == {"elm"}
    with pytest.raises(InputError, match="give it a crs or an origin"):
        save(tmp_path, "geojson", "all.geojson", "--site", "local", "--site", "damaged")
    assert json.loads((tmp_path / "all.geojson").read_text()) == layer

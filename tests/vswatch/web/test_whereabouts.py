"""An alert can be found on the street, and on a map."""

import json
from dataclasses import replace

import numpy as np
import pytest

from support.stored_sites import STACK_NS, StoredSite, grid, line, setup_of, write_config
from surfwave.geometry.layout import Layout
from vswatch.config.georeference import Georeference
from vswatch.config.load import load_config
from vswatch.errors import InputError
from vswatch.station.plan import plan_site, plan_sites
from vswatch.store.frames import Frame
from vswatch.store.places import AlertPlace
from vswatch.views.condition import Condition
from vswatch.views.wording import describe_alert
from vswatch.web import queries
from vswatch.web.queries import NotFoundError, Query

# The natural origin of Korea's central belt, by the grid's definition: 38 N, 127 E.
CENTRAL_BELT, ITS_ORIGIN_M = "EPSG:5186", np.array([200_000.0, 600_000.0])
# The lengths of a degree of latitude and of longitude at 38 N, on WGS 84.
NORTH_M, EAST_M = 110_996.5, 87_832.5


def mapped(folder, **settings):
    write_config(folder, "elm")
    site = {"name": "elm", "stations": "stations.csv", **settings}
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))
    return load_config(folder / "vswatch.yaml")


def cavity(config):
    return queries.alert(Query(config, config.site(None), {"key": "cavity"}, None))


@pytest.mark.parametrize(
    ("settings", "shift_m"),
    [({"crs": CENTRAL_BELT}, ITS_ORIGIN_M), ({"origin": {"latitude": 38, "longitude": 127}}, 0)],
)
def test_an_alert_names_its_geophones_its_kerb_and_its_place_on_the_map(tmp_path, settings, shift_m):
    config = mapped(tmp_path, **settings)
    StoredSite(config, "elm", line() + shift_m, road=True).learn().raise_cavity()
    alert = cavity(config)
    assert alert["sentence"].endswith(
        "The spot is 4.0 m from the kerb, 4.0 m from geophone G08 and 4.5 m from G07."
    )
    assert (alert["nearest"][0], alert["kerb_distance_m"]) == ({"id": "XX.G08..DPZ", "distance_m": 4}, 4)
    assert (alert["latitude"], alert["longitude"]) == pytest.approx(
        (38 + 4 / NORTH_M, 127 + 16 / EAST_M), abs=2e-7
    )
    assert "mlat=38.000036&mlon=127.000182" in alert["map_url"]


def test_a_table_in_degrees_is_on_the_map_with_no_setting(tmp_path):
    config = mapped(tmp_path)
    rows = [f"XX.G{n:02}..DPZ,38,{127 + 2 * n / EAST_M:.9f}\n" for n in range(24)]
    (tmp_path / "stations.csv").write_text("id,latitude,longitude\n" + "".join(rows[::-1]))
    (plan,) = plan_sites(config)
    assert plan.setup.layout.xy_m == pytest.approx(line(), abs=1e-3)
    StoredSite(config, "elm", road=True).learn().raise_cavity()
    assert "mlat=38.000036&mlon=127.000182" in cavity(config)["map_url"]
    with pytest.raises(InputError, match="needs no crs or origin"):
        plan_site(config, config.sites[0].model_copy(update={"crs": CENTRAL_BELT}))


def test_a_site_does_not_start_with_a_crs_that_its_table_is_not_in(tmp_path):
    with pytest.raises(InputError, match=r"site elm, with .*stations.csv: .* outside the region"):
        plan_sites(mapped(tmp_path, crs=CENTRAL_BELT))


def test_an_alert_from_before_a_change_of_coordinates_stays_on_its_spot(tmp_path):
    config = mapped(tmp_path, crs=CENTRAL_BELT)
    site = StoredSite(config, "elm", road=True).learn().raise_cavity().clear_alert()
    # The line is surveyed, and turns out to run north.
    surveyed = Layout(ITS_ORIGIN_M + line()[:, ::-1])
    site.writer.adopt(setup_of(site.channels, surveyed, STACK_NS), site.end_ns)
    alert = cavity(config)
    assert alert["nearest"][0]["id"] == "XX.G08..DPZ"
    assert (alert["latitude"], alert["longitude"]) == pytest.approx(
        (38 + 16 / NORTH_M, 127 - 4 / EAST_M), abs=2e-7
    )


@pytest.mark.parametrize(
    ("xy_m", "road_m", "heading", "kerb_m"),
    [
        pytest.param(
            np.r_[line(), line() + np.array([0, 11.5])], None, None, 3.5, id="the nearer of two kerbs"
        ),
        pytest.param(line(), [[0, 6], [40, 7]], None, 8, id="beside the drawn road"),
        pytest.param(line(), [[-5, -20], [-5, 20]], None, None, id="across the drawn road"),
        pytest.param(line(), None, [0, 1], None, id="across the traffic"),
        pytest.param(line(), None, None, None, id="nothing known of the road"),
        pytest.param(grid(), None, [1, 0], None, id="an area"),
    ],
)
def test_only_a_line_along_the_road_counts_as_a_kerb(xy_m, road_m, heading, kerb_m):
    layout = Layout(xy_m, road_xy_m=road_m and np.array(road_m, float))
    setup = setup_of(tuple(map(str, range(len(xy_m)))), layout, STACK_NS)
    place = AlertPlace(np.array([16.0, 8]), Frame(setup, setup), heading and np.array(heading))
    assert place.kerb_distance_m == pytest.approx(kerb_m)


def routed(config):
    site = config.site(None)
    return queries.geojson(Query(config, site, {}, lambda: Condition(site, None, None, 0)))


def test_geojson_by_command_and_route_has_longitude_first(tmp_path, vswatch):
    config = mapped(tmp_path, origin={"latitude": 38, "longitude": 127})
    StoredSite(config, "elm", road=True).learn().raise_cavity().raise_alert("site-1", "site")
    done = vswatch("save", "geojson", tmp_path / "vswatch.yaml", tmp_path / "elm.geojson")
    saved = json.loads((tmp_path / "elm.geojson").read_text())
    assert "24 geophones and 2 alerts" in done.stdout
    assert saved == json.loads(json.dumps(routed(config)))
    points = [each for each in saved["features"] if each["geometry"]["type"] == "Point"]
    *_, last_geophone, local, whole = (each["geometry"]["coordinates"] for each in points)
    expected_m = np.array([[46, 0], [16, 4], [23, 0]])
    assert [last_geophone, local, whole] == pytest.approx(
        (127, 38) + expected_m / (EAST_M, NORTH_M), abs=2e-7
    )
    assert not any(isinstance(value, list | dict) for value in points[-2]["properties"].values())


def test_a_site_that_is_on_no_map_says_how_to_put_it_there(tmp_path):
    config = mapped(tmp_path)
    StoredSite(config, "elm", road=True).learn().raise_cavity()
    assert (cavity(config)["latitude"], cavity(config)["map_url"]) == (None, None)
    with pytest.raises(NotFoundError, match="give it a crs or an origin"):
        routed(config)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"crs": "EPSG:51860"}, "no known coordinate system"),
        ({"crs": "EPSG:4326"}, "not a map grid"),
        (
            {"origin": {"latitude": 127, "longitude": 38}},
            "origin.latitude: should be less than or equal to 90",
        ),
        ({"crs": CENTRAL_BELT, "origin": {"latitude": 38, "longitude": 127}}, "keep one"),
    ],
)
def test_a_wrong_map_setting_is_refused_with_its_cause(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        mapped(tmp_path, **settings)


@pytest.mark.parametrize(
    ("crs", "xy_m", "cause"),
    [
        (CENTRAL_BELT, (550_000, 198_000), "swap x_m and y_m"),
        (CENTRAL_BELT, (0, 0), "outside the region"),
        ("EPSG:3857", (14_137_000, 4_517_000), "are 21% off"),
    ],
)
def test_coordinates_that_do_not_suit_their_crs_are_refused(crs, xy_m, cause):
    Georeference(CENTRAL_BELT).check_holds(line() + ITS_ORIGIN_M)
    with pytest.raises(InputError, match=cause):
        Georeference(crs).check_holds(line() + xy_m)


def test_an_alert_has_its_own_history(tmp_path):
    config = mapped(tmp_path)
    site = StoredSite(config, "elm", road=True).learn().raise_cavity()
    grown = replace(site.alert, change_percent=-60, change_range_percent=(-100, -30), trend="growing")
    site.watch(alerts=[grown])
    alert = cavity(config)
    assert [(each["time"][11:16], each["change_percent"]) for each in alert["history"]] == [
        ("01:30", -40),
        ("01:40", -60),
    ]
    assert alert["sentence"].endswith("The change is growing.")


def test_a_site_alert_does_not_claim_the_rise_of_vs_that_a_water_table_can_feign(tmp_path):
    alert = StoredSite(mapped(tmp_path), "elm").learn().raise_alert("site-1", "site").alert
    wet, frozen = (
        describe_alert(replace(alert, change_percent=size, change_range_percent=limits), None)
        for size, limits in ((6, (0, 10)), (90, (15, 190)))
    )
    assert "rising water table" in wet
    assert "has risen" not in wet
    assert "shear-wave velocity has risen by 15 to 190%" in frozen

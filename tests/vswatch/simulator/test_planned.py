"""Traffic on a user's own station table and road."""

import numpy as np
import pytest
from typer.testing import CliRunner

from surfwave.geometry.layout import Layout
from vswatch.cli.app import app
from vswatch.config.load import load_config
from vswatch.config.stations import Stations, read_stations
from vswatch.errors import InputError
from vswatch.simulator.planned import planned_scenario, roads_sentence
from vswatch.simulator.recording import Simulator
from vswatch.simulator.road import Road
from vswatch.simulator.scenario import Conditions, Scenario, roadside_layout
from vswatch.sources.recordings import FileInventory

GRID_M, TURN = 203_000 + 544_000j, np.exp(0.6j)
FOUR_LANES_M = np.array([-5.25, -1.75, 1.75, 5.25])
AS_COMPLEX = np.array([1, 1j])


def in_grid(points_m):
    points_m = GRID_M + TURN * np.asarray(points_m)
    return np.column_stack([points_m.real, points_m.imag])


def planned(*kerbs_m, lanes=None, road_m=None):
    xy_m = in_grid(np.concatenate(kerbs_m))
    layout = Layout(xy_m, road_xy_m=None if road_m is None else in_grid(road_m))
    return planned_scenario(Stations(tuple(f"XX.{n}..DPZ" for n in range(len(xy_m))), layout), lanes)


def bumps_m(scenario):
    return (Road(scenario).bump_xy_m @ AS_COMPLEX - GRID_M) / TURN


def kerb(length_m, left_m=0.0):
    return np.arange(0, length_m + 1, 2) + 1j * left_m


@pytest.mark.parametrize(
    ("kerbs_m", "options", "lanes_m"),
    [
        ([kerb(120), kerb(120, 17)], {}, 8.5 + FOUR_LANES_M),
        ([kerb(120), kerb(120, 17)], {"lanes": 3}, [5, 8.5, 12]),
        ([kerb(80), kerb(30, 11.5)], {}, [4, 7.5]),
        ([kerb(40), kerb(40, 6)], {}, [1.5, 4.5]),
        ([kerb(40), kerb(40, 8.5), kerb(40, 17)], {}, 8.5 + FOUR_LANES_M),
        ([kerb(40)], {"lanes": 4, "road_m": [-9j, 5 - 9j]}, FOUR_LANES_M - 9),
    ],
)
def test_lanes_lie_side_by_side_about_the_middle_of_a_turned_street_in_a_grid(kerbs_m, options, lanes_m):
    scenario = planned(*kerbs_m, **options)
    bump_m = bumps_m(scenario)
    assert np.unique(bump_m.imag.round(2)) == pytest.approx(lanes_m)
    assert bump_m.real.min() < -70 < kerbs_m[0].real.max() + 70 < bump_m.real.max()
    assert "stand in them" not in roads_sentence(scenario)


def test_lanes_follow_a_bend():
    radius_m = 150
    scenario = planned(*(each * np.exp(1j * kerb(120) / each) for each in (radius_m - 8.5, radius_m + 8.5)))
    lanes_m = bumps_m(scenario).reshape(4, -1)
    radii_m = sorted((abs(lane[abs(np.angle(lane) - 0.38) < 0.35]) for lane in lanes_m), key=np.mean)
    for found_m, left_m in zip(radii_m, FOUR_LANES_M, strict=True):
        assert len(found_m) > 90
        assert found_m == pytest.approx(radius_m + left_m, abs=0.3)


def test_a_side_road_s_traffic_ends_in_the_main_road():
    side_m = [x_m + 1j * (13 + kerb(32)) for x_m in (30, 41)]
    scenario = planned(kerb(70), kerb(30, 11), 41 + kerb(28, 11), *side_m)
    bump_m = bumps_m(scenario)
    assert roads_sentence(scenario) == "The traffic takes 2 lanes of 3.5 m, and 2 of a side road."
    assert bump_m.imag.min() > 3
    assert abs(bump_m.real[bump_m.imag > 11] - 35.5) == pytest.approx(1.75, abs=0.3)


def test_geophones_that_the_traffic_would_run_over_are_counted():
    assert "21 geophones stand in them" in roads_sentence(planned(kerb(40), road_m=[2j, 9 + 2j]))


def test_every_lane_takes_its_share_of_the_vehicles():
    road = Road(planned(kerb(20), kerb(20, 17)))
    per_lane = len(road.bump_xy_m) // 4
    counts = np.bincount([each.bump[0] // per_lane for each in road.impacts(0, 3600)])
    expected = Conditions().vehicles_per_minute * 60 / 4
    assert counts == pytest.approx(4 * [expected], abs=3 * np.sqrt(expected))


def test_a_street_sounds_the_same_wherever_it_lies_on_the_map():
    here = roadside_layout("kerbs", 8)
    there = planned(here.points_m, road_m=here.road_xy_m @ AS_COMPLEX)
    first, second = (Simulator(each).chunk(0, 20).samples for each in (Scenario(here), there))
    assert (first - second).std() < 1e-3 * first.std()


def simulate(folder, table, *options):
    (path := folder / "table.csv").write_text(table)
    arguments = ["simulate", folder / "out", "--length=2s", "--rate=50", "--stations", path, *options]
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return load_config(folder / "out/vswatch.yaml").site(None)


def table_of(headings, points):
    """Its nodes' serial numbers fall from row to row."""
    return "\n".join([f"id,{headings}", *(f"{453_000_900 - n},{x},{y}" for n, (x, y) in enumerate(points))])


STREET_M = in_grid(np.r_[kerb(20), kerb(20, 11)])
IN_GRID = table_of("easting,northing", STREET_M)


@pytest.mark.parametrize(
    ("table", "crs"),
    [
        (IN_GRID, "EPSG:5186"),
        (table_of("longitude,latitude", (STREET_M - STREET_M[0]) / (88_400, 111_000) + (127, 37.5)), None),
    ],
    ids=["grid", "degrees"],
)
def test_the_simulated_site_keeps_the_table_s_ids_origin_and_place_on_the_map(tmp_path, table, crs):
    site = simulate(tmp_path, table, *(["--crs", crs] if crs else []))
    given, written = read_stations(tmp_path / "table.csv", crs=crs), site.read_stations()
    assert written.ids == given.ids == tuple(FileInventory([tmp_path / "out/records"]).channels)
    assert written.layout.position_m == pytest.approx(given.layout.position_m, abs=1e-3)
    assert site.georeference.degrees(written.layout.xy_m) == pytest.approx(
        given.georeference.degrees(given.layout.xy_m), abs=1e-7
    )


def test_a_road_that_is_given_is_also_the_site_s(tmp_path):
    table = table_of("x_m,y_m", [(2 * n, 0) for n in range(12)])
    site = simulate(tmp_path, table, "--road=-5,6", "--road=50,6")
    assert np.array_equal(site.road_m, [[-5, 6], [50, 6]])


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (table_of("x_m,y_m", STREET_M[:11]), [], "nothing says where the road runs"),
        (IN_GRID, ["--lanes=6"], "only 11.0 m apart"),
        (IN_GRID, ["--layout=kerbs"], "leave out --layout"),
        (IN_GRID, ["--road=0,6", "--road=50,6"], "from the road"),
    ],
    ids=["one kerb", "lanes", "layout", "far road"],
)
def test_a_street_that_cannot_be_is_refused_before_anything_is_written(tmp_path, table, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(tmp_path, table, *options)
    assert not (tmp_path / "out").exists()

"""A user's own station table and road, as a scenario."""

import json

import numpy as np

from surfwave.geometry.layout import Layout
from vswatch.config.stations import Stations
from vswatch.errors import InputError
from vswatch.simulator.carriageways import NARROWEST_LANE_M, Carriageway, between_kerbs
from vswatch.simulator.scenario import Scenario


def planned_scenario(stations: Stations, lanes: int | None) -> Scenario:
    """The ground is level and the geophones are alike. The road is the layout's, or else runs between its kerbs."""
    layout = Layout(stations.layout.xy_m, stations.layout.origin, stations.layout.road_xy_m)
    roads = (
        between_kerbs(layout, lanes)
        if layout.road_xy_m is None
        else (Carriageway(layout.road_xy_m, lanes or 2),)
    )
    if not roads:
        raise InputError(
            "the geophones do not line two kerbs, so nothing says where the road runs; give its centre line in "
            "the table's metres, as in --road=0,6 --road=50,6"
        )
    if roads[0].lane_width_m < NARROWEST_LANE_M:
        width_m = roads[0].lanes * roads[0].lane_width_m
        raise InputError(f"--lanes {lanes}: the kerbs are only {width_m:.1f} m apart; give fewer lanes")
    return Scenario(layout, roads=roads, ids=stations.ids)


def site_settings(stations: Stations) -> str:
    """The lines of a configuration that keep the table's place on the map, and its road."""
    settings: dict[str, object] = {}
    if reference := stations.georeference:
        settings["crs"] = reference.crs
        if reference.x_runs_north:
            settings["columns"] = {"x_m": "easting", "y_m": "northing"}
    if (road_xy_m := stations.layout.road_xy_m) is not None:
        settings["road_m"] = list(dict.fromkeys(map(tuple, road_xy_m.tolist())))
    return "".join(f"    {key}: {json.dumps(value)}\n" for key, value in settings.items())


def roads_sentence(scenario: Scenario) -> str:
    main, *others = scenario.carriageways
    sides = "".join(f", and {each.lanes} of a side road" for each in others)
    driven_over = np.any([road.covers(scenario.layout.xy_m) for road in scenario.carriageways], axis=0).sum()
    doubt = f" {driven_over} geophones stand in them; if they should not, give --road or fewer --lanes."
    return f"The traffic takes {main.lanes} lanes of {main.lane_width_m:.2g} m{sides}." + doubt * bool(
        driven_over
    )

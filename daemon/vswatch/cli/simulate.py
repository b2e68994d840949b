"""`vswatch simulate`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.reading import Columns, Grid, table_options_from
from vswatch.cli.survey import RoadOption, parse_road
from vswatch.errors import InputError
from vswatch.times import SECOND, parse_duration, parse_time

commands = typer.Typer()

# The echo of a cavity farther than this from every geophone would be faded out.
FARTHEST_CAVITY_M = 50.0


class ShapeOption(StrEnum):
    ACROSS = "across"
    OBLIQUE = "oblique"
    ALONG = "along"
    L = "l"
    RING = "ring"
    GRID = "grid"
    KERB = "kerb"
    KERBS = "kerbs"


def _finite(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("is not a number")
    return value


def _number(least: float, most: float, text: str) -> object:
    return typer.Option(min=least, max=most, callback=_finite, help=text)


def _seconds_in(option: str, after: str, length_s: float) -> float:
    after_s = parse_duration(after) / SECOND
    if after_s >= length_s:
        raise InputError(f"{option} {after} is past the recording's end; raise --length")
    return after_s


@commands.command()
def simulate(
    out: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    length: Annotated[str, typer.Option(help="How long the recording is, as in 30min or 3h.")] = "30min",
    layout: Annotated[
        ShapeOption,
        typer.Option(help="A line against the road, an areal array, or one or both kerbs of a street."),
    ] = ShapeOption.ACROSS,
    stations: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="In place of a layout: your own station table. Roads run between its kerbs."
        ),
    ] = None,
    road: RoadOption = None,
    lanes: Annotated[
        int | None,
        typer.Option(
            min=1, max=12, help="Of the table's main road.", show_default="as many as fit, or 2 on --road"
        ),
    ] = None,
    columns: Columns = None,
    crs: Grid = None,
    geophones: Annotated[
        int, typer.Option(min=3, max=999, help="How many; on a street, how many a kerb.")
    ] = 24,
    spacing: Annotated[float, _number(0.1, 20, "Metres between neighbours.")] = 2.0,
    rate: Annotated[int, typer.Option(min=50, max=10_000, help="Samples a second.")] = 250,
    start: Annotated[str, typer.Option(help="The first sample's time, UTC.")] = "2026-01-05T00:00:00Z",
    vehicles: Annotated[float, _number(0, 200, "Vehicles a minute, on all lanes together.")] = 8.0,
    zone_after: Annotated[
        str | None,
        typer.Option(help="Loosen a zone this long after the start. The baseline takes the first 2h."),
    ] = None,
    zone_position: Annotated[
        float | None, typer.Option(help="Metres from the first geophone.", show_default="the middle")
    ] = None,
    zone_depth: Annotated[float, _number(0, 50, "Metres to its centre. It is 3 m tall.")] = 4.0,
    zone_width: Annotated[float, _number(0.5, 50, "Metres.")] = 5.0,
    zone_change: Annotated[float, _number(-50, 50, "Percent of Vs; negative is slower.")] = -25.0,
    cavity_after: Annotated[str | None, typer.Option(help="Open a cavity this long after the start.")] = None,
    cavity_x: Annotated[
        float | None,
        typer.Option(
            callback=_finite, help="Metres, as in stations.csv.", show_default="mid-array, in the near lane"
        ),
    ] = None,
    cavity_y: Annotated[
        float | None,
        typer.Option(
            callback=_finite, help="Metres, as in stations.csv.", show_default="mid-array, in the near lane"
        ),
    ] = None,
    cavity_depth: Annotated[float, _number(0.1, 50, "Metres to its centre.")] = 3.0,
    cavity_diameter: Annotated[float, _number(0.1, 5, "Metres.")] = 2.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the traffic and the noise.")] = 0,
) -> None:
    """Write a recording of simulated traffic, with a station table and a configuration to replay it."""
    from dataclasses import replace

    from vswatch.config.stations import read_stations
    from vswatch.simulator.files import LIVE, write_recording
    from vswatch.simulator.planned import planned_scenario, roads_sentence, site_settings
    from vswatch.simulator.road import near_lane_xy_m
    from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Zone, roadside_layout
    from vswatch.terminal import progress_bar

    seconds = parse_duration(length) / SECOND
    if seconds < 1:
        raise InputError(f"--length {length} holds nothing; give 1s or more")
    if stations:
        if (layout, geophones, spacing) != (ShapeOption.ACROSS, 24, 2):
            raise InputError("--stations places the geophones; leave out --layout, --geophones and --spacing")
        table = read_stations(stations, parse_road(road), table_options_from(columns), crs)
        scenario, settings = planned_scenario(table, lanes), site_settings(table)
        typer.echo(roads_sentence(scenario), err=True)
    elif road or lanes or columns or crs:
        raise InputError(
            "--road, --lanes, --columns and --crs go with a table of your own; add --stations CSV"
        )
    else:
        scenario, settings = Scenario(roadside_layout(layout.value, geophones, spacing)), LIVE
    array = scenario.layout
    zone, cavity, zone_s, cavity_s = None, None, math.inf, math.inf
    if zone_after is not None:
        zone_s = _seconds_in("--zone-after", zone_after, seconds)
        first_m, last_m = array.position_m.min(), array.position_m.max()
        if zone_position is not None and not first_m <= zone_position <= last_m:
            raise InputError(f"--zone-position is off the array; give {first_m:.4g} to {last_m:.4g}")
        zone = Zone(zone_position or 0.0, zone_change, zone_depth, zone_width)
        if zone_position is None:
            zone = replace(zone, xy_m=tuple(array.xy_m.mean(axis=0)))
    elif (zone_position, zone_depth, zone_width, zone_change) != (
        None,
        Zone.depth_m,
        Zone.width_m,
        Zone.change_percent,
    ):
        raise InputError("a zone is described, but never loosens; add --zone-after, as in --zone-after 2h")
    if cavity_after is not None:
        cavity_s = _seconds_in("--cavity-after", cavity_after, seconds)
        lane_x_m, lane_y_m = near_lane_xy_m(scenario).tolist()
        x_m, y_m = lane_x_m if cavity_x is None else cavity_x, lane_y_m if cavity_y is None else cavity_y
        if min(math.dist((x_m, y_m), xy_m) for xy_m in array.xy_m) > FARTHEST_CAVITY_M:
            raise InputError(
                f"a cavity at ({x_m:g}, {y_m:g}) would not be heard; "
                f"give --cavity-x and --cavity-y within {FARTHEST_CAVITY_M:g} m of a geophone"
            )
        cavity = Cavity(x_m, y_m, cavity_depth, cavity_diameter)
    elif (cavity_x, cavity_y, cavity_depth, cavity_diameter) != (
        None,
        None,
        Cavity.depth_m,
        Cavity.diameter_m,
    ):
        raise InputError(
            "a cavity is described, but never opens; add --cavity-after, as in --cavity-after 2h"
        )

    def conditions(elapsed_s: float) -> Conditions:
        return Conditions(
            vehicles_per_minute=vehicles,
            zone=zone if elapsed_s >= zone_s else None,
            cavity=cavity if elapsed_s >= cavity_s else None,
        )

    scenario = replace(scenario, conditions=conditions, rate_hz=rate, start_ns=parse_time(start), seed=seed)
    with progress_bar("Simulating") as progress:
        config = write_recording(out, scenario, seconds, progress, settings)
    print(config)
    typer.echo(f"Next: vswatch replay {config} {out / 'records'}", err=True)

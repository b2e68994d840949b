"""`vswatch profile`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from surfwave.errors import NotMeasurableError
from vswatch.cli.invert import Density, KnownLayers, Poisson, VsRange, WaterTable
from vswatch.cli.reading import (
    Channels,
    Columns,
    Dates,
    FirstChannels,
    Grid,
    Rate,
    RecordsFrom,
    RecordsTo,
    Start,
    TimeZone,
    reading_from,
    table_options_from,
)
from vswatch.cli.survey import BandOption, RoadOption, parse_road
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def profile(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Recordings of traffic or noise: files or folders."),
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For curve.csv, profile.csv and report.html.")],
    stations: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The station table: id, x_m, y_m and, on a slope, z_m.")
    ] = None,
    spacing: Annotated[
        float | None,
        typer.Option(metavar="M", help="In place of a table: a straight line, in the order of the ids."),
    ] = None,
    channels: Channels = None,
    band: BandOption = None,
    road: RoadOption = None,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
    begin: RecordsFrom = None,
    end: RecordsTo = None,
    columns: Columns = None,
    crs: Grid = None,
    vs_range: VsRange = None,
    known_layer: KnownLayers = None,
    water_table: WaterTable = None,
    poisson: Poisson = 1 / 3,
    density: Density = 1900,
) -> None:
    """Turn a recording of traffic or noise into a Vs profile and a report, with no configuration."""
    if (stations is None) == (spacing is None):
        raise InputError("say where the geophones stand, with either --stations CSV or --spacing M")

    from surfwave.inversion.constraints import Constraints
    from vswatch.commands.invert import known_layers
    from vswatch.commands.profile import REPORT, measure_recording, summary, write_results
    from vswatch.commands.recording import check_band, evenly_spaced, look_at
    from vswatch.config.stations import read_stations
    from vswatch.formats.grounds import write_profile

    check_band(band)
    constraints = Constraints(vs_range, known_layers(known_layer), water_table, poisson, density)
    reading = reading_from(rate, start, dates, first_channel, time_zone, (begin, end))
    road_xy_m = parse_road(road)
    table = (
        read_stations(
            stations, road_xy_m, table_options_from(columns), crs, look_at(paths, reading), channels
        )
        if stations
        else evenly_spaced(paths, reading, channels, spacing or 0, road_xy_m)
    )
    measured = measure_recording(paths, table, reading, band, constraints, out)
    write_results(out, measured)
    if spacing:
        typer.echo(
            f"Note: the line runs from {table.ids[0]} to {table.ids[-1]}, in the order of the ids", err=True
        )
    for line in summary(measured):
        typer.echo(line, err=True)
    if measured.steps.profile is None:
        raise NotMeasurableError(f"{measured.name}: {measured.reason} See {out / REPORT}")
    write_profile(sys.stdout, measured.steps.profile)

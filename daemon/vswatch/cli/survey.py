"""`vswatch survey`."""

import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vswatch.cli.reading import (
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
from vswatch.errors import InputError
from vswatch.times import SECOND, parse_duration

if TYPE_CHECKING:
    from surfwave.arrays import Floats

commands = typer.Typer()

BandOption = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="In Hz; otherwise it is chosen from the data, as the daemon does."),
]
RoadOption = Annotated[
    list[str] | None,
    typer.Option(metavar="X,Y", help="A point of the road's centre line. Give two or more, in order."),
]


class OperatorOption(StrEnum):
    CROSS_COHERENCE = "cross-coherence"
    DECONVOLUTION = "deconvolution"
    NORMALISED_CORRELATION = "normalised-correlation"
    CORRELATION = "correlation"


class StackingOption(StrEnum):
    LINEAR = "linear"
    PHASE_WEIGHTED = "phase-weighted"


@commands.command()
def survey(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...",
            help="Recordings; or a folder a candidate, each with its records and a stations.csv.",
        ),
    ],
    stations: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="CSV",
            help="A candidate's table of channels in the recordings. May be given several times.",
        ),
    ] = None,
    band: BandOption = None,
    window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="As in 2s; otherwise it follows band and aperture.")
    ] = None,
    road: RoadOption = None,
    operator: Annotated[
        OperatorOption,
        typer.Option(
            case_sensitive=False,
            metavar="NAME",
            help="For the curve and SEG-Y: cross-coherence, deconvolution, normalised-correlation or correlation.",
        ),
    ] = OperatorOption.CROSS_COHERENCE,
    stacking: Annotated[
        StackingOption,
        typer.Option(case_sensitive=False, metavar="NAME", help="Likewise: linear or phase-weighted."),
    ] = StackingOption.LINEAR,
    all_windows: Annotated[
        bool, typer.Option("--all-windows", help="Make the gathers from every window, in line or not.")
    ] = False,
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID",
            help="A virtual source, or all; otherwise the channel that waves meet first. May be repeated.",
        ),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Draw each candidate's panels and windows here.")
    ] = None,
    segy: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a SEG-Y file for each virtual source here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with each curve.")] = False,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
    begin: RecordsFrom = None,
    end: RecordsTo = None,
    columns: Columns = None,
    crs: Grid = None,
) -> None:
    """Say how well one or several trial arrays hear the road, and rank them."""
    from surfwave.interferometry.settings import StackSettings
    from vswatch.commands.recording import check_band, look_at
    from vswatch.commands.survey.candidates import find_candidates, survey_candidate, write_gathers
    from vswatch.commands.survey.summary import summarise, write_json, write_text
    from vswatch.config.stations import read_stations

    window_s = parse_duration(window) / SECOND if window else None
    check_band(band)
    settings_for = partial(StackSettings, operator=operator.value, stacking=stacking.value, window_s=window_s)
    reading = reading_from(rate, start, dates, first_channel, time_zone, (begin, end))
    road_xy_m, options = parse_road(road), table_options_from(columns)
    candidates = find_candidates(
        paths,
        stations or (),
        source or (),
        lambda table, own: read_stations(table, road_xy_m, options, crs, look_at(own, reading)),
    )
    heard = [
        survey_candidate(candidate, settings_for, band, not all_windows, reading) for candidate in candidates
    ]
    summaries = summarise(heard)
    (write_json if as_json else write_text)(sys.stdout, summaries)
    for each in heard:
        if segy:
            write_gathers(segy, each)
        if plots:
            from vswatch.plots.survey import draw_survey

            draw_survey(plots, each.candidate.name, each.survey)


def parse_road(points: list[str] | None) -> "Floats | None":
    import numpy as np

    if not points:
        return None
    try:
        road = [(float(x), float(y)) for x, y in (point.split(",") for point in points)]
    except ValueError:
        road = []
    if len(set(road)) < 2 or not all(abs(x) + abs(y) < 1e9 for x, y in road):
        raise InputError(
            f"--road {' '.join(points)} is not a road; give two or more different points in metres, "
            "as in --road=-4,0 --road=-4,100"
        )
    return np.array(road)

"""`vswatch shots`."""

import re
import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.reading import Columns, Grid, table_options_from
from vswatch.errors import InputError

commands = typer.Typer()

_GEOMETRY = "Geometry, where the headers lack it or are wrong"


class ShotMethodOption(StrEnum):
    HW_PHASE = "hw-phase"
    HWAW = "hwaw"
    SASW = "sasw"
    MASW = "masw"


class Form(StrEnum):
    CSV = "csv"
    DINVER = "dinver"
    SWPREPOST = "swprepost"


@commands.command()
def shots(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="SEG-2, SEG-Y, SU, SAC, miniSEED or text columns.")
    ],
    method: Annotated[
        ShotMethodOption, typer.Option(case_sensitive=False, help="hwaw also gives group velocity.")
    ] = ShotMethodOption.HW_PHASE,
    spacing: Annotated[
        list[float] | None,
        typer.Option(
            metavar="M", rich_help_panel=_GEOMETRY, help="Between channels. Give it once, or once a file."
        ),
    ] = None,
    offset: Annotated[
        list[float] | None,
        typer.Option(
            metavar="M",
            rich_help_panel=_GEOMETRY,
            help="Source to first channel; negative if the source is along the line from it, "
            "as in a reverse shot. Give it once, or once a file.",
        ),
    ] = None,
    receivers: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            rich_help_panel=_GEOMETRY,
            help="Uneven lines and grids: x_m and y_m, a row a channel, in order or by id.",
        ),
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y",
            rich_help_panel=_GEOMETRY,
            help="In the receivers' coordinates. Give it once, or once a file.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", rich_help_panel=_GEOMETRY, help="Samples a second, for text."),
    ] = None,
    channels: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Use only these, as in 1-12,14, or ids like '*DP3'. Two are a lone pair.",
        ),
    ] = None,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="A curve for every pair of neighbours, for vswatch section.")
    ] = False,
    pair_length: Annotated[
        float | None,
        typer.Option(metavar="M", min=0, help="As --pairs, with receivers about this far apart."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="In Hz; otherwise found from the data."),
    ] = None,
    velocity: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="In m/s; otherwise 30 to 4000.")
    ] = None,
    form: Annotated[
        Form, typer.Option("--format", case_sensitive=False, help="dinver is for Geopsy 3.")
    ] = Form.CSV,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Draw each set-up and the result here.")
    ] = None,
    columns: Columns = None,
    crs: Grid = None,
) -> None:
    """Turn hammer shots into a dispersion curve.

    Blows with the same geometry are stacked, and different set-ups are joined into one curve. A shot
    or a file that gives none is named and left out.
    """
    from surfwave.dispersion.masw import VELOCITY_RANGE_MPS
    from surfwave.dispersion.shots import ShotSettings, composite_curve
    from vswatch.commands.shots.geometry import Geometry
    from vswatch.commands.shots.setups import measure_setups, read_setups, write_velocities
    from vswatch.formats.curves import write_local_curves

    tell = partial(typer.echo, err=True)
    length_m = 0.0 if pairs and pair_length is None else pair_length
    if length_m is not None and (form != Form.CSV or method == ShotMethodOption.MASW):
        raise InputError(
            "pairs are measured by hw-phase, hwaw or sasw, and written as csv; change the other flag"
        )
    settings = ShotSettings(method.value, band, velocity or VELOCITY_RANGE_MPS)
    pattern = channels if "*" in (channels or "") else None
    geometry = Geometry(
        spacing or (),
        offset or (),
        [_point(text) for text in source or ()],
        receivers,
        _channels(None if pattern else channels),
        pattern,
        table_options_from(columns),
        crs,
    )
    unread: list[str] = []
    setups = read_setups(files, geometry, rate, unread)
    if plots:
        from vswatch.commands.shots.figures import draw_gathers

        draw_gathers(plots, setups)
    measured = measure_setups(setups, unread, settings, length_m, tell)
    velocities = composite_curve([each.measurement for each in measured])
    if len(measured) > 1 and length_m is None:
        for note in velocities.notes:
            tell(f"in the joined curve, {note}")
    if plots:
        from vswatch.commands.shots.figures import draw_results

        draw_results(plots, setups, measured, velocities)
    if length_m is None:
        write_velocities(sys.stdout, velocities, form.value)
    else:
        write_local_curves(sys.stdout, [local for each in measured for local in each.pairs])


def _point(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--source {text!r} is not a place; write x and y in metres, as in -5.5,0") from None
    return x, y


def _channels(text: str | None) -> list[int]:
    if text is None:
        return []
    parts = [
        re.fullmatch(r"\s*([1-9]\d{0,3})\s*(?:-\s*([1-9]\d{0,3})\s*)?", part) for part in text.split(",")
    ]
    spans = [sorted((int(part[1]), int(part[2] or part[1]))) for part in parts if part]
    numbers = sorted({number for first, last in spans for number in range(first, last + 1)})
    if len(spans) < len(parts) or len(numbers) < 2:
        raise InputError(
            f"--channels {text!r} does not name two channels or more; count from 1, as in 1-12,14"
        )
    return numbers

"""`vswatch rehearse`."""

import json
import math
import os
import re
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, OneSite
from vswatch.errors import InputError

commands = typer.Typer()
PLACES, DEPTHS, WIDTHS = 6, "2,3,5", "1,2,3"


@commands.command()
def rehearse(
    config: ConfigPath,
    cavity: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,DEPTH,WIDTH",
            help="One round cavity, in metres: its place as in the station table, and the depth of its centre.",
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html", help="Write an acceptance report. With no --cavity, a grid is tried."
        ),
    ] = None,
    places: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help=f"The grid's places along the road; {PLACES} by default."),
    ] = None,
    depths: Annotated[
        str | None, typer.Option(metavar="M,...", help=f"The grid's depths; {DEPTHS} by default.")
    ] = None,
    widths: Annotated[
        str | None, typer.Option(metavar="M,...", help=f"The grid's widths; {WIDTHS} by default.")
    ] = None,
    no_scan: Annotated[
        bool, typer.Option("--no-scan", help="Try only the watch, which is several times quicker.")
    ] = False,
    site: OneSite = None,
) -> None:
    """Put a cavity into a site's latest records, and print as JSON whether it is caught. Nothing is stored or sent."""
    if cavity is None and report is None:
        raise InputError(
            "give --cavity X,Y,DEPTH,WIDTH for one trial, or --report FILE.html for a grid of them"
        )
    if cavity is not None and (places, depths, widths) != (None, None, None):
        raise InputError("--places, --depths and --widths make a grid; pass them without --cavity")
    if report:
        _check_report(report)
    one, sizes_m = None if cavity is None else _cavity(cavity), _sizes(depths, widths)
    from surfwave.ground import Cavity
    from vswatch.commands.rehearse.rehearsing import CavityGrid, rehearse_site
    from vswatch.config.load import load_config
    from vswatch.views.rehearsal import rehearsed_json

    asked, loaded = Cavity(*one) if one else CavityGrid(places or PLACES, sizes_m), load_config(config)
    rehearsed = rehearse_site(loaded, loaded.site(site), asked, scan=not no_scan)
    for warning in rehearsed.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    print(json.dumps(rehearsed_json(rehearsed)), flush=True)
    if report:
        from vswatch.reports.rehearsal import rehearsal_report

        report.write_text(rehearsal_report(rehearsed), encoding="utf-8")


def _check_report(path: Path) -> None:
    """Before the trials, which take minutes."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is HTML; end its name in .html, and print it for a PDF")
    if path.is_dir() or not (
        path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        raise InputError(f"{path}: cannot be written; choose a file in a folder that exists and is yours")


def _numbers(text: str) -> list[float]:
    """None at all, unless every word is a finite number."""
    try:
        numbers = [float(word) for word in re.split(r"\s*,\s*", text.replace("−", "-"))]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _cavity(text: str) -> list[float]:
    if len(numbers := _numbers(text)) != 4:
        raise InputError(
            f"--cavity {text}: write x, y, depth and width in metres, with commas, as in 17,4,3,1.5"
        )
    return numbers


def _sizes(depths: str | None, widths: str | None) -> list[tuple[float, float]]:
    """Each depth with each width that leaves a roof."""
    lists = []
    for flag, text, default in (("--depths", depths, DEPTHS), ("--widths", widths, WIDTHS)):
        lists.append(sorted(set(_numbers(default if text is None else text))))
        if min(lists[-1], default=0) <= 0:
            raise InputError(f"{flag} {text}: write metres above 0, with commas, as in {default}")
    if not (sizes_m := [(depth, width) for depth in lists[0] for width in lists[1] if width / 2 < depth]):
        raise InputError("no cavity of that grid is buried; give a depth of more than half of a width")
    return sizes_m

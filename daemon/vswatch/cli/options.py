"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from vswatch.errors import InputError
from vswatch.times import parse_time

ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The configuration file.", show_default=False)
]
OneSite = Annotated[
    str | None, typer.Option("--site", metavar="NAME", help="The site, if there are several.")
]
SomeSites = Annotated[
    list[str] | None,
    typer.Option("--site", metavar="NAME", help="Only this site. May be given several times."),
]
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Stacks that start at this time or later.")
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Stacks that start before this time.")]


def period(from_time: str | None, to_time: str | None) -> tuple[int, int]:
    """An end that is not given is open."""
    from_ns = parse_time(from_time) if from_time else -(2**63)
    to_ns = parse_time(to_time) if to_time else 2**63 - 1
    if from_ns >= to_ns:
        raise InputError(f"--from {from_time} is not before --to {to_time}; swap them")
    return from_ns, to_ns

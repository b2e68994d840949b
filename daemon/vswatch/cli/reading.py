"""Options for what recordings leave unsaid, shared by the commands that read them."""

from enum import StrEnum
from typing import Annotated

import typer

from vswatch.errors import InputError
from vswatch.sources.read_options import ReadOptions
from vswatch.times import parse_time


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Samples a second, for text columns.")
]
Start = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="The first sample's time, for files that state none."),
]
Dates = Annotated[
    DateOrder | None, typer.Option("--dates", help="How to read a SEG-2 date such as 03/04/2026.")
]
FirstChannels = Annotated[
    list[str] | None,
    typer.Option(
        "--first-channel",
        metavar="PATTERN=N",
        help="Channel 1 of the files like PATTERN is channel N, as in 'b*.dat=25'. May be repeated.",
    ),
]


def reading_from(
    rate_hz: float | None, start: str | None, dates: DateOrder | None, first_channels: list[str] | None
) -> ReadOptions:
    if rate_hz is not None and not 0 < rate_hz < float("inf"):
        raise InputError(f"--rate {rate_hz:g}: give the number of samples a second")
    firsts = {}
    for text in first_channels or ():
        pattern, _, number = text.rpartition("=")
        if not (pattern.strip("./") and number.isdecimal() and int(number) > 0):
            raise InputError(
                f"--first-channel {text}: write a pattern of files and a number, as in 'b*.dat=25'"
            )
        firsts[pattern] = int(number)
    return ReadOptions(rate_hz, parse_time(start) if start else None, dates.value if dates else None, firsts)

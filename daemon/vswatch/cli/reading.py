"""Options for what recordings and tables leave unsaid, shared by the commands that read them."""

import re
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from vswatch.errors import InputError
from vswatch.sources.read_options import ALL_TIME, ReadOptions
from vswatch.times import parse_time

if TYPE_CHECKING:
    from vswatch.formats.table import TableOptions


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
TimeZone = Annotated[
    str | None,
    typer.Option(
        "--time-zone",
        metavar="ZONE",
        help="Of times that state none, as in Asia/Seoul or +09:00; otherwise UTC.",
    ),
]
RecordsFrom = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="TIME", help="Leave out earlier records, as from before nodes were planted."
    ),
]
RecordsTo = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Leave out later records.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="HEADING=MEANING,...",
        help="What a table's headings stand for, where vswatch cannot tell, as in 'Pt=id,X=northing,H=z_ft'.",
    ),
]
Grid = Annotated[
    str | None, typer.Option("--crs", metavar="NAME", help="The table's map grid, such as EPSG:5186.")
]
Channels = Annotated[
    str | None,
    typer.Option(
        "--channels", metavar="PATTERN", help="Only ids like XX.G*..DPZ. By default, the vertical channels."
    ),
]


def table_options_from(columns: list[str] | None, time_zone: str | None = None) -> "TableOptions":
    from vswatch.formats.table import TableOptions

    pair = r"([^=]+)=([^=,]+)(?:,|$)"
    for text in columns or ():
        if not re.fullmatch(f"(?:{pair})+", text):
            raise InputError(f"--columns {text}: write headings and their meanings, as in 'Pt=id,X=northing'")
    return TableOptions(tuple(each for text in columns or () for each in re.findall(pair, text)), time_zone)


def reading_from(
    rate_hz: float | None,
    start: str | None,
    dates: DateOrder | None,
    first_channels: list[str] | None,
    time_zone: str | None,
    period: tuple[str | None, str | None] = (None, None),
) -> ReadOptions:
    from vswatch.formats.clock import from_zone, parse_zone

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
    zone, period_ns = parse_zone(time_zone) if time_zone else None, list(ALL_TIME)
    for end, written in enumerate(period):
        if written:
            period_ns[end] = parse_time(written)
            if zone and not datetime.fromisoformat(written.strip()).tzinfo:
                period_ns[end] = from_zone(period_ns[end], zone)
    if period_ns[0] >= period_ns[1]:
        raise InputError(f"--to {period[1]} is not after --from {period[0]}; give the earlier time first")
    return ReadOptions(
        rate_hz,
        parse_time(start) if start else None,
        dates.value if dates else None,
        firsts,
        zone,
        period_ns=(period_ns[0], period_ns[1]),
    )

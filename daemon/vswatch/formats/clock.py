"""Times as people and loggers write them, and their zones."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from surfwave.arrays import Flags, Integers
from vswatch.errors import InputError
from vswatch.times import DAY, HOUR, SECOND, parse_time, to_datetime

_PLAIN_TIME = r"(?:19|2[01])\d\d-\d\d-\d\d[T ](?!24)\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_OFFSET = r"Z|[+-]\d\d:?\d\d|"
_WRITTEN = re.compile(
    r"(?P<first>\d{1,4}) ?(?P<mark>[-/.년年]) ?(?P<second>\d\d?) ?[-/.월月] ?(?P<third>\d{1,4})[.일日]?"
    r"(?:[ T_,]+(?P<hour>\d\d?)(?:[시時]|(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?))? ?(?P<half>[AP]M)? ?(?P<zone>\S*))?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d) ?(\d\d)(\d\d)?")
_ZONE = re.compile(r"(?:UTC|GMT|Z)? ?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?")
# These have one meaning and no summer time, as few abbreviations do.
_ABBREVIATIONS = {"KST": "+09", "JST": "+09"}
_YEAR_LAST = re.compile(r"(?<![\d/-])(\d\d?)[/-](\d\d?)[/-]\d{4}\b")
GPS_EPOCH_NS = parse_time("1980-01-06")
# The months at whose start UTC had fallen another second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_GPS_NS = [
    parse_time(f"{month}-01") + count * SECOND for count, month in enumerate(_LEAP_MONTHS.split(), 1)
]


def parse_zone(name: str) -> tzinfo:
    """A name such as Asia/Seoul, or an offset such as +09:00."""
    offset = _ZONE.fullmatch(_ABBREVIATIONS.get(name.upper(), name.upper()))
    try:
        if not (offset and name):
            return ZoneInfo(name)
        east = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-east if offset[1] == "-" else east)
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"{name[:80]!r} is no known time zone; write it as in Asia/Seoul, +09:00 or UTC"
        ) from None


def zone_in(heading: str) -> tzinfo | None:
    found = re.search(
        r"(?<![A-Z])(?:(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?|KST|JST)(?![A-Z])", heading.upper()
    )
    return parse_zone(found[0]) if found else None


def day_first_in(heading: str) -> bool | None:
    """As a heading such as 'Date (dd/mm/yyyy)' or 'time day-first' says."""
    found = re.search(r"(dd\Wmm|day.first)|mm\Wdd\Wyy|month.first", heading.lower())
    return bool(found[1]) if found else None


def day_first_by(texts: Sequence[str]) -> bool | None:
    """As the dates that end in their year show it, where one has a number past 12."""
    dates = (date for text in texts for date in _YEAR_LAST.finditer(text))
    if not texts or not _YEAR_LAST.search(texts[0]):
        return None
    return next((int(date[1]) > 12 for date in dates if max(int(date[1]), int(date[2])) > 12), None)


def plain_times_ns(cells: Sequence[str]) -> tuple[Integers, Flags] | None:
    """As by `parse_cell_time`, but at once, for a logger's times: all in ISO 8601 and one zone. Otherwise None."""
    first = re.fullmatch(f"{_PLAIN_TIME}({_OFFSET})", cells[0], re.ASCII) if cells else None
    if not first or not all(map(re.compile(_PLAIN_TIME + re.escape(first[1]), re.ASCII).fullmatch, cells)):
        return None
    try:
        local_ns = np.array([cell.removesuffix(first[1]) for cell in cells], "M8[ns]").view(np.int64)
        return local_ns + (parse_time(cells[0]) - int(local_ns[0])), np.full(len(cells), not first[1])
    except ValueError:
        return None


def parse_cell_time(cell: str, day_first: bool | None) -> tuple[int, bool]:
    """The time, and whether it states no zone. It is then the clock's reading, counted as if it were UTC."""
    compact = _COMPACT.fullmatch(cell)
    written = _WRITTEN.fullmatch(
        "{}-{}-{} {}:{}".format(*compact.groups("00")) if compact else _half_day_last(cell).upper()
    )
    if not written or (written["zone"] and not written["rest"]):
        return parse_time(cell), datetime.fromisoformat(cell).tzinfo is None
    year, month, day = _date(written, day_first)
    hour, rest = int(written["hour"] or 0), written["rest"] or ":00"
    if written["half"]:
        hour = hour % 12 + 12 * (written["half"] == "PM")
    # 24:00 is the end of that day.
    ends_day = hour == 24 and not rest.strip(":.,0")
    try:
        clock_ns = (
            parse_time(f"{year}-{month:0>2}-{day:0>2}T{0 if ends_day else hour:02}{rest}") + DAY * ends_day
        )
        return (
            (from_zone(clock_ns, parse_zone(written["zone"])), False) if written["zone"] else (clock_ns, True)
        )
    except (InputError, OverflowError):
        raise InputError(
            f"{cell[:40]!r} is not a time; write it in ISO 8601, as 2026-03-02T14:30:00Z"
        ) from None


def _half_day_last(cell: str) -> str:
    """Korean spreadsheets write AM and PM before the hour."""
    return re.sub(r"오(전|후) (\S+)", lambda found: f"{found[2]} {'AM' if found[1] == '전' else 'PM'}", cell)


def _date(written: re.Match[str], day_first: bool | None) -> tuple[str, str, str]:
    first, second, third = written.group("first", "second", "third")
    if len(third) < 4:
        return first, second, third
    # Where points part them, the day stands first.
    if day_first is None and written["mark"] != "." and int(first) != int(second):
        raise InputError(
            f"{written[0]!r} may have the day or the month first; write it in ISO 8601, or end its heading in "
            "(day-first) or (month-first)"
        )
    return (third, first, second) if day_first is False else (third, second, first)


def from_zone(clock_ns: int, zone: tzinfo, *, again: bool = False) -> int:
    """UTC from a clock's reading. When summer time ends, it shows an hour once `again`."""
    offset = to_datetime(clock_ns).replace(tzinfo=zone, fold=again).utcoffset() or timedelta()
    return clock_ns - round(offset.total_seconds()) * SECOND


def from_gps(clock_ns: int) -> int:
    """UTC from a clock that keeps GPS time, which has no leap seconds."""
    return clock_ns - bisect_right(_LEAPS_GPS_NS, clock_ns) * SECOND


def all_from_zone(clock_ns: Integers, zone: tzinfo, again: Flags) -> Integers:
    hours, hour = np.unique(clock_ns // HOUR * HOUR, return_inverse=True)
    shifts_ns = [[from_zone(at, zone, again=fold) - at for fold in (False, True)] for at in hours.tolist()]
    shift_ns: Integers = np.array(shifts_ns, np.int64).reshape(-1, 2)[hour, again.astype(int)]
    return clock_ns + shift_ns

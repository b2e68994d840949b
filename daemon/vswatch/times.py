"""Data time: integer nanoseconds since 1970, UTC."""

import re
from datetime import UTC, datetime, timedelta

from vswatch.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"y": 365 * DAY, "w": 7 * DAY, "d": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": SECOND // 1000}


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def from_datetime(moment: datetime) -> int:
    """A time with no zone is taken as UTC."""
    zoned = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (zoned - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> int:
    try:
        time_ns = from_datetime(datetime.fromisoformat(text.strip()))
    except ValueError:
        raise InputError(f"{text!r} is not an ISO 8601 time; write it as 2026-03-02T14:30:00Z") from None
    if abs(time_ns) >= 2**63:
        raise InputError(f"{text!r} is out of range; give a time between the years 1678 and 2261")
    return time_ns


def parse_duration(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*", text.lower())
    if not match or match[2] not in _UNITS:
        raise InputError(f"{text!r} is not a duration; write a number and s, min, h, d, w or y, as in 10min")
    return round(float(match[1]) * _UNITS[match[2]])


def format_duration(duration_ns: int) -> str:
    for unit in ("d", "h", "min"):
        if duration_ns and duration_ns % _UNITS[unit] == 0:
            return f"{duration_ns // _UNITS[unit]}{unit}"
    return f"{duration_ns / SECOND:g}s"

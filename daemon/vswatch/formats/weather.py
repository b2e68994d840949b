"""A user's series of rain, temperature and water level, as the detector's covariates."""

import hashlib
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import or_
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from surfwave.arrays import Flags, Floats, Integers
from vswatch.errors import InputError
from vswatch.formats.blocks import LONG_TABLE
from vswatch.formats.cells import Marks
from vswatch.formats.headings import Column
from vswatch.formats.table import NO_OPTIONS, TIME, Table, TableBlock, TableOptions, read_blocks
from vswatch.formats.text import tell_once
from vswatch.formats.weather_columns import (
    LEVEL,
    RAIN,
    TEMPERATURE,
    read_series,
    series_name,
    weather_columns,
)
from vswatch.times import DAY, SECOND, format_time

# The swing that moves phase velocity by a few percent.
_SWING = {RAIN: 30.0, TEMPERATURE: 15.0, LEVEL: 0.3}
_MOST_TIMES_TOLD = 3
# Topsoil drains in a few days, so rain acts through its decaying sum (the antecedent precipitation index).
DRAINING_NS = 3 * DAY
# A value stands for this long; weekly readings of a piezometer must reach from one to the next.
STALE_NS = 10 * DAY
# That of a FAT file system.
COARSEST_STAMP_NS = 2 * SECOND


@dataclass(frozen=True, eq=False)
class WeatherSeries:
    """One column at rising times, in typical swings. For rain it is the soil's wetness."""

    name: str
    time_ns: Integers
    values: Floats
    drains: bool


@dataclass(frozen=True, eq=False)
class Weather:
    series: tuple[WeatherSeries, ...]

    def at(self, time_ns: int) -> dict[str, float]:
        """The series that are known at this time. Later rows play no part, so a file may grow."""
        values = {}
        for series in self.series:
            row = int(np.searchsorted(series.time_ns, time_ns, "right")) - 1
            if row >= 0 and (age_ns := time_ns - int(series.time_ns[row])) <= STALE_NS:
                values[series.name] = float(
                    series.values[row] * np.exp(-series.drains * age_ns / DRAINING_NS)
                )
        return values


@dataclass(frozen=True, eq=False)
class _Rows:
    """One block of the file, whose `table` has lost its rows. Times are as by `Table.clock_times`.

    `values` and `coded` are [series, row] as by `read_series`, read as if any doubtful mark were a decimal one.
    """

    table: Table
    time_ns: Integers
    zoneless: Flags
    lines: NDArray[np.int32]
    values: Floats
    coded: Flags
    marks: Marks


@dataclass(frozen=True, eq=False)
class _Reading:
    """`parts` holds the file's blocks under their digests. `version` is None if its stamps may not show a change."""

    version: tuple[int, ...] | None
    parts: dict[bytes, _Rows]
    weather: Weather


# A logger appends to its file all day, and many sites may share it.
_last_read: dict[tuple[Path, TableOptions], _Reading] = {}


def read_weather(path: Path, options: TableOptions = NO_OPTIONS) -> Weather:
    """Read the times, and the columns of rain since the row before, temperature and water level.

    Only the blocks that have changed since the last call are parsed again.
    """
    version, last = _version(path), _last_read.get((path, options))
    if last and version and version == last.version:
        return last.weather
    columns, parts = _read_parts(path, options, last.parts if last else {})
    weather = Weather(tuple(_all_series(columns, list(parts.values()), options.time_zone)))
    _last_read[path, options] = _Reading(version, parts, weather)
    return weather


def _version(path: Path) -> tuple[int, ...] | None:
    """A file that has only just been written can be written again under the same stamp."""
    with suppress(OSError):
        found = path.stat()
        if time.time_ns() - found.st_mtime_ns > COARSEST_STAMP_NS:
            return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


def _read_parts(
    path: Path, options: TableOptions, known: Mapping[bytes, _Rows]
) -> tuple[list[Column], dict[bytes, _Rows]]:
    blocks = {_digest(block): block for block in read_blocks(path, (TIME,), LONG_TABLE, options)}
    first = next(iter(blocks.values()))
    columns = weather_columns(first.header)
    parts = {key: known.get(key) or _parse(block, columns, ".,") for key, block in blocks.items()}
    decimal_mark = reduce(or_, (part.marks for part in parts.values())).decimal(first.header.delimiter)
    for key, part in parts.items():
        if part.marks.doubtful - set(decimal_mark):
            _parse(blocks[key], columns, decimal_mark)  # Refuses it, if it stands in a column that is used.
    if not any(len(part.lines) for part in parts.values()):
        raise first.no_rows()
    return columns, {key: part for key, part in parts.items() if len(part.lines)}


def _digest(block: TableBlock) -> bytes:
    return hashlib.sha256(f"{block.header}{block.day_first}{block.before}\n{block.text}".encode()).digest()


def _parse(block: TableBlock, columns: Sequence[Column], decimal_marks: str) -> _Rows:
    table = replace(block.parsed(), decimal_marks=decimal_marks)
    time_ns, zoneless = table.clock_times()
    values, coded = map(np.array, zip(*(read_series(table, column) for column in columns), strict=True))
    return _Rows(
        table.only([]), time_ns, zoneless, np.array(table.lines, np.int32), values, coded, table.marks
    )


def _all_series(
    columns: Sequence[Column], parts: Sequence[_Rows], zone: str | None
) -> Iterator[WeatherSeries]:
    table, zoneless = parts[0].table, np.concatenate([part.zoneless for part in parts])
    time_ns = table.in_utc(np.concatenate([part.time_ns for part in parts]), zoneless, zone, once_each=True)
    order = np.argsort(time_ns, kind="stable")
    time_ns = time_ns[order]
    for number, column in enumerate(columns):
        name, values = series_name(column), np.concatenate([part.values[number] for part in parts])[order]
        given = np.isfinite(values)
        times, values = _only(given, time_ns, values)
        repeated = np.r_[False, times[1:] == times[:-1]][: len(times)]
        for at in np.flatnonzero(repeated & (values != np.roll(values, 1)))[:1]:
            line = np.concatenate([part.lines for part in parts])[order][given][at]
            raise InputError(
                f"{table.source}, line {line}: {name} has a second, different value at {format_time(int(times[at]))}; "
                "remove one, or name the time zone if summer time ended then"
            )
        _tell_of_codes(
            table.source, name, time_ns[np.concatenate([part.coded[number] for part in parts])[order]]
        )
        times, values = _only(~repeated, times, values)
        drains, swings = column.meaning == RAIN, values / _SWING[column.meaning]
        yield WeatherSeries(name, times, _wetness(times, swings) if drains else swings, drains)
    table.tell()


def _tell_of_codes(source: str, name: str, time_ns: Integers) -> None:
    if len(time_ns):
        times = ", ".join(map(format_time, time_ns[:_MOST_TIMES_TOLD].tolist()))
        later = " and later" * (len(time_ns) > _MOST_TIMES_TOLD)
        tell_once(
            f"{source}: {name} is taken as missing at {times}{later}, where it has a code such as -999 or 999.9"
        )


def _only(kept: Flags, time_ns: Integers, values: Floats) -> tuple[Integers, Floats]:
    """Series that lack no row share their times."""
    return (time_ns, values) if kept.all() else (time_ns[kept], values[kept])


def _wetness(time_ns: Integers, rain: Floats) -> Floats:
    """The sum of all rain so far, each part decayed by its age. It is taken in stretches, or exp would overflow."""
    wetness = np.empty(len(rain))
    stretches = np.flatnonzero(np.diff(time_ns // (100 * DRAINING_NS))) + 1
    for begin, end in pairwise([0, *stretches, len(rain)] if len(rain) else []):
        growth = np.exp((time_ns[begin:end] - time_ns[begin]) / DRAINING_NS)
        age_ns = int(time_ns[begin]) - int(time_ns[begin - 1])
        left = wetness[begin - 1] * np.exp(-age_ns / DRAINING_NS) if begin else 0.0
        wetness[begin:end] = (left + np.cumsum(rain[begin:end] * growth)) / growth
    return wetness

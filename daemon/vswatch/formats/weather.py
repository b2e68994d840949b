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
from surfwave.monitoring.seasons import MOST_WEATHER_SERIES
from vswatch.errors import InputError
from vswatch.formats.cells import Marks
from vswatch.formats.table import LONG_TABLE, Table, TableBlock, read_blocks
from vswatch.times import DAY, SECOND, format_time

# By a column's unit: the swing that moves phase velocity by a few percent, and the range of real values.
_SWING = {"mm": 30.0, "c": 15.0, "m": 0.3}
_RANGE = {"mm": (0.0, 2000.0), "c": (-90.0, 90.0), "m": (-500.0, 9000.0)}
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
    """One block of the file. `values` is [series, row], read as if any doubtful mark were a decimal one."""

    time_ns: Integers
    lines: NDArray[np.int32]
    values: Floats
    marks: Marks


@dataclass(frozen=True, eq=False)
class _Reading:
    """`parts` holds the file's blocks under their digests. `version` is None if its stamps may not show a change."""

    version: tuple[int, ...] | None
    parts: dict[bytes, _Rows]
    weather: Weather


# A logger appends to its file all day, and many sites may share it.
_last_read: dict[Path, _Reading] = {}


def read_weather(path: Path) -> Weather:
    """Read `time` and the columns in mm (rain since the row before), °C (temperature) or m (water level).

    Only the blocks that have changed since the last call are parsed again.
    """
    version, last = _version(path), _last_read.get(path)
    if last and version and version == last.version:
        return last.weather
    names, parts = _read_parts(path, last.parts if last else {})
    weather = Weather(tuple(_all_series(path, names, list(parts.values()))))
    _last_read[path] = _Reading(version, parts, weather)
    return weather


def _version(path: Path) -> tuple[int, ...] | None:
    """A file that has only just been written can be written again under the same stamp."""
    with suppress(OSError):
        found = path.stat()
        if time.time_ns() - found.st_mtime_ns > COARSEST_STAMP_NS:
            return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


def _read_parts(path: Path, known: Mapping[bytes, _Rows]) -> tuple[list[str], dict[bytes, _Rows]]:
    blocks = {_digest(block): block for block in read_blocks(path, ("time",), LONG_TABLE)}
    first = next(iter(blocks.values()))
    names = _series_names(path, first.columns)
    parts = {key: known.get(key) or _parse(block, names, ".,") for key, block in blocks.items()}
    decimal_mark = reduce(or_, (part.marks for part in parts.values())).decimal(first.delimiter)
    for key, part in parts.items():
        if part.marks.doubtful - set(decimal_mark):
            _parse(blocks[key], names, decimal_mark)  # Refuses it, if it stands in a column that is used.
    if not any(len(part.lines) for part in parts.values()):
        raise first.no_rows()
    return names, parts


def _digest(block: TableBlock) -> bytes:
    return hashlib.sha256(f"{block.columns}{block.delimiter}{block.before}\n{block.text}".encode()).digest()


def _series_names(path: Path, columns: Sequence[str]) -> list[str]:
    names = [name for name in columns if _unit(name) in _SWING]
    if not names:
        raise InputError(
            f"{path}: no column names its unit; end each name in _mm for rain, _c for temperature or _m "
            "for a water level, as in rain_mm"
        )
    if len(names) > MOST_WEATHER_SERIES:
        raise InputError(
            f"{path}: has {len(names)} series ({', '.join(names)}); keep the {MOST_WEATHER_SERIES} that matter most"
        )
    return names


def _unit(name: str) -> str:
    return name.rpartition("_")[2].removeprefix("°").removeprefix("deg") if "_" in name else ""


def _parse(block: TableBlock, names: Sequence[str], decimal_marks: str) -> _Rows:
    table = replace(block.parsed(), decimal_marks=decimal_marks)
    time_ns, values = table.times_ns("time"), np.array([_values(table, name) for name in names])
    return _Rows(time_ns, np.array(table.lines, np.int32), values, table.marks)


def _values(table: Table, name: str) -> Floats:
    values, (low, high) = table.numbers(name, allow_missing=True), _RANGE[_unit(name)]
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise table.error(
            row,
            f"{name} is {values[row]:g}, outside {low:g} to {high:g}; leave the cell empty if it is unknown",
        )
    return values


def _all_series(path: Path, names: Sequence[str], parts: Sequence[_Rows]) -> Iterator[WeatherSeries]:
    time_ns = np.concatenate([part.time_ns for part in parts])
    order = np.argsort(time_ns, kind="stable")
    time_ns = time_ns[order]
    for number, name in enumerate(names):
        values = np.concatenate([part.values[number] for part in parts])[order]
        given = np.isfinite(values)
        times, values = _only(given, time_ns, values)
        repeated = np.r_[False, times[1:] == times[:-1]][: len(times)]
        for at in np.flatnonzero(repeated & (values != np.roll(values, 1)))[:1]:
            line = np.concatenate([part.lines for part in parts])[order][given][at]
            raise InputError(
                f"{path}, line {line}: {name} has a second, different value at {format_time(int(times[at]))}; "
                "remove one"
            )
        times, values = _only(~repeated, times, values)
        drains, swings = _unit(name) == "mm", values / _SWING[_unit(name)]
        yield WeatherSeries(name, times, _wetness(times, swings) if drains else swings, drains)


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

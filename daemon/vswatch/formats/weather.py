"""A user's series of rain, temperature and water level, as the detector's covariates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.monitoring.seasons import MOST_WEATHER_SERIES
from vswatch.errors import InputError
from vswatch.formats.table import Table, read_table
from vswatch.times import DAY, format_time

# By a column's unit: the swing that moves phase velocity by a few percent, and the range of real values.
_SWING = {"mm": 30.0, "c": 15.0, "m": 0.3}
_RANGE = {"mm": (0.0, 2000.0), "c": (-90.0, 90.0), "m": (-500.0, 9000.0)}
# Topsoil drains in a few days, so rain acts through its decaying sum (the antecedent precipitation index).
DRAINING_NS = 3 * DAY
# A value stands for this long; weekly readings of a piezometer must reach from one to the next.
STALE_NS = 10 * DAY


@dataclass(frozen=True, eq=False)
class Series:
    """One column at rising times, in typical swings. For rain it is the soil's wetness."""

    name: str
    time_ns: Integers
    values: Floats
    drains: bool


@dataclass(frozen=True, eq=False)
class Weather:
    series: tuple[Series, ...]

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


def read_weather(path: Path) -> Weather:
    """Read `time` and the columns in mm (rain since the row before), °C (temperature) or m (water level)."""
    table = read_table(path, ("time",))
    names = [name for name in table.columns if _unit(name) in _SWING]
    if not names:
        raise InputError(
            f"{path}: no column names its unit; end each name in _mm for rain, _c for temperature or _m "
            "for a water level, as in rain_mm"
        )
    if len(names) > MOST_WEATHER_SERIES:
        raise InputError(
            f"{path}: has {len(names)} series ({', '.join(names)}); keep the {MOST_WEATHER_SERIES} that matter most"
        )
    time_ns = table.times_ns("time")
    return Weather(tuple(_series(table, name, time_ns) for name in names))


def _unit(name: str) -> str:
    return name.rpartition("_")[2].removeprefix("°").removeprefix("deg") if "_" in name else ""


def _series(table: Table, name: str, time_ns: Integers) -> Series:
    values, unit = table.numbers(name, allow_missing=True), _unit(name)
    low, high = _RANGE[unit]
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise table.error(
            row,
            f"{name} is {values[row]:g}, outside {low:g} to {high:g}; leave the cell empty if it is unknown",
        )
    rows = np.flatnonzero(np.isfinite(values))
    times, first, owner = np.unique(time_ns[rows], return_index=True, return_inverse=True)
    for row in rows[values[rows] != values[rows[first]][owner]][:1]:
        raise table.error(
            row, f"{name} has a second, different value at {format_time(int(time_ns[row]))}; remove one"
        )
    swings = values[rows[first]] / _SWING[unit]
    if unit == "mm":
        for row, kept in enumerate(np.exp(-np.diff(times) / DRAINING_NS).tolist()):
            swings[row + 1] += kept * swings[row]
    return Series(name, times, swings, drains=unit == "mm")

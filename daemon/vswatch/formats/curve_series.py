"""Dispersion curves that were measured again and again at fixed points, as one CSV."""

from pathlib import Path

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.monitoring.curves import CurveSeries
from vswatch.errors import InputError
from vswatch.formats.blocks import LONG_TABLE
from vswatch.formats.curves import VELOCITY_RANGE_MPS
from vswatch.formats.table import NO_OPTIONS, TIME, Table, TableOptions, read_table

# Curves that share no grid, or a finer one than this, are interpolated to this many bands.
MOST_BANDS = 32
# Distances between all points are held at once, and so are all cells of all times.
MOST_POINTS = 2000
MOST_CELLS = 50_000_000
_AXES = ("wavelength_m", "frequency_hz")


def read_curve_series(path: Path, options: TableOptions = NO_OPTIONS) -> CurveSeries:
    """Read `time,x_m,y_m,velocity_mps` with `wavelength_m` or `frequency_hz`, in any order of rows."""
    table = read_table(path, (TIME, "x_m|easting_m", "y_m|northing_m", "velocity_mps"), LONG_TABLE, options)
    velocity = _velocities(table)
    axis, along = _axis(table)
    axes = ("x_m", "y_m") if "x_m" in table else ("easting_m", "northing_m")
    xy_m, point = np.unique(np.column_stack(list(map(table.numbers, axes))), axis=0, return_inverse=True)
    time_ns, visit = _rounds(table.times_ns(options.time_zone), point)
    if len(xy_m) > MOST_POINTS or len(xy_m) * len(time_ns) * MOST_BANDS > MOST_CELLS:
        raise InputError(
            f"{path}: {len(xy_m)} points at {len(time_ns)} times are too many; give each point the same "
            "x_m and y_m every time, or split the file by area"
        )
    curve = visit * len(xy_m) + point
    rows = _distinct_rows(table, curve, along, velocity)
    bands, values = _on_bands(curve[rows], along[rows], velocity[rows], len(time_ns) * len(xy_m))
    table.tell()
    return CurveSeries(time_ns, xy_m, values.reshape(len(time_ns), len(xy_m), -1), **{axis: bands})


def _velocities(table: Table) -> Floats:
    velocity = table.numbers("velocity_mps", allow_missing=True)
    low, high = VELOCITY_RANGE_MPS
    for row in np.flatnonzero((velocity < low) | (velocity > high))[:1]:
        raise table.error(
            row,
            f"velocity_mps is {velocity[row]:g}; give it in m/s, or leave it empty if it was not measured",
        )
    if np.isnan(velocity).all():
        raise InputError(f"{table.source}: velocity_mps is empty in every row; fill it in")
    return velocity


def _axis(table: Table) -> tuple[str, Floats]:
    """Where both are given, the one that repeats is the grid on which the curves were sampled."""
    axes = {name: table.numbers(name) for name in _AXES if name in table}
    if not axes:
        raise InputError(
            f"{table.source}: has neither wavelength_m nor frequency_hz; add one of these columns"
        )
    name = min(axes, key=lambda each: len(np.unique(axes[each])))
    for row in np.flatnonzero(axes[name] <= 0)[:1]:
        raise table.error(row, f"{name} is {axes[name][row]:g}; give a number above 0")
    return name, axes[name]


def _rounds(time_ns: Integers, point: Integers) -> tuple[Integers, Integers]:
    """Gather points that were measured one after another into rounds: their ends, and each row's round."""
    times, moment = np.unique(time_ns, return_inverse=True)
    visits = np.unique(np.c_[point, moment], axis=0)
    repeats = np.diff(times[visits[:, 1]])[np.diff(visits[:, 0]) == 0]
    longest_ns = np.median(repeats) * 0.9 if len(repeats) else 0
    points_at: list[set[int]] = [set() for _ in times]
    for each, at in visits.tolist():
        points_at[at].add(each)
    number = np.zeros(len(times), int)
    began, seen = times[0], set[int]()
    for at, points in enumerate(points_at):
        if seen & points or times[at] - began > longest_ns:
            number[at], began, seen = 1, times[at], set()
        seen |= points
    return times[np.r_[number[1:], 1] == 1], number.cumsum()[moment]


def _distinct_rows(table: Table, curve: Integers, along: Floats, velocity: Floats) -> Integers:
    """The measured rows, by curve and then along it, with no repeats."""
    rows = np.lexsort((along, curve))
    rows = rows[np.isfinite(velocity[rows])]
    repeated = (np.diff(curve[rows]) == 0) & (np.diff(along[rows]) == 0)
    for at in np.flatnonzero(repeated & (np.diff(velocity[rows]) != 0))[:1]:
        raise table.error(
            rows[at + 1],
            f"gives another velocity for the same time and point as line {table.lines[rows[at]]}; remove one",
        )
    return rows[np.r_[True, ~repeated]]


def _on_bands(curve: Integers, along: Floats, velocity: Floats, curves: int) -> tuple[Floats, Floats]:
    bands, band = np.unique(along, return_inverse=True)
    if len(bands) <= MOST_BANDS:
        values = np.full((curves, len(bands)), np.nan)
        values[curve, band] = velocity
        return bands, values
    bands = np.geomspace(bands[0], bands[-1], MOST_BANDS)
    values = np.full((curves, MOST_BANDS), np.nan)
    for rows in np.split(np.arange(len(curve)), np.flatnonzero(np.diff(curve)) + 1):
        values[curve[rows[0]]] = np.interp(bands, along[rows], velocity[rows], np.nan, np.nan)
    return bands, values

"""Dispersion curves as CSV: one curve, or many with their places."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.inversion.misfit import LEAST_POINTS, WAVELENGTH_RANGE_M, with_own_scatter
from vswatch.errors import InputError
from vswatch.formats.blocks import LONG_TABLE
from vswatch.formats.table import NO_OPTIONS, Table, TableOptions, read_table, write_csv

# Taken for a point that states no uncertainty: about the scatter of a careful field curve.
ASSUMED_STD_RATIO = 0.02
# From peat to rock. A value outside is in another unit.
VELOCITY_RANGE_MPS = (10.0, 10_000.0)

_POINT = ("frequency_hz", "velocity_mps", "std_mps")
_NEEDS = ("frequency_hz|period_s|wavelength_m", "velocity_mps|slowness_spm")
_ENDS = ("from_x_m", "from_y_m", "to_x_m", "to_y_m")
_SOURCE = ("source_x_m", "source_y_m")


def read_curve(path: Path, options: TableOptions = NO_OPTIONS) -> DispersionCurve:
    """A curve to invert. With no column of uncertainties, it takes them from its own scatter."""
    table = read_table(path, _NEEDS, options=options)
    curve = _curve(table, _points(table), np.arange(len(table.rows)))
    table.tell()
    return curve if "std_mps" in table or len(curve.frequency_hz) < LEAST_POINTS else with_own_scatter(curve)


def read_local_curves(path: Path, options: TableOptions = NO_OPTIONS) -> list[LocalCurve]:
    """Rows with the same ends and source form one curve."""
    table = read_table(path, _NEEDS + _ENDS, LONG_TABLE, options)
    with_source = all(meaning in table for meaning in _SOURCE)
    points = _points(table)
    places = np.column_stack([table.numbers(name) for name in _ENDS + _SOURCE * with_source])
    table.tell()
    distinct, owner = np.unique(places, axis=0, return_inverse=True)
    return [
        LocalCurve(
            (place[0], place[1]),
            (place[2], place[3]),
            _curve(table, points, np.flatnonzero(owner == number)),
            (place[4], place[5]) if with_source else None,
        )
        for number, place in enumerate(distinct.tolist())
    ]


def write_curve(out: TextIO, curve: DispersionCurve, further: Mapping[str, Floats] | None = None) -> None:
    columns = {name: getattr(curve, name) for name in (*_POINT, "wavelength_m")} | dict(further or {})
    write_csv(out, list(columns), np.column_stack(list(columns.values())).astype(np.float32))


def write_local_curves(out: TextIO, curves: Sequence[LocalCurve]) -> None:
    with_source = all(local.source_xy_m for local in curves)
    rows = (
        (
            *map(np.float32, point),
            *local.from_xy_m,
            *local.to_xy_m,
            *((local.source_xy_m or ()) * with_source),
        )
        for local in curves
        for point in zip(local.curve.frequency_hz, local.curve.velocity_mps, local.curve.std_mps, strict=True)
    )
    write_csv(out, _POINT + _ENDS + _SOURCE * with_source, rows)


def _points(table: Table) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        velocity = (
            table.numbers("velocity_mps") if "velocity_mps" in table else 1 / table.numbers("slowness_spm")
        )
        if "frequency_hz" in table:
            frequency = table.numbers("frequency_hz")
        else:
            frequency = (
                1 / table.numbers("period_s")
                if "period_s" in table
                else velocity / table.numbers("wavelength_m")
            )
    std = _scatter(table)
    slowest, fastest = VELOCITY_RANGE_MPS
    for wrong, problem in (
        (~(np.isfinite(frequency) & (frequency > 0)), "frequency_hz is not above 0; remove the row"),
        (
            (velocity < slowest) | (velocity > fastest),
            f"velocity_mps is outside {slowest:g} to {fastest:g}, which no ground gives; write m/s, or head its unit",
        ),
        (std < 0, "std_mps is negative; give one standard deviation, or leave it empty"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), problem)
    wavelength_m, (shortest, longest) = velocity / frequency, WAVELENGTH_RANGE_M
    for row in np.flatnonzero((wavelength_m < shortest) | (wavelength_m > longest))[:1]:
        raise table.error(
            row,
            f"a wavelength of {wavelength_m[row]:.3g} m is no surface wave's; "
            "write frequency in Hz and velocity in m/s",
        )
    return np.column_stack([frequency, velocity, np.where(std > 0, std, ASSUMED_STD_RATIO * velocity)])


def _scatter(table: Table) -> Floats:
    """With no unit, it is in the velocity's."""
    if "std_mps" not in table:
        return np.full(len(table.rows), np.nan)
    unit = table.header.column("std_mps").unit
    if unit is None and "velocity_mps" not in table:
        raise InputError(
            f"{table.source}: its scatter may be that of the slowness; give it as std_mps, or remove it"
        )
    return table.numbers("std_mps", allow_missing=True, unit=unit or table.header.column("velocity_mps").unit)


def _curve(table: Table, points: Floats, rows: Integers) -> DispersionCurve:
    rows = rows[np.argsort(points[rows, 0], kind="stable")]
    steps = np.diff(points[rows], axis=0)
    if (clash := np.flatnonzero((steps[:, 0] == 0) & steps.any(axis=1))).size:
        first, second = rows[clash[0] : clash[0] + 2]
        raise table.error(
            second,
            f"{points[first, 0]:g} Hz has another value on line {table.lines[first]}; keep one of them",
        )
    frequency, velocity, std = points[rows[np.r_[True, steps[:, 0] > 0]]].T.copy()
    return DispersionCurve(frequency, velocity, std)

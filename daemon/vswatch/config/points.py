"""Where a table's rows lie: which of its coordinates count, in which unit, and which of x and y runs east."""

import math
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.georeference import Georeference, map_url
from vswatch.errors import InputError
from vswatch.formats.cells import is_empty
from vswatch.formats.header import how_to_name
from vswatch.formats.headings import words_of
from vswatch.formats.table import Table
from vswatch.formats.text import tell_once
from vswatch.formats.units import STANDARD, Unit, parse_unit

# No map grid goes further, even with its zone's number in front.
LARGEST_COORDINATE_M = 1e8
COORDINATES = ("x_m|easting_m|longitude_deg", "y_m|northing_m|latitude_deg")
_XY, _GRID, _DEGREES = ("x_m", "y_m"), ("easting_m", "northing_m"), ("longitude_deg", "latitude_deg")
# The international and the US survey foot differ by this little, and people call both ft.
_SAME_FOOT = 1e-5


@dataclass(frozen=True, eq=False)
class TablePoints:
    """`values` [row, 2] are metres east and north, or latitudes and longitudes.

    `unit` is that of the table's lengths, and `doubt` says why they may lie elsewhere.
    """

    values: Floats
    in_degrees: bool
    unit: Unit = STANDARD["m"]
    doubt: str | None = None


def read_points(
    table: Table, names: list[str], grid: Georeference | None, *, degrees_first: bool, own_first: bool = True
) -> TablePoints:
    """Of several pairs of coordinates, the fullest counts.

    Between equals, `own_first` picks x_m and y_m, and then `degrees_first` picks degrees.
    """
    pair = _filled_pair(table, degrees_first, own_first)
    if pair == _DEGREES:
        return TablePoints(_read_degrees(table), in_degrees=True)
    columns = [table.header.column(meaning) for meaning in pair]
    own_unit = grid.unit if grid else STANDARD["m"]
    usual = columns[0].unit or columns[1].unit or _unit_in_cells(table) or own_unit
    units = [column.unit or usual for column in columns]
    units = [
        own_unit if math.isclose(unit.scale, own_unit.scale, rel_tol=_SAME_FOOT) else unit for unit in units
    ]
    xy_m = np.column_stack([read_metres(table, names, *each) for each in zip(pair, units, strict=True)])
    doubt = None
    if grid and pair == _XY:
        xy_m, doubt = _east_first(table, xy_m, grid)
    return TablePoints(xy_m, False, units[0], doubt)


def read_metres(
    table: Table, names: list[str], meaning: str, unit: Unit, *, allow_missing: bool = False
) -> Floats:
    values = table.numbers(meaning, allow_missing=allow_missing, unit=unit)
    for row in np.flatnonzero(np.abs(values) > LARGEST_COORDINATE_M).tolist():
        raise table.error(row, f"{names[row]} has {meaning} {values[row]:g}, which is on no map; give metres")
    return values


def _unit_in_cells(table: Table) -> Unit | None:
    """Some exports repeat the unit in a column of its own. One of that name may as well number the instruments."""
    cells = {
        cell for column in table.header.columns("unit")[:1] for cell in table.cells(column.index) if cell
    }
    units = {parse_unit("_".join(words_of(cell)), "m") for cell in cells}
    if not units or None in units:
        return None
    table.texts("unit")
    if len(units) > 1:
        raise InputError(
            f"{table.source}: its rows are in {' and '.join(sorted(cells))}; give all in one unit"
        )
    return units.pop()


def _filled_pair(table: Table, degrees_first: bool, own_first: bool) -> tuple[str, str]:
    def merit(pair: tuple[str, str]) -> tuple[bool, bool, bool, bool]:
        columns = [table.header.columns(meaning)[0] for meaning in pair]
        cells = [cell for column in columns for cell in table.cells(column.index)]
        # An export fills with nothing, or with zeros, what the instrument did not measure.
        given = any(not is_empty(cell) and cell.strip("0.,") for cell in cells)
        named = any(column.heading.meant for column in columns)
        own = own_first and pair == _XY and all(column.is_own for column in columns)
        return given, named, own, not any(map(is_empty, cells))

    pairs = (_DEGREES, _GRID, _XY) if degrees_first else (_GRID, _XY, _DEGREES)
    if whole := [pair for pair in pairs if all(meaning in table for meaning in pair)]:
        return max(whole, key=merit)
    half = max(pairs, key=lambda pair: sum(meaning in table for meaning in pair))
    raise table.header.missing(next(meaning for meaning in half if meaning not in table))


def _read_degrees(table: Table) -> Floats:
    latitude, longitude = table.degrees("latitude_deg", "NS"), table.degrees("longitude_deg", "EW")
    for row in np.flatnonzero((np.abs(latitude) > 90) | (np.abs(longitude) > 360)).tolist():
        raise table.error(
            row,
            f"{latitude[row]:g}, {longitude[row]:g} is not a latitude and longitude; give decimal degrees",
        )
    return np.column_stack([latitude, longitude])


def _east_first(table: Table, xy_m: Floats, grid: Georeference) -> tuple[Floats, str | None]:
    """Many surveyors' X runs north, and a GIS's always east. The grid's region decides; x_m itself is always east."""
    x, y = (table.header.column(meaning) for meaning in _XY)
    middle_m = np.median(xy_m, axis=0, keepdims=True)
    as_written, swapped = grid.covers(middle_m), grid.covers(middle_m[:, ::-1])
    if swapped and not as_written and not x.is_own:
        tell_once(f"{table.source}: {x.heading} is taken to run north, as only that fits {grid.crs}")
        return xy_m[:, ::-1], None
    if not (swapped and as_written and grid.x_runs_north) or x.heading.meant:
        return xy_m, None
    east, north = (map_url(*grid.degrees(each)[0]) for each in (middle_m, middle_m[:, ::-1]))
    doubt = (
        f"the axes are in doubt, since X is the northing in {grid.crs}: if {x.heading} runs east, the place is {east}, "
        f"and if it runs north, {north}; head the columns easting and northing, or say which they are, "
        + how_to_name(f"{x.heading.text}=northing,{y.heading.text}", "easting")
    )
    if not x.is_own:
        raise InputError(f"{table.source}: {doubt}")
    return xy_m, f"{x.heading} is taken to run east, but {doubt}"

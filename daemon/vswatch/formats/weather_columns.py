"""Which of a weather table's columns are rain, temperature or a water level, and their values."""

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.monitoring.seasons import MOST_WEATHER_SERIES
from vswatch.errors import InputError
from vswatch.formats.cells import NO_DATA_CODES
from vswatch.formats.header import Header, how_to_name, shown
from vswatch.formats.headings import Column, plain_name
from vswatch.formats.table import Table
from vswatch.formats.units import STANDARD, parse_unit
from vswatch.formats.vocabulary import quantity_of

RAIN, TEMPERATURE, LEVEL = "rain_mm", "temperature_c", "water_level_m"
_REAL_RANGE = {RAIN: (0.0, 2000.0), TEMPERATURE: (-90.0, 90.0), LEVEL: (-500.0, 9000.0)}
# Whatever a column is called, these units say what it is.
_BY_UNIT = {"mm": RAIN, "m": LEVEL} | dict.fromkeys(("c", "°c", "degc", "℃", "°f", "degf"), TEMPERATURE)
# Weather services and loggers write these where they have no value. The second kind may also be real.
_CODES = (
    *NO_DATA_CODES,
    -99,
    -99.9,
    -99.99,
    99.99,
    999,
    999.9,
    999.99,
    9999,
    9999.9,
    99999,
    -6999,
    6999,
    7999,
    32767,
)
_CODES_IF_UNREAL = (-9, -9.9, 99, 99.9)


def weather_columns(header: Header) -> list[Column]:
    """Those that state a unit, by their name or else by that unit. Of too many, the likeliest of each kind."""
    named = [column for kind in _REAL_RANGE for column in header.columns(kind) if column.unit]
    columns = {column.index: column for column in (*_by_unit(header), *named)}.values()
    standard = [column for column in columns if column.unit == STANDARD[quantity_of(column.meaning)]]
    # One in another unit is often the same series again.
    found = standard + [
        each for each in columns if each.meaning not in {column.meaning for column in standard}
    ]
    if len(standard) > MOST_WEATHER_SERIES and named:
        likeliest = {column.meaning: column for column in reversed(named)}.values()
        found = [column for column in named if column.heading.meant or column in likeliest]
    elif len(standard) > MOST_WEATHER_SERIES:
        raise InputError(
            f"{header.source}: has {len(found)} series ({shown([column.heading for column in found])}); keep the "
            f"{MOST_WEATHER_SERIES} that matter most, or name them, {how_to_name('HEADING', RAIN)}"
        )
    if not found:
        raise InputError(
            f"{header.source}: no column names its unit among {shown(header.headings)}; head them as {RAIN}, "
            f"{TEMPERATURE} or {LEVEL}, or say which they are, {how_to_name('HEADING', RAIN)}"
        )
    if len({series_name(column) for column in found}) < len(found):
        raise InputError(f"{header.source}, line {header.line}: a series stands twice; remove one")
    return sorted(found[:MOST_WEATHER_SERIES], key=lambda column: column.index)


def series_name(column: Column) -> str:
    """What the detector learns of a series is stored under this name."""
    return plain_name(column.heading.text)


def read_series(table: Table, column: Column) -> tuple[Floats, Flags]:
    """Values in the standard unit, NaN where missing; and where a number stood for that."""
    written, (low, high) = table.as_written(column, allow_missing=True), _REAL_RANGE[column.meaning]
    values = column.unit.to_standard(written) if column.unit else written
    unreal = (values < low) | (values > high)
    coded = np.isin(written, _CODES) | (unreal & np.isin(written, _CODES_IF_UNREAL))
    for row in np.flatnonzero(unreal & ~coded)[:1]:
        raise table.error(
            row,
            f"{series_name(column)} is {written[row]:g}, outside {low:g} to {high:g} "
            f"{STANDARD[quantity_of(column.meaning)].name}; leave the cell empty if it is unknown",
        )
    return np.where(coded, np.nan, values), coded


def _by_unit(header: Header) -> list[Column]:
    columns = []
    for index, heading in enumerate(header.headings):
        name, _, spelling = plain_name(heading.meant or f"{heading.text} {heading.unit}").rpartition("_")
        if name and (kind := _BY_UNIT.get(spelling)):
            unit = parse_unit(spelling.replace("°", "deg").replace("℃", "c"), quantity_of(kind))
            columns.append(Column(index, heading, kind, unit))
    return columns

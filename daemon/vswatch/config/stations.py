"""The station table: which channels a site has, and where they stand."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.layout import Layout
from vswatch.errors import InputError
from vswatch.formats.table import Table, read_table

FEWEST_GEOPHONES = 3
MOST_GEOPHONES = 2048
# Closer than a geophone's own width.
COINCIDENT_M = 0.01
_CODE = r"[^\s./\\]{0,16}"


@dataclass(frozen=True, eq=False)
class Stations:
    """Channels sorted by id, whatever the order of the rows; `layout` is in the same order."""

    ids: tuple[str, ...]
    layout: Layout


def read_stations(path: Path, road_xy_m: Floats | None = None) -> Stations:
    table = read_table(path, ("id", "x_m", "y_m"))
    if not FEWEST_GEOPHONES <= len(table.rows) <= MOST_GEOPHONES:
        raise InputError(
            f"{path}: lists {len(table.rows)} geophones; a site needs {FEWEST_GEOPHONES} to {MOST_GEOPHONES}"
        )
    ids = table.texts("id")
    xy_m = np.column_stack([table.numbers("x_m"), table.numbers("y_m")])
    _check_ids(table, ids)
    _check_places(table, ids, xy_m)
    order = sorted(range(len(ids)), key=ids.__getitem__)
    return Stations(tuple(ids[row] for row in order), Layout(xy_m[order], order.index(0), road_xy_m))


def _check_ids(table: Table, ids: list[str]) -> None:
    first_row: dict[str, int] = {}
    for row, channel in enumerate(ids):
        if not re.fullmatch(r"\.".join([_CODE] * 4), channel) or not channel.isprintable():
            raise table.error(row, f"id {channel!r} is not NET.STA.LOC.CHA; write it as in XX.G01..DPZ")
        if first_row.setdefault(channel, row) != row:
            raise table.error(
                row, f"id {channel} is also on line {table.lines[first_row[channel]]}; keep one"
            )


def _check_places(table: Table, ids: list[str], xy_m: Floats) -> None:
    close = np.argwhere(np.triu(Layout(xy_m).distance_m < COINCIDENT_M, 1))
    if close.size:
        first, second = close[0]
        raise table.error(
            second,
            f"{ids[second]} stands within {COINCIDENT_M * 100:g} cm of {ids[first]} (line {table.lines[first]}); "
            "list one vertical channel a geophone, with coordinates in metres, not degrees",
        )

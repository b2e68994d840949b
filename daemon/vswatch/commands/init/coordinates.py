"""A site's geophones from a surveyor's table, in degrees or in metres."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vswatch.commands.init.places import MADE_UP, Places, made_up_ids, matching, projected, verticals
from vswatch.config.stations import read_degrees, read_elevations, read_metres, read_sensors
from vswatch.errors import InputError
from vswatch.formats.table import Table, has_columns, parse_table
from vswatch.formats.text import read_text
from vswatch.sources.channel_names import id_by_name, listed
from vswatch.sources.recordings import FileInventory

_DEGREES = (("latitude", "longitude"), ("lat", "lon"), ("lat", "long"))
_METRES = tuple(
    (x + unit, y + unit)
    for unit in ("_m", "")
    for x, y in (("x", "y"), ("easting", "northing"), ("east", "north"))
)
_NAMES = ("id", "station", "name", "geophone", "sensor", "receiver", "channel")


def from_coordinates(path: Path, pattern: str | None, recorded: FileInventory | None) -> Places:
    text = read_text(path)
    axes = next((pair for pair in _DEGREES + _METRES if has_columns(text, pair)), None)
    if axes is None:
        raise InputError(
            f"{path}: has no header that names coordinates; begin it with id,x_m,y_m or id,latitude,longitude"
        )
    table = parse_table(text, axes, str(path))
    every_id, notes = _ids(table, pattern, recorded)
    kept = np.flatnonzero(np.isin(every_id, matching(every_id, pattern or "*", str(path)))).tolist()
    table = replace(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])
    ids = [every_id[row] for row in kept]
    if axes in _DEGREES:
        places = projected(ids, read_degrees(table, *axes), table.source)
    else:
        places = Places(ids, np.column_stack([read_metres(table, ids, axis) for axis in axes]), str(path))
    z_m = read_elevations(table, ids, places.xy_m)
    return replace(places, notes=[*places.notes, *notes], z_m=z_m, sensors=read_sensors(table, ids))


def _ids(table: Table, pattern: str | None, recorded: FileInventory | None) -> tuple[list[str], list[str]]:
    """Whole ids stand, and bare names are station codes. Rows with neither take the recordings' ids in order."""
    heard = verticals(recorded.channels, pattern, "--recordings") if recorded else []
    column = next((name for name in _NAMES if name in table.columns), None)
    if column is None:
        if not recorded:
            return made_up_ids(len(table.rows)), [MADE_UP]
        if len(heard) != len(table.rows):
            raise InputError(
                f"{table.source}: has {len(table.rows)} rows for the recordings' {len(heard)} channels "
                f"({listed(heard)}); add a column id"
            )
        return heard, ["The table's rows are given to the ids in counting order: check that order."]
    names = table.texts(column)
    if "" in names:
        raise table.error(names.index(""), f"{column} is empty; fill it in")
    ids = [name if "." in name else id_by_name(name, heard) or f"XX.{name}..DPZ" for name in names]
    guessed = not recorded and ids != names
    return ids, [
        "The ids' network and channel codes are made up: write those that are sent."
    ] if guessed else []

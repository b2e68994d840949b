"""A shot's receivers from a station table, or from a bare list of distances along the line."""

import re
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.epochs import RecordedChannels
from vswatch.config.georeference import Georeference, checked_crs
from vswatch.config.points import COORDINATES, read_points
from vswatch.config.station_ids import identify
from vswatch.errors import InputError
from vswatch.formats.channel_ids import counting_key, station_code
from vswatch.formats.recorders.shot_records import ShotRecord
from vswatch.formats.table import Table, TableOptions, read_table
from vswatch.formats.text import tell_once


def read_receivers(path: Path, shot: ShotRecord, options: TableOptions, crs: str | None) -> Floats:
    """Rows are matched with the traces by id, else by the numbers in their names, and else taken in order."""
    table = read_table(path, COORDINATES[:1], options=options)
    channels = [trace.channel for trace in shot.traces if trace.channel]
    start_ns = shot.traces[0].start_ns or 0
    recorded = RecordedChannels(channels, {}, (start_ns, start_ns))
    found = identify(table, "*", lambda: recorded) if channels else identify(table, None, None)
    table, ids = (found.table, found.ids) if found else (table, [])
    xy_m = _places(table, ids or ["a receiver"] * len(table.rows), crs)
    if ids and len(channels) == len(shot.traces):
        for channel in channels:
            if ids.count(channel) != 1:
                raise InputError(
                    f"{path}: has {ids.count(channel)} rows for {channel} of {shot.name}; give it one"
                )
        rows = [ids.index(channel) for channel in channels]
    elif len(xy_m) != len(shot.traces):
        raise InputError(
            f"{path}: has {len(xy_m)} rows for the {len(shot.traces)} channels of {shot.name}; "
            "give one row a channel, in their order"
        )
    else:
        rows = _by_number(path, list(map(station_code, ids))) or list(range(len(xy_m)))
    table.tell()
    return xy_m[rows]


def _places(table: Table, names: list[str], crs: str | None) -> Floats:
    """Degrees become metres east and north of the first row."""
    if not any(meaning in table for meaning in COORDINATES[1].split("|")):
        return np.outer(table.numbers("x_m"), [1.0, 0.0]) + 0.0
    points = read_points(table, names, Georeference(checked_crs(crs)) if crs else None, degrees_first=False)
    return (
        Georeference.around(*points.values[0]).metres(points.values) if points.in_degrees else points.values
    )


def _by_number(path: Path, names: list[str]) -> list[int] | None:
    """The rows in counting order, where the names differ in nothing but their numbers."""
    if len({re.sub(r"\d+", "", name) for name in names}) != 1 or len(set(names)) < len(names):
        return None
    rows = sorted(range(len(names)), key=lambda row: counting_key(names[row]))
    if rows != sorted(rows):
        tell_once(
            f"{path}: the channels are taken to be {names[rows[0]]} to {names[rows[-1]]}, not its rows in order"
        )
    return rows

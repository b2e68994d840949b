"""A site's geophones from a surveyor's table, in degrees or in a grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vswatch.commands.init.places import MADE_UP, Places, made_up_ids, projected
from vswatch.config.epochs import RecordedChannels
from vswatch.config.georeference import Georeference
from vswatch.config.points import COORDINATES, read_points
from vswatch.config.station_ids import Identified, identify
from vswatch.config.stations import check_grid, read_elevations, read_sensors
from vswatch.errors import InputError
from vswatch.formats.channel_ids import listed, verticals
from vswatch.formats.table import Table, TableOptions, read_table


def from_coordinates(
    path: Path,
    pattern: str | None,
    recorded: RecordedChannels | None,
    options: TableOptions,
    grid: Georeference | None,
) -> Places:
    whole = read_table(path, COORDINATES, options=options)
    found = identify(whole, pattern, (lambda: recorded) if recorded else None) or _by_row(
        whole, pattern, recorded
    )
    table, ids = found.table, found.ids
    points = read_points(table, ids, grid, degrees_first=grid is None, own_first=grid is not None)
    doubts = check_grid(table, points, grid)
    if points.in_degrees:
        places = projected(ids, points.values, table.source)
    else:
        places = Places(ids, points.values, table.source, grid=grid, axes_are_sure=points.doubt is None)
    z_m = read_elevations(table, ids, places.xy_m, points.unit)
    sensors = read_sensors(table, ids, found.polarity)
    table.tell()
    return replace(places, notes=[*places.notes, *found.notes, *doubts], z_m=z_m, sensors=sensors)


def _by_row(table: Table, pattern: str | None, recorded: RecordedChannels | None) -> Identified:
    """Rows with no names take the recordings' ids in order."""
    count = len(table.rows)
    if not recorded:
        return Identified(
            table, made_up_ids(count), np.ones(count), [f"No column names the points. {MADE_UP}"]
        )
    heard = verticals(recorded.channels, recorded.dips_deg, pattern, "--recordings")
    if len(heard) != count:
        raise InputError(
            f"{table.source}: has {count} rows for the recordings' {len(heard)} channels ({listed(heard)}); "
            "add a column id"
        )
    note = "No column names the points, so the rows are given to the ids in counting order: check that order."
    return Identified(table, heard, np.ones(count), [note])

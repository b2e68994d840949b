"""The station table: which channels a site has, and where they stand."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.quality.sensors import ACCELEROMETER_HZ, USUAL_DAMPING, Sensors
from vswatch.config.georeference import Georeference
from vswatch.config.stray_rows import far_from_the_rest, off_the_ground, too_rough
from vswatch.errors import InputError
from vswatch.formats.table import SHORT_TABLE, Table, has_columns, read_table
from vswatch.formats.text import text_blocks

FEWEST_GEOPHONES = 3
MOST_GEOPHONES = 2048
# Closer than a geophone's own width.
COINCIDENT_M = 0.01
# No map grid goes further, even with its zone's number in front.
LARGEST_COORDINATE_M = 1e8
# Elevations that lengthen no distance by this share change no velocity by more.
NEGLIGIBLE_STRETCH = 0.005
ACCELEROMETER = "accelerometer"
# Beyond any geophone. A damping above this is one in percent.
HIGHEST_NATURAL_HZ, HIGHEST_DAMPING = 1000.0, 10.0
_LIMIT = replace(SHORT_TABLE, rows=MOST_GEOPHONES, mend=f"list at most {MOST_GEOPHONES} geophones a site")
_ELEVATION_NAMES = ("z", "elevation", "elev", "altitude", "alt", "height")
_POLARITIES = {"": 1, "1": 1, "normal": 1, "-1": -1, "reversed": -1}
_CODE = r"[^\s./\\]{0,16}"


@dataclass(frozen=True, eq=False)
class Stations:
    """Channels sorted by id, whatever the order of the rows; `layout` and `polarity` are in the same order.

    `polarity` is 1, or -1 for a channel whose samples must be negated because it points down. `response` is as in
    `Sensors`. A table that is in degrees has a `georeference`, whose origin is the first of its ids.
    """

    ids: tuple[str, ...]
    layout: Layout
    polarity: Floats = field(default_factory=lambda: np.empty(0))
    response: Floats | None = None
    georeference: Georeference | None = None

    def __post_init__(self) -> None:
        if not len(self.polarity):
            object.__setattr__(self, "polarity", np.ones(len(self.ids)))

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.polarity, self.response)


def read_stations(path: Path, road_xy_m: Floats | None = None) -> Stations:
    text = next(text_blocks(path, _LIMIT.size_bytes, _LIMIT.mend), "")
    metres, degrees = ("x_m", "y_m"), ("latitude", "longitude")
    in_degrees = not has_columns(text, ("id", *metres)) and has_columns(text, ("id", *degrees))
    table = read_table(path, ("id", *(degrees if in_degrees else metres)), _LIMIT)
    if not FEWEST_GEOPHONES <= len(table.rows) <= MOST_GEOPHONES:
        raise InputError(
            f"{path}: lists {len(table.rows)} geophones; a site needs {FEWEST_GEOPHONES} to {MOST_GEOPHONES}"
        )
    ids = table.texts("id")
    reference = None
    if in_degrees:
        points = read_degrees(table, *degrees)
        reference = Georeference.around(*points[ids.index(min(ids))])
        # The far side of the Earth has no place on the plane, and is refused as a stray.
        xy_m = np.nan_to_num(reference.metres(points), posinf=LARGEST_COORDINATE_M).round(4)
    else:
        xy_m = np.column_stack([read_metres(table, ids, column) for column in metres])
    _check_ids(table, ids)
    _check_places(table, ids, xy_m)
    z_m = read_elevations(table, ids, xy_m)
    order = sorted(range(len(ids)), key=ids.__getitem__)
    layout = Layout(xy_m[order], order.index(0), road_xy_m, None if z_m is None else z_m[order])
    sensors = read_sensors(table, ids).of_rows(np.array(order))
    return Stations(tuple(ids[row] for row in order), layout, sensors.polarity, sensors.response, reference)


def georeference_of_table(path: Path) -> Georeference | None:
    """None unless the table can be read and is in degrees. It is read again only when it has changed."""
    try:
        return _georeference_at(path, path.stat().st_mtime_ns)
    except OSError:
        return None


@lru_cache(4096)
def _georeference_at(path: Path, _modified_ns: int) -> Georeference | None:
    try:
        return read_stations(path).georeference
    except InputError:
        return None


def read_degrees(table: Table, north: str, east: str) -> Floats:
    """Latitude and longitude [row, 2], from the columns of these names."""
    latitude, longitude = table.numbers(north), table.numbers(east)
    for row in np.flatnonzero((np.abs(latitude) > 90) | (np.abs(longitude) > 360)).tolist():
        raise table.error(
            row,
            f"{latitude[row]:g}, {longitude[row]:g} is not a latitude and longitude; give decimal degrees",
        )
    return np.column_stack([latitude, longitude])


def read_elevations(table: Table, ids: Sequence[str], xy_m: Floats) -> Floats | None:
    """Each row's elevation, or None for level ground. Rows may lack one only where the slope is negligible."""
    names = (name + unit for name in _ELEVATION_NAMES for unit in ("_m", "", "_masl", "_m_asl"))
    column = next((name for name in names if name in table.columns), None)
    if column is None:
        return None
    z_m = read_metres(table, ids, column, allow_missing=True)
    given = np.flatnonzero(~np.isnan(z_m))
    if len(set(z_m[given])) < 2:
        return None
    if too_rough(xy_m[given], z_m[given]):
        _warn_once(
            f"{table.source}: {column} zigzags as no ground does, and is ignored; on a slope, level it"
        )
        return None
    if stray := off_the_ground(xy_m[given], z_m[given]):
        row, neighbour = given[list(stray)]
        raise table.error(
            row,
            f"{ids[row]} has {column} {z_m[row]:g}, but its neighbour {ids[neighbour]} has {z_m[neighbour]:g}, "
            "and no ground is so steep; mend its elevation, or remove the column",
        )
    if len(given) == len(ids):
        return z_m
    level, sloping = Layout(xy_m[given]), Layout(xy_m[given], z_m=z_m[given])
    if np.allclose(sloping.distance_m, level.distance_m, NEGLIGIBLE_STRETCH):
        return None
    row = int(np.isnan(z_m).argmax())
    raise table.error(row, f"{ids[row]} has no {column}, though the others stand on a slope; fill it in")


def read_sensors(table: Table, ids: Sequence[str]) -> Sensors:
    return Sensors(_read_polarity(table), _read_responses(table, ids))


def _read_responses(table: Table, ids: Sequence[str]) -> Floats | None:
    if "natural_hz" not in table.columns or not any(cells := table.texts("natural_hz")):
        return None
    accelerometer = np.array([cell.lower() == ACCELEROMETER for cell in cells])
    rows = np.flatnonzero(~accelerometer).tolist()
    geophones = replace(
        table, rows=[table.rows[row] for row in rows], lines=[table.lines[row] for row in rows]
    )
    response = np.tile([ACCELEROMETER_HZ, USUAL_DAMPING], (len(ids), 1))
    response[rows, 0] = geophones.numbers("natural_hz", allow_missing=True)
    if "damping" in table.columns:
        response[rows, 1] = np.nan_to_num(geophones.numbers("damping", allow_missing=True), nan=USUAL_DAMPING)
    for row in rows:
        natural_hz, damping = response[row]
        if not 0 < natural_hz <= HIGHEST_NATURAL_HZ:
            problem = (
                "no natural_hz, though others have one"
                if np.isnan(natural_hz)
                else f"a natural_hz of {natural_hz:g}"
            )
            raise table.error(
                row, f"{ids[row]} has {problem}; give its natural frequency in Hz, or write {ACCELEROMETER}"
            )
        if not 0 < damping <= HIGHEST_DAMPING:
            raise table.error(
                row, f"{ids[row]} has a damping of {damping:g}; give a share of critical damping, such as 0.7"
            )
    return response


def _read_polarity(table: Table) -> Floats:
    if "polarity" not in table.columns:
        return np.ones(len(table.rows))
    signs = []
    for row, cell in enumerate(table.texts("polarity")):
        word = re.sub(r"^\+(?=1)|(?<=1)[.,]0{0,2}$", "", cell.lower().replace("\N{MINUS SIGN}", "-"))
        if word not in _POLARITIES:
            raise table.error(
                row, f"polarity is {cell[:40]!r}; write 1, or -1 for a channel that points down"
            )
        signs.append(_POLARITIES[word])
    return np.array(signs, float)


def read_metres(table: Table, ids: Sequence[str], column: str, *, allow_missing: bool = False) -> Floats:
    values = table.numbers(column, allow_missing=allow_missing)
    for row in np.flatnonzero(np.abs(values) > LARGEST_COORDINATE_M).tolist():
        raise table.error(row, f"{ids[row]} has {column} {values[row]:g}, which is on no map; give metres")
    return values


@cache
def _warn_once(message: str) -> None:
    logging.getLogger(__name__).warning("%s", message)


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
    if stray := far_from_the_rest(xy_m):
        row, gap_m = stray
        raise table.error(
            row,
            f"{ids[row]} at {xy_m[row, 0]:.10g}, {xy_m[row, 1]:.10g} stands {gap_m:.0f} m from the rest; "
            "mend its coordinates, or remove the row",
        )
    close = np.argwhere(np.triu(Layout(xy_m).distance_m < COINCIDENT_M, 1))
    if close.size:
        first, second = close[0]
        raise table.error(
            second,
            f"{ids[second]} stands within {COINCIDENT_M * 100:g} cm of {ids[first]} (line {table.lines[first]}); "
            "list one vertical channel a geophone, with coordinates in metres, not degrees",
        )

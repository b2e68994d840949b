"""The station table: which channels a site has, and where they stand."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.quality.sensors import ACCELEROMETER_HZ, USUAL_DAMPING, Sensors
from vswatch.config.epochs import RecordedChannels
from vswatch.config.georeference import Georeference, checked_crs
from vswatch.config.points import COORDINATES, LARGEST_COORDINATE_M, TablePoints, read_metres, read_points
from vswatch.config.station_ids import identify
from vswatch.config.stray_rows import far_from_the_rest, off_the_ground, too_rough
from vswatch.errors import InputError
from vswatch.formats.blocks import SHORT_TABLE
from vswatch.formats.headings import plain_name
from vswatch.formats.table import NO_OPTIONS, Table, TableOptions, read_table
from vswatch.formats.text import tell_once
from vswatch.formats.units import Unit

FEWEST_GEOPHONES = 3
MOST_GEOPHONES = 2048
# Closer than a geophone's own width.
COINCIDENT_M = 0.01
# Elevations that lengthen no distance by this share change no velocity by more.
NEGLIGIBLE_STRETCH = 0.005
ACCELEROMETER = "accelerometer"
IN_DEGREES = "the table is in degrees, and needs no crs or origin; leave that out"
# Beyond any geophone. A damping above this is one in percent.
HIGHEST_NATURAL_HZ, HIGHEST_DAMPING = 1000.0, 10.0
_LIMIT = replace(SHORT_TABLE, rows=MOST_GEOPHONES, mend=f"list at most {MOST_GEOPHONES} geophones a site")
_POLARITIES = {"": 1, "1": 1, "normal": 1, "-1": -1, "reversed": -1}
_CODE = r"[^\s./\\]{0,16}"


@dataclass(frozen=True, eq=False)
class Stations:
    """Channels sorted by id, whatever the order of the rows; `layout` and `polarity` are in the same order.

    `polarity` is 1, or -1 for a channel whose samples must be negated because it points down. `response` is as in
    `Sensors`. The `georeference` is the table's grid or, if it is in degrees, a plane whose origin is its first id.
    `doubts` say why the geophones may lie elsewhere on the map.
    """

    ids: tuple[str, ...]
    layout: Layout
    polarity: Floats = field(default_factory=lambda: np.empty(0))
    response: Floats | None = None
    georeference: Georeference | None = None
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.polarity):
            object.__setattr__(self, "polarity", np.ones(len(self.ids)))

    @property
    def downward(self) -> tuple[str, ...]:
        return tuple(one for one, sign in zip(self.ids, self.polarity, strict=True) if sign < 0)

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.polarity, self.response)


def read_stations(
    path: Path,
    road_xy_m: Floats | None = None,
    options: TableOptions = NO_OPTIONS,
    crs: str | None = None,
    look: Callable[[], RecordedChannels] | None = None,
    pattern: str | None = None,
) -> Stations:
    """`crs` names the table's grid, and only ids that match the `pattern` count.

    A `look` at the recordings completes the ids of a table that only names its points.
    """
    whole = read_table(path, COORDINATES, _LIMIT, options)
    found = identify(whole, pattern, look)
    if found is None:
        raise whole.header.missing("id")
    table, ids, reference = found.table, found.ids, Georeference(checked_crs(crs)) if crs else None
    if not FEWEST_GEOPHONES <= len(ids) <= MOST_GEOPHONES:
        raise InputError(
            f"{path}: lists {len(ids)} geophones; a site needs {FEWEST_GEOPHONES} to {MOST_GEOPHONES}"
        )
    points = read_points(table, ids, reference, degrees_first=not crs)
    xy_m, doubts = points.values, check_grid(table, points, reference)
    if points.in_degrees:
        reference = Georeference.around(*points.values[ids.index(min(ids))])
        # The far side of the Earth has no place on the plane, and is refused as a stray.
        xy_m = np.nan_to_num(reference.metres(points.values), posinf=LARGEST_COORDINATE_M).round(4)
    _check_ids(table, ids)
    _check_places(table, ids, xy_m)
    z_m = read_elevations(table, ids, xy_m, points.unit)
    order = sorted(range(len(ids)), key=ids.__getitem__)
    layout = Layout(xy_m[order], order.index(0), road_xy_m, None if z_m is None else z_m[order])
    sensors = read_sensors(table, ids, found.polarity).of_rows(np.array(order))
    table.tell()
    for note in (*found.notes, *doubts):
        tell_once(f"{path}: {note}")
    return Stations(
        tuple(ids[row] for row in order), layout, sensors.polarity, sensors.response, reference, doubts
    )


def check_grid(table: Table, points: TablePoints, grid: Georeference | None) -> tuple[str, ...]:
    """Refuse a grid that the points are not in, and give the doubts that remain."""
    if grid is None:
        return ()
    try:
        if points.in_degrees:
            raise InputError(IN_DEGREES)
        grid.check_holds(middle_m := np.median(points.values, axis=0, keepdims=True))
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return tuple(filter(None, (points.doubt, grid.datum_doubt(middle_m))))


def georeference_of_table(path: Path, options: TableOptions) -> Georeference | None:
    """None unless the table can be read and is in degrees. It is read again only when it has changed."""
    try:
        return _georeference_at(path, options, path.stat().st_mtime_ns)
    except OSError:
        return None


@lru_cache(4096)
def _georeference_at(path: Path, options: TableOptions, _modified_ns: int) -> Georeference | None:
    try:
        return read_stations(path, None, options).georeference
    except InputError:
        return None


def read_elevations(table: Table, ids: list[str], xy_m: Floats, usual: Unit) -> Floats | None:
    """Each row's elevation, in the `usual` unit if it states none, or None for level ground.

    Rows may lack one only where the slope is negligible.
    """
    if "z_m" not in table:
        return None
    stated = table.header.column("z_m")
    # Beside vswatch's own headings, a bare H or EL is as likely a note of the user's as a surveyor's height.
    bare = not (stated.unit or stated.heading.meant) and plain_name(stated.heading.text) in ("h", "el", "rl")
    if bare and any(each.is_own for name in ("x_m", "latitude_deg") for each in table.header.columns(name)):
        return None
    z_m, column = (
        read_metres(table, ids, "z_m", stated.unit or usual, allow_missing=True),
        stated.heading.text,
    )
    given = np.flatnonzero(~np.isnan(z_m))
    if len(set(z_m[given])) < 2:
        return None
    if too_rough(xy_m[given], z_m[given]):
        tell_once(f"{table.source}: {column} zigzags as no ground does, and is ignored; on a slope, level it")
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


def read_sensors(table: Table, ids: list[str], polarity: Floats) -> Sensors:
    """A column of polarities overrules the `polarity` that dips and gains give."""
    return Sensors(_read_polarity(table) if "polarity" in table else polarity, _read_responses(table, ids))


def _read_responses(table: Table, ids: list[str]) -> Floats | None:
    if "natural_hz" not in table or not any(cells := table.texts("natural_hz")):
        return None
    accelerometer = np.array([cell.lower() == ACCELEROMETER for cell in cells])
    rows = np.flatnonzero(~accelerometer).tolist()
    geophones = table.only(rows)
    response = np.tile([ACCELEROMETER_HZ, USUAL_DAMPING], (len(ids), 1))
    response[rows, 0] = geophones.numbers("natural_hz", allow_missing=True)
    if "damping" in table:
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
    signs = []
    for row, cell in enumerate(table.texts("polarity")):
        word = re.sub(r"^\+(?=1)|(?<=1)[.,]0{0,2}$", "", cell.lower().replace("\N{MINUS SIGN}", "-"))
        if word not in _POLARITIES:
            raise table.error(
                row, f"polarity is {cell[:40]!r}; write 1, or -1 for a channel that points down"
            )
        signs.append(_POLARITIES[word])
    return np.array(signs, float)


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
            "list one vertical channel a geophone, and head degrees as latitude and longitude",
        )

"""What is known to lie under a street: points and lines, from CSV or GeoJSON, in the station table's metres."""

import logging
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.scanning.known import MANHOLE_WIDTH_M, KnownFeature, distance_m
from vswatch.config.georeference import Georeference, checked_crs
from vswatch.config.points import COORDINATES, read_points
from vswatch.config.settings import SiteSettings
from vswatch.config.shapes import blaming, parse_shapes
from vswatch.config.station_ids import name_column
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.blocks import SHORT_TABLE
from vswatch.formats.table import NO_OPTIONS, TableOptions, read_table
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, one_line, read_text, tell_once

# A city's whole map may be given. What lies beyond the first is dropped, and a file with nothing within the second is
# in other coordinates.
NEAR_M, SAME_SYSTEM_M = 30.0, 1000.0
# An outline up to this wide is a manhole or a vault, and a wider one a trench.
WIDEST_POINT_M = 5.0
# Several features within this of each other, in a file that should be in metres, are in degrees.
_DEGREES_EXTENT = 0.2
_LONGEST_NAME = 200
_NEEDS_A_MAP = (
    "is in degrees, and the station table in metres; name the table's crs, or give both in one system"
)
log = logging.getLogger(__name__)
# Sites may share a file, and each keeps the features near its own geophones.
_last_read: dict[tuple[str, Path, Path], tuple[KnownFeature, ...]] = {}


def read_known(
    path: Path, geophone_xy_m: Floats, reference: Georeference | None, options: TableOptions = NO_OPTIONS
) -> tuple[KnownFeature, ...]:
    """The features near these geophones. A file in degrees needs the table's `reference`."""
    text = read_text(path, SHORT_TABLE.size_bytes, "keep only the features of this street")
    is_json = text.lstrip().startswith("{")
    features = list(
        _from_geojson(path, text, reference) if is_json else _from_table(path, options, reference)
    )
    if not features:
        return ()
    points_m = np.concatenate([each.points_m for each in features])
    if not reference and 0 < np.ptp(points_m, axis=0).max() < _DEGREES_EXTENT:
        raise InputError(f"{path}: {_NEEDS_A_MAP}")
    middle_m = geophone_xy_m.mean(axis=0, keepdims=True)
    radius_m = np.linalg.norm(geophone_xy_m - middle_m, axis=1).max()
    apart_m = np.array([distance_m(middle_m, each)[0] for each in features]) - radius_m
    if apart_m.min() > SAME_SYSTEM_M:
        raise InputError(
            f"{path}: its nearest feature lies {apart_m.min() / 1000:,.0f} km from the geophones; give it in the "
            "station table's coordinates, with x to the east, or name the table's crs"
        )
    return tuple(each for each, off_m in zip(features, apart_m, strict=True) if off_m <= NEAR_M)


def current_known(site: SiteSettings) -> tuple[KnownFeature, ...]:
    """A site's features, read again when either file has changed. While one cannot be read, the last stand."""
    if site.known is None:
        return ()
    modified = tuple(
        each.stat().st_mtime_ns if each.exists() else None for each in (site.known, site.stations)
    )
    key = site.name, site.known, site.stations
    files = site.known, site.stations, site.table_options, site.crs
    if (features := _read_once(*files, site.georeference, modified)) is not None:
        _last_read[key] = features
    return _last_read.get(key, ())


@lru_cache(1024)
def _read_once(
    path: Path,
    stations: Path,
    options: TableOptions,
    crs: str | None,
    reference: Georeference | None,
    _modified: object,
) -> tuple[KnownFeature, ...] | None:
    try:
        return read_known(path, read_stations(stations, None, options, crs).layout.xy_m, reference, options)
    except InputError as error:
        log.warning("going on with the known features last read: %s", error)
        return None


def _from_table(path: Path, options: TableOptions, reference: Georeference | None) -> Iterator[KnownFeature]:
    """Rows that follow each other under one name are the corners of a line."""
    table = read_table(path, COORDINATES, options=options)
    column = next(iter(table.header.columns("name")), None) or name_column(table, "name")
    if column is None:
        raise table.header.missing("name")
    names = table.texts(column)
    if "" in names:
        raise table.error(names.index(""), "the name is empty; give each row one, and a line's rows the same")
    points = read_points(table, names, reference, degrees_first=reference is not None)
    xy_m = points.values
    if not points.in_degrees and 0 < np.ptp(xy_m, axis=0).max() < _DEGREES_EXTENT:
        raise InputError(
            f"{path}: is in degrees, by the look of it; head those columns latitude and longitude"
        )
    if points.in_degrees and reference is None:
        raise InputError(f"{path}: {_NEEDS_A_MAP}")
    if points.in_degrees and reference:
        xy_m = reference.metres(points.values)
    # A pipe's bare diameter is as likely in millimetres, so a width counts only with its unit.
    has_width = "width_m" in table and table.header.column("width_m").unit
    width_m = table.numbers("width_m", allow_missing=True) if has_width else np.zeros(len(names))
    table.tell()
    if points.doubt:
        tell_once(f"{path}: {points.doubt}")
    alike = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    for _, group in groupby(range(len(names)), alike.__getitem__):
        rows = list(group)
        yield _feature(path, names[rows[0]], xy_m[rows], float(np.nanmax(width_m[rows], initial=0)))


def _from_geojson(path: Path, text: str, reference: Georeference | None) -> Iterator[KnownFeature]:
    with blaming(path):
        grid, shapes = parse_shapes(text)
        own = Georeference(checked_crs(grid)) if grid else None
        for shape in shapes:
            points = shape.points
            if reference and (own or np.abs(points).max() <= 180):
                points = reference.metres(own.degrees(points * own.unit.scale) if own else points[:, ::-1])
            elif grid_used := own or reference:
                points = points * grid_used.unit.scale
            width_m = float(shape.properties.get("width_m") or 0)
            if (
                shape.kind == "Polygon"
                and (extent_m := float(np.ptp(points, axis=0).max())) <= WIDEST_POINT_M
            ):
                points, width_m = (points.min(axis=0) + points.max(axis=0)) / 2, max(width_m, extent_m)
            yield _feature(path, shape.name, points, width_m)


def _feature(path: Path, name: str, xy_m: Floats, width_m: float) -> KnownFeature:
    if UNREADABLE in name:
        raise InputError(f"{path}: a name {UNREADABLE_MEND}")
    feature = KnownFeature(
        " ".join(one_line(name).split())[:_LONGEST_NAME], xy_m, max(width_m, MANHOLE_WIDTH_M)
    )
    try:
        return KnownFeature(feature.name, feature.points_m, feature.width_m)
    except InvalidInputError:
        raise InputError(f"{path}: {feature.name} is on no map; mend its coordinates") from None

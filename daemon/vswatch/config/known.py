"""What is known to lie under a street: points and lines, from CSV or GeoJSON, in the station table's metres."""

import json
import logging
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.scanning.known import MANHOLE_WIDTH_M, KnownFeature, distance_m
from vswatch.config.georeference import Georeference, checked_crs
from vswatch.config.stations import read_degrees, read_metres, read_stations
from vswatch.errors import InputError
from vswatch.formats.table import SHORT_TABLE, has_columns, read_table
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, one_line, read_text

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
_last_read: dict[Path, tuple[KnownFeature, ...]] = {}


def read_known(path: Path, geophone_xy_m: Floats, reference: Georeference | None) -> tuple[KnownFeature, ...]:
    """The features near these geophones. A file in degrees needs the table's `reference`."""
    text = read_text(path, SHORT_TABLE.size_bytes, "keep only the features of this street")
    is_json = text.lstrip().startswith("{")
    features = list(_from_geojson(path, text, reference) if is_json else _from_table(path, text, reference))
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


def current_known(
    path: Path | None, stations: Path, reference: Georeference | None
) -> tuple[KnownFeature, ...]:
    """A site's features, read again when either file has changed. While one cannot be read, the last stand."""
    if path is None:
        return ()
    modified = tuple(each.stat().st_mtime_ns if each.exists() else None for each in (path, stations))
    if (features := _read_once(path, stations, reference, modified)) is not None:
        _last_read[path] = features
    return _last_read.get(path, ()) if features is None else features


@lru_cache(1024)
def _read_once(
    path: Path, stations: Path, reference: Georeference | None, _modified: object
) -> tuple[KnownFeature, ...] | None:
    try:
        return read_known(path, read_stations(stations).layout.xy_m, reference)
    except InputError as error:
        log.warning("going on with the known features last read: %s", error)
        return None


def _from_table(path: Path, text: str, reference: Georeference | None) -> Iterator[KnownFeature]:
    """Rows that follow each other under one name are the corners of a line."""
    metres, degrees = ("x_m", "y_m"), ("latitude", "longitude")
    in_degrees = not has_columns(text, ("name", *metres)) and has_columns(text, ("name", *degrees))
    table = read_table(path, ("name", *(degrees if in_degrees else metres)))
    names = table.texts("name")
    if "" in names:
        raise table.error(names.index(""), "the name is empty; give each row one, and a line's rows the same")
    if not in_degrees:
        xy_m = np.column_stack([read_metres(table, names, column) for column in metres])
    elif reference:
        xy_m = reference.metres(read_degrees(table, *degrees))
    else:
        raise InputError(f"{path}: {_NEEDS_A_MAP}")
    width_m = (
        table.numbers("width_m", allow_missing=True) if "width_m" in table.columns else np.zeros(len(names))
    )
    alike = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    for _, group in groupby(range(len(names)), alike.__getitem__):
        rows = list(group)
        yield _feature(path, names[rows[0]], xy_m[rows], float(np.nanmax(width_m[rows], initial=0)))


def _from_geojson(path: Path, text: str, reference: Georeference | None) -> Iterator[KnownFeature]:
    try:
        document = json.loads(text)
        grid = (document.get("crs") or {}).get("properties", {}).get("name", "CRS84")
        own = None if grid.endswith(("CRS84", ":4326")) else Georeference(checked_crs(grid))
        for number, feature in enumerate(document.get("features", [document]), 1):
            properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            name = str(
                properties.get("name") or properties.get("id") or feature.get("id") or f"feature {number}"
            )
            for points, is_outline in _parts(feature["geometry"]):
                if reference and (own or np.abs(points).max() <= 180):
                    points = reference.metres(own.degrees(points) if own else points[:, ::-1])
                width_m = float(properties.get("width_m") or 0)
                if is_outline and (extent_m := float(np.ptp(points, axis=0).max())) <= WIDEST_POINT_M:
                    points, width_m = (points.min(axis=0) + points.max(axis=0)) / 2, max(width_m, extent_m)
                yield _feature(path, name, points, width_m)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not JSON ({error.msg}); export it as GeoJSON again"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{path}: is not a GeoJSON collection of points, lines or outlines; export it again"
        ) from None


def _parts(geometry: Any) -> Iterator[tuple[Floats, bool]]:
    """The corners [point, 2] of each part, and whether it is an outline."""
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _parts(each)
        return
    kind = geometry["type"].removeprefix("Multi")
    for part in [geometry["coordinates"]] if kind == geometry["type"] else geometry["coordinates"]:
        corners = {"Point": [part], "LineString": part, "Polygon": part[0]}[kind]
        yield np.array([corner[:2] for corner in corners], float), kind == "Polygon"


def _feature(path: Path, name: str, xy_m: Floats, width_m: float) -> KnownFeature:
    if UNREADABLE in name:
        raise InputError(f"{path}: a name {UNREADABLE_MEND}")
    feature = KnownFeature(one_line(name).strip()[:_LONGEST_NAME], xy_m, max(width_m, MANHOLE_WIDTH_M))
    try:
        return KnownFeature(feature.name, feature.points_m, feature.width_m)
    except InvalidInputError:
        raise InputError(f"{path}: {feature.name} is on no map; mend its coordinates") from None

"""The points, lines and outlines of a GeoJSON file, in its own coordinates."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surfwave.arrays import Floats
from vswatch.errors import InputError


@dataclass(frozen=True, eq=False)
class DrawnShape:
    """One part of a feature. Its `kind` is Point, LineString or Polygon, and its `properties` are in lower case."""

    name: str
    kind: str
    points: Floats
    properties: dict[str, Any]


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """What goes wrong within is a fault of this GeoJSON file."""
    try:
        yield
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


def parse_shapes(text: str) -> tuple[str | None, list[DrawnShape]]:
    """The coordinate system that it names, if that is not WGS 84, and its shapes. Call it within `blaming`."""
    document = json.loads(text)
    system = (document.get("crs") or {}).get("properties", {}).get("name", "CRS84")
    shapes = []
    for number, feature in enumerate(document.get("features", [document]), 1):
        properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
        name = str(properties.get("name") or properties.get("id") or feature.get("id") or f"feature {number}")
        # A bare geometry is GeoJSON too.
        geometry = feature if feature.keys() & {"coordinates", "geometries"} else feature["geometry"]
        shapes += [DrawnShape(name, kind, points, properties) for kind, points in _parts(geometry)]
    own = (
        None
        if system.endswith(("CRS84", ":4326"))
        else re.sub(r"^urn:ogc:def:crs:(\w+):[\d.]*:", r"\1:", system)
    )
    return own, shapes


def _parts(geometry: Any) -> Iterator[tuple[str, Floats]]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _parts(each)
        return
    kind = geometry["type"].removeprefix("Multi")
    for part in [geometry["coordinates"]] if kind == geometry["type"] else geometry["coordinates"]:
        # QGIS saves a feature that was never drawn with no coordinates.
        if part:
            corners = {"Point": [part], "LineString": part, "Polygon": part[0]}[kind]
            yield kind, np.array([(corner[0], corner[1]) for corner in corners], float)

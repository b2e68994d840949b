"""The ground that an alert, a finding or the watch takes up, as shapes in today's x and y."""

import json

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.monitoring.coverage import Coverage
from surfwave.scanning.result import ScanFinding
from vswatch.config.georeference import Georeference
from vswatch.store.rows import AlertRow
from vswatch.views.documents import DEGREE_DECIMALS, Json

# In simulation, ten of eleven cavities on untuned streets were placed within this.
PLACE_ERROR_M = 1.0
# A circle has four times as many corners.
_QUARTER_CORNERS = 16


def circle(x_m: float, y_m: float, radius_m: float) -> BaseGeometry:
    return shapely.Point(x_m, y_m).buffer(radius_m, quad_segs=_QUARTER_CORNERS)


def alert_outline(row: AlertRow, layout: Layout) -> BaseGeometry:
    """As wide and as long as its sentence allows, and wider by the error of its place.

    An alert of the whole site has the ground along all the geophones of `layout`.
    """
    alert, place = row.alert, row.place
    if place is None:
        return _around(layout.xy_m, layout.spacing_m)
    then = place.setup.layout
    width_m = max(alert.width_m or 0, alert.cavity_m or 0, *(alert.cavity_range_m or ())) or then.spacing_m
    heading = complex(*place.road_heading) if place.road_heading is not None and not then.is_bent else None
    heading = heading or complex(then.heading_at(place.xy_m))
    ends_m = complex(*place.xy_m) + heading * max((alert.length_m or 0) - width_m, 0) * np.array([-0.5, 0.5])
    ends = place.frame.match.transformed(np.column_stack([ends_m.real, ends_m.imag]))
    outline = shapely.LineString(ends).buffer(width_m / 2 + PLACE_ERROR_M, quad_segs=_QUARTER_CORNERS)
    return _on_both_sides(outline, place.frame.setup.layout) if alert.either_side else outline


def finding_outline(found: ScanFinding, either_side: bool, layout: Layout) -> BaseGeometry:
    outline = circle(found.x_m, found.y_m, found.width_m / 2 + PLACE_ERROR_M)
    return _on_both_sides(outline, layout) if either_side else outline


def watched_road(coverage: Coverage, layout: Layout) -> BaseGeometry:
    """The watched pixels, joined. They are joined in whole steps, where their edges meet exactly."""
    if (road := coverage.sensitivity.road) is None:
        return shapely.Polygon()
    grid = road.grid
    steps = grid.index[coverage.pixels]
    joined = shapely.union_all(shapely.box(*(steps - 0.5).T, *(steps + 0.5).T)).simplify(0)
    ground = affinity.affine_transform(joined, [*(grid.pixel_m * grid.axes.T).ravel(), *grid.origin_xy_m])
    return _on_both_sides(ground, layout) if grid.mirrored and len(steps) else ground


def watched_array(coverage: Coverage, layout: Layout) -> BaseGeometry:
    """The ground within a spacing of a watched place below the geophones, less that around the other places."""
    xy_m = coverage.sensitivity.xy_m
    if not coverage.places.any():
        return shapely.Polygon()
    reach_m = max(layout.spacing_m, Layout(xy_m).spacing_m if len(xy_m) > 1 else 0)
    return _around(xy_m[coverage.places], reach_m) - _around(xy_m[~coverage.places], reach_m / 2)


def polygon(reference: Georeference, shape: BaseGeometry) -> Json | None:
    """As GeoJSON. Outer rings run anticlockwise, and rounding leaves no ring crossing itself."""
    placed = shapely.transform(shape, lambda xy_m: reference.degrees(xy_m)[:, ::-1])
    if not np.isfinite(shapely.get_coordinates(placed)).all():
        return None
    rounded = shapely.set_precision(placed, 10**-DEGREE_DECIMALS)
    geometry: Json = json.loads(shapely.to_geojson(shapely.orient_polygons(rounded)))
    return geometry


def _around(xy_m: Floats, radius_m: float) -> BaseGeometry:
    return shapely.union_all(shapely.buffer(shapely.points(xy_m), radius_m, quad_segs=3))


def _on_both_sides(shape: BaseGeometry, layout: Layout) -> BaseGeometry:
    """One line of geophones cannot tell its two sides apart."""
    middle_m, mirror = layout.xy_m.mean(axis=0), 2 * np.outer(layout.axis, layout.axis) - np.eye(2)
    return shape | shapely.transform(shape, lambda xy_m: middle_m + (xy_m - middle_m) @ mirror)

"""Where a cavity can be rehearsed, and which geophones would hear it."""

from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import PATCH_GEOPHONES, Layout
from surfwave.ground import Cavity
from surfwave.imaging.baseline import RoadBaseline

GOLDEN_SHARE = 0.618


def spread_places(road: RoadBaseline, layout: Layout, count: int) -> Floats:
    """Places [count, 2] between the kerbs: evenly along each branch, and across it by the golden ratio."""
    xy_m = road.grid.xy_m
    if len(layout.lines) > 1:
        xy_m = xy_m[layout.outside_m(xy_m) <= 0]
    street_m = layout.frame_of(xy_m)
    order, chosen = np.lexsort((street_m.real, layout.branch_of(xy_m))), []
    for number, stretch in enumerate(np.array_split(order, min(count, len(order)))):
        across_m = np.quantile(street_m.imag[stretch], (0.3 + GOLDEN_SHARE * number) % 1)
        wanted_m = street_m.real[stretch[len(stretch) // 2]] + 1j * across_m
        chosen.append(stretch[np.abs(street_m[stretch] - wanted_m).argmin()])
    return xy_m[chosen].round(1) + 0.0


def placed(cavity: Cavity, road: RoadBaseline, layout: Layout) -> Cavity:
    """The cavity on the side of a single line on which its traffic is imaged. One far outside is refused."""
    pixel_m, point_m = road.grid.xy_m @ np.array([1, 1j]), cavity.point_m
    if road.grid.mirrored:
        nearest = np.abs(layout.points_m - point_m).argmin()
        on_line_m, (heading,) = layout.points_m[nearest], layout.heading_at(layout.xy_m[[nearest]])
        image_m = on_line_m + heading**2 * np.conj(point_m - on_line_m)
        point_m = min(point_m, image_m, key=lambda each: float(np.abs(pixel_m - each).min()))
    if not (outside_m := np.abs(pixel_m - point_m).min()) <= road.waves.wavelength_m:
        low, high = road.grid.xy_m.min(axis=0), road.grid.xy_m.max(axis=0)
        raise InvalidInputError(
            f"x {cavity.x_m:.12g} m, y {cavity.y_m:.12g} m is {outside_m:.0f} m outside the road that is imaged, which "
            f"lies within x {low[0]:.0f} to {high[0]:.0f} m and y {low[1]:.0f} to {high[1]:.0f} m; "
            "give a place there, in the station table's coordinates"
        )
    return replace(cavity, x_m=float(point_m.real), y_m=float(point_m.imag))


def hearing_rows(cavity: Cavity, layout: Layout) -> Integers:
    """On a long street only the nearest geophones gain the cavity's waves, so that the cost does not grow."""
    return np.sort(np.argsort(np.abs(layout.points_m - cavity.point_m))[:PATCH_GEOPHONES])

"""Where traffic is sought, and which geophones hear it together."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Integers
from surfwave.geometry.layout import PATCH_GEOPHONES, Layout
from surfwave.geometry.reach import REACH_WAVELENGTHS

# A long street is parted into sets of at most so many geophones, each of which also hears so many of its neighbours'.
# Cost thus grows linearly.
OWN_GEOPHONES, SHARED_GEOPHONES = 44, 8
# Where both kerbs are lined, only the footways lie outside them.
OUTSIDE_KERBS_WAVELENGTHS = 2 / 3
_ROAD_POINTS = 200


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The rows of `geophones` that hear one vehicle together. Each geophone is the `own` of just one neighbourhood."""

    geophones: Integers
    own: Integers


def neighbourhoods(layout: Layout) -> list[Neighbourhood]:
    rows = np.arange(len(layout.xy_m))
    return [
        Neighbourhood(
            np.sort(np.argsort(layout.distance_m[own].min(axis=0))[: len(own) + SHARED_GEOPHONES]), own
        )
        for own in layout.parts(rows, OWN_GEOPHONES if len(rows) > PATCH_GEOPHONES else PATCH_GEOPHONES)
    ]


def trial_points(
    layout: Layout, geophones: Integers, wavelength_m: float, step_wavelengths: float
) -> tuple[Complexes, Flags]:
    """A raster of points x + iy around some geophones, and those of them on which traffic may be.

    One line cannot tell its two sides apart, so only the road's side is tried, or else the left.
    """
    reach_m, step_m = REACH_WAVELENGTHS * wavelength_m, step_wavelengths * wavelength_m
    heading, geophone_m = complex(*layout.axis), layout.points_m[geophones]
    turned_m = (geophone_m - geophone_m[0]) / heading
    along_m, across_m = (
        np.arange(each.min() - reach_m, each.max() + reach_m, step_m)
        for each in (turned_m.real, turned_m.imag)
    )
    points_m = geophone_m[0] + heading * (along_m + 1j * across_m[:, None])
    nearest_m, tried = np.abs(points_m[..., None] - geophone_m).min(axis=-1), np.zeros(points_m.shape, bool)
    for branch in layout.branches:
        across_m = branch.frame(points_m).imag
        beside_m = OUTSIDE_KERBS_WAVELENGTHS * wavelength_m if len(layout.lines) > 1 else reach_m
        near = (np.abs(across_m) <= branch.half_width_m + beside_m) & (
            nearest_m <= np.hypot(reach_m, branch.half_width_m)
        )
        tried |= near & ((road_side(layout) or 1) * across_m > step_m / 2 if len(layout.lines) == 1 else True)
    return points_m, tried


def road_side(layout: Layout) -> int:
    """1 if the road is known to run wholly to the left of a single line, -1 if to its right, and otherwise 0."""
    road = layout.road_xy_m
    if len(layout.lines) != 1 or road is None:
        return 0
    points = (road[:-1] + np.linspace(0, 1, _ROAD_POINTS)[:, None, None] * np.diff(road, axis=0)).reshape(
        -1, 2
    )
    abreast = np.array([points[np.linalg.norm(points - each, axis=1).argmin()] for each in layout.xy_m])
    side_m = layout.frame_of(abreast).imag - layout.frame_of(layout.xy_m).imag
    return int(np.all(side_m > layout.spacing_m / 2)) - int(np.all(side_m < -layout.spacing_m / 2))

"""Where the geophones stand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.errors import InvalidInputError

# An array narrower than this share of its length cannot tell a wave's direction from its speed.
LINE_WIDTH_RATIO = 0.1
# Up to this many geophones hear one vehicle together, and every pair of them is kept.
PATCH_GEOPHONES = 64
# Beyond that, pairs are limited to as many a geophone as a 51-channel line has, so that cost grows linearly.
PAIRS_PER_GEOPHONE = 25
# A line's relief is a polynomial of at most this degree: a bank or a hollow, but no error of levelling.
_RELIEF_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Layout:
    """Geophone coordinates [geophone, 2] in any order, and the road's centre line [point, 2] if known.

    Positions along the array run from geophone `origin`, towards the end farther from it.
    `xy_m` and `road_xy_m` are map coordinates. With elevations `z_m` [geophone], every position and
    distance is measured along the sloping ground, as a surface wave runs.
    """

    xy_m: Floats
    origin: int = 0
    road_xy_m: Floats | None = None
    z_m: Floats | None = None

    @cached_property
    def flattened(self) -> "Layout":
        """The layout with its ground laid flat, so that distances in its plane are those along the slope.

        A line follows its relief, and an area is taken for a tilted plane.
        """
        if self.z_m is None:
            return self
        centred_m = self.xy_m - self.xy_m.mean(axis=0)
        if self.is_line:
            downhill, degree = self.axis, int(np.clip(len(self.z_m) // 4, 1, _RELIEF_DEGREE))
        else:
            east, north = np.linalg.lstsq(centred_m, self.z_m - self.z_m.mean())[0]
            downhill, degree = np.array([np.cos(turn := np.arctan2(north, east)), np.sin(turn)]), 1
        along_m = self.xy_m @ downhill
        grid_m = np.linspace(along_m.min(), along_m.max(), 200)
        relief_m = np.polynomial.Polynomial.fit(along_m, self.z_m, degree)(grid_m)
        gained_m = np.r_[0, np.cumsum(np.hypot(np.diff(grid_m), np.diff(relief_m)) - np.diff(grid_m))]

        def laid_flat(xy_m: Floats) -> Floats:
            return xy_m + np.outer(np.interp(xy_m @ downhill, grid_m, gained_m), downhill)

        road_xy_m = None if self.road_xy_m is None else laid_flat(self.road_xy_m)
        return Layout(laid_flat(self.xy_m), self.origin, road_xy_m)

    @cached_property
    def axis(self) -> Floats:
        """Unit vector along the array's longest extent."""
        axis: Floats = np.linalg.svd(self.xy_m - self.xy_m.mean(axis=0), full_matrices=False)[2][0]
        along = (self.xy_m - self.xy_m[self.origin]) @ axis
        return axis if along.max() >= -along.min() else -axis

    @cached_property
    def position_m(self) -> Floats:
        xy_m = self.flattened.xy_m
        position: Floats = (xy_m - xy_m[self.origin]) @ self.axis
        return position

    @cached_property
    def is_line(self) -> bool:
        across = self.xy_m @ np.array([-self.axis[1], self.axis[0]])
        return bool(np.ptp(across) <= LINE_WIDTH_RATIO * np.ptp(self.xy_m @ self.axis))

    @cached_property
    def distance_m(self) -> Floats:
        """Distances [geophone, geophone]."""
        xy_m = self.flattened.xy_m
        distance: Floats = np.linalg.norm(xy_m[:, None] - xy_m, axis=2)
        return distance

    def pairs(self, max_distance_m: float | None = None) -> Integers:
        """Geophone pairs [pair, 2], the one at the lower position first."""
        order = np.argsort(self.position_m, kind="stable")
        pairs = order[np.column_stack(np.triu_indices(len(order), 1))]
        distance_m = self.distance_m[pairs[:, 0], pairs[:, 1]]
        if max_distance_m is None:
            most = len(pairs) if len(order) <= PATCH_GEOPHONES else PAIRS_PER_GEOPHONE * len(order)
            max_distance_m = float(np.sort(distance_m)[:most].max(initial=0))
        # The tolerance keeps all of a regular array's equally long pairs, whatever their rounding.
        kept: Integers = pairs[distance_m <= max_distance_m * 1.001].astype(np.int16)
        if len(kept) < 3:
            raise InvalidInputError(
                f"only {len(kept)} pairs of geophones stand within {max_distance_m:g} m, and 3 are needed; "
                "add geophones or raise the maximum pair distance"
            )
        return kept

    def path_m(self, pairs: Integers) -> Floats:
        """How far a stack's wave runs between the geophones of each pair: on a line, along its axis."""
        first, second = pairs.T
        path: Floats = (
            np.abs(self.position_m[second] - self.position_m[first])
            if self.is_line
            else self.distance_m[first, second]
        )
        return path

    @cached_property
    def aperture_m(self) -> float:
        return float(self.distance_m.max())

    @cached_property
    def spacing_m(self) -> float:
        """The median distance from a geophone to its nearest neighbour."""
        return float(np.median(np.sort(self.distance_m, axis=1)[:, 1]))

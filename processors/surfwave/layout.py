"""Where the geophones stand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Floats, Integers

# An array narrower than this share of its length cannot tell a wave's direction from its speed.
LINE_WIDTH_RATIO = 0.1


@dataclass(frozen=True, eq=False)
class Layout:
    """Geophone coordinates [geophone, 2] in any order, and the road's centre line [point, 2] if known.

    Positions along the array run from geophone `origin`, towards the end farther from it.
    """

    xy_m: Floats
    origin: int = 0
    road_xy_m: Floats | None = None

    @cached_property
    def axis(self) -> Floats:
        """Unit vector along the array's longest extent."""
        axis: Floats = np.linalg.svd(self.xy_m - self.xy_m.mean(axis=0), full_matrices=False)[2][0]
        along = (self.xy_m - self.xy_m[self.origin]) @ axis
        return axis if along.max() >= -along.min() else -axis

    @cached_property
    def position_m(self) -> Floats:
        return (self.xy_m - self.xy_m[self.origin]) @ self.axis

    @cached_property
    def is_line(self) -> bool:
        across = (self.xy_m - self.xy_m[self.origin]) @ np.array([-self.axis[1], self.axis[0]])
        return bool(np.ptp(across) <= LINE_WIDTH_RATIO * np.ptp(self.position_m))

    @cached_property
    def distance_m(self) -> Floats:
        """Distances [geophone, geophone]."""
        distance: Floats = np.linalg.norm(self.xy_m[:, None] - self.xy_m, axis=2)
        return distance

    def path_m(self, pairs: Integers) -> Floats:
        """How far a stack's wave runs between the geophones of each pair: on a line, along its axis."""
        first, second = pairs.T
        path: Floats = (
            np.abs(self.position_m[second] - self.position_m[first])
            if self.is_line
            else self.distance_m[first, second]
        )
        return path

    @property
    def aperture_m(self) -> float:
        return float(self.distance_m.max())

    @property
    def spacing_m(self) -> float:
        """The median distance from a geophone to its nearest neighbour."""
        return float(np.median(np.sort(self.distance_m, axis=1)[:, 1]))

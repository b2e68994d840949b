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
# Rows this many spacings apart are separate lines, between which a road may run; nearer ones are a grid.
_LINES_APART_SPACINGS = 1.5
# A shorter row cannot measure a curve by itself, and is better used as part of an area.
_FEWEST_IN_A_LINE = 8
# A line's relief is a polynomial of at most this degree: a bank or a hollow, but no error of levelling.
_RELIEF_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the geophones stand. Its rows are the rows of every record that goes with it.

    Attributes:
        xy_m: The geophones' map coordinates [geophone, 2], in any order.
        origin: The row of the geophone from which positions run, towards the end that is farther from it.
        road_xy_m: The road's centre line [point, 2] in the same coordinates, or None if it is not known.
        z_m: The elevations [geophone], or None on level ground. With them, every position and distance is
            measured along the slope, as a surface wave runs.

    Example:
        >>> layout = Layout(np.array([[0.0, 0], [3, 4], [6, 8]]))
        >>> layout.is_line, layout.position_m.round(1)
        (True, array([ 0.,  5., 10.]))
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
        """Unit vector along the lines, or along an area's longest extent."""
        axis = _longest_extent(self.xy_m, self.lines or (np.arange(len(self.xy_m)),))
        along = (self.xy_m - self.xy_m[self.origin]) @ axis
        return axis if along.max() >= -along.min() else -axis

    @cached_property
    def position_m(self) -> Floats:
        """Each geophone's distance [geophone] along the axis, from the origin."""
        xy_m = self.flattened.xy_m
        position: Floats = (xy_m - xy_m[self.origin]) @ self.axis
        return position

    @cached_property
    def lines(self) -> tuple[Integers, ...]:
        """The geophones of each straight line: one, several side by side (both kerbs), or none in an area."""
        for rows in (_rows(self.xy_m), (np.arange(len(self.xy_m)),)):
            if rows:
                along, across = _along_and_across(self.xy_m, _longest_extent(self.xy_m, rows))
                if all(np.ptp(across[row]) <= LINE_WIDTH_RATIO * np.ptp(along[row]) for row in rows):
                    return rows
        return ()

    @property
    def is_line(self) -> bool:
        """Whether waves are measured along the axis alone, as on one line or on parallel lines."""
        return bool(self.lines)

    @cached_property
    def distance_m(self) -> Floats:
        """The distances [geophone, geophone] along the ground."""
        xy_m = self.flattened.xy_m
        distance: Floats = np.linalg.norm(xy_m[:, None] - xy_m, axis=2)
        return distance

    def pairs(self, max_distance_m: float | None = None) -> Integers:
        """The rows [pair, 2] of geophones within `max_distance_m`, the one at the lower position first.

        No pair joins two parallel lines: the traffic runs between them, so that no wave travels along it.
        By default an array of up to 64 geophones has all its pairs. Raises InvalidInputError with fewer than 3.
        """
        order = np.argsort(self.position_m, kind="stable")
        pairs = order[np.column_stack(np.triu_indices(len(order), 1))]
        if len(self.lines) > 1:
            pairs = pairs[np.any([np.isin(pairs, line).all(axis=1) for line in self.lines], axis=0)]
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

    def position_of(self, xy_m: Floats) -> Floats:
        """The position along the array of any points `xy_m` [..., 2]. It follows a slope."""
        level_m, own_m = ((each - self.xy_m[self.origin]) @ self.axis for each in (xy_m, self.xy_m))
        order = np.argsort(own_m)
        position_m: Floats = level_m + np.interp(level_m, own_m[order], (self.position_m - own_m)[order])
        return position_m

    def path_m(self, pairs: Integers) -> Floats:
        """How far a stack's wave runs between the geophones of each of `pairs` [pair, 2]: on a line, along its axis."""
        first, second = pairs.T
        path: Floats = (
            np.abs(self.position_m[second] - self.position_m[first])
            if self.is_line
            else self.distance_m[first, second]
        )
        return path

    @cached_property
    def aperture_m(self) -> float:
        """The greatest distance between two geophones; among parallel lines, between two of one line."""
        if len(self.lines) > 1:
            return max(float(self.distance_m[np.ix_(line, line)].max()) for line in self.lines)
        return float(self.distance_m.max())

    @cached_property
    def spacing_m(self) -> float:
        """The median distance from a geophone to its nearest neighbour."""
        return float(np.median(np.sort(self.distance_m, axis=1)[:, 1]))


def _longest_extent(xy_m: Floats, rows: tuple[Integers, ...]) -> Floats:
    """The unit vector along which the geophones spread most about the middles of their own rows."""
    centred_m = np.concatenate([xy_m[row] - xy_m[row].mean(axis=0) for row in rows])
    axis: Floats = np.linalg.svd(centred_m, full_matrices=False)[2][0]
    return axis


def _along_and_across(xy_m: Floats, axis: Floats) -> tuple[Floats, Floats]:
    return xy_m @ axis, xy_m @ np.array([-axis[1], axis[0]])


def _rows(xy_m: Floats) -> tuple[Integers, ...]:
    """Two or more well-filled rows that stand clearly apart, or none.

    They run the way that geophones' nearest neighbours lie, which need not be the array's longest extent.
    """
    if len(xy_m) < 2 * _FEWEST_IN_A_LINE:
        return ()
    points = xy_m[:, 0] + 1j * xy_m[:, 1]
    to_neighbour = points[np.argpartition(np.abs(points[:, None] - points), 1, axis=1)[:, 1]] - points
    bearing = np.angle(np.exp(2j * np.angle(to_neighbour)).sum()) / 2
    across = _along_and_across(xy_m, np.array([np.cos(bearing), np.sin(bearing)]))[1]
    order = np.argsort(across, kind="stable")
    gaps = np.diff(across[order]) > _LINES_APART_SPACINGS * np.median(np.abs(to_neighbour))
    rows = tuple(np.sort(row) for row in np.split(order, np.flatnonzero(gaps) + 1))
    return rows if len(rows) > 1 and min(map(len, rows)) >= _FEWEST_IN_A_LINE else ()

"""Where the geophones stand."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.geometry.branches import Branch, find_branches, straight_segments
from surfwave.geometry.kerbs import STRAIGHT_DEG, Shape, find_shape, longest_extent, unbroken_runs

# Up to this many geophones hear one vehicle together, and every pair of them is kept.
PATCH_GEOPHONES = 64
# Beyond that, pairs are limited to as many a geophone as a 51-channel line has, so that cost grows linearly.
PAIRS_PER_GEOPHONE = 25
# A line's relief is a polynomial of at most this degree: a bank or a hollow, but no error of levelling.
_RELIEF_DEGREE = 4
_AS_COMPLEX = np.array([1, 1j])


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the geophones stand. Its rows are the rows of every record that goes with it.

    Attributes:
        xy_m: The geophones' map coordinates [geophone, 2], in any order.
        origin: The row of the geophone from which positions run, towards the end that is farther from it.
        road_xy_m: The road's centre line [point, 2] in the same coordinates, or None if it is not known.
        z_m: The elevations [geophone], or None on level ground. With them, every position and distance is
            measured along the slope, as a surface wave runs.
        shape: Which geophones stand in lines. By default it is found from their coordinates.

    Example:
        >>> layout = Layout(np.array([[0.0, 0], [3, 4], [6, 8]]))
        >>> layout.is_line, layout.position_m.round(1)
        (True, array([ 0.,  5., 10.]))
    """

    xy_m: Floats
    origin: int = 0
    road_xy_m: Floats | None = None
    z_m: Floats | None = None
    shape: Shape | None = None

    @cached_property
    def flattened(self) -> "Layout":
        """The layout with its ground laid flat, so that distances in its plane are those along the slope.

        A straight line follows its relief, and any other array is taken to stand on a tilted plane.
        """
        if self.z_m is None:
            return self
        centred_m = self.xy_m - self.xy_m.mean(axis=0)
        if self.is_straight:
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
        return Layout(laid_flat(self.xy_m), self.origin, road_xy_m, shape=self.found_shape)

    @cached_property
    def axis(self) -> Floats:
        """Unit vector along straight lines, along the fullest of those that bend or branch, or along an area."""
        lines = (max(self.lines, key=len),) if self.is_bent else self.lines
        axis = longest_extent(self.xy_m, lines or (np.arange(len(self.xy_m)),))
        along = (self.xy_m - self.xy_m[self.origin]) @ axis
        return axis if along.max() >= -along.min() else -axis

    @cached_property
    def position_m(self) -> Floats:
        """Each geophone's distance [geophone] from the origin: along the axis, or along a street that bends.

        The positions of a side road follow on after those of the main road.
        """
        if self.is_bent:
            position_m = self.position_of(self.xy_m)
            for branch in self.branches:
                position_m[branch.geophones] = branch.frame(self.points_m[branch.geophones]).real
            return position_m
        xy_m = self.flattened.xy_m
        position: Floats = (xy_m - xy_m[self.origin]) @ self.axis
        return position

    @cached_property
    def found_shape(self) -> Shape:
        """The `shape`, given or found. Where the road is known, vehicles are placed on it, and gaps do no harm."""
        shape = self.shape or find_shape(self.xy_m)
        return shape if self.shape or self.road_xy_m is None else replace(shape, gaps=False)

    @property
    def lines(self) -> tuple[Integers, ...]:
        """The geophones of each line: one, the kerbs of a street, or none in an area."""
        return self.found_shape.lines

    @property
    def is_line(self) -> bool:
        """Whether waves are measured along lines of geophones alone, as on one line or on a street's kerbs."""
        return bool(self.lines)

    @property
    def is_bent(self) -> bool:
        """Whether its lines bend or branch, so that they have no one axis."""
        return not self.found_shape.straight

    @property
    def is_straight(self) -> bool:
        """Whether it has lines, which all run along the axis."""
        return self.is_line and not self.is_bent

    @cached_property
    def points_m(self) -> Complexes:
        """The coordinates [geophone] as x + iy."""
        return np.asarray(self.xy_m @ _AS_COMPLEX)

    @cached_property
    def segments(self) -> tuple[Integers, ...]:
        """The geophones of each straight and unbroken part of a line."""
        if not self.is_bent:
            return self._runs
        return tuple(each for run in self._runs for each in straight_segments(self.points_m, run))

    @cached_property
    def _runs(self) -> tuple[Integers, ...]:
        if not self.found_shape.gaps:
            return self.lines
        ordered = (line[np.argsort(self.position_m[line], kind="stable")] for line in self.lines)
        return tuple(run for line in ordered for run in unbroken_runs(self.points_m, line))

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """The roads of a street. Any array that does not bend has one, along its axis."""
        if self.is_bent:
            return find_branches(self.points_m, self.lines, self.origin)
        heading, origin_m = complex(self.axis @ _AS_COMPLEX), self.points_m[self.origin]
        place_m = (self.points_m - origin_m) / heading
        ends_m = np.array([place_m.real.min(), place_m.real.max()])
        centre_m = origin_m + (ends_m + 1j * place_m.imag.mean()) * heading
        rows, half_width_m = np.arange(len(place_m)), float(np.abs(place_m.imag - place_m.imag.mean()).max())
        return (Branch(rows, centre_m, np.full(2, heading), ends_m, half_width_m),)

    @cached_property
    def middle_xy_m(self) -> Floats:
        """A point [point, 2] for each metre along the middle of the street's roads."""
        middle_m = np.concatenate(
            [
                np.interp(np.arange(each.position_m[0], each.position_m[-1]), each.position_m, each.centre_m)
                for each in self.branches
            ]
        )
        return np.column_stack([middle_m.real, middle_m.imag])

    def branch_of(self, xy_m: Floats) -> Integers:
        """The branch that each point of `xy_m` [..., 2] is on, or nearest to. A junction is the main road's."""
        return np.asarray(np.argmin([each.outside_m(xy_m @ _AS_COMPLEX) for each in self.branches], axis=0))

    def outside_m(self, xy_m: Floats) -> Floats:
        """How far points `xy_m` [..., 2] lie from the ground between the geophones."""
        return np.asarray(np.min([each.outside_m(xy_m @ _AS_COMPLEX) for each in self.branches], axis=0))

    def frame_of(self, xy_m: Floats) -> Complexes:
        """Points `xy_m` [..., 2] as the level distance along their branch, plus i times that left of its middle."""
        return np.choose(self.branch_of(xy_m), [each.frame(xy_m @ _AS_COMPLEX) for each in self.branches])

    def heading_at(self, xy_m: Floats) -> Complexes:
        """The street's direction at points `xy_m` [..., 2], as a unit x + iy."""
        headings = [each.heading[each.nearest(xy_m @ _AS_COMPLEX)] for each in self.branches]
        return np.choose(self.branch_of(xy_m), headings)

    @cached_property
    def distance_m(self) -> Floats:
        """The distances [geophone, geophone] along the ground."""
        xy_m = self.flattened.xy_m
        distance: Floats = np.linalg.norm(xy_m[:, None] - xy_m, axis=2)
        return distance

    def pairs(self, max_distance_m: float | None = None) -> Integers:
        """The rows [pair, 2] of geophones within `max_distance_m`, the one at the lower position first.

        No pair joins two kerbs, spans a gap or cuts a bend: no wave of the traffic would travel along it.
        By default an array of up to 64 geophones has all its pairs. Raises InvalidInputError with fewer than 3.
        """
        order = np.argsort(self.position_m, kind="stable")
        pairs = order[np.column_stack(np.triu_indices(len(order), 1))]
        if self.is_line:
            pairs = pairs[np.any([np.isin(pairs, line).all(axis=1) for line in self._runs], axis=0)]
        if self.is_bent:
            pairs = pairs[self._run_along_segments(pairs)]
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
        if self.is_bent:
            return self.frame_of(xy_m).real
        level_m, own_m = ((each - self.xy_m[self.origin]) @ self.axis for each in (xy_m, self.xy_m))
        order = np.argsort(own_m)
        position_m: Floats = level_m + np.interp(level_m, own_m[order], (self.position_m - own_m)[order])
        return position_m

    def path_m(self, pairs: Integers) -> Floats:
        """How far a stack's wave runs between the geophones of `pairs` [pair, 2]: on straight lines, along the axis."""
        first, second = pairs.T
        path: Floats = (
            np.abs(self.position_m[second] - self.position_m[first])
            if self.is_straight
            else self.distance_m[first, second]
        )
        return path

    @cached_property
    def aperture_m(self) -> float:
        """The greatest distance between two geophones; among lines, between two of one straight segment."""
        if self.is_line:
            return max(float(self.distance_m[np.ix_(each, each)].max()) for each in self.segments)
        return float(self.distance_m.max())

    @cached_property
    def spacing_m(self) -> float:
        """The median distance from a geophone to its nearest neighbour."""
        return float(np.median(np.sort(self.distance_m, axis=1)[:, 1]))

    def parts(self, rows: Integers, most: int) -> list[Integers]:
        """Halve the geophones `rows` across their longest extent, until no part has more than `most`."""
        if len(rows) <= most:
            return [np.sort(rows)]
        count = -(-len(rows) // most)
        order = rows[np.argsort(Layout(self.xy_m[rows], shape=Shape(())).position_m, kind="stable")]
        middle = len(order) * (count // 2) // count
        return self.parts(order[:middle], most) + self.parts(order[middle:], most)

    def _run_along_segments(self, pairs: Integers) -> Flags:
        """Whether the segments of both geophones of each pair run much the same way."""
        axis = np.zeros(len(self.xy_m), complex)
        for segment in self.segments:
            axis[segment] = longest_extent(self.xy_m, (segment,)) @ _AS_COMPLEX
        first, second = axis[pairs].T
        return np.asarray(np.abs((first * second.conj()).real) >= np.cos(np.radians(2 * STRAIGHT_DEG)))

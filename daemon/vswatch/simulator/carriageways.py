"""The roads that the traffic follows. Within this module a point is a complex number, x + iy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.geometry.layout import Layout

LANE_WIDTH_M = 3.5
# No car fits a narrower lane, and lines that stand closer than two of them have no road between them.
NARROWEST_LANE_M = 2.0
_CAR_WIDTH_M = 1.8
# A lane rounds a corner of the centre line over twice this distance.
_ROUNDING_M = 3.0
# A side road whose kerbs end within this distance of another road's centre line joins it.
_JOINING_M = 40.0
_AS_COMPLEX = np.array([1, 1j])


@dataclass(frozen=True, eq=False)
class Carriageway:
    """Lanes side by side about a centre line, which goes straight on beyond its ends.

    A side road `joins` another at its first point, and its traffic goes no further.
    """

    centre_xy_m: Floats
    lanes: int = 2
    lane_width_m: float = LANE_WIDTH_M
    joins: bool = False

    @cached_property
    def _course(self) -> tuple[Complexes, Complexes, Floats]:
        """Each stretch's start and unit heading, and the distances along the line at which they meet."""
        points_m = self.centre_xy_m @ _AS_COMPLEX
        step_m = np.diff(points_m)
        starts_m, step_m = points_m[:-1][step_m != 0], step_m[step_m != 0]
        return starts_m, step_m / np.abs(step_m), np.r_[0, np.cumsum(np.abs(step_m))]

    def frame(self, xy_m: Floats) -> Complexes:
        """Points [point, 2] as their distance along the line, plus i times that to the left of it."""
        starts_m, heading, along_m = self._course
        place_m = ((xy_m @ _AS_COMPLEX)[:, None] - starts_m) / heading
        nearest = np.abs(place_m - np.clip(place_m.real, 0, np.diff(along_m))).argmin(axis=1)
        return np.asarray(along_m[nearest] + place_m[np.arange(len(xy_m)), nearest])

    def xy_m(self, along_m: Floats, left_m: float) -> Floats:
        chord_m = self._centre_m(along_m + _ROUNDING_M) - self._centre_m(along_m - _ROUNDING_M)
        points_m = self._centre_m(along_m) + 1j * left_m * np.exp(1j * np.angle(chord_m))
        # This drops the last bits, so that a road along an axis keeps to it exactly.
        return np.column_stack([points_m.real, points_m.imag]).round(9)

    def covers(self, xy_m: Floats) -> Flags:
        """Whether cars drive over each point. They pass either side of a central reserve."""
        place_m = self.frame(xy_m)
        aside_m = np.abs(place_m.imag[:, None] - self.lanes_left_m(xy_m)).min(axis=1)
        return np.asarray((aside_m < _CAR_WIDTH_M / 2) & ((place_m.real > 0) | (not self.joins)))

    def lanes_left_m(self, xy_m: Floats) -> Floats:
        """How far each lane lies left of the line, beginning on the side where these geophones mostly stand."""
        side = 1 if self.frame(xy_m).imag.mean() > self.lane_width_m / 4 else -1
        return side * self.lane_width_m * ((self.lanes - 1) / 2 - np.arange(self.lanes))

    def _centre_m(self, distance_m: Floats) -> Complexes:
        starts_m, heading, along_m = self._course
        stretch = along_m[1:-1].searchsorted(distance_m)
        return np.asarray(starts_m[stretch] + (distance_m - along_m[stretch]) * heading[stretch])


def between_kerbs(layout: Layout, lanes: int | None = None) -> tuple[Carriageway, ...]:
    """A road for each pair of facing kerbs, the longest first. That one has these `lanes`, if they are given.

    Otherwise a road has as many lanes each way as fit where it is narrowest.
    """
    roads: list[Carriageway] = []
    for branch in layout.branches if len(layout.lines) > 1 else ():
        kerbs_m = [
            branch.frame(layout.points_m[line]).imag for line in layout.lines if line[0] in branch.geophones
        ]
        right_m, left_m = min(map(np.max, kerbs_m)), max(map(np.min, kerbs_m))
        if (width_m := float(left_m - right_m)) < 2 * NARROWEST_LANE_M:
            continue
        count = (None if roads else lanes) or 2 * max(1, int(width_m / (2 * LANE_WIDTH_M) + 0.05))
        middle_m = branch.centre_m + 0.5j * (left_m + right_m) * branch.heading
        centre_m = np.r_[junction_m := _junction(middle_m[0], branch.heading[0], roads), middle_m]
        centre_xy_m = np.column_stack([centre_m.real, centre_m.imag])
        roads.append(Carriageway(centre_xy_m, count, min(LANE_WIDTH_M, width_m / count), len(junction_m) > 0))
    return tuple(roads)


def _junction(start_m: complex, heading: complex, roads: list[Carriageway]) -> Complexes:
    """The point [0 or 1] at which a centre line, drawn on backwards, crosses another road's centre line."""
    back_m = start_m - np.arange(0.5, _JOINING_M, 0.5) * heading
    for road in roads:
        left_m = road.frame(np.column_stack([back_m.real, back_m.imag])).imag
        if len(crossed := np.flatnonzero(left_m * left_m[0] < 0)):
            return np.asarray(back_m[crossed[:1]])
    return np.empty(0, complex)

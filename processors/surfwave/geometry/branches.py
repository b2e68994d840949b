"""A street's branches, each with a frame of its own: distance along its centre line, and distance to the left of it.

Within this module a point is a complex number, x + iy, and a place in a frame is along + i across.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.geometry.kerbs import FEWEST_IN_A_LINE, STRAIGHT_DEG, are_abreast, course

# The positions of one branch begin this many spacings after those of the last.
_BETWEEN_BRANCHES_SPACINGS = 4
# A centre line has this many points for each geophone of its kerb.
_POINTS_A_GEOPHONE = 4


@dataclass(frozen=True, eq=False)
class Branch:
    """One road, with the `geophones` on its kerbs, which stand up to `half_width_m` from its centre line.

    That line runs through `centre_m` [point], with the unit `heading` and the `position_m` of each. It goes straight on
    beyond its ends.
    """

    geophones: Integers
    centre_m: Complexes
    heading: Complexes
    position_m: Floats
    half_width_m: float

    def nearest(self, points_m: Complexes) -> Integers:
        return np.asarray(np.abs(points_m[..., None] - self.centre_m).argmin(axis=-1))

    def frame(self, points_m: Complexes) -> Complexes:
        point = self.nearest(points_m)
        return np.asarray(self.position_m[point] + (points_m - self.centre_m[point]) / self.heading[point])

    def outside_m(self, points_m: Complexes) -> Floats:
        """How far each point lies from the ground between the kerbs."""
        place = self.frame(points_m)
        beyond_m = place.real - np.clip(place.real, self.position_m[0], self.position_m[-1])
        return np.asarray(np.hypot(beyond_m, np.maximum(np.abs(place.imag) - self.half_width_m, 0)))


def find_branches(points_m: Complexes, kerbs: Sequence[Integers], origin: int) -> tuple[Branch, ...]:
    """The longest kerb leads the first branch, whose positions run from the origin, towards its farther end.

    Each later branch runs away from the first, and its positions follow on.
    """
    spacing_m = float(np.median(np.concatenate([np.abs(np.diff(points_m[kerb])) for kerb in kerbs])))
    waiting = sorted(kerbs, key=lambda kerb: -np.abs(np.diff(points_m[kerb])).sum())
    branches: list[Branch] = []
    while waiting:
        lead = waiting.pop(0)
        abreast = [are_abreast(points_m[kerb], points_m[lead]) for kerb in waiting]
        own = [lead, *(kerb for kerb, beside in zip(waiting, abreast, strict=True) if beside)]
        waiting = [kerb for kerb, beside in zip(waiting, abreast, strict=True) if not beside]
        ends_m = points_m[lead[[0, -1]]]
        first_m, last_m = branches[0].outside_m(ends_m) if branches else np.abs(ends_m - points_m[origin])
        branch = _branch(points_m, [lead if first_m <= last_m else lead[::-1], *own[1:]])
        if branches:
            shift_m = branches[-1].position_m[-1] + _BETWEEN_BRANCHES_SPACINGS * spacing_m
        else:
            shift_m = -branch.frame(points_m[origin]).real
        branches.append(replace(branch, position_m=branch.position_m + shift_m))
    return tuple(branches)


def straight_segments(points_m: Complexes, kerb: Integers) -> list[Integers]:
    """Split a kerb where it is farthest from its chord, again and again, while it bends and is long enough."""
    smooth_m, heading = course(points_m[kerb])
    if len(kerb) < 2 * FEWEST_IN_A_LINE or np.ptp(np.unwrap(np.angle(heading))) <= np.radians(
        2 * STRAIGHT_DEG
    ):
        return [kerb]
    off_chord = np.abs(((smooth_m - smooth_m[0]) / (smooth_m[-1] - smooth_m[0])).imag)
    split = int(np.clip(off_chord.argmax(), FEWEST_IN_A_LINE, len(kerb) - FEWEST_IN_A_LINE))
    return straight_segments(points_m, kerb[:split]) + straight_segments(points_m, kerb[split:])


def _branch(points_m: Complexes, kerbs: Sequence[Integers]) -> Branch:
    """The first kerb's course, moved to midway between them all, and drawn on as far as any of them reaches."""
    geophones, (smooth_m, heading) = np.concatenate(kerbs), course(points_m[kerbs[0]])
    known_m = _distance_along(smooth_m)
    kerb = Branch(geophones, smooth_m, heading, known_m, 0.0)
    sides_m = [float(np.median(kerb.frame(points_m[each]).imag)) for each in kerbs]
    reach_m = kerb.frame(points_m[geophones]).real
    along_m = np.linspace(reach_m.min(), reach_m.max(), _POINTS_A_GEOPHONE * len(smooth_m))
    heading = np.exp(1j * np.interp(along_m, known_m, np.unwrap(np.angle(heading))))
    aside_m = along_m - np.clip(along_m, 0, known_m[-1]) + 0.5j * (min(sides_m) + max(sides_m))
    centre_m = np.interp(along_m, known_m, smooth_m) + aside_m * heading
    return Branch(geophones, centre_m, heading, _distance_along(centre_m), float(np.ptp(sides_m)) / 2)


def _distance_along(line_m: Complexes) -> Floats:
    return np.asarray(np.r_[0, np.cumsum(np.abs(np.diff(line_m)))])

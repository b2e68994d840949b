"""Which geophones stand in a line: on one straight line, on the kerbs of a street of any shape, or on none.

Within this module a point is a complex number, x + iy.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers

# An array narrower than this share of its length cannot tell a wave's direction from its speed.
LINE_WIDTH_RATIO = 0.1
# A path that is turned by this much from a line's axis is 1% longer than along it.
STRAIGHT_DEG = 8.0
# Rows this many spacings apart are separate lines, between which a road may run; nearer ones are a grid.
_LINES_APART_SPACINGS = 1.5
# A shorter row cannot measure a curve by itself, and is better used as part of an area.
FEWEST_IN_A_LINE = 8
# A longer step than this is a gap. A shorter one, such as a driveway makes, holds no vehicle for long.
_GAP_SPACINGS = 4.5
# A kerb turns by less than this from one geophone to the next; more is a corner, where another begins.
_CORNER_DEG = 35.0
# One that has turned by more than this in all is a ring, or a part of one.
_RING_DEG = 150.0
# A piece of kerb between two corners has this many geophones, and the kerbs hold this share of them all.
_FEWEST_ON_A_KERB, _LEAST_ON_KERBS = 4, 0.9
# A kerb's course is smoothed over this many geophones, since each stands a little to one side of it.
_SMOOTHING_GEOPHONES = 2.5


@dataclass(frozen=True, eq=False)
class Shape:
    """Which geophones stand in lines.

    Attributes:
        lines: The rows of each line, or none for an area.
        straight: Whether all lines run along one axis. If they bend or branch, their rows are in order along each.
        gaps: Whether lines are measured in unbroken runs, since the two ends of a gap hear a vehicle in it from
            opposite sides.
    """

    lines: tuple[Integers, ...]
    straight: bool = True
    gaps: bool = False


def find_shape(xy_m: Floats) -> Shape:
    shape = _lines_of(xy_m)
    points, along_m = (
        xy_m @ np.array([1, 1j]),
        xy_m @ longest_extent(xy_m, shape.lines or (np.arange(len(xy_m)),)),
    )
    ordered = (line[np.argsort(along_m[line])] if shape.straight else line for line in shape.lines)
    return replace(shape, gaps=any(len(unbroken_runs(points, line)) > 1 for line in ordered))


def unbroken_runs(points: Complexes, line: Integers, fewest: int = FEWEST_IN_A_LINE) -> list[Integers]:
    """Part a line, whose rows are in order, at the gaps that leave at least `fewest` geophones on each side."""
    if len(line) < 2 * fewest:
        return [line]
    step_m = np.abs(np.diff(points[line]))
    split = fewest + int(step_m[fewest - 1 : len(line) - fewest].argmax())
    if step_m[split - 1] <= _GAP_SPACINGS * np.median(step_m):
        return [line]
    return unbroken_runs(points, line[:split], fewest) + unbroken_runs(points, line[split:], fewest)


def _lines_of(xy_m: Floats) -> Shape:
    """An L, a ring and a grid are areas, since no road is known to run between their rows."""
    points, rows = xy_m @ np.array([1, 1j]), straight_lines(xy_m)
    kerbs = _kerbs(points)
    if not kerbs:
        return Shape(rows)
    axis = longest_extent(xy_m, kerbs) @ np.array([1, 1j])
    turn = np.concatenate([np.angle((course(points[kerb])[1] / axis) ** 2) / 2 for kerb in kerbs])
    straight = bool(np.quantile(np.abs(turn), 0.8) <= np.radians(STRAIGHT_DEG))
    facing = any(are_abreast(points[one], points[other]) for one, other in permutations(kerbs, 2))
    if len(rows) > 1 and straight:
        return Shape(rows)
    if not facing and (straight or not rows):
        return Shape(rows)
    return Shape(tuple(np.sort(kerb) for kerb in kerbs) if straight else kerbs, straight)


def straight_lines(xy_m: Floats) -> tuple[Integers, ...]:
    """One line, several side by side that stand well apart, or none."""
    for rows in (_rows(xy_m), (np.arange(len(xy_m)),)):
        if rows:
            along, across = _along_and_across(xy_m, longest_extent(xy_m, rows))
            if all(np.ptp(across[row]) <= LINE_WIDTH_RATIO * np.ptp(along[row]) for row in rows):
                return rows
    return ()


def longest_extent(xy_m: Floats, rows: tuple[Integers, ...]) -> Floats:
    """The unit vector along which the geophones spread most about the middles of their own rows."""
    centred_m = np.concatenate([xy_m[row] - xy_m[row].mean(axis=0) for row in rows])
    axis: Floats = np.linalg.svd(centred_m, full_matrices=False)[2][0]
    return axis


def course(kerb_m: Complexes) -> tuple[Complexes, Complexes]:
    """A kerb's smooth course at each of its geophones, and its unit heading there, by local linear regression."""
    along_m, number = np.r_[0, np.cumsum(np.abs(np.diff(kerb_m)))], np.arange(len(kerb_m))
    weight = np.exp(-0.5 * np.minimum((number[:, None] - number) / _SMOOTHING_GEOPHONES, 20) ** 2)
    weight /= weight.sum(axis=1, keepdims=True)
    apart_m = along_m - (weight @ along_m)[:, None]
    slope = (weight * apart_m) @ kerb_m / np.sum(weight * apart_m**2, axis=1)
    return weight @ kerb_m + slope * apart_m.diagonal(), slope / np.abs(slope)


def are_abreast(one_m: Complexes, other_m: Complexes) -> bool:
    """Whether most of one kerb runs beside another, as the two sides of a road do."""
    nearest = np.abs(one_m[:, None] - other_m).argmin(axis=1)
    heading = course(other_m)[1][nearest]
    parallel = np.abs((course(one_m)[1] / heading).real) > np.cos(np.radians(_CORNER_DEG))
    beside = np.abs(((one_m - other_m[nearest]) / heading).real) < np.abs(one_m - other_m[nearest]) / 2
    return bool(np.mean(parallel & beside) > 0.5)


def _kerbs(points: Complexes) -> tuple[Integers, ...]:
    """Join the geophones into chains, by the shortest links that turn no corner. Gaps are bridged last.

    There are none where the chains cross, close in rings, or leave many geophones out.
    """
    count = len(points)
    if count < 2 * FEWEST_IN_A_LINE:
        return ()
    step = points - points[:, None]
    length_m = np.abs(step) + np.diag(np.full(count, np.inf))
    heading, ahead = step / length_m, np.cos(np.radians(_CORNER_DEG))
    near = np.argsort(length_m, axis=1)[:, :FEWEST_IN_A_LINE]
    towards = np.take_along_axis(heading, near, axis=1)
    # A link counts only if a further geophone stands in line with it, as none does with a link across the road.
    continued = ((heading[..., None].conj() * towards).real > ahead).any(axis=2)
    chains = {row: [row] for row in range(count)}
    links = np.argwhere(np.triu(continued | continued.T, 1))
    for first, second in links[np.argsort(length_m[tuple(links.T)], kind="stable")].tolist():
        if first not in chains or second not in chains or chains[first] is chains[second]:
            continue
        before = chains[first] if chains[first][-1] == first else chains[first][::-1]
        after = chains[second] if chains[second][0] == second else chains[second][::-1]
        sides = [heading[each[:3][0], each[:3][-1]] for each in (before[-3:], after) if len(each) > 1]
        if all((side / heading[first, second]).real > ahead for side in sides):
            del chains[first], chains[second]
            chains[before[0]] = chains[after[-1]] = before + after
    kerbs = [
        np.array(each) for end, each in chains.items() if end == each[0] and len(each) >= _FEWEST_ON_A_KERB
    ]
    if sum(map(len, kerbs)) < _LEAST_ON_KERBS * count or max(map(len, kerbs)) < FEWEST_IN_A_LINE:
        return ()
    if any(np.ptp(np.unwrap(np.angle(course(points[kerb])[1]))) > np.radians(_RING_DEG) for kerb in kerbs):
        return ()
    return () if _is_grid(points, kerbs) else tuple(sorted(kerbs, key=np.min))


def _is_grid(points: Complexes, kerbs: list[Integers]) -> bool:
    """Whether a chain has near ones on both its sides, or one that is less than a spacing away."""
    for kerb in kerbs:
        across_m = (np.delete(points, kerb) - points[kerb, None]) / course(points[kerb])[1][:, None]
        spacing_m = np.median(np.abs(np.diff(points[kerb])))
        near = np.abs(across_m) < 2 * _LINES_APART_SPACINGS * spacing_m
        both_sides = (near & (across_m.imag > 0)).any(axis=1) & (near & (across_m.imag < 0)).any(axis=1)
        if np.mean(both_sides | (np.abs(across_m) < 0.6 * spacing_m).any(axis=1)) > 0.5:
            return True
    return False


def _along_and_across(xy_m: Floats, axis: Floats) -> tuple[Floats, Floats]:
    return xy_m @ axis, xy_m @ np.array([-axis[1], axis[0]])


def _rows(xy_m: Floats) -> tuple[Integers, ...]:
    """Two or more well-filled rows that stand clearly apart, or none.

    They run the way that geophones' nearest neighbours lie, which need not be the array's longest extent.
    """
    if len(xy_m) < 2 * FEWEST_IN_A_LINE:
        return ()
    points = xy_m[:, 0] + 1j * xy_m[:, 1]
    to_neighbour = points[np.argpartition(np.abs(points[:, None] - points), 1, axis=1)[:, 1]] - points
    bearing = np.angle(np.exp(2j * np.angle(to_neighbour)).sum()) / 2
    across = _along_and_across(xy_m, np.array([np.cos(bearing), np.sin(bearing)]))[1]
    order = np.argsort(across, kind="stable")
    gaps = np.diff(across[order]) > _LINES_APART_SPACINGS * np.median(np.abs(to_neighbour))
    rows = tuple(np.sort(row) for row in np.split(order, np.flatnonzero(gaps) + 1))
    return rows if len(rows) > 1 and min(map(len, rows)) >= FEWEST_IN_A_LINE else ()

"""Where a section's columns stand, which of them each curve crosses, and which are neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.curve import LocalCurve
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout

# Midpoints closer than this share of the shortest path cannot be told apart, and share a column.
MERGING_RATIO = 0.12
# An odd number, so that one lies at the midpoint and every column is crossed.
POINTS_ON_PATH = 25
NEAREST_BLOCKERS = 16


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns in order along the array. `shares` [curve, column] is how much of a path lies in each."""

    xy_m: Floats
    position_m: Floats
    shares: Floats
    neighbours: Integers

    @classmethod
    def under(cls, curves: Sequence[LocalCurve], layout: Layout | None) -> "Columns":
        """One column under each midpoint. With no layout, positions run from the array's western end."""
        ends = np.array([(local.from_xy_m, local.to_xy_m) for local in curves], float)
        length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        if (wrong := np.flatnonzero(~(length > 0) | ~np.isfinite(length))).size:
            raise InvalidInputError(
                "the curve from ({:.10g}, {:.10g}) m has no length; ".format(*ends[wrong[0], 0])
                + "give the places of its two receivers"
            )
        layout = layout or _layout_of(np.unique(ends.reshape(-1, 2), axis=0))
        xy = _merged(np.unique(ends.mean(axis=1), axis=0), MERGING_RATIO * length.min())
        position = layout.position_of(xy)
        order = np.argsort(position, kind="stable")
        xy = xy[order]
        return cls(
            xy, position[order], np.array([_shares(start, end, xy) for start, end in ends]), _neighbours(xy)
        )

    @property
    def bandwidth(self) -> int:
        """How far apart, in their order, two columns can be that a path or a neighbourhood joins."""
        paths = max(np.ptp(np.flatnonzero(row)) for row in self.shares)
        return int(max(paths, np.diff(self.neighbours).max(initial=1)))


def _layout_of(xy_m: Floats) -> Layout:
    """`xy_m` is sorted, so its first point is the westernmost; the origin is the end nearer to that."""
    along = Layout(xy_m).position_m
    return Layout(xy_m, origin=int(along.argmin()))


def _merged(xy_m: Floats, within_m: float) -> Floats:
    merged = []
    while len(xy_m):
        near = np.linalg.norm(xy_m - xy_m[0], axis=1) <= within_m
        merged.append(xy_m[near].mean(axis=0))
        xy_m = xy_m[~near]
    return np.array(merged)


def _shares(start_m: Floats, end_m: Floats, xy_m: Floats) -> Floats:
    steps = (np.arange(POINTS_ON_PATH)[:, None] + 0.5) / POINTS_ON_PATH
    nearest = np.linalg.norm((start_m + steps * (end_m - start_m))[:, None] - xy_m, axis=2).argmin(axis=1)
    return np.bincount(nearest, minlength=len(xy_m)) / POINTS_ON_PATH


def _neighbours(xy_m: Floats) -> Integers:
    """Pairs [pair, 2] with no third column between them (Gabriel's graph), which joins separate lines too."""
    pairs = []
    for first, place in enumerate(xy_m):
        offset = xy_m - place
        square = (offset**2).sum(axis=1)
        blockers = np.argsort(square)[1 : NEAREST_BLOCKERS + 1]
        inside = offset @ offset[blockers].T >= square[blockers] * (1 - 1e-6)
        inside[blockers, np.arange(len(blockers))] = False
        pairs += [(first, second) for second in np.flatnonzero(~inside.any(axis=1)) if second > first]
    return np.array(pairs, int).reshape(-1, 2)

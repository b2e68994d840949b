"""Which geophones of an edited array are those of an earlier one, and its stacks on the new array's pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack

# Coordinates that change by up to this share of the spacing were corrected, and the geophone has not moved.
# Nobody edits a table for a geophone that was replanted so near, so taking the edit for a move would guard nothing.
SAME_SPOT_SPACINGS = 0.15
LEAST_SHARED_GEOPHONES = 3


@dataclass(frozen=True, eq=False)
class Match:
    """`earlier` [geophone] is the row that each geophone had in the earlier array, or -1 on a new spot.

    `rotation` [2, 2] and `shift_m` [2] take the earlier coordinates into the present system.
    """

    earlier: Integers
    rotation: Floats
    shift_m: Floats

    @property
    def shared(self) -> int:
        return int(np.count_nonzero(self.earlier >= 0))

    def transformed(self, xy_m: Floats) -> Floats:
        moved: Floats = xy_m @ self.rotation + self.shift_m
        return moved


def match_geophones(old_ids: Sequence[str], old: Layout, new_ids: Sequence[str], new: Layout) -> Match:
    """A geophone is a spot on the ground: it stays the same under a small correction, or a new id.

    An id that is now listed elsewhere has moved, and neither of its spots counts as known, since the table may
    just as well have been wrong. A table that keeps its shape in another system of coordinates has not changed.
    """
    row_of = {channel: row for row, channel in enumerate(old_ids)}
    by_id = np.array([row_of.get(channel, -1) for channel in new_ids])
    known, within_m = by_id >= 0, SAME_SPOT_SPACINGS * old.spacing_m
    match = Match(by_id, *_change_of_system(old.xy_m[by_id[known]], new.xy_m[known], within_m))
    old_xy_m = match.transformed(old.xy_m)
    earlier = np.where(known & (np.linalg.norm(old_xy_m[by_id] - new.xy_m, axis=1) <= within_m), by_id, -1)
    vacant = np.setdiff1d(np.arange(len(old_ids)), by_id).tolist()
    for row in np.flatnonzero(~known):
        distance_m = np.linalg.norm(old_xy_m[vacant] - new.xy_m[row], axis=1)
        if vacant and distance_m.min() <= within_m:
            earlier[row] = vacant.pop(int(distance_m.argmin()))
    return replace(match, earlier=earlier)


def carried_stack(stack: Stack, match: Match, pairs: Integers) -> Stack:
    """An earlier array's stack on the present array's `pairs`. A pair that it lacks has no weight."""
    stored = stack.pairs.astype(int)
    count = max(int(stored.max()), int(match.earlier.max())) + 2
    # The last row and column stay empty, for the geophones that `earlier` marks with -1.
    row_of = np.full((count, count), -1, np.int32)
    row_of[stored[:, 0], stored[:, 1]] = row_of[stored[:, 1], stored[:, 0]] = np.arange(len(stored))
    first, second = match.earlier[pairs].T
    rows = row_of[first, second]
    found, turned = rows >= 0, stored[rows, 0] != first

    def taken(sums: Complexes) -> Complexes:
        # A pair that is now named the other way round swaps its directions of travel, and its phase changes sign.
        own = sums[:, rows]
        carried: Complexes = np.where(turned[:, None], own[::-1].conj(), own) * found[:, None]
        return carried

    weights = stack.weights[:, rows]
    return replace(
        stack,
        pairs=pairs,
        spectra=taken(stack.spectra),
        weights=np.where(turned, weights[::-1], weights) * found,
        phasors=None if stack.phasors is None else taken(stack.phasors),
    )


def _change_of_system(old_xy_m: Floats, new_xy_m: Floats, within_m: float) -> tuple[Floats, Floats]:
    """The rigid motion that most of the points share (orthogonal Procrustes), or none if most have stayed."""
    unchanged = np.eye(2), np.zeros(2)
    if len(old_xy_m) < LEAST_SHARED_GEOPHONES:
        return unchanged
    if np.median(np.linalg.norm(new_xy_m - old_xy_m, axis=1)) <= within_m:
        return unchanged
    kept = np.ones(len(old_xy_m), bool)
    for _ in range(3):
        old_mean_m, new_mean_m = old_xy_m[kept].mean(axis=0), new_xy_m[kept].mean(axis=0)
        left, _, right = np.linalg.svd((old_xy_m[kept] - old_mean_m).T @ (new_xy_m[kept] - new_mean_m))
        rotation = left @ right
        shift_m = new_mean_m - old_mean_m @ rotation
        misfit_m = np.linalg.norm(old_xy_m @ rotation + shift_m - new_xy_m, axis=1)
        kept = misfit_m <= max(within_m, float(np.median(misfit_m)))
    return (rotation, shift_m) if np.mean(misfit_m <= within_m) > 0.5 else unchanged

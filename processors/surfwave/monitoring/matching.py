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
# Another system of coordinates is sought from this many pairs of spots, since some may be new.
TRIED_PAIRS = 5
# Two systems whose axes differ by less than this are taken to point the same way.
UNTURNED_DEG = 1.0
_AS_COMPLEX = np.array([1, 1j])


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


def match_geophones(
    old_ids: Sequence[str],
    old: Layout,
    new_ids: Sequence[str],
    new: Layout,
    shift_m: Sequence[float] | None = (0.0, 0.0),
) -> Match:
    """A geophone is a spot on the ground: it stays the same under a small correction, whichever id records it.

    The new coordinates are expected to be larger by `shift_m`, which is None if they are in an unknown system. Then,
    or where few spots agree, a table that keeps its shape is taken for the same array in other coordinates.
    """
    within_m = SAME_SPOT_SPACINGS * old.spacing_m
    row_of = {channel: row for row, channel in enumerate(old_ids)}
    by_id = np.array([row_of.get(channel, -1) for channel in new_ids])
    most = max(min(len(old_ids), len(new_ids)) // 2 + 1, LEAST_SHARED_GEOPHONES)
    stayed = _by_place(old.xy_m, new.xy_m, np.eye(2), np.array(shift_m or (0.0, 0.0)), within_m)
    under_own_id = replace(stayed, earlier=np.where(stayed.earlier == by_id, by_id, -1))
    if (stayed if shift_m else under_own_id).shared >= most:
        return stayed
    fits = [each for each in _rigid_fits(old.xy_m, new.xy_m, within_m) if each.shared >= most]
    # Another array meets some of the old spots by chance, as when a mistyped spacing is corrected.
    return _likeliest(fits, by_id) or under_own_id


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


def _by_place(
    old_xy_m: Floats, new_xy_m: Floats, rotation: Floats, shift_m: Floats, within_m: float
) -> Match:
    """Two geophones share a spot if each is the other's nearest."""
    apart_m = np.abs((new_xy_m @ _AS_COMPLEX)[:, None] - (old_xy_m @ rotation + shift_m) @ _AS_COMPLEX)
    nearest = apart_m.argmin(axis=1)
    mutual = apart_m.argmin(axis=0)[nearest] == np.arange(len(nearest))
    return Match(np.where(mutual & (apart_m.min(axis=1) <= within_m), nearest, -1), rotation, shift_m)


def _rigid_fits(old_xy_m: Floats, new_xy_m: Floats, within_m: float) -> list[Match]:
    """The turns and shifts that lay a long pair of old spots on a new one, each refined on the spots that it joins."""
    old, new = old_xy_m @ _AS_COMPLEX, new_xy_m @ _AS_COMPLEX
    from_one_end = np.argsort(np.abs(new - new[np.abs(new - new.mean()).argmax()]))
    old_length_m, fits = np.abs(old[:, None] - old), dict[bytes, Match]()
    for step in np.unique(np.linspace(0, len(new) // 4, TRIED_PAIRS).astype(int)):
        ends = new[from_one_end[[step, -1 - step]]]
        for pair in np.argwhere(np.abs(old_length_m - abs(ends[1] - ends[0])) <= 2 * within_m):
            rough = _by_place(old_xy_m, new_xy_m, *_rigid_motion(old[pair], ends), 2 * within_m).earlier
            if np.count_nonzero(rough >= 0) >= LEAST_SHARED_GEOPHONES:
                motion = _rigid_motion(old[rough[rough >= 0]], new[rough >= 0])
                match = _by_place(old_xy_m, new_xy_m, *motion, within_m)
                fits[match.earlier.tobytes()] = match
    return list(fits.values())


def _rigid_motion(old: Complexes, new: Complexes) -> tuple[Floats, Floats]:
    """The rotation and the shift that fit best (Procrustes). As a complex factor, the rotation is no reflection."""
    turn = np.exp(1j * np.angle(np.vdot(old - old.mean(), new - new.mean())))
    shift = new.mean() - turn * old.mean()
    return np.array([[turn.real, turn.imag], [-turn.imag, turn.real]]), np.array([shift.real, shift.imag])


def _likeliest(fits: Sequence[Match], by_id: Integers) -> Match | None:
    """The fit that joins most spots. A regular street fits itself end for end too; None if nothing tells which is true.

    Axes that have not turned are preferred. Ids only choose among the rest, and only if most have kept their spots.
    """
    most = max((each.shared for each in fits), default=0)
    fits = [each for each in fits if each.shared == most]
    fits = [each for each in fits if each.rotation[0, 0] >= np.cos(np.radians(UNTURNED_DEG))] or fits
    if len(fits) > 1:
        fits = [each for each in fits if np.count_nonzero((each.earlier == by_id) & (by_id >= 0)) > most / 2]
    return fits[0] if fits else None

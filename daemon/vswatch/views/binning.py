"""Change on coarser or older axes, for metrics and histories.

Where cells merge, the largest fall or rise stands for them all: a mean would hide a narrow anomaly.
"""

import math
from functools import lru_cache

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.monitoring.findings import Change

# About as many rows as a history's picture can show apart.
HISTORY_POSITIONS = 64
# Layers move between inversions. Fixed depths keep each series going.
DEPTHS_M = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 75, 100])


def largest(percent: Floats, starts: Integers) -> Floats:
    """Of each run of rows, which begin at `starts`; NaN where none was measured."""
    least, most = np.fmin.reduceat(percent, starts), np.fmax.reduceat(percent, starts)
    return np.where(-least >= most, least, most)


def position_axis(position_m: Floats, most: int = HISTORY_POSITIONS) -> Floats:
    """At most so many rising positions, each in the middle of the places that it stands for."""
    distinct = np.unique(position_m.round(1))
    if len(distinct) <= most:
        return distinct
    starts = np.arange(0, len(distinct), math.ceil(len(distinct) / most))
    return (distinct[starts] + np.maximum.reduceat(distinct, starts)) / 2


def onto_positions(change: Change, axis_m: Floats) -> Floats:
    """Local change [position, layer], with each place counted at the nearest position.

    An edit of the table shifts places a little, so a position that gets none takes the place beside it.
    """
    cells = np.full((len(axis_m), len(change.top_m)), np.nan)
    if axis_m.size and change.position_m.size:
        nearest = np.searchsorted((axis_m[1:] + axis_m[:-1]) / 2, change.position_m)
        order = np.argsort(nearest)
        filled, starts = np.unique(nearest[order], return_index=True)
        apart_m, own_m = np.abs(axis_m[:, None] - change.position_m), np.unique(change.position_m)
        beside = apart_m.min(axis=1) <= (np.median(np.diff(own_m)) if own_m.size > 1 else 0)
        cells[beside] = change.local_percent[apart_m.argmin(axis=1)[beside]]
        cells[filled] = largest(change.local_percent[order], starts)
    return cells


def by_position(change: Change, axis_m: Floats) -> Floats:
    """Local change at each position, at the depth and under the line where it is largest.

    A place also counts at the positions beside it, half way to its own neighbour. Otherwise two kerbs, whose places
    alternate along the street, would take turns.
    """
    own = onto_positions(change, axis_m).T
    beside = (
        np.abs(change.position_m[:, None] - axis_m) <= _spacing_m(change.xy_m.astype(float).tobytes()) / 2
    )
    spread = np.where(beside, largest(change.local_percent.T, np.array([0])).T, np.nan)
    column: Floats = largest(np.vstack([own, spread]), np.array([0]))[0]
    return column


def by_depth(change: Change, top_m: Floats) -> Floats:
    """The whole array's change just below each of these depths."""
    return change.percent[np.searchsorted(change.top_m, top_m, "right") - 1]


def at_depths(profile: Profile, depth_m: Floats) -> Floats:
    """Vs and its standard deviation [2, depth]; NaN below what the profile sees."""
    values = np.array([profile.vs_mps, profile.std_mps])[:, profile.ground.layer_at(depth_m)]
    return np.where(depth_m <= profile.resolved_depth_m, values, np.nan)


@lru_cache(8)
def _spacing_m(xy_m: bytes) -> float:
    """Every step of a history has the same places."""
    places = np.frombuffer(xy_m).reshape(-1, 2)
    return Layout(places).spacing_m if len(places) > 1 else 0.0

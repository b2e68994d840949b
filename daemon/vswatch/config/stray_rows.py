"""Finding a geophone whose coordinates are a slip: far from all the others, or far above or below them.

Strays are sought along the minimum spanning tree, so that nested rings and uneven lines count as one array.
The limits are set by judgement, wide of any array that one would lay.
"""

from collections.abc import Iterator

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout

# A few rows are strays beyond a gap of so many widths of the rest, or of one width and a kilometre.
STRAY_WIDTHS, STRAY_BEYOND_WIDTH_M = 10, 1000
# No gap under the first is a slip, and any over the second is one, however many rows lie beyond it.
SURE_GAPS_M = (200, 50_000)
# Neighbours differ in height by no more than their distance and a retaining wall.
TALLEST_WALL_M = 6
# Elevations that zigzag by more than both of these, in metres and as a share of the line, were not levelled.
ROUGHEST_M, ROUGHEST_SHARE = 0.5, 0.015
FEWEST_FOR_ROUGHNESS = 8


def far_from_the_rest(xy_m: Floats) -> tuple[int, float] | None:
    """The first stray row of [row, 2], and its distance from the nearest of the rest."""
    joined: list[int] = []
    for row, neighbour, gap_m in _spanning_tree(xy_m):
        joined = joined or [neighbour]
        if gap_m > SURE_GAPS_M[0]:
            width_m = np.hypot(*np.ptp(xy_m[joined], axis=0))
            few = len(xy_m) - len(joined) <= len(xy_m) / 3
            limit_m = min(STRAY_WIDTHS * width_m, width_m + STRAY_BEYOND_WIDTH_M) if few else np.inf
            if gap_m > min(limit_m, SURE_GAPS_M[1]):
                return row, gap_m
        joined.append(row)
    return None


def off_the_ground(xy_m: Floats, z_m: Floats) -> tuple[int, int] | None:
    """A row whose elevation no slope explains, and the neighbour that shows it."""
    from_usual_m = np.abs(z_m - np.median(z_m))
    for row, neighbour, gap_m in _spanning_tree(xy_m):
        if abs(z_m[row] - z_m[neighbour]) > gap_m + TALLEST_WALL_M:
            return (row, neighbour) if from_usual_m[row] >= from_usual_m[neighbour] else (neighbour, row)
    return None


def too_rough(xy_m: Floats, z_m: Floats) -> bool:
    """Whether most elevations of a line stray from their two neighbours', as a satellite receiver's do.

    Such noise would lengthen the line. An area is taken for a plane, which averages it away.
    """
    layout = Layout(xy_m)
    if len(z_m) < FEWEST_FOR_ROUGHNESS or not layout.is_line:
        return False
    along_m, once = np.unique(layout.position_m, return_index=True)
    steps_m, slopes = np.diff(along_m), np.diff(z_m[once]) / np.diff(along_m)
    off_chord_m = np.abs(np.diff(slopes)) * steps_m[1:] * steps_m[:-1] / (steps_m[1:] + steps_m[:-1])
    limit_m = max(ROUGHEST_M, ROUGHEST_SHARE * float(np.ptp(along_m)))
    return bool(np.count_nonzero(off_chord_m > limit_m) > len(z_m) / 2)


def _spanning_tree(xy_m: Floats) -> Iterator[tuple[int, int, float]]:
    """Prim's algorithm from the middle: each row as it joins, its nearest joined row, and their distance."""
    row = int(np.hypot(*(xy_m - np.median(xy_m, axis=0)).T).argmin())
    waiting, gap_m, nearest = np.ones(len(xy_m), bool), np.full(len(xy_m), np.inf), np.zeros(len(xy_m), int)
    for _ in range(len(xy_m) - 1):
        waiting[row] = False
        distance_m = np.hypot(*(xy_m - xy_m[row]).T)
        nearest[distance_m < gap_m] = row
        gap_m = np.minimum(gap_m, distance_m)
        row = int(np.where(waiting, gap_m, np.inf).argmin())
        yield row, int(nearest[row]), float(gap_m[row])

"""Which receivers to compare. A pair is the nearer receiver to the source, and then the farther."""

import numpy as np

from surfwave.arrays import Integers
from surfwave.gather import Gather

# A pair is in line with the source if the wave's path between the two is this share of their distance: 20°.
_IN_LINE = 0.94


def local_pairs(gather: Gather, length_m: float = 0.0) -> Integers:
    """Each receiver with the one beyond it, in line with the source, whose distance is nearest `length_m`."""
    path_m = gather.offset_m - gather.offset_m[:, None]
    distance_m = np.linalg.norm(gather.receiver_xy_m - gather.receiver_xy_m[:, None], axis=2)
    possible = (distance_m > 0) & (path_m >= _IN_LINE * distance_m) & (gather.offset_m[:, None] > 0)
    far = np.where(possible, np.abs(distance_m - length_m), np.inf).argmin(axis=1)
    pairs = np.column_stack([np.arange(len(far)), far])
    found: Integers = pairs[possible[*pairs.T] & (distance_m[*pairs.T] >= 0.75 * length_m)]
    return found


def spread_pairs(gather: Gather) -> Integers:
    """Pairs of every length, with the long ones thinned out so that their number grows as N log N."""
    order = np.argsort(gather.offset_m, kind="stable")
    steps = np.unique(np.geomspace(1, len(order) - 1, 4 * len(order).bit_length()).round().astype(int))
    pairs = np.concatenate([np.column_stack([order[:-step], order[step:]]) for step in steps])
    apart: Integers = pairs[np.diff(gather.offset_m[pairs])[:, 0] > 1e-4]
    return apart

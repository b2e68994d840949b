"""One stack's change reduced to a column, so that stacks line up in time even across baselines."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.findings import Change


def by_depth(change: Change, top_m: Floats) -> Floats:
    """The whole array's change of Vs, in percent, just below each of these depths."""
    return change.percent[np.searchsorted(change.top_m, top_m, "right") - 1]


def by_position(change: Change, position_m: Floats) -> Floats:
    """At each position, the local change of Vs at the depth where it is largest; NaN beyond the array."""
    if not change.position_m.size:
        return np.full(position_m.shape, np.nan)
    least, most = np.fmin.reduce(change.local_percent, axis=1), np.fmax.reduce(change.local_percent, axis=1)
    largest = np.where(-least >= most, least, most)
    if np.array_equal(change.position_m, position_m):
        return largest
    order = np.argsort(change.position_m)
    return np.asarray(np.interp(position_m, change.position_m[order], largest[order], np.nan, np.nan))

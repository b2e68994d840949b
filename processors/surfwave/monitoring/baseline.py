"""The ground as it was, and how much its measurement scatters."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.curve import DispersionCurve
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.layout import Layout
from surfwave.monitoring.cells import Cells

LEAST_STACKS = 6
# A geophone whose pairs hold less than this share of the usual data was absent while the baseline was learnt.
LEARNT_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Baseline:
    """`stack` is the sum of `stack_count` stacks, which ended from `first_end_ns` to `last_end_ns`.

    `support` is how much data a usual one of them gave each row of `cells`.
    """

    stack: Stack
    stack_count: int
    first_end_ns: int
    last_end_ns: int
    footprints: Footprints
    cells: Cells
    support: Floats

    @property
    def layout(self) -> Layout:
        return self.footprints.layout

    @property
    def curve(self) -> DispersionCurve:
        return self.footprints.curve

    @property
    def learnt_geophones(self) -> Flags:
        """Which geophones the baseline knows. The others have yet to join it."""
        best = np.zeros(len(self.layout.xy_m))
        np.maximum.at(best, self.stack.pairs, self.stack.weights.sum(axis=0)[:, None])
        learnt: Flags = best > LEARNT_SHARE * np.median(best[best > 0])
        return learnt

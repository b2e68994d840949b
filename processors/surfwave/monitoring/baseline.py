"""The ground as it was, and how much its measurement scatters."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.layout import Layout
from surfwave.monitoring.cells import Cells

LEAST_STACKS = 6
# A geophone that moves by this share of the spacing shifts the velocity beside it by about a percent.
MOVED_SPACINGS = 0.02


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

    def mismatch(self, layout: Layout, stack: Stack) -> str | None:
        """Why a stack cannot be compared with this baseline, or None if it can."""
        old = self.layout
        if len(layout.xy_m) != len(old.xy_m):
            return f"the array has {len(layout.xy_m)} geophones, and had {len(old.xy_m)}"
        moved_m = float(np.abs(layout.distance_m - old.distance_m).max())
        if moved_m > MOVED_SPACINGS * old.spacing_m:
            return f"the distances between geophones have changed by up to {moved_m:.2f} m"
        if tuple(stack.band_hz) != tuple(self.stack.band_hz):
            return "the band is {:g} to {:g} Hz, and was {:g} to {:g} Hz".format(
                *stack.band_hz, *self.stack.band_hz
            )
        if not stack.matches(self.stack):
            return "the window length, the pairs or the kind of stacking have changed"
        return None

"""Traces of one source, real or virtual."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gather:
    """Traces [receiver, sample] on one time axis, which starts `start_s` after the source."""

    traces: Floats
    rate_hz: float
    receiver_xy_m: Floats
    source_xy_m: tuple[float, float]
    start_s: float = 0.0

    @property
    def offset_m(self) -> Floats:
        """Distance from the source to each receiver."""
        distance: Floats = np.linalg.norm(self.receiver_xy_m - np.asarray(self.source_xy_m), axis=1)
        return distance

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(self.traces.shape[1]) / self.rate_hz

    def same_setup(self, other: "Gather") -> bool:
        """Whether the two can be stacked: the same rate, and the same positions to a millimetre."""
        own, others = (np.vstack([each.receiver_xy_m, each.source_xy_m]) for each in (self, other))
        alike = self.rate_hz == other.rate_hz and own.shape == others.shape
        return alike and bool(np.abs(own - others).max() < 1e-3)

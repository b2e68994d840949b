"""Traces of one source, real or virtual."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces of one source, real or virtual, on one time axis.

    Attributes:
        traces: Vertical motion [receiver, sample], in any unit.
        rate_hz: Samples a second.
        receiver_xy_m: The receivers' coordinates [receiver, 2].
        source_xy_m: The source's (x, y), in the same coordinates.
        start_s: The time of the first sample after the source acts; negative if the record begins before it.
    """

    traces: Floats
    rate_hz: float
    receiver_xy_m: Floats
    source_xy_m: tuple[float, float]
    start_s: float = 0.0

    @property
    def offset_m(self) -> Floats:
        """The distance [receiver] from the source to each receiver."""
        distance: Floats = np.linalg.norm(self.receiver_xy_m - np.asarray(self.source_xy_m), axis=1)
        return distance

    @property
    def time_s(self) -> Floats:
        """The time [sample] since the source acted."""
        return self.start_s + np.arange(self.traces.shape[1]) / self.rate_hz

    def same_setup(self, other: "Gather") -> bool:
        """Whether `other` can be stacked with this one: the same rate, and the same positions to a millimetre."""
        own, others = (np.vstack([each.receiver_xy_m, each.source_xy_m]) for each in (self, other))
        alike = self.rate_hz == other.rate_hz and own.shape == others.shape
        return alike and bool(np.abs(own - others).max() < 1e-3)

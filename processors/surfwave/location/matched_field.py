"""Matched-field processing: each window against a point source at every trial position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Floats


@dataclass(frozen=True, eq=False)
class Waves:
    """The bins that are imaged, with their `wavenumber` in radians a metre, and the edges of the bands."""

    frequency_hz: Floats
    wavenumber: Floats
    edge_hz: Floats

    @cached_property
    def in_band(self) -> Floats:
        """The share of each bin that lies in each band, [band, bin]."""
        half_hz = (self.frequency_hz[1] - self.frequency_hz[0]) / 2
        top_hz = np.minimum(self.edge_hz[1:, None], self.frequency_hz + half_hz)
        overlap_hz = top_hz - np.maximum(self.edge_hz[:-1, None], self.frequency_hz - half_hz)
        shares: Floats = (np.maximum(overlap_hz, 0) / (2 * half_hz)).astype(np.float32)
        return shares

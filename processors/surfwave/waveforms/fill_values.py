"""Samples that a recorder or a converter has put in a gap, and that therefore are a gap."""

import numpy as np

from surfwave.waveforms.series import Samples

# SEED's archives and Earthworm fill with the least 32-bit number, and masked arrays with 1e20.
LEAST_COUNT, HUGE = -(2**31), 1e19
# So many zeros in a row are no signal. A quiet channel of a few counts loses nothing with them.
ZEROS = 16
_STRIDE = ZEROS // 2


def without_fill(samples: Samples) -> Samples:
    """The same samples or, if there are fill values, floats with NaN in their place."""
    if not samples.size:
        return samples
    sparse = samples[::_STRIDE] == 0
    may_hold_zeros = (sparse[1:] & sparse[:-1]).any()
    if not may_hold_zeros and samples.min() > LEAST_COUNT and samples.max() < HUGE:
        return samples
    filled = (samples == LEAST_COUNT) | (np.abs(samples) >= HUGE)
    edges = np.flatnonzero(np.diff(samples == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, last in edges[np.diff(edges)[:, 0] >= ZEROS].tolist():
        filled[first:last] = True
    return np.where(filled, np.nan, samples) if filled.any() else samples

"""Samples that are not the ground's motion: those held at a digitiser's limit, and those put in to fill a gap."""

import numpy as np
from numpy.typing import NDArray

from surfwave.waveforms.series import Samples

# A smooth peak can repeat its top value three times only if its slope there is a few counts a sample.
FLAT_SAMPLES = 3
STEEP_COUNTS = 8
# SEED's archives and Earthworm fill with the least 32-bit number, and masked arrays with 1e20.
LEAST_COUNT, HUGE = -(2**31), 1e19
# So many zeros in a row are no signal. A quiet channel of a few counts loses nothing with them.
ZEROS = 16


def clipped_samples(samples: Samples) -> NDArray[np.intp]:
    """The indices of samples at a limit: an extreme value at which a steep signal stays flat."""
    if len(samples) <= FLAT_SAMPLES:
        return np.empty(0, np.intp)
    low, high = samples.min(), samples.max()
    if np.isnan(low):
        low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    if not low < high:
        return np.empty(0, np.intp)
    at_limits = [np.flatnonzero(samples == limit) for limit in (low, high)]
    flat = [_has_flat_top(samples, at) for at in at_limits]
    # Limits come in pairs, so one that is proven vouches for its mirror image.
    if any(flat) and abs(float(low) + float(high)) <= 1e-3 * float(high):
        flat = [True, True]
    return np.concatenate([at if is_limit else at[:0] for at, is_limit in zip(at_limits, flat, strict=True)])


def _has_flat_top(samples: Samples, at: NDArray[np.intp]) -> bool:
    reach = FLAT_SAMPLES - 1
    flats = at[:-reach][at[reach:] - at[:-reach] == reach]
    if not flats.size:
        return False
    beside = np.clip(np.r_[flats - 1, flats + FLAT_SAMPLES], 0, len(samples) - 1)
    steepest = np.fmax.reduce(np.abs(samples[beside] - np.float64(samples[at[0]])))
    return bool(steepest > STEEP_COUNTS * _count_size(samples))


def _count_size(samples: Samples) -> float:
    """Floats may be scaled counts."""
    if samples.dtype.kind != "f":
        return 1.0
    steps = np.abs(np.diff(samples[np.isfinite(samples)].astype(float)))
    return float(steps[steps > 0].min(initial=np.inf))


def without_fill(samples: Samples) -> Samples:
    """The same samples or, if there are fill values, floats with NaN in their place."""
    if not samples.size:
        return samples
    zeros = np.flatnonzero(samples == 0)
    firsts = zeros[: 1 - ZEROS][zeros[ZEROS - 1 :] - zeros[: 1 - ZEROS] == ZEROS - 1]
    if not firsts.size and samples.min() > LEAST_COUNT and samples.max() < HUGE:
        return samples
    filled = (samples == LEAST_COUNT) | (np.abs(samples) >= HUGE)
    for step in range(ZEROS):
        filled[firsts + step] = True
    return np.where(filled, np.nan, samples) if filled.any() else samples

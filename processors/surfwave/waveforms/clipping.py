"""Samples held at a digitiser's limit, which filtering would round off and hide."""

import numpy as np
from numpy.typing import NDArray

from surfwave.waveforms.series import Samples

# A smooth peak can repeat its top value three times only if its slope there is a few counts a sample.
FLAT_SAMPLES = 3
STEEP_COUNTS = 8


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

"""Samples held at a digitiser's limit, which filtering would round off and hide."""

import numpy as np
from numpy.typing import NDArray

from vswatch.formats.miniseed import Samples

# A smooth peak can repeat its top value three times only if its slope there is a few counts a sample.
FLAT_SAMPLES = 3
STEEP_COUNTS = 8
# The extremes of each stretch of this many samples say where to look for those of all.
_STRETCH = 4096

Limits = tuple[float, float]


def find_clipping(samples: Samples, known: Limits) -> tuple[NDArray[np.intp], Limits]:
    """The indices of samples at a limit: an extreme value at which a steep signal stays flat.

    The low and high limits that earlier samples have proven are `known`, or NaN; so are those returned.
    """
    if len(samples) <= FLAT_SAMPLES:
        return np.empty(0, np.intp), known
    least, most = (np.fmin, np.fmax) if samples.dtype.kind == "f" else (np.minimum, np.maximum)
    (lowest, at_lowest), (highest, at_highest) = _extreme(samples, least), _extreme(samples, most)
    extremes, places = (lowest, highest), (at_lowest, at_highest)
    low, high = (
        extreme if lowest < highest and _has_flat_top(samples, at) else earlier
        for extreme, at, earlier in zip(extremes, places, known, strict=True)
    )
    # Limits come in pairs, so one that is proven vouches for its mirror image.
    at_limits = [
        at
        for extreme, at, own, other in zip(extremes, places, (low, high), (high, low), strict=True)
        if extreme == own or abs(extreme + other) <= 1e-3 * abs(other)
    ]
    return np.unique(np.concatenate([np.empty(0, np.intp), *at_limits])), (low, high)


def _extreme(samples: Samples, choose: np.ufunc) -> tuple[float, NDArray[np.intp]]:
    firsts = np.arange(0, len(samples), _STRETCH)
    extremes = choose.reduceat(samples, firsts)
    extreme = choose.reduce(extremes)
    places = [
        first + np.flatnonzero(samples[first : first + _STRETCH] == extreme)
        for first in firsts[extremes == extreme]
    ]
    return float(extreme), np.concatenate([np.empty(0, np.intp), *places])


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

"""Counting the whole cycles between two receivers, with no help from any other."""

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.dispersion.delays import Delays, running_median
from surfwave.dispersion.wavelets import wrap
from surfwave.errors import NotMeasurableError

# Unwrapping stops at a hole wider than this in ln(frequency), or where the phase leaves its course by this.
_WIDEST_HOLE, _LARGEST_KINK_RAD = 0.3, 1.5
# The count is fixed over this ratio of frequencies at the low end, where phase and group delay differ least.
_ANCHOR_SPAN = 1.5
# Phase delay over group delay there: ground mostly stiffens with depth, so the phase runs a little ahead.
_USUAL_RATIO = 0.87
# With more cycles than this at the low end, ordinary dispersion could hide a whole one.
_MOST_ANCHOR_CYCLES = 3.0
_FEWEST_POINTS = 5


def recover_cycles(delays: Delays, strength: Floats, within_s: tuple[float, float]) -> Floats:
    """The full phase delay [band] of the one pair in `delays`; NaN where it cannot be followed.

    This is the unwrapping of Park and Cho (2008) and the data recovery of Park, Kim and Lee (2004). Their
    equation 5, n = (D / Vgr) dVph/dλ, says that group delay is the slope of phase, and is used in that
    form: a band's group delay predicts the next band's phase, and n periods are added to meet it.
    `within_s` bounds the delay.
    """
    bands = np.flatnonzero(delays.usable[0])
    if len(bands) < _FEWEST_POINTS:
        raise NotMeasurableError("no wave stands out of the noise at both receivers")
    omega = 2 * np.pi * delays.frequency_hz[bands]
    group_s = running_median(delays.group_s[0, 0, bands], 3)
    wrapped = omega * delays.nearest(running_median(delays.group_s[0], 3))[0, 0, bands]
    predicted = np.diff(omega) * (group_s[1:] + group_s[:-1]) / 2
    kink = wrap(np.diff(wrapped) - predicted)
    lag_rad = wrapped[0] + np.r_[0, np.cumsum(predicted + kink)]
    broken = (np.abs(kink) > _LARGEST_KINK_RAD) | (np.diff(np.log(omega)) > _WIDEST_HOLE)
    runs = np.split(np.arange(len(bands)), np.flatnonzero(broken) + 1)
    run: Integers = max(runs, key=lambda each: strength[bands[each]].sum())
    if len(run) < _FEWEST_POINTS:
        raise NotMeasurableError("the phase between the two receivers is too broken to unwrap")
    phase_s = np.full(len(delays.frequency_hz), np.nan)
    phase_s[bands[run]] = _anchored(omega[run], lag_rad[run], group_s[run], within_s)
    return phase_s


def _anchored(omega: Floats, lag_rad: Floats, group_s: Floats, within_s: tuple[float, float]) -> Floats:
    """Add the cycles that bring phase delay nearest to group delay at the low end, within the bounds."""
    low = omega <= _ANCHOR_SPAN * omega[0]
    expected_rad = _USUAL_RATIO * omega[low] * np.median(group_s[low])
    missing = np.median(expected_rad - lag_rad[low]) / (2 * np.pi)
    counts = np.round(missing) + np.arange(-8, 9)
    phase_s: Floats = (lag_rad + 2 * np.pi * counts[:, None]) / omega
    typical_s = np.median(phase_s[:, low], axis=1)
    allowed = np.flatnonzero((typical_s >= within_s[0]) & (typical_s <= within_s[1]))
    if np.median(group_s) <= 0 or not allowed.size:
        raise NotMeasurableError("no wave runs from the nearer receiver to the farther at a possible speed")
    if allowed.size > 1 and expected_rad[0] > 2 * np.pi * _MOST_ANCHOR_CYCLES:
        raise NotMeasurableError(
            f"the receivers are {expected_rad[0] / (2 * np.pi):.0f} wavelengths apart at the lowest clear "
            f"frequency, {omega[0] / (2 * np.pi):.3g} Hz, which is too many to count; "
            "bring them closer, or narrow the range of velocities"
        )
    chosen: Floats = phase_s[allowed[np.abs(counts[allowed] - missing).argmin()]]
    return chosen

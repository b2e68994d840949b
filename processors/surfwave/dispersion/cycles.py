"""Counting the whole cycles between two receivers, with no help from any other.

The rule was tuned on 201 pairs, 2 to 28 m long, cut from field and simulated lines.
"""

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.dispersion.delays import Delays, running_median
from surfwave.dispersion.wavelets import wrap
from surfwave.errors import NotMeasurableError

# Unwrapping stops at a hole wider than this in ln(frequency), or where the phase leaves its course by this.
_WIDEST_HOLE, _LARGEST_KINK_RAD = 0.3, 1.0
# Above the strongest band, this far down, the air wave and body waves take over from the surface wave.
_FAINTEST = 0.1
# ln(phase delay / group delay) in real ground: its likeliest value, and how far it strays below and above.
# Ground mostly stiffens with depth, so that the phase runs ahead of the group.
_USUAL, _BELOW, _ABOVE = -0.05, 0.3, 0.15
# The next best count must be this much less likely, in ln(likelihood).
_MARGIN = 0.5
# Group delay over phase delay is a half in a bending slab, and reaches three over bedrock.
_GROUP_RATIO = (0.4, 3.0)
_FEWEST_POINTS = 5


def recover_cycles(delays: Delays, strength: Floats, within_s: tuple[float, float]) -> Floats:
    """The full phase delay [band] of the one pair in `delays`; NaN where it cannot be followed.

    This is the unwrapping of Park and Cho (2008) and the data recovery of Park, Kim and Lee (2004). Their
    equation 5, n = (D / Vgr) dVph/dλ, says that group delay is the slope of phase, and is used in that
    form: a band's group delay predicts the next band's phase, and n periods are added to meet it.
    `strength` [band] says where the signal lies, and `within_s` bounds the delay.
    """
    loud = np.maximum.accumulate(strength[::-1])[::-1] > _FAINTEST * strength.max()
    bands = np.flatnonzero(delays.usable[0] & loud)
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
    run: Integers = max(runs, key=lambda each: np.sqrt(strength[bands[each]]).sum())
    if len(run) < _FEWEST_POINTS:
        raise NotMeasurableError("the phase between the two receivers is too broken to unwrap")
    phase_s = np.full(len(delays.frequency_hz), np.nan)
    weights = np.sqrt(strength[bands[run]])
    phase_s[bands[run]] = _trimmed(omega[run], _likeliest(omega[run], lag_rad[run], weights, within_s))
    return phase_s


def _slope(omega: Floats, lag_rad: Floats, half: int) -> Floats:
    """Group delay, from the phase `half` bands to either side."""
    lower, upper = (np.clip(np.arange(len(omega)) + shift, 0, len(omega) - 1) for shift in (-half, half))
    return (lag_rad[upper] - lag_rad[lower]) / (omega[upper] - omega[lower])


def _trimmed(omega: Floats, phase_s: Floats) -> Floats:
    """Where noise or another wave takes over at an end, the phase drifts as no surface wave's does."""
    ratio = _slope(omega, omega * phase_s, 3) / np.maximum(phase_s, np.finfo(float).eps)
    sound = (ratio > _GROUP_RATIO[0]) & (ratio < _GROUP_RATIO[1])
    inside = np.logical_or.accumulate(sound) & np.logical_or.accumulate(sound[::-1])[::-1]
    return np.where(inside, phase_s, np.nan)


def _likeliest(omega: Floats, lag_rad: Floats, weights: Floats, within_s: tuple[float, float]) -> Floats:
    """Add the cycles that make phase and group delay most like those of real ground.

    Every count gives the same group delay, so two receivers cannot prove one; a close call is refused.
    """
    group_s = _slope(omega, lag_rad, 5)
    counts = np.round((omega[0] * np.median(group_s) - lag_rad[0]) / (2 * np.pi)) + np.arange(-8, 9)
    phase_s: Floats = (lag_rad + 2 * np.pi * counts[:, None]) / omega
    typical_s = np.median(phase_s, axis=1)
    phase_s = phase_s[(typical_s >= within_s[0]) & (typical_s <= within_s[1])]
    forward = group_s > 0
    if forward.mean() < 0.5 or not len(phase_s):
        raise NotMeasurableError("no wave runs from the nearer receiver to the farther at a possible speed")
    excess = np.log(np.maximum(phase_s[:, forward] / group_s[forward], 0.02)) - _USUAL
    cost = np.average(np.maximum(excess / _ABOVE, -excess / _BELOW), axis=1, weights=weights[forward])
    best, *others = cost.argsort()
    if others and cost[others[0]] - cost[best] < _MARGIN:
        raise NotMeasurableError(
            "the cycles between the two receivers cannot be counted from the lowest clear frequency, "
            f"{omega[0] / (2 * np.pi):.3g} Hz; bring them closer, or narrow the range of velocities"
        )
    chosen: Floats = phase_s[best]
    return chosen

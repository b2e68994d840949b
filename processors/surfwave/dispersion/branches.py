"""Keeping a shot's curve to one branch, and to the part of its ridge that is clear."""

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.curve import DispersionCurve

# A ridge is as clear as this quantile of its coherence. Under the first share of that it is faint, and under
# the second it is lost. Set on real shots from five sites.
_CLEAR_QUANTILE, _FAINT_SHARE, _LOST_SHARE = 0.75, 0.75, 0.45
# A faint ridge that rises by this much, in ln(velocity), is being drawn to a faster wave.
_FAINT_RISE = 0.02
# A curve has changed ridge where it steps off its own trend by this many standard deviations, but by no less
# and no more than these limits in ln(velocity). In the same shots, neighbouring ridges lay 5% or more apart.
_JUMP_SIGMAS, _JUMP_LIMITS = 3.0, (0.04, 0.08)
# The trend on each side of a step is taken from this many points.
_TREND_POINTS = 5


def clear_part(picks: DispersionCurve, coherence: Floats) -> Flags:
    """Which picks to keep, given the image's coherence at each.

    Faint picks past the clearest one are followed only while velocity does not rise. A rise there is what a
    higher mode does to a fading ridge, and it would invert to a soft layer.
    """
    share, log_velocity = coherence / np.quantile(coherence, _CLEAR_QUANTILE), np.log(picks.velocity_mps)
    kept, faint = share >= _LOST_SHARE, share < _FAINT_SHARE
    slowest = np.inf
    for point in range(int(coherence.argmax()), len(kept)):
        if faint[point] and log_velocity[point] > slowest + _FAINT_RISE:
            # A brief flaw in a ridge that is clear again, as at a notch or a node, does not end it.
            if faint[point:].mean() > 0.5:
                kept[point:] = False
                break
            kept[point] = False
        elif kept[point]:
            slowest = min(slowest, log_velocity[point]) if faint[point] else log_velocity[point]
    return kept


def best_branch(curve: DispersionCurve, weight: Floats) -> tuple[Flags, list[str]]:
    """Which points form the unbroken branch with the most `weight` [point], and a note on each one left out."""
    log_hz, log_velocity = np.log(curve.frequency_hz), np.log(curve.velocity_mps)
    jump = np.clip(_JUMP_SIGMAS * curve.std_mps / curve.velocity_mps, *_JUMP_LIMITS)

    def split(points: Integers) -> list[Integers]:
        """At the greatest jump first, since it spoils the trends beside it."""
        x, y = log_hz[points], log_velocity[points]
        size = [_step(x, y, gap) / jump[points[gap - 1 : gap + 1]].max() for gap in range(1, len(points))]
        if max(size, default=0) <= 1:
            return [points]
        return [branch for half in np.split(points, [1 + int(np.argmax(size))]) for branch in split(half)]

    branches = split(np.flatnonzero(_spike(log_hz, log_velocity) <= _JUMP_LIMITS[1]))
    best = max(branches, key=lambda branch: weight[branch].sum())
    notes = [
        "{:.3g} to {:.3g} Hz lie on another ridge, and are left out".format(
            *curve.frequency_hz[branch[[0, -1]]]
        )
        for branch in branches
        if branch is not best and len(branch) >= _TREND_POINTS
    ]
    return np.isin(np.arange(len(log_hz)), best), notes


def _spike(x: Floats, y: Floats) -> Floats:
    """How far each point lies above both its neighbours, or below both, once their trend is taken out."""
    spike = np.zeros(len(x))
    for point in range(1, len(x) - 1):
        around = slice(max(point - _TREND_POINTS, 0), point + _TREND_POINTS + 1)
        before, after = np.diff((y - x * _slope(x[around], y[around]))[point - 1 : point + 2])
        spike[point] = (before * after < 0) * min(abs(before), abs(after))
    return spike


def _step(x: Floats, y: Floats, gap: int) -> float:
    """By how much the trend on one side of the gap before this point misses the other side.

    Both the nearest point and the other side's own trend must be missed, so that a brief flaw is no jump.
    """
    left, right = slice(max(gap - _TREND_POINTS, 0), gap), slice(gap, gap + _TREND_POINTS)
    both = slice(left.start, right.stop)
    slopes = [
        _slope(x[each], y[each]) for side in (left, right) for each in [side if len(x[side]) > 2 else both]
    ]
    end, start = (
        np.median(y[side] - slope * (x[side] - x[point]))
        for side, slope, point in zip((left, right), slopes, (gap - 1, gap), strict=True)
    )
    expected = np.array(slopes) * (x[gap] - x[gap - 1])
    step, shift = y[gap] - y[gap - 1] - expected, start - end - expected
    return float(np.minimum(np.abs(step), shift * np.sign(step)).max())


def _slope(x: Floats, y: Floats) -> float:
    return float(np.median(np.diff(y) / np.diff(x)))

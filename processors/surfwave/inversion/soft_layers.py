"""Whether the data demand a soft layer: a likelihood-ratio test against the best ground that has none.

A soft layer is any fall of Vs with depth. A fit that is free to make one always fits a little better, by
following the errors that neighbouring frequencies share.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.dispersion.wavelets import BAND_WIDTH
from surfwave.ground import Ground
from surfwave.inversion.descent import Fit, Prior
from surfwave.inversion.misfit import ERROR_CORRELATION

# In chi-squared of independent points: three standard deviations.
SIGNIFICANT = 9.0
# The same in a curve's misfit, which counts one independent point in 2 x ERROR_CORRELATION of ln(frequency).
# Here a whole wavelet band is taken to hold only one.
SIGNIFICANT_IN_CURVE = SIGNIFICANT * BAND_WIDTH / (2 * ERROR_CORRELATION)
# A smaller fall than this, in ln Vs, is not worth a word.
NOTABLE_FALL = 0.1
# Layers whose ln Vs differ by less than this are alike.
ROUNDING = 1e-6


def without_soft_layers(prior: Prior, layers: Integers) -> Prior:
    """The prior under which Vs does not fall through `layers`, the indices of its ln Vs from the top down.

    A fall that the bounds themselves require was stated by the user, and stays allowed.
    """
    pairs, floor = [], -np.inf
    for upper, lower in pairwise(layers):
        floor = max(floor, prior.lower[upper])
        if prior.upper[lower] > floor and prior.lower[lower] < prior.upper[lower]:
            pairs.append((upper, lower))
        else:
            floor = -np.inf
    return replace(prior, rising=np.array(pairs, int).reshape(-1, 2))


def falls(parameters: Floats, prior: Prior) -> Flags:
    """Which of the prior's rising pairs these parameters break."""
    broken: Flags = np.diff(parameters[prior.rising])[:, 0] < -ROUNDING
    return broken


def fewest_soft_layers(free: Fit, rising: Prior, refit: Callable[[Prior, Floats], Fit], demand: float) -> Fit:
    """Of the falls in the `free` fit, keep only as many as bring the cost within `demand` of its own.

    They are allowed one at a time, the greatest first. `refit` descends under a prior from given parameters.
    """
    fall, broken = (
        -np.diff(free.parameters[rising.rising])[:, 0],
        np.flatnonzero(falls(free.parameters, rising)),
    )
    runs = np.split(broken, np.flatnonzero(np.diff(broken) > 1) + 1)
    held = np.ones(len(fall), bool)
    for run in sorted(runs, key=lambda run: -fall[run].sum())[:-1]:
        held[run] = False
        fit = refit(replace(rising, rising=rising.rising[held]), free.parameters)
        if fit.cost <= free.cost + demand:
            return fit
    return free


def greatest_fall(ground: Ground, depth_m: float) -> tuple[float, float]:
    """The most that ln Vs lies below that of a layer above, down to a depth; and the top of that layer."""
    log_vs = np.log(ground.vs_mps[: max((ground.top_m < depth_m).sum(), 1)])
    fall = np.maximum.accumulate(log_vs) - log_vs
    return float(fall.max()), float(ground.top_m[fall.argmax()])

"""Where a curve can place layers, and what is expected of them before it is fitted."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.ground import Ground, distinct_depths
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.descent import Prior

# Every site takes its interfaces from one ladder of round depths, so that profiles compare over the years.
LADDER_M = np.outer(10.0 ** np.arange(-3, 5), [1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8]).ravel().round(6)
# The top layer is thinner, and the half-space deeper, than the curve can tell, in its own wavelengths.
SHALLOWEST_WAVELENGTHS, DEEPEST_WAVELENGTHS = 0.25, 0.9
# Vs over the Rayleigh velocity of uniform ground.
VS_OVER_RAYLEIGH = 1.08
# Default bounds on Vs, against the slowest and fastest of the curve: wide enough for a void's fill and for rock.
SLOWEST_RATIO, FASTEST_RATIO = 0.3, 6.0
# How ln Vs strays from its trend with ln depth: about one step of 30% each time that the depth doubles.
VARIABILITY, CORRELATION_LOG_DEPTH = 0.3, 1.5
# The trend itself comes from the half-wavelength rule, and is trusted little: its level, and its slope.
LEVEL_STD, SLOPE_STD = 0.5, 0.2


def depth_ladder(curve: DispersionCurve, constraints: Constraints) -> Floats:
    """Layer tops that thicken with depth, as the curve's resolution coarsens."""
    wavelength = curve.wavelength_m
    rungs = LADDER_M[
        (SHALLOWEST_WAVELENGTHS * wavelength.min() <= LADDER_M)
        & (DEEPEST_WAVELENGTHS * wavelength.max() >= LADDER_M)
    ]
    given = constraints.interfaces_m
    crowded = (np.abs(np.log(rungs[:, None] / given)) < 0.08).any(axis=1)
    return distinct_depths(np.concatenate([[0.0], rungs[~crowded], given]))


def middles(top_m: Floats) -> Floats:
    """The depth that stands for each layer; for the half-space, somewhat below its top."""
    return (top_m + np.append(top_m[1:], max(1.6 * top_m[-1], LADDER_M[0]))) / 2


def half_wavelength_rule(curve: DispersionCurve, depth_m: Floats) -> Floats:
    """Vs at a depth, from the phase velocity at twice that wavelength."""
    order = np.argsort(curve.wavelength_m)
    return VS_OVER_RAYLEIGH * np.interp(2 * depth_m, curve.wavelength_m[order], curve.velocity_mps[order])


def vs_range_mps(curve: DispersionCurve, constraints: Constraints) -> tuple[float, float]:
    velocity = curve.velocity_mps
    return constraints.vs_range_mps or (SLOWEST_RATIO * velocity.min(), FASTEST_RATIO * velocity.max())


def vs_on_layers(ground: Ground, top_m: Floats) -> Floats:
    """Vs of other layers with the same vertical travel times."""
    edges = np.append(top_m, 2 * middles(top_m)[-1] - top_m[-1])
    vs: Floats = np.diff(edges) / np.diff([ground.travel_time_s(depth).sum() for depth in edges])
    return vs


def depth_correlation(top_m: Floats, length: float = CORRELATION_LOG_DEPTH) -> Floats:
    log_depth = np.log(middles(top_m))
    correlation: Floats = np.exp(-np.abs(log_depth[:, None] - log_depth) / length)
    return correlation


def smooth_prior(curve: DispersionCurve, constraints: Constraints, top_m: Floats) -> Prior:
    """ln Vs as a power law of depth plus a random walk. Known layers are fixed, and say nothing of the rest."""
    depth = middles(top_m)
    known = np.log(constraints.known_vs_mps(top_m))
    free = np.isnan(known)
    centred = np.log(depth) - np.log(depth).mean()
    rule = np.log(half_wavelength_rule(curve, depth))
    # A curve that quickens with frequency shows a pavement, not ground that softens without end.
    slope = max(centred @ rule / max(centred @ centred, 1.0), 0.0)
    covariance = (
        VARIABILITY**2 * depth_correlation(top_m) + LEVEL_STD**2 + SLOPE_STD**2 * np.outer(centred, centred)
    )
    precision = np.zeros_like(covariance)
    precision[np.ix_(free, free)] = np.linalg.inv(covariance[np.ix_(free, free)])
    lower, upper = np.log(vs_range_mps(curve, constraints))
    mean = np.where(free, rule.mean() + slope * centred, known)
    return Prior(mean, precision, np.where(free, lower, known), np.where(free, upper, known))

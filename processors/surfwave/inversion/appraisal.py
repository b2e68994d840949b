"""How deep a fit sees, and how far it can be trusted."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.ground import Average, Ground, Profile
from surfwave.inversion.misfit import Observations

AVERAGE_DEPTHS_M = (5.0, 10.0, 30.0)
# Poisson's ratio is assumed, not fitted. Between 0.25 and 0.42 it moves Vs by about this much either way.
ASSUMPTION_STD = 0.015
# The data see down to where less than this much of one independent parameter is left below.
LEAST_RESOLUTION = 0.3
NOTHING_RESOLVED = (
    "the data say nothing about any layer: their errors are too large, or all that they see is known"
)


def resolved_depth_m(top_m: Floats, resolution: Floats, longest_wavelength_m: float) -> float:
    """From the diagonal of the resolution matrix; never more than half the longest wavelength."""
    below = np.cumsum(np.maximum(resolution[::-1], 0))
    return float(min(np.interp(LEAST_RESOLUTION, below, top_m[::-1]), longest_wavelength_m / 2))


def build_profile(
    ground: Ground,
    log_std: Floats,
    average_log_std: Floats,
    depth_m: float,
    curve: DispersionCurve,
    predicted_mps: Floats,
    method: str,
) -> Profile:
    """`log_std` is that of ln Vs in each layer, and `average_log_std` at each of AVERAGE_DEPTHS_M."""
    if not depth_m:
        raise NotMeasurableError(NOTHING_RESOLVED)
    observations, fitted = Observations.of(curve), predicted_mps > 0
    averages = tuple(
        Average(depth, mean := ground.mean_vs_mps(depth), mean * float(np.hypot(std, ASSUMPTION_STD)))
        for depth, std in zip(AVERAGE_DEPTHS_M, average_log_std, strict=True)
        if depth <= depth_m
    )
    return Profile(
        ground,
        ground.vs_mps * np.hypot(log_std, ASSUMPTION_STD),
        depth_m,
        observations.percent(predicted_mps),
        DispersionCurve(curve.frequency_hz[fitted], predicted_mps[fitted], curve.std_mps[fitted]),
        method,
        observations.sigmas(predicted_mps),
        averages,
    )

"""How deep a fit sees, how far it can be trusted, and whether it may be published at all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.reach import DEPTH_PER_WAVELENGTH
from surfwave.ground import Average, Ground, Profile
from surfwave.inversion.misfit import Observations

AVERAGE_DEPTHS_M = (5.0, 10.0, 30.0)
# Poisson's ratio is assumed, not fitted. Between 0.25 and 0.42 it moves Vs by about this much either way.
ASSUMPTION_STD = 0.015
# The data see down to where less than this much of one independent parameter is left below.
LEAST_RESOLUTION = 0.3
# A profile is more than one mean velocity: the data must fix this many independent parameters, and the
# longest wavelength must be this many times the shortest.
LEAST_PARAMETERS, LEAST_WAVELENGTH_RATIO = 1.5, 1.5
# A fit is poor when it misses by more than the stated errors explain, and by enough to matter.
POOR_SIGMAS, POOR_PERCENT = 1.5, 1.0
# A poor fit that misses its own curve by more than this describes some other ground.
REFUSED_PERCENT = 5.0
UNIFORM_SHARE = 0.01
NO_LAYERS = (
    "The layers are all alike, but the ground need not be. The curve shows no rise of Vs with depth, and is too "
    "uncertain to prove a soft layer. Use only the mean velocity."
)
NOTHING_RESOLVED = (
    "the data say nothing about any layer: their errors are too large, or all that they see is known"
)


def resolved_depth_m(top_m: Floats, resolution: Floats, longest_wavelength_m: float) -> float:
    """From the diagonal of the resolution matrix; never more than half the longest wavelength."""
    below = np.cumsum(np.maximum(resolution[::-1], 0))
    resolved_m = np.interp(LEAST_RESOLUTION, below, top_m[::-1])
    return float(min(resolved_m, DEPTH_PER_WAVELENGTH * longest_wavelength_m))


def require_constrained(curve: DispersionCurve, parameters: float) -> None:
    """Refuse a profile that would be mostly its prior. `parameters` is the trace of the resolution matrix."""
    shortest_m, longest_m = curve.wavelength_m.min(), curve.wavelength_m.max()
    if parameters < LEAST_RESOLUTION:
        raise NotMeasurableError(NOTHING_RESOLVED)
    if longest_m < LEAST_WAVELENGTH_RATIO * shortest_m:
        raise NotMeasurableError(
            f"the curve's wavelengths, {shortest_m:.3g} to {longest_m:.3g} m, all feel the same depths; a profile "
            f"needs the longest to be {LEAST_WAVELENGTH_RATIO:g} times the shortest, so measure a wider band"
        )
    if parameters < LEAST_PARAMETERS:
        raise NotMeasurableError(
            "the curve is too uncertain to tell one depth from another; measure for longer, or a wider band"
        )


def fits_poorly(profile: Profile) -> bool:
    return _poor(profile.misfit_sigmas, profile.misfit_percent)


def require_fit(profile: Profile) -> Profile:
    """The profile, unless it misses its curve too widely to be published. One that shows no layers says so."""
    if fits_poorly(profile) and profile.misfit_percent > REFUSED_PERCENT:
        raise NotMeasurableError(
            f"no layered ground explains the curve: the best misses it by {profile.misfit_percent:.1f}%"
        )
    seen_mps = profile.vs_mps[profile.top_m < profile.resolved_depth_m]
    if np.ptp(seen_mps) < UNIFORM_SHARE * seen_mps.mean() and profile.misfit_percent > POOR_PERCENT:
        return replace(profile, notes=(*profile.notes, NO_LAYERS))
    return profile


def build_profile(
    ground: Ground,
    log_std: Floats,
    average_log_std: Floats,
    depth_m: float,
    curve: DispersionCurve,
    predicted_mps: Floats,
    method: str,
    notes: Sequence[str],
) -> Profile:
    """`log_std` is that of ln Vs in each layer, and `average_log_std` at each of AVERAGE_DEPTHS_M."""
    if not depth_m:
        raise NotMeasurableError(NOTHING_RESOLVED)
    observations, fitted = Observations.of(curve), predicted_mps > 0
    sigmas, percent = observations.sigmas(predicted_mps), observations.percent(predicted_mps)
    if _poor(sigmas, percent):
        notes = (
            f"The profile misses the curve by {sigmas:.1f} standard deviations, so do not rely on it. "
            "The curve may jump between modes, lie in the near field, or come from ground that is not layered.",
            *notes,
        )
    elif percent > REFUSED_PERCENT:
        notes = (
            f"The profile misses the curve by {percent:.0f}%. The curve's errors allow that, but the mean velocities "
            "are less sure for it, and their errors are widened.",
            *notes,
        )
    if percent > REFUSED_PERCENT:
        average_log_std = np.hypot(
            average_log_std, _bias_by_depth(curve.where(fitted), predicted_mps[fitted])
        )
    averages = tuple(
        Average(depth, mean := ground.mean_vs_mps(depth), mean * float(np.hypot(std, ASSUMPTION_STD)))
        for depth, std in zip(AVERAGE_DEPTHS_M, average_log_std, strict=True)
        if depth <= depth_m
    )
    return Profile(
        ground,
        ground.vs_mps * np.hypot(log_std, ASSUMPTION_STD),
        depth_m,
        percent,
        DispersionCurve(curve.frequency_hz[fitted], predicted_mps[fitted], curve.std_mps[fitted]),
        method,
        sigmas,
        averages,
        tuple(notes),
    )


def _bias_by_depth(curve: DispersionCurve, predicted_mps: Floats) -> Floats:
    """The mean residual in ln velocity, over about an octave of the wavelengths that see each of AVERAGE_DEPTHS_M."""
    octaves = np.log2(DEPTH_PER_WAVELENGTH * curve.wavelength_m / np.array(AVERAGE_DEPTHS_M)[:, None])
    weights = np.exp(-2 * octaves**2) + 1e-30
    bias: Floats = weights @ np.log(predicted_mps / curve.velocity_mps) / weights.sum(axis=1)
    return bias


def _poor(sigmas: float, percent: float) -> bool:
    return sigmas > POOR_SIGMAS and percent > POOR_PERCENT

"""From the maps of phase velocity to Vs: the street's mean curve is inverted, and each pixel's is a step from that."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.inversion.appraisal import require_fit
from surfwave.inversion.constraints import Constraints, KnownLayer
from surfwave.inversion.lateral import LATERAL_CORRELATION_LOG_DEPTH
from surfwave.inversion.layering import depth_correlation, middles
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.model import ModalModel
from surfwave.inversion.smooth import linearise_layers
from surfwave.scanning.result import VsVolume
from surfwave.scanning.tomography import WaveFit

# The errors of the street's mean curve, and of a pixel's about it, which are alike over this range of ln frequency.
MEAN_ERROR, PIXEL_ERROR, ALIKE_LOG_FREQUENCY = 0.02, 0.01, 0.3
# How much ln Vs is expected to vary under one street.
LATERAL_STD = 0.08
# The maps are smoothed over this share of the middle wavelength. What is finer did not follow the true ground.
SMOOTHING = 1 / 6
# Unless layers are known, the road has a pavement so thick, whose Vs is so many times the slowest wave's. Any stiff
# skin quickens the waves by much the same, about 6%, which would otherwise be put down to the soil.
PAVEMENT_M, PAVEMENT_RATIO = 0.1, 2.5
# Vs is given at depths this many pixels apart, and at most so many metres.
DEPTH_STEP_PIXELS, WIDEST_STEP_M = 0.5, 1.0


def phase_velocities(fit: WaveFit) -> Floats:
    """Those [pixel, bin] of the smooth ground."""
    survey = fit.survey
    inside = np.isin(np.arange(len(survey.mesh.node_m)), survey.pixels)
    maps = np.r_[survey.slowing(fit.model.dual, everywhere=True)[0].real * inside, inside[None]]
    nodes = SMOOTHING * survey.waves.wavelength_m / survey.grid.pixel_m
    smooth = ndimage.gaussian_filter(maps.reshape(-1, *survey.mesh.shape), (0, nodes, nodes)).reshape(
        maps.shape
    )
    slowing = smooth[:-1, survey.pixels] / smooth[-1, survey.pixels]
    return np.asarray(2 * np.pi * survey.waves.frequency_hz / (fit.model.wavenumber.real * np.exp(slowing.T)))


def mean_curve(frequency_hz: Floats, velocity_mps: Floats) -> DispersionCurve:
    mean_mps = np.exp(np.nanmean(np.log(velocity_mps), axis=0))
    return DispersionCurve(frequency_hz, mean_mps, MEAN_ERROR * mean_mps)


def vs_volume(
    frequency_hz: Floats, velocity_mps: Floats, pixel_m: float, constraints: Constraints
) -> VsVolume:
    """From phase velocities [pixel, bin]. Raises NotMeasurableError if no layers explain their mean."""
    curve = mean_curve(frequency_hz, velocity_mps)
    pavement = KnownLayer(0, PAVEMENT_M, PAVEMENT_RATIO * float(curve.velocity_mps.min()))
    constraints = replace(constraints, known_layers=constraints.known_layers or (pavement,))
    profile = require_fit(invert_least_squares(curve, constraints))
    top_m = profile.top_m
    mean_mps, jacobian = linearise_layers(
        ModalModel(frequency_hz), constraints, top_m, np.log(profile.vs_mps)
    )
    kernels = np.nan_to_num(jacobian / mean_mps[:, None])
    free = np.isnan(constraints.known_vs_mps(top_m))
    prior = LATERAL_STD**2 * depth_correlation(top_m, LATERAL_CORRELATION_LOG_DEPTH) * np.outer(free, free)
    apart = np.abs(np.log(frequency_hz[:, None] / frequency_hz))
    errors = PIXEL_ERROR**2 * np.exp(-apart / ALIKE_LOG_FREQUENCY)
    gain = np.linalg.solve(kernels @ prior @ kernels.T + errors, kernels @ prior)
    steps = np.log(velocity_mps / curve.velocity_mps) @ gain
    log_std = np.sqrt(np.diag(prior - gain.T @ kernels @ prior) + (profile.std_mps / profile.vs_mps) ** 2)

    step_m = min(DEPTH_STEP_PIXELS * pixel_m, WIDEST_STEP_M)
    depth_m = step_m * np.arange(1, max(profile.resolved_depth_m // step_m, 1) + 1)
    soil = top_m >= min(PAVEMENT_M, top_m[-1])
    shares = np.array([np.interp(depth_m, middles(top_m)[soil], layer[soil]) for layer in np.eye(len(top_m))])
    vs_mps = np.exp((np.log(profile.vs_mps) + steps) @ shares)
    return VsVolume(
        depth_m, vs_mps.astype(np.float32), (vs_mps * (log_std @ shares)).astype(np.float32), profile
    )

"""The phase of one stack against that of another, which shows change in the ground and in the geophones."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.location.beams import phasor

# Trial changes of wavenumber. Seasons reach 12% of velocity.
TRIAL_RATIOS = np.linspace(-0.25, 0.3, 111)
# Phases that agree less than this with the best trial are noise.
LEAST_AGREEMENT = 0.35
# The sign of a pair's phase lag in each direction of travel.
TRAVEL = np.array([1, -1])[:, None, None]


@dataclass(frozen=True, eq=False)
class Footprints:
    """Where and in which bands change is measured.

    Each place is a Gaussian of standard deviation `radius_m` about a point of `centre_xy_m`. The bands lie
    between `edge_hz`, and `curve` gives their phase velocity.
    """

    layout: Layout
    curve: DispersionCurve
    centre_xy_m: Floats
    radius_m: float
    edge_hz: Floats

    @property
    def frequency_hz(self) -> Floats:
        return np.sqrt(self.edge_hz[1:] * self.edge_hz[:-1])

    def velocity_mps(self, frequency_hz: Floats) -> Floats:
        return np.interp(frequency_hz, self.curve.frequency_hz, self.curve.velocity_mps)

    def wavenumber(self, frequency_hz: Floats) -> Floats:
        return 2 * np.pi * frequency_hz / self.velocity_mps(frequency_hz)


def mean_spectra(stack: Stack, pairs: Integers, bins: Flags) -> Complexes:
    """[direction, pair, bin], zero where there were no windows."""
    weights = stack.weights[:, pairs, None]
    mean: Complexes = stack.spectra[:, pairs][..., bins] / np.where(weights > 0, weights, np.inf)
    return mean


def joint_weights(stack: Stack, reference: Stack, pairs: Integers) -> Floats:
    """The inverse variance [direction, pair] of a difference between two means."""
    first, second = stack.weights[:, pairs].astype(float), reference.weights[:, pairs]
    weights: Floats = np.maximum(first * second, 0) / np.maximum(first + second, 1e-9)
    return weights


def band_of_bins(footprints: Footprints, frequency_hz: Floats) -> tuple[Flags, Integers]:
    """Which bins lie in a band, and the band of each that does."""
    band = np.searchsorted(footprints.edge_hz, frequency_hz) - 1
    inside = (band >= 0) & (band < len(footprints.edge_hz) - 1)
    return inside, band[inside]


def overall_ratio(products: Complexes, lag_rad: Floats) -> tuple[Floats, Floats]:
    """The Δk/k of each band that fits all pairs best, and how well their phases agree with it.

    `products` and the waves' `lag_rad` are [direction, pair, band]. The search settles the cycle, so that
    a season's change over a long pair does not wrap.
    """
    folded = np.ascontiguousarray((products[0] + products[1].conj()).T, np.complex64)
    step = np.exp(1j * (TRIAL_RATIOS[1] - TRIAL_RATIOS[0]) * lag_rad[0].T).astype(np.complex64, "C")
    turned = folded * phasor(TRIAL_RATIOS[0] * lag_rad[0].T)
    fits, ones = np.empty((len(TRIAL_RATIOS), len(folded))), np.ones(folded.shape[1], np.complex64)
    for trial in range(len(TRIAL_RATIOS)):
        fits[trial] = (turned @ ones).real
        turned *= step
    best = np.clip(fits.argmax(axis=0), 1, len(fits) - 2)
    before, peak, after = np.take_along_axis(fits, best + np.c_[[-1, 0, 1]], axis=0)
    shift = np.clip((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30), -1, 1)
    agreement = peak / np.maximum(np.abs(products).sum(axis=(0, 1)), 1e-30)
    return np.interp(best + shift, np.arange(len(fits)), TRIAL_RATIOS), agreement

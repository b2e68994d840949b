"""The whole array's dv/v by stretching (Sens-Schönfelder and Wegler 2006)."""

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.interferometry.stack import Stack

GREATEST_STRETCH = 0.2
# Lags are compared up to this share of the window, so that a stretched one stays within its first half.
LAG_SHARE = 0.4


def stretch(stack: Stack, reference: Stack) -> tuple[float, float]:
    """dv/v in percent, and the correlation coefficient with the reference that it reaches.

    All pairs' correlations are stretched together, as s(t / (1 + dv/v)). Their sums over pairs and lags are
    taken between spectra, so nothing is interpolated.
    """
    bins = (stack.frequency_hz >= stack.band_hz[0]) & (stack.frequency_hz <= stack.band_hz[1])
    frequency_hz = stack.frequency_hz[bins]
    shared = (stack.weights.sum(axis=0) > 0) & (reference.weights.sum(axis=0) > 0)
    # The band's edges do not stretch with the ground, and sharp ones would hold the result back.
    taper = np.sin(np.pi * (np.arange(len(frequency_hz)) + 0.5) / len(frequency_hz)).astype(np.float32)
    now, then = (each.mean_spectra()[shared][:, bins] * taper for each in (stack, reference))
    cross, own = now.T @ then.conj(), now.T @ now.conj()
    lag_s = LAG_SHARE / (frequency_hz[1] - frequency_hz[0])
    energy = _overlap(then.T @ then.conj(), frequency_hz, frequency_hz, lag_s)
    if not energy > 0:
        return np.nan, np.nan

    def coefficient(dvv: float) -> float:
        slowed_hz = frequency_hz / (1 + dvv)
        norm = np.sqrt(energy * _overlap(own, slowed_hz, slowed_hz, lag_s))
        return float(_overlap(cross, slowed_hz, frequency_hz, lag_s) / norm)

    best, width, count = 0.0, GREATEST_STRETCH, 17
    for _ in range(2):
        trials = best + np.linspace(-width, width, count)
        fits = [coefficient(trial) for trial in trials]
        at = int(np.clip(np.argmax(fits), 1, count - 2))
        best, width, count = trials[at], trials[1] - trials[0], 9
    before, peak, after = fits[at - 1 : at + 2]
    best += width * np.clip((after - before) / max(2 * (2 * peak - before - after), 1e-12), -1, 1)
    return 100 * float(best), min(coefficient(best), 1.0)


def _overlap(gram: Complexes, first_hz: Floats, second_hz: Floats, lag_s: float) -> float:
    """The sum over pairs of ∫ a(t) b*(t) dt from 0 to `lag_s`, given the sum of their spectra's products."""
    turns = (first_hz[:, None] - second_hz) * lag_s
    first, second = (np.exp(1j * np.pi * lag_s * hz) for hz in (first_hz, second_hz))
    return float((first @ (gram * np.sinc(turns)) @ second.conj()).real)

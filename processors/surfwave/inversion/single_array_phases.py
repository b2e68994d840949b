"""The wavefield as measurements see it: whitened, and reduced to the wavenumber of one ridge."""

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.curve import DispersionCurve

# Where modes cancel, noise takes over: amplitudes under this share of their neighbours' are not whitened up.
NODE_LEVEL = 0.15
NEIGHBOURS_LOG_DISTANCE = 0.25
# A picker stays on its ridge, so another must be e times as strong for each such share that it lies away.
RIDGE_PRIOR_WIDTH = 0.15
# Ridges are sought between these multiples of the measured wavenumber.
RIDGE_RANGE = (0.2, 2.5)
GUIDE_WIDTH = 0.08


class Whitening:
    """Takes the amplitude out of displacements [frequency, distance], smoothly enough to differentiate."""

    def __init__(self, distance_m: Floats) -> None:
        near = np.exp(-0.5 * (np.log(distance_m[:, None] / distance_m) / NEIGHBOURS_LOG_DISTANCE) ** 2)
        floor = NODE_LEVEL**2 * near / near.sum(axis=0) * distance_m[:, None] / distance_m
        self._power = np.eye(len(distance_m)) + floor

    def phasors(self, displacement: Complexes) -> Complexes:
        phasors: Complexes = displacement / np.sqrt(np.abs(displacement) ** 2 @ self._power)
        return phasors

    def slopes(self, displacement: Complexes, derivatives: Complexes) -> Complexes:
        """The phasors' derivatives [frequency, parameter, distance], from the displacement's."""
        field = displacement[:, None]
        power = np.abs(field) ** 2 @ self._power
        growth = (field.conj() * derivatives).real @ self._power / power
        slopes: Complexes = (derivatives - field * growth) / np.sqrt(power)
        return slopes


def guide_wavenumber(curve: DispersionCurve, frequency_hz: Floats) -> Floats:
    """A smoothed copy of the curve at any frequency. It tells cycles and ridges apart, and no more."""
    apart = (np.log(curve.frequency_hz / frequency_hz[:, None]) / GUIDE_WIDTH) ** 2
    weight = np.exp(-0.5 * (apart - apart.min(axis=1, keepdims=True)))
    wavenumber: Floats = 2 * np.pi * frequency_hz * (weight @ (1 / curve.velocity_mps)) / weight.sum(axis=1)
    return wavenumber


class RidgeFinder:
    """Finds the peak, near a guide, of the beam of pairs whose lengths are `path_m`."""

    def __init__(self, path_m: Floats, wavenumber: Floats) -> None:
        self._path_m, step = path_m, np.pi / (4 * path_m.max())
        least, most = (np.array(RIDGE_RANGE) - 1) * wavenumber.max() / step
        self._shift = step * np.arange(np.floor(least) - 2, most + 3)
        self._steering = np.exp(1j * np.outer(path_m, self._shift)).astype(np.complex64)
        away = np.maximum(np.abs(self._shift[1:-1]) - step, 0) / wavenumber[:, None]
        self._loyalty = np.exp(-away / RIDGE_PRIOR_WIDTH)
        self._range = np.outer(np.array(RIDGE_RANGE) - 1, wavenumber)

    def shift(self, left: Complexes) -> Floats:
        """What to add to the guide, given weighted cross-spectra [band, pair] with it undone; NaN for no peak."""
        beam = (left.astype(np.complex64) @ self._steering).real
        middle = beam[:, 1:-1]
        score = middle * ((middle >= beam[:, :-2]) & (middle > beam[:, 2:])) * self._loyalty
        shift = self._shift[1 + score.argmax(axis=1)]
        for _ in range(3):
            turned = left * np.exp(1j * np.outer(shift, self._path_m))
            bend = turned.real @ self._path_m**2
            shift = shift - turned.imag @ self._path_m / np.where(bend > 0, bend, np.inf)
        found = (score.max(axis=1) > 0) & (shift > self._range[0]) & (shift < self._range[1])
        return np.where(found, shift, np.nan)

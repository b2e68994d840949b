"""The factor by which one geophone's waves differ from another's, and the instruments' faults that have its shape.

A factor is a delay of phase, in radians for each band. It is unwrapped, so that a clock's is a straight line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers

# Samples of a correlation in each period of the highest frequency.
OVERSAMPLING = 8
WEAK_BAND_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Bands:
    """Evenly spaced bins, with their `wavenumber` in radians a metre, and the `band` that each lies in."""

    frequency_hz: Floats
    wavenumber: Floats
    band: Integers

    @cached_property
    def members(self) -> Floats:
        """1 where a bin lies in a band, [bin, band]."""
        return np.eye(self.band[-1] + 1)[self.band]

    def mean(self, values: Floats) -> Floats:
        """Values [..., bin] as [..., band]."""
        return np.asarray(values @ (self.members / self.members.sum(axis=0)))

    @cached_property
    def omega(self) -> Floats:
        """The angular frequency of each band."""
        return 2 * np.pi * self.mean(self.frequency_hz)

    @cached_property
    def _to_bins(self) -> Floats:
        """Straight lines between the bands' middles, and beyond the outer ones, [band, bin]."""
        omega = 2 * np.pi * self.frequency_hz
        below = np.clip(np.searchsorted(self.omega, omega) - 1, 0, len(self.omega) - 2)
        share = (omega - self.omega[below]) / np.diff(self.omega)[below]
        unit = np.eye(len(self.omega))
        return unit[:, below] * (1 - share) + unit[:, below + 1] * share

    def undoing(self, factor: Floats) -> Complexes:
        """What takes factors [..., band] out of spectra [..., bin]."""
        return np.asarray(np.exp(1j * (factor @ self._to_bins)))

    def factors(self, spectra: Complexes) -> tuple[Floats, Floats]:
        """The factors [row, band] of cross-spectra [row, bin], and the real sums that are left with them undone.

        The peak of a correlation's envelope settles the cycle, whatever the polarity and the response.
        """
        step_hz = self.frequency_hz[1] - self.frequency_hz[0]
        length = 2 ** int(np.ceil(np.log2(OVERSAMPLING * self.frequency_hz[-1] / step_hz)))
        lag_s = np.fft.fftfreq(length, step_hz)[np.abs(np.fft.ifft(spectra, length)).argmax(axis=1)]
        by_band = (spectra * np.exp(2j * np.pi * np.outer(lag_s, self.frequency_hz))) @ self.members
        mean = by_band.sum(axis=1, keepdims=True)
        # A band that holds next to nothing has no phase of its own.
        size = np.abs(by_band)
        lacking = np.maximum(
            WEAK_BAND_SHARE * size.sum(axis=1, keepdims=True) * self.members.mean(axis=0) - size, 0
        )
        turn_rad = np.angle(by_band * np.exp(-1j * np.angle(mean)) + 2 * lacking)
        factor = np.outer(lag_s, self.omega) - np.angle(mean) - turn_rad
        # Over a narrow band, a slight tilt moves the envelope by whole periods.
        slight = np.ptp(factor, axis=1, keepdims=True) < np.pi
        factor -= 2 * np.pi * np.round(factor.mean(axis=1, keepdims=True) / (2 * np.pi)) * slight
        return factor, np.sum(spectra * self.undoing(factor), axis=1).real

    @cached_property
    def instrument_shapes(self) -> Floats:
        """A clock, a polarity or an accelerometer, and another spring well above its resonance, [shape, band]."""
        return np.array([self.omega / self.omega[-1], np.ones(len(self.omega)), self.omega[0] / self.omega])


def fitted(factor: Floats, shapes: Floats, least_rad: Floats) -> Floats:
    """The mixture of `shapes` [shape, band] nearest to factors [..., band], in units of `least_rad` [band]."""
    mixture: Floats = (factor / least_rad) @ np.linalg.pinv(shapes / least_rad) @ shapes
    return mixture


def score(factor: Floats, least_rad: Floats) -> Floats:
    """How many times `least_rad` factors [..., band] reach, over all bands or a half or a third of them."""
    size, count = factor / least_rad, factor.shape[-1]
    parts = [part for parts in (1, 2, 3) for part in np.array_split(np.arange(count), min(parts, count))]
    return np.asarray(np.max([np.abs(size[..., part].mean(axis=-1)) for part in parts], axis=0))


def power(factor: Floats, least_rad: Floats) -> Floats:
    """The mean square over the bands, in units of `least_rad`."""
    return np.asarray(np.mean((factor / least_rad) ** 2, axis=-1))

"""Matched-field processing: each window against a point source at every trial position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.location.beams import phasor

# So many windows at a time stay in the processor's cache.
_WINDOW_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Waves:
    """The bins that are imaged, with their `wavenumber` in radians a metre, and the edges of the bands.

    Lengths are given in `wavelength_m`, that of the middle of the band, and `quality` is the soil's quality factor.
    The defaults are those that earlier releases took for any street.
    """

    frequency_hz: Floats
    wavenumber: Floats
    edge_hz: Floats
    wavelength_m: float = 9.0
    quality: float = 25.0

    def of_bins(self, bins: Integers) -> "Waves":
        return replace(self, frequency_hz=self.frequency_hz[bins], wavenumber=self.wavenumber[bins])

    @cached_property
    def in_band(self) -> Floats:
        """The share of each bin that lies in each band, [band, bin]."""
        half_hz = (self.frequency_hz[1] - self.frequency_hz[0]) / 2
        top_hz = np.minimum(self.edge_hz[1:, None], self.frequency_hz + half_hz)
        overlap_hz = top_hz - np.maximum(self.edge_hz[:-1, None], self.frequency_hz - half_hz)
        shares: Floats = (np.maximum(overlap_hz, 0) / (2 * half_hz)).astype(np.float32)
        return shares


def steering(distance_m: Floats, wavenumber: Floats) -> Complexes:
    """The weights [bin, source, geophone] that bring a point source's waves into phase, from its distances."""
    return phasor(wavenumber[:, None, None] * distance_m)


def beam_power(
    unit: Sequence[Complexes] | Complexes, vectors: Complexes, shares: Floats | None = None
) -> Floats:
    """Bartlett's processor: the power [source, window] of whitened spectra [bin, geophone, window] under `vectors`.

    It is averaged over the bins, by their `shares` or else evenly.
    """
    shares = np.ones(len(vectors)) if shares is None else shares
    vectors = vectors * np.sqrt(shares / shares.sum(), dtype=np.float32)[:, None, None]
    power = np.empty((vectors.shape[1], unit[0].shape[1]), np.float32)
    for first in range(0, power.shape[1], _WINDOW_BLOCK):
        block = slice(first, first + _WINDOW_BLOCK)
        total = np.zeros((len(power), 2 * power[:, block].shape[1]), np.float32)
        for spectra, weights in zip(unit, vectors, strict=True):
            parts = (weights @ spectra[:, block]).view(np.float32)
            total += np.square(parts, out=parts)
        power[:, block] = total[:, ::2] + total[:, 1::2]
    return power

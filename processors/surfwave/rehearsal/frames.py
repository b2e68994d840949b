"""A record as the spectra of overlapping windows, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.waveforms.block import Waveforms


@dataclass(frozen=True, eq=False)
class Frames:
    """Hann windows `step` samples apart, in a record of `count` samples.

    Each is two steps long, and is padded to four, so that a wave which is delayed does not wrap round.
    """

    count: int
    rate_hz: float
    step: int
    bins: Integers

    @staticmethod
    def of(record: Waveforms, window_s: float, band_hz: tuple[float, float]) -> "Frames":
        step = round(window_s * record.rate_hz / 2)
        first, last = np.searchsorted(fft.rfftfreq(4 * step, 1 / record.rate_hz), band_hz)
        return Frames(record.samples.shape[1], record.rate_hz, step, np.arange(first, last))

    @property
    def frequency_hz(self) -> Floats:
        return self.bins * self.rate_hz / (4 * self.step)

    def spectra(self, samples: Floats, valid: Flags) -> tuple[Complexes, Flags]:
        """Those [bin, window, geophone] of a record. They are zero where a window is not present [window, geophone]."""
        length = 2 * self.step
        present = np.transpose(sliding_window_view(valid, length, axis=1)[:, :: self.step].all(axis=2))
        taper = np.sin(np.pi * np.arange(length, dtype=np.float32) / length) ** 2
        spectra = np.zeros((len(self.bins), *present.shape), np.complex64)
        for row in np.flatnonzero(present.any(axis=0)):
            frames = sliding_window_view(samples[row], length)[:: self.step]
            frames = (frames - frames.mean(axis=1, keepdims=True)) * taper
            spectra[..., row] = fft.rfft(frames, 2 * length)[:, self.bins].T * present[:, row]
        return spectra, present

    def samples(self, spectra: Complexes) -> Floats:
        """The record [geophone, sample] whose windows have these spectra, by overlap and add."""
        _, windows, geophones = spectra.shape
        whole = np.zeros((windows, 2 * self.step + 1), np.complex64)
        steps = np.zeros((geophones, windows + 3, self.step), np.float32)
        for row in range(geophones):
            whole[:, self.bins] = spectra[..., row].T
            parts = fft.irfft(whole).reshape(windows, 4, self.step)
            for part in range(4):
                steps[row, part : part + windows] += parts[:, part]
        return steps.reshape(geophones, -1)[:, : self.count]

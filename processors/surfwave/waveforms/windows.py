"""Records cut into overlapping windows, as spectra over the band.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic over layered ground,
and on one real line. Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import InvalidInputError

# A bin is searched for a tone when its usual power is this many times that of its neighbours.
_TONE_PROMINENCE = 1.6
# The bins either side of a tone into which a Hann taper spills enough of it to matter.
_TONE_SPILL = 4
# A tone stands this far above the median of its bin's own spectrum over time; traffic does not.
_TONE_LEVEL = 6.0
_TONE_SURVEY_WINDOWS = 48
# The slope of the traffic's spectrum is taken from this share of the windows, the loudest.
_LOUD_SHARE = 0.05
# In ln(power) a bin: a first-order term undoes no more than the first, and the second is a filter's edge.
_STEEPEST_SLOPE, _CLIFF_SLOPE = 1.2, 2.0
_NEGLIGIBLE_SHIFT = 1e-3


@dataclass(frozen=True, eq=False)
class Windows:
    """`spectra` [frequency, geophone, window] are zero where `present` [geophone, window] is not set.

    Windows overlap by half, so each adds `step_s` of record.
    """

    frequency_hz: Floats
    spectra: Complexes
    present: Flags
    step_s: float


def cut_windows(samples: Floats, valid: Flags, rate_hz: float, frequency_hz: Floats) -> Windows:
    """Hann-tapered spectra at evenly spaced frequencies. A window with any gap in it is left out."""
    if frequency_hz[-1] > rate_hz / 2:
        raise InvalidInputError(
            f"{rate_hz:g} samples/s cannot hold {frequency_hz[-1]:g} Hz, the band's top with its margin; "
            "lower the band"
        )
    span, step = _span(rate_hz, frequency_hz), window_step(rate_hz, frequency_hz)
    first = round(frequency_hz[0] / rate_hz * span.numerator)
    bins = slice(first, first + len(frequency_hz) * span.denominator, span.denominator)
    taper = (np.sin(np.pi * np.arange(2 * step) / (2 * step)) ** 2).astype(np.float32)
    count = max(samples.shape[1] // step - 1, 0)
    spectra = np.zeros((len(frequency_hz), len(samples), count), np.complex64)
    present = np.zeros((len(samples), count), bool)
    frames = np.empty((count, 2 * step), np.float32)
    for geophone in range(len(samples) if count else 0):
        halves = samples[geophone, : (count + 1) * step].astype(np.float32, copy=False).reshape(-1, step)
        whole = _whole(halves, valid[geophone, : halves.size].reshape(-1, step))
        present[geophone] = whole[:-1] & whole[1:]
        if whole.any():
            halves = halves - halves[whole.argmax()].mean()
            halves[~whole] = 0
            np.multiply(halves[:-1], taper[:step], out=frames[:, :step])
            np.multiply(halves[1:], taper[step:], out=frames[:, step:])
            frames[~present[geophone]] = 0
            spectra[:, geophone] = fft.rfft(frames, span.numerator)[:, bins].T
    return Windows(frequency_hz, spectra, present, step / rate_hz)


def window_step(rate_hz: float, frequency_hz: Floats) -> int:
    """The samples from one window to the next, which is half of a window."""
    return int(_span(rate_hz, frequency_hz) / 2)


def _span(rate_hz: float, frequency_hz: Floats) -> Fraction:
    """Where a window is no whole number of samples, a transform some windows long has the same bins."""
    return Fraction(rate_hz / (frequency_hz[1] - frequency_hz[0])).limit_denominator(20)


def _whole(halves: Floats, valid: Flags) -> Flags:
    """Valid, finite and not constant: whitening would turn a constant's rounding errors into a signal."""
    whole: Flags = halves[:, 0] != halves[:, halves.shape[1] // 2]
    if not whole.all():
        sparse = halves[~whole, :: max(halves.shape[1] // 8, 1)]
        whole[~whole] = (sparse != sparse[:, :1]).any(axis=1)
    whole[np.flatnonzero(~(valid & np.isfinite(halves))) // halves.shape[1]] = False
    return whole


def remove_tones(windows: Windows) -> None:
    """Take steady tones, such as mains hum, out of the spectra in place, and keep the traffic under them.

    From window to window a tone turns its bin's phase evenly, so it is one line in that bin's spectrum
    over time, whereas traffic fills that spectrum.
    """
    live = windows.present.any(axis=1)
    for index in _bins_near_tones(windows):
        over_time = fft.fft(windows.spectra[index, live])
        power = np.abs(over_time) ** 2
        level = (power / np.maximum(np.median(power, axis=1, keepdims=True), 1e-30)).mean(axis=0)
        tone = level > _TONE_LEVEL * np.median(level)
        if tone.any():
            over_time[:, tone] = 0
            windows.spectra[index, live] = fft.ifft(over_time) * windows.present[live]


def _bins_near_tones(windows: Windows) -> list[int]:
    filled = np.flatnonzero(windows.present.any(axis=0))
    if len(filled) < _TONE_SURVEY_WINDOWS:
        return []
    sample = filled[:: len(filled) // _TONE_SURVEY_WINDOWS]
    size = np.abs(windows.spectra[:, :, sample][:, windows.present[:, sample]])
    level = 2 * np.log(np.maximum(size, 1e-30)).mean(axis=1)
    around = sliding_window_view(np.pad(level, _TONE_SPILL, "reflect"), 2 * _TONE_SPILL + 1)
    prominent = level - np.median(around, axis=1) > np.log(_TONE_PROMINENCE)
    near = sliding_window_view(np.pad(prominent, _TONE_SPILL), 2 * _TONE_SPILL + 1).any(axis=1)
    return np.flatnonzero(near).tolist()


def centre_bins(windows: Windows) -> Windows:
    """Undo the pull of a sloping spectrum on each bin, in place, and drop the lowest bin, which only helps.

    A Hann bin on a slope of s in ln(power) a bin holds the phase of a frequency s/3 bins away: 3% of the
    velocity where traffic's spectrum rises at 10 Hz. Adding s/4 of its neighbours' difference takes that
    back, as whitening before the taper would. A bin on a cliff holds little but leakage, and is emptied.
    """
    spectra, frequency_hz = windows.spectra, windows.frequency_hz
    measured = _spectral_slope(windows)
    slope = np.clip(measured, -_STEEPEST_SLOPE, _STEEPEST_SLOPE)
    below = spectra[0]
    for index in range(1, len(spectra) - 1):
        shift = slope[index] / 3 * (frequency_hz[1] - frequency_hz[0]) / frequency_hz[index]
        if abs(shift) < _NEGLIGIBLE_SHIFT:
            below = spectra[index]
            continue
        difference, below = spectra[index + 1] - below, spectra[index].copy()
        spectra[index] += np.float32(slope[index] / 4) * difference
    spectra[np.abs(measured) > _CLIFF_SLOPE] = 0
    return Windows(frequency_hz[1:], spectra[1:], windows.present, windows.step_s)


def _spectral_slope(windows: Windows) -> Floats:
    filled = np.flatnonzero(windows.present.any(axis=0))
    if not len(filled):
        return np.zeros(len(windows.frequency_hz))
    sparse = windows.spectra[:: max(len(windows.spectra) // 4, 1)]
    size = np.log(np.maximum(np.abs(sparse).sum(axis=0), 1e-30)) * windows.present
    loudness = size.sum(axis=0)[filled] / windows.present.sum(axis=0)[filled]
    loud = filled[np.argsort(-loudness)[: max(int(_LOUD_SHARE * len(filled)), 10)]]
    size = np.abs(windows.spectra.take(loud, axis=2)[:, windows.present[:, loud]])
    slope = np.gradient(2 * np.log(np.maximum(size, 1e-30)).mean(axis=1))
    return np.convolve(np.pad(slope, 1, "edge"), [0.25, 0.5, 0.25], "valid")


def part_of(spectra: Complexes, geophones: Integers, window: Integers) -> Complexes:
    """Some geophones and windows, each in rising order, with no copy where they are unbroken runs."""
    rows, columns = (
        slice(index[0], index[-1] + 1) if index[-1] - index[0] + 1 == len(index) else index
        for index in (geophones, window)
    )
    if isinstance(rows, slice) and isinstance(columns, slice):
        return spectra[:, rows, columns]
    # One `take` over all frequencies would first copy a view whole.
    cells = geophones[:, None].astype(int) * spectra.shape[2] + window
    taken = np.empty((len(spectra), *cells.shape), spectra.dtype)
    for row, target in zip(spectra, taken, strict=True):
        row.take(cells, out=target, mode="clip")
    return taken

"""Beams on whitened spectra [frequency, geophone, window], and what noise alone would give them.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic over layered ground,
and on four real arrays. Tests on those data are therefore no independent evidence for them.
"""

from functools import lru_cache

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers

SLOWEST_MPS, FASTEST_MPS = 60.0, 2000.0
# The best of many beams on noise follows Gumbel's law: this far above its mean once in 50,000 windows.
CERTAIN_SIGMAS = 8.0
_NOISE_WINDOWS = 96
# So many cells at a time stay in the processor's cache.
_CACHED_CELLS = 2**15
# The coherence a ridge gives up for each unit of (d ln velocity / d ln frequency)², at each frequency.
_RIDGE_STIFFNESS = 0.05


def phasor(phase_rad: Floats) -> Complexes:
    """exp(i phase) in single precision, in which sine and cosine are many times faster than exp."""
    phase = phase_rad.astype(np.float32, copy=False)
    turned = np.empty(phase.shape, np.complex64)
    turned.real, turned.imag = np.cos(phase), np.sin(phase)
    return turned


def whiten(spectra: Complexes, out: Complexes | None = None) -> Complexes:
    """U / |U|, and zero where U is."""
    unit = np.empty_like(spectra) if out is None else out
    step = max(_CACHED_CELLS // max(spectra[:1].size, 1), 1)
    for rows in (slice(first, first + step) for first in range(0, len(spectra), step)):
        np.multiply(spectra[rows], 1 / np.maximum(np.abs(spectra[rows]), np.float32(1e-30)), out=unit[rows])
    return unit


def coherence(power: Floats, geophones: Integers | int) -> Floats:
    """A beam's power as the mean coherence of its pairs: 1 for a matching wave, 0 on average for noise."""
    count = np.asarray(geophones, np.float32)
    mean: Floats = (power - count) / np.maximum(count * (count - 1), 1)
    return mean


@lru_cache(maxsize=4)
def whitened_noise(bins: int, geophones: int) -> Complexes:
    """Windows of sensor noise, with the likeness of neighbouring bins that a Hann taper gives."""
    shape = (bins + 2, geophones, 2 * _NOISE_WINDOWS)
    white = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
    return whiten(2 * white[1:-1] - white[:-2] - white[2:])


def chance_level(best_on_noise: Floats, sigmas: float = CERTAIN_SIGMAS) -> float:
    """The coherence that stands out from those of the best beams on noise.

    With three or four geophones the tail is cut off by 1, and the level is kept where a wave can reach it.
    """
    mean = float(best_on_noise.mean())
    return min(mean + sigmas * float(best_on_noise.std()), (1 + mean) / 2)


def peak(values: Floats) -> tuple[Floats, Floats]:
    """Each column's greatest value, after its fractional row, which a parabola gives."""
    row, column = values.argmax(axis=0), np.arange(values.shape[1])
    inner = np.clip(row, 1, len(values) - 2)
    before, top, after = (values[inner + shift, column] for shift in (-1, 0, 1))
    offset = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-12)
    return row + np.where(row == inner, offset, 0), values[row, column]


def follow_ridge(image: Floats, frequency_hz: Floats, velocity_mps: Floats) -> Integers:
    """The smooth path of most coherence through an image [frequency, velocity], with a point at each row."""
    jump = np.square(np.log(velocity_mps[:, None] / velocity_mps), dtype=np.float32)
    total, choices = image[0], []
    for row, run in zip(image[1:], np.diff(np.log(frequency_hz)), strict=True):
        reached = total - jump * np.float32(_RIDGE_STIFFNESS / run**2)
        choices.append(reached.argmax(axis=1))
        total = row + reached.max(axis=1)
    path = [total.argmax()]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.array(path[::-1])


def smoothing(frequency_hz: Floats, width: float) -> Floats:
    """The matrix that averages over about `width` of each frequency."""
    kernel = np.exp(-0.5 * (np.log(frequency_hz[:, None] / frequency_hz) / width) ** 2)
    kernel[kernel < 1e-6] = 0
    rows: Floats = (kernel / kernel.sum(axis=1, keepdims=True)).astype(np.float32)
    return rows


def spread_bins(frequency_hz: Floats, count: int) -> Integers:
    """About `count` bins, evenly spread over the octaves."""
    wanted = np.geomspace(frequency_hz[0], frequency_hz[-1], 2 * count + 1)[1::2]
    return np.unique(np.searchsorted(frequency_hz, wanted))

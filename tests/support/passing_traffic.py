"""Traffic over a ground with one known mode, from the far-field formula alone."""

from functools import cache

import numpy as np
from scipy import fft

from surfwave.dispersion.passive import measure_dispersion
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import stack_windows

RATE_HZ = 200
ROAD_XY_M = np.array([[0.0, -300.0], [0.0, 300.0]])
_HOP, _BLOCK = 25, 256
_FREQUENCY_HZ = fft.rfftfreq(_BLOCK, 1 / RATE_HZ)
_QUALITY = 30


def true_velocity(frequency_hz):
    return 165 + 200 * np.exp(-np.asarray(frequency_hz) / 14)


def line(bearing_deg, position_m=None, start_m=7.0):
    """A line at an angle to the road, which is the y axis."""
    position_m = 2.0 * np.arange(24) if position_m is None else np.asarray(position_m)
    bearing = np.radians(bearing_deg)
    return np.column_stack([start_m + position_m * np.sin(bearing), position_m * np.cos(bearing)])


_TURN = np.arange(14) * 2 * np.pi / 14
ARRAYS = {
    "across": line(90),
    "oblique": line(45),
    "along": line(0, start_m=5.0),
    "set back": line(0, start_m=20.0),
    "uneven": line(
        70, np.random.default_rng(1).permutation(np.random.default_rng(2).uniform(1, 3, 24).cumsum())
    ),
    "both sides": np.vstack([line(90)[:12], -line(90)[:12]]),
    "long": line(0, 1.5 * np.arange(80), 5.0),
    "kerbs": np.vstack([line(0, start_m=-5.5), line(0, start_m=5.5)]),
    "l": np.vstack([line(90)[:10], line(0)[1:10]]),
    "ring": np.column_stack([18 + 10 * np.cos(_TURN), 10 * np.sin(_TURN)]),
    "grid": np.array([(7 + 3.5 * column, 3.5 * row) for column in range(5) for row in range(4)]),
}


@cache
def record(array, seconds=90, vehicles=12, seed=0):
    """Noise-free samples [geophone, sample], in which one car at the nearest geophone has an RMS near 1."""
    xy_m, rng = ARRAYS[array], np.random.default_rng(seed)
    samples = np.zeros((len(xy_m), seconds * RATE_HZ + _BLOCK), np.float32)
    wavenumber = (2 * np.pi * _FREQUENCY_HZ / true_velocity(_FREQUENCY_HZ)).astype(np.float32)
    colour = (_FREQUENCY_HZ / 16) ** 3 / (1 + (_FREQUENCY_HZ / 16) ** 3.5)
    starts = np.arange(0, seconds * RATE_HZ, _HOP)
    for _ in range(vehicles):
        heading = rng.choice([-1, 1])
        y_m = heading * rng.uniform(9, 16) * (starts / RATE_HZ - rng.uniform(3, seconds - 3))
        near = (y_m > xy_m[:, 1].min() - 70) & (y_m < xy_m[:, 1].max() + 70)
        distance_m = np.hypot(xy_m[:, 0] - 1.75 * heading, xy_m[:, 1] - y_m[near, None]).astype(np.float32)
        force = rng.lognormal(1, 0.4) * fft.rfft(rng.standard_normal((near.sum(), _HOP)), _BLOCK) * colour
        phase = distance_m[..., None] * wavenumber
        size = np.exp(-phase / (2 * _QUALITY)) / np.sqrt(distance_m)[..., None]
        spectra = force[:, None].astype(np.complex64) * size * (np.cos(phase) - 1j * np.sin(phase))
        for start, block in zip(starts[near], fft.irfft(spectra), strict=True):
            samples[:, start : start + _BLOCK] += block
    samples.flags.writeable = False
    return samples[:, : seconds * RATE_HZ]


def with_noise(samples, level=0.01, seed=0):
    return samples + level * np.random.default_rng(seed).standard_normal(samples.shape, np.float32)


def stacked(samples, layout, valid=None, **settings):
    valid = np.ones(samples.shape, bool) if valid is None else valid
    return stack_windows(samples, valid, RATE_HZ, layout, StackSettings(**settings))


@cache
def usual_stack(array, road=False, **traffic):
    layout = Layout(ARRAYS[array], road_xy_m=ROAD_XY_M if road else None)
    return stacked(with_noise(record(array, **traffic)), layout).stack, layout


def errors_percent(stack, layout, low_hz=15):
    curve = measure_dispersion(stack, layout)
    return 100 * (curve.velocity_mps / true_velocity(curve.frequency_hz) - 1)[curve.frequency_hz >= low_hz]

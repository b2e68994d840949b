"""Ambient noise as plane waves of one mode, which come from a new direction every few seconds."""

from functools import cache

import numpy as np
from scipy import fft

from surfwave.geometry.layout import Layout

RATE_HZ = 100
_POINTS = [0, *(10 * 1j ** (np.arange(3) * 4 / 3)), *(25 * 1j ** (np.arange(4) + 0.4))]
_POINTS += [*(55 * 1j ** (np.arange(5) * 0.8 + 0.2))]
RINGS = Layout(np.column_stack([np.real(_POINTS), np.imag(_POINTS)]))


def valley_velocity(frequency_hz):
    """Soft fill over rock: the velocity falls as steeply as the frequency's power of -1.6."""
    return 135 + 700 / (1 + (np.asarray(frequency_hz) / 3.8) ** 4)


@cache
def ambient(layout, velocity_mps, seconds=300, seed=0):
    """Samples [geophone, sample], which of them are valid, and their rate. The waves fade above 20 Hz."""
    rng, hop, length = np.random.default_rng(seed), 4 * RATE_HZ, 8 * RATE_HZ
    frequency_hz = fft.rfftfreq(length, 1 / RATE_HZ)
    wavenumber = 2 * np.pi * frequency_hz / velocity_mps(frequency_hz)
    samples = 0.2 * rng.standard_normal((len(layout.xy_m), seconds * RATE_HZ + length))
    for start in np.repeat(np.arange(0, seconds * RATE_HZ, hop), 2):
        angle = rng.uniform(0, 2 * np.pi)
        burst = fft.rfft(np.pad(rng.lognormal(0, 0.7) * rng.standard_normal(hop), hop // 2))
        delay = np.exp(-1j * np.outer(layout.xy_m @ [np.cos(angle), np.sin(angle)], wavenumber))
        samples[:, start : start + length] += fft.irfft(burst * delay / (1 + (frequency_hz / 20) ** 8))
    return samples[:, : seconds * RATE_HZ], np.ones((len(samples), seconds * RATE_HZ), bool), RATE_HZ

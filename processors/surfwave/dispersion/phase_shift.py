"""The phase-shift dispersion image (Park, Miller and Xia 1998)."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Floats

# Steering phases are made in blocks of this many, which stay in the processor's cache.
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class DispersionImage:
    """How well a plane wave of each frequency and velocity explains a gather.

    Attributes:
        frequency_hz: The rows' frequencies [frequency].
        velocity_mps: The columns' trial velocities [velocity].
        coherence: From 0 to 1 [frequency, velocity], which it reaches where all traces are in phase.
        offset_m: The traces' distances from the source [trace].
    """

    frequency_hz: Floats
    velocity_mps: Floats
    coherence: Floats
    offset_m: Floats


def trial_velocities(slowest_mps: float, fastest_mps: float, step: float = 0.01) -> Floats:
    return np.geomspace(slowest_mps, fastest_mps, int(np.log(fastest_mps / slowest_mps) / step) + 3)


def phase_shift_image(
    spectra: Complexes,
    frequency_hz: Floats,
    offset_m: Floats,
    velocity_mps: Floats,
    weights: Floats | None = None,
) -> DispersionImage:
    """The dispersion image of MASW: |Σ w U/|U| exp(2πi f x / v)| / Σ w, summed over the traces.

    Args:
        spectra: The spectra U [trace, frequency], with NumPy's sign of phase. Dead traces count for nothing.
        frequency_hz: Their frequencies f [frequency].
        offset_m: The traces' distances x from the source [trace].
        velocity_mps: The trial velocities v [velocity], rising.
        weights: The weights w, [trace, 1] or [trace, frequency]. By default they are equal.

    Returns:
        The image, for `pick_mode`.

    Example:
        >>> frequency_hz, offset_m = np.arange(10.0, 50), 2.0 * np.arange(5, 29)
        >>> spectra = np.exp(-2j * np.pi * np.outer(offset_m / 200, frequency_hz))
        >>> image = phase_shift_image(spectra, frequency_hz, offset_m, np.arange(100.0, 400))
        >>> np.unique(pick_mode(image).velocity_mps.round())
        array([200.])
    """
    size = np.abs(spectra)
    share = (size > 0) * (1.0 if weights is None else weights)
    share = share / np.maximum(share.sum(axis=0), np.finfo(float).tiny)
    unit = (spectra / np.where(size > 0, size, 1) * share).T
    parts = np.stack([unit.real, unit.imag], axis=1).astype(np.float32)
    # Distances are taken from the array's middle, where single precision loses least.
    delay = (2 * np.pi * (offset_m - offset_m.mean())[:, None] / velocity_mps).astype(np.float32)
    coherence = np.empty((len(frequency_hz), len(velocity_mps)), np.float32)
    rows = max(_BLOCK // delay.size, 1)
    for first in range(0, len(frequency_hz), rows):
        block = slice(first, first + rows)
        phase = frequency_hz[block, None, None].astype(np.float32) * delay
        cos, sin = parts[block] @ np.cos(phase), parts[block] @ np.sin(phase)
        coherence[block] = np.sqrt((cos[:, 0] - sin[:, 1]) ** 2 + (sin[:, 0] + cos[:, 1]) ** 2)
    return DispersionImage(frequency_hz, velocity_mps, coherence, offset_m)

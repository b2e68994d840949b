"""Multichannel analysis of a shot: its dispersion image, and the mode picked from it."""

import numpy as np
from scipy import fft

from surfwave.arrays import Complexes, Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.branches import clear_part
from surfwave.dispersion.phase_shift import DispersionImage, phase_shift_image, trial_velocities
from surfwave.dispersion.picking import pick_mode, visible_wavelengths
from surfwave.dispersion.shot_stack import Shot, jackknife_std
from surfwave.errors import NotMeasurableError

# From peat to sound concrete and rock.
VELOCITY_RANGE_MPS = (30.0, 4000.0)
# The time window of each frequency is found in a band this wide, which is wide enough to be short in time.
_GATE_WIDTH = 0.5
# The window holds the time in which the power is above the background by this share of its peak.
_GATE_LEVEL = 0.01
# Neighbouring frequencies share their noise, which by itself gave ridges of up to 11 picks.
_FEWEST_PICKS = 13


def masw(
    shot: Shot, centre_hz: Floats, velocity_mps: tuple[float, float] = VELOCITY_RANGE_MPS
) -> tuple[DispersionImage, DispersionCurve]:
    """The stack's image and its clear picks, whose uncertainty includes the scatter between blows."""
    offset_m = shot.gather.offset_m
    shortest_m, length_m = visible_wavelengths(offset_m)
    # The narrowest peak is as wide as the shortest wavelength over the length, and needs three samples.
    velocities = trial_velocities(*velocity_mps, step=min(0.01, shortest_m / length_m / 3))
    spectra = _gated_spectra(shot, centre_hz)
    image = phase_shift_image(spectra[0], centre_hz, offset_m, velocities)
    curve = pick_mode(image, strength=np.sqrt(shot.strength(centre_hz)))
    if len(curve.frequency_hz) < min(_FEWEST_PICKS, 0.8 * len(centre_hz)):
        raise NotMeasurableError("no ridge in the dispersion image is longer than noise alone can make")
    rows = np.searchsorted(centre_hz, curve.frequency_hz)
    columns = np.abs(velocities - curve.velocity_mps[:, None]).argmin(axis=1)
    curve = curve.where(clear_part(curve, image.coherence[rows, columns].astype(float)))
    picked = spectra[..., np.searchsorted(centre_hz, curve.frequency_hz)]
    repeat_mps = jackknife_std(np.array([_nearest_peaks(each, offset_m, curve) for each in picked]))
    return image, DispersionCurve(curve.frequency_hz, curve.velocity_mps, np.hypot(curve.std_mps, repeat_mps))


def _gated_spectra(shot: Shot, centre_hz: Floats) -> Complexes:
    """[stack, receiver, band]: each frequency's Fourier coefficient, over only the time when it is excited."""
    traces = fft.irfft(shot.stacks)
    time_s = np.arange(traces.shape[-1]) / shot.gather.rate_hz
    spectra = np.empty((*traces.shape[:2], len(centre_hz)), complex)
    for band, centre in enumerate(centre_hz):
        first_s, last_s = _excited_time(shot, centre)
        ramp = np.clip(np.minimum(time_s - first_s, last_s - time_s) * centre * _GATE_WIDTH + 1, 0, 1)
        held = slice(*np.flatnonzero(ramp)[[0, -1]])
        wave = np.sin(np.pi / 2 * ramp[held]) ** 2 * np.exp(-2j * np.pi * centre * time_s[held])
        spectra[..., band] = traces[..., held] @ wave.real + 1j * (traces[..., held] @ wave.imag)
    return spectra


def _excited_time(shot: Shot, centre_hz: float) -> tuple[float, float]:
    """The unbroken time, around its peak, in which the array's power near a frequency is raised."""
    first, last = np.searchsorted(shot.bin_hz, centre_hz * (1 + _GATE_WIDTH * np.array([-1, 1])))
    passed = shot.stacks[0, :, first:last] * np.hanning(last - first + 2)[1:-1]
    count = fft.next_fast_len(4 * (last - first))
    step_s = 1 / (count * shot.bin_hz[1])
    power = np.abs(fft.ifft(passed, count)[:, : int(shot.duration_s / step_s) + 1]) ** 2
    # Weighting by peak power gives far, weak traces their say, and traces of mere noise no more than that.
    power = (power / np.maximum(power.max(axis=1, keepdims=True), np.finfo(float).tiny)).mean(axis=0)
    background, peak = np.quantile(power, 0.25), power.argmax()
    quiet = np.flatnonzero(power < 1.5 * background + _GATE_LEVEL * power[peak])
    if power[peak] < 3 * background:
        return 0.0, shot.duration_s
    return quiet[quiet < peak].max(initial=0) * step_s, quiet[quiet > peak].min(initial=len(power)) * step_s


def _nearest_peaks(spectra: Complexes, offset_m: Floats, curve: DispersionCurve) -> Floats:
    """Move each pick to the top of these spectra's ridge, by regression of the phase left on distance."""
    centred_m = (offset_m - offset_m.mean())[:, None]
    wavenumber = 2 * np.pi / curve.wavelength_m
    for _ in range(3):
        left = np.exp(1j * (np.angle(spectra) + wavenumber * centred_m))
        left *= np.exp(-1j * np.angle(left.sum(axis=0)))
        bend = np.maximum((centred_m**2 * left.real).sum(axis=0), 0.25 * (centred_m**2).sum())
        wavenumber = wavenumber - (centred_m * left.imag).sum(axis=0) / bend
    velocity: Floats = 2 * np.pi * curve.frequency_hz / wavenumber
    return velocity

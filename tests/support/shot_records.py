"""Hammer shots over known ground, for tests and benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.dispersion.delays import measure_delays
from surfwave.dispersion.shot_stack import stack_shots
from surfwave.dispersion.wavelets import band_centres, wrap
from surfwave.forward.wavefield import Damping, Wavefield
from surfwave.gather import Gather
from surfwave.ground import Ground


def soil_mps(frequency_hz):
    """A smooth, normally dispersive curve: 330 m/s at depth and 150 m/s at the surface."""
    return 150 + 180 * np.exp(-frequency_hz / 18)


def group_mps(phase_mps, frequency_hz):
    """dω/dk of a phase-velocity function."""
    above, below = frequency_hz * 1.0001, frequency_hz * 0.9999
    return (above - below) / (above / phase_mps(above) - below / phase_mps(below))


def layers(thickness_m, vs_mps, density_kgm3=1900.0):
    """Poisson's ratio is one third."""
    vs_mps = np.array(vs_mps, float)
    return Ground(np.array([*thickness_m, 0.0]), 2 * vs_mps, vs_mps, np.full(len(vs_mps), density_kgm3))


def one_mode(places_m, phase_mps=soil_mps, *, peak_hz=30.0, rate_hz=500.0, count=750, source=(0.0, 0.0)):
    """A single cylindrical wave, with no near field: its dispersion curve is known exactly."""

    def response(offset_m, frequency_hz):
        lag_rad = 2 * np.pi * frequency_hz * offset_m[:, None] / phase_mps(frequency_hz)
        return np.exp(-(1j + 0.01) * lag_rad) / np.sqrt(offset_m[:, None])

    return _record(places_m, source, response, peak_hz, rate_hz, count)


def full_wave(places_m, ground, *, peak_hz=30.0, rate_hz=500.0, count=750):
    """Every mode, the body waves and the near field, at 2% damping."""

    def response(offset_m, frequency_hz):
        return Wavefield(offset_m).displacement(ground, frequency_hz, Damping(25, peak_hz)).T

    return _record(places_m, (0.0, 0.0), response, peak_hz, rate_hz, count)


def noisy(gather, share, seed=0):
    """Add white noise whose standard deviation is this share of each trace's peak."""
    noise = np.random.default_rng(seed).standard_normal(gather.traces.shape)
    return replace(
        gather, traces=gather.traces + share * noise * np.abs(gather.traces).max(axis=1, keepdims=True)
    )


def error_percent(curve, truth_mps, low_hz, high_hz):
    """Absolute errors inside a band, at least 85% of which the curve must cover."""
    inside = (curve.frequency_hz >= low_hz) & (curve.frequency_hz <= high_hz)
    assert inside.sum() >= 0.85 * np.log(high_hz / low_hz) / np.log(1.04), curve.frequency_hz
    return 100 * np.abs(curve.velocity_mps[inside] / truth_mps(curve.frequency_hz[inside]) - 1)


@dataclass(frozen=True)
class PhaseErrors:
    cross_power: float
    hw_phase: float
    sasw: float


def phase_errors_rad(pair, band_hz, signal_db, trials):
    """RMS errors against the clean cross-power phase, with white noise this far below the band's spectrum."""
    count = pair.traces.shape[1]
    clean, bin_hz = np.fft.rfft(pair.traces), np.fft.rfftfreq(count, 1 / pair.rate_hz)
    inside, centre_hz = (bin_hz >= band_hz[0]) & (bin_hz <= band_hz[1]), band_centres(*band_hz)
    truth = np.unwrap(np.angle(clean[0] * clean[1].conj()))
    size = np.sqrt(np.mean(np.abs(clean[:, inside]) ** 2, axis=1, keepdims=True) / count) / 10 ** (
        signal_db / 20
    )
    errors = [], [], []
    for seed in range(trials):
        traces = pair.traces + size * np.random.default_rng(seed).standard_normal(pair.traces.shape)
        near, far = np.fft.rfft(traces)
        errors[0].append((np.angle(near * far.conj()) - truth)[inside])
        shot = stack_shots(replace(pair, traces=traces))
        for method, found in zip(("hw-phase", "sasw"), errors[1:], strict=True):
            delay_s = measure_delays(shot, np.array([[0, 1]]), centre_hz, method).phase_s[0, 0]
            found.append(2 * np.pi * centre_hz * delay_s - np.interp(centre_hz, bin_hz, truth))
    return PhaseErrors(*(np.sqrt(np.mean(wrap(np.array(each)) ** 2)) for each in errors))


def _record(places_m, source, response, peak_hz, rate_hz, count):
    places_m = np.array(places_m, float)
    xy_m = places_m if places_m.ndim == 2 else np.column_stack([places_m, np.zeros_like(places_m)])
    start_s = -0.1 * count / rate_hz
    frequency_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    band = (frequency_hz > 0) & (frequency_hz < 4 * peak_hz)
    ratio = frequency_hz[band] / peak_hz
    blow = ratio**2 * np.exp(-(ratio**2) + 2j * np.pi * frequency_hz[band] * start_s)
    spectra = np.zeros((len(xy_m), len(frequency_hz)), complex)
    spectra[:, band] = blow * response(np.linalg.norm(xy_m - source, axis=1), frequency_hz[band])
    return Gather(np.fft.irfft(spectra, count), rate_hz, xy_m, source, start_s)

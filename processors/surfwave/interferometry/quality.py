"""How much a virtual gather looks like a shot: the panels and figures of Son et al. (2023)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.errors import NotMeasurableError
from surfwave.gather import Gather
from surfwave.location.beams import SLOWEST_MPS, phasor

_SLOWNESSES = 201
_WAVENUMBERS = 241
# The direct wave's groups travel between these multiples of its apparent velocity.
_FASTEST_GROUP, _SLOWEST_GROUP = 1.5, 0.6


@dataclass(frozen=True, eq=False)
class SlantStack:
    """The tau-p panel: `amplitude` [slowness, intercept], on the gather's own time axis."""

    slowness_spm: Floats
    intercept_s: Floats
    amplitude: Floats

    @property
    def variance(self) -> float:
        """Of the magnitudes, once divided by their norm: the higher, the more the energy is in one spot."""
        return float(np.var(np.abs(self.amplitude) / np.linalg.norm(self.amplitude)))

    @property
    def apparent_velocity_mps(self) -> float:
        """From the middle of the most energetic range of slopes; negative for a wave towards the source."""
        energy = (self.amplitude**2).sum(axis=1)
        excess = energy - (energy.max() + np.median(energy)) / 2
        lobe = np.cumsum(excess <= 0)
        weight = np.maximum(excess, 0) * (lobe == lobe[energy.argmax()])
        slowness_spm = float(self.slowness_spm @ weight / max(weight.sum(), 1e-30))
        if abs(slowness_spm) < self.slowness_spm[1] - self.slowness_spm[0]:
            raise NotMeasurableError("the strongest wave reaches all geophones at once")
        return 1 / slowness_spm


@dataclass(frozen=True, eq=False)
class FkPanel:
    """`amplitude` [frequency, wavenumber], with wavenumber in cycles a metre, so that velocity is f / k."""

    frequency_hz: Floats
    wavenumber_cpm: Floats
    amplitude: Floats


def slant_stack(gather: Gather) -> SlantStack:
    """Σ u(τ + p x, x) over the receivers. A virtual gather is periodic in time, so the shifts wrap."""
    frequency_hz, spectra, offset_m = _spectra(gather)
    slowness_spm = np.linspace(-1, 1, _SLOWNESSES) / SLOWEST_MPS
    delay_s = np.outer(slowness_spm, offset_m)
    slanted = [
        phasor(2 * np.pi * each * delay_s) @ row for each, row in zip(frequency_hz, spectra, strict=True)
    ]
    return SlantStack(slowness_spm, gather.time_s, fft.irfft(np.transpose(slanted), gather.traces.shape[1]))


def fk_panel(gather: Gather, spacing_m: float) -> FkPanel:
    """Over one cycle a spacing, mostly on the side of waves that leave the source. Spacing may be uneven."""
    frequency_hz, spectra, offset_m = _spectra(gather)
    wavenumber_cpm = np.linspace(-0.25, 0.75, _WAVENUMBERS) / spacing_m
    return FkPanel(
        frequency_hz, wavenumber_cpm, np.abs(spectra @ phasor(2 * np.pi * np.outer(offset_m, wavenumber_cpm)))
    )


def rms_ratio(gather: Gather, velocity_mps: float, period_s: float) -> float:
    """The RMS after the direct wave over the RMS within it (Son et al. 2023, equation 7).

    The direct wave is a fan about `velocity_mps`, widened by `period_s`, the longest in the band.
    """
    live = _receivers(gather)
    arrival_s, traces = gather.offset_m[live, None] / abs(velocity_mps), gather.traces[live].astype(float)
    late = gather.time_s > arrival_s / _SLOWEST_GROUP + period_s
    direct = (gather.time_s >= arrival_s / _FASTEST_GROUP - period_s / 2) & ~late
    if not late.any():
        raise NotMeasurableError("the direct wave fills the whole window; use a longer one")
    return float(np.sqrt(np.mean(traces[late] ** 2) / np.mean(traces[direct] ** 2)))


def _receivers(gather: Gather) -> Flags:
    """The source's own trace is a pulse by construction, and says nothing of the data."""
    live: Flags = gather.traces.any(axis=1) & (gather.offset_m > 0)
    if live.sum() < 2:
        raise NotMeasurableError("fewer than two geophones share a window with the virtual source")
    return live


def _spectra(gather: Gather) -> tuple[Floats, Complexes, Floats]:
    """Frequencies, spectra [frequency, receiver] and offsets."""
    live = _receivers(gather)
    traces = gather.traces[live] / np.abs(gather.traces[live]).max()
    return fft.rfftfreq(traces.shape[1], 1 / gather.rate_hz), fft.rfft(traces).T, gather.offset_m[live]

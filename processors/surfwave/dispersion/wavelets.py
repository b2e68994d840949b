"""The harmonic-wavelet transform (Newland 1993), its ridge, and HW-phase (Park and Cho 2008).

Everything works on spectra [..., bin] at evenly spaced frequencies `bin_hz`, which need not start at 0.
The sign is that of `numpy.fft`: a delay t multiplies a spectrum by exp(-2πi f t).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.errors import InvalidInputError

# Bandwidth over centre frequency. Narrower bands let noise in; wider ones are biased by dispersion.
BAND_WIDTH = 0.25
# Between centre frequencies: bands overlap, so that a curve's points lie under 5% apart.
BAND_STEP = 0.04
# Envelope samples for each bin of a band: enough for a parabola to land within one Newton step of the peak.
_OVERSAMPLING = 4


@dataclass(frozen=True, eq=False)
class Ridge:
    """Each band's instant of greatest energy. All arrays but `frequency_hz` are [..., band].

    `carrier_hz` is the instantaneous frequency there, which a sloping spectrum pulls off the band's centre.
    `amplitude` is the mean spectrum of the band once its delay is undone: 1 for a unit impulse.
    `purity` is the share of the band's energy in that one arrival: 1 for a lone pulse, near 0 for noise.
    """

    frequency_hz: Floats
    time_s: Floats
    phase_rad: Floats
    carrier_hz: Floats
    amplitude: Floats
    purity: Floats

    @property
    def lag_rad(self) -> Floats:
        """The wrapped phase lag behind time zero. For a cross-spectrum, this is the pair's HW-phase."""
        return wrap(2 * np.pi * self.frequency_hz * self.time_s - self.phase_rad)

    def __getitem__(self, traces: object) -> "Ridge":
        """The ridges of some of the traces, indexed as their spectra would be."""
        columns = (self.time_s, self.phase_rad, self.carrier_hz, self.amplitude, self.purity)
        return Ridge(self.frequency_hz, *(column[traces] for column in columns))  # type: ignore[call-overload]


def wrap(phase_rad: Floats) -> Floats:
    wrapped: Floats = (phase_rad + np.pi) % (2 * np.pi) - np.pi
    return wrapped


def band_centres(low_hz: float, high_hz: float, step: float = BAND_STEP) -> Floats:
    """The powers of 1 + `step` between two frequencies: every curve then falls on the same grid."""
    first, last = np.log([low_hz, high_hz]) / np.log1p(step)
    return (1 + step) ** np.arange(np.ceil(first - 1e-9), np.floor(last + 1e-9) + 1)


def coefficients(
    spectra: Complexes, bin_hz: Floats, centre_hz: Floats, time_s: Floats, width: float = BAND_WIDTH
) -> Complexes:
    """The analytic signal of each band, [..., band, time] (Park and Cho 2008, equation 4)."""
    signals = np.empty((*spectra.shape[:-1], len(centre_hz), len(time_s)), complex)
    for bands, bins, weights in _bands(bin_hz, centre_hz, width):
        for band, own, weight in zip(bands, bins, weights, strict=True):
            waves = np.exp(2j * np.pi * np.outer(bin_hz[own], time_s))
            signals[..., band, :] = spectra[..., own] * weight @ waves / weight.sum()
    return signals


def find_ridge(
    spectra: Complexes,
    bin_hz: Floats,
    centre_hz: Floats,
    width: float = BAND_WIDTH,
    between_s: tuple[Floats | float, Floats | float] | None = None,
) -> Ridge:
    """Find each band's envelope maximum, to far less than a sample (Park and Cho 2008, steps 2-1 and 2-2).

    `between_s` is the earliest and latest time to search, each broadcast to [..., band]. By default it is
    one whole period of the transform, centred on zero.
    """
    shape = (*spectra.shape[:-1], len(centre_hz))
    half_s = 0.5 / (bin_hz[1] - bin_hz[0])
    earliest, latest = (
        np.broadcast_to(edge, shape).reshape(-1, shape[-1]) for edge in between_s or (-half_s, half_s)
    )
    rows = spectra.reshape(-1, spectra.shape[-1])
    columns = np.empty((5, *earliest.shape))
    for bands, bins, weights in _bands(bin_hz, centre_hz, width):
        centre, total, limits = centre_hz[bands], weights.sum(axis=1), (earliest[:, bands], latest[:, bands])
        inside = rows.take(bins, axis=1)
        passed = inside * weights
        time = _coarse_peak(passed, 2 * half_s, *limits)
        time, value, shift_hz = _refine(passed, bin_hz[bins] - centre[:, None], time, *limits)
        amplitude = np.abs(value) / total
        power = np.einsum("tbn,bn->tb", np.abs(inside) ** 2, weights) / total
        phase = wrap(np.angle(value) + 2 * np.pi * centre * time)
        columns[..., bands] = time, phase, centre + shift_hz, amplitude, _ratio(amplitude**2, power)
    return Ridge(centre_hz, *columns.reshape(5, *shape))


def hw_phase(near: Ridge, far: Ridge) -> Floats:
    """The wrapped phase by which `far` lags `near` (Park and Cho 2008, equations 12 and 13, negated)."""
    return wrap(far.lag_rad - near.lag_rad)


def nearest_cycle(lag_rad: Floats, expected_rad: Floats) -> Floats:
    """Add the whole cycles that bring a wrapped lag closest to an expected one."""
    return expected_rad + wrap(lag_rad - expected_rad)


def _bands(bin_hz: Floats, centre_hz: Floats, width: float) -> Iterator[tuple[Integers, Integers, Floats]]:
    """Rectangular bands, grouped by their number of bins: their places, and bins and weights [band, bin].

    Bins on a band's edges count in part, so that it is centred whatever the grid.
    """
    step = bin_hz[1] - bin_hz[0]
    centre = (centre_hz - bin_hz[0]) / step
    for outside_hz in centre_hz[~((centre >= -0.5) & (centre <= len(bin_hz) - 0.5))]:
        raise InvalidInputError(
            f"{outside_hz:.4g} Hz is outside the spectrum, {bin_hz[0]:.4g} to {bin_hz[-1]:.4g} Hz"
        )
    # Under three bins an envelope has no peak to find.
    half = np.maximum(width * centre_hz / step / 2, 1.5)
    first, last = np.clip(np.round([centre - half, centre + half]), 0, len(bin_hz) - 1).astype(int)
    for count in np.unique(last - first + 1):
        bands = np.flatnonzero(last - first + 1 == count)
        bins = first[bands, None] + np.arange(count)
        yield bands, bins, np.clip(half[bands, None] + 0.5 - np.abs(bins - centre[bands, None]), 0, 1)


def _coarse_peak(passed: Complexes, period_s: float, earliest: Floats, latest: Floats) -> Floats:
    """The envelope does not depend on the carrier, so a transform as short as the band gives it."""
    count = fft.next_fast_len(_OVERSAMPLING * passed.shape[-1])
    step = period_s / count
    # Only the samples that may lie between the limits are looked at, and one more on each side.
    first = np.ceil(earliest / step - 0.5).astype(int)
    last = np.minimum(np.floor(latest / step + 0.5).astype(int) - first, count - 1)[..., None]
    places = np.arange(-1, last.max(initial=0) + 2)
    signal = fft.ifft(passed, count)
    envelope = np.abs(np.take_along_axis(signal, (first[..., None] + places) % count, axis=-1))
    peak = np.where(places[1:-1] <= last, envelope[..., 1:-1], -1).argmax(axis=-1)
    around = np.take_along_axis(envelope, peak[..., None] + np.arange(3), axis=-1)
    before, top, after = np.moveaxis(around, -1, 0)
    offset = np.clip(_ratio(after - before, 2 * (2 * top - before - after)), -0.5, 0.5)
    time_s: Floats = np.clip((first + peak + offset) * step, earliest, latest)
    return time_s


def _refine(
    passed: Complexes, offset_hz: Floats, time_s: Floats, earliest: Floats, latest: Floats
) -> tuple[Floats, Complexes, Floats]:
    """One Newton step on the exact envelope: its time, baseband value and instantaneous frequency."""
    omega = 2j * np.pi * offset_hz
    terms = passed * np.exp(time_s[..., None] * omega)
    value, slope, bend = (_dot(terms, omega**order) for order in range(3))
    step = _ratio((value.conj() * slope).real, -(value.conj() * bend).real - np.abs(slope) ** 2)
    reach = 1 / (_OVERSAMPLING * np.ptp(offset_hz, axis=1) * 2)
    step = np.clip(time_s + np.clip(step, -reach, reach), earliest, latest) - time_s
    value, slope = value + step * (slope + step * bend / 2), slope + step * bend
    shift_hz = _ratio((value.conj() * slope).imag, 2 * np.pi * np.abs(value) ** 2)
    return time_s + step, value, np.clip(shift_hz, offset_hz[:, 0], offset_hz[:, -1])


def _dot(values: Complexes, factors: Complexes) -> Complexes:
    """[trace, band, bin] by [band, bin], summed over bins."""
    sums: Complexes = (values.swapaxes(0, 1) @ factors[..., None])[..., 0].T
    return sums


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where the divisor is not positive, as for a dead trace."""
    ratio: Floats = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return ratio

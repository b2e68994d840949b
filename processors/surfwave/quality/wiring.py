"""Gross faults of an installation, solved for the whole array from its samples: far clocks, order, kind and polarity.

They must be undone before windows are selected, since no beam finds a wave through them. All four follow from the
coherence of neighbours, which needs neither a baseline nor a dispersion curve.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.location.beams import SLOWEST_MPS, spread_bins, whiten
from surfwave.quality.order import heard_runs, likeliest_order
from surfwave.quality.sensors import ACCELEROMETER_HZ, USUAL_DAMPING, phase_lead_rad
from surfwave.quality.states import Geophones

# Coherence is measured in the louder half of at most so many windows, at so many frequencies.
MOST_WINDOWS, FEWEST_COHERENCE_WINDOWS, COHERENCE_BINS = 320, 24, 24
# Noise alone gives a coherence of about one over the root of the windows; this many times that is a wave.
CHANCE_RATIO = 2.0
# Two geophones hear the same where their coherence is this share of that of usual neighbours.
JOINED_SHARE = 0.45
# Clocks are sought this far off, which covers the leap seconds between GPS time and UTC.
FARTHEST_CLOCK_S = 40.0
# A correlation's peak must be this many times its root-mean-square.
PEAK_RATIO = 8.0
# Below this frequency times their distance, two geophones are within a quarter of a wavelength on ground as slow as
# 120 m/s, and so move up and down together.
IN_PHASE_HZ_M = 30.0
# Coherence falls most steadily with distance at long wavelengths, so it is taken from this far down in any band.
LONG_WAVES_HZ_M = 20.0
# An accelerometer's spectrum rises by one power of frequency over its neighbour's, to within the first figure, and its
# long waves lead by at least the second. It is corrected as if that neighbour were a geophone of the third.
TILT_TOLERANCE, LEAST_LEAD_RAD, USUAL_NATURAL_HZ = 0.35, 0.4, 4.5


def solve_wiring(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Geophones | None:
    """The faults that a record [geophone, sample] shows, or None if it holds too few waves to show any."""
    band_hz = (min(settings.band_hz[0], LONG_WAVES_HZ_M / layout.spacing_m), settings.band_hz[1])
    heard = _Coherence(samples, valid, rate_hz, settings.window_for(layout), band_hz)
    if not heard.holds_waves:
        return None
    late_s = _far_clocks(samples, valid, rate_hz, heard, layout, band_hz)
    if late_s.any():
        found = Geophones.of_wiring(np.ones(len(samples)), late_s, None)
        heard = _Coherence(*found.undone(samples, valid, rate_hz), rate_hz, heard.window_s, band_hz)
    channel = likeliest_order(heard.size, heard.joined, heard.chance, layout)
    in_order = (channel == np.arange(len(channel))).all()
    wiring = Geophones.of_wiring(
        _polarities(heard, channel, layout), late_s[channel], None if in_order else channel
    )
    return wiring.with_responses(_accelerometers(heard, channel, wiring.sign, layout, settings.band_hz))


class _Coherence:
    """`size` [geophone, geophone] is the magnitude of coherence over the band, which no filter changes."""

    def __init__(
        self, samples: Floats, valid: Flags, rate_hz: float, window_s: float, band_hz: tuple[float, float]
    ) -> None:
        self.window_s = window_s
        self.frequency_hz, self.spectra = _loud_windows(samples, valid, rate_hz, window_s, band_hz[1])
        self.unit = whiten(self.spectra)
        present = (self.unit != 0).any(axis=0).astype(np.float32)
        self.shared = np.maximum(present @ present.T, max(self.unit.shape[2] / 2, 1))
        self.chance = max(self.unit.shape[2], 1) ** -0.5
        first = int(np.searchsorted(self.frequency_hz, band_hz[0]))
        bins = first + spread_bins(self.frequency_hz[first:], COHERENCE_BINS)
        self.size = sum(np.abs(self.unit[each].conj() @ self.unit[each].T) for each in bins) / (
            len(bins) * self.shared
        )
        np.fill_diagonal(self.size, 0)
        best = self.size.max(axis=1)
        self.usual = float(np.median(best[best > 0])) if best.any() else 0.0
        self.least = self.chance + JOINED_SHARE * (self.usual - self.chance)
        self.joined = best > self.least
        self.holds_waves = (
            self.unit.shape[2] >= FEWEST_COHERENCE_WINDOWS and self.usual > CHANCE_RATIO * self.chance
        )


def _loud_windows(
    samples: Floats, valid: Flags, rate_hz: float, window_s: float, top_hz: float
) -> tuple[Floats, Complexes]:
    """Spectra [frequency, geophone, window] from the lowest frequency up, zero where a window has a gap."""
    length = round(window_s * rate_hz)
    frequency_hz = fft.rfftfreq(length, 1 / rate_hz)
    bins = slice(2, int(np.searchsorted(frequency_hz, top_hz, "right")))
    starts = np.arange(0, samples.shape[1] - length + 1, max(length // 2, samples.shape[1] // MOST_WINDOWS))
    taper = np.hanning(length).astype(np.float32)
    spectra = np.zeros((len(frequency_hz[bins]), len(samples), len(starts)), np.complex64)
    for row in range(len(samples) if starts.size else 0):
        frames = sliding_window_view(samples[row], length)[starts].astype(np.float32)
        whole = sliding_window_view(valid[row], length)[starts].all(axis=1) & (np.ptp(frames, axis=1) > 0)
        frames = np.where(whole[:, None], frames - frames.mean(axis=1, keepdims=True), 0)
        spectra[:, row] = fft.rfft(frames * taper)[:, bins].T
    size = np.abs(spectra[len(spectra) // 4 :: 4]).mean(axis=0)
    # Windows that most geophones have come first, and the loudest of those.
    rank = (size > 0).sum(axis=0) * 1e3 + np.log(np.where(size > 0, size, 1)).mean(axis=0)
    filled = int(np.count_nonzero(size.any(axis=0)))
    loud = np.argsort(-rank, kind="stable")[: max(filled // 2, min(filled, 2 * FEWEST_COHERENCE_WINDOWS))]
    return frequency_hz[bins], spectra[..., loud]


def _far_clocks(
    samples: Floats,
    valid: Flags,
    rate_hz: float,
    heard: _Coherence,
    layout: Layout,
    band_hz: tuple[float, float],
) -> Floats:
    """Groups that share no wave within a window are correlated over the whole record, nearest group first."""
    group = connected_components(heard.size > heard.least)[1]
    live = (heard.unit != 0).any(axis=(0, 2))
    placed, late_s = group == np.bincount(group[live]).argmax(), np.zeros(len(group))
    waiting = live & ~placed
    while waiting.any():
        apart_m = np.where(placed[:, None] & waiting, layout.distance_m, np.inf)
        known, other = np.unravel_index(apart_m.argmin(), apart_m.shape)
        members = group == group[other]
        lag_s = _lag_s(samples[[known, other]], valid[[known, other]], rate_hz, band_hz)
        if lag_s is not None:
            # Across a gap, the waves' own travel time is no error of the clocks.
            travel_s = (apart_m[known, other] - layout.spacing_m) / SLOWEST_MPS
            lag_s = late_s[known] + lag_s * (abs(lag_s) > travel_s)
            # A lag that a window holds is measured better from the stack.
            late_s[members] = lag_s * (abs(lag_s) > heard.window_s / 5)
            placed |= members
        waiting &= ~members
    return late_s


def _lag_s(traces: Floats, valid: Flags, rate_hz: float, band_hz: tuple[float, float]) -> float | None:
    """How much later the second trace hears what the first does, if it does. Signs keep one knock from ruling."""
    reach = min(round(FARTHEST_CLOCK_S * rate_hz), traces.shape[1] // 3)
    length = fft.next_fast_len(traces.shape[1] + reach)
    slopes = np.sign(np.diff(np.where(valid, traces, 0))) * (valid[:, 1:] & valid[:, :-1])
    first, second = whiten(fft.rfft(slopes.astype(np.float32), length))
    frequency_hz = fft.rfftfreq(length, 1 / rate_hz)
    cross = first.conj() * second * ((frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1]))
    lags = np.arange(-reach, reach + 1)
    envelope = np.abs(fft.ifft(cross, length))[lags]
    if envelope.max() <= PEAK_RATIO * np.sqrt(np.mean(envelope**2)):
        return None
    return float(lags[envelope.argmax()] / rate_hz)


def _polarities(heard: _Coherence, channel: Integers, layout: Layout) -> Floats:
    """The signs that put near pairs in phase at long wavelengths, passed along the most coherent of those pairs."""
    agreement, bins = np.zeros((2, len(channel), len(channel)))
    for frequency_hz, unit in zip(heard.frequency_hz, heard.unit, strict=True):
        first, second = np.nonzero(np.triu(layout.distance_m * frequency_hz <= IN_PHASE_HZ_M, 1))
        if not first.size:
            break
        rows, others = channel[first], channel[second]
        coherence = (unit.conj() @ unit.T)[rows, others] / heard.shared[rows, others]
        # Only a coherence that is nearly real speaks of polarity; a delay turns it.
        agreement[first, second] += np.sign(coherence.real) * np.maximum(
            np.abs(coherence.real) - np.abs(coherence.imag), 0
        )
        bins[first, second] += 1
    sigmas = np.abs(agreement) / (heard.chance * np.sqrt(np.maximum(bins, 1)))
    tree = minimum_spanning_tree(-sigmas * (sigmas > 2 * CHANCE_RATIO))
    sign, part = np.ones(len(channel)), connected_components(tree, directed=False)[1]
    for label in np.flatnonzero(np.bincount(part) > 1).tolist():
        order, parent = breadth_first_order(tree, int(np.argmax(part == label)), directed=False)
        for row in order[1:].tolist():
            sign[row] = sign[parent[row]] * np.sign(agreement[row, parent[row]] + agreement[parent[row], row])
        sign[order] *= -1 if sign[order].sum() < 0 else 1
    return sign


def _accelerometers(
    heard: _Coherence, channel: Integers, sign: Floats, layout: Layout, band_hz: tuple[float, float]
) -> Geophones:
    """The rarer kind on each line, where geophones and accelerometers are mixed, with the phase that it adds.

    Damping tilts the spectra too, but only gradually along a line. A loose geophone does so at high frequencies.
    """
    bins = np.flatnonzero(
        (heard.frequency_hz >= band_hz[0]) & (heard.frequency_hz**2 <= band_hz[0] * band_hz[1])
    )
    steeper, healthy = np.zeros(len(channel)), Geophones.healthy(len(channel))
    if len(bins) < 3:
        return healthy
    size, unit = (
        np.abs(heard.spectra[bins])[:, channel],
        heard.unit[bins[: len(bins) // 3]][:, channel] * sign[:, None],
    )
    level = np.log(np.where(size > 0, size, 1)).sum(axis=2) / np.maximum(np.count_nonzero(size, axis=2), 1)
    tilt = np.polyfit(np.log(heard.frequency_hz[bins]), level, 1)[0]
    for run in heard_runs(layout, heard.joined[channel]):
        rise, lead = np.diff(tilt[run]), np.sum(unit[:, run[:-1]].conj() * unit[:, run[1:]], axis=(0, 2))
        step = (np.abs(np.abs(rise) - 1) < TILT_TOLERANCE) & (np.sign(rise) * np.angle(lead) > LEAST_LEAD_RAD)
        kind = np.r_[0, np.cumsum(step * np.sign(rise))]
        if np.ptp(kind) == 1:
            steeper[run] = kind - np.floor(kind.mean() + 0.49)
    if not steeper.any():
        return healthy
    geophone_rad, accelerometer_rad = (
        phase_lead_rad(heard.frequency_hz, each, USUAL_DAMPING)
        for each in (USUAL_NATURAL_HZ, ACCELEROMETER_HZ)
    )
    return replace(
        healthy,
        response_hz=heard.frequency_hz,
        response_rad=np.outer(steeper, geophone_rad - accelerometer_rad),
    )

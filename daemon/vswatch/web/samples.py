"""One geophone's raw samples, made small enough to draw. Values are in the recorder's own units, usually counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from surfwave.arrays import Floats, Integers
from surfwave.waveforms.series import STAMP_NS, Series
from vswatch.times import SECOND

# Half a hertz parts mains hum from its neighbours.
SEGMENT_S, LONGEST_SEGMENT, SHORTEST_SEGMENT = 2.0, 8192, 8
# Between vehicles, and as the nearest pass: the same shares by which a stack's geophones are screened.
QUIET_AND_LOUD = (0.10, 0.97)


@dataclass(frozen=True, eq=False)
class UnbrokenSamples:
    """Samples with none missing, each at `after_ns` from the start of the window."""

    after_ns: Integers
    values: Floats
    rate_hz: float


def runs_within(series: Sequence[Series], from_ns: int, to_ns: int) -> list[UnbrokenSamples]:
    """Samples that are not finite are left out, and end a run."""
    runs = []
    for each in series:
        record = np.repeat(np.arange(len(each.firsts)), np.diff(each.firsts, append=len(each.samples)))
        within_ns = (np.arange(len(record)) - each.firsts[record]) * (SECOND / each.rates_hz)[record]
        after_ns = (each.starts_ns - from_ns)[record] + within_ns.round().astype(np.int64)
        kept = (after_ns >= 0) & (after_ns < to_ns - from_ns) & np.isfinite(each.samples)
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
        runs += [
            UnbrokenSamples(after_ns[a:b], each.samples[a:b].astype(float), each.rate_hz) for a, b in edges
        ]
    return runs


def envelope(runs: Sequence[UnbrokenSamples], span_ns: int, most_columns: int) -> Floats:
    """The least and the greatest sample [2, column] in equal columns, so that no spike is lost; NaN in a gap."""
    columns = int(np.clip(span_ns * min(run.rate_hz for run in runs) / SECOND, 1, most_columns))
    extremes = np.full((2, columns), np.nan)
    for run in runs:
        column = np.minimum((run.after_ns + STAMP_NS) * columns // span_ns, columns - 1)
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        for row, extreme in zip(extremes, (np.fmin, np.fmax), strict=True):
            row[column[starts]] = extreme(row[column[starts]], extreme.reduceat(run.values, starts))
    return extremes


def power_spectrum(runs: Sequence[UnbrokenSamples]) -> tuple[Floats, Floats] | None:
    """Frequencies above 0, and Welch's one-sided density in dB: Hann segments that overlap by half and span no gap."""
    longest = max(runs, key=lambda run: len(run.values))
    length = min(round(SEGMENT_S * longest.rate_hz), LONGEST_SEGMENT, len(longest.values)) // 2 * 2
    if length < SHORTEST_SEGMENT:
        return None
    alike = (run.values for run in runs if len(run.values) >= length and run.rate_hz == longest.rate_hz)
    segments = np.concatenate([sliding_window_view(values, length)[:: length // 2] for values in alike])
    taper = np.hanning(length + 1)[:-1]
    power = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)) ** 2
    density = 2 * power.mean(axis=0) / (longest.rate_hz * np.sum(taper**2))
    return np.fft.rfftfreq(length, 1 / longest.rate_hz)[1:-1], _decibels(density[1:-1])


def quiet_and_loud_db(runs: Sequence[UnbrokenSamples]) -> Floats:
    """The levels of the quiet and the loud seconds: their variance in dB. NaN with no whole second, or no signal."""
    variances: list[float] = []
    for run in runs:
        length = max(round(run.rate_hz), 2)
        variances += run.values[: len(run.values) // length * length].reshape(-1, length).var(axis=1).tolist()
    return _decibels(np.quantile(variances, QUIET_AND_LOUD)) if variances else np.full(2, np.nan)


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))

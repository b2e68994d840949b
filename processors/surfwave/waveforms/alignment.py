"""One channel's series, filtered onto a block's grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from surfwave.compiled import compiled_sums
from surfwave.waveforms.false_samples import clipped_samples, without_fill
from surfwave.waveforms.series import SAME_RATE, SECOND, Series

# Kaiser (1974): this shape, and this many periods of the transition band, give 80 dB and 0.01% of ripple.
KAISER_BETA = 7.86
TRANSITION_PERIODS = 5.0
# Digitisers' own filters leave this share of the rate usable.
USABLE_SHARE = 0.4
# Timing is corrected to this fraction of a block's sample: 1 microsecond at 250 samples/s.
PHASES = 4096


@dataclass(frozen=True)
class Grid:
    """An interval, and the `length` samples in it at whole periods from the epoch."""

    start_ns: int
    end_ns: int
    period_ns: int

    @property
    def first_ns(self) -> int:
        return -(-self.start_ns // self.period_ns) * self.period_ns

    @property
    def length(self) -> int:
        return -(-(self.end_ns - self.first_ns) // self.period_ns)


@dataclass(frozen=True, eq=False)
class Row:
    """One channel's part of a block, to be filled in."""

    samples: NDArray[np.float32]
    valid: NDArray[np.bool_]
    clipped: NDArray[np.bool_]


def align(all_series: list[Series], grid: Grid, top_hz: float, row: Row) -> tuple[float, float]:
    """Fill the row; return how high it is valid, and the share of its raw samples that were clipped."""
    if not all_series:
        return 0.0, 0.0
    top_hz = _usual_top_hz(all_series, top_hz)
    raw = []
    for series in all_series:
        if _top_hz(series, top_hz) >= top_hz * (1 - SAME_RATE):
            raw.append(_filter(series, grid, row))
    _mask_disputes(all_series, grid, row)
    row.valid[:] &= np.isfinite(row.samples)
    if not row.valid.all():
        row.samples[~row.valid] = 0
    return (top_hz if row.valid.any() else 0.0), _mark_clipping(raw, row)


@lru_cache(maxsize=16)
def filter_taps(ratio: float) -> NDArray[np.float32]:
    """A windowed sinc [phase, tap], for input that is sampled `ratio` times as fast as the block.

    Input at least as fast as the block gets one and the same filter in time, flat to a quarter of the
    block's rate and closed from three quarters, so that nothing folds into the flat part.
    """
    slow = ratio < 1
    flat = min(0.25 / ratio, USABLE_SHARE)
    stretch = 1.0 if slow else ratio
    half_width = TRANSITION_PERIODS / (1 / stretch - 2 * flat) / 2
    half, phases = math.ceil(half_width), 2 ** max(math.ceil(math.log2(PHASES / max(ratio, 0.25))), 0)
    lag = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (lag / half_width) ** 2, 0))) * (
        abs(lag) < half_width
    )
    taps = np.sinc(lag / stretch) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@dataclass(frozen=True, eq=False)
class _Placed:
    """The samples of a series that lie in the interval, with `resample`'s map from them to the grid."""

    samples: NDArray[np.generic]
    firsts: NDArray[np.int64]
    times: NDArray[np.float64]
    steps: NDArray[np.float64]


def _taps_for(series: Series, grid: Grid) -> NDArray[np.float32]:
    # Rounded, so that a rate that wobbles does not design a new filter each time.
    return filter_taps(float(f"{series.rate_hz * grid.period_ns / SECOND:.3g}"))


def _filter(series: Series, grid: Grid, row: Row) -> _Placed:
    periods_ns = series.periods_ns()
    begin, end = (
        min(max(math.ceil(series.index_at(time_ns, periods_ns) - 1e-6), 0), len(series.samples))
        for time_ns in (grid.start_ns, grid.end_ns)
    )
    placed = _Placed(
        without_fill(series.samples[begin:end]),
        series.firsts - begin,
        (series.starts_ns - grid.first_ns) / grid.period_ns,
        periods_ns / grid.period_ns,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        single = placed.samples.astype(np.float32, copy=False)
    first, last = resample(
        single, placed.firsts, placed.times, placed.steps, _taps_for(series, grid), row.samples
    )
    row.valid[first:last] = True
    return placed


def _mask_disputes(all_series: list[Series], grid: Grid, row: Row) -> None:
    """Where two series claim the same time, nothing says which is right."""
    covered_ns = all_series[0].end_ns
    for series in all_series[1:]:
        if (start_ns := int(series.starts_ns[0])) < covered_ns:
            reach_ns = math.ceil(_taps_for(series, grid).shape[1] / 2 * SECOND / series.rate_hz)
            first = (start_ns - reach_ns - grid.first_ns) // grid.period_ns
            last = (min(covered_ns, series.end_ns) + reach_ns - grid.first_ns) // grid.period_ns
            row.valid[max(first, 0) : max(last + 1, 0)] = False
        covered_ns = max(covered_ns, series.end_ns)


def _mark_clipping(raw: list[_Placed], row: Row) -> float:
    samples = raw[0].samples if len(raw) == 1 else np.concatenate([placed.samples for placed in raw])
    clipped = np.sort(clipped_samples(samples))
    if not clipped.size:
        return 0.0
    offsets = np.cumsum([0, *(len(placed.samples) for placed in raw)])
    for placed, offset, indices in zip(
        raw, offsets, np.split(clipped, np.searchsorted(clipped, offsets[1:])), strict=False
    ):
        record = np.searchsorted(placed.firsts, indices - offset, "right") - 1
        times = placed.times[record] + (indices - offset - placed.firsts[record]) * placed.steps[record]
        # The small addition keeps rounding error from deciding a tie.
        row.clipped[np.clip(np.floor(times + 0.500001).astype(int), 0, len(row.clipped) - 1)] = True
    return len(clipped) / len(samples)


def _top_hz(series: Series, wanted_hz: float) -> float:
    return min(wanted_hz, USABLE_SHARE * series.rate_hz)


def _usual_top_hz(all_series: list[Series], wanted_hz: float) -> float:
    """The highest frequency that at least half of the channel's time supports."""
    tops = sorted((_top_hz(s, wanted_hz), len(s.samples) / s.rate_hz) for s in all_series)[::-1]
    seconds = np.cumsum([duration for _, duration in tops])
    return tops[int(np.searchsorted(seconds, seconds[-1] / 2))][0]


@compiled_sums
def resample(
    samples: NDArray[np.generic],
    firsts: NDArray[np.int64],
    times: NDArray[np.float64],
    steps: NDArray[np.float64],
    taps: NDArray[np.float32],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Filter int32 or float32 `samples` at the times of `out`, and return the range that this filled.

    Record r begins with sample `firsts[r]` at `times[r]`, and its samples lie `steps[r]` apart, both in units
    of `out`'s spacing. `taps` [phase, tap] holds the filter for each of 2**n fractions of a sample.
    Indices are cast to unsigned, which spares numba its test for negative ones.
    """
    phases, width = taps.shape
    phase_bits, begin, end = round(np.log2(phases)), 0, 0
    for record in range(len(times)):
        # The last record may have begun long before the samples that were passed.
        last_time = times[record] + (len(samples) - firsts[record]) * steps[record]
        until = times[record + 1] if record + 1 < len(times) else last_time
        speed = phases / steps[record]
        for index in range(max(int(np.ceil(times[record])), end), min(int(np.ceil(until)), len(out))):
            position = firsts[record] * phases + np.int64((index - times[record]) * speed + 0.5)
            centre, phase = position >> phase_bits, np.uint64(position & (phases - 1))
            first = centre - (width // 2 - 1)
            if first < 0:
                continue
            if first + width > len(samples):
                break
            # Filtering differences keeps a constant exactly constant, and a large offset out of the sum.
            level = np.float32(samples[np.uint64(centre)])
            total = np.float32(0)
            for tap in range(width):
                total += taps[phase, np.uint64(tap)] * (np.float32(samples[np.uint64(first + tap)]) - level)
            out[np.uint64(index)] = level + total
            begin, end = begin if end else index, index + 1
    return begin, end

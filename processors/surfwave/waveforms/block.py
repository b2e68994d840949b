"""An interval of every channel, aligned and decimated."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surfwave.arrays import Flags, Floats
from surfwave.errors import InvalidInputError
from surfwave.waveforms.series import SECOND, Series

# Each has a period of whole nanoseconds, and a whole number of samples in a second.
RATES_HZ = (10, 20, 25, 50, 100, 125, 200, 250, 400, 500, 1000, 2000, 4000, 5000, 10_000, 20_000)
# The filter is flat to a quarter of the rate, which keeps it short: a gap masks only five samples each side.
SAMPLES_A_PERIOD = 4
# The daemon's usual stack, within which windows are selected.
STACK_NS = 600 * SECOND
# An automatic band is chosen again from a fuller stack, until it has been chosen from this share of one.
ENOUGH_FOR_A_BAND = 0.5


class Waveforms(NamedTuple):
    """`samples` [geophone, sample] on one time axis. Those that are not `valid` are never used."""

    samples: Floats
    valid: Flags
    rate_hz: float


@dataclass(frozen=True, eq=False)
class Block:
    """`samples`, `valid` and `clipped` are [channel, sample]; samples that are not valid are 0.

    `clipped_share` is the share of each channel's raw samples that were at the digitiser's limit.
    `top_hz` is how high each channel is valid: lower than was asked if it is sampled too slowly, and 0 if it
    has no valid sample.
    """

    start_ns: int
    rate_hz: float
    samples: NDArray[np.float32]
    valid: NDArray[np.bool_]
    clipped: NDArray[np.bool_]
    clipped_share: Floats
    top_hz: Floats

    @staticmethod
    def of(samples: Floats, valid: Flags, rate_hz: float, start_ns: int = 0) -> "Block":
        """A copy of samples that are on one time axis already."""
        valid = valid & np.isfinite(samples)
        single, clipped = np.where(valid, samples, 0).astype(np.float32), np.zeros_like(valid)
        return Block(
            start_ns,
            rate_hz,
            single,
            valid,
            clipped,
            np.zeros(len(valid)),
            np.where(valid.any(axis=1), rate_hz / 2, 0),
        )

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(int(self.samples.shape[1]) / self.rate_hz * SECOND)


@dataclass(frozen=True, eq=False)
class Interval:
    """The part of one stack's time that holds data, and the rate at which they were recorded.

    `read(start_ns, end_ns, top_hz)` gives any part of it.
    """

    start_ns: int
    end_ns: int
    rate_hz: float
    read: Callable[[int, int, float], Block]

    def between(self, first_ns: int, last_ns: int) -> "Interval":
        """The same, with no data outside these times."""

        def read(start_ns: int, end_ns: int, top_hz: float) -> Block:
            return self.read(max(start_ns, first_ns), min(end_ns, last_ns), top_hz)

        return Interval(first_ns, last_ns, self.rate_hz, read)


def block_rate_hz(top_hz: float) -> float:
    for rate_hz in RATES_HZ:
        if rate_hz >= SAMPLES_A_PERIOD * top_hz:
            return float(rate_hz)
    raise InvalidInputError(
        f"a band up to {top_hz:g} Hz is too high; the limit is {RATES_HZ[-1] / SAMPLES_A_PERIOD:g} Hz"
    )


def aligned_block(
    channels: Iterable[list[Series]], count: int, start_ns: int, end_ns: int, top_hz: float
) -> Block:
    """Filter the series of `count` channels onto one time axis, at a rate that suits frequencies up to `top_hz`."""
    # This brings in numba, which the daemon's main process must do without.
    from surfwave.waveforms.alignment import Grid, Row, align

    rate_hz = block_rate_hz(top_hz)
    grid = Grid(start_ns, end_ns, SECOND // int(rate_hz))
    shape = (count, grid.length)
    samples, valid, clipped = np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape, bool)
    tops_hz, clipped_share = np.zeros((2, count))
    for channel, series in enumerate(channels):
        row = Row(samples[channel], valid[channel], clipped[channel])
        tops_hz[channel], clipped_share[channel] = align(series, grid, top_hz, row)
    return Block(grid.first_ns, rate_hz, samples, valid, clipped, clipped_share, tops_hz)

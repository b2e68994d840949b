"""An interval of every channel, aligned and decimated."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from surfwave.arrays import Floats
from vswatch.archive.extract import Extract
from vswatch.errors import InputError
from vswatch.formats.miniseed_headers import Headers, scan_each
from vswatch.times import SECOND

# Each has a period of whole nanoseconds, and a whole number of samples in a second.
RATES_HZ = (10, 20, 25, 50, 100, 125, 200, 250, 400, 500, 1000, 2000, 4000, 5000, 10_000, 20_000)
# The filter is flat to a quarter of the rate, which keeps it short: a gap masks only five samples each side.
SAMPLES_A_PERIOD = 4
_SCANNED_AT_ONCE_BYTES = 1_000_000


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


def block_rate_hz(top_hz: float) -> float:
    for rate_hz in RATES_HZ:
        if rate_hz >= SAMPLES_A_PERIOD * top_hz:
            return float(rate_hz)
    raise InputError(
        f"a band up to {top_hz:g} Hz is too high; the limit is {RATES_HZ[-1] / SAMPLES_A_PERIOD:g} Hz"
    )


def read_block(extract: Extract, top_hz: float) -> Block:
    """The result depends on the samples inside the interval alone, not on how or in what order they came."""
    # These bring in numba, which the daemon's main process must do without.
    from vswatch.archive.alignment import Grid, Row, align
    from vswatch.archive.timeline import read_series

    rate_hz = block_rate_hz(top_hz)
    grid = Grid(extract.start_ns, extract.end_ns, SECOND // int(rate_hz))
    shape = (len(extract.channels), grid.length)
    samples, valid, clipped = np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape, bool)
    tops_hz, clipped_share = np.zeros((2, shape[0]))
    for channel, (records, headers) in enumerate(_scanned(extract)):
        row = Row(samples[channel], valid[channel], clipped[channel])
        series = read_series(records, headers, extract.start_ns, extract.end_ns)
        tops_hz[channel], clipped_share[channel] = align(series, grid, top_hz, row)
    return Block(grid.first_ns, rate_hz, samples, valid, clipped, clipped_share, tops_hz)


def _scanned(extract: Extract) -> Iterator[tuple[bytes, Headers]]:
    """Each channel's records and their headers, with only a few channels in memory at a time."""
    group: list[bytes] = []
    for channel in range(len(extract.channels)):
        group.append(extract.records(channel))
        if sum(map(len, group)) >= _SCANNED_AT_ONCE_BYTES or channel == len(extract.channels) - 1:
            yield from zip(group, scan_each(group), strict=True)
            group = []

"""One channel's unbroken series of samples, each with the time of every sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]

SECOND = 10**9
# A cheap crystal's error, which honest stamps show as a small step after each record.
CLOCK_ERROR = 1e-4
# Rates this close are one rate, as a digitiser that measures its own reports it.
SAME_RATE = 1e-3
# The stamps of miniSEED 2 are rounded to this at best.
STAMP_NS = 1000
# Many digitisers round them to this.
COARSE_STAMP_NS = 100_000
# A record that departs from the usual drift by more than a crystal wobbles holds a step of the clock.
WOBBLE = 3e-5
# Time that more series than this claim is masked in any case, and trying them all would take quadratic time.
MOST_RIVALS = 4


@dataclass(frozen=True, eq=False)
class Series:
    """Samples with none missing. Record r begins with sample `firsts[r]`, at `starts_ns[r]`."""

    samples: Samples
    firsts: NDArray[np.int64]
    starts_ns: NDArray[np.int64]
    rates_hz: NDArray[np.float64]

    @property
    def rate_hz(self) -> float:
        return float(self.rates_hz[0])

    @property
    def end_ns(self) -> int:
        count = len(self.samples) - int(self.firsts[-1])
        return int(self.starts_ns[-1]) + round(count * SECOND / float(self.rates_hz[-1]))

    def periods_ns(self) -> NDArray[np.float64]:
        """Each record's true sample spacing.

        The next record's stamp gives it, unless that is further off than a crystal drifts: then the clock
        stepped between the two, and the record keeps the series' usual drift.
        """
        nominal_ns = SECOND / self.rates_hz
        if len(self.firsts) == 1:
            return nominal_ns
        expected_ns = np.diff(self.firsts) * nominal_ns[:-1]
        late_ns = np.diff(self.starts_ns) - expected_ns
        if (on_time := np.abs(late_ns) <= STAMP_NS).all():
            return nominal_ns
        drift = np.where(on_time, 0, late_ns / expected_ns)
        drifting = np.abs(drift) <= 2 * CLOCK_ERROR
        usual = np.median(drift[drifting]) if drifting.any() else 0.0
        drifting &= np.abs(drift - usual) * expected_ns <= np.maximum(COARSE_STAMP_NS, WOBBLE * expected_ns)
        return np.asarray(nominal_ns * (1 + np.r_[np.where(drifting, drift, usual), usual]))

    def index_at(self, time_ns: int, periods_ns: NDArray[np.float64]) -> float:
        record = max(int(np.searchsorted(self.starts_ns, time_ns, "right")) - 1, 0)
        return float(self.firsts[record] + (time_ns - int(self.starts_ns[record])) / periods_ns[record])


def slack_ns(count: Any, rate_hz: Any) -> Any:
    """How far a stamp may lie from the end of the record before it, with no sample missing or repeated."""
    return np.minimum(0.5 + CLOCK_ERROR * count, 0.9) * SECOND / rate_hz


def join_series(stretches: list[Series]) -> list[Series]:
    """Put together stretches, in order of start, that carry on from or repeat one another."""
    chains: list[list[Series]] = []
    reaching: list[list[Series]] = []
    for stretch in stretches:
        start_ns = int(stretch.starts_ns[0])
        reaching = [chain for chain in reaching if chain[-1].end_ns >= start_ns - SECOND / stretch.rate_hz]
        del reaching[MOST_RIVALS:]
        if not any(_extend(chain, stretch) for chain in reaching):
            chains.append([stretch])
            reaching.append(chains[-1])
    return [_concatenate(chain) for chain in chains]


def _extend(chain: list[Series], stretch: Series) -> bool:
    """Add to the chain what the stretch has beyond it, if the two agree wherever both have samples."""
    last, start_ns = chain[-1], int(stretch.starts_ns[0])
    if abs(stretch.rate_hz - last.rates_hz[-1]) > SAME_RATE * stretch.rate_hz:
        return False
    if abs(start_ns - last.end_ns) <= slack_ns(len(last.samples) - last.firsts[-1], last.rates_hz[-1]):
        chain.append(stretch)
        return True
    first = len(chain) - 1
    while first and chain[first].starts_ns[0] > start_ns:
        first -= 1
    tail = _concatenate(chain[first:])
    index = round(tail.index_at(start_ns, SECOND / tail.rates_hz))
    shared = min(len(tail.samples) - index, len(stretch.samples))
    if index < 0 or shared <= 0:
        return False
    if not np.array_equal(tail.samples[index : index + shared], stretch.samples[:shared], equal_nan=True):
        return False
    if shared < len(stretch.samples):
        chain.append(_from_sample(stretch, shared))
    return True


def _from_sample(series: Series, index: int) -> Series:
    record = int(np.searchsorted(series.firsts, index, "right")) - 1
    starts_ns, firsts = series.starts_ns[record:].copy(), np.maximum(series.firsts[record:] - index, 0)
    starts_ns[0] += round((index - series.firsts[record]) * series.periods_ns()[record])
    return replace(
        series,
        samples=series.samples[index:],
        firsts=firsts,
        starts_ns=starts_ns,
        rates_hz=series.rates_hz[record:],
    )


def _concatenate(chain: list[Series]) -> Series:
    if len(chain) == 1:
        return chain[0]
    offsets = np.cumsum([0, *(len(series.samples) for series in chain[:-1])])
    return Series(
        np.concatenate([series.samples for series in chain]),
        np.concatenate([series.firsts + offset for series, offset in zip(chain, offsets, strict=True)]),
        np.concatenate([series.starts_ns for series in chain]),
        np.concatenate([series.rates_hz for series in chain]),
    )

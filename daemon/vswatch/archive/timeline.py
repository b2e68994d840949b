"""From one channel's records to unbroken series of samples, each with the time of every sample."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vswatch.formats.miniseed import (
    CLOCK_ERROR,
    SAME_RATE,
    RecordError,
    Samples,
    decode,
    find_damage,
    holds_samples,
    joins,
    slack_ns,
)
from vswatch.formats.miniseed_headers import Headers
from vswatch.times import SECOND

# Version 2 stamps are rounded to this at best.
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


def read_series(buffer: bytes, headers: Headers, start_ns: int, end_ns: int) -> list[Series]:
    """The records that reach into an interval, joined. Series overlap only where they disagree."""
    inside = holds_samples(headers) & (headers["start_ns"] < end_ns) & (headers["end_ns"] > start_ns)
    headers = _in_order(buffer, _without_odd_rates(headers.compress(inside)))
    try:
        samples = decode(buffer, headers)
    except RecordError:
        # Every record was sound when it was stored, but disks rot.
        headers = np.delete(headers, list(find_damage(buffer, headers)))
        samples = decode(buffer, headers)
    firsts = np.append(0, headers["count"].cumsum())
    cuts = [0, *(np.flatnonzero(~joins(headers)) + 1).tolist(), len(headers)] if len(headers) else []
    return _join(
        [
            Series(
                samples[firsts[a] : firsts[b]],
                firsts[a:b] - firsts[a],
                headers["start_ns"][a:b],
                headers["rate_hz"][a:b],
            )
            for a, b in pairwise(cuts)
        ]
    )


def _without_odd_rates(headers: Headers) -> Headers:
    """A rate that no other record shares is a damaged header, for which version 2 has no checksum."""
    rates_hz = np.sort(headers["rate_hz"])
    alike = np.diff(rates_hz) <= SAME_RATE / 4 * rates_hz[1:]
    if alike.all() or not alike.any():
        return headers
    lone_hz = rates_hz[~(np.r_[alike, False] | np.r_[False, alike])]
    return headers[~np.isin(headers["rate_hz"], lone_hz)]


def _in_order(buffer: bytes, headers: Headers) -> Headers:
    """By time, and in an order that owes nothing to arrival where times are equal."""
    if (np.diff(headers["start_ns"]) > 0).all():
        return headers
    keys = [
        (start_ns, count, rate_hz, buffer[offset + payload : offset + size])
        for start_ns, count, rate_hz, offset, payload, size in headers[
            ["start_ns", "count", "rate_hz", "offset", "payload", "size"]
        ].tolist()
    ]
    return headers.take(sorted(range(len(keys)), key=keys.__getitem__))


def _join(stretches: list[Series]) -> list[Series]:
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

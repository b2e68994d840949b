"""An interval of the archive's records, aligned and decimated."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from surfwave.waveforms.block import Block, Interval, aligned_block
from surfwave.waveforms.series import SAME_RATE, Series, join_series
from vswatch.archive.extract import Extract
from vswatch.formats.miniseed import (
    RecordError,
    decode,
    find_damage,
    holds_samples,
    joins,
)
from vswatch.formats.miniseed_headers import Headers, scan, scan_each

_SCANNED_AT_ONCE_BYTES = 1_000_000
_CHANNELS_LOOKED_AT = 7


def read_block(extract: Extract, top_hz: float) -> Block:
    """The result depends on the samples inside the interval alone, not on how or in what order they came."""
    interval_ns = extract.start_ns, extract.end_ns
    series = (read_series(records, headers, *interval_ns) for records, headers in _scanned(extract))
    return aligned_block(series, len(extract.channels), *interval_ns, top_hz)


def interval_of(extract: Extract) -> Interval:
    """Some channels across the table say when the data begin and end within the extract, and their usual rate."""

    def read(start_ns: int, end_ns: int, top_hz: float) -> Block:
        return read_block(replace(extract, start_ns=start_ns, end_ns=end_ns), top_hz)

    filled = [channel for channel, held in enumerate(extract.channels) if held]
    spans = []
    for channel in filled[:: len(filled) // _CHANNELS_LOOKED_AT + 1]:
        headers = scan(extract.records(channel)).headers
        if len(headers := headers[holds_samples(headers)]):
            spans.append((headers["start_ns"].min(), headers["end_ns"].max(), np.median(headers["rate_hz"])))
    if not spans:
        return Interval(extract.start_ns, extract.start_ns, 0.0, read)
    starts_ns, ends_ns, rates_hz = zip(*spans, strict=True)
    start_ns, end_ns = max(int(min(starts_ns)), extract.start_ns), min(int(max(ends_ns)), extract.end_ns)
    return Interval(start_ns, max(end_ns, start_ns), float(median_low(rates_hz)), read)


def _scanned(extract: Extract) -> Iterator[tuple[bytes, Headers]]:
    """Each channel's records and their headers, with only a few channels in memory at a time."""
    group: list[bytes] = []
    for channel in range(len(extract.channels)):
        group.append(extract.records(channel))
        if sum(map(len, group)) >= _SCANNED_AT_ONCE_BYTES or channel == len(extract.channels) - 1:
            yield from zip(group, scan_each(group), strict=True)
            group = []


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
    return join_series(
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

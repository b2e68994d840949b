"""From packets to sound records of the site's channels, in order of channel and time."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from vswatch.archive import quarantine
from vswatch.archive.quarantine import BadPacket
from vswatch.formats.miniseed import find_damage, holds_samples
from vswatch.formats.miniseed_framing import V3_SIGNATURE, Buffer
from vswatch.formats.miniseed_headers import Headers, Mask, scan
from vswatch.times import DAY, HOUR, parse_time

RATES_HZ = (0.1, 1e6)
LONGEST_RECORD_NS = HOUR
# A node with no time yet counts from 1970.
CLOCK_SET_NS = 365 * DAY
LATEST_NS = parse_time("2100-01-01")
# A relay may renumber a version 2 record and change its quality code.
_RELAY_BYTES = 8


@dataclass(frozen=True)
class Packets:
    """One delivery's payloads, and their sizes; `parts` joined are the payloads joined."""

    source: str
    sizes: Sequence[int]
    parts: Sequence[Buffer]


@dataclass
class RecordBatch:
    """A batch of records that is whittled down to those worth storing. `channel` is the place in the table."""

    buffer: bytes
    headers: Headers
    sources: Sequence[tuple[int, str]]
    bad: list[BadPacket] = field(default_factory=list)
    ignored: Counter[str] = field(default_factory=Counter)

    def refuse(self, chosen: Mask, reason: str) -> None:
        if chosen.any():
            self.set_aside(self.headers[["offset", "size"]][chosen].tolist(), reason)
            self.headers = self.headers[~chosen]

    def set_aside(self, places: Iterable[tuple[int, int]], reason: str) -> None:
        for offset, size in places:
            _, source = self.sources[bisect_right(self.sources, offset, key=lambda source: source[0])]
            kept = min(size, quarantine.KEPT_BYTES_A_PACKET)
            self.bad.append(BadPacket(source, reason, self.buffer[offset : offset + kept]))

    def refuse_damaged(self) -> None:
        damaged = np.zeros(len(self.headers), bool)
        damaged[list(find_damage(self.buffer, self.headers))] = True
        self.refuse(damaged, quarantine.DAMAGED)


def take_in(batch: Sequence[Packets], channel_ids: Sequence[str], site_ns: int | None) -> RecordBatch:
    """Scan the headers, and refuse the records that they alone condemn."""
    buffer = b"".join([part for packets in batch for part in packets.parts])
    found = scan(buffer, list(accumulate(size for packets in batch for size in packets.sizes)))
    source_ends = accumulate(sum(packets.sizes) for packets in batch)
    intake = RecordBatch(
        buffer, found.headers, list(zip(source_ends, (p.source for p in batch), strict=True))
    )
    intake.set_aside(found.unreadable, quarantine.NOT_MINISEED)
    intake.bad += [
        BadPacket(p.source, quarantine.NOT_MINISEED, b"") for p in batch for _ in range(p.sizes.count(0))
    ]
    _keep_listed(intake, found.channels, channel_ids)
    intake.refuse(~holds_samples(intake.headers), quarantine.NO_SAMPLES)
    intake.refuse(implausible_rate(intake.headers), quarantine.BAD_RATE)
    # A recording that never had a time may still be replayed, into a store of its own.
    earliest_ns = 0 if site_ns is None or site_ns < CLOCK_SET_NS else CLOCK_SET_NS
    start_ns = intake.headers["start_ns"]
    intake.refuse((start_ns < earliest_ns) | (start_ns >= LATEST_NS), quarantine.BAD_TIME)
    intake.headers = intake.headers.take(np.lexsort((intake.headers["start_ns"], intake.headers["channel"])))
    return intake


def implausible_rate(headers: Headers) -> Mask:
    rate_hz, duration_ns = headers["rate_hz"], headers["end_ns"] - headers["start_ns"]
    return np.asarray((rate_hz < RATES_HZ[0]) | (rate_hz > RATES_HZ[1]) | (duration_ns > LONGEST_RECORD_NS))


def contents(buffer: bytes, headers: Headers) -> list[bytes]:
    """What must be equal in two records for one to be a copy of the other."""
    return [
        buffer[offset + _RELAY_BYTES * (buffer[offset] != V3_SIGNATURE[0]) : offset + size]
        for offset, size in headers[["offset", "size"]].tolist()
    ]


def _keep_listed(intake: RecordBatch, seen: Sequence[str], channel_ids: Sequence[str]) -> None:
    place = {channel: number for number, channel in enumerate(channel_ids)}
    counts = np.bincount(intake.headers["channel"], minlength=len(seen)).tolist()
    intake.ignored.update({id_: n for id_, n in zip(seen, counts, strict=True) if n and id_ not in place})
    places = np.array([place.get(channel, -1) for channel in seen], np.int32)
    intake.headers["channel"] = places[intake.headers["channel"]]
    if intake.ignored:
        intake.headers = intake.headers[intake.headers["channel"] >= 0]

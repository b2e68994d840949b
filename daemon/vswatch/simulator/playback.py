"""A recording played at a chosen speed, as its digitisers would have sent it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from pathlib import Path

from pymseed import PymseedError

from vswatch.errors import InputError
from vswatch.formats.miniseed import Record, RecordError, encode, read_traces, split
from vswatch.formats.miniseed_framing import V3_SIGNATURE
from vswatch.simulator.restamping import restamped
from vswatch.sources.files import records_in_time_order
from vswatch.sources.read_options import ReadOptions
from vswatch.times import MINUTE, SECOND, format_time

# A longer break, or one wild stamp, would look like a hang.
LONGEST_PAUSE_NS = MINUTE
# The only size of miniSEED 2 that every SeedLink client reads.
RECORD_BYTES = 512
_TICK_S = 0.05
_RECORDS_A_BATCH = 512
_REPORT_EVERY_S = 10

log = logging.getLogger(__name__)


class Playback:
    """With `restamp`, all stamps move by whole seconds, so that the last record is sent as its time comes."""

    def __init__(
        self,
        paths: Sequence[Path],
        speed: float,
        *,
        restamp: bool,
        for_seedlink: bool = False,
        reading: ReadOptions | None = None,
    ) -> None:
        if not speed > 0:
            raise InputError(f"--speed {speed:g} is no speed; give 1 for real time, more, or inf")
        self._records = records_in_time_order(paths, reading)
        self._speed, self._restamp, self._for_seedlink = speed, restamp, for_seedlink
        self._head_start_ns = 0
        if restamp and speed > 1:
            length_ns = max((at_ns for at_ns, _ in _timed(records_in_time_order(paths, reading))), default=0)
            self._head_start_ns = round(length_ns * (1 - 1 / speed))

    async def play(self, feed: Callable[[list[Record]], Awaitable[None]]) -> int:
        """Return the number of records sent. While none is due, `feed` gets empty lists."""
        began = reported = time.monotonic()
        first_ns = time.time_ns() - self._head_start_ns
        batch: list[Record] = []
        count = 0
        for at_ns, record in _timed(self._records):
            due = began + at_ns / SECOND / self._speed
            while due > time.monotonic() or len(batch) >= _RECORDS_A_BATCH:
                await feed(batch)
                count, batch = count + len(batch), []
                await asyncio.sleep(_TICK_S if due > time.monotonic() else 0)
            if self._restamp:
                # Damage and text go out as they are, for the receiver to judge.
                with contextlib.suppress(PymseedError):
                    record = restamped(record, (first_ns + at_ns - record.end_ns) // SECOND)
            batch += _repacked(record) if self._for_seedlink else [record]
            if time.monotonic() - reported > _REPORT_EVERY_S:
                reported = time.monotonic()
                log.info("%d records sent, up to %s", count, format_time(record.end_ns))
        await feed(batch)
        return count + len(batch)


def _timed(records: Iterator[Record]) -> Iterator[tuple[int, Record]]:
    """Each record with the time from the first to it, less the long breaks."""
    origin_ns = latest_ns = None
    for record in records:
        if origin_ns is None or latest_ns is None:
            origin_ns = record.end_ns
        elif record.start_ns - latest_ns > LONGEST_PAUSE_NS:
            origin_ns += (record.start_ns - latest_ns) // SECOND * SECOND
        latest_ns = record.end_ns
        yield record.end_ns - origin_ns, record


def _repacked(record: Record) -> list[Record]:
    if len(record.data) == RECORD_BYTES or record.data.startswith(V3_SIGNATURE):
        return [record]
    try:
        (trace,) = read_traces(record.data)
        packed = encode(trace.channel, trace.start_ns, trace.rate_hz, trace.samples)
    except RecordError:
        return [record]
    return split(b"".join(packed))

"""The packets of one connection, gathered into batches, with its deadlines."""

import asyncio
import time
from dataclasses import dataclass, field

from vswatch.delivery import BATCH_BYTES, BATCH_S, Reject
from vswatch.formats.channel_ids import listed
from vswatch.sources.reconnecting import LinkError, printable
from vswatch.sources.seedlink.connection import SeedLinkConnection
from vswatch.sources.seedlink.framing import Data, EndOfStream, Garbage, Packet, SeedLinkFramer
from vswatch.sources.seedlink.resume import Bookmarks

# Waking for each packet costs several times what parsing it does. After a read this small, more is let gather.
_TRICKLE_BYTES = 2**15
_GATHER_S = 0.25
# Once one station has failed to resume, the others have this long to show whether they need the next connection too.
_OTHERS_S = 1.0


@dataclass
class Batch:
    records: list[bytes] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)


class Stream:
    def __init__(self, connection: SeedLinkConnection, bookmarks: Bookmarks) -> None:
        self._connection, self._bookmarks = connection, bookmarks
        self._framer = SeedLinkFramer(connection.version)
        self._heard = time.monotonic()
        self._proof_due = self._heard + connection.timeout_s
        self._watched = self._heard
        self._asked: float | None = None

    async def fill(self, batch: Batch) -> None:
        """Gather for one commit. The time spent on the last commit does not count as the server's silence."""
        self._heard, self._asked = time.monotonic(), None
        self._proof_due += self._heard - self._watched
        due, size = None, 0
        while size < BATCH_BYTES:
            wait_s = min(self._connection.timeout_s / 6, BATCH_S if due or self._bookmarks.disproved else 5)
            chunk = await self._connection.receive(wait_s)
            for packet in self._framer.feed(chunk):
                self._take(packet, batch)
            self._watch_proofs()
            self._watch_silence()
            if batch.records or batch.rejects:
                due, size = due or time.monotonic() + BATCH_S, size + len(chunk)
            if due and time.monotonic() >= due:
                return
            if 0 < len(chunk) < _TRICKLE_BYTES:
                await asyncio.sleep(min(_GATHER_S, wait_s))

    def _take(self, packet: Packet, batch: Batch) -> None:
        if isinstance(packet, Garbage):
            batch.rejects.append(Reject(packet.data, "framing"))
            return
        self._heard, self._asked = time.monotonic(), None
        if isinstance(packet, Data):
            if self._bookmarks.is_new(packet):
                batch.records.append(packet.record)
        elif isinstance(packet, EndOfStream):
            raise LinkError(f"the server ended the stream with {printable(packet.text)}")

    def _watch_proofs(self) -> None:
        self._watched, bookmarks = time.monotonic(), self._bookmarks
        overdue = self._watched > self._proof_due
        # A restarted server may wait in silence until its numbers reach the old ones.
        if overdue and bookmarks.unproved and not bookmarks.disproved:
            bookmarks.disprove(bookmarks.unproved)
        if not bookmarks.disproved:
            return
        if overdue or not bookmarks.unproved:
            raise LinkError(
                f"the server no longer has the last packet stored of {listed(bookmarks.disproved, 5)}, "
                "so vswatch will ask for all that came after it"
            )
        self._proof_due = min(self._proof_due, self._watched + _OTHERS_S)

    def _watch_silence(self) -> None:
        now, timeout_s = time.monotonic(), self._connection.timeout_s
        if self._asked is not None and now - self._asked > timeout_s * 2 / 3:
            state = "stalled in mid-packet" if self._framer.held_bytes else "was silent"
            raise LinkError(f"the server {state} for {timeout_s:g} s")
        if self._asked is None and now - self._heard > timeout_s / 3:
            self._asked = now
            self._connection.send("INFO ID")

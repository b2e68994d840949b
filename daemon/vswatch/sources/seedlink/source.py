"""A site's stations from a SeedLink server, resumed without loss."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from vswatch.config.sources import SeedLinkSettings
from vswatch.delivery import Delivery, Link, Reject, Sink
from vswatch.sources.batching import BATCH_BYTES, BATCH_S
from vswatch.sources.reconnecting import LinkError, Reconnector, printable
from vswatch.sources.seedlink.connection import Connection, connect
from vswatch.sources.seedlink.framing import Data, Framer, Garbage, Notice, Packet
from vswatch.sources.seedlink.request import subscribe
from vswatch.sources.seedlink.resume import Bookmarks
from vswatch.sources.tls import client_context

# Waking for each packet costs several times what parsing it does. After a read this small, more is let gather.
_TRICKLE_BYTES = 2**15
_GATHER_S = 0.25

log = logging.getLogger(__name__)


@dataclass
class _Batch:
    records: list[bytes] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)


class _Stream:
    """The packets of one connection, with its deadlines."""

    def __init__(self, connection: Connection, bookmarks: Bookmarks) -> None:
        self._connection, self._bookmarks = connection, bookmarks
        self._framer = Framer(connection.version)
        self._began = self._heard = time.monotonic()
        self._asked: float | None = None
        self._has_data = False

    async def fill(self, batch: _Batch) -> None:
        """Gather for one commit. The time spent on the last commit does not count as the server's silence."""
        self._heard, self._asked = time.monotonic(), None
        due, size = None, 0
        while size < BATCH_BYTES:
            wait_s = min(self._connection.timeout_s / 6, BATCH_S if due else 5)
            chunk = await self._connection.receive(wait_s)
            for packet in self._framer.feed(chunk):
                self._take(packet, batch)
            self._watch()
            if batch.records or batch.rejects:
                due, size = due or time.monotonic() + BATCH_S, size + len(chunk)
            if due and time.monotonic() >= due:
                return
            if 0 < len(chunk) < _TRICKLE_BYTES:
                await asyncio.sleep(min(_GATHER_S, wait_s))

    def _take(self, packet: Packet, batch: _Batch) -> None:
        if isinstance(packet, Garbage):
            batch.rejects.append(Reject(packet.data, "framing"))
            return
        self._heard, self._asked = time.monotonic(), None
        if isinstance(packet, Data):
            self._has_data = True
            if self._bookmarks.is_new(packet):
                batch.records.append(packet.record)
        elif isinstance(packet, Notice):
            raise LinkError(f"the server ended the stream with {printable(packet.text)}")

    def _watch(self) -> None:
        now, timeout_s = time.monotonic(), self._connection.timeout_s
        # A restarted server may wait in silence until its numbers reach the old ones.
        if not self._has_data and now - self._began > timeout_s and self._bookmarks.forget_unproved():
            raise LinkError("the server did not resume from the last packet, so vswatch will resume by time")
        if self._asked is not None and now - self._asked > timeout_s * 2 / 3:
            state = "stalled in mid-packet" if self._framer.held_bytes else "was silent"
            raise LinkError(f"the server {state} for {timeout_s:g} s")
        if self._asked is None and now - self._heard > timeout_s / 3:
            self._asked = now
            self._connection.send("INFO ID")


class SeedLinkSource:
    def __init__(
        self, settings: SeedLinkSettings, site_name: str, channel_ids: Sequence[str], *, transient: bool
    ) -> None:
        self.name = settings.name
        self.link = Link()
        self._settings, self._channel_ids, self._transient = settings, channel_ids, transient
        self._tls = client_context(settings.tls)
        self._label = f"{site_name}: {self.name}"
        self._reconnector = Reconnector(self._label, self.link)

    async def run(self, sink: Sink) -> None:
        bookmarks = Bookmarks(self._channel_ids, await sink.cursor(self.name))
        await self._reconnector.keep(lambda: self._session(sink, bookmarks))

    async def _session(self, sink: Sink, bookmarks: Bookmarks) -> None:
        async with connect(self._settings, self._tls) as connection:
            backfill = self._settings.backfill
            requests = bookmarks.requests(
                await sink.stored_through(),
                0 if backfill is None else time.time_ns() - backfill,
                one_position="ringserver" in connection.greeting.lower(),
            )
            if self._transient:
                requests = [replace(request, since_ns=None) for request in requests]
            if refusals := await subscribe(connection, requests):
                log.warning("%s: the server %s (%d refusals in all)", self._label, refusals[0], len(refusals))
            self._reconnector.connected()
            stream = _Stream(connection, bookmarks)
            while True:
                batch = _Batch()
                try:
                    await stream.fill(batch)
                except LinkError:
                    self.link.connected = False
                    await self._commit(sink, batch, bookmarks)
                    raise
                await self._commit(sink, batch, bookmarks)

    async def _commit(self, sink: Sink, batch: _Batch, bookmarks: Bookmarks) -> None:
        if batch.records or batch.rejects:
            await sink.commit(Delivery(self.name, batch.records, batch.rejects, bookmarks.cursor))
        if batch.records:
            self._reconnector.progressed()

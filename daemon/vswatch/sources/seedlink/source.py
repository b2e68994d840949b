"""A site's stations from a SeedLink server, resumed without loss."""

import time
from collections.abc import Sequence
from dataclasses import replace

from vswatch.config.sources import SeedLinkSettings
from vswatch.delivery import Delivery, Link, Sink
from vswatch.formats.channel_ids import listed
from vswatch.sources.reconnecting import LinkError, Reconnector
from vswatch.sources.seedlink.connection import SeedLinkConnection, connect
from vswatch.sources.seedlink.request import Request, subscribe, subscribe_uni_station
from vswatch.sources.seedlink.resume import Bookmarks, Gap
from vswatch.sources.seedlink.stream import Batch, Stream
from vswatch.sources.tls import client_context
from vswatch.times import SECOND, format_time


class SeedLinkSource:
    def __init__(
        self, settings: SeedLinkSettings, site_name: str, channel_ids: Sequence[str], *, transient: bool
    ) -> None:
        self.name = settings.name
        self.link = Link()
        self._settings, self._channel_ids, self._transient = settings, channel_ids, transient
        self._tls = client_context(settings.tls)
        self._reconnector = Reconnector(f"{site_name}: {self.name}", self.link)

    async def run(self, sink: Sink) -> None:
        bookmarks = Bookmarks(self._channel_ids, await sink.cursor(self.name))
        await self._reconnector.keep(lambda: self._session(sink, bookmarks))

    async def _session(self, sink: Sink, bookmarks: Bookmarks) -> None:
        async with connect(self._settings, self._tls) as connection:
            await self._subscribe(connection, sink, bookmarks)
            stream = Stream(connection, bookmarks)
            while True:
                batch = Batch()
                try:
                    await stream.fill(batch)
                except LinkError:
                    self.link.connected = False
                    await self._commit(sink, batch, bookmarks)
                    raise
                await self._commit(sink, batch, bookmarks)

    async def _subscribe(self, connection: SeedLinkConnection, sink: Sink, bookmarks: Bookmarks) -> None:
        stored_through, backfill = await sink.stored_through(), self._settings.backfill
        first_ns = None if backfill is None else time.time_ns() - backfill

        def wanted(*, one_position: bool) -> list[Request]:
            requests = bookmarks.requests(stored_through, first_ns, one_position=one_position)
            return [replace(one, since_ns=None) for one in requests] if self._transient else requests

        subscription = await subscribe(connection, requests := wanted(one_position=connection.is_ringserver))
        if not subscription.stations:
            subscription = await subscribe_uni_station(connection, requests := wanted(one_position=True))
        bookmarks.begin(requests, subscription)
        self._reconnector.connected(subscription.cautions)

    async def _commit(self, sink: Sink, batch: Batch, bookmarks: Bookmarks) -> None:
        if bookmarks.gaps:
            self._reconnector.lost(_lost(bookmarks.gaps))
            bookmarks.gaps.clear()
        if batch.records or batch.rejects:
            await sink.commit(Delivery(self.name, batch.records, batch.rejects, bookmarks.cursor))
        if batch.records:
            self._reconnector.progressed()


def _lost(gaps: Sequence[Gap]) -> str:
    start_ns, end_ns = min(gap.start_ns for gap in gaps), max(gap.end_ns for gap in gaps)
    longest_s = max(gap.end_ns - gap.start_ns for gap in gaps) / SECOND
    return (
        f"the server no longer held up to {longest_s:.1f} s of {listed([gap.station for gap in gaps], 5)}, "
        f"between {format_time(start_ns)} and {format_time(end_ns)}; "
        "enlarge its buffer, and replay that time from the recorders' files"
    )

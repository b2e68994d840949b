"""A short listen to a site's sources, which stores nothing and leaves a running daemon undisturbed."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from vswatch.delivery import Delivery, Link, Source
from vswatch.formats.miniseed import Record, RecordError, read_traces, split
from vswatch.sources.opening import open_source
from vswatch.store.setup import Plan
from vswatch.times import SECOND

# The first record may have waited somewhere, and tells little of its clock.
ENOUGH_RECORDS = 3
# This much of the waves shows polarity and order in ordinary traffic, and no more than the second is kept.
WIRING_S, _MOST_KEPT_S = 26.0, 120.0
# Decoding costs more than a busy site allows, and a few records show what a channel is like.
_DECODED_RECORDS = 10
_ENOUGH_ATTEMPTS = 2
_MOST_STRANGERS = 100
_LOOK_EVERY_S = 0.1

log = logging.getLogger(__name__)


@dataclass
class HeardChannel:
    """`lag_s` is the least time from a record's last sample to its arrival, by this computer's clock."""

    rate_hz: float
    records: int = 0
    size_bytes: int = 0
    seconds: float = 0.0
    lag_s: float = math.inf
    moves: bool = False
    kept: list[Record] = field(default_factory=list)


@dataclass
class HeardSite:
    """A sink that keeps figures, and the first records. `strangers` are channels that the table does not list."""

    channel_ids: frozenset[str]
    channels: dict[str, HeardChannel] = field(default_factory=dict)
    strangers: set[str] = field(default_factory=set)
    bad: Counter[str] = field(default_factory=Counter)
    links: dict[str, Link] = field(default_factory=dict)
    seconds: float = 0.0

    async def commit(self, delivery: Delivery) -> None:
        now_ns = time.time_ns()
        self.bad.update(reject.reason for reject in delivery.rejects)
        for payload in delivery.payloads:
            records = split(payload)
            self.bad.update(() if records else ("not miniSEED",))
            for record in records:
                self._note(record, now_ns)

    async def cursor(self, source: str) -> str | None:
        return None

    async def stored_through(self) -> Mapping[str, int]:
        return {}

    @property
    def is_complete(self) -> bool:
        enough = (one.records >= ENOUGH_RECORDS and one.seconds >= WIRING_S for one in self.channels.values())
        return sum(enough) == len(self.channel_ids)

    def _note(self, record: Record, now_ns: int) -> None:
        if record.channel not in self.channel_ids:
            self.strangers.update([record.channel] if len(self.strangers) < _MOST_STRANGERS else [])
            return
        channel = self.channels.get(record.channel) or HeardChannel(record.rate_hz)
        if channel.records < _DECODED_RECORDS:
            try:
                channel.moves |= any(
                    one.samples.min() < one.samples.max() for one in read_traces(record.data)
                )
            except RecordError:
                self.bad["damaged"] += 1
                return
        if channel.seconds < _MOST_KEPT_S:
            channel.kept.append(record)
        channel.records += 1
        channel.size_bytes += len(record.data)
        channel.seconds += (record.end_ns - record.start_ns) / SECOND
        channel.lag_s = min(channel.lag_s, (now_ns - record.end_ns) / SECOND)
        self.channels[record.channel] = channel


async def listen_to_sites(plans: Sequence[Plan], most_s: float) -> list[HeardSite]:
    sources = [
        [open_source(one, plan.name, plan.setup.channels, transient=True) for one in plan.settings.sources]
        for plan in plans
    ]
    if any(sources):
        log.info("listening for up to %g s", most_s)
    return await asyncio.gather(
        *(_listen(own, plan.setup.channels, most_s) for plan, own in zip(plans, sources, strict=True))
    )


async def _listen(sources: Sequence[Source], channel_ids: Sequence[str], most_s: float) -> HeardSite:
    """End early once every channel has been heard, or no source can be reached."""
    heard, began = HeardSite(frozenset(channel_ids)), time.monotonic()
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(source.run(heard)) for source in sources]
        for _ in range(round(most_s / _LOOK_EVERY_S)):
            if _is_settled([source.link for source in sources], heard):
                break
            await asyncio.sleep(_LOOK_EVERY_S)
        heard.links = {source.name: replace(source.link) for source in sources}
        heard.seconds = time.monotonic() - began
        for task in tasks:
            task.cancel()
    return heard


def _is_settled(links: Sequence[Link], heard: HeardSite) -> bool:
    failed = [not link.connected and link.reconnects >= _ENOUGH_ATTEMPTS for link in links]
    known = all(link.connected or link.problem for link in links)
    return all(failed) or (known and heard.is_complete)

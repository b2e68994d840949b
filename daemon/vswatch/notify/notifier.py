"""The daemon's notices: it looks at every site, and keeps one delivery going for each of their destinations."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import StoreError
from vswatch.health import DestinationHealth, SiteHealth
from vswatch.notify.desk import Desk
from vswatch.notify.destinations import Destination, send
from vswatch.notify.outbox import Backlog, mute
from vswatch.times import SECOND
from vswatch.views.status_cache import StatusCache

T = TypeVar("T")
LOOK_EVERY_S = 1.0
# A destination that fails is tried again after a quarter of the time for which it has failed, within these limits.
RETRY_SHARE, SOONEST_RETRY_S, LATEST_RETRY_S = 0.25, 2.0, 300.0
# A notice that has failed this often is also tried without its picture, which may be what the service refuses.
INSIST_AFTER = 2
# Each sender takes about 100 MB while it draws.
MOST_SENDERS = 8
log = logging.getLogger(__name__)


@dataclass
class _Route:
    """From one site to one destination."""

    backlog: Backlog | None = None
    delivery: asyncio.Task[None] | None = None
    sent: int = 0
    failures: int = 0
    failures_in_a_row: int = 0
    failing_since_s: float = 0.0
    retry_at_s: float = 0.0
    problem: str | None = None


@dataclass
class _Site:
    desk: Desk
    routes: dict[str, _Route] = field(default_factory=lambda: defaultdict(_Route))
    unreadable: bool = False


class Notifier:
    """`health` gives the sites' state. The store is read in a thread of its own, and nothing here waits on a site."""

    def __init__(self, health: Callable[[], Sequence[SiteHealth]]) -> None:
        self._health = health
        self._config: Config | None = None
        self._destinations: Mapping[str, Sequence[Destination]] = {}
        self._sites: dict[str, _Site] = {}
        self._statuses = StatusCache()
        self._thread = ThreadPoolExecutor(1, "notices")
        self._senders = asyncio.Semaphore(MOST_SENDERS)
        # Sites take turns at a destination that they share, so that a dead one ties up a single sender.
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)

    def configure(self, config: Config, destinations: Mapping[str, Sequence[Destination]]) -> None:
        """`destinations` are by the name of each site."""
        self._config, self._destinations = config, destinations
        for site in config.sites:
            if not destinations[site.name]:
                self._thread.submit(_mute_if_possible, config, site)
        for each in self._sites.values():
            for route in each.routes.values():
                route.retry_at_s = 0

    def health(self, site_name: str) -> tuple[DestinationHealth, ...]:
        site, found = self._sites.get(site_name), []
        for name in (each.name for each in self._destinations.get(site_name, ())):
            route = site.routes[name] if site else _Route()
            waiting, oldest_ns = (
                (route.backlog.notices, route.backlog.oldest_ns) if route.backlog else (0, None)
            )
            wait_s = 0.0 if oldest_ns is None else max(time.time() - oldest_ns / SECOND, 0)
            dropped = site.desk.dropped[name] if site else 0
            found.append(
                DestinationHealth(name, waiting, wait_s, route.sent, route.failures, dropped, route.problem)
            )
        return tuple(found)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as deliveries:
                while True:
                    await self._look(deliveries)
                    await asyncio.sleep(LOOK_EVERY_S)
        finally:
            for close in (self._statuses.close, *(site.desk.close for site in self._sites.values())):
                self._thread.submit(close)
            await asyncio.to_thread(self._thread.shutdown)

    async def _look(self, deliveries: asyncio.TaskGroup) -> None:
        assert self._config is not None
        config, destinations = self._config, self._destinations
        health = {each.name: each for each in self._health()} if any(destinations.values()) else {}
        for settings in (each for each in config.sites if destinations[each.name]):
            name = settings.name
            site = self._sites.setdefault(name, _Site(Desk(name, config.folder(name))))
            names = [each.name for each in destinations[name]]
            backlogs = await self._in_thread(self._collect, config, settings, health[name], site, names)
            for destination in destinations[name]:
                route = site.routes[destination.name]
                route.backlog = backlogs.get(destination.name)
                idle = route.delivery is None or route.delivery.done()
                if idle and route.backlog and time.monotonic() >= route.retry_at_s:
                    route.delivery = deliveries.create_task(self._deliver(site.desk, destination, route))

    def _collect(
        self, config: Config, settings: SiteSettings, health: SiteHealth, site: _Site, names: list[str]
    ) -> dict[str, Backlog]:
        try:
            site.desk.collect(config, self._statuses.condition(config, settings, health), names)
        except Exception:  # One site's strange results must not cost the others their notices.
            if not site.unreadable:
                log.exception("%s: results cannot be turned into notices", settings.name)
            site.unreadable = True
        else:
            site.unreadable = False
        return site.desk.backlogs()

    async def _deliver(self, desk: Desk, destination: Destination, route: _Route) -> None:
        """Send in order, until one fails. A notice is struck off only after it has been delivered."""
        try:
            while queued := await self._in_thread(desk.oldest, destination.name):
                async with self._turns[destination.url], self._senders:
                    insist = route.failures_in_a_row >= INSIST_AFTER
                    problem = await send(destination, queued.notice, desk.folder, insist=insist)
                if problem:
                    return _failed(desk, destination, route, problem)
                await self._in_thread(desk.strike_off, queued)
                route.sent, route.failures_in_a_row, route.problem = route.sent + 1, 0, None
                log.info('%s: sent "%s" to %s', desk.name, queued.notice.event, destination.name)
        except Exception as error:
            _failed(desk, destination, route, f"it could not be sent from here ({error})")
        return None

    async def _in_thread(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)


def _failed(desk: Desk, destination: Destination, route: _Route, problem: str) -> None:
    now_s = time.monotonic()
    if not route.failures_in_a_row:
        route.failing_since_s = now_s
        log.error("%s: a notice to %s failed, and is tried again: %s", desk.name, destination.name, problem)
    pause_s = min(max(RETRY_SHARE * (now_s - route.failing_since_s), SOONEST_RETRY_S), LATEST_RETRY_S)
    route.failures, route.failures_in_a_row = route.failures + 1, route.failures_in_a_row + 1
    route.retry_at_s, route.problem = now_s + pause_s, problem


def _mute_if_possible(config: Config, site: SiteSettings) -> None:
    """The alerts of a time with no destinations are old news by the time that one is added."""
    with suppress(StoreError):
        mute(config.folder(site.name))

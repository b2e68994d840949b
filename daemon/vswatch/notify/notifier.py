"""The daemon's notices: it looks at every site, and keeps one delivery going for each of their recipients."""

import asyncio
import logging
import sqlite3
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
from vswatch.notify.destinations import Destination, Undelivered, send
from vswatch.notify.outbox import Backlog, Queued, mute
from vswatch.times import SECOND
from vswatch.views.status_cache import StatusCache

T = TypeVar("T")
LOOK_EVERY_S = 1.0
# A recipient that fails is tried again after a quarter of the time for which it has failed, within these limits.
RETRY_SHARE, SOONEST_RETRY_S, LATEST_RETRY_S = 0.25, 2.0, 300.0
# What is set aside is offered less often, since each such notice may be several requests.
LATEST_OFFER_S = 3600.0
# After so many failures whose fault is unknown, smaller messages are tried too.
INSIST_AFTER = 2
# Each sender takes about 100 MB while it draws.
MOST_SENDERS = 8
# At a stop, senders may take this long to finish. The notice of one that is ended may come again.
STOP_GRACE_S = 20.0
log = logging.getLogger(__name__)


class _InterruptedError(Exception):
    """The daemon is stopping, or a reload has changed the URL."""


@dataclass
class _Route:
    """From one site to one recipient. `problem` is why notices wait for it. Times are on the monotonic clock."""

    delivery: asyncio.Task[None] | None = None
    failures_in_a_row: int = 0
    failing_since_s: float = 0.0
    retry_at_s: float = 0.0
    problem: str | None = None

    def is_due(self, recipient: str, backlog: Backlog) -> bool:
        if self.delivery and not self.delivery.done():
            return False
        if recipient in backlog.unanswered and not self.problem:
            return True
        return recipient in backlog.unanswered | backlog.refusing and time.monotonic() >= self.retry_at_s


@dataclass
class _Account:
    """Of one site with one destination."""

    routes: dict[str, _Route] = field(default_factory=lambda: defaultdict(_Route))
    backlog: Backlog = field(default_factory=Backlog)
    sent: int = 0
    failures: int = 0


@dataclass
class _Site:
    desk: Desk
    accounts: dict[str, _Account] = field(default_factory=lambda: defaultdict(_Account))
    unreadable: bool = False


class Notifier:
    """`health` gives the sites' state. The store is read in a thread of its own, and nothing here waits on a site."""

    def __init__(self, health: Callable[[], Sequence[SiteHealth]]) -> None:
        self._health = health
        self._config: Config | None = None
        self._destinations: Mapping[str, Sequence[Destination]] = {}
        self._sites: dict[str, _Site] = {}
        self._to_mute: set[str] = set()
        self._stopping = False
        self._statuses = StatusCache()
        self._thread = ThreadPoolExecutor(1, "notices")
        self._senders = asyncio.Semaphore(MOST_SENDERS)
        # Sites and recipients take turns at a URL that they share, so that a dead one ties up a single sender.
        self._turns = defaultdict[str, asyncio.Lock](asyncio.Lock)

    def configure(self, config: Config, destinations: Mapping[str, Sequence[Destination]]) -> None:
        """`destinations` are by the name of each site."""
        self._config, self._destinations = config, destinations
        self._to_mute = {site.name for site in config.sites if not destinations[site.name]}
        for route in self._routes():
            route.retry_at_s = 0

    def health(self, site_name: str) -> tuple[DestinationHealth, ...]:
        site = self._sites.get(site_name)
        return tuple(_health(site, each) for each in self._destinations.get(site_name, ()))

    async def run(self) -> None:
        try:
            while True:
                await self._look()
                await asyncio.sleep(LOOK_EVERY_S)
        finally:
            self._stopping = True
            if deliveries := [route.delivery for route in self._routes() if route.delivery]:
                with suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.gather(*deliveries, return_exceptions=True), STOP_GRACE_S)
            for close in (self._statuses.close, *(site.desk.close for site in self._sites.values())):
                self._thread.submit(close)
            await asyncio.to_thread(self._thread.shutdown)

    def _routes(self) -> list[_Route]:
        accounts = (account for site in self._sites.values() for account in site.accounts.values())
        return [route for account in accounts for route in account.routes.values()]

    async def _look(self) -> None:
        assert self._config is not None
        config, destinations = self._config, self._destinations
        health = (
            {each.name: each for each in self._health()}
            if self._to_mute or any(destinations.values())
            else {}
        )
        for settings in config.sites:
            name = settings.name
            # To migrate an outbox takes the folder's lock, which a site that is being opened is about to need.
            if name not in health or not (health[name].sources or health[name].problem):
                continue
            if name in self._to_mute:
                self._to_mute.remove(name)
                await self._in_thread(_mute_if_possible, config, settings)
            if not destinations[name]:
                continue
            site = self._sites.setdefault(name, _Site(Desk(name, config.folder(name))))
            backlogs = await self._in_thread(
                self._collect, config, settings, health[name], site, destinations[name]
            )
            for destination, backlog in zip(destinations[name], backlogs, strict=True):
                account = site.accounts[destination.name]
                account.backlog = backlog
                for recipient in destination.recipients:
                    if (route := account.routes[recipient]).is_due(recipient, backlog):
                        route.delivery = asyncio.create_task(self._deliver(site, destination, recipient))

    def _collect(
        self,
        config: Config,
        settings: SiteSettings,
        health: SiteHealth,
        site: _Site,
        destinations: Sequence[Destination],
    ) -> list[Backlog]:
        try:
            condition = self._statuses.condition(config, settings, health)
            site.desk.collect(config, condition, [each.name for each in destinations])
        except Exception:  # One site's strange results must not cost the others their notices.
            if not site.unreadable:
                log.exception("%s: results cannot be turned into notices", settings.name)
            site.unreadable = True
        else:
            site.unreadable = False
        return [site.desk.settle(each.name, each.recipients) for each in destinations]

    async def _deliver(self, site: _Site, destination: Destination, recipient: str) -> None:
        account, failure = site.accounts[destination.name], None
        try:
            failure = await self._round(site, destination, recipient)
        except _InterruptedError:
            pass
        except Exception as error:
            failure = Undelivered(f"it could not be sent from here ({error})")
            account.failures += 1
        if failure:
            if not (failure.refused or account.routes[recipient].problem):
                to = destination.name + destination.which(recipient)
                log.error(
                    "%s: a notice to %s failed, and is tried again: %s", site.desk.name, to, failure.cause
                )
            _back_off(account.routes[recipient], failure)

    async def _round(self, site: _Site, destination: Destination, recipient: str) -> Undelivered | None:
        """Offer its notices in order, past those that are refused, until one fails in a way that may pass."""
        desk, refused, failure = site.desk, dict[str, Queued](), None
        while queued := await self._in_thread(desk.oldest, destination.name, recipient, list(refused)):
            # A server that does not know the recipient need not be asked again for each notice.
            if not (failure and failure.fault == "recipient"):
                failure = await self._offer(site, destination, queued)
            if failure is None:
                # The server may have been mended a moment ago. Late is better than never, unless it is old news.
                for earlier in refused.values():
                    if earlier.notice.subject != queued.notice.subject:
                        await self._offer(site, destination, earlier)
                refused.clear()
            elif failure.refused:
                refused[queued.notice.id] = queued
                if await self._in_thread(desk.set_aside, queued, failure.cause):
                    to = destination.name + destination.which(recipient)
                    log.error(
                        "%s: %s is set aside for %s: %s", desk.name, queued.notice.id, to, failure.cause
                    )
            else:
                break
        return failure

    async def _offer(self, site: _Site, destination: Destination, queued: Queued) -> Undelivered | None:
        """A notice is struck off only after it has been delivered."""
        desk, account, recipient = site.desk, site.accounts[destination.name], queued.recipient
        route = account.routes[recipient]
        async with self._turns[destination.url], self._senders:
            if self._stopping or destination not in self._destinations.get(desk.name, ()):
                raise _InterruptedError
            insist = route.failures_in_a_row >= INSIST_AFTER
            failure = await send(destination, recipient, queued.notice, desk.folder, insist=insist)
        if failure:
            account.failures += 1
            return failure
        await self._in_thread(desk.strike_off, queued)
        account.sent, route.failures_in_a_row, route.problem = account.sent + 1, 0, None
        log.info(
            '%s: sent "%s" to %s%s',
            desk.name,
            queued.notice.event,
            destination.name,
            destination.which(recipient),
        )
        return None

    async def _in_thread(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)


def _back_off(route: _Route, failure: Undelivered) -> None:
    now_s = time.monotonic()
    if not route.failures_in_a_row:
        route.failing_since_s = now_s
    latest_s = LATEST_OFFER_S if failure.fault == "notice" else LATEST_RETRY_S
    route.retry_at_s = now_s + min(
        max(RETRY_SHARE * (now_s - route.failing_since_s), SOONEST_RETRY_S), latest_s
    )
    route.failures_in_a_row, route.problem = (
        route.failures_in_a_row + 1,
        None if failure.refused else failure.cause,
    )


def _health(site: _Site | None, destination: Destination) -> DestinationHealth:
    account = site.accounts[destination.name] if site else _Account()
    backlog = account.backlog
    problems = (
        problem + destination.which(each)
        for each in destination.recipients
        if each in backlog.unanswered and (problem := account.routes[each].problem)
    )
    return DestinationHealth(
        name=destination.name,
        waiting=backlog.waiting,
        wait_s=backlog.wait_ns / SECOND,
        sent=account.sent,
        failures=account.failures,
        dropped=site.desk.dropped[destination.name] if site else 0,
        problem=next(problems, None),
        set_aside=backlog.set_aside,
        refusal=backlog.refusal and backlog.refusal[1] + destination.which(backlog.refusal[0]),
        in_memory=site is not None and site.desk.in_memory,
    )


def _mute_if_possible(config: Config, site: SiteSettings) -> None:
    """The alerts of a time with no destinations are old news by the time that one is added."""
    with suppress(StoreError, sqlite3.Error):
        mute(config.folder(site.name))

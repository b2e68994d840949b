"""The daemon: any number of sites, their workers and one HTTP server."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from aiohttp import web

from vswatch.config.model import split_address
from vswatch.config.settings import Config
from vswatch.delivery import Source
from vswatch.errors import InputError, StoreError, VswatchError
from vswatch.health import SiteHealth
from vswatch.notify.destinations import Destination, read_destinations
from vswatch.notify.notifier import Notifier
from vswatch.pipeline import jobs
from vswatch.pipeline.job_runner import Kind, Workers
from vswatch.pipeline.storage import open_storage
from vswatch.runtime.pools import open_workers
from vswatch.runtime.site import LiveSite, Machine
from vswatch.sources.opening import open_source
from vswatch.station.plan import plan_sites
from vswatch.store.setup import Plan
from vswatch.web.app import make_app, reconfigure
from vswatch.web.http_log import http_log

FIXED_UNTIL_RESTART = ("data_dir", "listen", "workers", "job_timeout", "dask")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Running:
    site: LiveSite
    parts: AsyncExitStack


class Daemon:
    """`load` reads the configuration: at the start, and again at each reload."""

    def __init__(self, load: Callable[[], Config]) -> None:
        self._load = load
        self._config = load()
        self._prepared = _prepare(self._config)
        self._sites: dict[str, _Running] = {}
        self._unstarted: dict[str, SiteHealth] = {}
        self._app = make_app(self._config, self.health)
        self._notifier = Notifier(self.health)
        self._notifier.configure(self._config, _destinations(self._config))
        self._requests = asyncio.Queue[signal.Signals]()

    def health(self) -> list[SiteHealth]:
        known = self._unstarted | {name: running.site.health() for name, running in self._sites.items()}
        return [
            replace(
                known.get(site.name) or SiteHealth(site.name), destinations=self._notifier.health(site.name)
            )
            for site in self._config.sites
        ]

    def stop(self) -> None:
        self._requests.put_nowait(signal.SIGTERM)

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT. SIGHUP reloads."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self._requests.put_nowait, number)
        async with open_workers(self._config) as workers, AsyncExitStack() as parts:
            machine = Machine(*workers)
            parts.push_async_callback(self._stop_all)
            failures = [await self._start(*each, machine) for each in self._prepared]
            if failures and failures[0] and not self._sites:
                raise failures[0]
            await self._listen(parts)
            parts.push_async_callback(_cancel, asyncio.create_task(self._notifier.run()))
            self._report(failures)
            _keep_pauses_short()
            warming = asyncio.gather(*(_warm_up(machine.local) for _ in range(machine.local.slots)))
            parts.push_async_callback(_cancel, warming)
            while await self._requests.get() == signal.SIGHUP:
                await self._reload(machine)
            log.info("stopping")
        log.info("stopped; all that was acknowledged is on disk")

    async def _listen(self, parts: AsyncExitStack) -> None:
        runner = web.AppRunner(self._app, access_log=None, logger=http_log, shutdown_timeout=2)
        await runner.setup()
        parts.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, *split_address(self._config.listen)).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {self._config.listen} ({error.strerror}); change listen"
            ) from error
        watched = ", ".join(self._sites) or "no site"
        log.info("watching %s; status at http://%s/", watched, self._config.listen)

    async def _start(self, plan: Plan, sources: list[Source], machine: Machine) -> VswatchError | None:
        """A site that cannot be opened is shown as such, and the others run."""
        parts = AsyncExitStack()
        try:
            storage = await parts.enter_async_context(open_storage(plan))
            site = LiveSite(plan, sources, storage, machine)
        except Exception as error:  # Damage shows as any error, and must not cost the other sites.
            await parts.aclose()
            failure = _why_unopened(plan, error)
            self._unstarted[plan.name] = SiteHealth(plan.name, storing=False, problem=str(failure))
            return failure
        # So that the first scrape has its counters. A survey that fails is tried again, and told, once the site runs.
        with suppress(Exception):
            await site.survey()
        parts.push_async_callback(_cancel, asyncio.create_task(site.run(), name=plan.name))
        self._sites[plan.name] = _Running(site, parts)
        return None

    def _report(self, failures: list[VswatchError | None]) -> None:
        for error in filter(None, failures):
            log.error("a site is not running, until a reload finds this mended: %s", error)

    async def _stop_all(self) -> None:
        await asyncio.gather(*map(self._stop_site, list(self._sites)))

    async def _stop_site(self, name: str) -> None:
        try:
            await self._sites.pop(name).parts.aclose()
        except Exception:
            log.exception("%s: did not stop cleanly", name)

    async def _reload(self, machine: Machine) -> None:
        try:
            config = await asyncio.to_thread(self._load)
            if fixed := [
                key for key in FIXED_UNTIL_RESTART if getattr(config, key) != getattr(self._config, key)
            ]:
                raise InputError(f"{fixed[0]} can change only with a restart")
            prepared = await asyncio.to_thread(_prepare, config)
            destinations = await asyncio.to_thread(_destinations, config)
            # It reads the tokens, so it may fail too. It is the first to change anything, so it comes last.
            reconfigure(self._app, config)
        except Exception as error:
            log.error(
                "the new configuration is rejected, and the old one runs on: %s",
                error,
                exc_info=not isinstance(error, VswatchError),
            )
            return
        for site in config.sites:
            if site.name in self._sites and not site.sources:
                log.warning("%s: has no sources now, so it is no longer watched", site.name)
        self._config, self._unstarted = config, {}
        self._notifier.configure(config, destinations)
        plans = {plan.name: plan for plan, _ in prepared}
        for name, running in list(self._sites.items()):
            if name in plans and _same_streams(plans[name], running.site.plan):
                running.site.processor.plan = plans[name]
            else:
                await self._stop_site(name)
        self._report(
            [await self._start(*each, machine) for each in prepared if each[0].name not in self._sites]
        )
        log.info("the configuration is reloaded")


def _prepare(config: Config) -> list[tuple[Plan, list[Source]]]:
    """Read every file and secret that the configuration names, and start nothing.

    A site with no source is only shown, so that its visits can be replayed meanwhile.
    """
    live = [site.name for site in config.sites if site.sources]
    if not (live or any(config.folder(site.name).exists() for site in config.sites)):
        name = config.sites[0].name
        raise InputError(f"site {name} has no sources; add one, or give its files to vswatch replay")
    plans = plan_sites(config.only(live)) if live else []
    for plan in plans:
        if plan.sharing:
            log.warning("%s: %s", plan.name, plan.sharing)
    return [
        (plan, [open_source(source, plan.name, plan.setup.channels) for source in plan.settings.sources])
        for plan in plans
    ]


def _destinations(config: Config) -> dict[str, tuple[Destination, ...]]:
    return {site.name: read_destinations(site) for site in config.sites}


def _why_unopened(plan: Plan, error: Exception) -> VswatchError:
    if isinstance(error, VswatchError):
        return error
    return StoreError(
        f"{plan.folder}: cannot be opened ({type(error).__name__}: {error}); check the disk, and run vswatch repair"
    )


def _same_streams(one: Plan, other: Plan) -> bool:
    return (one.settings.sources, one.setup.channels) == (other.settings.sources, other.setup.channels)


def _keep_pauses_short() -> None:
    """The collector would walk every loaded module, and a thread would wait 5 ms after each call to SQLite."""
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(0.001)


async def _warm_up(workers: Workers) -> None:
    try:
        await workers.run(Kind.INVERT, jobs.warm_up)
    except Exception as error:
        log.warning("a worker could not be made ready ahead of its first job: %s", error)


async def _cancel(task: asyncio.Future[Any]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task

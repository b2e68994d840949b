"""Moves a site's stacks through their stages: made, analysed, inverted."""

import asyncio
import errno
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

from surfwave.errors import InvalidInputError
from vswatch.archive.extract import Extract
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError, StoreError
from vswatch.formats.weather import Weather, read_weather
from vswatch.health import JobHealth
from vswatch.pipeline import jobs
from vswatch.pipeline.plan import Plan
from vswatch.pipeline.schedule import DueStack, Schedule, due_inversion
from vswatch.pipeline.storage import Storage
from vswatch.runtime import log_messages
from vswatch.runtime.upkeep import Upkeep
from vswatch.runtime.workers import Kind, WorkerLostError, Workers
from vswatch.station import setups
from vswatch.station.baselines import Revision, due_revision, what_is_lost
from vswatch.store.outcomes import Analysis, Comparison, Inversion, NewBaseline, Stacking
from vswatch.store.products import Screening
from vswatch.store.rows import Stage
from vswatch.store.writer import Told

T = TypeVar("T")
ATTEMPTS = 3
# Stacks made but not finished cannot expire, so making them waits when the later stages are this far behind.
MOST_UNFINISHED = 64
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
log = logging.getLogger(__name__)


class Processor:
    """Each step does one piece of work and says whether there was any. All progress is in the store.

    A step raises OSError when the disk or the cluster fails it, and may simply be called again.
    """

    def __init__(self, plan: Plan, storage: Storage, local: Workers, heavy: Workers) -> None:
        self.plan = plan
        self.schedule = Schedule(storage)
        self.upkeep = Upkeep(storage, self.schedule)
        self.jobs = {kind.name.lower(): JobHealth() for kind in Kind}
        self.last_result_unix_s: float | None = None
        self._storage, self._results = storage, storage.results
        self._local, self._heavy = local, heavy
        self._weather: tuple[object, Weather | None] = (None, None)

    async def stack(self) -> bool:
        plan = self.plan
        due = await self._storage.call(self._due_stacks, plan)
        no_band = None
        choosing = await self._storage.call(self._may_choose_band, due)
        if choosing:
            due, no_band = due[:1], await self._choose_band(plan, due[0])
            if no_band is None:
                return True
        making = [asyncio.create_task(self._make(each, no_band)) for each in due]
        try:
            for each, task in zip(due, making, strict=True):
                await self._storage.call(self._put_stack, each, await task)
        finally:
            for task in making:
                task.cancel()
            await asyncio.gather(*making, return_exceptions=True)
        await self._storage.call(self.upkeep.expire, plan)
        return bool(due)

    async def analyse(self) -> bool:
        rewinds, site = self.upkeep.rewinds, self.plan.settings
        row = await self._storage.call(self._results.next_at, Stage.STACKED)
        if row is None:
            return False
        revision = await self._storage.call(due_revision, self._results, self._storage.archive, row, site)
        failure = revision and await self._revise(revision, site, rewinds)
        if revision and failure is None:
            return True
        weather = await asyncio.to_thread(self._weather_at, row.end_ns)
        # The watch goes on without geophones that cannot join yet, but not without a baseline for this setup.
        outcome = (
            failure
            if revision and failure and revision.joining is None
            else await self._attempt(
                Kind.ANALYSE, partial(jobs.analyse, self.plan.folder, row, site, weather)
            )
        )

        def put() -> None:
            analysis = outcome
            if isinstance(analysis, str):
                baseline = self._results.baseline_for(row.start_ns)
                analysis = Analysis(
                    baseline.id, site.rolling, Comparison(analysis), curve_reason=analysis, failed=True
                )
            if rewinds == self.upkeep.rewinds:
                lines = log_messages.analysed(self._results, row, analysis)
                self._results.put_analysis(row.start_ns, analysis)
                self.last_result_unix_s = time.time()
                log_messages.tell(site.name, lines)

        await self._storage.call(put)
        return True

    async def invert(self) -> bool:
        rewinds, site = self.upkeep.rewinds, self.plan.settings
        row = await self._storage.call(self._results.next_at, Stage.ANALYSED)
        if row is None:
            return False
        inversion = None
        if due := await self._storage.call(due_inversion, self._results, row, site.invert_every):
            layout = (await self._storage.call(self._results.setup, row.setup_id)).layout
            job = partial(jobs.invert, due.curve, due.rolling, layout, site.ground.constraints())
            outcome = await self._attempt(Kind.INVERT, job)
            inversion = Inversion(reason=outcome) if isinstance(outcome, str) else outcome

        def put() -> None:
            if rewinds == self.upkeep.rewinds:
                self._results.put_inversion(row.start_ns, inversion)
                log_messages.tell(site.name, log_messages.inverted(row, inversion))

        await self._storage.call(put)
        return True

    async def catch_up(self) -> None:
        """Do all the work that is due."""
        while True:
            steps = [
                asyncio.create_task(step()) for step in (self.stack, self._analyse_all, self._invert_all)
            ]
            try:
                if not any(await asyncio.gather(*steps)):
                    return
            finally:
                for step in steps:
                    step.cancel()
                await asyncio.gather(*steps, return_exceptions=True)

    async def _analyse_all(self) -> bool:
        return await _exhaust(self.analyse)

    async def _invert_all(self) -> bool:
        return await _exhaust(self.invert)

    def _due_stacks(self, plan: Plan) -> list[DueStack]:
        self.upkeep.prepare(plan)
        unfinished = self._results.count_at(Stage.STACKED) + self._results.count_at(Stage.ANALYSED)
        return [] if unfinished > MOST_UNFINISHED else self.schedule.due_stacks(plan, self._heavy.slots)

    def _may_choose_band(self, due: list[DueStack]) -> bool:
        return bool(due) and setups.band_is_open(self._results, due[0].setup_id, due[0].holding.seconds)

    async def _choose_band(self, plan: Plan, due: DueStack) -> str | None:
        """Adopt the band that this stack's data show, or say why there is none."""
        setup = await self._storage.call(self._results.setup, due.setup_id)
        job = partial(jobs.choose_band, await self._for_worker(due.records), setup.layout)
        found = await self._attempt(Kind.STACK, job, counted=False)
        if not isinstance(found, tuple):
            return f"no band can be chosen yet: {found if isinstance(found, str) else found.reason}"
        try:
            chosen = setups.with_band(replace(setup, band_data_s=due.holding.seconds), plan.settings, found)
        except InvalidInputError as error:
            return f"the band that the data show cannot be used: {error}"
        told = await self._storage.call(setups.adopt, self._results, self._storage.archive, chosen)
        log_messages.tell_events(plan.name, told)
        return None

    async def _for_worker(self, records: Extract) -> Extract:
        return await self._storage.call(records.loaded) if self._heavy.remote else records

    async def _make(self, due: DueStack, no_band: str | None) -> Stacking:
        setup = await self._storage.call(self._results.setup, due.setup_id)
        advise = setup.band_origin != "auto" and not await self._storage.call(
            setups.has_baseline, self._results
        )
        job = partial(jobs.stack, await self._for_worker(due.records), setup, advise=advise)
        outcome = await self._attempt(Kind.STACK, job)
        if isinstance(outcome, str):
            return Stacking("failed", outcome)
        assert outcome.screening
        states = tuple(
            "unknown" if n in due.ended else state for n, state in enumerate(outcome.screening.state)
        )
        return replace(outcome, screening=Screening(states, no_band or outcome.screening.band_advice))

    def _put_stack(self, due: DueStack, outcome: Stacking) -> None:
        start_ns, end_ns = due.records.start_ns, due.records.end_ns
        self.upkeep.rewinds += self._results.put_stack(
            start_ns, end_ns, due.setup_id, due.holding.revision, outcome
        )
        self._results.drop_pending(start_ns, due.mark)

    async def _revise(self, revision: Revision, site: SiteSettings, rewinds: int) -> str | None:
        """Store the baseline's next edition, or say why there is none."""
        call, outcome = self._storage.call, revision.new
        if outcome.cause != "relearnt":
            setup = await call(self._results.setup, outcome.setup_id)
            await call(self._results.drop_remade)
            for records, downward in revision.records:
                made = await self._attempt(
                    Kind.STACK, partial(jobs.remake, await self._for_worker(records), setup, downward)
                )
                if isinstance(made, str):
                    return made
                await call(self._results.put_remade, records.start_ns, made)
            job = partial(jobs.revise, self.plan.folder, replace(revision, records=()), site)
            revised = await self._attempt(Kind.ANALYSE, job, counted=False)
            await call(self._results.drop_remade)
            if not isinstance(revised, NewBaseline):
                return revised if isinstance(revised, str) else revised.reason
            outcome = revised
        lost = outcome.cause == "relearnt"
        told: list[Told] = [
            ("loss", what_is_lost(outcome, revision.source))
            if lost
            else ("baseline", f"now in use: {outcome.comment}")
        ]

        def put() -> None:
            if rewinds == self.upkeep.rewinds:
                self._results.add_baseline(outcome, told)
                log_messages.tell_events(site.name, told)

        await call(put)
        return None

    async def _attempt(self, kind: Kind, job: Callable[[], T], *, counted: bool = True) -> T | str:
        """The job's outcome, or the reason why it has none. One bad stack must not stop those behind it."""
        workers, name = self._local if kind is Kind.ANALYSE else self._heavy, kind.name.lower()
        for _ in range(ATTEMPTS):
            try:
                outcome, seconds = await workers.run(kind, partial(jobs.timed, job))
            except Exception as error:
                if _will_pass(error, kind):
                    raise
                self.jobs[name] = replace(self.jobs[name], failed=self.jobs[name].failed + 1)
                reason, lost = f"the {name} job failed: {error}", isinstance(error, WorkerLostError)
                log.error("%s: %s", self.plan.name, reason, exc_info=not lost)
                if not lost:
                    break
            else:
                before = self.jobs[name]
                self.jobs[name] = replace(
                    before, finished=before.finished + counted, seconds=before.seconds + seconds
                )
                return outcome
        return reason

    def _weather_at(self, time_ns: int) -> Mapping[str, float]:
        path = self.plan.settings.weather
        if path is None:
            return {}
        version = (path, path.stat().st_mtime_ns if path.exists() else None)
        if version != self._weather[0]:
            try:
                self._weather = (version, read_weather(path))
            except InputError as error:
                log.warning("%s: going on with the weather last read: %s", self.plan.name, error)
                self._weather = (version, self._weather[1])
        return self._weather[1].at(time_ns) if self._weather[1] else {}


async def _exhaust(step: Callable[[], Awaitable[bool]]) -> bool:
    worked = False
    while await step():
        worked = True
    return worked


def _will_pass(error: Exception, kind: Kind) -> bool:
    """An absent cluster and a full disk are waited for. A raw file that cannot be read costs its stack."""
    if isinstance(error, StoreError):
        return kind is not Kind.STACK
    return isinstance(error, ConnectionError) or getattr(error, "errno", None) in _DISK_FAULTS

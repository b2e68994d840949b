"""Moves a site's stacks through their stages: made, analysed, inverted."""

import asyncio
import errno
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

from vswatch.errors import InputError, StoreError
from vswatch.formats.weather import Weather, read_weather
from vswatch.health import JobHealth
from vswatch.pipeline import jobs
from vswatch.pipeline.plan import Plan
from vswatch.pipeline.schedule import DueStack, Schedule, due_inversion
from vswatch.pipeline.storage import Storage
from vswatch.runtime import log_messages
from vswatch.runtime.workers import Kind, WorkerLostError, Workers
from vswatch.store.outcomes import Analysis, Comparison, Inversion, Stacking
from vswatch.store.retention import expire_results
from vswatch.store.rows import Stage
from vswatch.times import DAY, HOUR

T = TypeVar("T")
ATTEMPTS = 3
# A start gives failed jobs another try. All later stacks are then analysed again, so it looks back no further.
RETRY_LAST_NS = DAY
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
        self.jobs = {kind.name.lower(): JobHealth() for kind in Kind}
        self.last_result_unix_s: float | None = None
        self._storage, self._results = storage, storage.results
        self._local, self._heavy = local, heavy
        self._adopted: tuple[Plan, int] | None = None
        self._rewinds = 0
        self._expired: tuple[int, int] | None = None
        self._weather: tuple[object, Weather | None] = (None, None)

    async def stack(self) -> bool:
        plan = self.plan
        setup_id, due = await self._storage.call(self._due_stacks, plan)
        making = [asyncio.create_task(self._make(plan, each)) for each in due]
        try:
            for each, task in zip(due, making, strict=True):
                await self._storage.call(self._put_stack, setup_id, each, await task)
        finally:
            for task in making:
                task.cancel()
            await asyncio.gather(*making, return_exceptions=True)
        await self._storage.call(self._expire)
        return bool(due)

    async def analyse(self) -> bool:
        rewinds, site = self._rewinds, self.plan.settings
        row = await self._storage.call(self._results.next_at, Stage.STACKED)
        if row is None:
            return False
        weather = await asyncio.to_thread(self._weather_at, row.end_ns)
        outcome = await self._attempt(
            Kind.ANALYSE, partial(jobs.analyse, self.plan.folder, row, site, weather)
        )

        def put() -> None:
            analysis = outcome
            if isinstance(analysis, str):
                baseline = self._results.baseline_for(row.setup_id, row.start_ns)
                analysis = Analysis(
                    baseline.id, site.rolling, Comparison(analysis), curve_reason=analysis, failed=True
                )
            if rewinds == self._rewinds:
                lines = log_messages.analysed(self._results, row, analysis)
                self._results.put_analysis(row.start_ns, analysis)
                self.last_result_unix_s = time.time()
                log_messages.tell(site.name, lines)

        await self._storage.call(put)
        return True

    async def invert(self) -> bool:
        rewinds, site = self._rewinds, self.plan.settings
        row = await self._storage.call(self._results.next_at, Stage.ANALYSED)
        if row is None:
            return False
        inversion = None
        if due := await self._storage.call(due_inversion, self._results, row, site.invert_every):
            layout = (await self._storage.call(self._results.setup, row.setup_id)).layout
            job = partial(
                jobs.invert, due.curve, due.rolling, layout, due.previous, site.ground.constraints()
            )
            outcome = await self._attempt(Kind.INVERT, job)
            inversion = Inversion(reason=outcome) if isinstance(outcome, str) else outcome

        def put() -> None:
            if rewinds == self._rewinds:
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

    def _due_stacks(self, plan: Plan) -> tuple[int, list[DueStack]]:
        if not self._adopted:
            self._results.retry_failures(RETRY_LAST_NS)
        if not self._adopted or self._adopted[0] is not plan:
            self._adopted = (plan, self._results.adopt(plan.setup))
            log_messages.tell(plan.name, log_messages.adopted(self._results, plan.setup))
        setup_id = self._adopted[1]
        unfinished = self._results.count_at(Stage.STACKED) + self._results.count_at(Stage.ANALYSED)
        if unfinished > MOST_UNFINISHED:
            return setup_id, []
        return setup_id, self.schedule.due_stacks(plan, setup_id, self._heavy.slots)

    async def _make(self, plan: Plan, due: DueStack) -> Stacking:
        records = await self._storage.call(due.records.loaded) if self._heavy.remote else due.records
        outcome = await self._attempt(
            Kind.STACK, partial(jobs.stack, records, plan.setup.layout, plan.stacking)
        )
        return Stacking("failed", outcome) if isinstance(outcome, str) else outcome

    def _put_stack(self, setup_id: int, due: DueStack, outcome: Stacking) -> None:
        start_ns, end_ns = due.records.start_ns, due.records.end_ns
        self._rewinds += self._results.put_stack(start_ns, end_ns, setup_id, due.revision, outcome)
        self._results.drop_pending(start_ns, due.mark)

    async def _attempt(self, kind: Kind, job: Callable[[], T]) -> T | str:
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
                    before, finished=before.finished + 1, seconds=before.seconds + seconds
                )
                return outcome
        return reason

    def _expire(self) -> None:
        """Between batches of stacks, so that no job loses its files: hourly, or when the archive is too large."""
        archive, limits = self._storage.archive, self.plan.settings.retention
        closed_ns, oversize = self.schedule.closed_ns or 0, archive.bytes_used > limits.raw_size
        newest = self._results.latest_stack()
        hours = (closed_ns // HOUR, newest.end_ns // HOUR if newest else 0)
        if self._storage.owns_archive and (oversize or hours != self._expired):
            archive.expire(limits.raw, limits.raw_size, self.schedule.unstacked_from_ns())
        if hours != self._expired:
            expire_results(self._results, self.plan.settings)
        self._expired = hours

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

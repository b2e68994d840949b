"""Moves a site's stacks through their stages: made, analysed, inverted. Its road is scanned beside them."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial

from surfwave.errors import InvalidInputError
from vswatch.archive.extract import Extract
from vswatch.baselines.editions import due_revision
from vswatch.errors import InputError
from vswatch.formats.weather import Weather, read_weather
from vswatch.pipeline import jobs, log_messages
from vswatch.pipeline.job_runner import JobRunner, Kind, Retries, Workers
from vswatch.pipeline.revising import Reviser
from vswatch.pipeline.scanner import Scanner
from vswatch.pipeline.schedule import DueStack, Schedule, due_inversion
from vswatch.pipeline.storage import Storage
from vswatch.pipeline.upkeep import Upkeep
from vswatch.station import setups
from vswatch.store.failures import (
    put_analysis_failure,
    put_baseline_failure,
    put_inversion_failure,
    put_stack_failure,
)
from vswatch.store.outcomes import Absent, Analysis, Failed, StackOutcome
from vswatch.store.rows import BaselineRow, StackRow, Stage
from vswatch.store.setup import Plan

# Stacks made but not finished cannot expire, so making them waits when the later stages are this far behind.
MOST_UNFINISHED = 64
log = logging.getLogger(__name__)


class Processor:
    """Each step does one piece of work and says whether there was any. All progress is in the store.

    A step raises OSError when the disk or the cluster fails it, and may simply be called again. A job that fails
    is noted as such, costs no stored result, and is tried again as `Retries` says.
    """

    def __init__(self, plan: Plan, storage: Storage, local: Workers, heavy: Workers) -> None:
        self.plan = plan
        self.schedule = Schedule(storage)
        self.upkeep = Upkeep(storage, self.schedule)
        self.runner = JobRunner(plan.name, storage, local, heavy)
        self._retries = Retries(storage.results)
        self._reviser = Reviser(storage, self.runner, self._retries)
        self._scanner = Scanner(storage, self.runner, self._retries)
        self.last_result_at: float | None = None
        self._storage, self._results = storage, storage.results
        self._weather: tuple[object, Weather | None] = (None, None)

    async def stack(self) -> bool:
        plan = self.plan
        retried = await self._storage.call(self._queue_retries)
        due, no_band = await self._storage.call(self._due_stacks, plan), None
        if await self._storage.call(self._may_choose_band, due):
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
        return retried or bool(due)

    async def analyse(self) -> bool:
        rewinds, plan, storage = self.upkeep.rewinds, self.plan, self._storage
        row = await storage.call(self._results.next_at, Stage.STACKED)
        if row is None:
            return False
        revision = await storage.call(
            lambda: due_revision(
                self._results, storage.archive, row, plan.settings, self._retries.postponed()
            )
        )
        failed = await self._reviser.revise(revision, row, plan) if revision else None
        if revision and failed is None:
            return True
        # The watch goes on without new geophones or the road, but not without a baseline for this setup.
        blocked = revision and revision.new.cause not in ("joined", "imaged")
        analysis, no_road = (failed, None) if blocked and failed else await self._analysis(row)

        def put() -> None:
            if rewinds != self.upkeep.rewinds:
                return
            if isinstance(analysis, Failed):
                failure = self._retries.postpone("analyse", row.start_ns, analysis)
                put_analysis_failure(self._results, failure, plan.settings.rolling)
                return
            lines = log_messages.analysed(self._results, row, analysis)
            self.upkeep.rewinds += self._results.put_analysis(row.start_ns, analysis)
            if no_road:
                put_baseline_failure(self._results, self._retries.postpone("road", row.start_ns, no_road))
            self.last_result_at = time.monotonic()
            log_messages.tell(plan.name, lines + log_messages.alerts_entered(self._results, analysis))

        await storage.call(put)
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
            inversion = await self.runner.run(Kind.INVERT, job)

        def put() -> None:
            if rewinds != self.upkeep.rewinds:
                return
            if isinstance(inversion, Failed):
                put_inversion_failure(
                    self._results, self._retries.postpone("invert", row.start_ns, inversion)
                )
                return
            self._results.put_inversion(row.start_ns, inversion)
            log_messages.tell(site.name, log_messages.inverted(row, inversion))

        await self._storage.call(put)
        return True

    async def scan(self) -> bool:
        return await self._scanner.scan(self.plan)

    async def catch_up(self) -> None:
        """Do all the work that is due."""
        while True:
            steps = [
                asyncio.create_task(step())
                for step in (self.stack, self._analyse_all, self._invert_all, self.scan)
            ]
            try:
                if not any(await asyncio.gather(*steps)):
                    return
            finally:
                for step in steps:
                    step.cancel()
                await asyncio.gather(*steps, return_exceptions=True)

    async def _analysis(self, row: StackRow) -> tuple[Analysis | Failed, Failed | None]:
        """Also why a baseline that this stack completes has to do without the road for now."""
        plan, storage = self.plan, self._storage
        weather = await asyncio.to_thread(self._weather_at, row.end_ns)
        entry, records = await storage.call(self._to_image, row)
        job = partial(jobs.analyse, plan.folder, row, plan.settings, weather, records)
        analysis = await self.runner.run(Kind.ANALYSE, job)
        if isinstance(analysis, Failed) or (learnt := analysis.comparison.learnt) is None:
            return analysis, None
        learnt, no_road = await self._reviser.with_road(
            learnt, row.setup_id, plan, by_person=entry.cause == "started"
        )
        return replace(analysis, comparison=replace(analysis.comparison, learnt=learnt)), no_road

    def _to_image(self, row: StackRow) -> tuple[BaselineRow, Extract | None]:
        """A stack's baseline, and its records if that has a road to image and they have not expired."""
        entry = self._results.baseline_for(row.start_ns)
        seen = self._results.sensitivity(entry.id)
        if seen is None or seen.road is None:
            return entry, None
        records = self._storage.archive.extract(
            row.start_ns, row.end_ns, self._results.setup(row.setup_id).channels
        )
        return entry, records if any(records.channels) else None

    def _queue_retries(self) -> bool:
        queued = self._retries.queue_due()
        self.upkeep.rewinds += queued
        return queued

    async def _analyse_all(self) -> bool:
        return await _exhaust(self.analyse)

    async def _invert_all(self) -> bool:
        return await _exhaust(self.invert)

    def _due_stacks(self, plan: Plan) -> list[DueStack]:
        self.upkeep.prepare(plan)
        unfinished = self._results.count_at(Stage.STACKED) + self._results.count_at(Stage.ANALYSED)
        return [] if unfinished > MOST_UNFINISHED else self.schedule.due_stacks(plan, self.runner.slots)

    def _may_choose_band(self, due: list[DueStack]) -> bool:
        return bool(due) and setups.band_is_open(self._results, due[0].setup_id, due[0].holding.seconds)

    async def _choose_band(self, plan: Plan, due: DueStack) -> Absent | Failed | None:
        """Adopt the band that this stack's data show, or say why there is none."""
        setup = await self._storage.call(self._results.setup, due.setup_id)
        job = partial(jobs.choose_band, await self.runner.readable(due.records), setup)
        found = await self.runner.run(Kind.STACK, job, counted=False)
        if isinstance(found, Failed) and found.retryable:
            return found
        if not isinstance(found, tuple):
            return Absent(f"no band can be chosen yet: {found.reason}")
        try:
            chosen = replace(setup, band_data_s=due.holding.seconds).with_band(plan.settings, found)
        except InvalidInputError as error:
            return Absent(f"the band that the data show cannot be used: {error}")

        def put() -> None:
            if setup is setups.current_setup(self._results):  # A reload may have set a band meanwhile.
                log_messages.tell_events(
                    plan.name, setups.adopt(self._results, self._storage.archive, chosen)
                )

        await self._storage.call(put)
        return None

    async def _make(self, due: DueStack, no_band: Absent | Failed | None) -> StackOutcome | Failed:
        if isinstance(no_band, Failed):
            return no_band
        setup = await self._storage.call(self._results.setup, due.setup_id)
        advise = setup.band_origin != "auto" and not await self._storage.call(
            setups.has_baseline, self._results
        )
        job = partial(jobs.stack, await self.runner.readable(due.records), setup, advise=advise)
        outcome = await self.runner.run(Kind.STACK, job)
        if isinstance(outcome, Failed):
            return outcome
        assert outcome.screening
        states = tuple(
            "unknown" if n in due.ended else state for n, state in enumerate(outcome.screening.state)
        )
        advice = no_band.reason if no_band else outcome.screening.band_advice
        return replace(outcome, screening=replace(outcome.screening, state=states, band_advice=advice))

    def _put_stack(self, due: DueStack, outcome: StackOutcome | Failed) -> None:
        start_ns, end_ns = due.records.start_ns, due.records.end_ns
        if isinstance(outcome, Failed):
            failure = self._retries.postpone("stack", start_ns, outcome)
            put_stack_failure(self._results, failure, end_ns, due.setup_id, due.mark)
            return
        self.upkeep.rewinds += self._results.put_stack(
            start_ns, end_ns, due.setup_id, due.holding.revision, outcome
        )
        self._results.drop_pending(start_ns, due.mark)

    def _weather_at(self, time_ns: int) -> Mapping[str, float]:
        path = self.plan.settings.weather
        if path is None:
            return {}
        version = (path, path.stat().st_mtime_ns if path.exists() else None)
        if version != self._weather[0]:
            try:
                self._weather = (version, read_weather(path, self.plan.settings.table_options))
            except InputError as error:
                log.warning("%s: going on with the weather last read: %s", self.plan.name, error)
                self._weather = (version, self._weather[1])
        return self._weather[1].at(time_ns) if self._weather[1] else {}


async def _exhaust(step: Callable[[], Awaitable[bool]]) -> bool:
    worked = False
    while await step():
        worked = True
    return worked

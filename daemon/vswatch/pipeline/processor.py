"""Moves a site's stacks through their stages: made, analysed, inverted."""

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
from vswatch.pipeline.job_runner import JobRunner, Kind, Workers
from vswatch.pipeline.revising import own_road_records, revise, with_road
from vswatch.pipeline.schedule import DueStack, Schedule, due_inversion
from vswatch.pipeline.storage import Storage
from vswatch.pipeline.upkeep import Upkeep
from vswatch.station import setups
from vswatch.store.outcomes import Analysis, BaselineComparison, Inversion, StackOutcome
from vswatch.store.rows import BaselineRow, StackRow, Stage
from vswatch.store.setup import Plan

# Stacks made but not finished cannot expire, so making them waits when the later stages are this far behind.
MOST_UNFINISHED = 64
log = logging.getLogger(__name__)


class Processor:
    """Each step does one piece of work and says whether there was any. All progress is in the store.

    A step raises OSError when the disk or the cluster fails it, and may simply be called again.
    """

    def __init__(self, plan: Plan, storage: Storage, local: Workers, heavy: Workers) -> None:
        self.plan = plan
        self.schedule = Schedule(storage)
        self.upkeep = Upkeep(storage, self.schedule)
        self.runner = JobRunner(plan.name, storage, local, heavy)
        self.last_result_unix_s: float | None = None
        self._storage, self._results = storage, storage.results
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
        failure = revision and await revise(revision, self.plan, self._storage, self.runner)
        if revision and failure is None:
            return True
        # The watch goes on without new geophones or the road, but not without a baseline for this setup.
        blocked = revision and failure and revision.new.cause not in ("joined", "imaged")
        outcome = str(failure) if blocked else await self._analysis(row)

        def put() -> None:
            analysis = outcome
            if isinstance(analysis, str):
                baseline = self._results.baseline_for(row.start_ns)
                analysis = Analysis(
                    baseline.id,
                    site.rolling,
                    BaselineComparison(analysis),
                    curve_reason=analysis,
                    failed=True,
                )
            if rewinds == self.upkeep.rewinds:
                lines = log_messages.analysed(self._results, row, analysis)
                self._results.put_analysis(row.start_ns, analysis)
                self.last_result_unix_s = time.time()
                log_messages.tell(site.name, lines + log_messages.alerts_entered(self._results, analysis))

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
            outcome = await self.runner.run(Kind.INVERT, job)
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

    async def _analysis(self, row: StackRow) -> Analysis | str:
        plan, storage = self.plan, self._storage
        weather = await asyncio.to_thread(self._weather_at, row.end_ns)
        entry, records = await storage.call(self._to_image, row)
        job = partial(jobs.analyse, plan.folder, row, plan.settings, weather, records)
        analysis = await self.runner.run(Kind.ANALYSE, job)
        if isinstance(analysis, str) or (learnt := analysis.comparison.learnt) is None:
            return analysis
        road = await own_road_records(learnt, row.setup_id, storage, by_person=entry.cause == "started")
        learnt = await with_road(learnt, road, plan, self.runner)
        return replace(analysis, comparison=replace(analysis.comparison, learnt=learnt))

    def _to_image(self, row: StackRow) -> tuple[BaselineRow, Extract | None]:
        """A stack's baseline, and its records if that has a road to image."""
        entry = self._results.baseline_for(row.start_ns)
        seen = self._results.sensitivity(entry.id)
        if seen is None or seen.road is None:
            return entry, None
        channels = self._results.setup(row.setup_id).channels
        return entry, self._storage.archive.extract(row.start_ns, row.end_ns, channels)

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

    async def _choose_band(self, plan: Plan, due: DueStack) -> str | None:
        """Adopt the band that this stack's data show, or say why there is none."""
        setup = await self._storage.call(self._results.setup, due.setup_id)
        job = partial(jobs.choose_band, await self.runner.readable(due.records), setup)
        found = await self.runner.run(Kind.STACK, job, counted=False)
        if not isinstance(found, tuple):
            return f"no band can be chosen yet: {found if isinstance(found, str) else found.reason}"
        try:
            chosen = replace(setup, band_data_s=due.holding.seconds).with_band(plan.settings, found)
        except InvalidInputError as error:
            return f"the band that the data show cannot be used: {error}"

        def put() -> None:
            if setup is setups.current_setup(self._results):  # A reload may have set a band meanwhile.
                log_messages.tell_events(
                    plan.name, setups.adopt(self._results, self._storage.archive, chosen)
                )

        await self._storage.call(put)
        return None

    async def _make(self, due: DueStack, no_band: str | None) -> StackOutcome:
        setup = await self._storage.call(self._results.setup, due.setup_id)
        advise = setup.band_origin != "auto" and not await self._storage.call(
            setups.has_baseline, self._results
        )
        job = partial(jobs.stack, await self.runner.readable(due.records), setup, advise=advise)
        outcome = await self.runner.run(Kind.STACK, job)
        if isinstance(outcome, str):
            return StackOutcome("failed", outcome)
        assert outcome.screening
        states = tuple(
            "unknown" if n in due.ended else state for n, state in enumerate(outcome.screening.state)
        )
        advice = no_band or outcome.screening.band_advice
        return replace(outcome, screening=replace(outcome.screening, state=states, band_advice=advice))

    def _put_stack(self, due: DueStack, outcome: StackOutcome) -> None:
        start_ns, end_ns = due.records.start_ns, due.records.end_ns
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

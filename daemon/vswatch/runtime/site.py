"""One site, live: its sources, its storage and its stages, each kept going whatever the others do."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from vswatch.alerts.works import end_lapsed
from vswatch.delivery import Source
from vswatch.health import SILENT_S, SiteHealth, SourceHealth
from vswatch.pipeline.job_runner import Workers
from vswatch.pipeline.processor import Processor
from vswatch.pipeline.storage import Storage
from vswatch.runtime.intake import RETRY_S, LiveIntake
from vswatch.sources.handover import hand_over
from vswatch.store.coverage import overdue_after_ns
from vswatch.store.rows import Stage
from vswatch.store.setup import Plan
from vswatch.times import SECOND

# A stage with nothing to do looks again after this long, even if nothing has woken it.
IDLE_S = 5.0
SETTLE_POLL_S = 0.25
log = logging.getLogger(__name__)


@dataclass
class Machine:
    """What the sites of one daemon share."""

    local: Workers
    heavy: Workers
    settling_turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class LiveSite:
    def __init__(self, plan: Plan, sources: list[Source], storage: Storage, machine: Machine) -> None:
        self.processor = Processor(plan, storage, machine.local, machine.heavy)
        self._sources = sources
        self._storage = storage
        self._intake = LiveIntake(plan.name, storage, machine.settling_turn)
        self._surveyed = SiteHealth(plan.name)
        self._started_at = time.monotonic()
        self._samples_at: dict[str, tuple[int, float]] = {}
        self._problems: dict[str, str] = {}
        self._progress = asyncio.Event()
        self._handing_over = asyncio.Lock()

    @property
    def plan(self) -> Plan:
        return self.processor.plan

    def health(self) -> SiteHealth:
        now, delivered_at, result_at = (
            time.monotonic(),
            self._intake.last_delivery_at,
            self.processor.last_result_at,
        )
        return replace(
            self._surveyed,
            sources=tuple(map(self._source_health, self._sources)),
            jobs=dict(self.processor.runner.health),
            waiting_deliveries=self._intake.waiting,
            silent=tuple(
                id_ for id_, (count, at) in self._samples_at.items() if not count or now - at > SILENT_S
            ),
            running_s=now - self._started_at,
            delivery_age_s=None if delivered_at is None else now - delivered_at,
            result_age_s=None if result_at is None else now - result_at,
            storing=not self._intake.problem and "settling" not in self._problems,
            problem=self._intake.problem or next(iter(self._problems.values()), None),
        )

    def _source_health(self, source: Source) -> SourceHealth:
        lag = self._intake.lag(source.name)
        return SourceHealth(source.name, **asdict(source.link), lag_s=lag.seconds, falling_behind=lag.growing)

    async def run(self) -> None:
        steps: dict[str, Callable[[], Awaitable[bool | None]]] = {
            "settling": self._settle,
            "stacking": self.processor.stack,
            "analysis": self.processor.analyse,
            "inversion": self.processor.invert,
            "the scan": self.processor.scan,
            "the survey of the disk": self.survey,
            "the ending of roadworks": self._end_works,
            **{source.name: partial(self._receive, source) for source in self._sources},
        }
        async with asyncio.TaskGroup() as tasks:
            for name, step in steps.items():
                tasks.create_task(self._repeat(name, step), name=f"{self.plan.name}: {name}")

    async def _repeat(self, name: str, step: Callable[[], Awaitable[bool | None]]) -> None:
        while True:
            progress = self._progress
            try:
                worked = await step()
            except Exception as error:
                if name not in self._problems:
                    self._problems[name] = f"{name} is held up, and is tried again: {error}"
                    log.error(
                        "%s: %s",
                        self.plan.name,
                        self._problems[name],
                        exc_info=not isinstance(error, OSError),
                    )
                await asyncio.sleep(RETRY_S)
                continue
            if self._problems.pop(name, None):
                log.info("%s: %s works again", self.plan.name, name)
            if worked:
                self._progress.set()
                self._progress = asyncio.Event()
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(IDLE_S):
                        await progress.wait()

    async def _receive(self, source: Source) -> None:
        async with self._handing_over:
            cursors = await self._storage.call(self._storage.archive.cursors)
            await hand_over(self.plan.name, [one.name for one in self._sources], cursors, self._intake)
        await source.run(self._intake)

    async def _settle(self) -> bool:
        while not (self._intake.is_due_to_settle() or "settling" in self._problems):  # noqa: ASYNC110
            await asyncio.sleep(SETTLE_POLL_S)
        await self._storage.call(self.processor.upkeep.prepare, self.plan)
        await self._intake.settle()
        await self._storage.call(self.processor.upkeep.note_changes, self.plan)
        self._intake.expect_close(self.processor.schedule.closed_ns, self.plan.settings.stack)
        return True

    async def _end_works(self) -> bool:
        """After a restart, the backlog gets as long to come as any result does, so that the works' end tells of it."""
        idle_s = time.monotonic() - (self.processor.last_result_at or self._started_at)
        if idle_s * SECOND > overdue_after_ns(self.plan.settings):
            await self._storage.call(end_lapsed, self._storage.results)
        return False

    async def survey(self) -> bool:
        def surveyed() -> SiteHealth:
            return replace(
                self._storage.survey(self.plan),
                waiting_stacks=self.processor.schedule.waiting(self.plan),
                waiting_analyses=self._storage.results.count_at(Stage.STACKED),
            )

        self._surveyed = await self._storage.call(surveyed)
        for channel in self._surveyed.channels:
            if channel.samples != self._samples_at.get(channel.id, (None,))[0]:
                self._samples_at[channel.id] = channel.samples, time.monotonic()
        return False

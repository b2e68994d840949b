"""The pipeline over data that have an end: files to replay, or an archive to reprocess."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from vswatch.config.settings import Config
from vswatch.delivery import Delivery, Source
from vswatch.errors import InputError
from vswatch.notify.outbox import mute
from vswatch.pipeline.log_messages import tell_events
from vswatch.pipeline.processor import Processor
from vswatch.pipeline.schedule import LEAST_SECONDS
from vswatch.pipeline.storage import Storage, open_storage
from vswatch.runtime.intake import RETRY_S, Intake
from vswatch.runtime.pools import open_workers
from vswatch.station import setups
from vswatch.station.visits import adopt_for_old_visit
from vswatch.store.history import read_status
from vswatch.store.reader import Results
from vswatch.store.setup import Plan
from vswatch.times import SECOND
from vswatch.views.visits import unfinished_baseline
from vswatch.views.wording import failure_sentence

# Reading waits for stacking beyond this, so that raw data need not outgrow their retention.
MOST_WAITING_STACKS = 6
log = logging.getLogger(__name__)


async def replay(config: Config, plan: Plan, source: Source) -> bool:
    """Say whether the source held any of the site's records, new or not."""
    async with open_workers(config.only([plan.name])) as workers, open_storage(plan) as storage:
        mute(plan.folder)
        processor = Processor(plan, storage, *workers)
        intake = _ReplayIntake(storage, processor)
        await storage.call(processor.upkeep.prepare, plan)
        before = await storage.call(storage.survey, plan)
        stacked_to_ns = await storage.call(lambda: storage.results.newest_end_ns)
        try:
            await source.run(intake)
            await intake.caught_up()
        finally:
            await intake.stop()
        after = await storage.call(storage.survey, plan)
        for reason, count in after.bad_packets.items():
            if count > (earlier := before.bad_packets.get(reason, 0)):
                log.warning("%s: %d records set aside: %s", plan.name, count - earlier, reason)
        outdated = await storage.call(_redo_outdated, plan, storage)
        await _finish(processor, storage)
        status = None if plan.settings.sources else await storage.call(read_status, storage.results)
        if status and status.learnt_share < 1:
            log.warning("%s: %s", plan.name, unfinished_baseline(plan.settings, status))
        gained = sum(each.samples for each in after.channels) > sum(each.samples for each in before.channels)
        if sum(each.duplicates for each in after.channels) > sum(each.duplicates for each in before.channels):
            went_on = (storage.archive.offered_ns or (0, 0))[1] > stacked_to_ns + LEAST_SECONDS * SECOND
            _tell_of_repeats(plan, outdated, gained=gained, went_on=went_on)
        return after.channels != before.channels


async def reprocess(config: Config, plan: Plan, archive: Path, progress: Callable[[int, int], None]) -> None:
    """Stack another folder's archive into this site's results. What is already done is not done again."""
    async with open_workers(config.only([plan.name])) as workers, open_storage(plan, archive) as storage:
        mute(plan.folder)
        processor = Processor(plan, storage, *workers)
        if not await storage.call(storage.archive.stored_through):
            raise InputError(
                f"{archive}: holds no records of this site's channels; check --from and the site's name"
            )
        finishing, total = asyncio.create_task(_finish(processor, storage)), 0
        try:
            while not finishing.done():
                await asyncio.wait([finishing], timeout=0.5)
                waiting = await storage.call(processor.schedule.waiting, plan)
                total = max(total, waiting)
                progress(total - waiting, total)
        finally:
            finishing.cancel()
            await finishing


def all_succeeded(plans: Iterable[Plan]) -> bool:
    """Log the work that has failed at each site, and say whether there was none."""
    succeeded = True
    for plan in plans:
        with Results(plan.folder) as results:
            if failures := results.failures():
                log.error("%s: %s", plan.name, failure_sentence(failures))
                succeeded = False
    return succeeded


def _redo_outdated(plan: Plan, storage: Storage) -> list[str]:
    """Have the replayed time's results made again where they are of other settings, or name those settings."""
    results, offered_ns = storage.results, storage.archive.offered_ns
    setup = setups.current_setup(results)
    if offered_ns is None or setup is None:
        return []
    rows = results.overlapping(*offered_ns)
    of_stacks = {
        name for number in {row.setup_id for row in rows} for name in setup.differences(results.setup(number))
    }
    of_analyses = any(row.settings_sum not in (None, plan.settings.analysis_sum) for row in rows)
    if setups.has_baseline(results):
        return sorted(of_stacks) + ["rolling, invert_every, baseline, ground or alerts"] * of_analyses
    if of_stacks:
        setups.adopt(results, storage.archive, setup, from_the_start=True)
    if of_analyses:
        results.analyse_again(offered_ns[0])
    return []


def _tell_of_repeats(plan: Plan, outdated: list[str], *, gained: bool, went_on: bool) -> None:
    """Records that were stored before are an error if they were all that these settings were to be tried on."""
    problem = (
        f"these records were stacked before with other settings ({', '.join(outdated)}), and as a baseline "
        "rests on those results they stay; set another data_dir to try these settings on them"
    )
    if outdated and not went_on:
        raise InputError(f"{plan.name}: {problem}")
    if outdated:
        log.warning("%s: some of %s", plan.name, problem)
    elif not gained:
        log.info("%s: all these records were stored before", plan.name)


async def _finish(processor: Processor, storage: Storage) -> None:
    await storage.call(processor.upkeep.note_changes, processor.plan)
    processor.schedule.finishing = True
    await _catch_up(processor)


async def _catch_up(processor: Processor) -> None:
    """Wait for a cluster that is away. A disk that fails is an error: somebody is there to see it."""
    said = False
    while True:
        try:
            return await processor.catch_up()
        except ConnectionError as error:
            if not said:
                log.warning("%s: waiting, since %s", processor.plan.name, error)
            said = True
            await asyncio.sleep(RETRY_S)


class _ReplayIntake(Intake):
    """Files stay where they are, so their records need no journal."""

    def __init__(self, storage: Storage, processor: Processor) -> None:
        super().__init__(storage)
        self._processor = processor
        self._working: asyncio.Task[None] | None = None

    async def commit(self, delivery: Delivery) -> None:
        waiting = await self._storage.call(self._settle, delivery)
        if waiting > MOST_WAITING_STACKS or (self._working and self._working.done()):
            await self.caught_up()
        if waiting and not self._working:
            self._working = asyncio.create_task(_catch_up(self._processor))

    async def caught_up(self) -> None:
        if self._working:
            await self._working
        self._working = None

    async def stop(self) -> None:
        if self._working and self._working.cancel():
            with suppress(asyncio.CancelledError):
                await self._working

    def _settle(self, delivery: Delivery) -> int:
        archive, plan = self._storage.archive, self._processor.plan
        is_first = archive.offered_ns is None
        archive.settle([delivery])
        if is_first and archive.offered_ns and not plan.settings.sources:
            tell_events(plan.name, adopt_for_old_visit(self._storage.results, archive.offered_ns[0]))
        self._processor.upkeep.note_changes(plan)
        return self._processor.schedule.waiting(plan)

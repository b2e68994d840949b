"""Runs the jobs that make a baseline's next edition, or add the road to a baseline."""

from dataclasses import dataclass, replace
from functools import partial

from vswatch.baselines.editions import Revision, add_edition
from vswatch.baselines.records import RoadRecords, road_records
from vswatch.pipeline import jobs, log_messages
from vswatch.pipeline.job_runner import JobRunner, Kind, Retries
from vswatch.pipeline.storage import Storage
from vswatch.store.failures import put_baseline_failure
from vswatch.store.outcomes import Absent, Failed, Learnt, NewBaseline
from vswatch.store.rows import StackRow, Task
from vswatch.store.setup import Plan


@dataclass(frozen=True)
class Reviser:
    storage: Storage
    runner: JobRunner
    retries: Retries

    async def revise(self, revision: Revision, row: StackRow, plan: Plan) -> Failed | None:
        """Store the edition that is due before this stack, or say why that cannot be done now."""
        cause, no_road = revision.new.cause, None
        new = revision.new if cause == "relearnt" else await self._edition(revision, plan)
        if isinstance(new, Absent):
            return Failed(new.reason, retryable=False)
        if isinstance(new, NewBaseline) and new.learnt and (new.cause == "remade" or revision.road):
            learnt, no_road = await self.with_road(new.learnt, new.setup_id, plan, revision.road)
            new = no_road if no_road and revision.road else replace(new, learnt=learnt)
        if isinstance(new, Failed):
            if cause in ("imaged", "joined"):
                await self._postpone("road" if cause == "imaged" else "join", row, new)
            return new
        log_messages.tell_events(
            plan.name, await self.storage.call(add_edition, self.storage.results, new, revision.source)
        )
        if no_road:
            await self._postpone("road", row, no_road)
        return None

    async def with_road(
        self,
        learnt: Learnt,
        setup_id: int,
        plan: Plan,
        records: RoadRecords | None = None,
        *,
        by_person: bool = False,
    ) -> tuple[Learnt, Failed | None]:
        """By default from the baseline's own records. With none, or if the job fails, a later edition adds the road."""
        results, archive, period_ns = (
            self.storage.results,
            self.storage.archive,
            (learnt.first_ns, learnt.last_ns),
        )
        records = records or await self.storage.call(
            lambda: road_records(
                results, archive, period_ns, results.setup(setup_id), alerts_and_all=by_person
            )
        )
        if records is None:
            return learnt, None
        job = partial(jobs.learn_road, learnt, records, plan.settings)
        made = await self.runner.run(Kind.ANALYSE, job, counted=False)
        return (learnt, made) if isinstance(made, Failed) else (made, None)

    async def _edition(self, revision: Revision, plan: Plan) -> NewBaseline | Absent | Failed:
        """Its records, if any, are stacked anew first. A few that fail are done without, but not most."""
        storage, failures = self.storage, 0
        await storage.call(storage.results.drop_remade)
        setup = await storage.call(storage.results.setup, revision.new.setup_id)
        for records, sensors in revision.records:
            made = await self.runner.run(
                Kind.STACK, partial(jobs.remake, await self.runner.readable(records), setup, sensors)
            )
            if not isinstance(made, Failed):
                await storage.call(storage.results.put_remade, records.start_ns, made)
            elif (failures := failures + 1) > len(revision.records) / 2:
                return made
        job = partial(jobs.revise, plan.folder, replace(revision, records=(), road=None), plan.settings)
        new = await self.runner.run(Kind.ANALYSE, job, counted=False)
        await storage.call(storage.results.drop_remade)
        return new

    async def _postpone(self, task: Task, row: StackRow, failed: Failed) -> None:
        await self.storage.call(
            lambda: put_baseline_failure(
                self.storage.results, self.retries.postpone(task, row.start_ns, failed)
            )
        )

"""Makes and stores a baseline's next edition, and adds the road to a baseline."""

from dataclasses import replace
from functools import partial

from vswatch.baselines.editions import Revision, add_edition
from vswatch.baselines.records import RoadRecords, road_records, without_road
from vswatch.pipeline import jobs, log_messages
from vswatch.pipeline.job_runner import JobRunner, Kind
from vswatch.pipeline.storage import Storage
from vswatch.store.outcomes import Learnt, NewBaseline
from vswatch.store.setup import Plan


async def revise(revision: Revision, plan: Plan, storage: Storage, runner: JobRunner) -> str | None:
    """Returns the reason, if that cannot be done now."""
    outcome = revision.new
    if outcome.cause != "relearnt":
        await storage.call(storage.results.drop_remade)
        job = partial(jobs.revise, plan.folder, replace(revision, records=(), road=None), plan.settings)
        if failure := await _remake(revision, storage, runner):
            return failure
        made = await runner.run(Kind.ANALYSE, job, counted=False)
        await storage.call(storage.results.drop_remade)
        if not isinstance(made, NewBaseline):
            return made if isinstance(made, str) else made.reason
        outcome = made
    if outcome.learnt and outcome.cause in ("remade", "imaged"):
        road = revision.road or await own_road_records(outcome.learnt, outcome.setup_id, storage)
        outcome = replace(outcome, learnt=await with_road(outcome.learnt, road, plan, runner))
    log_messages.tell_events(
        plan.name, await storage.call(add_edition, storage.results, outcome, revision.source)
    )
    return None


async def own_road_records(
    learnt: Learnt, setup_id: int, storage: Storage, *, by_person: bool = False
) -> RoadRecords | None:
    def find() -> RoadRecords | None:
        period_ns, setup = (learnt.first_ns, learnt.last_ns), storage.results.setup(setup_id)
        return road_records(storage.results, storage.archive, period_ns, setup, by_person=by_person)

    return await storage.call(find)


async def with_road(learnt: Learnt, road: RoadRecords | None, plan: Plan, runner: JobRunner) -> Learnt:
    """With no records, the road is left to a later edition."""
    if road is None:
        return learnt
    made = await runner.run(
        Kind.ANALYSE, partial(jobs.learn_road, learnt, road, plan.settings), counted=False
    )
    return without_road(learnt, made) if isinstance(made, str) else made


async def _remake(revision: Revision, storage: Storage, runner: JobRunner) -> str | None:
    """Stack the baseline's records anew. A few that fail are done without, and the reason is returned if most do."""
    setup, failures = await storage.call(storage.results.setup, revision.new.setup_id), 0
    for records, sensors in revision.records:
        made = await runner.run(
            Kind.STACK, partial(jobs.remake, await runner.readable(records), setup, sensors)
        )
        if not isinstance(made, str):
            await storage.call(storage.results.put_remade, records.start_ns, made)
        elif (failures := failures + 1) > len(revision.records) / 2:
            return made
    return None

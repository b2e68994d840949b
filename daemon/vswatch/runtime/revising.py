"""Makes and stores a baseline's next edition."""

from dataclasses import replace
from functools import partial

from vswatch.pipeline import jobs
from vswatch.pipeline.plan import Plan
from vswatch.pipeline.storage import Storage
from vswatch.runtime import log_messages
from vswatch.runtime.job_runner import JobRunner
from vswatch.runtime.workers import Kind
from vswatch.station.baselines import Revision, add_edition
from vswatch.store.outcomes import NewBaseline


async def revise(revision: Revision, plan: Plan, storage: Storage, runner: JobRunner) -> str | None:
    """Returns the reason, if that cannot be done now."""
    outcome = revision.new
    if outcome.cause != "relearnt":
        await storage.call(storage.results.drop_remade)
        job = partial(jobs.revise, plan.folder, replace(revision, records=()), plan.settings)
        if failure := await _remake(revision, storage, runner):
            return failure
        made = await runner.run(Kind.ANALYSE, job, counted=False)
        await storage.call(storage.results.drop_remade)
        if not isinstance(made, NewBaseline):
            return made if isinstance(made, str) else made.reason
        outcome = made
    log_messages.tell_events(
        plan.name, await storage.call(add_edition, storage.results, outcome, revision.source)
    )
    return None


async def _remake(revision: Revision, storage: Storage, runner: JobRunner) -> str | None:
    """Stack the baseline's records anew. A few that fail are done without, and the reason is returned if most do."""
    setup, failures = await storage.call(storage.results.setup, revision.new.setup_id), 0
    for records, polarity in revision.records:
        made = await runner.run(
            Kind.STACK, partial(jobs.remake, await runner.readable(records), setup, polarity)
        )
        if not isinstance(made, str):
            await storage.call(storage.results.put_remade, records.start_ns, made)
        elif (failures := failures + 1) > len(revision.records) / 2:
            return made
    return None

"""Digesting the open stack's head before it closes, so that sites whose stacks close together queue less."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from vswatch.archive.extract import Extract
from vswatch.pipeline import jobs
from vswatch.pipeline.parts import Parts, SavedHead, head_end_ns
from vswatch.pipeline.plan import Plan
from vswatch.pipeline.storage import Storage
from vswatch.runtime.workers import Kind, Workers

HEAD_FILE = "head.tmp"
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Saved:
    """The plan and the records from which the file was made."""

    plan: Plan
    head: Extract


class WorkAhead:
    """This only saves time. Whatever goes wrong, the stack is read from the archive when it closes."""

    def __init__(self, storage: Storage, workers: Workers) -> None:
        self._storage, self._workers = storage, workers
        self.seconds = 0.0
        self._tried_ns: int | None = None
        self._saved: _Saved | None = None

    async def save_head(self, plan: Plan, closed_ns: int) -> bool:
        """Once a stack, when all of its head has come. Say whether that was now."""
        stack_ns = plan.settings.stack
        start_ns = closed_ns // stack_ns * stack_ns
        end_ns = head_end_ns(start_ns, start_ns + stack_ns, plan.window_s)
        if closed_ns < end_ns or start_ns == self._tried_ns:
            return False
        self._tried_ns, self._saved = start_ns, None
        head = await self._storage.call(self._storage.archive.extract, start_ns, end_ns)
        job = partial(
            jobs.save_head, head, stack_ns, plan.setup.layout, plan.stacking, plan.folder / HEAD_FILE
        )
        try:
            _, seconds = await self._workers.run(Kind.STACK, partial(jobs.timed, job))
        except Exception as error:
            log.warning(
                "%s: the open stack cannot be begun ahead, so it will take longer: %s", plan.name, error
            )
            await self.forget(plan)
        else:
            self._saved = _Saved(plan, head)
            self.seconds += seconds
        return True

    @asynccontextmanager
    async def added_to(self, plan: Plan, parts: Parts) -> AsyncIterator[Parts]:
        """The parts with their saved head, if there is one. It serves once."""
        saved = self._saved
        if saved is None or saved.head.start_ns != parts.head.start_ns:
            yield parts
            return
        if saved.plan is plan:
            pairs = enumerate(zip(saved.head.channels, parts.head.channels, strict=True))
            outdated = tuple(channel for channel, (then, now) in pairs if then != now)
            parts = replace(parts, saved=SavedHead(plan.folder / HEAD_FILE, outdated))
        try:
            yield parts
        finally:
            await self.forget(plan)

    async def forget(self, plan: Plan) -> None:
        self._saved = None
        with suppress(OSError):
            await self._storage.call((plan.folder / HEAD_FILE).unlink)

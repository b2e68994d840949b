"""Which stacks to make, and which to invert. Everything here runs on the site's storage thread."""

import logging
import time
from dataclasses import dataclass

from surfwave.curve import DispersionCurve
from surfwave.interferometry.stack import Stack
from vswatch.archive.extract import Extract, Holding
from vswatch.pipeline.storage import Storage
from vswatch.store.products import CURVE
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import StackRow
from vswatch.store.setup import Plan, StackingMethod
from vswatch.store.writer import FINAL_BEFORE
from vswatch.times import SECOND, format_time

# A node that is catching up would otherwise have its stacks redone with every delivery.
REDO_AFTER_QUIET_S = 20.0
# The first or last samples of a recording, just over the edge of a stack, make no stack of their own.
LEAST_SECONDS = 1.0
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DueStack:
    """`ended` are the channels that stopped just before a stack that the others hardly fill: a recording's end."""

    records: Extract
    setup_id: int
    holding: Holding
    mark: int
    ended: tuple[int, ...]


@dataclass(frozen=True)
class DueInversion:
    curve: DispersionCurve
    rolling: Stack


class Schedule:
    """`closed_ns` is the data time up to which stacks may close. Once `finishing`, no more data will come."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._changed_at: dict[int, float] = {}
        self.closed_ns: int | None = None
        self.finishing = False
        self._refusal: str | None = None

    def note_changes(self, plan: Plan) -> None:
        archive, results, name = self._storage.archive, self._storage.results, self._storage.archive_mark
        changes = archive.changes(results.mark(name), plan.settings.stack)
        starts_ns = {each for start_ns in changes.starts_ns for each in self._stacks_of(plan, start_ns)}
        self.closed_ns = archive.closed_through(plan.settings.lateness)
        if not all(self._open_and_pending(plan, start_ns) for start_ns in starts_ns):
            results.add_pending(name, changes.mark, starts_ns)
        now = time.monotonic()
        recent = {start: at for start, at in self._changed_at.items() if now - at < REDO_AFTER_QUIET_S}
        self._changed_at = recent | dict.fromkeys(starts_ns, now)

    def waiting(self, plan: Plan) -> int:
        return self._storage.results.count_pending(self._last_closed_start(plan))

    def unstacked_from_ns(self) -> int | None:
        pending = self._storage.results.next_pending()
        return pending[0] if pending else None

    def due_stacks(self, plan: Plan, most: int) -> list[DueStack]:
        results, due = self._storage.results, list[DueStack]()
        after_ns, last_ns = EARLIEST_NS, self._last_closed_start(plan)
        while len(due) < most and (pending := results.next_pending(after_ns + 1, last_ns)):
            after_ns, mark = pending
            if self._still_filling(after_ns):
                continue
            if stack := self._worth_stacking(plan, after_ns, mark):
                due.append(stack)
            else:
                results.drop_pending(after_ns, mark)
        return due

    def _last_closed_start(self, plan: Plan) -> int:
        if self.finishing:
            # What lies beyond both the site's time and the computer's has a wrong stamp.
            highest_ns = self._storage.archive.site_time().highest_ns
            return LATEST_NS if highest_ns is None else max(highest_ns, time.time_ns()) - 1
        return EARLIEST_NS if self.closed_ns is None else self.closed_ns - plan.settings.stack

    def _open_and_pending(self, plan: Plan, start_ns: int) -> bool:
        """Its change can be noted when it closes. Every write makes the next scrape read the results again."""
        is_open = start_ns > self._last_closed_start(plan)
        return is_open and self._storage.results.next_pending(start_ns, start_ns) is not None

    def _still_filling(self, start_ns: int) -> bool:
        changed_at = self._changed_at.get(start_ns)
        if self.finishing or changed_at is None or time.monotonic() - changed_at >= REDO_AFTER_QUIET_S:
            return False
        return self._storage.results.stack(start_ns) is not None

    def _stacks_of(self, plan: Plan, start_ns: int) -> range:
        """The stacks that an interval of today's length belongs to. In the past they may have had another."""
        adoption = self._storage.results.adoption_at(start_ns)
        stack_ns = self._storage.results.setup(adoption[1]).stack_ns if adoption else plan.settings.stack
        return range(start_ns // stack_ns * stack_ns, start_ns + plan.settings.stack, stack_ns)

    def _worth_stacking(self, plan: Plan, start_ns: int, mark: int) -> DueStack | None:
        """A stack is made with the setup of its own time, however late its data come."""
        archive, results = self._storage.archive, self._storage.results
        _, setup_id = results.adoption_at(start_ns) or (0, 0)
        setup = results.setup(setup_id)
        end_ns, stored = start_ns + setup.stack_ns, results.stack(start_ns)
        _, setup_at_end = results.adoption_at(end_ns - 1) or (0, 0)
        # It was noted under another length of stack, or would reach into stacks of one.
        if start_ns % setup.stack_ns or results.setup(setup_at_end).stack_ns != setup.stack_ns:
            return None
        holding = archive.holding(start_ns, end_ns, setup.channels)
        if stored and stored.setup_id == setup_id and holding.revision <= stored.revision:
            return None
        # What one channel alone has is most likely its wrong clock, and no pair can be made of it.
        if holding.seconds < LEAST_SECONDS:
            return None
        if start_ns < results.mark(FINAL_BEFORE, EARLIEST_NS):
            self._refuse(plan, start_ns, "the stacks around that time have expired")
            return None
        if setup.method != StackingMethod.of(setup.stacking, setup.layout):
            self._refuse(plan, start_ns, "that time was stacked in an earlier release's way")
            return None
        records, ended = archive.extract(start_ns, end_ns, setup.channels), []
        if holding.seconds * SECOND < setup.stack_ns / 2 and not all(records.channels):
            before = archive.extract(start_ns - setup.stack_ns, start_ns, setup.channels).channels
            ended = [number for number, held in enumerate(records.channels) if before[number] and not held]
        return DueStack(records, setup_id, holding, mark, tuple(ended))

    def _refuse(self, plan: Plan, start_ns: int, reason: str) -> None:
        if reason != self._refusal:
            log.warning(
                "%s: data of %s are archived but not stacked, as %s; vswatch reprocess can use them and any like them",
                plan.name,
                format_time(start_ns),
                reason,
            )
        self._refusal = reason


def due_inversion(results: Results, row: StackRow, every_ns: int) -> DueInversion | None:
    """The first stack with a curve is inverted, and then the first to end in each new interval."""
    last, step_ns = results.last_inverted(row.start_ns), max(every_ns, 1)
    if last and last.setup_id == row.setup_id and last.end_ns // step_ns == row.end_ns // step_ns:
        return None
    curve = results.get(CURVE, row.start_ns)
    rolling = results.rolling_stack(row) if curve else None
    return DueInversion(curve, rolling) if curve and rolling else None

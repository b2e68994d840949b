"""Which stacks to make, and which to invert. Everything here runs on the site's storage thread."""

import logging
import time
from dataclasses import dataclass

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.interferometry.stack import Stack
from vswatch.archive.extract import Extract
from vswatch.pipeline.plan import Plan
from vswatch.pipeline.storage import Storage
from vswatch.store.products import CURVE, PROFILE
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import StackRow
from vswatch.store.writer import FINAL_BEFORE
from vswatch.times import format_time

# A node that is catching up would otherwise have its stacks redone with every delivery.
REDO_AFTER_QUIET_S = 20.0
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DueStack:
    records: Extract
    revision: int
    mark: int


@dataclass(frozen=True)
class DueInversion:
    curve: DispersionCurve
    rolling: Stack
    previous: Profile | None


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
        self.closed_ns = archive.closed_through(plan.settings.lateness)
        if not all(self._open_and_pending(plan, start_ns) for start_ns in changes.starts_ns):
            results.add_pending(name, changes.mark, changes.starts_ns)
        now = time.monotonic()
        recent = {start: at for start, at in self._changed_at.items() if now - at < REDO_AFTER_QUIET_S}
        self._changed_at = recent | dict.fromkeys(changes.starts_ns, now)

    def waiting(self, plan: Plan) -> int:
        query = "SELECT COUNT(*) FROM pending WHERE start_ns <= ?"
        return int(self._storage.results.scalar(query, self._last_closed_start(plan)))

    def unstacked_from_ns(self) -> int | None:
        start_ns: int | None = self._storage.results.scalar("SELECT MIN(start_ns) FROM pending")
        return start_ns

    def due_stacks(self, plan: Plan, setup_id: int, most: int) -> list[DueStack]:
        results, due = self._storage.results, list[DueStack]()
        after_ns, last_ns = EARLIEST_NS, self._last_closed_start(plan)
        query = "SELECT start_ns, mark FROM pending WHERE start_ns > ? AND start_ns <= ? ORDER BY start_ns LIMIT 1"
        while len(due) < most and (
            pending := results.connection.execute(query, (after_ns, last_ns)).fetchone()
        ):
            after_ns, mark = pending
            if self._still_filling(after_ns):
                continue
            if stack := self._worth_stacking(plan, setup_id, after_ns, mark):
                due.append(stack)
            else:
                results.drop_pending(after_ns, mark)
        return due

    def _last_closed_start(self, plan: Plan) -> int:
        if self.finishing:
            return LATEST_NS
        return EARLIEST_NS if self.closed_ns is None else self.closed_ns - plan.settings.stack

    def _open_and_pending(self, plan: Plan, start_ns: int) -> bool:
        """Its change can be noted when it closes. Every write makes the next scrape read the results again."""
        query = "SELECT 1 FROM pending WHERE start_ns = ?"
        return start_ns > self._last_closed_start(plan) and bool(
            self._storage.results.scalar(query, start_ns)
        )

    def _still_filling(self, start_ns: int) -> bool:
        changed_at = self._changed_at.get(start_ns)
        if self.finishing or changed_at is None or time.monotonic() - changed_at >= REDO_AFTER_QUIET_S:
            return False
        return self._storage.results.stack(start_ns) is not None

    def _worth_stacking(self, plan: Plan, setup_id: int, start_ns: int, mark: int) -> DueStack | None:
        results, end_ns = self._storage.results, start_ns + plan.settings.stack
        stored = results.stacks_where("start_ns < ? ORDER BY start_ns DESC LIMIT 1", end_ns)
        overlapping = stored[0] if stored and stored[0].end_ns > start_ns else None
        if start_ns % plan.settings.stack:  # It was noted under another length of stack.
            return None
        if overlapping and overlapping.setup_id != setup_id:
            self._refuse(plan, start_ns, "that time was stacked with other settings")
            return None
        if start_ns < results.mark(FINAL_BEFORE, EARLIEST_NS):
            self._refuse(plan, start_ns, "the stacks around that time have expired")
            return None
        revision = self._storage.archive.revision(start_ns, end_ns)
        if overlapping and revision <= overlapping.revision:
            return None
        records = self._storage.archive.extract(start_ns, end_ns)
        # What one channel alone has is most likely its wrong clock, and no pair can be made of it.
        return DueStack(records, revision, mark) if sum(map(bool, records.channels)) > 1 else None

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
    last = results.stacks_where("inverted AND start_ns < ? ORDER BY start_ns DESC LIMIT 1", row.start_ns)
    step_ns = max(every_ns, 1)
    if last and last[0].setup_id == row.setup_id and last[0].end_ns // step_ns == row.end_ns // step_ns:
        return None
    curve = results.get(CURVE, row.start_ns)
    rolling = results.rolling_stack(row) if curve else None
    if curve is None or rolling is None:
        return None
    previous = results.latest(PROFILE, row.start_ns)
    return DueInversion(
        curve, rolling, previous[1] if previous and previous[0].setup_id == row.setup_id else None
    )

"""Reading a site's results, from any process and while the daemon writes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from surfwave.arrays import Floats
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Alert, Sensitivity
from surfwave.monitoring.matching import Match, carried_stack
from surfwave.monitoring.state import OpenAlert, WatchState
from vswatch.database import open_database, transaction
from vswatch.store.codec import decode
from vswatch.store.frames import Frame
from vswatch.store.places import AlertPlace
from vswatch.store.products import GEOPHONES, SPECTRA, WATCH, Product
from vswatch.store.rows import Acknowledgement, AlertRow, BaselineRow, Event, Failure, StackRow
from vswatch.store.schema import FILE_NAME, MIGRATIONS
from vswatch.store.setup import Setup
from vswatch.store.works import Works, WorksEntry, WorksState, lies_within, works_around
from vswatch.times import DAY

T = TypeVar("T")
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1
# The mark of where a leap of time began that is not confirmed, or the latest of all times.
LEAP_FROM = "leap_from_ns"
STACK_COLUMNS = ", ".join(field.name for field in fields(StackRow))
_BASELINE_COLUMNS = ", ".join(field.name for field in fields(BaselineRow))


class Results:
    """One connection, for one thread at a time. Ranges are of stack starts, `from_ns` <= start < `to_ns`."""

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self.connection = open_database(folder / FILE_NAME, MIGRATIONS, writable=writable)
        self._setups: dict[int, Setup] = {}
        self._matches: dict[tuple[int, int], Match | None] = {}
        self._frames: dict[tuple[int, int], Frame] = {}
        self._road_headings: dict[int, Floats | None] = {}
        self._works_entries: dict[bytes, WorksEntry] = {}
        self._works_frames: dict[tuple[WorksEntry, Setup], Frame] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    def snapshot(self) -> AbstractContextManager[None]:
        """Reads inside this block all see the same moment."""
        return transaction(self.connection, "DEFERRED")

    def data_version(self) -> int:
        """A number that changes whenever another connection has written. It compares only within this one."""
        return int(self.scalar("PRAGMA data_version"))

    def release_memory(self) -> None:
        self.scalar("PRAGMA shrink_memory")

    def scalar(self, query: str, *values: object) -> Any:
        row = self.connection.execute(query, values).fetchone()
        return None if row is None else row[0]

    def mark(self, name: str, default: int = 0) -> int:
        value = self.scalar("SELECT value FROM marks WHERE name = ?", name)
        return default if value is None else int(value)

    def setup(self, setup_id: int) -> Setup:
        if setup_id not in self._setups:
            self._setups[setup_id] = decode(
                Setup, self.scalar("SELECT body FROM setups WHERE id = ?", setup_id)
            )
        return self._setups[setup_id]

    def adoption_at(self, start_ns: int = LATEST_NS) -> tuple[int, int] | None:
        """Since when the setup of that time has applied, and its id."""
        query = "SELECT since_ns, setup_id FROM adoptions WHERE since_ns <= ? ORDER BY number DESC LIMIT 1"
        found: tuple[int, int] | None = self.connection.execute(query, (start_ns,)).fetchone()
        return found

    def frame(self, setup_id: int) -> Frame:
        """From this setup's coordinates to today's."""
        ids = setup_id, (self.adoption_at() or (0, setup_id))[1]
        if ids not in self._frames:
            self._frames[ids] = Frame(*map(self.setup, ids))
        return self._frames[ids]

    def comparable(self, setup_id: int, earlier_id: int) -> Match | None:
        """How the earlier setup's stacks carry over to the other, or None if they cannot."""
        if (setup_id, earlier_id) not in self._matches:
            self._matches[setup_id, earlier_id] = self.setup(setup_id).comparable(self.setup(earlier_id))
        return self._matches[setup_id, earlier_id]

    @property
    def newest_end_ns(self) -> int:
        """The end of the newest stack, analysed or not."""
        end_ns = self.scalar("SELECT end_ns FROM stacks ORDER BY start_ns DESC LIMIT 1")
        return EARLIEST_NS if end_ns is None else int(end_ns)

    def events(self, kind: str | None = None) -> list[Event]:
        query = "SELECT * FROM events WHERE kind = coalesce(?, kind) ORDER BY rowid"
        return [Event(*row) for row in self.connection.execute(query, (kind,))]

    def failures(self) -> list[Failure]:
        rows = self.connection.execute("SELECT * FROM failures ORDER BY start_ns, task")
        return [
            Failure(task, start_ns, reason, bool(retryable)) for task, start_ns, reason, retryable in rows
        ]

    def stacks(
        self,
        from_ns: int = EARLIEST_NS,
        to_ns: int = LATEST_NS,
        *,
        limit: int = -1,
        newest_first: bool = False,
    ) -> list[StackRow]:
        """Stacks that have been analysed, oldest first."""
        return self.stacks_where(
            "start_ns >= ? AND start_ns < ? AND rolling_ns IS NOT NULL "
            f"ORDER BY start_ns {'DESC' if newest_first else ''} LIMIT ?",
            from_ns,
            to_ns,
            limit,
        )

    def stacks_where(self, condition: str, *values: object) -> list[StackRow]:
        rows = self.connection.execute(f"SELECT {STACK_COLUMNS} FROM stacks WHERE {condition}", values)
        return [StackRow(*row) for row in rows]

    def stack(self, start_ns: int) -> StackRow | None:
        return next(iter(self.stacks_where("start_ns = ?", start_ns)), None)

    def latest_stack(self, *, measured: bool = False) -> StackRow | None:
        condition = "rolling_ns IS NOT NULL AND (state = 'ok' OR NOT ?) ORDER BY start_ns DESC LIMIT 1"
        return next(iter(self.stacks_where(condition, measured)), None)

    def latest_measured(self, setup_id: int, count: int) -> list[StackRow]:
        """The last stacks that were measured with a setup, oldest first."""
        condition = "setup_id = ? AND state = 'ok' AND rolling_ns IS NOT NULL AND NOT failed"
        return self.stacks_where(f"{condition} ORDER BY start_ns DESC LIMIT ?", setup_id, count)[::-1]

    def last_inverted(self, to_ns: int) -> StackRow | None:
        return next(
            iter(self.stacks_where("inverted AND start_ns < ? ORDER BY start_ns DESC LIMIT 1", to_ns)), None
        )

    def starts_with(self, product: Product[T]) -> list[int]:
        """The start of each stack that has this product, oldest first."""
        query = "SELECT start_ns FROM products WHERE kind = ? ORDER BY start_ns"
        return [start_ns for (start_ns,) in self.connection.execute(query, (product.name,))]

    def get(self, product: Product[T], start_ns: int) -> T | None:
        body = self.scalar(
            "SELECT body FROM products WHERE kind = ? AND start_ns = ?", product.name, start_ns
        )
        return None if body is None else decode(product.type, body)

    def latest(
        self, product: Product[T], to_ns: int = LATEST_NS, from_ns: int = EARLIEST_NS
    ) -> tuple[StackRow, T] | None:
        """The newest stack of the range that has this product, and the product."""
        found = self.connection.execute(
            "SELECT start_ns, body FROM products WHERE kind = ? AND start_ns >= ? AND start_ns < ? "
            "ORDER BY start_ns DESC LIMIT 1",
            (product.name, from_ns, to_ns),
        ).fetchone()
        row = self.stack(found[0]) if found else None
        return (row, decode(product.type, found[1])) if row else None

    def series(
        self, product: Product[T], from_ns: int = EARLIEST_NS, to_ns: int = LATEST_NS
    ) -> Iterator[tuple[int, T]]:
        """Each stack's start and product, oldest first."""
        query = "SELECT start_ns, body FROM products WHERE kind = ? AND start_ns >= ? AND start_ns < ?"
        for start_ns, body in self.connection.execute(
            f"{query} ORDER BY start_ns", (product.name, from_ns, to_ns)
        ):
            yield start_ns, decode(product.type, body)

    def with_spectra(self, setup_id: int, from_ns: int, to_ns: int) -> list[StackRow]:
        """The measured stacks that carry over to this setup, and whose cross-spectra have not expired.

        Those whose analysis has failed are left out, since their geophones' faults are not known.
        """
        rows = self.stacks_where(
            "start_ns IN (SELECT start_ns FROM products WHERE kind = ? AND start_ns >= ? AND start_ns < ?) "
            "AND NOT (failed AND stage > 0) ORDER BY start_ns",
            SPECTRA.name,
            from_ns,
            to_ns,
        )
        return [row for row in rows if self.comparable(setup_id, row.setup_id)]

    def corrected(self, row: StackRow, setup_id: int | None = None) -> Stack | None:
        """A stack's cross-spectra with its geophones' faults undone, for its own setup or a comparable one."""
        stack, geophones = self.get(SPECTRA, row.start_ns), self.get(GEOPHONES, row.start_ns)
        if stack is None or geophones is None:
            return None
        stack = geophones.corrected(stack)
        if setup_id is None or setup_id == row.setup_id:
            return stack
        match = self.comparable(setup_id, row.setup_id)
        return carried_stack(stack, match, self.setup(setup_id).pairs) if match else None

    def summed(self, setup_id: int, rows: Sequence[StackRow], initial: Stack | None = None) -> Stack | None:
        stacks = filter(None, (self.corrected(row, setup_id) for row in rows))
        first = initial or next(stacks, None)
        return first and reduce(add, stacks, first)

    def rolling_parts(self, row: StackRow) -> list[StackRow]:
        """The stacks behind this one's curve that have not expired. Without its own, the others cannot stand for it."""
        parts = self.with_spectra(row.setup_id, row.rolling_from_ns, row.end_ns)
        return parts if parts and parts[-1].start_ns == row.start_ns else []

    def rolling_stack(self, row: StackRow) -> Stack | None:
        return self.summed(row.setup_id, self.rolling_parts(row))

    def rollup(self, row: StackRow) -> Stack | None:
        """The sum of the expired stacks of this stack's day."""
        query = "SELECT body FROM rollups WHERE start_ns = ? AND setup_id = ?"
        body = self.scalar(query, row.start_ns // DAY * DAY, row.setup_id)
        return None if body is None else decode(Stack, body)

    def baselines(self) -> list[BaselineRow]:
        rows = self.connection.execute(f"SELECT {_BASELINE_COLUMNS} FROM baselines ORDER BY id")
        return [BaselineRow(*row) for row in rows]

    def baseline_for(self, start_ns: int = LATEST_NS) -> BaselineRow:
        query = f"SELECT {_BASELINE_COLUMNS} FROM baselines WHERE since_ns <= ? ORDER BY since_ns DESC, id DESC LIMIT 1"
        return BaselineRow(*self.connection.execute(query, (start_ns,)).fetchone())

    def baseline(self, baseline_id: int) -> Baseline:
        return decode(Baseline, self.scalar("SELECT body FROM baselines WHERE id = ?", baseline_id))

    def watch_state(self, baseline: BaselineRow, to_ns: int) -> tuple[int, WatchState] | None:
        """The detector's last state before `to_ns` against any baseline of this one's period, and that one's id."""
        found = self.connection.execute(
            "SELECT baseline_id, body FROM products p CROSS JOIN stacks USING (start_ns) "
            "WHERE kind = ? AND p.start_ns < ? AND baseline_id IN "
            "(SELECT id FROM baselines WHERE first_ns = ? AND last_ns = ?) ORDER BY p.start_ns DESC LIMIT 1",
            (WATCH.name, to_ns, baseline.first_ns, baseline.last_ns),
        ).fetchone()
        return None if found is None else (found[0], decode(WatchState, found[1]))

    def sensitivity(self, baseline_id: int) -> Sensitivity | None:
        body = self.scalar("SELECT sensitivity FROM baselines WHERE id = ?", baseline_id)
        return None if body is None else decode(Sensitivity, body)

    def alerts(self, to_ns: int = LATEST_NS) -> list[AlertRow]:
        """Every alert, oldest first, as it stood after the stacks before `to_ns`."""
        noted: dict[str, list[Acknowledgement]] = {}
        for key, *note in self.connection.execute("SELECT * FROM acknowledgements ORDER BY rowid"):
            noted.setdefault(key, []).append(Acknowledgement(*note))
        entries = self.connection.execute(
            "SELECT key, entry, baseline_id, reason, closed_ns, body FROM ledger WHERE start_ns < ? ORDER BY rowid",
            (to_ns,),
        )
        rows: dict[str, AlertRow] = {}
        first: dict[str, AlertRow] = {}
        for key, entry, baseline_id, reason, closed_ns, body in entries:
            ended = None if entry == "raised" else entry
            rows[key] = AlertRow(
                decode(Alert, body),
                baseline_id,
                ended,
                tuple(noted.get(key, ())),
                reason,
                closed_ns=closed_ns,
            )
            first.setdefault(key, rows[key])
        current = [self._as_last_measured(row, to_ns) for row in rows.values()]
        if current and (works := self.works(to_ns)):
            current = [self._with_works(row, first[row.alert.key], works, to_ns) for row in current]
        return sorted(current, key=lambda row: (row.alert.raised_ns, row.alert.key))

    def works(self, to_ns: int = LATEST_NS) -> list[Works]:
        """All roadworks, in the order declared, each with its state after the stacks before `to_ns`.

        They end by data time, so that their last stacks still count as theirs, or else by a row of the ledger.
        """
        histories: dict[str, list[WorksEntry]] = {}
        for (body,) in self.connection.execute("SELECT body FROM works ORDER BY rowid").fetchall():
            if body not in self._works_entries:
                self._works_entries[body] = decode(WorksEntry, body)
            histories.setdefault(self._works_entries[body].key, []).append(self._works_entries[body])
        if not histories:
            return []
        newest = self.stacks(to_ns=to_ns, limit=1, newest_first=True)
        data_ns, now_ns = newest[0].end_ns if newest else EARLIEST_NS, time.time_ns()
        if data_ns > now_ns:  # Clocks that have leapt ahead end no works.
            data_ns = min(data_ns, self.mark(LEAP_FROM, LATEST_NS))
        is_now = to_ns == LATEST_NS

        def state(last: WorksEntry) -> WorksState:
            if last.action == "cancelled":
                return "cancelled"
            if data_ns >= last.to_ns or (is_now and last.action == "ended"):
                return "ended"
            return "active" if data_ns > last.from_ns or (is_now and now_ns >= last.from_ns) else "planned"

        return [self._placed_works(entries, state(entries[-1])) for entries in histories.values()]

    def works_during(self, from_ns: int, to_ns: int) -> list[Works]:
        """The works that a map of this period shows. One that reaches the newest stack shows those to come too."""
        to_ns = to_ns if self.stacks(to_ns, limit=1) else LATEST_NS
        return [each for each in self.works(to_ns) if each.during(from_ns, to_ns)]

    def _placed_works(self, entries: Sequence[WorksEntry], state: WorksState) -> Works:
        last, adoption = entries[-1], self.adoption_at()
        today = self.setup(adoption[1]) if adoption else last.setup
        frame = self._works_frames.setdefault((last, today), Frame(last.setup, today))
        x_m, y_m = frame.match.transformed(np.array([last.x_m, last.y_m])).tolist()
        return Works(
            last.key, x_m, y_m, last.radius_m, last.from_ns, last.to_ns, last.comment, state, tuple(entries)
        )

    def _with_works(self, row: AlertRow, first: AlertRow, works: Sequence[Works], to_ns: int) -> AlertRow:
        """Of several works that an alert was raised within, it belongs to those that hold it longest."""
        if row.place is None:
            return row
        marked = []
        for own in works_around(first.alert, self._place(first.alert, first.baseline_id), works):
            query = "SELECT end_ns FROM beyond_works WHERE key = ? AND works_key = ? AND end_ns <= ?"
            beyond_ns = self.scalar(query, row.alert.key, own.key, to_ns)
            alongside = [each for each in works if each.during(row.alert.raised_ns - 1, own.to_ns)]
            begun = [own, *(each for each in alongside if each.state != "planned")]
            if beyond_ns is None and not lies_within(row.alert, row.place, begun):
                beyond_ns = row.alert.cleared_ns or min(max(self.newest_end_ns, row.alert.raised_ns), to_ns)
            marked.append(replace(row, works=own, beyond_ns=beyond_ns))
        return max(marked, key=lambda each: each.called_ns or LATEST_NS, default=row)

    def estimates(self, key: str, most: int) -> list[tuple[int, Alert]]:
        """An alert after each stack that followed it, with that stack's end; at most `most`, evenly chosen."""
        query = "SELECT start_ns, end_ns FROM estimates CROSS JOIN stacks USING (start_ns) WHERE key = ? ORDER BY 1"
        stacks = self.connection.execute(query, (key,)).fetchall()
        chosen = np.linspace(0, len(stacks) - 1, min(most, len(stacks))).round().astype(int).tolist()
        query = "SELECT body FROM estimates WHERE key = ? AND start_ns = ?"
        return [(stacks[n][1], decode(Alert, self.scalar(query, key, stacks[n][0]))) for n in chosen]

    def _as_last_measured(self, row: AlertRow, to_ns: int) -> AlertRow:
        estimate = self.connection.execute(
            "SELECT baseline_id, body FROM estimates WHERE key = ? AND start_ns < ? ORDER BY start_ns DESC LIMIT 1",
            (row.alert.key, to_ns),
        ).fetchone()
        alert = decode(Alert, estimate[1]) if estimate and row.ended is None else row.alert
        if alert.kind == "site":
            return replace(row, alert=alert)
        return replace(
            row, alert=alert, place=self._place(alert, estimate[0] if estimate else row.baseline_id)
        )

    def _place(self, alert: Alert, baseline_id: int) -> AlertPlace:
        setup_id = self.scalar("SELECT setup_id FROM baselines WHERE id = ?", baseline_id)
        return AlertPlace(
            np.array([alert.x_m, alert.y_m]), self.frame(setup_id), self._road_heading(baseline_id)
        )

    def _road_heading(self, baseline_id: int) -> Floats | None:
        if baseline_id not in self._road_headings:
            seen = self.sensitivity(baseline_id)
            self._road_headings[baseline_id] = seen.road.grid.axes[0] if seen and seen.road else None
        return self._road_headings[baseline_id]

    def last_followed_ns(self, key: str) -> int | None:
        """The start of the newest stack after which the detector held this alert."""
        start_ns: int | None = self.scalar("SELECT MAX(start_ns) FROM estimates WHERE key = ?", key)
        return start_ns

    def track(self, key: str) -> tuple[int, OpenAlert] | None:
        """An alert as the detector last held it, and the id of the baseline that it held it against."""
        query = "SELECT baseline_id, track FROM estimates WHERE key = ? ORDER BY start_ns DESC LIMIT 1"
        found = self.connection.execute(query, (key,)).fetchone()
        return (found[0], decode(OpenAlert, found[1])) if found and found[1] else None

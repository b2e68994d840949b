"""Writing a site's results. Each method is one transaction, so a crash leaves a step done or not begun."""

import math
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from surfwave.interferometry.stack import Stack
from vswatch.database import transaction
from vswatch.errors import InputError
from vswatch.formats.text import one_line
from vswatch.store import products
from vswatch.store.codec import encode
from vswatch.store.outcomes import Analysis, Inversion, Learnt, NewBaseline, StackOutcome
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import BASELINE_TASKS, AlertRow, EventKind, StackRow, Stage, Task
from vswatch.store.setup import Setup
from vswatch.store.works import WorksEntry
from vswatch.times import DAY

T = TypeVar("T")
FINAL_BEFORE, ROLLED_BEFORE = "final_before_ns", "rolled_before_ns"
Told = tuple[EventKind, str]
LONGEST_COMMENT = 10_000
ARCHIVE_MARK = "archive"


class ResultsWriter(Results):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, writable=True)

    def atomically(self) -> AbstractContextManager[None]:
        """One transaction, for the methods that are none of their own."""
        return transaction(self.connection)

    def set_mark(self, name: str, value: int) -> None:
        self.connection.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", (name, value))

    def adopt(
        self, setup: Setup, since_ns: int, restack_ns: Iterable[int] = (), told: Iterable[Told] = ()
    ) -> int:
        """Make the stacks from `since_ns` on with this setup, those of `restack_ns` anew, and return its id."""
        with transaction(self.connection):
            setup_id = int(self.scalar("INSERT INTO setups (body) VALUES (?) RETURNING id", encode(setup)))
            self.connection.execute("INSERT INTO adoptions VALUES (NULL, ?, ?)", (since_ns, setup_id))
            rows = ((start_ns,) for start_ns in restack_ns)
            self.connection.executemany("INSERT OR IGNORE INTO pending VALUES (?, 0)", rows)
            if not self.baselines():
                self._add_baseline(NewBaseline(setup_id, EARLIEST_NS, "first", ""))
            self.add_events(told)
            return setup_id

    def adopt_between(self, setup_id: int, from_ns: int, to_ns: int, told: Iterable[Told]) -> None:
        """Make the stacks of a past period with this setup. An adoption holds for all later time, so those return."""
        with transaction(self.connection):
            later = self.connection.execute("SELECT since_ns FROM adoptions WHERE since_ns > ?", (to_ns,))
            times_ns = sorted({to_ns, *(since_ns for (since_ns,) in later)})
            rows = [(each, adoption[1]) for each in times_ns if (adoption := self.adoption_at(each))]
            self.connection.executemany(
                "INSERT INTO adoptions VALUES (NULL, ?, ?)", [(from_ns, setup_id), *rows]
            )
            self.add_events(told)

    def add_events(self, told: Iterable[Told]) -> None:
        """Call it inside the transaction that it tells of."""
        end_ns = self.newest_end_ns
        rows = (
            (time.time_ns(), None if end_ns == EARLIEST_NS else end_ns, kind, text) for kind, text in told
        )
        self.connection.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", rows)

    def add_pending(self, mark_name: str, mark: int, starts_ns: Iterable[int]) -> None:
        """Note the stacks whose data have changed, up to this mark of the archive."""
        with transaction(self.connection):
            rows = ((start_ns, mark) for start_ns in starts_ns)
            self.connection.executemany("INSERT OR REPLACE INTO pending VALUES (?, ?)", rows)
            self.set_mark(mark_name, mark)

    def next_pending(self, from_ns: int = EARLIEST_NS, last_ns: int = LATEST_NS) -> tuple[int, int] | None:
        """The start and the mark of the oldest pending stack that starts between these two times, both included."""
        query = "SELECT start_ns, mark FROM pending WHERE start_ns BETWEEN ? AND ? ORDER BY start_ns LIMIT 1"
        found: tuple[int, int] | None = self.connection.execute(query, (from_ns, last_ns)).fetchone()
        return found

    def count_pending(self, last_ns: int) -> int:
        return int(self.scalar("SELECT COUNT(*) FROM pending WHERE start_ns <= ?", last_ns))

    def drop_pending(self, start_ns: int, mark: int) -> None:
        """A stack whose data have changed again since `mark` stays pending."""
        with transaction(self.connection):
            self.connection.execute("DELETE FROM pending WHERE start_ns = ? AND mark = ?", (start_ns, mark))
            self._clear_failure("stack", start_ns)

    def analyse_again(self, from_ns: int) -> None:
        with transaction(self.connection):
            from_ns = max(from_ns, self.mark(FINAL_BEFORE, EARLIEST_NS))
            self.connection.execute("UPDATE stacks SET stage = 0 WHERE end_ns > ?", (from_ns,))

    def next_at(self, stage: Stage) -> StackRow | None:
        """The oldest stack at this stage, unless an older one has yet to reach it."""
        query = "SELECT start_ns, stage FROM stacks WHERE stage < 2 AND stage <= ? ORDER BY +start_ns LIMIT 1"
        oldest = self.connection.execute(query, (stage,)).fetchone()
        return self.stack(oldest[0]) if oldest and oldest[1] == stage else None

    def count_at(self, stage: Stage) -> int:
        return int(self.scalar("SELECT COUNT(*) FROM stacks WHERE stage < 2 AND stage = ?", stage))

    def put_stack(
        self, start_ns: int, end_ns: int, setup_id: int, revision: int, outcome: StackOutcome
    ) -> bool:
        """Store a stack, and say whether it sends stored ones back. Their results stand until replaced.

        What was made of the same time with another setup goes at once.
        """
        seconds_used = outcome.stack.seconds_used if outcome.stack else 0.0
        with transaction(self.connection):
            query = "UPDATE stacks SET stage = 0 WHERE start_ns >= ?"
            rewound = self.connection.execute(query, (start_ns,)).rowcount
            for row in self.overlapping(start_ns, end_ns):
                if row.setup_id != setup_id:
                    rewound += self._delete_stack(row.start_ns)
            self.connection.execute(
                "INSERT INTO stacks (start_ns, end_ns, setup_id, revision, state, reason, seconds_used, stage) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, 0) ON CONFLICT DO UPDATE SET revision = excluded.revision, "
                "state = excluded.state, reason = excluded.reason, seconds_used = excluded.seconds_used",
                (start_ns, end_ns, setup_id, revision, outcome.state, outcome.reason, float(seconds_used)),
            )
            self._put(products.SPECTRA, start_ns, outcome.stack)
            self._put(products.SELECTION, start_ns, outcome.selection)
            self._put(products.SCREENING, start_ns, outcome.screening)
        return rewound > 0

    def overlapping(self, start_ns: int, end_ns: int) -> list[StackRow]:
        return self.stacks_where(
            "start_ns > ? AND start_ns < ? AND end_ns > ?", start_ns - DAY, end_ns, start_ns
        )

    def put_remade(self, start_ns: int, stack: Stack | None) -> None:
        with transaction(self.connection):
            self._put(products.REMADE, start_ns, stack)

    def drop_remade(self) -> None:
        with transaction(self.connection):
            self.connection.execute("DELETE FROM products WHERE kind = ?", (products.REMADE.name,))

    def put_analysis(self, start_ns: int, analysis: Analysis) -> bool:
        """Say whether it sends the later stacks back, as it does if they had gone on without it."""
        comparison = analysis.comparison
        change, coverage = comparison.change, comparison.coverage
        with transaction(self.connection):
            self.update_stack(
                start_ns,
                stage=Stage.ANALYSED,
                failed=False,
                settings_sum=analysis.settings_sum,
                rolling_ns=analysis.rolling_ns,
                baseline_id=analysis.baseline_id,
                learnt_share=comparison.learnt_share,
                curve_reason=analysis.curve_reason,
                change_reason=comparison.reason,
                dvv_percent=_measured(change.dvv_percent) if change else None,
                similarity=_measured(change.similarity) if change else None,
                array_share=coverage and coverage.array_share,
                road_share=coverage and coverage.road_share,
            )
            self._put(products.GEOPHONES, start_ns, analysis.geophones)
            self._put(products.CURVE, start_ns, analysis.curve)
            self._put(products.CHANGE, start_ns, change)
            self._put(products.IMAGE, start_ns, comparison.image)
            self._put(products.COVERAGE, start_ns, comparison.coverage)
            self._put(products.WATCH, start_ns, comparison.state)
            if comparison.learnt:
                setup_id = self.scalar("SELECT setup_id FROM stacks WHERE start_ns = ?", start_ns)
                self._finish_baseline(
                    analysis.baseline_id, setup_id, comparison.learnt, comparison.learnt.last_ns
                )
            for row in (*comparison.raised, *comparison.ended):
                self._enter(start_ns, row)
            for held in comparison.followed:
                values = (held.alert.key, start_ns, analysis.baseline_id, encode(held.alert), encode(held))
                self.connection.execute("INSERT OR REPLACE INTO estimates VALUES (?, ?, ?, ?, ?)", values)
            if comparison.followed:
                self._note_alerts_beyond_works(start_ns)
            later = "UPDATE stacks SET stage = 0 WHERE start_ns > ?"
            return (
                self._clear_failure("analyse", start_ns)
                and self.connection.execute(later, (start_ns,)).rowcount > 0
            )

    def put_inversion(self, start_ns: int, inversion: Inversion | None) -> None:
        """None stands for a stack that was not due to be inverted."""
        outcome = inversion or Inversion()
        with transaction(self.connection):
            self.update_stack(
                start_ns, stage=Stage.DONE, inverted=bool(inversion), profile_reason=outcome.reason
            )
            self._put(products.PROFILE, start_ns, outcome.profile)
            self._put(products.SECTION, start_ns, outcome.section)
            self._clear_failure("invert", start_ns)

    def add_baseline(self, new: NewBaseline, told: Iterable[Told] = ()) -> int:
        with transaction(self.connection):
            self.add_events(told)
            return self._add_baseline(new)

    def end_alert(self, start_ns: int, row: AlertRow) -> bool:
        """Say whether it was still open."""
        with transaction(self.connection):
            return self._enter(start_ns, row)

    def acknowledge(self, key: str, comment: str) -> None:
        with transaction(self.connection):
            self.connection.execute(
                "INSERT INTO acknowledgements VALUES (?, ?, ?)", (key, time.time_ns(), clean_comment(comment))
            )

    def add_works_entry(self, entry: WorksEntry, told: str) -> None:
        """Call it inside the transaction that read the works' earlier rows."""
        self.connection.execute("INSERT INTO works VALUES (?)", (encode(entry),))
        self.add_events([("works", told)])

    def _note_alerts_beyond_works(self, start_ns: int) -> None:
        """An outline wavers from stack to stack, and an alert that has called people out must not fall silent."""
        if not self.works():
            return
        query = "INSERT OR IGNORE INTO beyond_works SELECT ?, ?, end_ns FROM stacks WHERE start_ns = ?"
        for row in self.alerts():
            if row.works and row.beyond_ns is not None and not row.ended:
                self.connection.execute(query, (row.alert.key, row.works.key, start_ns))

    def _add_baseline(self, new: NewBaseline) -> int:
        number = int(self.scalar("SELECT coalesce(MAX(id), 0) + 1 FROM baselines"))
        self.connection.execute(
            "INSERT INTO baselines (id, setup_id, since_ns, comment, series, cause) VALUES (?, ?, ?, ?, ?, ?)",
            (number, new.setup_id, new.since_ns, clean_comment(new.comment), new.series or number, new.cause),
        )
        if new.learnt:
            self._finish_baseline(number, new.setup_id, new.learnt, new.since_ns)
        return number

    def _finish_baseline(self, baseline_id: int, setup_id: int, learnt: Learnt, ready_ns: int) -> None:
        period = (learnt.first_ns, learnt.last_ns, learnt.stacks)
        self.connection.execute(
            "UPDATE baselines SET setup_id = ?, ready_ns = ?, first_ns = ?, last_ns = ?, stacks = ?, "
            "sensitivity = ?, body = ? WHERE id = ?",
            (setup_id, ready_ns, *period, encode(learnt.sensitivity), encode(learnt.baseline), baseline_id),
        )
        # What the new baseline still lacks falls due again by itself.
        self.connection.executemany("DELETE FROM failures WHERE task = ?", zip(BASELINE_TASKS))

    def _clear_failure(self, task: Task, start_ns: int) -> bool:
        query = "DELETE FROM failures WHERE task = ? AND start_ns = ?"
        return self.connection.execute(query, (task, start_ns)).rowcount > 0

    def _enter(self, start_ns: int, row: AlertRow) -> bool:
        """Add to the ledger. An alert ends once: whoever comes second, a person or the detector, is too late."""
        alert, reason = row.alert, row.end_reason and clean_comment(row.end_reason)
        if row.ended is None:
            self.connection.executemany(
                "UPDATE stacks SET evidence = 1 WHERE start_ns = (SELECT MAX(start_ns) FROM stacks WHERE start_ns < ?)",
                ((int(end_ns),) for end_ns in alert.evidence_ns),
            )
        values = (
            alert.key,
            row.ended or "raised",
            start_ns,
            row.baseline_id,
            reason,
            encode(alert),
            row.closed_ns,
        )
        return (
            self.connection.execute(
                "INSERT OR IGNORE INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?)", values
            ).rowcount
            > 0
        )

    def _delete_stack(self, start_ns: int) -> int:
        rows = [(product.name, start_ns) for product in products.ALL]
        self.connection.executemany("DELETE FROM products WHERE kind = ? AND start_ns = ?", rows)
        return self.connection.execute("DELETE FROM stacks WHERE start_ns = ?", (start_ns,)).rowcount

    def update_stack(self, start_ns: int, **columns: object) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self.connection.execute(
            f"UPDATE stacks SET {assignments} WHERE start_ns = ?", (*columns.values(), start_ns)
        )

    def _put(self, product: products.Product[T], start_ns: int, value: T | None) -> None:
        if value is None:
            self.connection.execute(
                "DELETE FROM products WHERE kind = ? AND start_ns = ?", (product.name, start_ns)
            )
        else:
            values = (product.name, start_ns, encode(value))
            self.connection.execute("INSERT OR REPLACE INTO products VALUES (?, ?, ?)", values)


def _measured(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def clean_comment(comment: str) -> str:
    """One line of text. Bytes of a legacy code page are refused, since their letters cannot be known."""
    if len(comment) > LONGEST_COMMENT:
        raise InputError(f"the comment has {len(comment)} characters; shorten it to {LONGEST_COMMENT}")
    try:
        comment.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"character {error.start + 1} of the comment is not UTF-8; set the terminal to UTF-8, and type it again"
        ) from None
    return one_line(comment).strip()

"""Writing a site's results. Each method is one transaction, so a crash leaves a step done or not begun."""

import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from vswatch.database import transaction
from vswatch.store import products
from vswatch.store.codec import encode
from vswatch.store.outcomes import Analysis, Inversion, Learnt, Stacking
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.rows import AlertRow, Setup, StackRow, Stage

T = TypeVar("T")
FINAL_BEFORE = "final_before_ns"


class ResultsWriter(Results):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, writable=True)

    def mark(self, name: str, default: int = 0) -> int:
        value = self.scalar("SELECT value FROM marks WHERE name = ?", name)
        return default if value is None else int(value)

    def set_mark(self, name: str, value: int) -> None:
        self.connection.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", (name, value))

    def adopt(self, setup: Setup) -> int:
        """The id of this setup. A new one gets a baseline of its own, to be learnt from its first stacks."""
        with transaction(self.connection):
            for (setup_id,) in self.connection.execute("SELECT id FROM setups").fetchall():
                if not setup.differences(self.setup(setup_id)):
                    return int(setup_id)
            setup_id = self.scalar("INSERT INTO setups (body) VALUES (?) RETURNING id", encode(setup))
            self._add_baseline(setup_id, EARLIEST_NS, "")
            return int(setup_id)

    def add_pending(self, mark_name: str, mark: int, starts_ns: Iterable[int]) -> None:
        """Note the stacks whose data have changed, up to this mark of the archive."""
        with transaction(self.connection):
            rows = ((start_ns, mark) for start_ns in starts_ns)
            self.connection.executemany("INSERT OR REPLACE INTO pending VALUES (?, ?)", rows)
            self.set_mark(mark_name, mark)

    def drop_pending(self, start_ns: int, mark: int) -> None:
        """A stack whose data have changed again since `mark` stays pending."""
        with transaction(self.connection):
            self.connection.execute("DELETE FROM pending WHERE start_ns = ? AND mark = ?", (start_ns, mark))

    def retry_failures(self, last_ns: int) -> None:
        """Queue again the stacks and analyses of the last `last_ns` whose jobs failed."""
        with transaction(self.connection):
            newest_ns = self.scalar("SELECT MAX(start_ns) FROM stacks") or 0
            from_ns = max(newest_ns - last_ns, self.mark(FINAL_BEFORE, EARLIEST_NS))
            failed = "start_ns >= ? AND state = 'failed'"
            for query in (
                f"INSERT OR IGNORE INTO pending SELECT start_ns, 0 FROM stacks WHERE {failed}",
                f"UPDATE stacks SET revision = 0 WHERE {failed}",
                "UPDATE stacks SET stage = 0 WHERE start_ns >= "
                "(SELECT MIN(start_ns) FROM stacks WHERE start_ns >= ? AND failed)",
            ):
                self.connection.execute(query, (from_ns,))

    def next_at(self, stage: Stage) -> StackRow | None:
        """The oldest stack at this stage, unless an older one has yet to reach it."""
        query = "SELECT start_ns, stage FROM stacks WHERE stage < 2 AND stage <= ? ORDER BY +start_ns LIMIT 1"
        oldest = self.connection.execute(query, (stage,)).fetchone()
        return self.stack(oldest[0]) if oldest and oldest[1] == stage else None

    def count_at(self, stage: Stage) -> int:
        return int(self.scalar("SELECT COUNT(*) FROM stacks WHERE stage < 2 AND stage = ?", stage))

    def put_stack(self, start_ns: int, end_ns: int, setup_id: int, revision: int, outcome: Stacking) -> bool:
        """Store a stack, and say whether it sends stored ones back. Their results stand until replaced."""
        seconds_used = outcome.stack.seconds_used if outcome.stack else 0.0
        with transaction(self.connection):
            query = "UPDATE stacks SET stage = 0 WHERE start_ns >= ?"
            rewound = self.connection.execute(query, (start_ns,)).rowcount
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

    def put_analysis(self, start_ns: int, analysis: Analysis) -> None:
        comparison, change = analysis.comparison, analysis.comparison.change
        with transaction(self.connection):
            self._update(
                start_ns,
                stage=Stage.ANALYSED,
                failed=analysis.failed,
                rolling_ns=analysis.rolling_ns,
                baseline_id=analysis.baseline_id,
                learnt_share=comparison.learnt_share,
                curve_reason=analysis.curve_reason,
                change_reason=comparison.reason,
                dvv_percent=_measured(change.dvv_percent) if change else None,
                similarity=_measured(change.similarity) if change else None,
            )
            self._put(products.GEOPHONES, start_ns, analysis.geophones)
            self._put(products.CURVE, start_ns, analysis.curve)
            self._put(products.CHANGE, start_ns, change)
            self._put(products.WATCH, start_ns, comparison.state)
            if comparison.learnt_share is not None:
                self._put_baseline(analysis.baseline_id, comparison.learnt)
            self.connection.execute("DELETE FROM alerts WHERE start_ns = ?", (start_ns,))
            for alert in comparison.alerts:
                self._put_alert(start_ns, alert)

    def put_inversion(self, start_ns: int, inversion: Inversion | None) -> None:
        """None stands for a stack that was not due to be inverted."""
        outcome = inversion or Inversion()
        with transaction(self.connection):
            self._update(start_ns, stage=Stage.DONE, inverted=bool(inversion), profile_reason=outcome.reason)
            self._put(products.PROFILE, start_ns, outcome.profile)
            self._put(products.SECTION, start_ns, outcome.section)

    def start_baseline(self, setup_id: int, comment: str, learnt: Learnt | None) -> int:
        """Judge the stacks to come by this baseline or, if there is none, learn one from them."""
        with transaction(self.connection):
            baseline_id = self._add_baseline(setup_id, self.scalar("SELECT MAX(end_ns) FROM stacks"), comment)
            self._put_baseline(baseline_id, learnt)
            return baseline_id

    def acknowledge(self, key: str, comment: str) -> None:
        with transaction(self.connection):
            self.connection.execute(
                "INSERT INTO acknowledgements VALUES (?, ?, ?)", (key, time.time_ns(), comment)
            )

    def _add_baseline(self, setup_id: int, since_ns: int, comment: str) -> int:
        query = "INSERT INTO baselines (setup_id, since_ns, comment) VALUES (?, ?, ?) RETURNING id"
        return int(self.scalar(query, setup_id, since_ns, comment))

    def _put_baseline(self, baseline_id: int, learnt: Learnt | None) -> None:
        values = (
            (
                learnt.first_ns,
                learnt.last_ns,
                learnt.stacks,
                encode(learnt.sensitivity),
                encode(learnt.baseline),
            )
            if learnt
            else (None,) * 5
        )
        self.connection.execute(
            "UPDATE baselines SET first_ns = ?, last_ns = ?, stacks = ?, sensitivity = ?, body = ? WHERE id = ?",
            (*values, baseline_id),
        )

    def _put_alert(self, start_ns: int, row: AlertRow) -> None:
        alert = row.alert
        if not self.scalar("SELECT 1 FROM alerts WHERE key = ? AND start_ns < ?", alert.key, start_ns):
            self.connection.executemany(
                "UPDATE stacks SET evidence = 1 WHERE start_ns = (SELECT MAX(start_ns) FROM stacks WHERE start_ns < ?)",
                ((int(end_ns),) for end_ns in alert.evidence_ns),
            )
        self.connection.execute(
            "INSERT OR REPLACE INTO alerts VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                alert.key,
                start_ns,
                row.baseline_id,
                alert.raised_ns,
                alert.cleared_ns,
                row.superseded,
                encode(alert),
            ),
        )

    def _update(self, start_ns: int, **columns: object) -> None:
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

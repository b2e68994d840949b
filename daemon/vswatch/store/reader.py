"""Reading a site's results, from any process and while the daemon writes."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import fields
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, Self, TypeVar

from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Alert, Sensitivity
from surfwave.monitoring.state import WatchState
from vswatch.database import open_database, transaction
from vswatch.store.codec import decode
from vswatch.store.products import GEOPHONES, SPECTRA, WATCH, Product
from vswatch.store.rows import Acknowledgement, AlertRow, BaselineRow, Setup, StackRow
from vswatch.store.schema import FILE_NAME, MIGRATIONS
from vswatch.times import DAY

T = TypeVar("T")
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1
STACK_COLUMNS = ", ".join(field.name for field in fields(StackRow))
_BASELINE_COLUMNS = ", ".join(field.name for field in fields(BaselineRow))


class Results:
    """One connection, for one thread at a time. Ranges are of stack starts, `from_ns` <= start < `to_ns`."""

    def __init__(self, folder: Path, *, writable: bool = False) -> None:
        self.connection = open_database(folder / FILE_NAME, MIGRATIONS, writable=writable)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    def snapshot(self) -> AbstractContextManager[None]:
        """Reads inside this block all see the same moment."""
        return transaction(self.connection, "DEFERRED")

    def scalar(self, query: str, *values: object) -> Any:
        row = self.connection.execute(query, values).fetchone()
        return None if row is None else row[0]

    def setup(self, setup_id: int) -> Setup:
        return decode(Setup, self.scalar("SELECT body FROM setups WHERE id = ?", setup_id))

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

    def get(self, product: Product[T], start_ns: int) -> T | None:
        body = self.scalar(
            "SELECT body FROM products WHERE kind = ? AND start_ns = ?", product.name, start_ns
        )
        return None if body is None else decode(product.type, body)

    def latest(self, product: Product[T], to_ns: int = LATEST_NS) -> tuple[StackRow, T] | None:
        """The newest stack before `to_ns` that has this product, and the product."""
        found = self.connection.execute(
            "SELECT start_ns, body FROM products WHERE kind = ? AND start_ns < ? ORDER BY start_ns DESC LIMIT 1",
            (product.name, to_ns),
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
        """The measured stacks whose cross-spectra have not expired."""
        return self.stacks_where(
            "setup_id = ? AND start_ns IN "
            "(SELECT start_ns FROM products WHERE kind = ? AND start_ns >= ? AND start_ns < ?) ORDER BY start_ns",
            setup_id,
            SPECTRA.name,
            from_ns,
            to_ns,
        )

    def corrected(self, start_ns: int) -> Stack | None:
        """A stack's cross-spectra, with its geophones' faults undone."""
        stack, geophones = self.get(SPECTRA, start_ns), self.get(GEOPHONES, start_ns)
        return stack.corrected(geophones.gain, geophones.late_s) if stack and geophones else None

    def summed(self, rows: Sequence[StackRow], initial: Stack | None = None) -> Stack | None:
        stacks = filter(None, (self.corrected(row.start_ns) for row in rows))
        first = initial or next(stacks, None)
        return first and reduce(add, stacks, first)

    def rolling_stack(self, row: StackRow) -> Stack | None:
        """The sum behind this stack's curve, as far as its parts have not expired."""
        from_ns = min(row.start_ns, row.end_ns - (row.rolling_ns or 0))
        return self.summed(self.with_spectra(row.setup_id, from_ns, row.end_ns))

    def rollup(self, row: StackRow) -> Stack | None:
        """The sum of the expired stacks of this stack's day."""
        query = "SELECT body FROM rollups WHERE start_ns = ? AND setup_id = ?"
        body = self.scalar(query, row.start_ns // DAY * DAY, row.setup_id)
        return None if body is None else decode(Stack, body)

    def baselines(self) -> list[BaselineRow]:
        rows = self.connection.execute(f"SELECT {_BASELINE_COLUMNS} FROM baselines ORDER BY id")
        return [BaselineRow(*row) for row in rows]

    def baseline_for(self, setup_id: int, start_ns: int) -> BaselineRow:
        return [row for row in self.baselines() if row.setup_id == setup_id and row.since_ns <= start_ns][-1]

    def baseline(self, baseline_id: int) -> Baseline:
        return decode(Baseline, self.scalar("SELECT body FROM baselines WHERE id = ?", baseline_id))

    def watch_state(self, baseline_id: int, to_ns: int) -> WatchState | None:
        """The detector's state after the last stack before `to_ns` that was compared with this baseline."""
        body = self.scalar(
            "SELECT body FROM products p JOIN stacks USING (start_ns) "
            "WHERE kind = ? AND p.start_ns < ? AND baseline_id = ? ORDER BY p.start_ns DESC LIMIT 1",
            WATCH.name,
            to_ns,
            baseline_id,
        )
        return None if body is None else decode(WatchState, body)

    def sensitivity(self, baseline_id: int) -> Sensitivity | None:
        body = self.scalar("SELECT sensitivity FROM baselines WHERE id = ?", baseline_id)
        return None if body is None else decode(Sensitivity, body)

    def alerts(self, to_ns: int = LATEST_NS) -> list[AlertRow]:
        """Every alert, oldest first, as it stood after the stacks before `to_ns`."""
        noted: dict[str, list[Acknowledgement]] = {}
        for key, *note in self.connection.execute("SELECT * FROM acknowledgements ORDER BY rowid"):
            noted.setdefault(key, []).append(Acknowledgement(*note))
        rows = self.connection.execute(
            "SELECT key, body, baseline_id, superseded FROM alerts WHERE (key, start_ns) IN "
            "(SELECT key, MAX(start_ns) FROM alerts WHERE start_ns < ? GROUP BY key) ORDER BY raised_ns, key",
            (to_ns,),
        )
        return [
            AlertRow(decode(Alert, body), baseline_id, bool(superseded), tuple(noted.get(key, ())))
            for key, body, baseline_id, superseded in rows
        ]

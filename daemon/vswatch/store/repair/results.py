"""Making the rows that were saved of results.sqlite agree with each other, so that the daemon can carry on."""

from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from pathlib import Path

from vswatch.database import transaction
from vswatch.store import products
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.repair.checks import garbled_rows
from vswatch.store.repair.ledger import mend_baselines, mend_ledger
from vswatch.store.repair.salvage import salvage
from vswatch.store.repair.setups import mend_setups
from vswatch.store.schema import FILE_NAME, MIGRATIONS
from vswatch.store.setup import Plan
from vswatch.store.writer import ARCHIVE_MARK, FINAL_BEFORE, ROLLED_BEFORE, ResultsWriter
from vswatch.times import DAY

LOST = "it was lost when the store was damaged"
NOTHING_LEFT = (
    "no alert, baseline or stack could be saved. They are made again from the records that are left, so older change "
    "will pass for normal; restore a backup instead if there is one"
)
_SUBSTANCE = ("setups", "stacks", "baselines", "ledger", "estimates")
# What people would miss of each table.
_HOLDS = {
    "ledger": "alerts",
    "acknowledgements": "comments",
    "finding_notes": "comments",
    "works": "roadworks",
    "scans": "scans",
    "baselines": "baselines",
    "stacks": "stacks",
    "products": "results of stacks",
    "rollups": "daily sums",
    "image_rollups": "daily sums",
    "events": "events",
}
_ABSENT = "NOT EXISTS (SELECT 1 FROM products p WHERE kind = ? AND p.start_ns = stacks.start_ns)"
# Each result of an analysis, when a stack has it, and the column that says why it has none.
_ANALYSED = (
    (products.GEOPHONES, "state = 'ok' AND NOT failed", None),
    (products.WATCH, "change_reason IS NULL", None),
    (products.CURVE, "curve_reason IS NULL", "curve_reason"),
    (products.CHANGE, "change_reason IS NULL", "change_reason"),
    (products.PROFILE, "inverted AND profile_reason IS NULL", "profile_reason"),
)


def save_results(folder: Path, to: Path, plan: Callable[[], Plan]) -> list[str]:
    """Write a sound results.sqlite into the folder `to`, and say what it lacks."""
    harmed = salvage(folder / FILE_NAME, to / FILE_NAME, MIGRATIONS)
    with ResultsWriter(to) as results, transaction(results.connection), _without_triggers(results):
        for table, rowid in list(garbled_rows(results.connection)):
            results.connection.execute(f"DELETE FROM {table} WHERE rowid = ?", (rowid,))
            harmed.add(table)
        _mend_marks(results)
        if not any(results.scalar(f"SELECT 1 FROM {table}") for table in _SUBSTANCE):
            return [NOTHING_LEFT]
        lines = mend_setups(results, plan, harmed)
        lines += mend_ledger(results, harmed) + mend_baselines(results)
        _mend_stacks(results)
        if "works" in harmed:
            current = ", ".join(each.key for each in results.works() if each.is_current) or "none"
            lines.append(
                f"the roadworks planned or under way are now: {current}; compare them with your own records"
            )
        # A scan that has lost its station table is due again.
        results.connection.execute("DELETE FROM scans WHERE setup_id NOT IN (SELECT id FROM setups)")
    return [*_what_may_be_lost(harmed), *lines]


def _what_may_be_lost(harmed: Set[str]) -> list[str]:
    names = dict.fromkeys(name for table, name in _HOLDS.items() if table in harmed)
    again = "; stacks whose records are still in the archive are made again" * bool(
        harmed & {"stacks", "products"}
    )
    return [f"these may be incomplete: {', '.join(names)}{again}"] if names else []


@contextmanager
def _without_triggers(results: ResultsWriter) -> Iterator[None]:
    """They would keep a garbled entry in the ledger for ever."""
    run = results.connection.execute
    triggers = run("SELECT name, sql FROM sqlite_schema WHERE type = 'trigger'").fetchall()
    for name, _ in triggers:
        run(f"DROP TRIGGER {name}")
    yield
    for _, definition in triggers:
        run(definition)


def _mend_marks(results: ResultsWriter) -> None:
    """All of the archive is looked over again, and no stack is added to its day's sum twice."""
    results.connection.execute("DELETE FROM marks WHERE name LIKE ?", (f"{ARCHIVE_MARK}%",))
    results.set_mark(ARCHIVE_MARK, 0)
    rolled_ns = results.scalar(
        f"SELECT MAX(end_ns) FROM stacks WHERE state = 'ok' AND {_ABSENT} "
        "AND start_ns < (SELECT MAX(start_ns) FROM rollups) + ?",
        products.SPECTRA.name,
        DAY,
    )
    for name in (ROLLED_BEFORE, FINAL_BEFORE) if rolled_ns else ():
        results.set_mark(name, results.mark(name, rolled_ns))


def _mend_stacks(results: ResultsWriter) -> None:
    """A stack that lacks a part is made or analysed again, unless it is too old for that."""
    run, final_ns = results.connection.execute, results.mark(FINAL_BEFORE, EARLIEST_NS)
    run("DELETE FROM products WHERE start_ns NOT IN (SELECT start_ns FROM stacks)")
    for made in (products.SPECTRA, products.SCREENING, products.SELECTION):
        query = (
            f"UPDATE stacks SET revision = 0, reason = ? WHERE state = 'ok' AND {_ABSENT} AND start_ns >= ?"
        )
        run(query, (LOST, made.name, final_ns))
    for product, has_it, reason in _ANALYSED:
        lacking = f"rolling_ns IS NOT NULL AND {has_it} AND {_ABSENT}"
        first = f"SELECT MIN(start_ns) FROM stacks WHERE {lacking} AND start_ns >= ?"
        run(f"UPDATE stacks SET stage = 0 WHERE start_ns >= ({first})", (product.name, final_ns))
        if reason:
            run(f"UPDATE stacks SET {reason} = ? WHERE {lacking}", (LOST, product.name))


def what_is_saved(work: Path) -> str:
    counted = {
        "alerts": "COUNT(DISTINCT key) FROM ledger",
        "comments": "COUNT(*) FROM acknowledgements",
        "baselines": "COUNT(last_ns) FROM baselines",
        "stacks": "COUNT(*) FROM stacks",
    }
    with Results(work) as results:
        counts = (f"{name} {results.scalar(f'SELECT {what}')}" for name, what in counted.items())
        return f"{FILE_NAME} is made anew from what could be read: {', '.join(counts)}"

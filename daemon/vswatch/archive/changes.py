"""Which stretches of time have gained records."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

from vswatch.archive.index import expired_between, merged

# Half a day of a live site. A reader further behind than this is told of every interval that has data.
KEPT_GAINS = 10_000


@dataclass(frozen=True)
class Changes:
    """The starts of the intervals that gained records, oldest first, and the mark to ask from next time."""

    mark: int
    starts_ns: tuple[int, ...]


def note_gains(index: sqlite3.Connection, ranges: Sequence[tuple[int, int]]) -> None:
    if ranges:
        index.execute("UPDATE site SET mark = mark + 1")
        index.executemany("INSERT INTO gains SELECT NULL, mark, ?, ? FROM site", ranges)
        index.execute("DELETE FROM gains WHERE number <= (SELECT max(number) FROM gains) - ?", (KEPT_GAINS,))


def changes_since(index: sqlite3.Connection, mark: int, stack_ns: int) -> Changes:
    """Intervals whose raw data have partly expired are left out: their results could only get worse."""
    (newest,) = index.execute("SELECT mark FROM site").fetchone()
    starts = {
        start_ns
        for first_ns, end_ns in merged(_gained(index, mark, newest))
        for start_ns in range(first_ns // stack_ns * stack_ns, end_ns, stack_ns)
    }
    return Changes(newest, tuple(s for s in sorted(starts) if not expired_between(index, s, s + stack_ns)))


def _gained(index: sqlite3.Connection, mark: int, newest: int) -> list[tuple[int, int]]:
    ranges: list[tuple[int, int]] = []
    if 0 < mark <= newest:
        for gained_at, first_ns, end_ns in index.execute(
            "SELECT mark, first_ns, end_ns FROM gains ORDER BY number DESC"
        ):
            if gained_at <= mark:
                return ranges
            ranges.append((first_ns, end_ns))
    return index.execute("SELECT min(first_ns), max(end_ns) FROM spans GROUP BY minute").fetchall()

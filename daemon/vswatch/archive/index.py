"""The archive's SQLite index: where each minute of each channel lies in the day files."""

import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from vswatch.database import open_database, read_rows
from vswatch.times import DAY, MINUTE

FILE = "archive.sqlite"
MINUTES_A_DAY = DAY // MINUTE

MIGRATIONS = (
    """
    CREATE TABLE site (mark INTEGER NOT NULL, volume_ns INTEGER NOT NULL, longest_ns INTEGER NOT NULL,
        began_ns INTEGER);
    INSERT INTO site VALUES (0, 0, 0, NULL);
    CREATE TABLE channels (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
        samples INTEGER NOT NULL DEFAULT 0, gaps INTEGER NOT NULL DEFAULT 0,
        duplicates INTEGER NOT NULL DEFAULT 0, through_ns INTEGER, behind_ns INTEGER NOT NULL DEFAULT 0,
        heard_at_volume_ns INTEGER NOT NULL DEFAULT 0);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, source TEXT NOT NULL, sizes BLOB NOT NULL,
        payloads BLOB NOT NULL);
    CREATE TABLE cursors (source TEXT PRIMARY KEY, cursor TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE files (day INTEGER, channel INTEGER, size INTEGER NOT NULL,
        written_at_volume_ns INTEGER NOT NULL, PRIMARY KEY (day, channel)) WITHOUT ROWID;
    CREATE TABLE writing (day INTEGER NOT NULL, channel INTEGER NOT NULL, size INTEGER NOT NULL);
    CREATE TABLE spans (minute INTEGER, channel INTEGER, offset INTEGER, size INTEGER NOT NULL,
        first_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL, records INTEGER NOT NULL,
        PRIMARY KEY (minute, channel, offset)) WITHOUT ROWID;
    CREATE TABLE gains (number INTEGER PRIMARY KEY, mark INTEGER NOT NULL, first_ns INTEGER NOT NULL,
        end_ns INTEGER NOT NULL);
    CREATE TABLE expired (day INTEGER PRIMARY KEY, first_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL);
    CREATE TABLE bad_packets (reason TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE ignored (id TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE quarantine (number INTEGER PRIMARY KEY, source TEXT NOT NULL, reason TEXT NOT NULL,
        payload BLOB NOT NULL)
    """,
    # Format 1 may hold stacks of a false future, so it counts as if its time had come back once.
    """
    CREATE TABLE site_time (highest_ns INTEGER, leap_from_ns INTEGER, leap_volume_ns INTEGER NOT NULL,
        returns INTEGER NOT NULL);
    INSERT INTO site_time SELECT (
        SELECT through_ns FROM channels WHERE through_ns IS NOT NULL ORDER BY through_ns
        LIMIT 1 OFFSET (SELECT count(through_ns) / 2 FROM channels)
    ), NULL, 0, mark > 0 FROM site;
    ALTER TABLE site ADD COLUMN has_results INTEGER NOT NULL DEFAULT 0;
    UPDATE site SET has_results = mark > 0;
    CREATE TABLE unlisted (id TEXT PRIMARY KEY, heard_at_volume_ns INTEGER NOT NULL) WITHOUT ROWID
    """,
)


class Span(NamedTuple):
    """Records of one channel that start in one minute, and follow each other in time and in their file."""

    minute: int
    channel: int
    offset: int
    size: int
    first_ns: int
    end_ns: int
    records: int

    @property
    def day(self) -> int:
        return self.minute // MINUTES_A_DAY


def open_index(folder: Path, *, writable: bool) -> sqlite3.Connection:
    index = open_database(folder / FILE, MIGRATIONS, writable=writable)
    # Some builds zero every freed page, which would write the journal twice.
    index.execute("PRAGMA secure_delete = OFF")
    index.execute("PRAGMA cache_size = -1000")
    return index


def spans_between(index: sqlite3.Connection, start_ns: int, end_ns: int) -> list[Span]:
    (longest_ns,) = index.execute("SELECT longest_ns FROM site").fetchone()
    minutes = (start_ns - longest_ns) // MINUTE, end_ns // MINUTE
    source = "spans WHERE minute BETWEEN ? AND ? AND end_ns > ? AND first_ns < ?"
    return list(map(Span._make, read_rows(index, Span._fields, source, *minutes, start_ns, end_ns)))


def expired_between(index: sqlite3.Connection, start_ns: int, end_ns: int) -> list[tuple[int, int]]:
    """The stretches of time whose raw data were stored once and have been deleted."""
    return index.execute(
        "SELECT first_ns, end_ns FROM expired WHERE day BETWEEN ? AND ? AND end_ns > ? AND first_ns < ?",
        (start_ns // DAY, end_ns // DAY, start_ns, end_ns),
    ).fetchall()


def forget_beyond(index: sqlite3.Connection, day: int, channel: int, size: int) -> int:
    """Drop the spans of a file that something else has cut to `size`, and return where the rest end."""
    place = (day * MINUTES_A_DAY, (day + 1) * MINUTES_A_DAY - 1, channel)
    where = "WHERE minute BETWEEN ? AND ? AND channel = ?"
    index.execute(f"DELETE FROM spans {where} AND offset + size > ?", (*place, size))
    (end,) = index.execute(f"SELECT coalesce(max(offset + size), 0) FROM spans {where}", place).fetchone()
    index.execute("UPDATE files SET size = ? WHERE day = ? AND channel = ?", (end, day, channel))
    return int(end)


def merged(ranges: Iterable[Sequence[int]], within: int = 0) -> list[tuple[int, int]]:
    """The union of (begin, end) ranges, bridging gaps of up to `within`."""
    union: list[tuple[int, int]] = []
    for begin, end in sorted(map(tuple, ranges)):
        if union and begin <= union[-1][1] + within:
            union[-1] = (union[-1][0], max(end, union[-1][1]))
        else:
            union.append((begin, end))
    return union

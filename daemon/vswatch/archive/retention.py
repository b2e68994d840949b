"""Deleting whole days of raw data, and copying the rest."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from vswatch.archive import sds
from vswatch.archive.index import FILE, MINUTES_A_DAY, forget_beyond, open_index
from vswatch.archive.watermark import Watermark
from vswatch.database import copy_database, transaction
from vswatch.folder_lock import sync
from vswatch.times import DAY

COPIED_AT_ONCE = 1 << 20


class Day(NamedTuple):
    number: int
    size: int
    written_at_volume_ns: int


def days_to_expire(
    index: sqlite3.Connection,
    watermark: Watermark,
    keep_ns: int | None,
    excess_bytes: int,
    spare_ns: int | None,
    baseline_ns: tuple[int, int] | None,
) -> list[int]:
    """The days past their age, and then as many more as free `excess_bytes`, oldest first.

    The days of the baseline have no age, and are the last to make room.
    """
    site_ns, now_ns = watermark.site_ns, watermark.trusted_ns
    if site_ns is None or now_ns is None:
        return []
    rows = index.execute(
        "SELECT day, sum(size), max(written_at_volume_ns) FROM files GROUP BY day ORDER BY day"
    )
    today = site_ns // DAY
    spared = today if spare_ns is None else min(today, spare_ns // DAY)
    of_baseline = range(baseline_ns[0] // DAY, -(-baseline_ns[1] // DAY)) if baseline_ns else range(0)
    chosen = []
    for day in sorted(map(Day._make, rows), key=lambda day: day.number in of_baseline):
        if spared <= day.number <= today + 1:
            continue
        age_ns = now_ns - (day.number + 1) * DAY
        if day.number > now_ns // DAY + 1:
            # What a wrong clock may have put in the future ages by how much has been stored since.
            age_ns = (watermark.volume_ns - day.written_at_volume_ns) // len(watermark.channels)
        if excess_bytes > 0 or (keep_ns is not None and age_ns >= keep_ns and day.number not in of_baseline):
            chosen.append(day.number)
            excess_bytes -= day.size
    return chosen


def delete_day(index: sqlite3.Connection, folder: Path, day: int, *, for_good: bool) -> None:
    """Files go first, since a full disk may have no room for the index to change.

    Time that is deleted `for_good` takes no data again, so that no sample is counted twice.
    """
    for channel, _, _, _ in _files(index, "WHERE day = ?", day):
        sds.cut(folder, sds.day_file(channel, day), 0)
    minutes = (day * MINUTES_A_DAY, (day + 1) * MINUTES_A_DAY - 1)
    with transaction(index):
        first_ns, end_ns = index.execute(
            "SELECT min(first_ns), max(end_ns) FROM spans WHERE minute BETWEEN ? AND ?", minutes
        ).fetchone()
        if for_good and first_ns is not None:
            index.execute(
                "INSERT INTO expired VALUES (?, ?, ?) ON CONFLICT (day) DO UPDATE "
                "SET first_ns = min(first_ns, excluded.first_ns), end_ns = max(end_ns, excluded.end_ns)",
                (day, first_ns, min(end_ns, (day + 1) * DAY)),
            )
        index.execute("DELETE FROM spans WHERE minute BETWEEN ? AND ?", minutes)
        index.execute("DELETE FROM files WHERE day = ?", (day,))


def copy_archive(index: sqlite3.Connection, folder: Path, to: Path) -> None:
    """Files only grow, so a snapshot of the index and the bytes that it names are a whole archive."""
    to.mkdir(parents=True, exist_ok=True)
    copy_database(index, to / FILE)
    with closing(open_index(to, writable=True)) as copy:
        folders, expired = {to}, set()
        for channel, number, day, size in _files(copy, "WHERE size > ? ORDER BY day", 0):
            name = sds.day_file(channel, day)
            folders |= sds.create(to, name)
            try:
                copied = _copy_head(folder / name, to, name, size)
            except FileNotFoundError:
                copied = 0
                if not _files(index, "WHERE day = ?", day):
                    expired.add(day)
            if copied < size and day not in expired:
                sds.cut(to, name, forget_beyond(copy, day, number, copied))
        for day in expired:
            for_good = index.execute("SELECT 1 FROM expired WHERE day = ?", (day,)).fetchone()
            delete_day(copy, to, day, for_good=bool(for_good))
    for made in filter(Path.exists, folders):
        sync(made)


def _files(index: sqlite3.Connection, where: str, value: int) -> list[tuple[str, int, int, int]]:
    query = f"SELECT id, number, day, size FROM files JOIN channels ON number = channel {where}"
    return index.execute(query, (value,)).fetchall()


def _copy_head(source: Path, folder: Path, name: str, size: int) -> int:
    copied = 0
    with source.open("rb") as reader, (folder / name).open("wb") as writer:
        while chunk := reader.read(min(COPIED_AT_ONCE, size - copied)):
            copied += writer.write(chunk)
    sync(folder / name)
    return copied


def missing_files(index: sqlite3.Connection, folder: Path) -> int:
    """How many of the newest day's files something else has deleted."""
    newest = index.execute("SELECT max(day) FROM files WHERE size > 0").fetchone()[0]
    files = _files(index, "WHERE size > 0 AND day = ?", newest)
    return sum(not sds.size_of(folder, sds.day_file(channel, day)) for channel, _, day, _ in files)

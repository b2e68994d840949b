"""A site's scans, and what people have said of their findings. A scan that was made, and a note, are kept for ever."""

import math
import time
from dataclasses import dataclass, fields, replace
from typing import Literal

from surfwave.scanning.result import RoadScan
from vswatch.store.codec import decode, encode
from vswatch.store.outcomes import Absent
from vswatch.store.reader import Results
from vswatch.store.writer import ResultsWriter, clean_comment
from vswatch.times import to_datetime

Action = Literal["named", "dismissed"]
# A finding this near to one of an earlier scan is the same, and keeps its key and what was said of it.
SAME_FINDING_M = 1.5


@dataclass(frozen=True)
class ScanRow:
    """`stacks` between `first_ns` and `last_ns` were scanned, for the baseline that ended at `baseline_ns`.

    With a `reason`, they gave no scan.
    """

    setup_id: int
    baseline_ns: int
    first_ns: int
    last_ns: int
    stacks: int
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class KeyedScan:
    """A scan, with a key for each of its findings."""

    scan: RoadScan
    keys: tuple[str, ...]


@dataclass(frozen=True)
class FindingNote:
    time_ns: int
    action: Action
    text: str


@dataclass(frozen=True, eq=False)
class StoredScan:
    """`notes` holds the last that a person has said of each key."""

    row: ScanRow
    scan: RoadScan
    keys: tuple[str, ...]
    notes: dict[str, FindingNote]


_COLUMNS = ", ".join(field.name for field in fields(ScanRow))


def last_attempt(results: Results) -> ScanRow | None:
    found = results.connection.execute(f"SELECT {_COLUMNS} FROM scans ORDER BY id DESC LIMIT 1").fetchone()
    return ScanRow(*found) if found else None


def latest_scan(results: Results, setup_id: int | None = None) -> StoredScan | None:
    """The newest scan of this setup's ground, in its coordinates. By default the setup is today's."""
    adoption = results.adoption_at()
    for row, keyed in _scans_of(results, setup_id or adoption[1], limit=1) if adoption else ():
        notes = results.connection.execute("SELECT * FROM finding_notes ORDER BY rowid")
        return StoredScan(row, keyed.scan, keyed.keys, {key: FindingNote(*note) for key, *note in notes})
    return None


def put_scan(results: ResultsWriter, row: ScanRow, outcome: RoadScan | Absent) -> None:
    """Only the newest refusal is kept."""
    with results.atomically():
        run, body = results.connection.execute, None
        if isinstance(outcome, Absent):
            row = replace(row, reason=outcome.reason)
        else:
            body = encode(KeyedScan(outcome, _keys(results, row, outcome)))
        run("DELETE FROM scans WHERE body IS NULL")
        run("DELETE FROM failures WHERE task = 'scan'")
        run(f"INSERT INTO scans ({_COLUMNS}, body) VALUES (?, ?, ?, ?, ?, ?, ?)", (*vars(row).values(), body))


def put_note(results: ResultsWriter, key: str, action: Action, text: str) -> None:
    with results.atomically():
        values = (key, time.time_ns(), action, clean_comment(text))
        results.connection.execute("INSERT INTO finding_notes VALUES (?, ?, ?, ?)", values)


def _scans_of(results: Results, setup_id: int, limit: int = -1) -> list[tuple[ScanRow, KeyedScan]]:
    """Newest first, without those of geophones that stood elsewhere."""
    query = f"SELECT {_COLUMNS}, body FROM scans WHERE body IS NOT NULL ORDER BY id DESC LIMIT ?"
    found = []
    for *columns, body in results.connection.execute(query, (limit,)).fetchall():
        row, keyed = ScanRow(*columns), decode(KeyedScan, body)
        setup, then = results.setup(setup_id), results.setup(row.setup_id)
        if setup is then:
            found.append((row, keyed))
        elif setup.same_ground(match := setup.match(then), then):
            found.append((row, replace(keyed, scan=keyed.scan.moved(match.rotation, match.shift_m))))
    return found


def _keys(results: ResultsWriter, row: ScanRow, scan: RoadScan) -> tuple[str, ...]:
    earlier = {
        key: (finding.x_m, finding.y_m)
        for _, keyed in reversed(_scans_of(results, row.setup_id))
        for key, finding in zip(keyed.keys, keyed.scan.findings, strict=True)
    }
    count, keys = results.scalar("SELECT COUNT(body) FROM scans") + 1, list[str]()
    for number, finding in enumerate(scan.findings, 1):
        apart_m = {
            key: math.dist(xy_m, (finding.x_m, finding.y_m))
            for key, xy_m in earlier.items()
            if key not in keys
        }
        is_new = min(apart_m.values(), default=math.inf) > SAME_FINDING_M
        new_key = f"finding-{to_datetime(row.last_ns):%Y%m%d}-{count}-{number}"
        keys.append(new_key if is_new else min(apart_m, key=apart_m.__getitem__))
    return tuple(keys)

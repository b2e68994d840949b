"""Counts of what was not stored, and the latest bad packets themselves."""

import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

KEPT_PACKETS = 200
KEPT_BYTES_A_PACKET = 8192
# Reasons and ids come from outside and become metric labels.
MOST_NAMES = 64
LONGEST_NAME = 120
OTHER = "other"

NOT_MINISEED = "not miniSEED"
NO_SAMPLES = "no samples"
BAD_RATE = "implausible rate"
BAD_TIME = "implausible time"
DAMAGED = "damaged"
EXPIRED = "expired"
_OF_SOURCES = ("framing", "oversize", "unreadable", "mapping")
REASONS = (NOT_MINISEED, NO_SAMPLES, BAD_RATE, BAD_TIME, DAMAGED, EXPIRED, *_OF_SOURCES, OTHER)


@dataclass(frozen=True)
class BadPacket:
    source: str
    reason: str
    payload: bytes


def set_aside(index: sqlite3.Connection, packets: Sequence[BadPacket]) -> None:
    if not packets:
        return
    count(index, "bad_packets", Counter(packet.reason for packet in packets))
    rows = [(p.source, storable(p.reason), p.payload[:KEPT_BYTES_A_PACKET]) for p in packets[-KEPT_PACKETS:]]
    index.executemany("INSERT INTO quarantine VALUES (NULL, ?, ?, ?)", rows)
    index.execute(
        "DELETE FROM quarantine WHERE number <= (SELECT max(number) FROM quarantine) - ?", (KEPT_PACKETS,)
    )


def count(index: sqlite3.Connection, table: str, counts: Mapping[str, int]) -> None:
    """Add to a table of (name, count), which never grows past MOST_NAMES and OTHER."""
    if not counts:
        return
    totals = Counter(totals_of(index, table))
    for name, number in counts.items():
        key = storable(name)
        totals[key if key in totals or len(totals) < MOST_NAMES else OTHER] += number
    index.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", totals.items())


def totals_of(index: sqlite3.Connection, table: str) -> dict[str, int]:
    return dict(index.execute(f"SELECT * FROM {table}"))


def storable(name: str) -> str:
    return name[:LONGEST_NAME].encode(errors="replace").decode()

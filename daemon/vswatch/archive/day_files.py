"""What the day files really hold, read without the index."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vswatch.archive import sds
from vswatch.archive.index import MINUTES_A_DAY, Span, merged
from vswatch.archive.records import implausible_rate
from vswatch.archive.settling import Piece, pieces_of
from vswatch.formats.miniseed import find_damage, holds_samples
from vswatch.formats.miniseed_headers import Headers, Scan, scan_in_chunks
from vswatch.times import DAY

READ_AT_ONCE_BYTES = 8 << 20


@dataclass
class DayFile:
    """The sound records of one file: `pieces` with the offset of each, and the duration of the longest record."""

    pieces: list[tuple[int, Piece]] = field(default_factory=list)
    longest_ns: int = 0

    def spans(self, channel_number: int) -> list[Span]:
        return [Span(p.minute, channel_number, offset, p.size, *p.run) for offset, p in self.pieces]

    def torn_from(self, size: int) -> int | None:
        """Where a file of this size ends in part of a record, which would swallow the next one to be added."""
        if not self.pieces:
            return None
        offset, last = self.pieces[-1]
        return offset + last.size if 0 < size - offset - last.size < last.size / last.run.records else None

    @property
    def ranges(self) -> list[tuple[int, int]]:
        return merged((offset, offset + piece.size) for offset, piece in self.pieces)


def read_day_file(folder: Path, channel: str, day: int) -> DayFile:
    """Every record is decoded, since a header can outlast its samples."""
    found, name = DayFile(), sds.day_file(channel, day)
    if not sds.size_of(folder, name):
        return found
    with (folder / name).open("rb") as file:
        for chunk_offset, chunk, scanned in scan_in_chunks(file, READ_AT_ONCE_BYTES):
            headers = _of_this_file(scanned, channel, day)
            headers = np.delete(headers, list(find_damage(chunk, headers)))
            found.longest_ns = int((headers["end_ns"] - headers["start_ns"]).max(initial=found.longest_ns))
            breaks = np.flatnonzero(np.diff(headers["offset"]) != headers["size"][:-1]) + 1
            for adjoining in filter(len, np.split(headers, breaks)):
                offset = chunk_offset + int(adjoining["offset"][0])
                for piece in pieces_of(adjoining):
                    found.pieces.append((offset, piece))
                    offset += piece.size
    return found


def _of_this_file(scanned: Scan, channel: str, day: int) -> Headers:
    headers = scanned.headers
    own = headers["channel"] == (scanned.channels.index(channel) if channel in scanned.channels else -1)
    own &= (headers["start_ns"] // DAY == day) & holds_samples(headers) & ~implausible_rate(headers)
    return headers.compress(own)


def day_file_faults(index: sqlite3.Connection, folder: Path) -> Iterator[str]:
    """Where the files and the index disagree. What a crash has left at a file's end is no fault."""
    numbers = dict(index.execute("SELECT id, number FROM channels"))
    indexed = set(index.execute("SELECT id, day FROM files JOIN channels ON number = channel"))
    being_written = set(index.execute("SELECT id, day FROM writing JOIN channels ON number = channel"))
    for channel, day in sorted(indexed | set(sds.day_files(folder))):
        named = merged(
            index.execute(
                "SELECT offset, offset + size FROM spans WHERE minute BETWEEN ? AND ? AND channel = ?",
                (day * MINUTES_A_DAY, (day + 1) * MINUTES_A_DAY - 1, numbers.get(channel)),
            )
        )
        sound = read_day_file(folder, channel, day).ranges
        either, name = _bytes_in(merged(named + sound)), sds.day_file(channel, day)
        if lost := either - _bytes_in(sound):
            yield f"{name} lacks {lost} bytes of records: they are damaged, or were cut off or deleted"
        elif (unknown := either - _bytes_in(named)) and (channel, day) not in being_written:
            yield f"{name} holds {unknown} bytes of records that the index does not know"


def _bytes_in(ranges: list[tuple[int, int]]) -> int:
    return sum(end - begin for begin, end in ranges)

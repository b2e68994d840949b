"""An interval's raw data, in a form that can be sent to a worker."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from vswatch.archive import sds
from vswatch.archive.index import Span, merged, spans_between
from vswatch.database import read_rows
from vswatch.errors import UnreadableRecordsError
from vswatch.times import SECOND


@dataclass(frozen=True)
class FileRanges:
    path: str
    ranges: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Extract:
    """For each channel, where its records lie or the records themselves."""

    start_ns: int
    end_ns: int
    channels: tuple[tuple[FileRanges, ...] | bytes, ...]

    def records(self, channel: int) -> bytes:
        held = self.channels[channel]
        return held if isinstance(held, bytes) else b"".join(read_ranges(f.path, f.ranges) for f in held)

    def loaded(self) -> "Extract":
        """A copy for a worker that does not share the disk."""
        return replace(self, channels=tuple(map(self.records, range(len(self.channels)))))


@dataclass(frozen=True)
class Holding:
    """`revision` grows whenever an interval gains a record, and at least two channels hold `seconds` of it."""

    revision: int
    seconds: float


def find_extract(
    index: sqlite3.Connection, folder: Path, channel_ids: Sequence[str], start_ns: int, end_ns: int
) -> Extract:
    numbers = _numbers(index)
    spans = defaultdict[int | None, dict[int, list[Span]]](lambda: defaultdict(list))
    for span in spans_between(index, start_ns, end_ns):
        spans[span.channel][span.day].append(span)
    channels = []
    for channel in channel_ids:
        files = []
        for day, of_day in spans[numbers.get(channel)].items():
            name = sds.day_file(channel, day)
            # Someone may have deleted or cut a file by hand.
            size = sds.size_of(folder, name)
            if ranges := merged((s.offset, min(s.offset + s.size, size)) for s in of_day if s.offset < size):
                files.append(FileRanges(f"{folder}/{name}", tuple(ranges)))
        channels.append(tuple(files))
    return Extract(start_ns, end_ns, tuple(channels))


def find_holding(
    index: sqlite3.Connection, channel_ids: Sequence[str], start_ns: int, end_ns: int
) -> Holding:
    listed = set(map(_numbers(index).get, channel_ids))
    spans = [span for span in spans_between(index, start_ns, end_ns) if span.channel in listed]
    held_ns = Counter[int]()
    for span in spans:
        held_ns[span.channel] += min(span.end_ns, end_ns) - max(span.first_ns, start_ns)
    second_longest_ns = [*sorted(held_ns.values(), reverse=True), 0, 0][1]
    return Holding(sum(span.size for span in spans), second_longest_ns / SECOND)


def _numbers(index: sqlite3.Connection) -> dict[str, int]:
    return dict(read_rows(index, ("id", "number"), "channels"))


def read_ranges(path: str, ranges: Sequence[tuple[int, int]]) -> bytes:
    parts = []
    try:
        with open(path, "rb") as file:  # noqa: PTH123 (a Path costs more than the call)
            for begin, end in ranges:
                file.seek(begin)
                parts.append(file.read(end - begin))
    except OSError as error:
        raise UnreadableRecordsError(
            f"{path}: cannot be read ({error.strerror}); it may have just expired"
        ) from error
    if sum(map(len, parts)) != sum(end - begin for begin, end in ranges):
        raise UnreadableRecordsError(f"{path}: is shorter than the archive's index says; check the disk")
    return b"".join(parts)

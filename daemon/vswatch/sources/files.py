"""Recorded files as a source, in order of time across all channels.

A file is opened when its time comes, and mapped into byte ranges by slice of time; the ranges of all open
files are then merged. No samples wait in memory, whatever the files' size and inner order.
"""

import heapq
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vswatch.delivery import Delivery, Link, Sink
from vswatch.errors import InputError
from vswatch.formats.miniseed import Record, split
from vswatch.formats.miniseed_headers import scan_in_chunks
from vswatch.sources.read_options import ReadOptions
from vswatch.sources.recording_files import RecordingFile
from vswatch.sources.recordings import FileInventory
from vswatch.times import SECOND

# Well under any sensible lateness, so that no stack closes while some of its data are still to be read.
SLICE_NS = 30 * SECOND
SCANNED_AT_ONCE_BYTES = 4 << 20
# A delivery ends with the slice that takes it past the first size, or in mid-slice at the second.
DELIVERY_BYTES = (16 << 20, 32 << 20)
_LEFT_OUT = np.iinfo(np.int64).min


class _Part(NamedTuple):
    """`share` is how many bytes of the user's files these stand for."""

    slice: int
    data: bytes
    share: float


@dataclass(order=True)
class _OpenFile:
    """`ranges` [range, (slice, offset, size)] are those still to be read, earliest first."""

    slice: int
    number: int
    path: Path = field(compare=False)
    ranges: NDArray[np.int64] = field(compare=False)
    share_a_byte: float = field(compare=False)
    converted: bool = field(compare=False)


class FileSource:
    """Raises InputError at once for files that cannot be used. `notes` tell what was skipped or assumed.

    `channel_ids` are the station table's. Without them, `channels` tells which ids the files hold.
    """

    name = "files"

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        channel_ids: Sequence[str] | None = None,
        progress: Callable[[int, int], None] | None = None,
        reading: ReadOptions | None = None,
    ) -> None:
        self._survey, self.progress = FileInventory(paths, channel_ids or (), reading), progress
        self.channels = self._survey.channels
        self.link = Link(connected=True)
        self.notes = self._survey.notes
        self.total_bytes = sum(recording.size for recording in self._survey.in_pieces())

    async def run(self, sink: Sink) -> None:
        for delivery in self.deliveries():
            await sink.commit(delivery)

    def deliveries(self) -> Iterator[Delivery]:
        payloads: list[bytes] = []
        size, done, current = 0, 0.0, 0
        for part in _parts(self._survey, "start_ns"):
            if size >= DELIVERY_BYTES[part.slice == current]:
                yield Delivery(self.name, payloads)
                self._report(min(round(done), self.total_bytes))
                payloads, size = [], 0
            payloads.append(part.data)
            size, done, current = size + len(part.data), done + part.share, part.slice
        if payloads:
            yield Delivery(self.name, payloads)
        self._report(self.total_bytes)

    def _report(self, done_bytes: int) -> None:
        if self.progress:
            self.progress(done_bytes, self.total_bytes)


def records_in_time_order(paths: Sequence[Path], reading: ReadOptions | None = None) -> Iterator[Record]:
    """Every record by its end, as digitisers would have sent them. The paths are checked before this returns."""
    survey = FileInventory(paths, reading=reading)
    return (
        record
        for _, parts in groupby(_parts(survey, "end_ns"), lambda part: part.slice)
        for record in sorted((r for part in parts for r in split(part.data)), key=lambda r: r.end_ns)
    )


def _parts(survey: FileInventory, time_field: str) -> Iterator[_Part]:
    waiting, numbers = deque(survey.in_pieces()), count()
    open_files: list[_OpenFile] = []
    with tempfile.TemporaryDirectory(prefix="vswatch-") as spool:
        while waiting or open_files:
            if waiting and (not open_files or waiting[0].start_ns // SLICE_NS <= open_files[0].slice):
                file = _open(survey, waiting.popleft(), next(numbers), Path(spool), time_field)
            else:
                file = heapq.heappop(open_files)
                yield from _read_slice(file)
            if len(file.ranges):
                file.slice = int(file.ranges[0, 0])
                heapq.heappush(open_files, file)
            elif file.converted:
                file.path.unlink()


def _open(
    survey: FileInventory, recording: RecordingFile, number: int, spool: Path, time_field: str
) -> _OpenFile:
    path = Path(recording.path)
    converted = recording.packed or not recording.is_miniseed or recording.node is not None
    if converted:
        # Gzip, a recorder's file and a piece of a node's can only be read whole, so each becomes miniSEED on disk.
        path = spool / str(number)
        with path.open("wb") as file:
            survey.write_miniseed(recording, file)
    ranges = _map(path, time_field, recording.start_ns // SLICE_NS, survey.period_ns)
    share_a_byte = recording.size / max(int(ranges[:, 2].sum()), 1)
    return _OpenFile(0, number, path, ranges, share_a_byte, converted)


def _map(path: Path, time_field: str, first_slice: int, period_ns: tuple[int, int]) -> NDArray[np.int64]:
    """Damaged bytes travel with the record before them, so that the archive counts them."""
    maps, latest = [np.empty((0, 3), np.int64)], first_slice
    with _opened(path) as file:
        for offset, chunk, found in scan_in_chunks(file, SCANNED_AT_ONCE_BYTES):
            headers = found.headers
            slices = headers[time_field] // SLICE_NS if len(headers) else np.array([latest])
            if len(headers):
                slices[(headers["start_ns"] < period_ns[0]) | (headers["end_ns"] > period_ns[1])] = _LEFT_OUT
            firsts = np.flatnonzero(np.r_[True, slices[1:] != slices[:-1]])
            begins = np.r_[0, headers["offset"][firsts[1:]]]
            maps.append(
                np.column_stack([slices[firsts], offset + begins, np.diff(begins, append=len(chunk))])
            )
            latest = int(slices[-1])
    ranges = np.concatenate(maps)
    ranges = ranges[np.argsort(ranges[:, 0], kind="stable")]
    return np.asarray(ranges[ranges[:, 0] != _LEFT_OUT])


def _read_slice(file: _OpenFile) -> Iterator[_Part]:
    due = 1
    size = file.ranges[0, 2]
    while due < len(file.ranges) and file.ranges[due, 0] == file.slice and size < SCANNED_AT_ONCE_BYTES:
        due, size = due + 1, size + file.ranges[due, 2]
    places, file.ranges = file.ranges[:due, 1:].tolist(), file.ranges[due:]
    parts = []
    with _opened(file.path) as opened:
        for offset, length in places:
            opened.seek(offset)
            parts.append(opened.read(length))
    for data in parts:
        yield _Part(file.slice, data, len(data) * file.share_a_byte)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the disk") from error

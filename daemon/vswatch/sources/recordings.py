"""Finding the recordings among files and folders, and naming their channels."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.miniseed import MOST_RECORD_BYTES, RecordError, encode, holds_samples, is_miniseed
from vswatch.formats.miniseed_headers import scan
from vswatch.formats.recorders.read import read_recording, recorder_format
from vswatch.formats.recorders.trace import RecordedTrace

HEAD_BYTES = 2 * MOST_RECORD_BYTES
CONVERTED_RECORD_BYTES = 4096
MOST_NOTES = 20


class _NotDataError(InputError):
    """Fatal for a file that was named; in a folder it is a stray."""


@dataclass(frozen=True, slots=True)
class Recording:
    """`start_ns` is the earliest time near the head of the file."""

    path: str
    size: int
    start_ns: int
    is_miniseed: bool


@dataclass
class Survey:
    channel_ids: Sequence[str]
    recordings: list[Recording] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _timeless: dict[str, Path] = field(default_factory=dict)

    def add(self, paths: Sequence[Path]) -> None:
        for path in dict.fromkeys(paths):
            if path.is_dir():
                self._add_folder(path)
            else:
                self.recordings.append(self._look_at(path))
        if len(self.notes) > MOST_NOTES:
            self.notes[MOST_NOTES:] = [f"and {len(self.notes) - MOST_NOTES} more notes like these"]
        self.recordings.sort(key=lambda recording: recording.start_ns)

    def records_of(self, path: Path) -> Iterator[bytes]:
        """A recorder's file as miniSEED."""
        for trace in read_recording(path):
            yield from self._encode(path, trace, len(trace.samples))

    def _add_folder(self, folder: Path) -> None:
        before = len(self.recordings)
        for path in _files_in(folder):
            try:
                self.recordings.append(self._look_at(path))
            except _NotDataError as error:
                self.notes.append(f"skipped {str(error).rpartition(';')[0]}")
        if len(self.recordings) == before:
            raise InputError(f"{folder}: holds no miniSEED, SAC, SEG-2 or SEG-Y file; check the path")

    def _look_at(self, path: Path) -> Recording:
        try:
            size = path.stat().st_size
            if not path.is_file():
                raise _NotDataError(f"{path}: is not a plain file; save its contents to one first")
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
        if not is_miniseed(head) and recorder_format(path):
            return Recording(str(path), size, self._recorder_start_ns(path), False)
        headers = scan(head).headers
        # Where the first record is damaged, the others still show what the file is.
        if not len(headers) or (not is_miniseed(head) and headers["size"].sum() < len(head) / 2):
            what = "is not miniSEED, SAC, SEG-2 or SEG-Y, or is cut short" if size else "is empty"
            raise _NotDataError(f"{path}: {what}; leave it out, or convert it")
        if size == len(head) and not holds_samples(headers).any():
            raise _NotDataError(f"{path}: holds no samples, only text or headers; leave it out")
        return Recording(str(path), size, int(headers["start_ns"].min()), True)

    def _recorder_start_ns(self, path: Path) -> int:
        traces = read_recording(path)
        for trace in traces:
            self._encode(path, trace, 0)
            if trace.start_ns is None:
                channel = self._channel_of(trace)
                if channel in self._timeless:
                    raise InputError(
                        f"{path}: has no start time, like {self._timeless[channel]}, so two traces of "
                        f"{channel} cannot be put in order; set the date and time in their headers"
                    )
                self._timeless[channel] = path
        if any(trace.start_ns is None for trace in traces):
            self.notes.append(f"{path}: has no start time, and is taken to begin at 1970-01-01T00:00:00Z")
        return min(trace.start_ns or 0 for trace in traces)

    def _encode(self, path: Path, trace: RecordedTrace, count: int) -> list[bytes]:
        # Gain is of no account to phase, but its sign is.
        samples = trace.samples[:count] if trace.scale >= 0 else trace.samples[:count] * -1.0
        channel, start_ns = self._channel_of(trace), trace.start_ns or 0
        try:
            return encode(channel, start_ns, trace.rate_hz, samples, record_bytes=CONVERTED_RECORD_BYTES)
        except RecordError as error:
            raise InputError(f"{path}: trace {trace.number}: {error}") from error

    def _channel_of(self, trace: RecordedTrace) -> str:
        """SEG-2 and SEG-Y only number their channels. Channel 7 is the table's id whose station is 7 or G07."""
        if trace.channel:
            return trace.channel
        matches = [id_ for id_ in self.channel_ids if _station_number(id_) == trace.number]
        # A table that counts from 0 would put every channel on its neighbour's place.
        from_one = all(_station_number(id_) != 0 for id_ in self.channel_ids)
        return matches[0] if len(matches) == 1 and from_one else f".{trace.number}.."


def _station_number(channel: str) -> int | None:
    station = channel.split(".")[1]
    digits = station[len(station.rstrip("0123456789")) :]
    return int(digits) if digits else None


def _files_in(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be listed ({error.strerror}); check its permissions")

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))

"""Listing files, and telling by its content what each one is."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.miniseed import MOST_RECORD_BYTES, is_miniseed
from vswatch.formats.miniseed_headers import scan
from vswatch.formats.recorders.columns import count_rows
from vswatch.formats.recorders.dates import NumericDate
from vswatch.formats.recorders.nodes import FilePiece, NodeFile, miniseed_node, segd_node
from vswatch.formats.recorders.read import is_gzip, open_unpacked, recorder_format
from vswatch.formats.recorders.segd import SegdError, is_segd
from vswatch.sources.collisions import FileSpan, runs_in_miniseed

HEAD_BYTES = 2 * MOST_RECORD_BYTES
CONVERTED_RECORD_BYTES = 4096
# A shorter table of numbers is a curve or a list of places: at 100 samples/s this is only 10 s.
FEWEST_TEXT_ROWS = 1000
MINISEED, SEGD, TEXT = "miniSEED", "SEG-D", "text"
FORMATS = "miniSEED, SAC, SEG-2, SEG-Y, SEG-D"
_OTHER_PACKING = {
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "rar",
}


class NotDataError(InputError):
    """Fatal for a file that was named; in a folder it is a stray."""


@dataclass(frozen=True, slots=True)
class RecordingFile:
    """`start_ns` is the earliest time near the head of the file, and `size` is that on disk.

    A `node`'s file is read by its `pieces`, under the id of its `runs`.
    """

    path: str
    size: int
    format: str
    packed: bool
    start_ns: int = 0
    runs: Sequence[FileSpan] = ()
    date: NumericDate | None = None
    timeless: bool = False
    local_time: bool = False
    node: NodeFile | None = None
    pieces: Sequence[FilePiece] = ()

    @property
    def is_miniseed(self) -> bool:
        return self.format == MINISEED


def identify(path: Path) -> RecordingFile:
    """Tell a file's format by its content. Only miniSEED gains its times and runs here."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise NotDataError(f"{path}: is not a plain file; save its contents to one first")
        packed = is_gzip(path)
        with open_unpacked(path) as file:
            head = file.read(HEAD_BYTES)
            if is_segd(head):
                return RecordingFile(str(path), size, SEGD, packed, node=segd_node(path, file))
            if not is_miniseed(head) and (name := recorder_format(path)):
                return RecordingFile(str(path), size, name, packed)
            headers = scan(head).headers
            # Where the first record is damaged, the others still show what the file is.
            if len(headers) and (is_miniseed(head) or headers["size"].sum() >= len(head) / 2):
                if not (runs := runs_in_miniseed(str(path), file)):
                    raise NotDataError(f"{path}: holds no samples, only text or headers; leave it out")
                node = miniseed_node(path, sorted({run.channel for run in runs}))
                return RecordingFile(
                    str(path), size, MINISEED, packed, int(headers["start_ns"].min()), runs, node=node
                )
    except SegdError as error:
        raise NotDataError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    rows, lines = count_rows(head)
    if rows > lines / 2 and (rows >= FEWEST_TEXT_ROWS or len(head) == HEAD_BYTES):
        return RecordingFile(str(path), size, TEXT, packed)
    if packing := next((name for mark, name in _OTHER_PACKING.items() if head.startswith(mark)), None):
        raise NotDataError(f"{path}: is packed with {packing}, and only gzip is read; unpack it first")
    if path.suffix.lower() == ".dld":
        raise NotDataError(f"{path}: is a SmartSolo's raw file; export it as SEG-D or miniSEED")
    what = f"is not {FORMATS} or {FEWEST_TEXT_ROWS} rows of numbers, or is cut short" if head else "is empty"
    raise NotDataError(f"{path}: {what}; leave it out, or convert it")


def files_in(folder: Path) -> Iterator[Path]:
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

"""An autonomous node's own file: whose it is, and its vertical component, a piece at a time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from vswatch.errors import InputError
from vswatch.formats.channel_ids import SMARTSOLO_SERIAL, UNNAMED_NODE, station_code
from vswatch.formats.miniseed import Trace, decode, find_damage, holds_samples
from vswatch.formats.miniseed_headers import scan, scan_in_chunks
from vswatch.formats.recorders import segd
from vswatch.formats.recorders.read import open_unpacked
from vswatch.formats.recorders.segd import SegdError, SegdFile, TracePlace

# All the nodes of a street have a piece open at once.
PIECE_BYTES = 1 << 20
_LOG_HEAD_BYTES = 4096
# The export's folders are the serial number's, and in it perhaps one for the download and one for the format.
_FOLDERS_UP = 3
_COMPONENT = re.compile(r"(?<![a-z])([xyzen])(?=\.[^.]*$|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Node:
    """`label` is the id that the headers give its vertical, and `point` is Fairfield's receiver point."""

    serial: str
    label: str | None = None
    point: str | None = None

    @property
    def default_id(self) -> str:
        if self.label and station_code(self.label) not in ("", UNNAMED_NODE):
            return self.label
        return f"XX.{self.serial}..DPZ"

    @property
    def points_down(self) -> bool:
        """Fairfield keeps to the geophones' convention, and SmartSolo does not. Both are read as pointing up."""
        return self.point is not None


class FilePiece(NamedTuple):
    """Bytes of a file, and the time that they cover."""

    offset: int
    size: int
    start_ns: int
    end_ns: int


@dataclass(frozen=True)
class NodeFile:
    """It is miniSEED unless it has a `segd`. One that is not `vertical` holds only horizontals."""

    path: Path
    node: Node
    vertical: bool
    segd: SegdFile | None = None

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        try:
            with open_unpacked(self.path) as file:
                yield file
        except SegdError as error:
            raise InputError(f"{self.path}: {error}") from error

    def pieces(self, file: BinaryIO) -> Iterator[FilePiece]:
        """In SEG-D each is unbroken, and EOFError tells where the file stops being readable."""
        if self.segd:
            yield from _joined(segd.walk(file, self.segd))
            return
        for offset, chunk, found in scan_in_chunks(file, PIECE_BYTES):
            if len(headers := found.headers):
                yield FilePiece(
                    offset, len(chunk), int(headers["start_ns"].min()), int(headers["end_ns"].max())
                )

    def read(self, file: BinaryIO, piece: FilePiece) -> tuple[list[Trace], list[bytes]]:
        """The vertical's traces, positive upwards and with no id, and the bytes that are damaged."""
        if self.segd:
            places = list(segd.walk(file, self.segd, piece.offset, piece.offset + piece.size))
            samples = segd.read_samples(file, self.segd, places)
            return [Trace("", piece.start_ns, self.segd.rate_hz, samples)], []
        file.seek(piece.offset)
        return _miniseed_traces(file.read(piece.size), self.node.label)


def segd_node(path: Path, file: BinaryIO) -> NodeFile:
    """Raises SegdError."""
    head = segd.read_head(file)
    if head.line_point:
        line, point, index = head.line_point
        label = f"{line}.{point}.{index}.{'G' if head.rate_hz >= 1000 else 'D'}PZ"
        return NodeFile(path, Node(head.serial, label, str(point)), True, head)
    component = _COMPONENT.search(path.name.removesuffix(".gz"))
    if not component:
        raise InputError(
            f"{path}: SmartSolo's SEG-D tells its component only by its name, and this one does not; keep the "
            f"export's names, or end the vertical's in Z, as in {head.serial}.Z.segd"
        )
    return NodeFile(path, Node(head.serial), component[1] in "Zz", head)


def miniseed_node(path: Path, channels: Sequence[str]) -> NodeFile | None:
    """None unless the file holds one station, and its name, a log or a folder gives a SmartSolo's serial number."""
    if len({one.rpartition(".")[0] for one in channels}) > 1 or not (serial := _serial_near(path.absolute())):
        return None
    vertical = next((one for one in channels if one.endswith("Z")), None)
    if vertical is None and not all(one.endswith(tuple("XYEN")) for one in channels):
        return None
    return NodeFile(path, Node(serial, vertical or channels[0]), vertical is not None)


def _serial_near(path: Path) -> str | None:
    if named := SMARTSOLO_SERIAL.match(path.name):
        return named[0]
    folders = path.parents[:_FOLDERS_UP]
    named = next(filter(None, (SMARTSOLO_SERIAL.search(folder.name) for folder in folders)), None)
    return _logged_serial(path.parent) or (named and named[0])


def _logged_serial(folder: Path) -> str | None:
    for name in ("DigiSolo.LOG", "DigiSolo.log", "DIGISOLO.LOG"):
        with suppress(OSError), (folder / name).open("rb") as log:
            if found := re.search(rb"Serial Number *= *(\d{9})\b", log.read(_LOG_HEAD_BYTES)):
                return found[1].decode()
    return None


def _joined(places: Iterator[TracePlace]) -> Iterator[FilePiece]:
    piece = None
    try:
        for place in places:
            end = place.offset + place.size
            if piece and place.start_ns == piece.end_ns and end - piece.offset <= PIECE_BYTES:
                piece = piece._replace(size=end - piece.offset, end_ns=place.end_ns)
                continue
            if piece:
                yield piece
            piece = FilePiece(*place)
    except EOFError:
        yield from [piece] if piece else []
        raise
    yield from [piece] if piece else []


def _miniseed_traces(data: bytes, channel: str | None) -> tuple[list[Trace], list[bytes]]:
    found = scan(data)
    number = found.channels.index(channel) if channel in found.channels else -1
    headers = found.headers[(found.headers["channel"] == number) & holds_samples(found.headers)]
    failed = list(find_damage(data, headers))
    damaged = [
        data[at : at + size]
        for at, size in [*found.unreadable, *headers[["offset", "size"]][failed].tolist()]
    ]
    headers = np.delete(headers, failed)
    # Records are joined only where that moves no stamp.
    breaks = (headers["start_ns"][1:] != headers["end_ns"][:-1]) | (np.diff(headers["rate_hz"]) != 0)
    runs = [run for run in np.split(headers, np.flatnonzero(breaks) + 1) if len(run)]
    return [
        Trace("", int(run["start_ns"][0]), float(run["rate_hz"][0]), decode(data, run)) for run in runs
    ], damaged

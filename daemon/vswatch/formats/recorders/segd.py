"""The continuous SEG-D that nodes export: SmartSolo's revision 2.1, and Fairfield's receiver gather 1.6 (fcnt).

A file may hold weeks, so only its headers are walked, and samples are read a few traces at a time.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vswatch.formats.clock import GPS_EPOCH_NS, from_gps
from vswatch.times import SECOND, parse_time

SMARTSOLO, FAIRFIELD = "SmartSolo SEG-D", "Fairfield fcnt"

# The general header's decimal digits: a file number, a sample format, constants, the year, and the day and time.
_GENERAL_HEADER = re.compile(r".{4}80[1-8]\d.{12}\d\d.[0-3]\d\d[0-2]\d[0-5]\d[0-6]\d(\d\d)")
_MAKERS = {"61": SMARTSOLO, "20": FAIRFIELD}
_IEEE_FLOAT = b"\x80\x58"
_BLOCK_BYTES, _TRACE_HEADER_BYTES = 32, 20
_LEAST_EXTENSIONS = 6
_FAIRFIELD_VERTICAL = 2
_OBSPY_RATES_HZ = (250, 500, 1000, 2000)
_LATEST_NS = parse_time("2100-01-01")


class SegdError(ValueError):
    """What keeps a file from being read, and its mend."""


class TracePlace(NamedTuple):
    """A trace's bytes, with its headers, and its time in UTC."""

    offset: int
    size: int
    start_ns: int
    end_ns: int


@dataclass(frozen=True)
class SegdFile:
    """`line_point` is Fairfield's line, point and index. `head` has all that stands before the first trace."""

    maker: str
    serial: str
    line_point: tuple[int, int, int] | None
    rate_hz: float
    head: bytes
    extensions: int

    @property
    def header_bytes(self) -> int:
        return _TRACE_HEADER_BYTES + _BLOCK_BYTES * self.extensions


def is_segd(head: bytes) -> bool:
    return bool(_GENERAL_HEADER.fullmatch(head[:17].hex()))


def read_head(file: BinaryIO) -> SegdFile:
    file.seek(0)
    general = file.read(2 * _BLOCK_BYTES).ljust(2 * _BLOCK_BYTES, b"\0")
    maker = _MAKERS.get(general[16:17].hex())
    if maker is None:
        raise SegdError("is SEG-D, but neither SmartSolo's nor Fairfield's; export it as miniSEED or SEG-Y")
    if general[2:4] != _IEEE_FLOAT:
        raise SegdError(f"is {maker} with samples in format {general[2:4].hex()}; export it in format 8058")
    cut_short = SegdError(f"is {maker}, but its headers are damaged or cut short; export it again")
    try:
        if maker == FAIRFIELD:
            blocks = 2 + int(general[28:29].hex()) + _number(general, 37, 2) + _number(general, 39, 3)
        else:
            blocks = 1 + (general[11] >> 4) + sum(int(general[at : at + 1].hex()) for at in (28, 30, 31))
    except ValueError:
        raise cut_short from None
    file.seek(0)
    head, first = file.read(_BLOCK_BYTES * min(blocks, 2**15)), file.read(256)
    if len(first) < 256 or first[9] < _LEAST_EXTENSIONS or not general[22]:
        raise cut_short
    # The base scan interval counts sixteenths of a millisecond.
    rate_hz = 16_000 / general[22]
    if maker == SMARTSOLO:
        return SegdFile(maker, _smartsolo_serial(first), None, rate_hz, head, first[9])
    if rate_hz not in _OBSPY_RATES_HZ:
        raise SegdError(
            f"is {maker} at {rate_hz:g} samples/s, which ObsPy does not read; export it as miniSEED"
        )
    # The unit's id, at the start of the first extended header, is its part number and then its serial number.
    serial = _number(head, _BLOCK_BYTES * (2 + int(general[28:29].hex())) + 4, 4)
    line_point = _number(first, 20, 3), _number(first, 23, 3), first[26]
    return SegdFile(maker, str(serial), line_point, rate_hz, head, first[9])


def walk(file: BinaryIO, segd: SegdFile, offset: int = 0, end: int = 0) -> Iterator[TracePlace]:
    """Fairfield's vertical traces, and all of SmartSolo's, whose headers do not tell their component.

    Raises EOFError, with the offset, at a trace that is damaged or cut short: nothing marks where the next begins.
    """
    offset, end = offset or len(segd.head), end or file.seek(0, io.SEEK_END)
    while offset < end:
        file.seek(offset)
        header = file.read(segd.header_bytes).ljust(segd.header_bytes, b"\0")
        count = _number(header, 27, 3)
        size = segd.header_bytes + 4 * count
        if segd.maker == SMARTSOLO:
            start_ns = from_gps(GPS_EPOCH_NS + 1000 * _number(header, 52, 8))
        else:
            start_ns = 1000 * _number(header, 84, 8)
        sound = header[9] == segd.extensions and count and GPS_EPOCH_NS < start_ns < _LATEST_NS
        if not sound or offset + size > end:
            raise EOFError(offset)
        if segd.maker == SMARTSOLO and _smartsolo_serial(header) != segd.serial:
            raise SegdError(
                "holds several nodes, as a shot's record does; export continuous files, one a node"
            )
        if segd.maker == SMARTSOLO or header[40] == _FAIRFIELD_VERTICAL:
            yield TracePlace(offset, size, start_ns, start_ns + round(count * SECOND / segd.rate_hz))
        offset += size


def read_samples(file: BinaryIO, segd: SegdFile, places: Sequence[TracePlace]) -> NDArray[np.float32]:
    """The samples of some traces, one after another, and positive upwards."""
    traces = []
    for place in places:
        file.seek(place.offset)
        traces.append(file.read(place.size))
    if segd.maker == FAIRFIELD:
        return _through_obspy(segd, traces)
    return np.concatenate([np.frombuffer(one, ">f4", offset=segd.header_bytes) for one in traces], dtype="f4")


def _through_obspy(segd: SegdFile, traces: Sequence[bytes]) -> NDArray[np.float32]:
    """ObsPy reads only whole files, so it is given one with a single channel set, and just these traces."""
    import obspy

    sets = int(segd.head[28:29].hex())
    head = bytearray(segd.head[: 3 * _BLOCK_BYTES] + segd.head[(2 + sets) * _BLOCK_BYTES :])
    head[28] = 1
    # The second extended header counts the traces of each channel set.
    head[4 * _BLOCK_BYTES + 16 : 4 * _BLOCK_BYTES + 20] = len(traces).to_bytes(4)
    try:
        stream = obspy.read(
            io.BytesIO(b"".join([head, *traces])),
            "RG16",
            contacts_north=True,
            endtime=obspy.UTCDateTime(ns=_LATEST_NS),
        )
        return np.concatenate([trace.data for trace in stream], dtype="f4")
    # ObsPy meets damage with errors of every kind.
    except Exception as error:
        raise SegdError(f"cannot be read as {FAIRFIELD} ({error!r}); export it again") from error


def _smartsolo_serial(header: bytes) -> str:
    return str(_number(header, _TRACE_HEADER_BYTES + 5 * _BLOCK_BYTES + 1, 4))


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size])

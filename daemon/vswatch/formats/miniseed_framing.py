"""Where miniSEED records begin and end (SEED manual 2.4, chapter 8; FDSN miniSEED 3)."""

import re
import struct
from collections.abc import Iterator

from vswatch.errors import InputError

Buffer = bytes | bytearray | memoryview

# Digitisers send 256 to 8192 bytes.
MOST_RECORD_BYTES = 1 << 16
LEAST_V2_BYTES = 64
V2_HEADER_BYTES = 48
V3_HEADER_BYTES = 40
V3_SIGNATURE = b"MS\x03"
# A version 2 header states no byte order; libmseed takes the one that puts the year in this range.
V2_YEARS = (1900, 2100)
MOST_BLOCKETTES = 16

_V2_SIGNATURE = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]")
# Searching from the quality code is many times faster than from the six digits before it.
_ANY_SIGNATURE = re.compile(rb"[DRQM][ \0]|MS\x03")


class RecordError(InputError):
    """Bytes that are not usable miniSEED, or samples that cannot become it."""


def record_length(prefix: Buffer) -> int | None:
    """The length of the record that begins with `prefix`, or None until more of it has come."""
    return _length_at(prefix, 0, len(prefix))


def is_miniseed(prefix: Buffer) -> bool:
    try:
        return record_length(prefix) is not None
    except RecordError:
        return False


def frames(buffer: Buffer, begin: int, end: int) -> Iterator[tuple[int, int, bool]]:
    """Cut a stretch into (offset, size, is a whole record), finding the next record after any damage."""
    previous, size = 0, _whole_length_at(buffer, begin, end)
    while begin < end:
        following = _whole_length_at(buffer, begin + size, end) if size else 0
        # A record that is cut short, or has a flipped bit in its length, would swallow the next one.
        in_step = size and size == previous and (following or begin + size == end)
        stop = begin + size if size else end
        inner = stop if in_step else _next_record(buffer, begin + 1, stop, end)
        whole = size > 0 and inner == stop
        yield begin, inner - begin, whole
        previous, begin = size, inner
        size = following if whole else _whole_length_at(buffer, begin, end)


def _length_at(buffer: Buffer, at: int, end: int) -> int | None:
    if end - at < V3_HEADER_BYTES:
        return None
    if buffer[at : at + 3] == V3_SIGNATURE:
        size: int | None = V3_HEADER_BYTES + sum(struct.unpack_from("<BHI", buffer, at + 33))
    elif _V2_SIGNATURE.match(buffer, at):
        size = _v2_length_at(buffer, at, end)
    else:
        raise RecordError("does not begin with a miniSEED header")
    if size is not None and size > MOST_RECORD_BYTES:
        raise RecordError(f"declares a record of {size} bytes; the limit is {MOST_RECORD_BYTES}")
    return size


def _v2_length_at(buffer: Buffer, at: int, end: int) -> int | None:
    if end - at < V2_HEADER_BYTES:
        return None
    year, day = struct.unpack_from(">HH", buffer, at + 20)
    order = ">" if V2_YEARS[0] <= year <= V2_YEARS[1] and 1 <= day <= 366 else "<"
    (blockette,) = struct.unpack_from(f"{order}H", buffer, at + 46)
    for _ in range(MOST_BLOCKETTES):
        # Bounded, so that a damaged offset cannot make a stream reader wait for bytes that never come.
        if not V2_HEADER_BYTES <= blockette < 1024:
            break
        if at + blockette + 8 > end:
            return None
        kind, following, exponent = struct.unpack_from(f"{order}HHxxB", buffer, at + blockette)
        if kind == 1000:
            if 1 << exponent < max(LEAST_V2_BYTES, blockette + 8):
                raise RecordError("declares a record shorter than its own header")
            return int(1 << exponent)
        blockette = following if following > blockette else 0
    raise RecordError("has no blockette 1000, so its length and encoding are unknown")


def _whole_length_at(buffer: Buffer, at: int, end: int) -> int:
    try:
        size = _length_at(buffer, at, end)
    except RecordError:
        return 0
    return size if size and at + size <= end else 0


def _next_record(buffer: Buffer, begin: int, stop: int, end: int) -> int:
    """Where the first record that begins before `stop` does so, or else `stop`."""
    for match in _ANY_SIGNATURE.finditer(buffer, begin, min(stop + 8, end)):
        at = match.start() - (0 if match[0] == V3_SIGNATURE else 6)
        if begin <= at < stop and _whole_length_at(buffer, at, end):
            return at
    return stop

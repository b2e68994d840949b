"""Where a SEG-Y file's traces lie, in revisions 0 to 2. Offsets count from 0, and the standard's from 1."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

FILE_HEADER_BYTES, TRACE_HEADER_BYTES, TEXT_BYTES = 3600, 240, 3200
# By the code of the sample format. Revision 2 adds the codes above 8, and 7.
SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 4: 4, 5: 4, 6: 8, 7: 3, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 15: 3, 16: 1}
_FEET = 2
_MOST_IN_16_BITS = 65_535


@dataclass(frozen=True)
class TraceLayout:
    """`header` is the standard one. `offset` is that of the samples, and `nanoseconds` add to the time."""

    header: bytes
    offset: int
    count: int
    interval_us: float
    nanoseconds: int


@dataclass(frozen=True)
class FileLayout:
    """The traces lie between the offsets `begin` and `end`."""

    endian: str
    begin: int
    end: int
    sample_format: int = 5
    revision: int = 0
    in_feet: bool = False
    count: int = 0
    interval_us: float = 0
    # Revision 2's, which override the 16-bit fields of the trace headers where those cannot hold them.
    extended_count: int = 0
    extended_interval_us: float = 0
    fixed_length: bool = False
    more_headers: int = 0
    most_traces: int = 0
    time_basis: int = 0

    def traces(self, file: BinaryIO) -> Iterator[TraceLayout]:
        at, number = self.begin, 1
        while at < self.end and not 0 < self.most_traces < number:
            trace = self.trace_at(file, at)
            at = self.end_of(trace)
            if at > self.end:
                raise ValueError(f"it ends inside trace {number}, or its header miscounts the samples")
            if not trace.count:
                raise ValueError(f"trace {number} has no samples")
            yield trace
            number += 1

    def trace_at(self, file: BinaryIO, at: int) -> TraceLayout:
        file.seek(at)
        headers = file.read(2 * TRACE_HEADER_BYTES).ljust(2 * TRACE_HEADER_BYTES, b"\0")
        count, interval_us = struct.unpack_from(self.endian + "2H", headers, 114)
        if self.extended_count and (self.fixed_length or self.extended_count > _MOST_IN_16_BITS):
            count = self.extended_count
        if self.extended_interval_us and (
            self.fixed_length or abs(self.extended_interval_us - interval_us) < 1
        ):
            interval_us = self.extended_interval_us
        # The first further header is always the standard's extension 1, whose zeros override nothing.
        extension = headers[TRACE_HEADER_BYTES:] if self.more_headers else bytes(TRACE_HEADER_BYTES)
        own_count, nanoseconds, own_interval_us, more = struct.unpack_from(
            self.endian + "Iid4xH", extension, 136
        )
        return TraceLayout(
            headers[:TRACE_HEADER_BYTES],
            at + TRACE_HEADER_BYTES * (1 + (more or self.more_headers)),
            own_count or count or self.extended_count or self.count,
            own_interval_us or interval_us or self.extended_interval_us or self.interval_us,
            nanoseconds,
        )

    def end_of(self, trace: TraceLayout) -> int:
        return trace.offset + trace.count * SAMPLE_BYTES[self.sample_format]


def read_layout(file: BinaryIO, endian: str) -> FileLayout | None:
    """None unless the file has a known sample format, and a first trace as long as the file header says."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(FILE_HEADER_BYTES)
    if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
        return None
    interval_us, count, code = struct.unpack_from(endian + "H2xH2xH", head, 3216)
    # Some writers give the revision as one 16-bit number, in either byte order.
    revision = head[3500] or head[3501]
    if code not in SAMPLE_BYTES or (revision != 2 and (code == 7 or code > 8)):
        return None
    (unit,) = struct.unpack_from(endian + "H", head, 3254)
    fixed, texts = struct.unpack_from(endian + "2h", head, 3502)
    # Before revision 2 these bytes were free for any use.
    added = head if revision == 2 else bytes(FILE_HEADER_BYTES)
    extended_count, extended_interval_us = struct.unpack_from(endian + "Id", added, 3268)
    # Revision 2.0 counts further trace headers in four bytes, and 2.1 in the first two of them.
    (more_headers,) = struct.unpack_from(endian + ("H" if added[3500] and added[3501] else "I"), added, 3506)
    time_basis, most_traces, first_trace, trailers = struct.unpack_from(endian + "HQQi", added, 3510)
    layout = FileLayout(
        endian,
        min(first_trace or _end_of_texts(file, texts if revision else 0), size),
        size - TEXT_BYTES * max(trailers, 0),
        code,
        revision,
        unit == _FEET,
        count,
        interval_us,
        extended_count,
        extended_interval_us,
        fixed == 1,
        more_headers,
        most_traces,
        time_basis,
    )
    first = layout.trace_at(file, layout.begin)
    (own_count,) = struct.unpack_from(endian + "H", first.header, 114)
    stated = extended_count > 0 or 0 < own_count == count
    whole = first.count > 0 and (layout.end - layout.begin) % (layout.end_of(first) - layout.begin) == 0
    return layout if layout.begin < layout.end and (stated or whole) else None


def _end_of_texts(file: BinaryIO, texts: int) -> int:
    """Extended textual headers are counted, or with a count of -1 run to the stanza ((SEG: EndText))."""
    if texts != -1:
        return FILE_HEADER_BYTES + TEXT_BYTES * max(texts, 0)
    file.seek(FILE_HEADER_BYTES)
    while page := file.read(TEXT_BYTES):
        if any(
            "((seg:endtext))" in page.decode(code).lower().replace(" ", "") for code in ("latin-1", "cp500")
        ):
            break
    return file.tell()

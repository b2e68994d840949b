"""Packets out of a SeedLink byte stream, with no sockets."""

import re
import struct
from typing import NamedTuple

from vswatch.formats.miniseed import RecordError, record_length

MOST_PACKET_BYTES = 2**16
MOST_LINE_BYTES = 1024
V3_SEQUENCES = 2**24
V3_INFO_BYTES = 512
V4_HEADER = struct.Struct("<2sccIQB")

_V3_HEADER = re.compile(rb"SL(?:([0-9A-Fa-f]{6})|INFO ([ *]))")
# Where to take up a damaged stream again: long enough never to turn up among samples by chance.
_NEXT_PACKET = {
    3: re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO [ *])(?:[0-9 \0]{6}[DRQM]|MS\x03)"),
    4: re.compile(rb"SE(?:[23][DECTLO]|J[IE])..\0\0", re.DOTALL),
}
_LONGEST_MARK = 15


class Data(NamedTuple):
    sequence: int
    record: bytes


class Info(NamedTuple):
    """The answer to INFO, or one record of it."""

    payload: bytes
    last: bool


class EndOfStream(NamedTuple):
    """END, or a line of ERROR."""

    text: bytes


class Garbage(NamedTuple):
    data: bytes


Packet = Data | Info | EndOfStream | Garbage
_Step = tuple[Packet | None, int]


class SeedLinkFramer:
    """Damage costs only the packet it is in, and no declared length makes it hold more than the limit."""

    def __init__(self, version: int, most_info_bytes: int = MOST_PACKET_BYTES) -> None:
        self._next_packet = _NEXT_PACKET[version]
        self._packet_at = self._version_3 if version == 3 else self._version_4
        self._most_info_bytes = most_info_bytes
        self._buffer = b""
        self._lost = False

    @property
    def held_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, chunk: bytes) -> list[Packet]:
        self._buffer += chunk
        packets, start = [], 0
        while start < len(self._buffer) and (
            step := self._skip(start, start) if self._lost else self._packet_at(start)
        ):
            packet, start = step
            if packet is not None:
                packets.append(packet)
        self._buffer = self._buffer[start:]
        return packets

    def _version_3(self, start: int) -> _Step | None:
        buffer, body = self._buffer, start + 8
        header = _V3_HEADER.match(buffer, start)
        if not header:
            return self._no_packet(start, header_bytes=8)
        try:
            length = record_length(memoryview(buffer)[body:]) if header[1] else V3_INFO_BYTES
        except RecordError:
            return self._skip(start, body)
        if length and length > MOST_PACKET_BYTES:
            return self._skip(start, body)
        end = body + (length or MOST_PACKET_BYTES)
        # Only the record states its length, and one flipped bit there would swallow the packets behind it.
        if inside := self._next_packet.search(buffer, body, end):
            return Garbage(buffer[start : inside.start()]), inside.start()
        if end > len(buffer):
            return None
        if length is None:
            return self._skip(start, body)
        record = buffer[body:end]
        return Data(int(header[1], 16), record) if header[1] else Info(record, header[2] == b" "), end

    def _version_4(self, start: int) -> _Step | None:
        buffer = self._buffer
        if not buffer.startswith(b"SE", start) or len(buffer) - start < V4_HEADER.size:
            return self._no_packet(start, V4_HEADER.size)
        _, kind, _, length, sequence, id_length = V4_HEADER.unpack_from(buffer, start)
        if length > (self._most_info_bytes if kind == b"J" else MOST_PACKET_BYTES):
            return self._skip(start, start + 2)
        body = start + V4_HEADER.size + id_length
        end = body + length
        if end > len(buffer):
            return None
        if kind in b"23":
            return Data(sequence, buffer[body:end]), end
        return Info(buffer[body:end], True) if kind == b"J" else None, end

    def _no_packet(self, start: int, header_bytes: int) -> _Step | None:
        head = self._buffer[start : start + MOST_LINE_BYTES]
        if head.startswith(b"END"):
            return EndOfStream(b"END"), start + 3
        if head.startswith(b"ERROR") and len(line := head.partition(b"\n")[0]) < MOST_LINE_BYTES:
            return (EndOfStream(line.strip()), start + len(line) + 1) if line != head else None
        return None if len(head) < header_bytes else self._skip(start, start + 1)

    def _skip(self, start: int, search_from: int) -> _Step | None:
        found = self._next_packet.search(self._buffer, search_from)
        end = found.start() if found else max(search_from, len(self._buffer) - _LONGEST_MARK)
        counted, self._lost = self._lost, not found
        if end == start and not found:
            return None
        return None if counted else Garbage(self._buffer[start : min(end, start + MOST_PACKET_BYTES)]), end

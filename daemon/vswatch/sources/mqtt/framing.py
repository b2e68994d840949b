"""Messages out of an MQTT byte stream, with no sockets (OASIS MQTT 5.0, sections 2.1 and 3.3).

paho takes four system calls and over 100 microseconds for each message, which is a core for a city's sites.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

MOST_PAYLOAD_BYTES = 2**20
# With room for the longest topic, and as much again of properties.
MOST_PACKET_BYTES = MOST_PAYLOAD_BYTES + 2**17

_PUBLISH = 3
# PUBACK and PUBREC, by quality of service.
_ANSWER = {1: 0x40, 2: 0x50}


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    qos: int


class MqttFramer:
    """Packets of any other kind gather, whole, in `others`. Of an oversize message only the start is kept."""

    def __init__(self, version: int) -> None:
        self.others = bytearray()
        self._has_properties = version == 5
        self._buffer = bytearray()
        self._oversize: Message | None = None
        self._to_drop = 0

    def feed(self, chunk: bytes) -> list[Message]:
        """Raises ConnectionError for bytes that are not MQTT."""
        dropped = min(self._to_drop, len(chunk))
        self._to_drop -= dropped
        self._buffer += chunk[dropped:]
        messages, start = [], 0
        if self._oversize and not self._to_drop:
            messages, self._oversize = [self._oversize], None
        buffer = self._buffer
        while header := _varint(buffer, start + 1):
            length, body = header
            first, end = buffer[start], body + length
            kept_end = end if length <= MOST_PACKET_BYTES else body + MOST_PACKET_BYTES
            if kept_end > len(buffer):
                break
            if first >> 4 == _PUBLISH:
                messages.append(self._message(bytes(buffer[body:kept_end]), first >> 1 & 3))
            elif kept_end == end:
                self.others += buffer[start:end]
            else:
                raise ConnectionError("an oversize packet")
            if end > len(buffer):
                self._oversize, self._to_drop = messages.pop(), end - len(buffer)
            start = end
        del buffer[:start]
        return messages

    def _message(self, body: bytes, qos: int) -> Message:
        topic_end = 2 + int.from_bytes(body[:2])
        start = id_end = topic_end + 2 * bool(qos)
        if self._has_properties:
            start = sum(_varint(body, id_end) or (len(body), 1))
        if start > len(body) or qos > 2:
            raise ConnectionError("a malformed message")
        topic = body[2:topic_end].decode(errors="replace")
        return Message(topic, body[start:], int.from_bytes(body[topic_end:id_end]), qos)


def acknowledgements(messages: Iterable[Message]) -> bytes:
    return b"".join(struct.pack("!BBH", _ANSWER[one.qos], 2, one.packet_id) for one in messages if one.qos)


def _varint(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """A variable byte integer and the index after it, or None until all of it has come."""
    if start + 1 < len(data):  # Nearly all are of one or two bytes.
        if (low := data[start]) < 0x80:
            return low, start + 1
        if (high := data[start + 1]) < 0x80:
            return low & 0x7F | high << 7, start + 2
    value = 0
    for count, byte in enumerate(data[start : start + 4]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, start + count + 1
    if len(data) >= start + 4:
        raise ConnectionError("a malformed length")
    return None

"""Packets laid out by hand from the specification."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vswatch.sources.mqtt.framing import (
    MOST_PACKET_BYTES,
    MOST_PAYLOAD_BYTES,
    Message,
    MqttFramer,
    acknowledgements,
)

PING = b"\xd0\x00"
VERSION_3 = b"\x30\x07\x00\x03a/bhi" + PING + b"\x3a\xcf\x01\x00\x03a/b\x01\x02" + bytes(200)
# The second message carries a content type.
VERSION_5 = (
    b"\x30\x08\x00\x03a/b\x00hi" + PING + b"\x3a\xd4\x01\x00\x03a/b\x01\x02\x04\x03\x00\x01x" + bytes(200)
)
MESSAGES = [Message("a/b", b"hi", 0, 0), Message("a/b", bytes(200), 258, 1)]


def parse(framer, stream, size):
    return [one for at in range(0, len(stream), size) for one in framer.feed(stream[at : at + size])]


@given(st.sampled_from([(3, VERSION_3), (5, VERSION_5)]), st.integers(1, 250))
def test_messages_are_parted_from_other_packets_however_the_stream_is_cut(case, size):
    framer = MqttFramer(case[0])
    assert parse(framer, case[1], size) == MESSAGES
    assert framer.others == PING


def test_only_messages_with_a_quality_of_service_are_acknowledged():
    assert acknowledgements([*MESSAGES, Message("a", b"", 3, 2)]) == b"\x40\x02\x01\x02\x50\x02\x00\x03"


@pytest.mark.parametrize("size", [50_000, 10**7])
def test_an_oversize_message_is_cut_short_but_still_too_large(size):
    huge = b"\x32\x80\x80\x80\x02\x00\x01t\x00\x07".ljust(5 + 2**22)
    first, *rest = parse(MqttFramer(3), huge + VERSION_3, size)
    assert first.packet_id == 7
    assert MOST_PAYLOAD_BYTES < len(first.payload) <= MOST_PACKET_BYTES
    assert rest == MESSAGES


@pytest.mark.parametrize(
    "stream", [b"\x30\xff\xff\xff\xff", b"\x30\x02\x00\x09", b"\x36\x06\x00\x01t\x00\x01\x00"]
)
def test_a_malformed_packet_ends_the_connection(stream):
    with pytest.raises(ConnectionError):
        MqttFramer(5).feed(stream)

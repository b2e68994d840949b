"""The byte stream, built here from the specification's tables rather than by our server."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.streaming import make_records
from vswatch.sources.seedlink.framing import (
    MOST_PACKET_BYTES,
    Data,
    EndOfStream,
    Garbage,
    Info,
    SeedLinkFramer,
)

RECORDS = [one.data for size in (256, 512, 8192, 512) for one in make_records(1, record_bytes=size)[:2]]
EXPECTED = [Data(sequence, record) for sequence, record in enumerate(RECORDS)]
LENGTH_EXPONENT = 54


def packet(version, sequence, record, kind=b"2D", length=None):
    if version == 3:
        return b"SL%06X" % sequence + record
    return b"SE" + kind + struct.pack("<IQB", length or len(record), sequence, 6) + b"XX_G01" + record


def packets(version):
    return [packet(version, *one) for one in EXPECTED]


def parse(version, stream, size):
    framer = SeedLinkFramer(version)
    return [one for at in range(0, len(stream), size) for one in framer.feed(stream[at : at + size])]


@given(st.sampled_from([3, 4]), st.integers(1, 3000))
def test_packets_do_not_depend_on_how_the_stream_is_cut(version, size):
    assert parse(version, b"".join(packets(version)), size) == EXPECTED


@pytest.mark.parametrize("version", [3, 4])
def test_answers_among_the_data_are_told_apart(version):
    info = b"SLINFO  " + RECORDS[2] if version == 3 else packet(4, 0, RECORDS[2], b"JI")
    first, second = packets(version)[:2]
    assert parse(version, first + info + second + b"ERROR LIMIT too slow\r\nEND", 5) == [
        EXPECTED[0],
        Info(RECORDS[2], last=True),
        EXPECTED[1],
        EndOfStream(b"ERROR LIMIT too slow"),
        EndOfStream(b"END"),
    ]


@given(st.sampled_from([3, 4]), st.binary(min_size=1, max_size=2000), st.integers(1, 3000))
def test_noise_between_packets_is_set_aside_once(version, noise, size):
    sent = packets(version)
    found = parse(version, b"".join([*sent[:3], b"?" + noise, *sent[3:]]), size)
    assert isinstance(found.pop(3), Garbage)
    assert found == EXPECTED


@pytest.mark.parametrize("size", [7, 100_000])
@pytest.mark.parametrize("exponent", [0, 8, 11, 13, 25, 137])
def test_a_wrong_length_in_a_version_3_record_costs_only_that_record(exponent, size):
    assert RECORDS[2][LENGTH_EXPONENT] == 9
    sent = packets(3)
    sent[2] = packet(
        3, 2, RECORDS[2][:LENGTH_EXPONENT] + bytes([exponent]) + RECORDS[2][LENGTH_EXPONENT + 1 :]
    )
    found = parse(3, b"".join(sent), size)
    assert [one for one in found if one in EXPECTED] == EXPECTED[:2] + EXPECTED[3:]
    assert any(isinstance(one, Garbage) for one in found)


def test_a_declared_length_over_the_limit_is_neither_awaited_nor_held():
    framer = SeedLinkFramer(4)
    found = framer.feed(packet(4, 0, b"", length=2**32 - 1))
    for _ in range(10):
        found += framer.feed(bytes(MOST_PACKET_BYTES))
        assert framer.held_bytes < 100
    found += framer.feed(packets(4)[1])
    assert [type(one) for one in found] == [Garbage, Data]


def test_formats_other_than_miniseed_are_passed_over():
    assert parse(4, packet(4, 9, b"<event/>", b"XE") + packets(4)[0], 100) == EXPECTED[:1]

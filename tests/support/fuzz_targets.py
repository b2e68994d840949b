"""What must hold of each parser for any bytes at all, and some sound inputs to start from."""

import contextlib
import json
import struct

import numpy as np

from vswatch.config.sources import JsonPayloadSettings
from vswatch.errors import InputError
from vswatch.formats.miniseed import encode, read_traces
from vswatch.formats.table import parse_table
from vswatch.formats.text import decode_text
from vswatch.sources.mqtt import framing as mqtt_framing
from vswatch.sources.mqtt.payload import PayloadError, json_to_miniseed
from vswatch.sources.seedlink.framing import MOST_PACKET_BYTES, Data, SeedLinkFramer
from vswatch.sources.seedlink.resume import Bookmarks

MAPPINGS = (
    JsonPayloadSettings(),
    JsonPayloadSettings(
        channel="XX.{d}.{topic.1}.DPZ", samples="a.*.z", time="t.0", time_marks="last", rate_hz=31.25
    ),
)


def seedlink(data):
    """The first byte chooses the version, and the size of the chunks."""
    if not data:
        return
    framer, bookmarks = SeedLinkFramer(3 + data[0] % 2), Bookmarks(["XX.G01..DPZ"], None)
    size, stream = 16 + 4 * data[0], data[1:]
    for start in range(0, len(stream), size):
        for packet in framer.feed(stream[start : start + size]):
            if isinstance(packet, Data):
                assert packet.record in stream
                assert bookmarks.is_new(packet)
        assert framer.held_bytes <= min(start + size, MOST_PACKET_BYTES + 300)


def mqtt(data):
    """However the stream is cut, it gives the same messages or the same refusal."""

    def parse(size):
        framer = mqtt_framing.MqttFramer(5 if data[0] % 2 else 3)
        try:
            return [
                one for at in range(1, len(data), size) for one in framer.feed(data[at : at + size])
            ], framer.others
        except ConnectionError:
            return None

    assert not data or parse(1 + data[0]) == parse(len(data))


def json_payload(data):
    for mapping in MAPPINGS:
        try:
            records = json_to_miniseed("geophones/00", data, mapping)
        except PayloadError:
            continue
        assert all(np.isfinite(trace.samples).all() for trace in read_traces(records))


def table(data):
    try:
        found = parse_table(decode_text(data), ("id", "x_m"), "fuzz")
    except InputError:
        return
    assert all(len(row) <= len(found.header.headings) for row in found.rows)
    with contextlib.suppress(InputError):
        assert np.isfinite(found.numbers("x_m")).sum() == len(found.texts("id"))
    with contextlib.suppress(InputError):
        assert np.isfinite(found.degrees("x_m", "NS")).sum() == len(found.rows)
    with contextlib.suppress(InputError):
        assert "time" not in found or len(found.times_ns()) == len(found.rows)


def _streams():
    for start_ns in (1_772_452_800 * 10**9, 1_772_452_800 * 10**9 + 1):
        (record,) = encode("XX.G01..DPZ", start_ns, 100, np.arange(20), record_bytes=256)
        yield b"\x10" + (b"SL00002A" + record) * 2 + b"SLINFO  " + record.ljust(512) + b"END"
        header = b"SE2D" + struct.pack("<IQB", len(record), 42, 6) + b"XX_G01"
        yield b"\x11" + (header + record) * 2 + b"SEJI" + struct.pack("<IQB", 2, 0, 0) + b"{}ERROR LIMIT\r\n"


_MESSAGES = (
    {"id": "XX.G01..DPZ", "time": 1772452800.25, "rate_hz": 250, "samples": [1, -2, 300000]},
    {"id": "XX.G01.00.DPZ", "time": "2026-03-02T12:00:00+09:00", "rate_hz": "0.5", "samples": [1e-9, 2]},
    {"d": 7, "t": ["1772452800.5"], "a": [{"z": [0.5, 1]}, {"z": 2, "x": [[[[[[[[[[[[[0]]]]]]]]]]]]]}]},
)
_TABLES = (
    b"#id;x_m;note\na;1;valid max_m\n",
    b"id,x_m,time\nXX.G01..DPZ,1.5,2026-03-02T12:00:00Z\n",
    b'Title\r\n\r\nID;X (m);time\r\n"a;b";1.234,5;2026/3/2 9:05\r\n# end\r\n',
    "id\tx_m\na\t-1e3\nb\t1 234\n".encode("utf-16"),
)
TARGETS = {
    "seedlink": (seedlink, list(_streams())),
    "mqtt": (mqtt, [b"\x01\x32\x08\0\1t\0\7\0{}\xd0\0", b"\x02" + b"\x30\x83\1\0\1t".ljust(134) * 2]),
    "json": (json_payload, [json.dumps(message).encode() for message in _MESSAGES]),
    "table": (table, _TABLES),
}

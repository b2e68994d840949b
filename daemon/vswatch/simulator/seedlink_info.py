"""A SeedLink server's answers to INFO: JSON in version 4, XML inside text records in version 3."""

import json
import struct
from dataclasses import dataclass, field
from xml.etree import ElementTree

from vswatch.simulator.ring import Ring
from vswatch.sources.seedlink.framing import V3_INFO_BYTES, V3_SEQUENCES, V4_HEADER
from vswatch.sources.seedlink.request import station_of
from vswatch.times import format_time, to_datetime

SOFTWARE = "SeedLink v4.0 (vswatch/1) :: SLPROTO:4.0 SLPROTO:3.1"
ORGANIZATION = "vswatch"

_ITEMS = ("ID", "CAPABILITIES", "FORMATS", "STATIONS", "STREAMS")
_FORMATS = {
    "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}},
    "3": {"mimetype": "application/vnd.fdsn.mseed3", "subformat": {"D": "data"}},
}
# The fixed header of miniSEED 2, blockette 1000, and padding up to the text.
_TEXT_HEADER = struct.Struct(">20sHHBBBxHHhhBBBBiHH" + "HHBBBx" + "8x")


@dataclass
class _Stream:
    format: str
    start_ns: int
    end_ns: int


@dataclass
class _Station:
    first: int
    last: int
    streams: dict[str, _Stream] = field(default_factory=dict)


def stream_of(channel: str) -> str:
    """LOC_B_S_SS, as version 4 writes it."""
    location, code = channel.split(".")[2:]
    return "_".join([location, *code]) if len(code) == 3 else f"{location}_{code}"


def format_of(record: bytes) -> str:
    return "3" if record.startswith(b"MS\x03") else "2"


def answer_info(item: str, version: int, ring: Ring) -> bytes:
    stations = _stations(ring) if item in ("STATIONS", "STREAMS") else {}
    return _json_packet(item, stations) if version == 4 else _text_packets(_xml(item, stations))


def _stations(ring: Ring) -> dict[str, _Station]:
    stations: dict[str, _Station] = {}
    for sequence, record in ring.read(ring.start, ring.end):
        station = stations.setdefault(station_of(record.channel), _Station(sequence, sequence))
        first = _Stream(format_of(record.data), record.start_ns, record.end_ns)
        station.last = sequence
        station.streams.setdefault(record.channel, first).end_ns = record.end_ns
    return dict(sorted(stations.items()))


def _json_packet(item: str, stations: dict[str, _Station]) -> bytes:
    answer: dict[str, object] = {"software": SOFTWARE, "organization": ORGANIZATION}
    if item not in _ITEMS:
        answer["error"] = {"code": "ARGUMENTS", "message": f"ask for one of {', '.join(_ITEMS)}"}
    if item == "CAPABILITIES":
        answer["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD"]
    if item in ("FORMATS", "STATIONS", "STREAMS"):
        answer |= {"format": _FORMATS, "filter": {}}
    if item in ("STATIONS", "STREAMS"):
        answer["station"] = [
            {"id": name, "description": "", "start_seq": station.first, "end_seq": station.last + 1}
            | ({"stream": _json_streams(station)} if item == "STREAMS" else {})
            for name, station in stations.items()
        ]
    payload = json.dumps(answer).encode()
    return V4_HEADER.pack(b"SE", b"J", b"I" if item in _ITEMS else b"E", len(payload), 0, 0) + payload


def _json_streams(station: _Station) -> list[dict[str, str]]:
    return [
        {
            "id": stream_of(channel),
            "format": stream.format,
            "subformat": "D",
            "start_time": format_time(stream.start_ns),
            "end_time": format_time(stream.end_ns),
        }
        for channel, stream in sorted(station.streams.items())
    ]


def _xml(item: str, stations: dict[str, _Station]) -> bytes:
    root = ElementTree.Element("seedlink", software=SOFTWARE, organization=ORGANIZATION)
    if item == "CAPABILITIES":
        for name in (
            "dialup",
            "multistation",
            "window-extraction",
            "info:id",
            "info:stations",
            "info:streams",
        ):
            ElementTree.SubElement(root, "capability", name=name)
    for name, station in stations.items():
        network, _, code = name.partition("_")
        first, last = (f"{sequence % V3_SEQUENCES:06X}" for sequence in (station.first, station.last))
        element = ElementTree.SubElement(
            root, "station", name=code, network=network, description="", begin_seq=first, end_seq=last
        )
        for channel, stream in sorted(station.streams.items()) if item == "STREAMS" else ():
            location, code = channel.split(".")[2:]
            begin, end = (
                f"{to_datetime(ns):%Y/%m/%d %H:%M:%S.%f}" for ns in (stream.start_ns, stream.end_ns)
            )
            ElementTree.SubElement(
                element, "stream", location=location, seedname=code, type="D", begin_time=begin, end_time=end
            )
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root)


def _text_packets(text: bytes) -> bytes:
    room = V3_INFO_BYTES - _TEXT_HEADER.size
    packets = []
    for start in range(0, len(text), room):
        part = text[start : start + room]
        fixed = (b"000000D INFO   INFXX", 2000, 1, 0, 0, 0, 0, len(part), 0, 0, 0, 0, 0, 1, 0)
        header = _TEXT_HEADER.pack(*fixed, _TEXT_HEADER.size, 48, 1000, 0, 0, 1, 9)
        mark = b"SLINFO *" if start + room < len(text) else b"SLINFO  "
        packets.append(mark + header + part.ljust(room, b"\0"))
    return b"".join(packets)

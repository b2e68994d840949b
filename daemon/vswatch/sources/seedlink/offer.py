"""The channels that a SeedLink server holds."""

import asyncio
import json
import struct
from xml.etree import ElementTree

from vswatch.config.sources import SeedLinkSettings
from vswatch.formats.miniseed_ids import from_source_id
from vswatch.sources.reconnecting import LinkError
from vswatch.sources.seedlink.connection import SeedLinkConnection, connect
from vswatch.sources.seedlink.framing import EndOfStream, Info, SeedLinkFramer
from vswatch.sources.tls import client_context

# A national data centre's list takes a few megabytes.
MOST_LIST_BYTES = 32 * 2**20
_UNLISTED = "the server does not list its channels; write the station table from another source"


async def offered_channels(settings: SeedLinkSettings) -> set[str]:
    async with connect(settings, client_context(settings.tls)) as connection:
        try:
            async with asyncio.timeout(4 * connection.timeout_s):
                parts = await _list(connection)
            return _from_json(parts[0]) if connection.version == 4 else _from_xml(parts)
        except (TimeoutError, ValueError, LookupError, TypeError, SyntaxError, RecursionError) as error:
            raise LinkError(_UNLISTED) from error


async def _list(connection: SeedLinkConnection) -> list[bytes]:
    connection.send("INFO STREAMS")
    framer, parts, size = SeedLinkFramer(connection.version, MOST_LIST_BYTES), [], 0
    while size < MOST_LIST_BYTES and (chunk := await connection.receive(connection.timeout_s)):
        size += len(chunk)
        for packet in framer.feed(chunk):
            if isinstance(packet, EndOfStream):
                raise LinkError(_UNLISTED)
            if isinstance(packet, Info):
                parts.append(packet.payload)
                if packet.last:
                    return parts
    raise LinkError(_UNLISTED)


def _from_json(payload: bytes) -> set[str]:
    return {
        from_source_id(f"FDSN:{station['id']}_{stream['id']}".encode())
        for station in json.loads(payload)["station"]
        for stream in station["stream"]
    }


def _from_xml(records: list[bytes]) -> set[str]:
    root = ElementTree.fromstring(b"".join(map(_text, records)))
    return {
        ".".join(
            code.strip()
            for code in (
                station.attrib["network"],
                station.attrib["name"],
                stream.get("location", "").replace("--", ""),
                stream.attrib["seedname"],
            )
        )
        for station in root.iter("station")
        for stream in station.iter("stream")
    }


def _text(record: bytes) -> bytes:
    """In either byte order, since the text starts within the first 256 bytes."""
    count, start = struct.unpack_from(">H12xH" if record[45] else "<H12xH", record, 30)
    return record[start : start + count]

"""Channel ids (NET.STA.LOC.CHA) to and from what the two versions of miniSEED store."""

import re
from urllib.parse import unquote

from vswatch.formats.miniseed_framing import RecordError

# libmseed's limit.
MOST_SOURCE_ID_BYTES = 63
_BLANKS = bytes([*range(33), 127])
_V2_ID = re.compile(r"([!-\-/-~]{0,2})\.([!-\-/-~]{0,5})\.([!-\-/-~]{0,2})\.([!-\-/-~]{0,3})")


def v2_codes(channel: str) -> bytes | None:
    """Bytes 8 to 19 of a version 2 header, or None if the id does not fit there."""
    if match := _V2_ID.fullmatch(channel):
        network, station, location, code = match.groups()
        return f"{station:5}{location:2}{code:3}{network:2}".encode()
    return None


def from_v2_codes(codes: bytes) -> str:
    """Bytes that are no text are left out, as ObsPy leaves them out: no station table could hold them."""
    fields = (codes[10:12], codes[0:5], codes[5:7], codes[7:10])
    return plain_id(b".".join(field.translate(None, _BLANKS) for field in fields).decode(errors="ignore"))


def plain_id(channel: str) -> str:
    """Many programs write an empty location code as two dashes."""
    return re.sub(r"\.--(?=\.[^.]*$)", ".", channel)


def source_id(channel: str) -> str:
    """The FDSN source identifier. It has no place for an underscore within a code, so that is escaped."""
    codes = channel.split(".")
    if len(codes) != 4 or not channel.isprintable():
        raise RecordError(f"the id {channel!r} is not NET.STA.LOC.CHA; write it as in XX.G01..DPZ")
    *place, code = (code.replace("%", "%25").replace("_", "%5F") for code in codes)
    parts = [*[""] * (3 - len(code)), *code] if len(code) <= 3 and "%" not in code else ["", "", code]
    identifier = "FDSN:" + "_".join(place + parts)
    if len(identifier.encode()) > MOST_SOURCE_ID_BYTES:
        raise RecordError(f"the id {channel!r} is too long for miniSEED; shorten its codes")
    return identifier


def from_source_id(identifier: bytes) -> str:
    text = identifier.decode(errors="replace")
    codes = text.removeprefix("FDSN:").split("_")
    if not text.startswith("FDSN:") or len(codes) < 4:
        return text
    parts = [part for part in codes[3:] if part]
    code = ("" if all(len(part) == 1 for part in parts) else "_").join(parts)
    return plain_id(".".join(map(unquote, [*codes[:3], code])))

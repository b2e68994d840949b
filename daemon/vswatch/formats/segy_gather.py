"""Gathers as SEG-Y revision 1, with their geometry. Byte numbers are those of the standard, from 1."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surfwave.gather import Gather
from vswatch.errors import InputError

_IEEE_FLOAT, _AS_RECORDED, _METRES, _REVISION_1 = 5, 1, 1, 0x0100
_LIVE, _DEAD = 1, 2
_LARGEST_SHORT, _LARGEST_LONG = 2**15 - 1, 2**31 - 1
_CARDS = (
    "VIRTUAL SHOT GATHERS FROM VSWATCH. VERTICAL COMPONENT, ZERO-PHASE BAND-PASS.",
    "RECORD NUMBER 9-12, CHANNEL 13-16, OFFSET 37-40 (WHOLE METRES).",
    "SOURCE X 73-76, Y 77-80, RECEIVER X 81-84, Y 85-88, METRES, SCALAR 71-72.",
    "TIME ZERO IS THE VIRTUAL SHOT. THE FIRST SAMPLE'S TIME IS IN 109-110, IN MS.",
)


def write_segy_gathers(path: Path, gathers: Sequence[Gather]) -> None:
    try:
        path.write_bytes(segy_bytes(gathers))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error


def segy_bytes(gathers: Sequence[Gather]) -> bytes:
    """One field record for each gather. All must share the first one's time axis."""
    count, interval_us = gathers[0].traces.shape[1], round(1e6 / gathers[0].rate_hz)
    if not 0 < interval_us <= _LARGEST_SHORT or count > _LARGEST_SHORT:
        raise InputError(
            f"SEG-Y cannot hold {count} samples {interval_us} µs apart, only {_LARGEST_SHORT} of each; "
            "use a shorter window"
        )
    cards = [*_CARDS, *[""] * (38 - len(_CARDS)), "SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2d} {card}".ljust(80) for number, card in enumerate(cards, 1)).encode("cp037")
    shorts = {13: len(gathers[0].traces), 17: interval_us, 21: count, 25: _IEEE_FLOAT, 29: _AS_RECORDED}
    parts = [text, _header(400, shorts | {55: _METRES, 301: _REVISION_1, 303: 1}, {})]
    scale, sequence = _coordinate_scale(gathers), 0
    for record, gather in enumerate(gathers, 1):
        source = [round(scale * value) for value in gather.source_xy_m]
        shorts = {71: -scale, 89: _METRES, 109: round(1e3 * gather.start_s), 115: count, 117: interval_us}
        rows = zip(gather.traces, gather.receiver_xy_m, gather.offset_m, strict=True)
        for channel, (trace, xy_m, offset_m) in enumerate(rows, 1):
            sequence += 1
            longs = {1: sequence, 5: sequence, 9: record, 13: channel, 17: record, 37: round(offset_m)}
            longs |= {73: source[0], 77: source[1], 81: round(scale * xy_m[0]), 85: round(scale * xy_m[1])}
            parts.append(_header(240, shorts | {29: _LIVE if trace.any() else _DEAD}, longs))
            parts.append(trace.astype(">f4").tobytes())
    return b"".join(parts)


def _coordinate_scale(gathers: Sequence[Gather]) -> int:
    """Millimetres, unless map coordinates would overflow in them."""
    largest_m = max(np.abs(np.vstack([gather.receiver_xy_m, gather.source_xy_m])).max() for gather in gathers)
    for scale in (1000, 100, 10, 1):
        if scale * largest_m < _LARGEST_LONG:
            return scale
    raise InputError(f"SEG-Y cannot hold a coordinate of {largest_m:g} m; give coordinates in metres")


def _header(size: int, shorts: dict[int, int], longs: dict[int, int]) -> bytes:
    header = bytearray(size)
    for form, fields in ((">h", shorts), (">i", longs)):
        for byte, value in fields.items():
            struct.pack_into(form, header, byte - 1, value)
    return bytes(header)

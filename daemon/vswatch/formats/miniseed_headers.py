"""The headers of many miniSEED records at once, as one array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from vswatch.formats import miniseed_framing as framing
from vswatch.formats.miniseed_framing import Buffer
from vswatch.formats.miniseed_ids import MOST_SOURCE_ID_BYTES, from_source_id, from_v2_codes
from vswatch.times import DAY, HOUR, MINUTE, SECOND

Headers = NDArray[np.void]
Mask = NDArray[np.bool_]

# `end_ns` is just after the last sample; `channel` indexes `Scan.channels`; `payload` counts from `offset`.
HEADER = np.dtype(
    [
        ("offset", "i8"),
        ("size", "i8"),
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("rate_hz", "f8"),
        ("count", "i8"),
        ("channel", "i4"),
        ("payload", "i4"),
        ("encoding", "u1"),
    ],
    align=True,
)
TEXT, FLOAT32, FLOAT64 = 0, 4, 5
# What 64-bit nanoseconds can hold, less room for a record's length.
YEARS = (1700, 2250)
# Steim-2, the densest encoding, packs 7 samples in 4 bytes.
MOST_SAMPLES_A_BYTE = 2

_V2 = np.dtype(
    {
        "names": [
            "codes",
            "year",
            "day",
            "hour",
            "minute",
            "second",
            "ticks",
            "count",
            "factor",
            "multiplier",
            "activity",
            "correction",
            "payload",
            "blockette",
        ],
        "formats": [
            "V12",
            ">u2",
            ">u2",
            "u1",
            "u1",
            "u1",
            ">u2",
            ">u2",
            ">i2",
            ">i2",
            "u1",
            ">i4",
            ">u2",
            ">u2",
        ],
        "offsets": [8, 20, 22, 24, 25, 26, 28, 30, 32, 34, 36, 40, 44, 46],
    }
)
_V3 = np.dtype(
    {
        "names": [
            "nanosecond",
            "year",
            "day",
            "hour",
            "minute",
            "second",
            "encoding",
            "rate",
            "count",
            "id_bytes",
            "extra_bytes",
        ],
        "formats": ["<u4", "<u2", "<u2", "u1", "u1", "u1", "u1", "<f8", "<u4", "u1", "<u2"],
        "offsets": [4, 8, 10, 12, 13, 14, 15, 16, 24, 33, 34],
        "itemsize": framing.V3_HEADER_BYTES,
    }
)
# Blockettes 100, 1000 and 1001, laid over each other.
_BLOCKETTE = np.dtype(
    {
        "names": ["kind", "following", "rate", "encoding", "microseconds", "exponent"],
        "formats": [">u2", ">u2", ">f4", "u1", "i1", "u1"],
        "offsets": [0, 2, 4, 4, 5, 6],
    }
)
_V2_TICK_NS = 100_000
_CORRECTION_APPLIED = 2
_YEAR_START_NS = np.arange(YEARS[0] - 1970, YEARS[1] - 1969).astype("M8[Y]").astype("M8[ns]").astype("i8")


@dataclass(frozen=True, eq=False)
class Scan:
    """A buffer's records in their order there, and the (offset, size) of whatever else it holds."""

    headers: Headers
    channels: tuple[str, ...]
    unreadable: tuple[tuple[int, int], ...]


def scan(buffer: Buffer, ends: Sequence[int] | None = None) -> Scan:
    """Read every header. `ends` are the ends of packets that were joined: no record reaches across one."""
    ends = [len(buffer)] if ends is None else ends
    if uniform := _scan_uniform(buffer, ends):
        return uniform
    found = [frame for begin, end in pairwise([0, *ends]) for frame in framing.frames(buffer, begin, end)]
    offsets, sizes, whole = np.array(found, np.int64).reshape(-1, 3).T
    headers = np.zeros(np.count_nonzero(whole), HEADER)
    headers["offset"], headers["size"] = offsets[whole > 0], sizes[whole > 0]
    raw, channels = np.frombuffer(buffer, np.uint8), dict[str, int]()
    sound, is_v3 = np.zeros(len(headers), bool), raw[headers["offset"]] == framing.V3_SIGNATURE[0]
    for chosen, read in ((~is_v3, _read_v2), (is_v3, _read_v3)):
        if chosen.any():
            part = headers[chosen]
            sound[chosen] = read(raw, part, channels)
            headers[chosen] = part
    unreadable = [frame[:2] for frame in found if not frame[2]] + headers[["offset", "size"]][~sound].tolist()
    return Scan(headers[sound], tuple(channels), tuple(sorted(unreadable)))


def scan_in_chunks(file: BinaryIO, size: int = 4 << 20) -> Iterator[tuple[int, Buffer, Scan]]:
    """A whole file as chunks that end with a record: each one's offset, its bytes and its scan."""
    offset = file.seek(0)
    while chunk := file.read(size):
        found, end = scan(chunk), len(chunk)
        if end == size and len(found.headers):
            whole_end = int(found.headers["offset"][-1] + found.headers["size"][-1])
            end = whole_end if whole_end > size // 2 else end
        yield offset, memoryview(chunk)[:end], found
        offset = file.seek(offset + end)


def scan_each(buffers: Sequence[bytes]) -> list[Headers]:
    """Each buffer's headers. Small ones are read together, as a scan's fixed cost is that of 2000 records.

    Numbers of channels compare only within a buffer.
    """
    ends = list(accumulate(map(len, buffers)))
    if not (together := len(buffers) > 1 and _scan_uniform(b"".join(buffers), ends)):
        return [scan(buffer).headers for buffer in buffers]
    each = np.split(together.headers, np.searchsorted(together.headers["offset"], ends[:-1]))
    for headers, begin in zip(each[1:], ends, strict=False):
        headers["offset"] -= begin
    return each


def gather(buffer: Buffer, headers: Headers) -> Buffer:
    """The bytes of these records, one after another."""
    begins, ends = headers["offset"], headers["offset"] + headers["size"]
    cuts = (begins[1:] != ends[:-1]).nonzero()[0]
    view = memoryview(buffer)
    if not cuts.size:
        return view[begins[0] : ends[-1]] if len(headers) else b""
    size = int(headers["size"][0])
    if len(cuts) > len(headers) // 8 and (headers["size"] == size).all():
        return _rows(np.frombuffer(buffer, np.uint8), begins, size).tobytes()
    stretches = zip([begins[0], *begins[1:][cuts].tolist()], [*ends[cuts].tolist(), ends[-1]], strict=True)
    return b"".join([view[begin:end] for begin, end in stretches])


def _scan_uniform(buffer: Buffer, ends: Sequence[int]) -> Scan | None:
    """The usual case, sound version 2 records of one length, needs no walk from record to record."""
    if not framing.is_miniseed(buffer) or buffer[0] == framing.V3_SIGNATURE[0]:
        return None
    size = framing.record_length(buffer) or 0
    if (np.asarray(ends) % size).any() or len(buffer) == size:
        return None
    headers, channels = np.zeros(len(buffer) // size, HEADER), dict[str, int]()
    headers["offset"], headers["size"] = np.arange(0, len(buffer), size), size
    sound = _read_v2(np.frombuffer(buffer, np.uint8), headers, channels)
    return Scan(headers, tuple(channels), ()) if sound.all() else None


def _read_v2(raw: NDArray[np.uint8], headers: Headers, channels: dict[str, int]) -> Mask:
    """Fill in `headers`, whose offsets and sizes are given, and say which are sound."""
    rows = _rows(raw, headers["offset"], _V2.itemsize)
    swapped = ~_is_v2_date(rows.view(_V2))
    fixed = _in_order(rows, _V2, swapped)
    start_ns, sound = _time_ns(fixed)
    start_ns += fixed["ticks"] * np.int64(_V2_TICK_NS)
    start_ns += np.where(fixed["activity"] & _CORRECTION_APPLIED, 0, fixed["correction"]) * np.int64(
        _V2_TICK_NS
    )
    headers["start_ns"], headers["count"], headers["payload"] = start_ns, fixed["count"], fixed["payload"]
    factor, multiplier = fixed["factor"].astype(float), fixed["multiplier"].astype(float)
    above = np.where(factor < 0, 1, factor) * np.maximum(multiplier, 1)
    headers["rate_hz"] = above / (np.maximum(-factor, 1) * np.maximum(-multiplier, 1))
    sound &= _read_blockettes(raw, headers, fixed["blockette"].astype(np.int64), swapped)
    sound &= _is_v2_date(fixed) & (fixed["ticks"] <= SECOND // _V2_TICK_NS)
    headers["channel"] = _number(np.ascontiguousarray(fixed["codes"]), from_v2_codes, channels)
    return sound & _set_ends(headers)


def _read_blockettes(raw: NDArray[np.uint8], headers: Headers, at: NDArray[np.int64], swapped: Mask) -> Mask:
    sized = np.zeros(len(headers), bool)
    for _ in range(framing.MOST_BLOCKETTES):
        inside = (at >= framing.V2_HEADER_BYTES) & (at + _BLOCKETTE.itemsize <= headers["size"])
        if not inside.any():
            break
        rows = _rows(raw, headers["offset"] + at * inside, _BLOCKETTE.itemsize)
        blockette = _in_order(rows, _BLOCKETTE, swapped)
        kind = blockette["kind"] * inside
        if (chosen := kind == 1000).any():
            sized |= chosen & (np.exp2(blockette["exponent"], dtype=float) == headers["size"])
            np.copyto(headers["encoding"], blockette["encoding"], where=chosen)
        if (chosen := kind == 100).any():
            with np.errstate(invalid="ignore"):
                headers["rate_hz"][chosen] = blockette["rate"][chosen]
        headers["start_ns"] += (kind == 1001) * blockette["microseconds"].astype(np.int64) * 1000
        at = blockette["following"] * (inside & (blockette["following"] > at)).astype(np.int64)
    return sized


def _read_v3(raw: NDArray[np.uint8], headers: Headers, channels: dict[str, int]) -> Mask:
    fixed = _rows(raw, headers["offset"], _V3.itemsize).view(_V3)
    start_ns, sound = _time_ns(fixed)
    headers["start_ns"], headers["count"] = start_ns + fixed["nanosecond"], fixed["count"]
    with np.errstate(all="ignore"):
        headers["rate_hz"] = np.where(fixed["rate"] < 0, -1 / fixed["rate"], fixed["rate"])
    headers["encoding"] = fixed["encoding"]
    headers["payload"] = _V3.itemsize + fixed["id_bytes"].astype(np.int64) + fixed["extra_bytes"]
    for length in np.unique(fixed["id_bytes"][fixed["id_bytes"] > 0]).tolist():
        chosen = fixed["id_bytes"] == length
        identifiers = _rows(raw, headers["offset"][chosen] + _V3.itemsize, length)
        headers["channel"][chosen] = _number(identifiers, from_source_id, channels)
    named = (fixed["id_bytes"] > 0) & (fixed["id_bytes"] <= MOST_SOURCE_ID_BYTES)
    return sound & named & (fixed["nanosecond"] < SECOND) & _set_ends(headers)


def _rows(raw: NDArray[np.uint8], offsets: NDArray[np.int64], width: int) -> NDArray[np.void]:
    windows: NDArray[np.void] = np.ndarray(len(raw) - width + 1, f"V{width}", raw, strides=(1,))
    return windows[offsets]


def _in_order(rows: NDArray[np.void], layout: np.dtype[np.void], swapped: Mask) -> Any:
    """The fields of each row, by name, in that row's own byte order."""
    big = rows.view(layout)
    if not swapped.any():
        return big
    little = rows.view(layout.newbyteorder("<"))
    return {name: np.where(swapped, little[name], big[name]) for name in layout.names or ()}


def _is_v2_date(fixed: Any) -> Mask:
    year, day = fixed["year"], fixed["day"]
    return np.asarray(
        (year >= framing.V2_YEARS[0]) & (year <= framing.V2_YEARS[1]) & (day >= 1) & (day <= 366)
    )


def _time_ns(fixed: Any) -> tuple[NDArray[np.int64], Mask]:
    year, day, hour, minute, second = (
        fixed[name].astype(np.int64) for name in ("year", "day", "hour", "minute", "second")
    )
    sound = (year >= YEARS[0]) & (year <= YEARS[1]) & (day >= 1) & (day <= 366)
    sound &= (hour < 24) & (minute < 60) & (second <= 60)
    within_ns = (day - 1) * DAY + hour * HOUR + minute * MINUTE + second * SECOND
    return _YEAR_START_NS[(year - YEARS[0]) * sound] + within_ns * sound, sound


def _set_ends(headers: Headers) -> Mask:
    rate_hz, count = headers["rate_hz"], headers["count"]
    with np.errstate(all="ignore"):
        duration_ns = np.where(rate_hz == 0, 0, count * (SECOND / rate_hz))
    sound = np.isfinite(rate_hz) & (duration_ns >= 0) & (duration_ns < 3650 * DAY)
    headers["end_ns"] = headers["start_ns"] + np.rint(np.where(sound, duration_ns, 0)).astype(np.int64)
    return np.asarray(sound & (count <= MOST_SAMPLES_A_BYTE * headers["size"]))


def _number(codes: NDArray[np.void], to_id: Any, channels: dict[str, int]) -> NDArray[np.int64]:
    """Each row's place in `channels`, which grows. Only rows that differ from the one before are looked at."""
    codes = codes.view(f"S{codes.itemsize}")
    changes = np.ones(len(codes), bool)
    changes[1:] = codes[1:] != codes[:-1]
    firsts = changes.nonzero()[0]
    heads = codes[firsts].view(f"V{codes.itemsize}").tolist()
    numbers = {head: channels.setdefault(to_id(head), len(channels)) for head in dict.fromkeys(heads)}
    return np.asarray(np.take([numbers[head] for head in heads], changes.cumsum() - 1))

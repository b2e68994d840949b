"""Samples to and from miniSEED 2 and 3, through libmseed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pymseed import DataEncoding, MS3Record, MS3TraceList, PymseedError, get_error_messages

from surfwave.waveforms.series import SAME_RATE, Samples, slack_ns
from vswatch.formats.miniseed_framing import (
    MOST_RECORD_BYTES,
    Buffer,
    RecordError,
    is_miniseed,
    record_length,
)
from vswatch.formats.miniseed_headers import TEXT, YEARS, Headers, Mask, gather, scan
from vswatch.formats.miniseed_ids import source_id, v2_codes
from vswatch.times import DAY, SECOND

__all__ = [
    "MOST_RECORD_BYTES",
    "SAME_RATE",
    "Record",
    "RecordError",
    "Samples",
    "Trace",
    "decode",
    "encode",
    "find_damage",
    "holds_samples",
    "is_miniseed",
    "joins",
    "read_traces",
    "record_length",
    "slack_ns",
    "split",
]

RATES_HZ = (1e-3, 1e7)
# libmseed says these of sound records too.
_HARMLESS = ("unsupported blockette", "Blockette 2000", "Number of blockettes", "Unknown blockette length")
# Decoded samples of this many records stay in the processor's cache.
_CHECKED_AT_ONCE = 512


@dataclass(frozen=True)
class Record:
    """One record as it was written. `end_ns` is just after its last sample."""

    channel: str
    start_ns: int
    end_ns: int
    rate_hz: float
    data: bytes


@dataclass(frozen=True, eq=False)
class Trace:
    channel: str
    start_ns: int
    rate_hz: float
    samples: Samples


def encode(
    channel: str, start_ns: int, rate_hz: float, samples: Samples, *, record_bytes: int = 512
) -> list[bytes]:
    """Pack samples without loss: as version 2, which more tools read, where that can hold id, time and rate."""
    identifier, codes = source_id(channel), v2_codes(channel)
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise RecordError(f"{channel}: {rate_hz:g} is not a usable number of samples a second")
    end_ns = start_ns + len(samples) / rate_hz * SECOND
    if not (_year_ns(YEARS[0] + 1) <= start_ns and end_ns <= _year_ns(YEARS[1] - 1)):
        raise RecordError(
            f"{channel}: its time is outside the years {YEARS[0]} to {YEARS[1]}; check its unit"
        )
    if not len(samples):
        return []
    fits_v2 = start_ns % 1000 == 0 and start_ns >= 0 and end_ns < _year_ns(2050) and rate_hz % 1 == 0
    codes = codes if fits_v2 and rate_hz < 2**15 else None
    values, sample_type, encoding = _storable(np.asarray(samples))
    template = MS3Record(reclen=record_bytes, encoding=encoding)
    template.starttime, template.samprate = int(start_ns), float(rate_hz)
    # libmseed refuses some codes that version 2 can hold, so they are written in afterwards.
    template.sourceid, template.formatversion = ("FDSN:XX_X__X_X_X", 2) if codes else (identifier, 3)
    try:
        records = list(template.generate(values, sample_type))
    except PymseedError as error:
        raise RecordError(f"{channel}: cannot be packed as miniSEED ({error})") from error
    return [record[:8] + codes + record[20:] for record in records] if codes else records


def split(buffer: Buffer) -> list[Record]:
    """The records of a buffer, in its order, undecoded. Bytes that are no record are left out."""
    found = scan(buffer)
    columns = found.headers[["channel", "start_ns", "end_ns", "rate_hz", "offset", "size"]].tolist()
    return [
        Record(found.channels[channel], start_ns, end_ns, rate_hz, bytes(buffer[offset : offset + size]))
        for channel, start_ns, end_ns, rate_hz, offset, size in columns
    ]


def read_traces(buffer: Buffer) -> list[Trace]:
    """Every unbroken run of samples, by channel and time. Any damage is refused."""
    found = scan(buffer)
    if found.unreadable:
        raise RecordError(f"byte {found.unreadable[0][0]}: no whole miniSEED record begins here")
    headers = found.headers[holds_samples(found.headers)]
    if not len(headers):
        raise RecordError("holds no samples, only text or headers")
    for index, cause in find_damage(buffer, headers).items():
        raise RecordError(f"byte {headers['offset'][index]}: the record is damaged ({cause})")
    headers = headers[np.lexsort((headers["start_ns"], headers["channel"]))]
    runs = np.split(headers, np.flatnonzero(~joins(headers)) + 1)
    return [
        Trace(
            found.channels[run["channel"][0]],
            int(run["start_ns"][0]),
            float(run["rate_hz"][0]),
            decode(buffer, run),
        )
        for run in runs
    ]


def holds_samples(headers: Headers) -> Mask:
    return np.asarray((headers["count"] > 0) & (headers["encoding"] != TEXT) & (headers["rate_hz"] > 0))


def joins(headers: Headers) -> Mask:
    """Whether each record after the first carries on from the one before it."""
    before, after = headers[:-1], headers[1:]
    on_time = np.abs(after["start_ns"] - before["end_ns"]) <= slack_ns(before["count"], before["rate_hz"])
    same_rate = np.abs(after["rate_hz"] - before["rate_hz"]) <= SAME_RATE * before["rate_hz"]
    return np.asarray(on_time & same_rate & (after["channel"] == before["channel"]))


def find_damage(buffer: Buffer, headers: Headers, at_once: int = _CHECKED_AT_ONCE) -> dict[int, str]:
    """Decode the records, and give the cause for each that fails, by its index."""
    damage: dict[int, str] = {}
    for first in range(0, len(headers), at_once):
        group = headers[first : first + at_once]
        try:
            _unpack(buffer, group)
        except RecordError as error:
            found = find_damage(buffer, group, max(at_once // 8, 1)) if len(group) > 1 else {0: str(error)}
            damage |= {first + index: cause for index, cause in found.items()}
    return damage


def decode(buffer: Buffer, headers: Headers) -> Samples:
    """The samples of sound records, one record after another, whatever their times."""
    before, after = headers[:-1], headers[1:]
    # libmseed orders samples by time, so it is given only records that it is sure to join as they stand.
    sure = np.abs(after["start_ns"] - before["end_ns"]) * before["rate_hz"] < 0.4 * SECOND
    for name in ("channel", "rate_hz", "encoding"):
        sure &= after[name] == before[name]
    cuts = [0, *(np.flatnonzero(~sure) + 1), len(headers)]
    parts = [
        part for begin, end in pairwise(cuts) for part in _unpack(buffer, headers[begin:end], checked=True)
    ]
    with np.errstate(invalid="ignore"):
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0, np.int32)])


def _unpack(buffer: Buffer, headers: Headers, *, checked: bool = False) -> list[Samples]:
    """Records are listed first and then decoded into arrays of their full size, which takes half the time."""
    traces, records = MS3TraceList(), gather(buffer, headers)
    try:
        traces.add_buffer(records, unpack_data=False, record_list=True)
        parts = [segment.create_numpy_array_from_recordlist() for trace in traces for segment in trace]
    except (PymseedError, ValueError) as error:
        raise RecordError(str(error)) from error
    # A failed Steim check raises nothing: it only leaves a message. Only the last few are kept, so among
    # many records a harmless one may have pushed out a grave one.
    messages = get_error_messages()
    if len(headers) == 1 or checked:
        messages = [message for message in messages if not any(text in message for text in _HARMLESS)]
    if messages:
        raise RecordError(messages[0])
    if sum(map(len, parts)) != headers["count"].sum():
        raise RecordError("it holds fewer samples than its header says")
    return parts


def _storable(samples: Samples) -> tuple[Samples, str, int]:
    if samples.dtype.kind in "iub":
        low, high = int(samples.min()), int(samples.max())
        if low >= -(2**31) and high < 2**31:
            # Steim-2 holds differences of up to 30 bits.
            encoding = DataEncoding.STEIM2 if high - low < 2**29 else DataEncoding.INT32
            return np.ascontiguousarray(samples, np.int32), "i", encoding
    if samples.dtype.kind == "f" and samples.dtype.itemsize <= 4:
        return np.ascontiguousarray(samples, np.float32), "f", DataEncoding.FLOAT32
    return np.ascontiguousarray(samples, np.float64), "d", DataEncoding.FLOAT64


def _year_ns(year: int) -> int:
    return round((year - 1970) * 365.2425) * DAY

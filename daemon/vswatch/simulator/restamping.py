"""Moving a record in time by whole seconds, and leaving all else in it as it is."""

import struct
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from pymseed import MS3Record

from vswatch.formats.miniseed import Record
from vswatch.formats.miniseed_framing import V2_YEARS, V3_SIGNATURE
from vswatch.times import SECOND

_V2_TIME_AT = 20


def restamped(record: Record, shift_s: int) -> Record:
    """Raises PymseedError for a damaged record of version 3, whose checksum must not be made good."""
    shift_ns = shift_s * SECOND
    data = (_version_3 if record.data.startswith(V3_SIGNATURE) else _version_2)(record.data, shift_s)
    return replace(record, start_ns=record.start_ns + shift_ns, end_ns=record.end_ns + shift_ns, data=data)


def _version_2(data: bytes, shift_s: int) -> bytes:
    year, day = struct.unpack_from(">HH", data, _V2_TIME_AT)
    layout = struct.Struct(">HHBBB" if V2_YEARS[0] <= year <= V2_YEARS[1] and 1 <= day <= 366 else "<HHBBB")
    year, day, hour, minute, second = layout.unpack_from(data, _V2_TIME_AT)
    since_new_year = timedelta(day - 1, second + shift_s, hours=hour, minutes=minute)
    moved = (datetime(year, 1, 1, tzinfo=UTC) + since_new_year).timetuple()
    stamp = layout.pack(moved.tm_year, moved.tm_yday, moved.tm_hour, moved.tm_min, moved.tm_sec)
    return data[:_V2_TIME_AT] + stamp + data[_V2_TIME_AT + layout.size :]


def _version_3(data: bytes, shift_s: int) -> bytes:
    record = MS3Record.parse(data, unpack_data=True)
    record.starttime += shift_s * SECOND
    # With room to spare, libmseed packs the samples into one record again.
    record.reclen = 2 * len(data) + 256
    return b"".join(record.generate())

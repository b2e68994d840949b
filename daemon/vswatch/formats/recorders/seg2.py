"""SEG-2 (Pullan 1990). ObsPy decodes the samples, but applies neither delay nor units."""

import io
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, time
from types import SimpleNamespace
from typing import Any, BinaryIO

from obspy.io.seg2.seg2 import SEG2

from vswatch.formats.recorders.dates import DAY_FIRST, MONTH_FIRST, NumericDate
from vswatch.formats.recorders.trace import FOOT_M, RecordedTrace, full_year, native, nominal_rate_hz
from vswatch.times import HOUR, MINUTE, SECOND, from_datetime

_UNIT_M = {"FEET": FOOT_M, "FT": FOOT_M, "INCHES": 0.0254, "CENTIMETERS": 0.01, "CENTIMETRES": 0.01}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = "DATE_AS_WRITTEN"
_NUMERIC = ("SAMPLE_INTERVAL", "DELAY", "DESCALING_FACTOR", "RECEIVER_LOCATION", "SOURCE_LOCATION")
_USED = re.compile(
    "|".join((*_NUMERIC, "CHANNEL_NUMBER", "UNITS", "ACQUISITION_(DATE|TIME|TIME_MICROSECONDS)(_UTC)?"))
)
_LONGEST_VALUE = 200
_DESCRIPTOR_BYTES = 32
# By the code of the data format.
_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}


class _Reader(SEG2):  # type: ignore[misc]
    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = self._unclaimed = size

    def parse_free_form(self, free_form_str: bytes, attrib_dict: Any) -> None:
        """Keep from ObsPy what it would refuse the whole file for: an odd date, or decimal commas.

        It copies the file's strings into every trace, so it gets only those that are used.
        """
        super().parse_free_form(free_form_str, strings := SimpleNamespace())
        attrib_dict.update(
            {key: text[:_LONGEST_VALUE] for key, text in vars(strings).items() if _USED.fullmatch(key)}
        )
        if "ACQUISITION_DATE" in attrib_dict:
            attrib_dict[_DATE] = attrib_dict.pop("ACQUISITION_DATE")
        for key in _NUMERIC:
            if not attrib_dict.get(key):
                attrib_dict.pop(key, None)
            elif "." not in attrib_dict[key]:
                attrib_dict[key] = re.sub(r"(?<=\d),(?=\d)", ".", attrib_dict[key])

    def parse_next_trace(self) -> Any:
        """ObsPy returns a trace that is cut short without a word, and reads the same bytes for any number of traces."""
        start, number = self.file_pointer.tell(), len(self.stream) + 1
        head = self.file_pointer.read(_DESCRIPTOR_BYTES).ljust(_DESCRIPTOR_BYTES, b"\xff")
        descriptor_bytes, count, code = struct.unpack_from(self.endian + b"2xH4xLB", head)
        size = descriptor_bytes + int(count * _SAMPLE_BYTES.get(code, 0))
        self._unclaimed -= size
        if descriptor_bytes < _DESCRIPTOR_BYTES:
            raise ValueError(f"trace {number} has no descriptor")
        if start + size > self._size:
            raise ValueError(f"it ends inside trace {number}")
        if self._unclaimed < 0:
            raise ValueError(f"its traces overlap: the first {number} are larger than the file")
        self.file_pointer.seek(start)
        return super().parse_next_trace()


def read_traces(file: BinaryIO) -> list[RecordedTrace]:
    return [
        _trace(trace, index + 1)
        for index, trace in enumerate(_Reader(file.seek(0, io.SEEK_END)).read_file(file))
    ]


def _trace(trace: Any, place: int) -> RecordedTrace:
    header = trace.stats.seg2
    delay_s, (trigger_ns, date) = float(header.get("DELAY", 0)), _trigger_ns(header)
    receiver, source = _place(header, "RECEIVER_LOCATION"), _place(header, "SOURCE_LOCATION")
    number = header.get("CHANNEL_NUMBER", "")
    return RecordedTrace(
        native(trace.data),
        nominal_rate_hz(float(header["SAMPLE_INTERVAL"])),
        int(number) if number.isdigit() else place,
        start_ns=None if trigger_ns is None else trigger_ns + round(delay_s * SECOND),
        delay_s=delay_s,
        scale=float(header.get("DESCALING_FACTOR", 1)) or 1.0,
        receiver_xy_m=(receiver[0], receiver[1]) if receiver else None,
        source_xy_m=(source[0], source[1]) if source else None,
        date=date,
        clock="utc" if _has_utc(header) else "unstated",
        elevation_m=receiver[2] if len(receiver) > 2 else None,
    )


def _place(header: Mapping[str, str], key: str) -> list[float]:
    """One value is a distance along the line, and gains a y of 0; two or three are x, y and height."""
    unit_m = _UNIT_M.get(header.get("UNITS", "").upper(), 1.0)
    try:
        values = [float(word) * unit_m for word in header.get(key, "").replace(",", " ").split()]
    except ValueError:
        return []
    return [*values, 0.0] if len(values) == 1 else values


def _has_utc(header: Mapping[str, str]) -> bool:
    return "ACQUISITION_DATE_UTC" in header and "ACQUISITION_TIME_UTC" in header


def _trigger_ns(header: Mapping[str, str]) -> tuple[int | None, NumericDate | None]:
    """The time, and the date if it is in numbers. SEG-2 names no zone; a time in UTC is used if one is added."""
    zone = "_UTC" * _has_utc(header)
    text = header.get("ACQUISITION_DATE_UTC" if zone else _DATE, "")
    words = re.findall(r"[A-Z]+|\d+", text.upper())
    clock = re.fullmatch(
        r"(\d+):(\d+)(?::(\d+(?:\.\d*)?))? ?([AP]M)?", header.get(f"ACQUISITION_TIME{zone}", "").upper()
    )
    if len(words) != 3 or not clock or not (midnights_ns := _midnights_ns(*words)):
        return None, None
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "PM") if clock[4] else int(clock[1])
    try:
        minute = time(hour, int(clock[2]))
        microseconds = int(header.get(f"ACQUISITION_TIME_MICROSECONDS{zone}", 0))
    except ValueError:
        return None, None
    within_ns = minute.hour * HOUR + minute.minute * MINUTE + round(float(clock[3] or 0) * SECOND)
    numeric = len(words[0]) < 4 and "".join(words).isdigit()
    trigger_ns = next(iter(midnights_ns.values())) + within_ns + 1000 * microseconds
    return trigger_ns, NumericDate(text, midnights_ns) if numeric else None


def _midnights_ns(first: str, second: str, third: str) -> dict[str, int]:
    """The date in each order in which it exists. One that begins with its year has only one."""
    orders = {DAY_FIRST: (first, second, third), MONTH_FIRST: (second, first, third)}
    if len(first) == 4 and first.isdigit():
        orders = {MONTH_FIRST: (third, second, first)}
    found = {}
    for order, (day, month, year) in orders.items():
        with suppress(ValueError, OverflowError):
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            found[order] = from_datetime(datetime(full_year(int(year)), number, int(day), tzinfo=UTC))
    return found

"""SEG-2 (Pullan 1990). ObsPy decodes the samples, but applies neither delay nor units."""

import re
import struct
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, BinaryIO

from obspy.io.seg2.seg2 import SEG2

from vswatch.formats.recorders.trace import FOOT_M, RecordedTrace, full_year, native, nominal_rate_hz
from vswatch.times import SECOND, from_datetime

_UNIT_M = {"FEET": FOOT_M, "FT": FOOT_M, "INCHES": 0.0254, "CENTIMETERS": 0.01, "CENTIMETRES": 0.01}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = "DATE_AS_WRITTEN"
_NUMERIC = ("SAMPLE_INTERVAL", "DELAY", "DESCALING_FACTOR", "RECEIVER_LOCATION", "SOURCE_LOCATION")


class _Reader(SEG2):  # type: ignore[misc]
    def parse_free_form(self, free_form_str: bytes, attrib_dict: Any) -> None:
        """Keep from ObsPy what it would refuse the whole file for: an odd date, or decimal commas."""
        super().parse_free_form(free_form_str, attrib_dict)
        if "ACQUISITION_DATE" in attrib_dict:
            attrib_dict[_DATE] = attrib_dict.pop("ACQUISITION_DATE")
        for key in _NUMERIC:
            if not attrib_dict.get(key):
                attrib_dict.pop(key, None)
            elif "." not in attrib_dict[key]:
                attrib_dict[key] = re.sub(r"(?<=\d),(?=\d)", ".", attrib_dict[key])

    def parse_next_trace(self) -> Any:
        """ObsPy returns a trace that is cut short without a word."""
        start = self.file_pointer.tell()
        (count,) = struct.unpack_from(self.endian + b"L", self.file_pointer.read(12), 8)
        self.file_pointer.seek(start)
        trace = super().parse_next_trace()
        if len(trace.data) < count:
            raise ValueError(f"it ends inside trace {len(self.stream) + 1}")
        return trace


def read_traces(file: BinaryIO) -> list[RecordedTrace]:
    return [_trace(trace, index + 1) for index, trace in enumerate(_Reader().read_file(file))]


def _trace(trace: Any, place: int) -> RecordedTrace:
    header = trace.stats.seg2
    delay_s, trigger_ns = float(header.get("DELAY", 0)), _trigger_ns(header)
    number = header.get("CHANNEL_NUMBER", "")
    return RecordedTrace(
        native(trace.data),
        nominal_rate_hz(float(header["SAMPLE_INTERVAL"])),
        int(number) if number.isdigit() else place,
        start_ns=None if trigger_ns is None else trigger_ns + round(delay_s * SECOND),
        delay_s=delay_s,
        scale=float(header.get("DESCALING_FACTOR", 1)) or 1.0,
        receiver_xy_m=_place(header, "RECEIVER_LOCATION"),
        source_xy_m=_place(header, "SOURCE_LOCATION"),
    )


def _place(header: Mapping[str, str], key: str) -> tuple[float, float] | None:
    """One value is a distance along the line; two or three are x, y and height."""
    unit_m = _UNIT_M.get(header.get("UNITS", "").upper(), 1.0)
    try:
        values = [float(word) * unit_m for word in header.get(key, "").replace(",", " ").split()]
    except ValueError:
        return None
    return (values[0], values[1] if len(values) > 1 else 0.0) if values else None


def _trigger_ns(header: Mapping[str, str]) -> int | None:
    """The standard's dates put the day first, and name no zone; a time in UTC is used where one is added."""
    zone = "_UTC" if "ACQUISITION_DATE_UTC" in header and "ACQUISITION_TIME_UTC" in header else ""
    date = re.findall(r"[A-Z]+|\d+", header.get("ACQUISITION_DATE_UTC" if zone else _DATE, "").upper())
    time = re.fullmatch(
        r"(\d+):(\d+)(?::(\d+(?:\.\d*)?))? ?([AP]M)?", header.get(f"ACQUISITION_TIME{zone}", "")
    )
    if len(date) != 3 or not time:
        return None
    day, month, year = date[::-1] if len(date[0]) == 4 else date
    hour = int(time[1]) % 12 + 12 * (time[4] == "PM") if time[4] else int(time[1])
    try:
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        minute = datetime(full_year(int(year)), month_number, int(day), hour, int(time[2]), tzinfo=UTC)
        microseconds = int(header.get(f"ACQUISITION_TIME_MICROSECONDS{zone}", 0))
    except ValueError:
        return None
    return from_datetime(minute) + round(float(time[3] or 0) * SECOND) + 1000 * microseconds

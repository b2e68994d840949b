"""SEG-Y (Norris and Faichney 2002), and Seismic Unix, which is its traces without the file headers."""

import io
from datetime import UTC, datetime, timedelta
from typing import Any, BinaryIO

from obspy.io.segy.segy import SEGYFile, SUFile

from vswatch.formats.recorders.trace import (
    FOOT_M,
    SEGY_HEADER_BYTES,
    TRACE_HEADER_BYTES,
    RecordedTrace,
    full_year,
    native,
)
from vswatch.times import SECOND, from_datetime

_FEET = 2
# Trace identification codes: time break, uphole, sweep, timing, water break and gun signatures.
_AUXILIARY = range(4, 11)
_DEAD = (2, 3)
# Coordinate units: not stated, or a length. The others are angles.
_LENGTHS = (0, 1)


def read_segy(file: BinaryIO, endian: str) -> list[RecordedTrace]:
    content = SEGYFile(file, endian=endian)
    header = content.binary_file_header
    # ObsPy takes part of a trace header for the end of the file.
    whole = sum(TRACE_HEADER_BYTES + trace.data.nbytes for trace in content.traces)
    if file.seek(0, io.SEEK_END) > SEGY_HEADER_BYTES + whole:
        raise ValueError(f"it ends inside trace {len(content.traces) + 1}")
    unit_m = FOOT_M if header.measurement_system == _FEET else 1.0
    return _traces(
        content.traces, unit_m, header.sample_interval_in_microseconds, header.seg_y_format_revision_number
    )


def read_su(file: BinaryIO, endian: str) -> list[RecordedTrace]:
    return _traces(SUFile(file, endian=endian).traces, 1.0, 0, 0)


def _traces(traces: list[Any], unit_m: float, interval_us: int, revision: int) -> list[RecordedTrace]:
    found: list[RecordedTrace] = []
    place = 0
    for trace in traces:
        header = trace.header
        record = header.original_field_record_number
        place = place + 1 if found and found[-1].record == record else 1
        if header.trace_identification_code in _AUXILIARY:
            continue
        interval = header.sample_interval_in_ms_for_this_trace or interval_us
        if interval <= 0:
            raise ValueError(f"trace {len(found) + 1} has no sample interval")
        # Before revision 1 the bytes of the time scalar were free for any use.
        delay_s = (
            header.delay_recording_time * _factor(header.scalar_to_be_applied_to_times * (revision > 0)) / 1e3
        )
        trigger_ns = _trigger_ns(header)
        receiver, source = _places(header, unit_m)
        found.append(
            RecordedTrace(
                native(trace.data) * (header.trace_identification_code not in _DEAD),
                1e6 / interval,
                header.trace_number_within_the_original_field_record or place,
                start_ns=None if trigger_ns is None else trigger_ns + round(delay_s * SECOND),
                delay_s=delay_s,
                scale=2.0**-header.trace_weighting_factor if abs(header.trace_weighting_factor) < 64 else 1.0,
                receiver_xy_m=receiver,
                source_xy_m=source,
                record=record,
            )
        )
    return found


def _factor(scalar: int) -> float:
    """A negative scalar divides."""
    return -1 / scalar if scalar < 0 else scalar or 1


def _places(header: Any, unit_m: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Receiver and source. Where coordinates are missing or are angles, the offset field places them."""
    raw = (
        header.group_coordinate_x,
        header.group_coordinate_y,
        header.source_coordinate_x,
        header.source_coordinate_y,
    )
    if any(raw) and header.coordinate_units in _LENGTHS:
        factor = unit_m * _factor(header.scalar_to_be_applied_to_all_coordinates)
        receiver_x, receiver_y, source_x, source_y = (round(value * factor, 6) for value in raw)
        return (receiver_x, receiver_y), (source_x, source_y)
    offset = header.distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group
    return (offset * unit_m, 0.0), (0.0, 0.0)


def _trigger_ns(header: Any) -> int | None:
    if not (0 <= header.year_data_recorded < 2262 and 1 <= header.day_of_year <= 366):
        return None
    since = timedelta(
        days=header.day_of_year - 1,
        hours=header.hour_of_day,
        minutes=header.minute_of_hour,
        seconds=header.second_of_minute,
    )
    return from_datetime(datetime(full_year(header.year_data_recorded), 1, 1, tzinfo=UTC) + since)

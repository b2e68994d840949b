"""SEG-Y up to revision 2, and Seismic Unix, which is its traces without the file headers.

ObsPy reads only revision 1's layout, so it is left the trace headers and IBM's floating point.
"""

import io
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray
from obspy.io.segy.segy import SEGYTraceHeader
from obspy.io.segy.unpack import unpack_4byte_ibm

from vswatch.formats.clock import from_gps
from vswatch.formats.recorders.segy_layout import SAMPLE_BYTES, FileLayout, TraceLayout, read_layout
from vswatch.formats.recorders.trace import FOOT_M, RecordedTrace, full_year, native
from vswatch.times import SECOND, from_datetime

_IBM_FLOAT = 1
# NumPy's kind for each other sample format, but for the obsolete fixed point with gain.
_KINDS = dict.fromkeys((2, 3, 7, 8, 9), "i") | dict.fromkeys((10, 11, 12, 15, 16), "u") | {5: "f", 6: "f"}
# Trace identification codes: time break, uphole, sweep, timing, water break, and the signals of guns and vibrators.
_AUXILIARY = (*range(4, 11), *range(18, 23))
_PRESSURE, _VERTICAL, _ROTATED_VERTICAL, _HORIZONTALS = 11, 12, 15, (13, 14, 16, 17)
_DEAD = (2, 3)
# Coordinate units: not stated, or a length. The others are angles.
_LENGTHS = (0, 1)
# Time basis codes: local, GMT, other, UTC and GPS.
_CLOCKS: dict[int, Literal["utc", "local"]] = {1: "local", 2: "utc", 3: "local", 4: "utc", 5: "utc"}
_GPS = 5


def read_segy(file: BinaryIO, endian: str) -> list[RecordedTrace]:
    layout = read_layout(file, endian)
    return _traces(file, layout) if layout else []


def read_su(file: BinaryIO, endian: str) -> list[RecordedTrace]:
    return _traces(file, FileLayout(endian, 0, file.seek(0, io.SEEK_END)))


def _traces(file: BinaryIO, layout: FileLayout) -> list[RecordedTrace]:
    found: list[RecordedTrace] = []
    place, unit_m = 0, FOOT_M if layout.in_feet else 1.0
    traces = [(trace, SEGYTraceHeader(trace.header, layout.endian)) for trace in layout.traces(file)]
    unwanted = _unwanted_codes(Counter(header.trace_identification_code for _, header in traces))
    for trace, header in traces:
        record = header.original_field_record_number
        place = place + 1 if found and found[-1].record == record else 1
        if header.trace_identification_code in unwanted:
            continue
        if not 0 < trace.interval_us < np.inf:
            raise ValueError(f"trace {len(found) + 1} has no sample interval")
        # Before revision 1 the bytes of the time scalar were free for any use.
        time_scalar = header.scalar_to_be_applied_to_times * (layout.revision > 0)
        delay_s = header.delay_recording_time * _factor(time_scalar) / 1e3
        elevation_factor = unit_m * _factor(header.scalar_to_be_applied_to_all_elevations_and_depths)
        time_basis = header.time_basis_code or layout.time_basis
        trigger_ns = _trigger_ns(header, time_basis)
        receiver, source = _places(header, unit_m)
        found.append(
            RecordedTrace(
                _samples(file, layout, trace) * (header.trace_identification_code not in _DEAD),
                float(f"{1e6 / trace.interval_us:.15g}"),
                header.trace_number_within_the_original_field_record or place,
                start_ns=None
                if trigger_ns is None
                else trigger_ns + trace.nanoseconds + round(delay_s * SECOND),
                delay_s=delay_s,
                scale=2.0**-header.trace_weighting_factor if abs(header.trace_weighting_factor) < 64 else 1.0,
                receiver_xy_m=receiver,
                source_xy_m=source,
                record=record,
                elevation_m=round(header.receiver_group_elevation * elevation_factor, 6),
                dip_deg=-90 if header.trace_identification_code in (_VERTICAL, _ROTATED_VERTICAL) else None,
                clock=_CLOCKS.get(time_basis, "unstated"),
            )
        )
    return found


def _unwanted_codes(counts: Counter[int]) -> set[int]:
    """Of a sensor's components only one vertical counts. Hydrophones do where there is nothing else."""
    others = {_PRESSURE, *_HORIZONTALS, *[_ROTATED_VERTICAL] * (_VERTICAL in counts)}
    live = sum(count for code, count in counts.items() if code not in (*others, *_AUXILIARY, *_DEAD))
    if not live and counts.keys() & _HORIZONTALS:
        raise ValueError("its traces are coded as horizontal components, and only verticals are measured")
    if not live or not counts.keys() & others:
        return set(_AUXILIARY)
    # A dead trace has lost its component's code. It is a vertical only if one is missing.
    return {*others, *_AUXILIARY, *_DEAD * (live >= max(counts[code] for code in others))}


def _samples(file: BinaryIO, layout: FileLayout, trace: TraceLayout) -> NDArray[Any]:
    file.seek(trace.offset)
    if layout.sample_format == _IBM_FLOAT:
        return np.asarray(unpack_4byte_ibm(file, trace.count, layout.endian))
    if layout.sample_format not in _KINDS:
        raise ValueError("its samples are fixed point with gain, which is not supported")
    kind, size = layout.endian + _KINDS[layout.sample_format], SAMPLE_BYTES[layout.sample_format]
    data = file.read(trace.count * size)
    if size != 3:
        return native(np.frombuffer(data, f"{kind}{size}"))
    # Three bytes become the top of four, so that the shift keeps their sign.
    padding = (0, 1) if layout.endian == ">" else (1, 0)
    words = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), padding))
    return np.asarray(words.view(f"{kind}4").ravel() >> 8)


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


def _trigger_ns(header: Any, time_basis: int) -> int | None:
    if not (0 <= header.year_data_recorded < 2262 and 1 <= header.day_of_year <= 366):
        return None
    since = timedelta(
        days=header.day_of_year - 1,
        hours=header.hour_of_day,
        minutes=header.minute_of_hour,
        seconds=header.second_of_minute,
    )
    time_ns = from_datetime(datetime(full_year(header.year_data_recorded), 1, 1, tzinfo=UTC) + since)
    return from_gps(time_ns) if time_basis == _GPS else time_ns

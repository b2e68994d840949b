"""Telling recorders' formats apart by their content, since all of them are often called .dat."""

import gzip
import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import BinaryIO

from vswatch.errors import InputError
from vswatch.formats.recorders.trace import SEGY_HEADER_BYTES, TRACE_HEADER_BYTES, RecordedTrace

LARGEST_UNPACKED_BYTES = 2**30

_SAC_HEADER_BYTES = 632
_SEGY_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 4: 4, 5: 4, 6: 8, 8: 1}


def recorder_format(path: Path) -> str | None:
    """SEG-2, SEG-Y, SU or SAC, perhaps inside gzip; None for anything else."""
    with open_recording(path) as file:
        return _detect(file)[0]


def read_recording(path: Path) -> list[RecordedTrace]:
    with open_recording(path) as file:
        name, endian = _detect(file)
        if name is None:
            raise InputError(f"{path}: is not SEG-2, SEG-Y, SU or SAC, or is cut short; export it again")
        try:
            traces = _decode(file, name, endian)
        # ObsPy meets damage with errors of every kind, bare Exception among them.
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"{path}: cannot be read as {name} ({cause}); export it again") from error
    if not any(len(trace.samples) for trace in traces):
        raise InputError(f"{path}: holds no seismic samples; export it again")
    return traces


def open_recording(path: Path) -> BinaryIO:
    """Open a file, unpacking it if it is gzip."""
    try:
        with path.open("rb") as file:
            packed = file.read(3) == b"\x1f\x8b\x08"
        if not packed:
            return path.open("rb")
        with gzip.open(path) as unpacked:
            content = unpacked.read(LARGEST_UNPACKED_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}); copy it again") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    if len(content) > LARGEST_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than {LARGEST_UNPACKED_BYTES >> 20} MiB; unpack it first")
    return io.BytesIO(content)


def _decode(file: BinaryIO, name: str, endian: str) -> list[RecordedTrace]:
    file.seek(0)
    with warnings.catch_warnings():
        # They tell of headers that ObsPy leaves unapplied, and that are applied here.
        warnings.simplefilter("ignore")
        from vswatch.formats.recorders import sac, seg2, segy

        if name == "SEG-2":
            return seg2.read_traces(file)
        if name == "SAC":
            return sac.read_traces(file)
        return segy.read_segy(file, endian) if name == "SEG-Y" else segy.read_su(file, endian)


def _detect(file: BinaryIO) -> tuple[str | None, str]:
    head = file.read(SEGY_HEADER_BYTES + TRACE_HEADER_BYTES)
    size = file.seek(0, io.SEEK_END)
    for name, matches in (("SEG-2", _is_seg2), ("SAC", _is_sac), ("SEG-Y", _is_segy), ("SU", _is_su)):
        orders = [endian for endian in "<>" if matches(head, size, endian)]
        if orders:
            return name, orders[0] if len(orders) == 1 else _su_endian(head)
    return None, "="


def _is_seg2(head: bytes, size: int, endian: str) -> bool:
    return size >= 32 and struct.unpack_from(endian + "HH", head) in ((0x3A55, 0), (0x3A55, 1))


def _is_sac(head: bytes, size: int, endian: str) -> bool:
    if size < _SAC_HEADER_BYTES:
        return False
    version, _, _, count = struct.unpack_from(endian + "4i", head, 304)
    return bool(version in (6, 7) and count >= 0 and head[440:448].isascii() and head[440])


def _is_segy(head: bytes, size: int, endian: str) -> bool:
    """A known sample format, and a first trace as long as the file header says."""
    if len(head) < SEGY_HEADER_BYTES + TRACE_HEADER_BYTES:
        return False
    count, _, code = struct.unpack_from(endian + "3H", head, 3220)
    (own_count,) = struct.unpack_from(endian + "H", head, SEGY_HEADER_BYTES + 114)
    if code not in _SEGY_SAMPLE_BYTES or not own_count:
        return False
    whole = (size - SEGY_HEADER_BYTES) % (TRACE_HEADER_BYTES + own_count * _SEGY_SAMPLE_BYTES[code]) == 0
    return bool(count == own_count or whole)


def _is_su(head: bytes, size: int, endian: str) -> bool:
    """SU has no mark: its traces fill the file exactly, and its clock fields hold a time of day."""
    if size <= TRACE_HEADER_BYTES:
        return False
    count, interval_us = struct.unpack_from(endian + "2H", head, 114)
    hour, minute, second = struct.unpack_from(endian + "3H", head, 160)
    whole = count > 0 and size % (TRACE_HEADER_BYTES + 4 * count) == 0
    return bool(whole and interval_us and hour <= 24 and max(minute, second) <= 60 and b"\0\0" in head[:114])


def _su_endian(head: bytes) -> str:
    """Where both byte orders fit, the right one is that in which the header's numbers are small."""
    words = {endian: struct.unpack_from(endian + "7i", head) for endian in "<>"}
    intervals = {endian: struct.unpack_from(endian + "H", head, 116)[0] for endian in "<>"}
    return min("<>", key=lambda endian: sum(map(abs, words[endian])) + intervals[endian])

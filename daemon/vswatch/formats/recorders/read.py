"""Telling recorders' formats apart by their content, since all of them are often called .dat."""

import gzip
import io
import struct
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from vswatch.errors import InputError
from vswatch.formats.recorders.segy_layout import TRACE_HEADER_BYTES, read_layout
from vswatch.formats.recorders.trace import RecordedTrace

LARGEST_UNPACKED_BYTES = 2**30

_GZIP = b"\x1f\x8b\x08"
_UNPACKED_AT_ONCE_BYTES = 2**20
_SAC_HEADER_BYTES = 632


def recorder_format(path: Path) -> str | None:
    """SEG-2, SEG-Y, SU or SAC, perhaps inside gzip; None for anything else."""
    with open_unpacked(path) as file:
        return _detect(file)[0]


def read_recording(path: Path) -> list[RecordedTrace]:
    with open_unpacked(path) as file:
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


@contextmanager
def open_unpacked(path: Path) -> Iterator[BinaryIO]:
    """Open a file. One that is gzip is unpacked into a temporary file, so that its size costs no memory."""
    try:
        packed, file = is_gzip(path), path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    with file:
        if not packed:
            yield file
            return
        with tempfile.TemporaryFile(prefix="vswatch-") as unpacked:
            _unpack(path, file, unpacked)
            yield unpacked


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


def _unpack(path: Path, packed: BinaryIO, out: BinaryIO) -> None:
    try:
        with gzip.open(packed) as content:
            while out.tell() <= LARGEST_UNPACKED_BYTES and out.write(content.read(_UNPACKED_AT_ONCE_BYTES)):
                pass
        out.flush()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}); copy it again") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be unpacked into {tempfile.gettempdir()} ({error.strerror}); "
            "set TMPDIR to a folder with room"
        ) from error
    if out.tell() > LARGEST_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than {LARGEST_UNPACKED_BYTES >> 20} MiB; unpack it first")
    out.seek(0)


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
    head = file.read(_SAC_HEADER_BYTES)
    size = file.seek(0, io.SEEK_END)
    tests: dict[str, Callable[[str], object]] = {
        "SEG-2": partial(_is_seg2, head, size),
        "SAC": partial(_is_sac, head, size),
        "SEG-Y": partial(read_layout, file),
        "SU": partial(_is_su, head, size),
    }
    for name, matches in tests.items():
        if orders := [endian for endian in "<>" if matches(endian)]:
            return name, orders[0] if len(orders) == 1 else _su_endian(head)
    return None, "="


def _is_seg2(head: bytes, size: int, endian: str) -> bool:
    return size >= 32 and struct.unpack_from(endian + "HH", head) in ((0x3A55, 0), (0x3A55, 1))


def _is_sac(head: bytes, size: int, endian: str) -> bool:
    if size < _SAC_HEADER_BYTES:
        return False
    version, _, _, count = struct.unpack_from(endian + "4i", head, 304)
    return bool(version in (6, 7) and count >= 0 and head[440:448].isascii() and head[440])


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

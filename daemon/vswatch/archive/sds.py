"""The tree of day files, in the SeisComP Data Structure that other tools open."""

import ctypes
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from vswatch.formats.miniseed_framing import Buffer
from vswatch.times import DAY, from_datetime, to_datetime

TREE = "sds"
_sync_data = getattr(os, "fdatasync", os.fsync)
# Only Linux can start a file on its way to the disk without waiting for it.
_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)
_START_ONLY = 2
# Many sites may be writing, and a process is often allowed only 1024 open files.
_OPEN_AT_ONCE = 16


class Addition(NamedTuple):
    name: str
    offset: int
    data: Buffer


@lru_cache(maxsize=8192)
def day_file(channel: str, day: int) -> str:
    """A channel's file for a day since 1970, below the site's folder. No code can name another folder."""
    codes = [quote(code, safe="") for code in channel.split(".")]
    network, station, _, code = codes
    date = to_datetime(day * DAY)
    parts = (TREE, f"{date:%Y}", network, station, f"{code}.D", f"{'.'.join(codes)}.D.{date:%Y.%j}")
    return "/".join(part for part in parts if part)


def day_files(folder: Path) -> Iterator[tuple[str, int]]:
    """The channel and day of each file that lies where `day_file` would put it."""
    for path in (folder / TREE).rglob("*.D.*"):
        with suppress(ValueError):
            channel, _, date = path.name.rpartition(".D.")
            found = unquote(channel), from_datetime(datetime.strptime(f"{date}Z", "%Y.%j%z")) // DAY
            if folder / day_file(*found) == path:
                yield found


def size_of(folder: Path, name: str) -> int:
    try:
        return os.stat(f"{folder}/{name}").st_size  # noqa: PTH116 (a Path costs more than the call)
    except FileNotFoundError:
        return 0


def create(folder: Path, name: str) -> set[Path]:
    """Make an empty file, and return the folders that must be synced for it to last."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return {folder / parent for parent in Path(name).parents}


def write(folder: Path, additions: Sequence[Addition]) -> None:
    """Write durably. Several files are on their way to the disk before the first is waited for."""
    for first in range(0, len(additions), _OPEN_AT_ONCE):
        with ExitStack() as opened:
            descriptors = []
            for name, offset, data in additions[first : first + _OPEN_AT_ONCE]:
                descriptors.append(os.open(f"{folder}/{name}", os.O_WRONLY))
                opened.callback(os.close, descriptors[-1])
                _start_writing(descriptors[-1], offset, data)
            for descriptor in descriptors:
                _sync_data(descriptor)


def _start_writing(descriptor: int, offset: int, data: Buffer) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, memoryview(data)[written:], offset + written)
    if _sync_file_range:
        _sync_file_range(descriptor, ctypes.c_int64(offset), ctypes.c_int64(written), _START_ONLY)


def cut(folder: Path, name: str, size: int) -> None:
    """Shorten a file to `size`; at 0 remove it, with the folders that this empties."""
    if size:
        if size_of(folder, name) > size:
            os.truncate(folder / name, size)
        return
    (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        for parent in Path(name).parents[:-2]:
            (folder / parent).rmdir()

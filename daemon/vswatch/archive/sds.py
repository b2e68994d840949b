"""The tree of day files, in the SeisComP Data Structure that other tools open."""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from vswatch.formats.miniseed_framing import Buffer
from vswatch.times import DAY, to_datetime

TREE = "sds"
_sync_data = getattr(os, "fdatasync", os.fsync)


@lru_cache(maxsize=8192)
def day_file(channel: str, day: int) -> str:
    """A channel's file for a day since 1970, below the site's folder. No code can name another folder."""
    codes = [quote(code, safe="") for code in channel.split(".")]
    network, station, _, code = codes
    date = to_datetime(day * DAY)
    parts = (TREE, f"{date:%Y}", network, station, f"{code}.D", f"{'.'.join(codes)}.D.{date:%Y.%j}")
    return "/".join(part for part in parts if part)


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


def write(folder: Path, name: str, offset: int, data: Buffer) -> None:
    """Put `data` at `offset`, durably."""
    descriptor = os.open(f"{folder}/{name}", os.O_WRONLY)
    try:
        rest = memoryview(data)
        while rest:
            written = os.pwrite(descriptor, rest, offset)
            rest, offset = rest[written:], offset + written
        _sync_data(descriptor)
    finally:
        os.close(descriptor)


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


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

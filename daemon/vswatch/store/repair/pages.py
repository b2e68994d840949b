"""The pages of a damaged SQLite file, read without SQLite (sqlite.org/fileformat.html).

SQLite gives up on a whole file whose first page is gone, and on a table at its first bad page. Its own recovery is
part of its shell, and cannot be reached from Python.
"""

import os
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, Self

HEADER_BYTES = 100
_MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_BYTES = 4096
_PAGE_SIZES = {2**power for power in range(9, 17)}
_LOCK_BYTE = 2**30
_MAP_ENTRY = struct.Struct(">BI")
_CHILD_OF_A_TREE = 5
_LOG_HEADER, _FRAME_HEADER = struct.Struct(">8I"), struct.Struct(">6I")
_LOG_BYTE_ORDER = {0x377F0682: "<", 0x377F0683: ">"}


class Pages:
    """As of the last commit in the write-ahead log. What is absent or cannot be read is zeros."""

    def __init__(self, path: Path) -> None:
        self._opened = ExitStack()
        self._file, self._log = self._open(path), self._open(path.with_name(f"{path.name}-wal"))
        head = _read(self._file, 0, HEADER_BYTES)
        stated = int.from_bytes(head[16:18])
        stated = 2**16 if stated == 1 else stated
        self.size = stated if head.startswith(_MAGIC) and stated in _PAGE_SIZES else _USUAL_PAGE_BYTES
        self.count = os.fstat(self._file.fileno()).st_size // self.size if self._file else 0
        self._logged: dict[int, int] = {}
        self._apply_log()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def page(self, number: int) -> bytes:
        """Pages count from 1."""
        if not 1 <= number <= self.count:
            return bytes(self.size)
        if number in self._logged:
            return _read(self._log, self._logged[number], self.size)
        return _read(self._file, (number - 1) * self.size, self.size)

    @property
    def user_version(self) -> int | None:
        first = self.page(1)
        return int.from_bytes(first[60:64]) if first.startswith(_MAGIC) else None

    def children(self) -> dict[int, list[int]]:
        """Each tree page's children, by the pointer maps that a file with auto_vacuum keeps (section 1.8)."""
        found, first = defaultdict(list), self.page(1)
        if first.startswith(_MAGIC) and not any(first[52:56]):
            return {}
        entries = self.size // _MAP_ENTRY.size
        for usual in range(2, self.count + 1, entries + 1):
            number = usual + (usual == _LOCK_BYTE // self.size + 1)
            listed = _MAP_ENTRY.iter_unpack(self.page(number)[: entries * _MAP_ENTRY.size])
            for child, (kind, parent) in zip(range(number + 1, self.count + 1), listed, strict=False):
                if kind == _CHILD_OF_A_TREE:
                    found[parent].append(child)
        return found

    def _open(self, path: Path) -> BinaryIO | None:
        return self._opened.enter_context(path.open("rb")) if path.exists() else None

    def _apply_log(self) -> None:
        waiting = {}
        for number, offset, pages_after_commit in self._frames():
            waiting[number] = offset
            if pages_after_commit:
                self._logged |= waiting
                self.count, waiting = pages_after_commit, {}

    def _frames(self) -> Iterator[tuple[int, int, int]]:
        """Frames count for as long as their salt and their running checksum hold (section 4.1)."""
        head = _read(self._log, 0, _LOG_HEADER.size)
        magic, _, size, _, *salt, first_sum, second_sum = _LOG_HEADER.unpack(head)
        if self._log is None or magic not in _LOG_BYTE_ORDER or size != self.size:
            return
        sums, length = (first_sum, second_sum), _FRAME_HEADER.size + size
        for at in range(_LOG_HEADER.size, os.fstat(self._log.fileno()).st_size - length + 1, length):
            frame = _read(self._log, at, length)
            number, pages_after_commit, *proof = _FRAME_HEADER.unpack_from(frame)
            sums = _checksum(frame[:8] + frame[_FRAME_HEADER.size :], _LOG_BYTE_ORDER[magic], *sums)
            if proof != [*salt, *sums]:
                return
            yield number, at + _FRAME_HEADER.size, pages_after_commit


def _checksum(data: bytes, byte_order: str, first: int, second: int) -> tuple[int, int]:
    for even, odd in struct.iter_unpack(f"{byte_order}2I", data):
        first = (first + even + second) & 0xFFFFFFFF
        second = (second + odd + first) & 0xFFFFFFFF
    return first, second


def _read(file: BinaryIO | None, offset: int, size: int) -> bytes:
    with suppress(OSError):  # A bad sector.
        if file:
            return os.pread(file.fileno(), size, offset).ljust(size, b"\0")
    return bytes(size)

"""The rows that are left of one table of a damaged SQLite file (sqlite.org/fileformat.html, sections 1.6 and 2.1)."""

import struct
from collections.abc import Iterator, Mapping, Sequence

from vswatch.store.repair.pages import HEADER_BYTES, Pages

SqlValue = int | float | str | bytes | None
# A table WITHOUT ROWID is stored as an index.
_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_STRING = 7, 12
_GARBLED = (ValueError, IndexError, struct.error)


class Tree:
    """`whole` turns false once a row may have been lost. `children` lead past pages that are gone."""

    def __init__(self, pages: Pages, root: int, children: Mapping[int, Sequence[int]]) -> None:
        self.whole = True
        self._pages, self._root, self._children = pages, root, children

    def rows(self) -> Iterator[tuple[int | None, list[SqlValue]]]:
        """Each row's rowid, if the table has them, and its values."""
        for page, kind, at in self._cells():
            try:
                yield self._row(page, kind, at)
            except _GARBLED:
                self.whole = False

    def _cells(self) -> Iterator[tuple[bytes, int, int]]:
        waiting, seen = [self._root], set()
        while waiting:
            if (number := waiting.pop()) in seen:
                continue
            seen.add(number)
            page = self._pages.page(number)
            try:
                kind, cells, below = _layout(page, HEADER_BYTES if number == 1 else 0)
            except _GARBLED:
                self.whole = False
                kind, cells, below = _TABLE_INTERIOR, [], list(self._children.get(number, ()))
            waiting += reversed(below)
            if kind != _TABLE_INTERIOR:
                yield from ((page, kind, at) for at in cells)

    def _row(self, page: bytes, kind: int, at: int) -> tuple[int | None, list[SqlValue]]:
        length, at = _varint(page, at + 4 * (kind == _INDEX_INTERIOR))
        rowid, at = _varint(page, at) if kind == _TABLE_LEAF else (None, at)
        if not 0 < length <= self._pages.count * self._pages.size:
            raise ValueError("no row is so long")
        local = _local_bytes(length, len(page), kind)
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < length:
            if not 1 < (number := int.from_bytes(link)) <= self._pages.count:
                raise ValueError("its overflow pages break off")
            overflow = self._pages.page(number)
            payload += overflow[4:]
            link = overflow[:4]
        return rowid, _values(bytes(payload[:length]))


def _layout(page: bytes, start: int) -> tuple[int, list[int], list[int]]:
    """A tree page's kind, the offsets of its cells, and the pages below it."""
    kind, count, last_child = struct.unpack_from(">B2xH3xI", page, start)
    if kind in (_TABLE_LEAF, _INDEX_LEAF):
        return kind, list(struct.unpack_from(f">{count}H", page, start + 8)), []
    if kind not in (_TABLE_INTERIOR, _INDEX_INTERIOR):
        raise ValueError("it is no page of a tree")
    cells = list(struct.unpack_from(f">{count}H", page, start + 12))
    below = [*(struct.unpack_from(">I", page, at)[0] for at in cells), last_child]
    if min(below) < 2:
        raise ValueError("it points at no page")
    return kind, cells, below


def _local_bytes(length: int, page_bytes: int, kind: int) -> int:
    """How much of a row lies in its cell. The rest is in a chain of overflow pages."""
    most = page_bytes - 35 if kind == _TABLE_LEAF else (page_bytes - 12) * 64 // 255 - 23
    least = (page_bytes - 12) * 32 // 255 - 23
    spilling = least + (length - least) % (page_bytes - 4)
    return length if length <= most else spilling if spilling <= most else least


def _values(record: bytes) -> list[SqlValue]:
    header_bytes, at = _varint(record, 0)
    values, begin = [], header_bytes
    while at < header_bytes:
        serial_type, at = _varint(record, at)
        value, size = _value(serial_type, record, begin)
        values.append(value)
        begin += size
    if begin != len(record):
        raise ValueError("its values do not fill it")
    return values


def _value(serial_type: int, record: bytes, at: int) -> tuple[SqlValue, int]:
    if serial_type in _CONSTANTS:
        return _CONSTANTS[serial_type], 0
    if size := _INTEGER_BYTES.get(serial_type):
        return int.from_bytes(record[at : at + size], signed=True), size
    if serial_type == _FLOAT:
        return struct.unpack_from(">d", record, at)[0], 8
    if serial_type < _FIRST_STRING:
        raise ValueError("its type is reserved")
    size, is_text = divmod(serial_type - _FIRST_STRING, 2)
    data = record[at : at + size]
    return data.decode() if is_text else data, size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends. Eight bytes give seven bits each, and a ninth gives eight."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return int.from_bytes((value << 8 | data[at + 8]).to_bytes(8), signed=True), at + 9

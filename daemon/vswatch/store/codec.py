"""Frozen dataclasses as bytes, with nothing executable in them.

The layout is a little-endian u32 length, that much JSON keyed by field name, and then the arrays' bytes. If the
length's top bit is set, the record ends with its own CRC-32, since SQLite does not notice damage inside a blob.

The reader's type hints decide what is built. A field that is absent takes its default. Each record names the version
of its type, and `upgrades.py` brings the fields of older ones up to date.
"""

import dataclasses
import json
import math
import types
import typing
import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np

from vswatch.errors import DamagedStoreError, StoreError
from vswatch.store.upgrades import UPGRADES

T = TypeVar("T")
_ARRAY, _VERSION = "__array__", "__version__"
_ALIGNMENT = 16
_HAS_CHECKSUM = 1 << 31


def encode(value: object) -> bytes:
    chunks = bytearray()
    header = json.dumps(_flatten(value, chunks), separators=(",", ":")).encode()
    header += b" " * (-(len(header) + 4) % _ALIGNMENT)
    start = (len(header) | _HAS_CHECKSUM).to_bytes(4, "little") + header
    return b"".join([start, chunks, zlib.crc32(chunks, zlib.crc32(start)).to_bytes(4, "little")])


def decode(kind: type[T], data: bytes) -> T:
    length = int.from_bytes(data[:4], "little")
    end = 4 + (length & ~_HAS_CHECKSUM)
    arrays = memoryview(data)[end:]

    def with_arrays(node: dict[str, Any]) -> Any:
        if not isinstance(node.get(_ARRAY), list):
            return node
        dtype, shape, offset = node[_ARRAY]
        return np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape).copy()

    try:
        if length & _HAS_CHECKSUM and zlib.crc32(memoryview(data)[:-4]) != int.from_bytes(
            data[-4:], "little"
        ):
            raise ValueError("its checksum is wrong")
        value: T = _build(kind, json.loads(data[4:end], object_hook=with_arrays))
    except (ValueError, TypeError) as error:
        raise DamagedStoreError(
            f"a stored {kind.__name__} is damaged ({error}); stop the daemon, and run vswatch repair"
        ) from error
    return value


def _flatten(value: object, chunks: bytearray) -> object:
    if isinstance(value, np.ndarray):
        stored = value.astype(value.dtype.newbyteorder("<"), copy=False)
        if stored.dtype.kind not in "biufc":
            raise TypeError(f"an array of {value.dtype} cannot be stored")
        offset = len(chunks)
        chunks += stored.tobytes() + bytes(-stored.nbytes % _ALIGNMENT)
        return {_ARRAY: [stored.dtype.str, stored.shape, offset]}
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: _flatten(getattr(value, field.name), chunks) for field in dataclasses.fields(value)
        }
        version = len(UPGRADES.get(type(value), ()))
        return fields | {_VERSION: version} if version else fields
    if isinstance(value, Mapping):
        return {key: _flatten(item, chunks) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_flatten(item, chunks) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _build(kind: Any, node: Any) -> Any:
    if not isinstance(node, dict | list):
        return node
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        (kind,) = set(typing.get_args(kind)) - {type(None)}
    inner = typing.get_args(kind)
    if isinstance(node, list):
        kinds = inner if len(inner) == len(node) and ... not in inner else inner[:1] * len(node)
        return tuple(_build(each, item) for each, item in zip(kinds, node, strict=True))
    if inner:
        return {key: _build(inner[1], item) for key, item in node.items()}
    version, upgrades, hints = node.pop(_VERSION, 0), UPGRADES.get(kind, ()), _hints(kind)
    for upgrade in upgrades[version:]:
        node = upgrade(node)
    if version > len(upgrades) or not node.keys() <= hints.keys():
        raise StoreError(f"a stored {kind.__name__} was written by a newer release; upgrade vswatch")
    return kind(**{name: _build(hints[name], item) for name, item in node.items()})


@cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)

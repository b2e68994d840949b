"""Text as people and their editors save it."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import chardet

from vswatch.errors import InputError

LARGEST_TEXT_BYTES = 512 * 2**20
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
UNREADABLE_MEND = "holds characters of an unknown code page; save the file as UTF-8"

_HEAD_BYTES = 2**17
# A table has too few letters to tell more code pages apart: among all, its °C is taken for Thai.
_CODE_PAGES = ("cp1252", "cp949", "cp932")
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", *_CODE_PAGES)
# Control characters, Unicode's own line ends, and the marks that make the text after them run backwards.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+")


@contextmanager
def opened(path: Path, most_bytes: int, mend: str) -> Iterator["io.BufferedReader[Any]"]:
    try:
        with io.BufferedReader(io.FileIO(path), _HEAD_BYTES) as file:
            if path.stat().st_size > most_bytes:
                raise too_large(path, most_bytes, mend)
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error


def too_large(path: Path, most_bytes: int, mend: str) -> InputError:
    return InputError(f"{path}: is larger than {most_bytes >> 20} MiB; {mend}")


def read_text(path: Path, most_bytes: int = LARGEST_TEXT_BYTES, mend: str = "split it") -> str:
    with opened(path, most_bytes, mend) as file:
        # A pipe or a device has no size.
        if len(data := file.read(most_bytes + 1)) > most_bytes:
            raise too_large(path, most_bytes, mend)
    return decode_text(data)


def decode_text(data: bytes) -> str:
    """Every line ends with a line feed."""
    return without_marks(as_text(io.BufferedReader(io.BytesIO(data), _HEAD_BYTES)).read())


def as_text(file: "io.BufferedReader[Any]") -> io.TextIOWrapper:
    """What does not fit the encoding of the file's head becomes `UNREADABLE`."""
    found = chardet.detect(file.peek(), compat_names=False, include_encodings=_ENCODINGS)["encoding"]
    return io.TextIOWrapper(file, "utf-8" if found in (None, "ascii") else found, errors="replace")


def without_marks(text: str) -> str:
    """Joined files have byte-order marks within them, and old editors and loggers pad the end."""
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def one_line(text: str) -> str:
    """With a space for whatever would end the line, or drive a terminal."""
    return _CONTROLS.sub(" ", text)


@lru_cache(4096)
def tell_once(note: str) -> None:
    """Say how a file was understood. It is read many times over, and once is enough."""
    logging.getLogger("vswatch.files").warning("%s", one_line(note))

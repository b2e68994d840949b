"""Text as people and their editors save it."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from vswatch.errors import InputError

LARGEST_TEXT_BYTES = 512 * 2**20
BLOCK_CHARACTERS = 2**18
_MOST_LINES_IN_A_CELL = 50
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
UNREADABLE_MEND = "holds characters of an unknown code page; save the file as UTF-8"

# Control characters, Unicode's own line ends, and the marks that make the text after them run backwards.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+")
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int = LARGEST_TEXT_BYTES, mend: str = "split it") -> str:
    return "".join(text_blocks(path, most_bytes, mend))


def text_blocks(path: Path, most_bytes: int, mend: str) -> Iterator[str]:
    """A file decoded as by `decode_text`, some lines at a time. What is appended to it changes only the last block."""
    too_large = InputError(f"{path}: is larger than {most_bytes >> 20} MiB; {mend}")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large
            text, length = io.TextIOWrapper(file, _encoding(file.peek()), errors="replace"), 0
            while block := _next_block(text):
                # A pipe or a device has no size.
                if (length := length + len(block)) > most_bytes:
                    raise too_large
                yield _without_marks(block)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error


def _next_block(text: TextIO) -> str:
    """It ends with a line, unless that is longer than a block, and if it can, outside a quoted cell."""
    parts = [text.read(BLOCK_CHARACTERS), text.readline(BLOCK_CHARACTERS)]
    quotes = sum(part.count('"') for part in parts)
    while quotes % 2 and parts[-1] and len(parts) < _MOST_LINES_IN_A_CELL:
        parts.append(text.readline(BLOCK_CHARACTERS))
        quotes += parts[-1].count('"')
    return "".join(parts)


def _without_marks(text: str) -> str:
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def decode_text(data: bytes) -> str:
    """Decode Unicode of any width, and end every line with a line feed.

    A legacy code page is never guessed. Its letters become `UNREADABLE`, which is harmless in titles and
    comments; a reader refuses it in a value that it uses.
    """
    text = data.decode(_encoding(data), errors="replace")
    return _without_marks(text).replace("\r\n", "\n").replace("\r", "\n")


def one_line(text: str) -> str:
    """With a space for whatever would end the line, or drive a terminal."""
    return _CONTROLS.sub(" ", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"

"""Text as people and their editors save it."""

import codecs
import re
from pathlib import Path

from vswatch.errors import InputError

LARGEST_TEXT_BYTES = 512 * 2**20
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


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > LARGEST_TEXT_BYTES:
            raise InputError(f"{path}: is larger than {LARGEST_TEXT_BYTES >> 20} MiB; split it")
        return decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error


def decode_text(data: bytes) -> str:
    """Decode Unicode of any width, and end every line with a line feed.

    A legacy code page is never guessed. Its letters become `UNREADABLE`, which is harmless in titles and
    comments; a reader refuses it in a value that it uses.
    """
    text = data.decode(_encoding(data), errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")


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

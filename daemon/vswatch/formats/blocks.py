"""A table's text in blocks of whole lines, from a text file or a workbook, within its limits of size."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from vswatch.errors import InputError
from vswatch.formats.header import LINES_ABOVE_HEADER
from vswatch.formats.spreadsheet import is_workbook, read_sheets
from vswatch.formats.text import as_text, opened, too_large, without_marks

BLOCK_CHARACTERS = 2**18
_MOST_LINES_IN_A_CELL = 50
_FILLED_LINE = re.compile(r"^[\t ,;|\"]*+[^#\n]", re.MULTILINE)


@dataclass(frozen=True)
class Limit:
    """What a kind of table may hold. Past it, a file is refused before any row is parsed."""

    rows: int
    size_bytes: int
    mend: str = "check that it is the right file"


SHORT_TABLE = Limit(100_000, 8 << 20)
LONG_TABLE = Limit(3_000_000, 256 << 20, "split it, or leave out its oldest rows")


def read_sheets_in_blocks(path: Path, limit: Limit) -> Iterator[tuple[str, list[str]]]:
    """What to call each sheet, and its blocks. A text file is one sheet, and an append changes only its last block."""
    with opened(path, limit.size_bytes, limit.mend) as file:
        if is_workbook(file.peek()):
            for name, sheet in read_sheets(path, file.read(limit.size_bytes)):
                yield f"{path}, sheet {name}", _counted(path, [sheet], limit)
            return
        text, blocks, length = as_text(file), list[str](), 0
        while block := _next_block(text):
            if blocks and not blocks[-1].endswith("\n"):
                raise InputError(
                    f"{path}: has a line of over {BLOCK_CHARACTERS:,} characters; save it as CSV"
                )
            # A pipe or a device has no size.
            if (length := length + len(block)) > limit.size_bytes:
                raise too_large(path, limit.size_bytes, limit.mend)
            blocks.append(without_marks(block))
    yield str(path), _counted(path, blocks, limit)


def _next_block(text: TextIO) -> str:
    """It ends with a line, unless that is longer than a block, and if it can, outside a quoted cell."""
    parts = [text.read(BLOCK_CHARACTERS), text.readline(BLOCK_CHARACTERS)]
    quotes = sum(part.count('"') for part in parts)
    while quotes % 2 and parts[-1] and len(parts) < _MOST_LINES_IN_A_CELL:
        parts.append(text.readline(BLOCK_CHARACTERS))
        quotes += parts[-1].count('"')
    return "".join(parts)


def _counted(path: Path, blocks: list[str], limit: Limit) -> list[str]:
    """A spreadsheet may have saved a million empty rows, which do not count."""
    most = limit.rows + LINES_ABOVE_HEADER
    if (
        sum(block.count("\n") for block in blocks) > most
        and sum(1 for block in blocks for _ in _FILLED_LINE.finditer(block)) > most
    ):
        raise InputError(f"{path}: has more than {limit.rows:,} rows; {limit.mend}")
    return blocks

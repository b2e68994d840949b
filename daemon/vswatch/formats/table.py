"""Tables as spreadsheets save them: any delimiter, decimal commas, titles, comments and empty rows."""

import csv
import difflib
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np

from surfwave.arrays import Floats, Integers
from vswatch.errors import InputError
from vswatch.formats.cells import Marks, parse_cell_time, parse_number, plain_times_ns
from vswatch.formats.text import BLOCK_CHARACTERS, UNREADABLE, UNREADABLE_MEND, one_line, text_blocks

T = TypeVar("T")
_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 200
# A spreadsheet's #VALUE!, #NAME? or #N/A is a broken cell, whose row must not vanish as a comment.
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b)")
# Where a spreadsheet would begin a formula. In much of Europe it also begins a cell at each semicolon.
_FORMULA = re.compile(r'^(?=\s*[=+\-@])|(?<=;)(?="*[=+\-@])')
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_FILLED_LINE = re.compile(r"^[\t ,;|\"]*+[^#\n]", re.MULTILINE)
MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Limit:
    """What a kind of table may hold. Past it, a file is refused before any row is parsed."""

    rows: int
    size_bytes: int
    mend: str = "check that it is the right file"


SHORT_TABLE = Limit(100_000, 8 << 20)
LONG_TABLE = Limit(3_000_000, 256 << 20, "split it, or leave out its oldest rows")


@dataclass(frozen=True)
class Table:
    """Cells as text, with the line of the file on which each row stands. Column names are in lower case.

    A row may end early. The `decimal_marks` are found from the cells, unless they are given.
    """

    source: str
    columns: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str
    decimal_marks: str | None = None

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")

    def texts(self, column: str) -> list[str]:
        cells = self._cells(column)
        for row, cell in enumerate(cells):
            if UNREADABLE in cell:
                raise self.error(row, f"{column} {UNREADABLE_MEND}")
        return cells

    def numbers(self, column: str, *, allow_missing: bool = False) -> Floats:
        """Finite numbers; with `allow_missing`, an empty cell or NA gives NaN."""
        marks = self.marks.decimal(self.delimiter) if self.decimal_marks is None else self.decimal_marks

        def parse(cell: str) -> float:
            return np.nan if allow_missing and cell.lower() in _MISSING else parse_number(cell, marks)

        return np.array(self._parsed(column, parse), float)

    def times_ns(self, column: str) -> Integers:
        plain = plain_times_ns(self._cells(column))
        return np.array(self._parsed(column, parse_cell_time), np.int64) if plain is None else plain

    @cached_property
    def marks(self) -> Marks:
        return Marks.of(chain.from_iterable(self.rows))

    def _cells(self, column: str) -> list[str]:
        index = self.columns.index(column)
        return [row[index] if index < len(row) else "" for row in self.rows]

    def _parsed(self, column: str, parse: Callable[[str], T]) -> list[T]:
        """Each distinct cell is parsed once."""
        cells, known = self._cells(column), {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = parse(cell)
            except InputError as error:
                raise self.error(cells.index(cell), f"{column} {error}") from None
        return [known[cell] for cell in cells]


@dataclass(frozen=True)
class TableBlock:
    """Some lines of a table, not yet parsed. `before` is the number of the file's lines above them."""

    source: str
    columns: tuple[str, ...]
    delimiter: str
    text: str
    before: int

    def parsed(self) -> Table:
        columns, width = self.columns, max(index for index, name in enumerate(self.columns) if name) + 1
        rows, numbers = [], []
        for number, cells in _rows(self.text, self.delimiter, self.before, self.source):
            if not (cells and cells[0][:1].isdigit()) and _holds_no_data(cells, columns):
                continue
            if len(cells) > width and any(cells[width:]):
                raise InputError(
                    f"{self.source}, line {number}: has more cells than the header's {width}; "
                    "if commas are decimal marks, separate the cells with semicolons"
                )
            rows.append(tuple(cells[:width]))
            numbers.append(number)
        return Table(self.source, columns[:width], rows, numbers, self.delimiter)

    def no_rows(self) -> InputError:
        return InputError(f"{self.source}: has no rows below the header on line {self.before}; add them")


def read_table(path: Path, required: Sequence[str], limit: Limit = SHORT_TABLE) -> Table:
    """Read the table whose header is the first line that holds every `required` column."""
    return _joined(read_blocks(path, required, limit))


def parse_table(text: str, required: Sequence[str], source: str) -> Table:
    return _joined(_blocks([text], required, source, SHORT_TABLE))


def read_blocks(path: Path, required: Sequence[str], limit: Limit) -> list[TableBlock]:
    """For a table so long that its cells should not all be held at once."""
    return _blocks(text_blocks(path, limit.size_bytes, limit.mend), required, str(path), limit)


def _blocks(texts: Iterable[str], required: Sequence[str], source: str, limit: Limit) -> list[TableBlock]:
    held = list[str]()
    for text in texts:
        if held and not held[-1].endswith("\n"):
            raise InputError(f"{source}: has a line of over {BLOCK_CHARACTERS:,} characters; save it as CSV")
        held.append(text)
    line_ends, most = [text.count("\n") for text in held], limit.rows + _LINES_ABOVE_HEADER
    # A spreadsheet may have saved a million empty rows.
    if sum(line_ends) > most and sum(1 for text in held for _ in _FILLED_LINE.finditer(text)) > most:
        raise InputError(f"{source}: has more than {limit.rows:,} rows; {limit.mend}")
    first = held[0] if held else ""
    start, delimiter, columns = _find_header(_top(first), required, source)
    if len(columns) > MOST_COLUMNS and any(columns[MOST_COLUMNS:]):
        raise InputError(
            f"{source}, line {start + 1}: has more than {MOST_COLUMNS} columns; remove those not needed"
        )
    if twice := sorted({name for name in columns if name and columns.count(name) > 1}):
        raise InputError(f"{source}, line {start + 1}: column {twice[0]} stands twice; remove one")
    held[0] = "".join(first.split("\n", start + 1)[start + 1 :])
    befores = [start + 1, *accumulate(line_ends)]
    return [TableBlock(source, columns, delimiter, *each) for each in zip(held, befores, strict=False)]


def _joined(blocks: Sequence[TableBlock]) -> Table:
    rows, lines = list[Sequence[str]](), list[int]()
    for block in blocks:
        table, same = block.parsed(), dict[str, str]()
        # A long table repeats most of its cells, and each is then held once.
        rows += [tuple(map(same.setdefault, row, row)) for row in table.rows]
        lines += table.lines
    if not rows:
        raise blocks[0].no_rows()
    return replace(table, rows=rows, lines=lines)


def _holds_no_data(cells: Sequence[str], columns: Sequence[str]) -> bool:
    """An empty row, a comment, or the header again."""
    if not any(cells) or COMMENT.match(cells[0]):
        return True
    return len(cells) == len(columns) and all(map(str.__eq__, map(_name, cells), columns))


def _top(text: str) -> list[str]:
    return text.split("\n", _LINES_ABOVE_HEADER)[:_LINES_ABOVE_HEADER]


def has_columns(text: str, required: Sequence[str]) -> bool:
    try:
        _find_header(_top(text), required, "")
    except InputError:
        return False
    return True


def write_csv(out: TextIO, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write one header and the rows. None and NaN give an empty cell, and text begins no row and no formula."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        digits = 6 if isinstance(value, np.float32) else 10
        return f"{value:.{digits}g}" if math.isfinite(value) else None
    return _FORMULA.sub("'", one_line(value)) if isinstance(value, str) else value


def _rows(text: str, delimiter: str, before: int, source: str) -> Iterator[tuple[int, list[str]]]:
    if "#" in text or delimiter == " ":
        uncommented = ("" if COMMENT.match(line) else line for line in text.split("\n"))
        text = "\n".join(line.strip() if delimiter == " " else line for line in uncommented)
    reader = csv.reader(io.StringIO(text.replace("\u200b", "")), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, list(map(str.strip, cells))
    except csv.Error as error:
        raise InputError(f"{source}, line {before + reader.line_num}: {error}; check its quotes") from None


def _name(cell: str) -> str:
    """'X (m)' and 'x_m' are the same column."""
    return re.sub(r"[\s\-()\[\]]+", "_", cell.lower()).strip("_")


def _find_header(
    lines: Sequence[str], required: Sequence[str], source: str
) -> tuple[int, str, tuple[str, ...]]:
    best: tuple[int, int, str, tuple[str, ...]] = (0, 0, "", ())
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            for _, cells in _rows(line.lstrip("# "), delimiter, index, source):
                names = tuple(map(_name, cells))
                found = len(set(required) & set(names))
                # A comment may list the columns; the header itself then follows it.
                if found == len(required) and not (
                    line.startswith("#") and _named_below(lines, index, required)
                ):
                    return index, delimiter, names
                if found > best[0]:
                    best = (found, index, delimiter, names)
    found, index, delimiter, names = best
    if found == len(required):
        return index, delimiter, names
    if not found:
        raise InputError(f"{source}: has no header; begin it with the line {','.join(required)}")
    missing = next(name for name in required if name not in names)
    near = difflib.get_close_matches(missing, [name for name in names if name not in required], 1, 0.5)
    mend = f"rename {near[0]} if it is that column" if near else f"the header needs {','.join(required)}"
    raise InputError(f"{source}, line {index + 1}: column {missing} is missing; {mend}")


def _named_below(lines: Sequence[str], index: int, required: Sequence[str]) -> bool:
    below = lines[index + 1 :]
    return any(all(name in _name(line) for name in required) for line in below if not line.startswith("#"))

"""Tables as spreadsheets save them: any delimiter, decimal commas, titles, comments and empty rows."""

import csv
import difflib
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats, Integers
from vswatch.errors import InputError
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, one_line, read_text
from vswatch.times import parse_time

_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 200
# A spreadsheet's #VALUE!, #NAME? or #N/A is a broken cell, whose row must not vanish as a comment.
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b)")
# Where a spreadsheet would begin a formula. In much of Europe it also begins a cell at each semicolon.
_FORMULA = re.compile(r'^(?=\s*[=+\-@])|(?<=;)(?="*[=+\-@])')
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMERAL = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([., '’\u00a0\u202f\u2009])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII
)


@dataclass(frozen=True)
class Table:
    """Cells as text, with the line of the file on which each row stands. Column names are in lower case."""

    source: str
    columns: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str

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
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self._cells(column)):
            if not (allow_missing and cell.lower() in _MISSING):
                try:
                    values[row] = _parse_number(cell, self._decimal_mark)
                except InputError as error:
                    raise self.error(row, f"{column} {error}") from None
        return values

    def times_ns(self, column: str) -> Integers:
        known: dict[str, int] = {}
        cells = self._cells(column)
        for row, cell in enumerate(cells):
            if cell not in known:
                try:
                    known[cell] = parse_time(_year_first(cell))
                except InputError as error:
                    raise self.error(row, f"{column} {error}") from None
        return np.array([known[cell] for cell in cells], np.int64)

    def _cells(self, column: str) -> list[str]:
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the table's unambiguous numbers use, or None where they do not agree."""
        marks = {_own_mark(cell) for row in self.rows for cell in row} - {None}
        if not marks:
            grouped = any("," in cell for row in self.rows for cell in row if _EITHER_MARK.fullmatch(cell))
            dotted = any("." in cell for row in self.rows for cell in row if _EITHER_MARK.fullmatch(cell))
            return "." if not grouped else "," if self.delimiter == ";" and not dotted else None
        return marks.pop() if len(marks) == 1 else None


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Read the table whose header is the first line that holds every `required` column."""
    return parse_table(read_text(path), required, str(path))


def parse_table(text: str, required: Sequence[str], source: str) -> Table:
    lines = text.split("\n")
    start, delimiter, columns = _find_header(lines, required, source)
    if twice := sorted({name for name in columns if name and columns.count(name) > 1}):
        raise InputError(f"{source}, line {start + 1}: column {twice[0]} stands twice; remove one")
    width = max(index for index, name in enumerate(columns) if name) + 1
    rows, numbers = [], []
    for number, cells in _rows(lines[start + 1 :], delimiter, start + 1, source):
        if not any(cells) or COMMENT.match(cells[0]) or tuple(map(_name, cells)) == columns:
            continue
        if any(cells[width:]):
            raise InputError(
                f"{source}, line {number}: has more cells than the header's {width}; "
                "if commas are decimal marks, separate the cells with semicolons"
            )
        rows.append(cells[:width] + [""] * (width - len(cells)))
        numbers.append(number)
    if not rows:
        raise InputError(f"{source}: has no rows below the header on line {start + 1}; add them")
    return Table(source, columns[:width], rows, numbers, delimiter)


def has_columns(text: str, required: Sequence[str]) -> bool:
    try:
        _find_header(text.split("\n", _LINES_ABOVE_HEADER)[:_LINES_ABOVE_HEADER], required, "")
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


def _rows(lines: Sequence[str], delimiter: str, before: int, source: str) -> Iterator[tuple[int, list[str]]]:
    uncommented = ("" if COMMENT.match(line) else line for line in lines)
    text = "\n".join(line.strip() if delimiter == " " else line for line in uncommented)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, [cell.strip().strip("\u200b") for cell in cells]
    except csv.Error as error:
        raise InputError(f"{source}, line {before + reader.line_num}: {error}; check its quotes") from None


def _name(cell: str) -> str:
    """'X (m)' and 'x_m' are the same column."""
    return re.sub(r"[\s\-()\[\]]+", "_", cell.lower()).strip("_")


def _find_header(
    lines: Sequence[str], required: Sequence[str], source: str
) -> tuple[int, str, tuple[str, ...]]:
    best: tuple[int, int, str, tuple[str, ...]] = (0, 0, "", ())
    for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in _DELIMITERS:
            for _, cells in _rows([line.lstrip("# ")], delimiter, index, source):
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
    below = lines[index + 1 : _LINES_ABOVE_HEADER]
    return any(all(name in _name(line) for name in required) for line in below if not line.startswith("#"))


def _own_mark(cell: str) -> str | None:
    """The decimal mark that this cell shows by itself, if it does."""
    if not _NUMERAL.fullmatch(cell) or _EITHER_MARK.fullmatch(cell):
        return None
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None


def _parse_number(cell: str, decimal_mark: str | None) -> float:
    text = cell.replace("\N{MINUS SIGN}", "-")
    if _EITHER_MARK.fullmatch(text):
        if decimal_mark is None or text[-4] != decimal_mark:
            raise InputError(
                f"{cell!r} may have a decimal or a thousands mark; write it with no thousands mark"
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(
            f"{cell[:40]!r} is not a number; write one, with no unit" if cell else "is empty; fill it in"
        )
    return float(text)


def _year_first(cell: str) -> str:
    """Bring 2026/3/2 9:05 to ISO 8601. Dates that end in the year are left to be refused as ambiguous."""
    match = re.fullmatch(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?(?:[ Tt]+(\d\d?)(:.*?) ?(UTC)?)?", cell)
    if not match:
        return cell
    day = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}"
    return f"{day}T{match[4]:0>2}{match[5].upper()}" if match[4] else day

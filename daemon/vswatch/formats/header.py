"""Finding a table's header among its titles and comments, with its delimiter and any row of units."""

import csv
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from vswatch.errors import InputError
from vswatch.formats.headings import Column, Heading, columns_for, plain_name, words_of
from vswatch.formats.text import one_line
from vswatch.formats.units import is_unit
from vswatch.formats.vocabulary import TIMES, quantity_of

MOST_COLUMNS = 1000
LINES_ABOVE_HEADER = 200
# A spreadsheet's #VALUE!, #NAME? or #N/A is a broken cell, whose row must not vanish as a comment.
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b)")
_DELIMITERS = ",;\t|"
_VALUE = re.compile(r"(?:[NSEW] ?)?[+\-−]?[.,]?\d")
_MOST_SHOWN = 30


@dataclass(frozen=True)
class Header:
    """It stands on `line`, and with its rows of units takes up the file's first `end` lines."""

    source: str
    headings: tuple[Heading, ...]
    delimiter: str
    line: int
    end: int

    def __contains__(self, meaning: str) -> bool:
        return bool(self.columns(meaning))

    def meets(self, needs: Sequence[str]) -> int:
        return sum(any(meaning in self for meaning in need.split("|")) for need in needs)

    def columns(self, meaning: str) -> list[Column]:
        return columns_for(self.headings, meaning)

    def column(self, meaning: str) -> Column:
        found = self.columns(meaning)
        if not found:
            raise self.missing(meaning)
        if len(found) > 1 and found[0].rank == found[1].rank:
            first, second = (column.heading for column in found[:2])
            mend = "remove one" if first == second else f"say which it is, {how_to_name(first.text, meaning)}"
            raise InputError(
                f"{self.source}, line {self.line}: column {meaning} stands twice, as {first} and {second}; {mend}"
            )
        return found[0]

    def missing(self, meaning: str) -> InputError:
        texts = {plain_name(heading.text): heading.text for heading in self.headings if heading.text}
        near = [texts[name] for name in difflib.get_close_matches(meaning, list(texts), 1, 0.5)]
        return InputError(
            f"{self.source}, line {self.line}: column {meaning} is missing among {shown(self.headings)}; "
            f"add it, or say which it is, {how_to_name(near[0] if near else 'HEADING', meaning)}"
        )

    def is_repeated_by(self, cells: Sequence[str]) -> bool:
        names = list(map(plain_name, cells))
        return names in (
            [plain_name(heading.text) for heading in self.headings],
            [plain_name(heading.unit) for heading in self.headings],
        )


def shown(headings: Sequence[Heading]) -> str:
    texts = [f"{each} ({each.unit[:20]})" if each.unit else str(each) for each in headings if each.text]
    more = f" and {len(texts) - _MOST_SHOWN} more" * (len(texts) > _MOST_SHOWN)
    return one_line(", ".join(texts[:_MOST_SHOWN])) + more


def how_to_name(heading: str, meaning: str) -> str:
    return f"as in --columns '{one_line(heading[:80])}={meaning}' or a site's setting columns"


def find_header(lines: Sequence[str], needs: Sequence[str], named: Mapping[str, str], source: str) -> Header:
    """The line that has a column for each of the `needs`, such as `x_m|easting_m`, and values below them.

    `named` holds the user's own word on headings, or on the columns' numbers where there is no header.
    """
    named = {plain_name(heading): meaning for heading, meaning in named.items()}
    seen: list[Header] = []
    fitting: dict[Header, tuple[bool, bool, int, int]] = {}
    last = len(lines)
    for header in _candidates(lines, named, source):
        if header.line > last:
            break
        seen.append(header)
        if header.meets(needs) == len(needs) and (first := _first_row(header, lines, needs)):
            last, width = min(last, first[0]), len(first[1])
            # A title or a comment may name the columns too.
            uncommented = not COMMENT.match(lines[header.line - 1])
            fitting[header] = uncommented, width == len(header.headings), width, header.line
    if not fitting:
        return _by_numbers(lines, needs, named, source) or _nearest(seen, lines, needs, source)
    best = max(fitting, key=fitting.__getitem__)
    own = all(column.is_own for need in needs for each in need.split("|") for column in best.columns(each))
    if best.delimiter == " " and fitting[best][2] < len(best.headings) and not own:
        raise InputError(
            f"{source}, line {best.line}: has more headings than the row below has cells; "
            "take the spaces out of each heading, or separate the cells with commas"
        )
    # A header that comes again must not hide the rows above it.
    return next(each for each in seen if (each.headings, each.delimiter) == (best.headings, best.delimiter))


def _candidates(lines: Sequence[str], named: Mapping[str, str], source: str) -> Iterator[Header]:
    for index, line in enumerate(lines):
        for delimiter, texts in _ways_to_split(line.lstrip("# ")):
            if not any(texts) or (len(texts) > 1 and all(map(_VALUE.match, filter(None, texts[1:])))):
                continue
            if any(texts[MOST_COLUMNS:]):
                raise InputError(
                    f"{source}, line {index + 1}: has more than {MOST_COLUMNS} columns; remove those not needed"
                )
            units, below = _units(lines[index + 1 : index + 3], delimiter, len(texts))
            meant = (
                named.get(plain_name(text)) or named.get(plain_name(re.split(r"[(\[]", text)[0]), "")
                for text in texts
            )
            headings = tuple(map(Heading, texts[:MOST_COLUMNS], units, meant))
            yield Header(source, headings, delimiter, index + 1, index + 1 + below)


def _ways_to_split(line: str) -> Iterator[tuple[str, list[str]]]:
    """Where spaces part the cells, headings of several words end in a bracket or a wider gap."""
    for delimiter in _DELIMITERS:
        yield delimiter, _split(line, delimiter)
    if not re.search(f"[{_DELIMITERS}] ", line):
        yield " ", _split(line, " ")
        yield " ", re.split(r" {2,}|(?<=[)\]]) +", line.strip())


def _units(lines: Sequence[str], delimiter: str, width: int) -> tuple[list[str], int]:
    """The units in the first line, if it holds some, and how many lines are no rows. Loggers add one more."""
    rows = [_split(line.lstrip("# "), delimiter) for line in lines]
    cells = rows[0] if rows else []
    known = [is_unit("_".join(words_of(cell))) for cell in cells]
    wordy = all(unit or not _VALUE.match(cell) for cell, unit in zip(cells, known, strict=True))
    if not (any(known) and wordy and (len(cells) == width or (delimiter != " " and 1 < len(cells) < width))):
        return [""] * width, 0
    more = len(rows) > 1 and len(rows[1]) > 1 and not re.search(r"\d", lines[1])
    return cells + [""] * width, 1 + more


def _first_row(header: Header, lines: Sequence[str], needs: Sequence[str]) -> tuple[int, list[str]] | None:
    """The line and cells of the row below the header, if it has a value where one belongs."""
    meanings = [meaning for need in needs for meaning in need.split("|")]
    valued = [meaning for meaning in meanings if quantity_of(meaning) or meaning in TIMES]
    for index in range(header.end, len(lines)):
        cells = _split(lines[index], header.delimiter)
        if any(cells) and not COMMENT.match(cells[0]):
            places = [column.index for meaning in valued for column in header.columns(meaning)]
            return (
                (index + 1, cells)
                if any(_VALUE.match(cells[at]) for at in places if at < len(cells))
                else None
            )
    return None


def _by_numbers(
    lines: Sequence[str], needs: Sequence[str], named: Mapping[str, str], source: str
) -> Header | None:
    numbers = [int(key) for key in named if key.isdecimal() and 0 < int(key) <= MOST_COLUMNS]
    for index, line in enumerate(lines if numbers else ()):
        cells, delimiter = max(
            ((_split(line, each), each) for each in ";\t|, "), key=lambda each: len(each[0]) >= max(numbers)
        )
        headings = tuple(Heading(str(at), meant=named.get(str(at), "")) for at in range(1, len(cells) + 1))
        header = Header(source, headings, delimiter, index + 1, index)
        if len(cells) >= max(numbers) and not COMMENT.match(line) and _first_row(header, lines, needs):
            return header
    return None


def _nearest(candidates: Sequence[Header], lines: Sequence[str], needs: Sequence[str], source: str) -> Header:
    """A header with nothing sound below it is left for its rows to be refused. Any other is refused here."""

    def likelihood(header: Header) -> tuple[int, bool, bool, int]:
        below = _split("".join(lines[header.end : header.end + 1]), header.delimiter)
        above_values = len(below) == len(header.headings) > 1 and any(map(_VALUE.match, below))
        wordy = sum(not _VALUE.match(heading.text) for heading in header.headings) > len(header.headings) / 2
        uncommented = not COMMENT.match(lines[header.line - 1])
        return header.meets(needs), above_values and wordy, uncommented, len(header.headings)

    best = max(candidates, key=likelihood, default=None)
    own = [need.partition("|")[0] for need in needs]
    if best is None or not any(likelihood(best)[:2]):
        numbered = ",".join(f"{number}={meaning}" for number, meaning in enumerate(own, 1))
        raise InputError(
            f"{source}: has no header; begin it with the line {','.join(own)}, "
            f"or name its columns by their numbers, as in --columns {numbered}"
        )
    for need, meaning in zip(needs, own, strict=True):
        if not best.meets([need]):
            raise best.missing(meaning)
    return best


def _split(line: str, delimiter: str) -> list[str]:
    """Where spaces part the cells, a unit in brackets belongs to the name before it."""
    if delimiter == " ":
        line = re.sub(r"(?<=[^\s)\]]) (?=[(\[])", "\N{NO-BREAK SPACE}", line.strip())
    try:
        cells = next(csv.reader([line.replace("\u200b", "")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]

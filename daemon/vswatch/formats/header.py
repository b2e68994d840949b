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
_DELIMITERS = ",;\t| "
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
    fitting, nearest = list[tuple[tuple[bool, bool, int, int], Header]](), list[tuple[int, Header]]()
    last = len(lines)
    for header in _candidates(lines, named, source):
        if header.line > last:
            break
        met = sum(any(meaning in header for meaning in need.split("|")) for need in needs)
        nearest.append((met, header))
        if met == len(needs) and (first := _first_row(header, lines, needs)):
            last, cells = min(last, first[0]), first[1]
            # A title or a comment may name the columns too.
            as_wide = len(cells) == len(header.headings)
            fitting.append(
                ((not COMMENT.match(lines[header.line - 1]), as_wide, len(cells), header.line), header)
            )
    if fitting:
        best = max(fitting, key=lambda each: each[0])[1]
        return next(
            each for _, each in nearest if each.headings == best.headings and each.delimiter == best.delimiter
        )
    if numbered := _by_numbers(lines, needs, named, source):
        return numbered
    return _nearest(nearest, lines, needs, source)


def _candidates(lines: Sequence[str], named: Mapping[str, str], source: str) -> Iterator[Header]:
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            texts = _split(line.lstrip("# "), delimiter)
            if not any(texts) or (len(texts) > 1 and all(map(_VALUE.match, filter(None, texts[1:])))):
                continue
            if delimiter == " " and any(text.endswith(tuple(_DELIMITERS)) for text in texts):
                continue
            if any(texts[MOST_COLUMNS:]):
                raise InputError(
                    f"{source}, line {index + 1}: has more than {MOST_COLUMNS} columns; remove those not needed"
                )
            units, below = _units(lines[index + 1 : index + 3], delimiter, len(texts))
            headings = tuple(
                Heading(
                    text,
                    unit,
                    named.get(plain_name(text)) or named.get(plain_name(re.split(r"[(\[]", text)[0]), ""),
                )
                for text, unit in zip(texts[:MOST_COLUMNS], units, strict=False)
            )
            yield Header(source, headings, delimiter, index + 1, index + 1 + below)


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


def _nearest(
    candidates: Sequence[tuple[int, Header]], lines: Sequence[str], needs: Sequence[str], source: str
) -> Header:
    """A header with nothing sound below it is left for its rows to be refused. Any other is refused here."""

    def likelihood(candidate: tuple[int, Header]) -> tuple[int, bool, bool, int]:
        met, header = candidate
        below = _split("".join(lines[header.end : header.end + 1]), header.delimiter)
        above_values = len(below) == len(header.headings) > 1 and any(map(_VALUE.match, below))
        return met, above_values, not COMMENT.match(lines[header.line - 1]), len(header.headings)

    best = max(candidates, key=likelihood, default=None)
    own = [need.partition("|")[0] for need in needs]
    if best is None or not any(likelihood(best)[:2]):
        numbered = ",".join(f"{number}={meaning}" for number, meaning in enumerate(own, 1))
        raise InputError(
            f"{source}: has no header; begin it with the line {','.join(own)}, "
            f"or name its columns by their numbers, as in --columns {numbered}"
        )
    for need, meaning in zip(needs, own, strict=True):
        if not any(each in best[1] for each in need.split("|")):
            raise best[1].missing(meaning)
    return best[1]


def _split(line: str, delimiter: str) -> list[str]:
    """Where spaces part the cells, a unit in brackets belongs to the name before it."""
    if delimiter == " ":
        line = re.sub(r"(?<=[^\s)\]]) (?=[(\[])", "\N{NO-BREAK SPACE}", line.strip())
    try:
        cells = next(csv.reader([line.replace("\u200b", "")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]

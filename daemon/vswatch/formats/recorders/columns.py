"""Recordings saved as text: a column for each channel, under any title lines."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.errors import InputError
from vswatch.formats.header import COMMENT
from vswatch.formats.recorders.trace import RecordedTrace
from vswatch.formats.text import decode_text
from vswatch.times import SECOND, parse_time

_FEWEST_SAMPLES = 32
# A day of one geophone at 250 samples/s fits.
MOST_LINES = 25_000_000
_NUMERIC_LINE = re.compile(r"[\s,;|]*[+\-]?[.,]?\d[\d\s.,;|eEdD+\-]*", re.ASCII)
_NO_VALUE = re.compile(r"\b(?:nan|inf|n/?a)\b|#[A-Z/0]+[!?]", re.IGNORECASE)
_PLAIN_TEXT = re.compile(r"[\t -~]{3,}")
_TIME_UNIT = re.compile(r"\W*(?:time|t)[\s_(\[/]+(s|sec|seconds|ms|msec|us|µs)\b", re.IGNORECASE)
_UNIT_S = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_STAMP = re.compile(r"\s*(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(Z|[+\-]\d\d:?\d\d)?)")
_CHANNEL_HEADING = re.compile(
    r"(?:ch|chan|channel|tr|trace|g|geo|geophone)[\s_.#\-]*(\d{1,4})", re.IGNORECASE
)
# No ground motion rises in this share of its steps.
_RISING_SHARE = 0.95


def count_rows(content: bytes) -> tuple[int, int]:
    """How many lines begin with a number, and how many hold anything."""
    lines = [line for line in _lines(content) if line.strip(" \t,;|")]
    return sum(bool(_NUMERIC_LINE.match(line)) for line in lines), len(lines)


def read_columns(path: Path, content: bytes, rate_hz: float | None) -> list[RecordedTrace]:
    """Leading columns that rise in even steps are the time or the sample's number, and not channels."""
    if max(content.count(b"\n"), content.count(b"\r")) > MOST_LINES:
        raise InputError(f"{path}: has more than {MOST_LINES:,} lines; split it, or convert it to miniSEED")
    lines = _lines(content)
    zoned = any(stamp[2] for line in lines[len(lines) // 2 :][:3] if (stamp := _STAMP.match(line)))
    start_ns = _stamps_to_seconds(path, lines)
    rows, delimiter, values = _samples(path, lines)
    titles, width, clocks = [line for line in lines[: rows[0]] if line.strip()], values.shape[1], 0
    headings = _headings(titles, lines[rows[len(rows) // 2]], delimiter)
    while clocks < width and (step := _even_step(path, rows, values[:, clocks])):
        if start_ns is not None and not clocks:
            rate_hz = rate_hz or float(f"{1 / step:.5g}")
        own = [row[clocks] for row in headings if len(row) == width]
        rate_hz = rate_hz or _stated_rate_hz(own if clocks else titles, step)
        clocks += 1
    if clocks == width:
        raise InputError(f"{path}: has a column of times but no channel; export it again")
    if rate_hz is None:
        raise InputError(f"{path}: is text that does not state its sampling rate; pass --rate HZ")
    # A column of row numbers often has no heading.
    headings = [row[clocks - width :] for row in headings if width - clocks <= len(row) <= width]
    return [
        RecordedTrace(
            samples,
            rate_hz,
            number,
            start_ns=start_ns,
            headings=tuple(own),
            clock="utc" if zoned else "unstated",
        )
        for samples, number, *own in zip(
            values.T[clocks:], _channel_numbers(headings, width - clocks), *headings, strict=True
        )
    ]


def _lines(content: bytes) -> list[str]:
    text = decode_text(content).replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace('"', "").replace("\N{ZERO WIDTH SPACE}", "").split("\n")


def _stamps_to_seconds(path: Path, lines: list[str]) -> int | None:
    """Where rows begin with ISO 8601 times, put seconds since the first in their place, and give that one."""
    if not any(map(_STAMP.match, lines[len(lines) // 2 :][:3])):
        return None
    start_ns = None
    for index, line in enumerate(lines):
        if (stamp := _STAMP.match(line)) and _NUMERIC_LINE.fullmatch(rest := line[stamp.end() :]):
            try:
                time_ns = parse_time(stamp[1])
            except InputError as error:
                raise InputError(f"{path}, line {index + 1}: {error}") from None
            start_ns = time_ns if start_ns is None else start_ns
            lines[index] = f"{(time_ns - start_ns) / SECOND:.6f}{rest}"
    return start_ns


def _even_step(path: Path, rows: Sequence[int], column: Floats) -> float | None:
    """The step of a column of times, or None for a channel. Times may be rounded, but may not jump."""
    steps = np.diff(column)
    off_even = np.abs(column - np.linspace(column[0], column[-1], len(column))).max()
    if steps.min() >= 0 and off_even < steps.mean():
        return float(steps.mean())
    if np.mean(steps >= 0) >= _RISING_SHARE and np.mean(steps > 0) > 0.5:
        row = int(np.abs(steps - np.median(steps)).argmax()) + 1
        raise InputError(
            f"{path}, line {rows[row] + 1}: the time jumps from {column[row - 1]:.12g} to {column[row]:.12g}; "
            "split the file there, since rows must be evenly spaced"
        )
    return None


def _headings(titles: Sequence[str], row: str, delimiter: str | None) -> list[list[str]]:
    """The cells of each title in words, less those above the empty cells that begin or end a row of samples."""
    filled = [bool(cell.strip()) for cell in row.split(delimiter)]
    split = (line.lstrip("#% ").split(delimiter) for line in titles if not _NUMERIC_LINE.fullmatch(line))
    return [
        [cell.strip() for cell in compress(cells, filled if len(cells) == len(filled) else cells)]
        for cells in split
    ]


def _channel_numbers(headings: Sequence[Sequence[str]], count: int) -> Sequence[int]:
    """Those of headings like ch1, ch2, ch4, counted from 1; otherwise the columns' places."""
    for row in headings:
        numbers = [int(match[1]) for cell in row if (match := _CHANNEL_HEADING.fullmatch(cell))]
        if len(set(numbers)) == count:
            return [number + (0 in numbers) for number in numbers]
    return range(1, count + 1)


def _samples(path: Path, lines: Sequence[str]) -> tuple[list[int], str | None, Floats]:
    """The index of each line of samples, their delimiter, and the samples [line, column]."""
    numeric = [index for index, line in enumerate(lines) if _NUMERIC_LINE.fullmatch(line)]
    if len(numeric) < _FEWEST_SAMPLES:
        middle = len(lines) // 2
        if len(lines) > 2 * _FEWEST_SAMPLES and _PLAIN_TEXT.fullmatch(lines[middle]):
            raise InputError(
                f"{path}, line {middle + 1}: {lines[middle][:60]!r} is not a row of samples; leave only numbers"
            )
        raise InputError(
            f"{path}: is not SEG-2, SEG-Y, SU, SAC, miniSEED or columns of numbers, or is cut short; "
            "export it again in one of these"
        )
    usual = [lines[index] for index in numeric[len(numeric) // 2 :][:200]]
    delimiter = _delimiter(usual)
    width = Counter(len(_cells(line, delimiter)) for line in usual).most_common(1)[0][0]
    first = next(index for index in numeric if len(_cells(lines[index], delimiter)) == width)
    while (
        first
        and _NO_VALUE.search(above := lines[first - 1])
        and _NUMERIC_LINE.fullmatch(_NO_VALUE.sub("0", above))
    ):
        first -= 1
    rows = [
        index
        for index in range(first, numeric[-1] + 1)
        if lines[index].strip(" \t,;|") and not COMMENT.match(lines[index])
    ]
    values = _numbers(path, lines, rows, delimiter, width)
    # A header of channel numbers or receiver positions rises in even steps, as no row of samples does.
    steps = np.diff(values[0])
    skipped = int(width > 2 and steps[0] > 0 and np.allclose(steps, steps[0]))
    return rows[skipped:], delimiter, values[skipped:]


def _numbers(
    path: Path, lines: Sequence[str], rows: Sequence[int], delimiter: str | None, width: int
) -> Floats:
    """NumPy reads sound text many times faster; going row by row finds what is wrong with the rest."""
    with suppress(ValueError):
        plain = (_plain(lines[index], delimiter) for index in rows)
        values: Floats = np.loadtxt(plain, delimiter=delimiter, comments=None, ndmin=2)
        if len(values) == len(rows) and np.isfinite(values).all():
            return values
    values = np.empty((len(rows), width))
    for row, index in enumerate(rows):
        values[row] = _row(f"{path}, line {index + 1}", _cells(lines[index], delimiter), width)
    return values


def _delimiter(lines: Sequence[str]) -> str | None:
    """None is any white space. A comma is a decimal mark wherever something else separates the numbers."""
    sample = "\n".join(line.strip() for line in lines)
    for mark in ";|\t":
        if mark in sample:
            return mark
    # Of two channels, the second would be negative at times too.
    one_column = "-" in sample and all(
        re.fullmatch(r"\s*[+\-]?\d+(,\d+)?([eE].*)?\s*", line) for line in lines
    )
    return None if one_column or re.search(r"\d +[+\-]?[.,]?\d", sample) or "," not in sample else ","


def _plain(line: str, delimiter: str | None) -> str:
    line = line.strip(" \t" + (delimiter or ""))
    return line if delimiter == "," else line.replace(",", ".")


def _cells(line: str, delimiter: str | None) -> list[str]:
    return [cell.strip() for cell in _plain(line, delimiter).split(delimiter)]


def _row(place: str, cells: Sequence[str], width: int) -> list[float]:
    """A bad row is never skipped, since that would move every later sample in time."""
    if len(cells) != width:
        raise InputError(
            f"{place}: has {len(cells)} columns where the others have {width}; mend or remove it"
        )
    values = []
    for column, cell in enumerate(cells, 1):
        try:
            values.append(float(cell.replace("D", "E").replace("d", "e")))
        except ValueError:
            values.append(np.nan)
        if not np.isfinite(values[-1]):
            raise InputError(f"{place}, column {column}: {cell[:40]!r} is not a number; write one")
    return values


def _stated_rate_hz(titles: Sequence[str], step: float) -> float | None:
    """A column of times gives the rate only if its heading gives its unit."""
    for line in reversed(titles):
        if match := _TIME_UNIT.match(line):
            return float(f"{1 / (step * _UNIT_S[match[1][0].lower()]):.5g}")
    return None

"""Shots saved as text: a column for each channel, under any title lines."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.errors import InputError
from vswatch.formats.recorders.trace import RecordedTrace
from vswatch.formats.text import decode_text

_FEWEST_SAMPLES = 32
_NUMERIC_LINE = re.compile(r"[\s,;|]*[+\-]?[.,]?\d[\d\s.,;|eEdD+\-]*", re.ASCII)
_PLAIN_TEXT = re.compile(r"[\t -~]{3,}")
_TIME_UNIT = re.compile(r"\W*(?:time|t)[\s_(\[/]+(s|sec|seconds|ms|msec|us|µs)\b", re.IGNORECASE)
_UNIT_S = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6}


def read_columns(path: Path, content: bytes, rate_hz: float | None) -> list[RecordedTrace]:
    """A first column that rises in even steps is the time or the sample's number, and not a channel."""
    text = decode_text(content).replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    lines = text.replace('"', "").replace("\N{ZERO WIDTH SPACE}", "").split("\n")
    first, values = _samples(path, lines)
    steps = np.diff(values[:, 0])
    if (
        steps.min() >= 0
        and np.abs(values[:, 0] - np.linspace(values[0, 0], values[-1, 0], len(values))).max() < steps.mean()
    ):
        rate_hz = rate_hz or _stated_rate_hz(lines[:first], float(steps.mean()))
        values = values[:, 1:]
    if not values.size:
        raise InputError(f"{path}: has a column of times but no channel; export it again")
    if rate_hz is None:
        raise InputError(f"{path}: is text that does not state its sampling rate; pass --rate HZ")
    return [RecordedTrace(column, rate_hz, number) for number, column in enumerate(values.T, 1)]


def _samples(path: Path, lines: Sequence[str]) -> tuple[int, Floats]:
    """The index of the first line of samples, and the samples [line, column]."""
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
    delimiter = _delimiter([lines[index] for index in numeric[len(numeric) // 2 :][:200]])
    cells = {index: _cells(lines[index], delimiter) for index in numeric}
    width = Counter(map(len, cells.values())).most_common(1)[0][0]
    first = next(index for index in numeric if len(cells[index]) == width)
    rows = [
        _row(f"{path}, line {index + 1}", cells.get(index) or _cells(lines[index], delimiter), width)
        for index in range(first, numeric[-1] + 1)
        if lines[index].strip(" \t,;|") and not lines[index].lstrip().startswith("#")
    ]
    values = np.array(rows)
    # A header of channel numbers or receiver positions rises in even steps, as no row of samples does.
    steps = np.diff(values[0])
    is_header = width > 2 and steps[0] > 0 and np.allclose(steps, steps[0])
    return first, values[1:] if is_header else values


def _delimiter(lines: Sequence[str]) -> str | None:
    """None is any white space. A comma is a decimal mark wherever something else separates the numbers."""
    sample = "\n".join(line.strip() for line in lines)
    for mark in ";|\t":
        if mark in sample:
            return mark
    return None if re.search(r"\d +[+\-]?[.,]?\d", sample) or "," not in sample else ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.strip(" \t" + (delimiter or "")).split(delimiter)
    return [cell.strip().replace(",", ".") for cell in cells]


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

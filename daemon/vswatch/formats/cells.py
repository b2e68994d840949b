"""Numbers and times as people write them in a table's cells."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surfwave.arrays import Integers
from vswatch.errors import InputError
from vswatch.times import parse_time

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMERAL = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([., '’\u00a0\u202f\u2009])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII
)
_PLAIN_TIME = r"(?:19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_ZONE = r"Z|[+-]\d\d:?\d\d|"


@dataclass(frozen=True)
class Marks:
    """The decimal marks that some cells show for `sure`, and those that may as well part thousands, as in 1,234."""

    sure: frozenset[str] = frozenset()
    doubtful: frozenset[str] = frozenset()

    @staticmethod
    def of(cells: Iterable[str]) -> "Marks":
        numerals = list(filter(_NUMERAL.fullmatch, set(cells)))
        doubtful = (cell[-4] for cell in filter(_EITHER_MARK.fullmatch, numerals))
        return Marks(frozenset(filter(None, map(_own_mark, numerals))), frozenset(doubtful))

    def __or__(self, other: "Marks") -> "Marks":
        return Marks(self.sure | other.sure, self.doubtful | other.doubtful)

    def decimal(self, delimiter: str) -> str:
        """The table's decimal mark, or none where its numbers do not agree."""
        if self.sure:
            return min(self.sure) if len(self.sure) == 1 else ""
        if "," not in self.doubtful:
            return "."
        return "," if delimiter == ";" and "." not in self.doubtful else ""


def plain_times_ns(cells: Sequence[str]) -> Integers | None:
    """Times that a logger wrote, all in ISO 8601 and in one zone, at once. For any others it gives None."""
    first = re.fullmatch(f"{_PLAIN_TIME}({_ZONE})", cells[0], re.ASCII) if cells else None
    if not first or not all(map(re.compile(_PLAIN_TIME + re.escape(first[1]), re.ASCII).fullmatch, cells)):
        return None
    try:
        local_ns = np.array([cell.removesuffix(first[1]) for cell in cells], "M8[ns]").view(np.int64)
        return local_ns + (parse_time(cells[0]) - int(local_ns[0]))
    except ValueError:
        return None


def parse_cell_time(cell: str) -> int:
    return parse_time(_year_first(cell))


def _own_mark(cell: str) -> str | None:
    """The decimal mark that this numeral shows by itself, if it does."""
    if _EITHER_MARK.fullmatch(cell):
        return None
    last = "." if cell.rfind(".") > cell.rfind(",") else ","
    return last if cell.count(last) == 1 else None


@lru_cache(maxsize=2**14)  # A logger's values come again in every block.
def parse_number(cell: str, decimal_marks: str) -> float:
    """A mark that may as well part thousands is refused, unless it is among the `decimal_marks`."""
    text = cell.replace("\N{MINUS SIGN}", "-")
    if _EITHER_MARK.fullmatch(text):
        if text[-4] not in decimal_marks:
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

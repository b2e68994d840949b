"""Numbers and angles as people write them in a table's cells."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from vswatch.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMERAL = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([., '’\u00a0\u202f\u2009])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII
)
# The minus sign, and the full-width characters of Korean and Japanese keyboards.
_AS_ASCII = {0x2212: "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_PART = r"\d+(?:[.,]\d+)?"
# The signs for degrees, minutes and seconds are many, and their order says which is which.
_SIGN = r"""(?:[dms:'"′″’”˚도분초度分秒]|[¡-ÿ]){1,2}"""
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?)\s*(?P<degrees>{_PART})"
    rf"(?:(?:\s*{_SIGN}\s*|[\s-]+)(?P<minutes>{_PART})(?:(?:\s*{_SIGN}\s*|[\s-]+)(?P<seconds>{_PART}))?)?"
    rf"\s*(?:{_SIGN})?\s*(?P<after>[NSEW]?)"
)
_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---"}
# What programs write where they have no value.
NO_DATA_CODES = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32768)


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


def _own_mark(cell: str) -> str | None:
    """The decimal mark that this numeral shows by itself, if it does."""
    if _EITHER_MARK.fullmatch(cell):
        return None
    last = "." if cell.rfind(".") > cell.rfind(",") else ","
    return last if cell.count(last) == 1 else None


@lru_cache(maxsize=2**14)  # A logger's values come again in every block.
def parse_number(cell: str, decimal_marks: str) -> float:
    """A mark that may as well part thousands is refused, unless it is among the `decimal_marks`."""
    text = cell.translate(_AS_ASCII)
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


def is_empty(cell: str) -> bool:
    return cell.lower() in _EMPTY


def is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell.translate(_AS_ASCII)))


def parse_angle(cell: str, hemispheres: str) -> float:
    """Degrees with minutes, seconds or a letter. `hemispheres` is NS or EW, the second of which is negative."""
    match = _ANGLE.fullmatch(cell.translate(_AS_ASCII))
    # Unless an m stands for minutes, an s may as well be south.
    if not match or (match["before"] and match["after"]) or ("s" in cell and "m" not in cell):
        raise InputError(f"{cell[:40]!r} is not an angle; write it as 35.8714 or 35°52'17\"{hemispheres[0]}")
    side = match["before"] or match["after"] or "+"
    if side not in f"+-{hemispheres}":
        raise InputError(
            f"{cell[:40]!r} lies neither {' nor '.join(hemispheres)}; check which column is which"
        )
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        raise InputError(f"{cell[:40]!r} has minutes or seconds that cannot be; mend them")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if side in ("-", hemispheres[1]) else degrees

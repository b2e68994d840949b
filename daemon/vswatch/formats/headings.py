"""What a column's heading means, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from vswatch.formats.units import STANDARD, Unit, parse_unit
from vswatch.formats.vocabulary import FILLER, TIME_NOTE, TIMES, names_of, quantity_of, stem_of

_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Heading:
    """`unit` stands in a row of its own below the `text`. `meant` is the heading that the user gave it instead."""

    text: str
    unit: str = ""
    meant: str = ""

    def __str__(self) -> str:
        return f'"{self.text[:_LONGEST_HEADING]}"'


@dataclass(frozen=True)
class Column:
    """A heading taken for a meaning. `unit` is None where none is stated. Of several, the lowest `rank` is best."""

    index: int
    heading: Heading
    meaning: str
    unit: Unit | None
    rank: tuple[int, ...] = ()

    @property
    def is_own(self) -> bool:
        return not self.heading.meant and _is_own(self.heading.text, self.meaning)


def columns_for(headings: Sequence[Heading], meaning: str) -> list[Column]:
    """Every column that may have this meaning, the likeliest first."""
    found, standard = [], STANDARD.get(quantity_of(meaning))
    for index, heading in enumerate(headings):
        if understood := _understand(heading, meaning):
            place, unit = understood
            rank = (
                not heading.meant,
                not _is_own(heading.text, meaning),
                place,
                unit != standard,
                len(words_of(heading.text)),
            )
            found.append(Column(index, heading, meaning, unit, rank))
    return sorted(found, key=lambda column: column.rank)


def plain_name(text: str) -> str:
    """'X (m)' and 'x_m' are the same heading."""
    return re.sub(r"[\s\-()\[\]]+", "_", text.lower()).strip("_")


def words_of(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING].replace("˚", "°").replace("º", "°")).lower()
    return re.findall(r"[°%]|[^\W_]+", re.sub("좌표|座標", " ", plain))


def _is_own(text: str, meaning: str) -> bool:
    return plain_name(text) == meaning.removesuffix("_deg")


@lru_cache(2**14)
def _understand(heading: Heading, meaning: str) -> tuple[int, Unit | None] | None:
    """The place of its name among the meaning's, and its unit. A word that is not known leaves it not understood."""
    words, names, quantity = words_of(heading.meant or heading.text), names_of(meaning), quantity_of(meaning)
    for cut in range(len(words), 0, -1):
        name = next((name for name in _with_and_without_fillers(words[:cut], "") if name in names), None)
        if name is None:
            continue
        rest = words[cut:]
        if not quantity:
            note = TIME_NOTE if meaning in TIMES else FILLER
            if all(map(note.fullmatch, rest)) and (not rest or meaning in TIMES or rest[0].isdigit()):
                return names.index(name), None
            continue
        unit = _unit(rest, quantity)
        if unit or all(map(FILLER.fullmatch, rest)):
            return _with_unit(heading, names.index(name), unit, quantity)
    return None


def _with_unit(
    heading: Heading, place: int, unit: Unit | None, quantity: str
) -> tuple[int, Unit | None] | None:
    """The user's word settles the unit. Otherwise a row of units must be known, and agree with the heading."""
    below = _unit(words_of(heading.unit), quantity)
    if heading.meant:
        words = words_of(heading.text)
        written = (_unit(words[cut:], quantity) for cut in range(1, len(words)))
        return place, unit or below or next(filter(None, written), None)
    if words_of(heading.unit) and (below is None or unit not in (None, below)):
        return None
    return place, unit or below


def _unit(words: Sequence[str], quantity: str) -> Unit | None:
    words = words[1:] if len(words) > 1 and words[0] == "in" else words
    return next(
        filter(None, (parse_unit(each, quantity) for each in _with_and_without_fillers(words, "_"))), None
    )


def _with_and_without_fillers(words: Sequence[str], joint: str) -> tuple[str, str]:
    return joint.join(words), joint.join(word for word in words if not FILLER.fullmatch(word))


def describe(column: Column, unit: Unit | None) -> str:
    """What it was taken for, given the `unit` in which it was read."""
    text = f"{column.heading} as {stem_of(column.meaning).replace('_', ' ')}"
    return f"{text} in {unit.name}{'' if column.unit else ' (no unit is given)'}" if unit else text

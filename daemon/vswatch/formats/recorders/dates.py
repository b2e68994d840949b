"""Dates in numbers, such as 03/04/2026, which some recorders write day first and others month first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vswatch.errors import InputError
from vswatch.times import HOUR

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
# Files that begin or end this close together belong to one recording.
_UNBROKEN_NS = HOUR


@dataclass(frozen=True)
class NumericDate:
    """`midnights_ns` has the date in each order in which it exists, day first before month first."""

    text: str
    midnights_ns: Mapping[str, int]

    def shift_ns(self, order: str) -> int:
        """What this order adds to a time that was read in the first order that fits."""
        first_ns = next(iter(self.midnights_ns.values()))
        return self.midnights_ns.get(order, first_ns) - first_ns

    @property
    def is_ambiguous(self) -> bool:
        return bool(self.shift_ns(MONTH_FIRST))


@dataclass(frozen=True)
class DatedFile:
    """The times are those of the first order that fits. `date` is None where the format leaves no doubt."""

    path: str
    date: NumericDate | None
    start_ns: int
    end_ns: int


def choose_order(files: Sequence[DatedFile], stated: str | None) -> tuple[str, str | None]:
    """The order for a whole batch, and a note wherever that is not plainly the standard's, day first."""
    dated = [(file.path, file.date) for file in files if file.date]
    proofs = {
        order: f"{date.text} in {path}"
        for path, date in reversed(dated)
        for order in date.midnights_ns
        if len(date.midnights_ns) == 1
    }
    doubt = next((f"{path}: its date {date.text}" for path, date in dated if date.is_ambiguous), None)
    if stated:
        return stated, None
    if len(proofs) == 2 and doubt:
        raise InputError(
            f"{doubt} may be day first, like {proofs[DAY_FIRST]}, or month first, like {proofs[MONTH_FIRST]}; "
            f"pass --dates {DAY_FIRST} or --dates {MONTH_FIRST}"
        )
    if MONTH_FIRST in proofs:
        return MONTH_FIRST, f"dates are read month first, as {proofs[MONTH_FIRST]} must be"
    if proofs or not doubt:
        return DAY_FIRST, None
    fewer_breaks = _breaks(files, DAY_FIRST) - _breaks(files, MONTH_FIRST)
    if fewer_breaks > 0:
        return MONTH_FIRST, f"{doubt} is read month first, since the files then follow one another"
    note = (
        f"{doubt} is read day first, as SEG-2 has it; if the month stands first, pass --dates {MONTH_FIRST}"
    )
    return DAY_FIRST, None if fewer_breaks else note


def _breaks(files: Sequence[DatedFile], order: str) -> int:
    shifts_ns = [file.date.shift_ns(order) if file.date else 0 for file in files]
    spans = sorted((f.start_ns + shift, f.end_ns + shift) for f, shift in zip(files, shifts_ns, strict=True))
    breaks, reached_ns = 0, spans[0][1]
    for start_ns, end_ns in spans:
        breaks += start_ns > reached_ns + _UNBROKEN_NS
        reached_ns = max(reached_ns, end_ns)
    return breaks

"""Lists of channel ids (NET.STA.LOC.CHA): their order, and which of them are a geophone's vertical."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from vswatch.errors import InputError

MOST_LISTED = 12
WHOLE_ID = re.compile(r"(?:[\w-]{0,16}\.){3}[\w-]{0,16}", re.ASCII)
# SmartSolo's miniSEED gives every node this station code, unless it is told otherwise.
UNNAMED_NODE = "TEST"
SMARTSOLO_SERIAL = re.compile(r"(?<!\d)\d{9}(?!\d)", re.ASCII)
# A geophone tilted further no longer works, and the axes of a Galperin sensor dip by only 35 degrees.
LEAST_DIP_DEG = 70
_MOST_COMPONENTS = 3


def in_counting_order(ids: Iterable[str]) -> list[str]:
    """G2 before G10."""
    return sorted(ids, key=counting_key)


def counting_key(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def listed(ids: Collection[str], most: int = MOST_LISTED) -> str:
    """Verticals come first, and characters that cannot be shown are escaped."""
    ordered = sorted(in_counting_order(ids), key=lambda one: not one.endswith("Z"))
    shown = ", ".join(one if one.isprintable() else ascii(one) for one in ordered[:most])
    return (shown or "none") + (f" and {len(ids) - most} more" if len(ids) > most else "")


def station_code(channel: str) -> str:
    return channel.partition(".")[2].partition(".")[0]


def id_by_name(name: str, ids: Sequence[str]) -> str | None:
    """The id that is this name, or the one among `ids` whose station code is."""
    if WHOLE_ID.fullmatch(name):
        return name
    matches = [one for one in ids if name and station_code(one).lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def matching(ids: Iterable[str], pattern: str, origin: str) -> list[str]:
    """In counting order."""
    known = in_counting_order(ids)
    if found := [one for one in known if fnmatchcase(one, pattern)]:
        return found
    if not known:
        raise InputError(f"{origin}: has no channels; it must list them, not just stations")
    raise InputError(f"{origin}: no channel matches {pattern}; it has {listed(known)}, so set --channels")


def verticals(
    ids: Iterable[str], dips_deg: Mapping[str, float], pattern: str | None, origin: str
) -> list[str]:
    """Of the matching ids, those that stand upright and end in Z. Either test is dropped if no id passes it.

    Unless a pattern has chosen them, several components of one sensor are refused: they would be laid out in a line.
    """
    found = matching(ids, pattern or "*", origin)
    found = [one for one in found if abs(dips_deg.get(one, 90)) >= LEAST_DIP_DEG] or found
    found = [one for one in found if one.upper().endswith("Z")] or found
    sensor, count = Counter(one.rpartition(".")[0] for one in found).most_common(1)[0]
    # A recorder that numbers its many channels has a geophone on each.
    if count > 1 and not pattern and len({one[-1:] for one in found}) <= _MOST_COMPONENTS:
        own = [one for one in found if one.rpartition(".")[0] == sensor]
        raise InputError(
            f"{origin}: {listed(own)} are of one station, and nothing says which is its vertical geophone; pick it "
            f"with --channels '*{own[-1].rpartition('.')[2]}' or the like, or list whole ids in a station table"
        )
    return found

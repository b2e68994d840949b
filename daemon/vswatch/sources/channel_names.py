"""Giving ids to traces that have none, and holding the ids found against the station table's."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.recorders.trace import RecordedTrace

MOST_LISTED = 12
_WHOLE_ID = re.compile(r"(?:[\w-]{0,16}\.){3}[\w-]{0,16}", re.ASCII)
# No codes at all, or only a network and a vertical component.
_NO_STATION = re.compile(r"|[^.]*\.\.\.[^.]*Z")
_LONGEST_CODE = 16
_HORIZONTAL = re.compile(r".*\.[^.]*[NE12XYRT]")


class UnknownChannelsError(InputError):
    """The recordings hold no channel of the station table."""


def name_traces(
    path: Path, traces: Sequence[RecordedTrace], table: Sequence[str], first: int | None, *, is_text: bool
) -> list[str]:
    """Each trace's id: its own, its column's heading, its file's name if it is alone there, or its number's.

    `first` is the table's number for the file's channel 1, where the user gave one.
    """
    if traces[0].channel and is_lone(traces) and traces[0].channel not in table:
        return [_by_file_name(path, table) or traces[0].channel]
    if traces[0].channel:
        return [trace.channel or "" for trace in traces]
    if first is None:
        for headings in zip(*(trace.headings for trace in traces), strict=True):
            named = [id_by_name(heading, table) for heading in headings]
            # One word of a title may be a station's code by chance.
            if len(set(named) - {None}) >= min(2, len(named)):
                return [one or _as_id(heading) for one, heading in zip(named, headings, strict=True)]
        if is_lone(traces) and (channel := _by_file_name(path, table)):
            return [channel]
    numbers = [trace.number + (first or 1) - 1 for trace in traces]
    by_number = _numbered(table, len(traces) if is_text else None)
    return [by_number.get(number, f".{number}..") for number in numbers]


def is_lone(traces: Sequence[RecordedTrace]) -> bool:
    """Whether a file has one trace, and says nothing of which geophone's it is."""
    return len(traces) == 1 and traces[0].number == 1 and bool(_NO_STATION.fullmatch(traces[0].channel or ""))


def compare_with_table(found: Collection[str], table: Collection[str]) -> list[str]:
    """Notes on the ids that only the recordings, or only the table, have. Horizontals need none."""
    missing, unknown = set(table) - set(found), set(found) - set(table)
    if len(missing) == len(table):
        numbered = all(re.fullmatch(r"\.\d+\.\.", one) for one in found)
        raise UnknownChannelsError(
            f"the recordings hold no usable record of a channel in the station table: they have {listed(found)}, "
            f"and it has {listed(table, 3)}; make its ids match theirs"
            + (", or number its station codes from 1, as in XX.G01..DPZ for channel 1" if numbered else "")
        )
    if not missing:
        unknown = {one for one in unknown if not _HORIZONTAL.fullmatch(one)}
    notes = [f"the recordings hold nothing of the station table's {listed(missing)}"] if missing else []
    return notes + ([f"ignored, as not in the station table: {listed(unknown)}"] if unknown else [])


def in_counting_order(ids: Iterable[str]) -> list[str]:
    """G2 before G10."""
    return sorted(ids, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(20), one))


def listed(ids: Collection[str], most: int = MOST_LISTED) -> str:
    """Verticals come first, and characters that cannot be shown are escaped."""
    ordered = sorted(in_counting_order(ids), key=lambda one: not one.endswith("Z"))
    shown = ", ".join(one if one.isprintable() else ascii(one) for one in ordered[:most])
    return (shown or "none") + (f" and {len(ids) - most} more" if len(ids) > most else "")


def station_code(channel: str) -> str:
    return channel.partition(".")[2].partition(".")[0]


def id_by_name(name: str, table: Sequence[str]) -> str | None:
    """The id that is this name, or the one id of the table whose station code is."""
    if _WHOLE_ID.fullmatch(name):
        return name
    matches = [one for one in table if name and station_code(one).lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def _by_file_name(path: Path, table: Sequence[str]) -> str | None:
    stem = Path(path.name.removesuffix(".gz")).stem
    own = stem if _WHOLE_ID.fullmatch(stem) else _as_id(stem)
    if own in table or not table:
        return own
    # A bare number within a name is as likely a day or a record's, so it counts only as the whole name.
    words = [station_code(own), *(word for word in re.split(r"[\W_]+", stem) if not word.isdigit())]
    matches = {id_by_name(word, table) for word in words} - {None}
    return matches.pop() if len(matches) == 1 else None


def _as_id(name: str) -> str:
    return f".{re.sub(r'[^0-9A-Za-z_-]+', '-', name)[-_LONGEST_CODE:]}.."


def _numbered(table: Sequence[str], columns: int | None) -> dict[int, str]:
    """Channel 7 is the table's id whose station is 7 or G07."""
    numbers = [int(match[0]) if (match := re.search(r"[0-9]+$", station_code(one))) else -1 for one in table]
    lowest = min(numbers, default=-1)
    # Columns have no numbers of their own, so they fit a table of as many, wherever its count begins.
    if columns and lowest >= 0 and sorted(numbers) == list(range(lowest, lowest + columns)):
        numbers = [number - lowest + 1 for number in numbers]
    # Any other table that counts from 0 would put every channel on its neighbour's place.
    if 0 in numbers:
        return {}
    return {number: one for number, one in zip(numbers, table, strict=True) if numbers.count(number) == 1}

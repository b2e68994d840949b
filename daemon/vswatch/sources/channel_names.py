"""Giving ids to traces that have none, and holding the ids found against the station table's."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from vswatch.errors import InputError
from vswatch.formats.channel_ids import UNNAMED_NODE, WHOLE_ID, id_by_name, listed, station_code
from vswatch.formats.recorders.trace import RecordedTrace

# No codes at all, or only a network and a vertical component.
_NO_STATION = re.compile(r"|[^.]*\.\.\.[^.]*Z")
_LONGEST_CODE = 16
_HORIZONTAL = re.compile(r".*\.[^.]*[NE123XYRT]")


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
    # Verticals that were every third channel fit a table of as many stations, unless it has their own numbers.
    if first is None and any(trace.dip_deg for trace in traces) and not by_number.keys() >= set(numbers):
        places = {number: place for place, number in enumerate(sorted(set(numbers)), 1)}
        by_place = _numbered(table, len(places))
        if len(places) == len(table) and by_place.keys() == set(places.values()):
            return [by_place[places[number]] for number in numbers]
    return [by_number.get(number, f".{number}..") for number in numbers]


def is_lone(traces: Sequence[RecordedTrace]) -> bool:
    """Whether a file has one trace, and says nothing of which geophone's it is."""
    return len(traces) == 1 and traces[0].number == 1 and bool(_NO_STATION.fullmatch(traces[0].channel or ""))


def compare_with_table(found: Collection[str], table: Collection[str], *, of_nodes: bool) -> list[str]:
    """Notes on the ids that only the recordings, or only the table, have. Horizontals need none."""
    missing, unknown = set(table) - set(found), set(found) - set(table)
    if len(missing) == len(table):
        numbered = all(re.fullmatch(r"\.\d+\.\.", one) for one in found)
        raise UnknownChannelsError(
            f"the recordings hold no usable record of a channel in the station table: they have {listed(found)}, "
            f"and it has {listed(table, 3)}; make its ids match theirs"
            + (", or number its station codes from 1, as in XX.G01..DPZ for channel 1" if numbered else "")
            + (
                ", or say which column has the serial numbers, as in `columns: {Serial: id}`"
                if of_nodes
                else ""
            )
            + ", or keep each node's files in a folder named by its serial number"
            * (UNNAMED_NODE in map(station_code, found))
        )
    if not missing:
        unknown = {one for one in unknown if not _HORIZONTAL.fullmatch(one)}
    notes = [f"the recordings hold nothing of the station table's {listed(missing)}"] if missing else []
    return notes + ([f"ignored, as not in the station table: {listed(unknown)}"] if unknown else [])


def _by_file_name(path: Path, table: Sequence[str]) -> str | None:
    stem = Path(path.name.removesuffix(".gz")).stem
    own = stem if WHOLE_ID.fullmatch(stem) else _as_id(stem)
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

"""Which channel each row of a station table is: by a whole id, by its codes, or by the point's name."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.epochs import Epoch, RecordedChannels, verticals_in_force
from vswatch.errors import InputError
from vswatch.formats.channel_ids import SMARTSOLO_SERIAL, id_by_name, matching, station_code, verticals
from vswatch.formats.clock import parse_cell_time
from vswatch.formats.headings import Column, words_of
from vswatch.formats.miniseed_ids import plain_id
from vswatch.formats.table import Table
from vswatch.formats.vocabulary import SERIALS
from vswatch.times import SECOND

_POINT_NAME = re.compile(r"[^\W\d_][\w-]{0,14}\d")
_CHANNEL_CODE = re.compile(r"[A-Z]{2}[A-Z\d]|[ZNE]")
_SERIAL_AS_QUANTITY = re.compile(r"(\d{3}([,.'\s]?)\d{3}\2\d{3})(?:[.,]0+)?")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+?0?8")
_MADE_UP = "Codes that the table does not give are made up, as in {}: write the ids that are sent."


@dataclass(frozen=True, eq=False)
class Identified:
    """The `table` keeps the rows that are vertical geophones. `polarity` is what its dips and gains give."""

    table: Table
    ids: list[str]
    polarity: Floats
    notes: list[str]


def name_column(table: Table, meaning: str = "id", recorded: RecordedChannels | None = None) -> Column | None:
    """The column that names the rows best. Names such as G07 beat row numbers, even under an unknown heading."""
    codes = (
        {station_code(one).lower() for one in recorded.channels} | {*recorded.serials} if recorded else set()
    )

    def merit(column: Column) -> tuple[bool, bool, int, bool, bool, bool]:
        cells = table.cells(column.index)
        whole, heard = (
            any(cell.count(".") == 3 for cell in cells),
            len(codes & {cell.lower() for cell in cells}),
        )
        distinct = len(set(cells) - {""}) > len(cells) / 2
        # An instrument's serial number is sent by nothing but a node, so it counts only if heard, or alone.
        named = not _is_serial(column.heading.text, cells)
        return bool(column.heading.meant), whole, heard, distinct, named, not all(map(str.isdecimal, cells))

    unknown = [
        Column(index, heading, meaning, None)
        for index, heading in enumerate(table.header.headings)
        if not heading.meant
        and len(set(cells := table.cells(index))) == len(cells)
        and (all(map(_POINT_NAME.fullmatch, cells)) or (meaning == "id" and _is_serial("", cells)))
    ]
    return max([*table.header.columns(meaning), *unknown], key=merit, default=None)


def identify(
    table: Table, pattern: str | None, look: Callable[[], RecordedChannels] | None
) -> Identified | None:
    """None if nothing names the rows. The recordings are given a `look` only if the ids are not whole."""
    column = name_column(table)
    if column is None:
        return None
    if sum("." in _whole_number(cell) for cell in table.cells(column.index)) > len(table.rows) / 2:
        return _matching(table, list(map(plain_id, _names(table, column))), pattern, [])
    recorded = look() if look else None
    if "station" in table and ("network" in table or _has_channel_codes(table)):
        return _from_listing(table, pattern, recorded)
    column = name_column(table, "id", recorded) or column
    names = _names(table, column)
    heard = _heard(recorded, pattern)
    ids = [plain_id(id_by_name(name, heard) or f"XX.{name}..DPZ") for name in names]
    # A node takes whichever id has its serial number.
    serials = _is_serial(column.heading.text, names) or (recorded and {*names} <= {*recorded.serials})
    made_up = [one for one in ids if one not in heard and one not in names and not serials]
    return _matching(table, ids, pattern, [_MADE_UP.format(one) for one in made_up[:1]])


def _from_listing(table: Table, pattern: str | None, recorded: RecordedChannels | None) -> Identified:
    """An inventory with a column for each code, such as FDSN's text. It may list horizontals and past epochs too."""
    stations = _names(table, table.header.column("station"))
    networks, locations = (
        table.texts(meaning) if meaning in table else [default] * len(stations)
        for meaning, default in (("network", "XX"), ("location", ""))
    )
    coded = _has_channel_codes(table)
    channels = table.texts("channel") if coded else ["DPZ"] * len(stations)
    complete = coded and "network" in table
    heard = [] if coded else _heard(recorded, pattern)
    ids = [
        id_by_name(codes[1], heard) or plain_id(".".join(codes))
        for codes in zip(networks, stations, locations, channels, strict=True)
    ]
    epochs = _epochs(table, ids)
    rows, notes = verticals_in_force(epochs, pattern, recorded, table.source)
    notes += [_MADE_UP.format(ids[row]) for row in rows if not complete and ids[row] not in heard][:1]
    polarity = np.array([epochs[row].polarity for row in rows])
    return Identified(table.only(rows), [ids[row] for row in rows], polarity, notes)


def _has_channel_codes(table: Table) -> bool:
    """A column of that name may as well hold a recorder's numbers."""
    columns = table.header.columns("channel")[:1]
    return any(all(map(_CHANNEL_CODE.fullmatch, table.cells(column.index))) for column in columns)


def _names(table: Table, column: Column) -> list[str]:
    names = list(map(_whole_number, table.texts(column)))
    if rounded := next((row for row, name in enumerate(names, 1) if _ROUNDED.fullmatch(name)), None):
        raise table.error(
            rounded - 1,
            f"{column.heading.text} is {names[rounded - 1]}, as a spreadsheet rounds a serial number; format the "
            "column as text, and save it again",
        )
    if "" in names:
        raise table.error(names.index(""), f"{column.heading.text} is empty; fill it in")
    return names


def _whole_number(cell: str) -> str:
    """A spreadsheet may write a serial number as it would a quantity."""
    return re.sub(r"\D", "", number[1]) if (number := _SERIAL_AS_QUANTITY.fullmatch(cell)) else cell


def _is_serial(heading: str, cells: Sequence[str]) -> bool:
    return "".join(words_of(heading)) in SERIALS.split() or all(
        SMARTSOLO_SERIAL.fullmatch(_whole_number(cell)) for cell in cells
    )


def _heard(recorded: RecordedChannels | None, pattern: str | None) -> list[str]:
    return verticals(recorded.channels, recorded.dips_deg, pattern, "the recordings") if recorded else []


def _matching(table: Table, ids: list[str], pattern: str | None, notes: list[str]) -> Identified:
    wanted = set(matching(ids, pattern or "*", table.source))
    rows = [row for row, one in enumerate(ids) if one in wanted]
    return Identified(table.only(rows), [ids[row] for row in rows], np.ones(len(rows)), notes)


def _epochs(table: Table, ids: list[str]) -> list[Epoch]:
    dips, gains = (
        table.numbers(meaning, allow_missing=True).tolist() if meaning in table else [math.nan] * len(ids)
        for meaning in ("dip_deg", "scale")
    )
    starts, ends = _seconds(table, "start_time", -math.inf), _seconds(table, "end_time", math.inf)
    first_row: dict[tuple[str, float], int] = {}
    for row, entry in enumerate(zip(ids, starts, strict=True)):
        if first_row.setdefault(entry, row) != row:
            raise table.error(row, f"id {ids[row]} is also on line {table.lines[first_row[entry]]}; keep one")
    return [
        Epoch(one, start_s, end_s, None if math.isnan(dip) else dip, gain < 0)
        for one, start_s, end_s, dip, gain in zip(ids, starts, ends, dips, gains, strict=True)
    ]


def _seconds(table: Table, meaning: str, open_s: float) -> list[float]:
    """An epoch with no end has an empty cell, or a year such as 2599."""
    seconds = []
    for row, cell in enumerate(table.texts(meaning) if meaning in table else [""] * len(table.rows)):
        try:
            is_open = not cell or re.match(r"2[2-9]\d\d|[3-9]\d{3}", cell)
            seconds.append(open_s if is_open else parse_cell_time(cell, table.day_first)[0] / SECOND)
        except InputError as error:
            raise table.error(row, f"{meaning} {error}") from None
    return seconds

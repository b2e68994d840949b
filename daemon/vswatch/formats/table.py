"""The one reader of tables. It gives their columns by meaning and in standard units, and says how it took them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, chain
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from vswatch.errors import InputError
from vswatch.formats import clock
from vswatch.formats.blocks import SHORT_TABLE, Limit, read_sheets_in_blocks
from vswatch.formats.cells import NO_DATA_CODES, Marks, is_empty, is_numeral, parse_angle, parse_number
from vswatch.formats.header import COMMENT, LINES_ABOVE_HEADER, Header, find_header, shown
from vswatch.formats.headings import Column, describe
from vswatch.formats.text import UNREADABLE, UNREADABLE_MEND, one_line, tell_once
from vswatch.formats.units import SEXAGESIMAL, STANDARD, Unit
from vswatch.formats.vocabulary import quantity_of
from vswatch.times import DAY

T = TypeVar("T")
# Where a spreadsheet would begin a formula. In much of Europe it also begins a cell at each semicolon.
_FORMULA = re.compile(r'^(?=\s*[=+\-@])|(?<=;)(?="*[=+\-@])')
_TIME_OF_DAY = re.compile(r"(오[전후] )?\d\d?(:[\d:.]+)? ?([AP]M|Z|[+-]\d\d:?\d\d)?", re.IGNORECASE)
TIME = "time|date|year"


@dataclass(frozen=True)
class TableOptions:
    """What the user says of tables: what some headings stand for, and the zone of times that state none."""

    columns: tuple[tuple[str, str], ...] = ()
    time_zone: str | None = None


NO_OPTIONS = TableOptions()


@dataclass(frozen=True)
class Table:
    """Cells as text, with the line of the file on which each row stands. A row may end early.

    A column is asked for by its meaning, such as `x_m`, and `taken` keeps count for `tell`. The `decimal_marks` are
    found from the cells, unless they are given.
    """

    header: Header
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    day_first: bool | None = None
    decimal_marks: str | None = None
    taken: dict[Column, Unit | None] = field(default_factory=dict)

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.header

    @property
    def source(self) -> str:
        return self.header.source

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def cells(self, index: int) -> list[str]:
        """A look at a column, which does not count as taking it."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def texts(self, wanted: str | Column) -> list[str]:
        column = self._take(wanted)
        cells = self.cells(column.index)
        for row, cell in enumerate(cells):
            if UNREADABLE in cell:
                raise self.error(row, f"{column.heading.text} {UNREADABLE_MEND}")
        return cells

    def numbers(self, meaning: str, *, allow_missing: bool = False, unit: Unit | None = None) -> Floats:
        """Finite numbers in the standard unit. With `allow_missing`, an empty cell, NA or -999 gives NaN.

        `unit` is that in which they are written, where the caller knows better than the heading.
        """
        column = self.header.column(meaning)
        values = self.as_written(column, allow_missing=allow_missing)
        if allow_missing and (coded := np.isin(values, NO_DATA_CODES)).any():
            row = int(coded.argmax())
            tell_once(str(self.error(row, f"{column.heading} is {values[row]:g}, which is taken as missing")))
            values[coded] = np.nan
        self.taken[column] = unit = unit or self.taken[column]
        return unit.to_standard(values) if unit else values

    def as_written(self, column: Column, *, allow_missing: bool) -> Floats:
        def parse(cell: str) -> float:
            return np.nan if allow_missing and is_empty(cell) else parse_number(cell, self._decimal_marks)

        return np.array(self._parsed(self._take(column), parse), float)

    def degrees(self, meaning: str, hemispheres: str) -> Floats:
        """A latitude with the `hemispheres` NS, or a longitude with EW."""
        column = self._take(meaning)

        def parse(cell: str) -> float:
            if cell and not is_numeral(cell):
                return parse_angle(cell, hemispheres)
            if cell and column.unit == SEXAGESIMAL:
                raise InputError(f"{cell!r} may be packed minutes and seconds; part them, as in 35 52 17.04")
            return parse_number(cell, self._decimal_marks)

        values = np.array(self._parsed(column, parse), float)
        negative = np.full(len(values), bool(column.unit and column.unit.scale < 0))
        # A satellite receiver's log gives the hemisphere a column of its own.
        if set(letters := self.cells(column.index + 1)) <= set(hemispheres):
            self._take(Column(column.index + 1, self.header.headings[column.index + 1], "hemisphere", None))
            negative |= np.array(letters) == hemispheres[1]
        return np.where(negative, -np.abs(values), values)

    def clock_times(self) -> tuple[Integers, Flags]:
        """The times, from one column or several, and which of them state no zone."""
        column, cells = self._time_cells()
        if plain := clock.plain_times_ns(cells):
            return plain
        stated = clock.day_first_in(self._time_headings)
        parse = partial(clock.parse_cell_time, day_first=self.day_first if stated is None else stated)
        times = np.array(self._parsed(column, parse, cells), np.int64).reshape(-1, 2)
        return times[:, 0], times[:, 1] > 0

    def in_utc(
        self, time_ns: Integers, zoneless: Flags, zone_name: str | None, *, once_each: bool = False
    ) -> Integers:
        """`clock_times` in the heading's zone, or else the named one. If times come `once_each`, a reading that comes
        again at the end of summer time is the later one.
        """
        zone = clock.zone_in(self._time_headings) or (clock.parse_zone(zone_name) if zone_name else None)
        if zone is None and (time_ns[zoneless] % DAY).any():
            tell_once(
                f"{self.source}: its times state no time zone, and are taken as UTC; if they are local, name the zone "
                "with --time-zone or a site's weather_time_zone, as in Asia/Seoul"
            )
        if zone is None or not zoneless.any():
            return time_ns
        again = np.full(len(time_ns), once_each)
        again[np.unique(time_ns, return_index=True)[1]] = False
        return np.where(zoneless, clock.all_from_zone(time_ns, zone, again), time_ns)

    def times_ns(self, zone_name: str | None = None) -> Integers:
        return self.in_utc(*self.clock_times(), zone_name)

    def tell(self) -> None:
        """Say what each column was taken for, unless all were taken and all have vswatch's own headings."""
        used = {column.index for column in self.taken}
        unused = [each for index, each in enumerate(self.header.headings) if each.text and index not in used]
        if unused or not all(column.is_own for column in self.taken):
            taken = (describe(*each) for each in sorted(self.taken.items(), key=lambda each: each[0].index))
            tell_once(
                f"{self.source}: took {', '.join(taken)}" + f"; left unused {shown(unused)}" * bool(unused)
            )

    @cached_property
    def marks(self) -> Marks:
        return Marks.of(chain.from_iterable(self.rows))

    @cached_property
    def _decimal_marks(self) -> str:
        return self.marks.decimal(self.header.delimiter) if self.decimal_marks is None else self.decimal_marks

    @property
    def _time_headings(self) -> str:
        headings = [column.heading for column in self.taken if column.meaning in TIME.split("|")]
        return " ".join(f"{each.meant} {each.text} {each.unit}" for each in headings)

    def _time_cells(self) -> tuple[Column, list[str]]:
        """The first column of the time, and each row's parts of it written together."""
        date = ["date"] if "date" in self else ["year", "month", "day"]
        if "time" in self and not (
            date[0] in self and all(map(_TIME_OF_DAY.fullmatch, self.texts("time")[:1]))
        ):
            return self._take("time"), self.texts("time")
        of_day = [meaning for meaning in ("time", "minute") if meaning in self]
        form = " ".join(filter(None, ("-".join(["{}"] * len(date)), ":".join(["{:0>2}"] * len(of_day)))))
        return self._take(date[0]), list(map(form.format, *map(self.texts, date + of_day)))

    def _take(self, wanted: str | Column) -> Column:
        column = self.header.column(wanted) if isinstance(wanted, str) else wanted
        self.taken.setdefault(column, column.unit or STANDARD.get(quantity_of(column.meaning)))
        return column

    def _parsed(self, column: Column, parse: Callable[[str], T], cells: list[str] | None = None) -> list[T]:
        """Each distinct cell is parsed once."""
        cells, known = cells or self.cells(column.index), {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = parse(cell)
            except InputError as error:
                raise self.error(cells.index(cell), f"{one_line(column.heading.text)} {error}") from None
        return [known[cell] for cell in cells]


@dataclass(frozen=True)
class TableBlock:
    """Some lines of a table, not yet parsed. `before` is the number of the file's lines above them."""

    header: Header
    day_first: bool | None
    text: str
    before: int

    def parsed(self) -> Table:
        header, rows, numbers = self.header, [], []
        width = max(index for index, heading in enumerate(header.headings) if heading.text) + 1
        for number, cells in self._rows():
            is_data = cells and cells[0][:1].isdigit()
            if not is_data and (not any(cells) or COMMENT.match(cells[0]) or header.is_repeated_by(cells)):
                continue
            if len(cells) > width and any(cells[width:]):
                raise InputError(
                    f"{header.source}, line {number}: has more cells than the header's {width}; "
                    "if commas are decimal marks, separate the cells with semicolons"
                )
            rows.append(tuple(cells[:width]))
            numbers.append(number)
        return Table(header, rows, numbers, self.day_first)

    def no_rows(self) -> InputError:
        return InputError(
            f"{self.header.source}: has no rows below the header on line {self.header.line}; add them"
        )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        text, delimiter = self.text, self.header.delimiter
        if "#" in text or delimiter == " ":
            uncommented = ("" if COMMENT.match(line) else line for line in text.split("\n"))
            text = "\n".join(line.strip() if delimiter == " " else line for line in uncommented)
        reader = csv.reader(
            io.StringIO(text.replace("\u200b", "")), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                yield self.before + reader.line_num, list(map(str.strip, cells))
        except csv.Error as error:
            place = f"{self.header.source}, line {self.before + reader.line_num}"
            raise InputError(f"{place}: {error}; check its quotes") from None


def read_table(
    path: Path, needs: Sequence[str], limit: Limit = SHORT_TABLE, options: TableOptions = NO_OPTIONS
) -> Table:
    """Read the table that has a column for each of the `needs`: a meaning, or a choice such as `x_m|easting_m`."""
    return _joined(read_blocks(path, needs, limit, options))


def parse_table(text: str, needs: Sequence[str], source: str) -> Table:
    return _joined(_blocks([text], needs, {}, source))


def read_blocks(path: Path, needs: Sequence[str], limit: Limit, options: TableOptions) -> list[TableBlock]:
    """For a table so long that its cells should not all be held at once. Of a workbook, the first sheet that fits."""
    refusals = []
    for source, texts in read_sheets_in_blocks(path, limit):
        try:
            return _blocks(texts, needs, dict(options.columns), source)
        except InputError as error:
            refusals.append(error)
    raise refusals[0] if refusals else InputError(f"{path}: has no sheet that holds anything; fill one in")


def _blocks(
    texts: list[str], needs: Sequence[str], named: Mapping[str, str], source: str
) -> list[TableBlock]:
    first = texts[0] if texts else ""
    header = find_header(first.split("\n", LINES_ABOVE_HEADER)[:LINES_ABOVE_HEADER], needs, named, source)
    befores = [header.end, *accumulate(text.count("\n") for text in texts)]
    texts = ["".join(first.split("\n", header.end)[header.end :]), *texts[1:]]
    day_first = clock.day_first_by(texts) if TIME in needs else None
    return [TableBlock(header, day_first, *each) for each in zip(texts, befores, strict=False)]


def _joined(blocks: Sequence[TableBlock]) -> Table:
    rows, lines = list[Sequence[str]](), list[int]()
    for block in blocks:
        table, same = block.parsed(), dict[str, str]()
        # A long table repeats most of its cells, and each is then held once.
        rows += [tuple(map(same.setdefault, row, row)) for row in table.rows]
        lines += table.lines
    if not rows:
        raise blocks[0].no_rows()
    return replace(table, rows=rows, lines=lines)


def write_csv(out: TextIO, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write one header and the rows. None and NaN give an empty cell, and text begins no row and no formula."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        digits = 6 if isinstance(value, np.float32) else 10
        return f"{value:.{digits}g}" if math.isfinite(value) else None
    return _FORMULA.sub("'", one_line(value)) if isinstance(value, str) else value

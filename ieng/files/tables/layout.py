"""Find the header, the time column and the first row of data among titles and empty rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

from ieng.errors import InputError
from ieng.files.tables.numbers import is_number
from ieng.files.tables.table_format import headers_like
from ieng.files.tables.time_columns import Row, TimeColumns, find_time_columns, words
from ieng.files.tables.units import unit_in
from ieng.files.times import parse as times
from ieng.names import tidy

SEARCHED_ROWS = 200
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%€$£]|p\.?u\.?|[kmg]?(wh?|var|va)|eur|usd|bar|°c|kg|(kg|m[3³]|eur|€|\$|ct)/\w+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """Where a table sits in a sheet. Positions count from 0."""

    names: tuple[str, ...]
    units: dict[int, str]
    """The row below the names, if it holds units."""
    notes: tuple[Row, ...]
    """The other rows above the data."""
    first_row: int
    times: TimeColumns
    is_own: bool = False
    """In the form in which ieng writes, where each time is a start."""

    @property
    def time_positions(self) -> list[int]:
        return [at for at in (self.times.date, self.times.clock) if at is not None]

    @property
    def time_header(self) -> str:
        parts = (
            part for at in self.time_positions for part in (self.names[at], self.units.get(at))
        )
        return " ".join(filter(None, parts))

    @property
    def time_words(self) -> str:
        return words(self.time_header)


def find_layout(
    rows: Sequence[Row], source: str, time_headers: Sequence[str] = ()
) -> Layout | None:
    """The layout of the first rows of a sheet, or None if no column holds times."""
    rows = rows[:SEARCHED_ROWS]
    start = (
        _first_row_under(rows, time_headers) or _first_dated_row(rows) or _first_counted_row(rows)
    )
    if start is None:
        return None
    first_row, time_column = start
    header, below = _header(rows[:first_row], time_column, source)
    units = {at: cell_name(cell) for at, cell in enumerate(below) if str(cell).strip()}
    names = [*map(cell_name, header), *[""] * (time_column + 1 - len(header))]
    shared = {name for name, count in Counter(names).items() if count > 1} if units else ()
    names = [
        f"{name} {units.get(at, '')}".strip() if name in shared and name else name
        for at, name in enumerate(names)
    ]
    notes = tuple(r for r in rows[:first_row] if _filled(r) and r is not header and r is not below)
    stated = time_headers if len(rows[first_row]) > 1 else ()  # else the separator is wrong
    columns = find_time_columns(names, rows[first_row:], time_column, stated, source)
    return Layout(tuple(names), units, notes, first_row, columns)


def _first_row_under(rows: Sequence[Row], headers: Sequence[str]) -> tuple[int, int] | None:
    """The first time below one of the headers that the user named."""
    for header, (line, row) in product(headers, enumerate(rows)):
        names = [cell_name(cell) for cell in row]
        for column in map(names.index, headers_like(header, names)):
            for position, below in enumerate(rows[line + 1 :], line + 1):
                cell = below[column] if column < len(below) else ""
                is_time = times.is_time(cell) or times.is_counted_time(cell)
                if is_time and any(is_number(c) for at, c in enumerate(below) if at != column):
                    return position, column
    return None


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]


def _first_dated_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    for position, row in enumerate(rows):
        column = next((at for at, cell in enumerate(row) if times.is_time(cell)), None)
        if column is not None and _starts_data(rows[position:], column):
            return position, column
    return None


def _starts_data(rows: Sequence[Row], column: int) -> bool:
    """A date in a title is followed by a header before any number comes; one in data is not."""
    if _is_record_about_file(rows, column):
        return False
    for row in filter(_filled, rows):
        if column >= len(row) or not times.is_time(row[column]):
            return False
        if any(is_number(cell) for at, cell in enumerate(row) if at != column):
            return True
    return True


def _is_record_about_file(rows: Sequence[Row], column: int) -> bool:
    """One dated row, then a header, then rows with their times in another column."""
    following = list(islice(filter(_filled, rows), 1, 3))
    if len(following) < 2 or any(is_number(c) or times.is_time(c) for c in following[0]):
        return False
    dated = [at for at, cell in enumerate(following[1]) if times.is_time(cell)]
    return bool(dated) and column not in dated


def _first_counted_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    counted = (at for at, row in enumerate(rows) if row and times.is_counted_time(row[0]))
    return next(((position, 0) for position in counted), None)


def _header(above: Sequence[Row], time_column: int, source: str) -> tuple[Row, Row]:
    """The row of names, and the row of units below it, which may be empty."""
    candidates: list[tuple[int, Row]] = []
    units_below: dict[int, Row] = {}
    for line, row in enumerate(above, 1):
        values = _filled([cell for at, cell in enumerate(row) if at != time_column])
        cell = row[time_column] if time_column < len(row) else ""
        if times.resembles_time(cell) and any(map(is_number, values)):
            raise InputError(f"{source}, line {line}: {str(cell)!r} is not a time. Correct it.")
        is_under_names = bool(candidates) and candidates[-1][0] >= len(values)
        if is_under_names and _holds_units(values, cell, candidates[-1][1], time_column):
            units_below[id(candidates[-1][1])] = row
        elif _filled(row):
            candidates.append((len(values), row))
    if not candidates:
        raise InputError(
            f"{source} has no header. Add a first row that names the columns, such as time,load."
        )
    # Comments may follow the header and long titles precede it, but few are as wide.
    widest = max(width for width, _ in candidates)
    header = [
        row
        for width, row in candidates
        if width == widest or (width and not str(row[0]).startswith("#"))
    ][-1]
    return header, units_below.get(id(header), ())


def _holds_units(values: list[Any], time_cell: Any, above: Row, time_column: int) -> bool:
    """Units stand alone, or as in "Power (MW)" if only the row above names the times."""
    is_second = not str(time_cell).strip() and bool(_filled(above[time_column : time_column + 1]))
    count = 0
    for text in (str(value).strip() for value in values):
        unit = unit_in(text)
        is_described = is_second and (unit or text.endswith((")", "]")))
        count += bool(_UNIT.fullmatch(text) or (unit and unit.spelling == text) or is_described)
    return 2 * count > len(values)


def cell_name(cell: Any) -> str:
    """A header or a label as text, with no stray spaces."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unguarded(tidy(str(cell)))


def unguarded(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    is_guarded = name.startswith("'") and name.lstrip("' ").startswith(FORMULA_STARTS)
    return name[1:] if is_guarded else name

"""Find the header, the time column and the first row of data among titles and empty rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from ieng.errors import InputError
from ieng.files.clock import Period, period, zone_in
from ieng.files.dates import (
    clock_text,
    is_counted_time,
    is_midnight,
    is_offset,
    is_time,
    loose_clock_text,
    resembles_time,
)
from ieng.files.tables.numbers import is_blank, is_number
from ieng.files.tables.table_format import header_like, headers_like
from ieng.files.tables.units import unit_in, words
from ieng.schema import tidy

SEARCHED_ROWS = 200
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%€$£]|p\.?u\.?|[kmg]?(wh?|var|va)|eur|usd|bar|°c|kg|(kg|m[3³]|eur|€|\$|ct)/\w+",
    re.IGNORECASE,
)

Row = Sequence[Any]
_ISSUED = re.compile(r"(?i)publi|creat|updat|modif|issue|export|erstellt|version")
_ZONE = re.compile(r"(?i)zone|\btz\b|offset")


@dataclass(frozen=True)
class TimeColumns:
    """Positions, from 0."""

    date: int
    clock: int | None = None
    """Holds the time of day or a period's number, where `date` has only the date."""
    is_counted: bool = False
    part: int | None = None
    """Counts the steps within the hour that `clock` counts."""
    zone: int | None = None
    twins: tuple[int, ...] = ()
    """Other columns that may hold the same times in another zone."""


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
                tells_time = is_time(cell) or is_counted_time(cell)
                if tells_time and any(is_number(c) for at, c in enumerate(below) if at != column):
                    return position, column
    return None


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]


def _first_dated_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    for position, row in enumerate(rows):
        column = next((at for at, cell in enumerate(row) if is_time(cell)), None)
        if column is not None and _starts_data(rows[position:], column):
            return position, column
    return None


def _starts_data(rows: Sequence[Row], column: int) -> bool:
    """A date in a title is followed by a header before any number comes; one in data is not."""
    if _is_record_about_file(rows, column):
        return False
    for row in filter(_filled, rows):
        if column >= len(row) or not is_time(row[column]):
            return False
        if any(is_number(cell) for at, cell in enumerate(row) if at != column):
            return True
    return True


def _is_record_about_file(rows: Sequence[Row], column: int) -> bool:
    """One dated row, then a header, then rows with their times in another column."""
    following = list(islice(filter(_filled, rows), 1, 3))
    if len(following) < 2 or any(is_number(c) or is_time(c) for c in following[0]):
        return False
    dated = [at for at, cell in enumerate(following[1]) if is_time(cell)]
    return bool(dated) and column not in dated


def _first_counted_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    counted = (at for at, row in enumerate(rows) if row and is_counted_time(row[0]))
    return next(((position, 0) for position in counted), None)


def _header(above: Sequence[Row], time_column: int, source: str) -> tuple[Row, Row]:
    """The row of names, and the row of units below it, which may be empty."""
    candidates: list[tuple[int, Row]] = []
    units_below: dict[int, Row] = {}
    for line, row in enumerate(above, 1):
        values = _filled([cell for at, cell in enumerate(row) if at != time_column])
        cell = row[time_column] if time_column < len(row) else ""
        if resembles_time(cell) and any(map(is_number, values)):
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


def _any_of(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?<![a-z])({alternatives})(?![a-z])")


_START = _any_of("start(ing)?|begin(n|ning)?|from|von|van|ab|desde|début|inicio|inizio")
_END = _any_of("end|ending|ende|stop|until|to|bis|fin|fine|tot|hasta|end(time|date|zeit)|he")
_HOUR = _any_of("hours?|hr|he|h|horas?|or[ae]|heures?|stunden?|uur|godz(ina)?|hodina|timme")
_PERIOD = _any_of(
    r"\w*period[eo]?|période|sp|isp|ptu|mtu|qh|interval\w*|quarter|viertelstunde|slot|step"
    r"|time|(uhr)?zeit|tijd"
)


def names_ends(header: str) -> bool:
    """Whether times are headed as those at which the steps end."""
    return bool(_END.search(words(header))) and not _START.search(words(header))


def names_hours(header: str) -> bool:
    return bool(_HOUR.search(words(header))) and not re.search(r"(?i)half|quart|1/4", header)


def find_time_columns(
    names: Sequence[str], rows: Sequence[Row], first: int, stated: Sequence[str], source: str
) -> TimeColumns:
    """`first` is the first column with times, and `stated` the headers that the user gave."""
    rows = [row for row in rows if first < len(row) and _may_hold_data(row, first)]
    sample = [
        [row[at] for row in rows if at < len(row) and not is_blank(row[at])]
        for at in range(max(len(names), first + 1))
    ]
    names = [*names, *[""] * (len(sample) - len(names))]
    chosen = [names.index(header_like(header, names, source)) for header in stated]
    dated = [at for at, cells in enumerate(sample) if cells and is_time(cells[0])]
    clock: int | None
    if len(chosen) == 2:
        date, clock = chosen if chosen[0] in (*dated, first) else reversed(chosen)
        if not (_holds(sample[clock], loose_clock_text) or _counts(sample[clock])):
            raise InputError(
                f"{source}: time_column names {names[clock]!r}, which holds no times of day, "
                "hour ranges or period numbers. Name the date's column and the hour's."
            )
    else:
        candidates = chosen or (dated if first in dated else [first])
        options = {at: _clock_column(names, sample, at, len(rows)) for at in candidates}
        starts = {
            at
            for at in options
            if _START.search(words(names[at])) and not _is_date_only(sample[at])
        }
        date = min(options, key=lambda at: _doubts(names, sample, at, options[at], bool(starts)))
        clock = options[date]
    zones = (at for at, cells in enumerate(sample) if _ZONE.search(names[at]) and cells)
    zone = next((at for at in zones if at != date and _is_zone(sample[at][0])), None)
    is_counted, part = clock is not None and _counts(sample[clock]), None
    if clock is not None and names_hours(names[clock]):
        # An hour that ends at 25:00 has no other name than its number.
        is_counted |= (
            zone is None and names_ends(names[clock]) and all(map(whole_hour, sample[clock]))
        )
        others = (at for at in range(len(sample)) if is_counted and at not in (date, clock))
        part = next((at for at in others if _counts_parts(names[at], sample[at])), None)
    twins = (
        at
        for at in dated
        if at != date and not (names_ends(names[at]) or _ISSUED.search(names[at]))
        if not _is_date_only(sample[at]) or _is_date_only(sample[date])
    )
    return TimeColumns(date, clock, is_counted, part, zone, tuple(twins))


def whole_hour(cell: Any) -> Period | None:
    found = re.fullmatch(r"(\d\d?):00(:00)?", clock_text(cell) or "")
    return period(found[1]) if found else None


def _counts_parts(name: str, cells: Sequence[Any]) -> bool:
    spelt = set(map(cell_name, cells))
    is_count = spelt == {str(number) for number in range(1, len(spelt) + 1)}
    return is_count and len(spelt) in _PARTS_OF_AN_HOUR and bool(_PERIOD.search(words(name)))


def _may_hold_data(row: Row, date: int) -> bool:
    cell = row[date]
    if is_blank(cell):
        return not all(map(is_blank, row))
    return is_time(cell) or is_counted_time(cell)


def _doubts(
    names: Sequence[str], sample: list[list[Any]], at: int, clock: int | None, has_start: bool
) -> tuple[bool, ...]:
    """What speaks against a column as the start of the steps, the weightiest first."""
    is_constant = clock is None and len(set(sample[at])) == 1
    return (
        bool(_ISSUED.search(names[at])),
        is_constant,
        names_ends(names[at]),
        clock is None
        and _is_date_only(sample[at])
        and (has_start or len(set(sample[at])) < len(sample[at])),
        clock is not None and _counts(sample[clock]),
    )


def _clock_column(
    names: Sequence[str], sample: list[list[Any]], date: int, row_count: int
) -> int | None:
    if not _is_date_only(sample[date]):
        return None
    is_repeated = len(set(sample[date])) < row_count
    near = range(len(sample)) if is_repeated else range(date + 1, min(date + 2, len(sample)))
    others = [at for at in near if at != date and not _ISSUED.search(names[at])]
    clocks = [at for at in others if _holds(sample[at], clock_text)]
    if clocks:
        return min(clocks, key=lambda at: (names_ends(names[at]), at != date + 1))
    counts = [
        at
        for at in others
        if is_repeated
        and (names_hours(names[at]) or _PERIOD.search(words(names[at])))
        and (_counts(sample[at]) or _holds(sample[at], loose_clock_text))
    ]
    return max(counts, key=lambda at: len(set(sample[at])), default=None)


def _counts(cells: Sequence[Any]) -> bool:
    """Whether cells count periods. 0, 15, 30, 45 and 100 are times of day."""
    numbers = sorted({found.number for found in map(period, cells) if found})
    return _holds(cells, period) and (len(numbers) < 2 or min(np.diff(numbers)) == 1)


def _is_date_only(cells: Sequence[Any]) -> bool:
    return all(map(is_midnight, cells))


def _holds(cells: Sequence[Any], read: Any) -> bool:
    return (
        bool(cells) and bool(read(cells[0])) and 2 * sum(map(bool, map(read, cells))) > len(cells)
    )


def _is_zone(cell: Any) -> bool:
    return isinstance(cell, str) and (is_offset(cell) or zone_in(cell) is not None)

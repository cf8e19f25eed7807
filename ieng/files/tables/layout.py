"""Find the header, the time column and the first row of data among titles and empty rows."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ieng.errors import InputError
from ieng.files.tables.numbers import is_number
from ieng.files.times import parse as times

Row = Sequence[Any]

SEARCHED_ROWS = 200
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%€$£]|p\.?u\.?|[kmg]?(wh?|var|va)|eur|usd|bar|°c|kg|(kg|m[3³]|eur|€|\$|ct)/\w+",
    re.IGNORECASE,
)
_START_OF_STEP = re.compile(r"(?i)(?<![a-z])(start|begin|from|von|van|de)(?![a-z])")
_END_OF_STEP = re.compile(r"(?i)(?<![a-z])(end|ending|ende|until|to|bis|fin|tot)(?![a-z])")


@dataclass(frozen=True)
class Layout:
    """Where a table sits in a sheet. Positions count from 0."""

    names: tuple[str, ...]
    first_row: int
    time_column: int
    clock_column: int | None
    """Holds the time of day, where `time_column` has only the date."""

    @property
    def time_header(self) -> str:
        return " ".join(self.names[self.time_column : (self.clock_column or self.time_column) + 1])

    @property
    def has_only_ends(self) -> bool:
        """Whether the times are headed as those at which the steps end."""
        header = self.time_header
        return bool(_END_OF_STEP.search(header)) and not _START_OF_STEP.search(header)


def find_layout(rows: Sequence[Row], source: str) -> Layout | None:
    """The layout of the first rows of a sheet, or None if no column holds times."""
    rows = rows[:SEARCHED_ROWS]
    start = _first_dated_row(rows) or _first_counted_row(rows)
    if start is None:
        return None
    first_row, time_column = start
    names = _header(rows[:first_row], time_column, source)
    dated = zip(names, rows[first_row], strict=False)
    starts = (
        position
        for position, (name, cell) in enumerate(dated)
        if times.is_time(cell) and not _END_OF_STEP.search(name)
    )
    time_column = next(starts, time_column)
    return Layout(names, first_row, time_column, _clock_column(rows[first_row], time_column))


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
    for row in filter(_filled, rows):
        if column >= len(row) or not times.is_time(row[column]):
            return False
        if any(is_number(cell) for at, cell in enumerate(row) if at != column):
            return True
    return True


def _first_counted_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    counted = (at for at, row in enumerate(rows) if row and times.is_counted_time(row[0]))
    return next(((position, 0) for position in counted), None)


def _header(above: Sequence[Row], time_column: int, source: str) -> tuple[str, ...]:
    candidates: list[tuple[int, Row]] = []
    for line, row in enumerate(above, 1):
        values = _filled([cell for at, cell in enumerate(row) if at != time_column])
        cell = row[time_column] if time_column < len(row) else ""
        if times.resembles_time(cell) and any(map(is_number, values)):
            raise InputError(f"{source}, line {line}: {str(cell)!r} is not a time. Correct it.")
        is_units = 2 * sum(bool(_UNIT.fullmatch(str(v).strip())) for v in values) > len(values)
        if _filled(row) and not (is_units and candidates and candidates[-1][0] >= len(values)):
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
    return tuple(map(_name, header))


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    name = " ".join(re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", str(cell))).split())
    is_guarded = name.startswith("'") and name.lstrip("'").startswith(FORMULA_STARTS)
    return name[1:] if is_guarded else name


def _clock_column(row: Row, time_column: int) -> int | None:
    has_clock = ":" in str(row[time_column]).removesuffix(" 00:00:00")
    beside = time_column + 1
    return beside if not has_clock and beside < len(row) and times.clock_text(row[beside]) else None

"""Which columns of a table tell the time, judged by its headers and its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ieng.errors import InputError
from ieng.files.tables.numbers import is_blank
from ieng.files.tables.table_format import header_like
from ieng.files.times import parse as times
from ieng.files.times.named_zones import zone_in
from ieng.files.times.periods import period

Row = Sequence[Any]


def _any_of(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?<![a-z])({alternatives})(?![a-z])")


_START = _any_of("start(ing)?|begin(n|ning)?|from|von|van|ab|desde|début|inicio|inizio")
_END = _any_of("end|ending|ende|until|to|bis|fin|fine|tot|hasta|end(time|date|zeit)|he")
_ISSUED = re.compile(r"(?i)publi|creat|updat|modif|issue|export|erstellt|version")
_HOUR = _any_of("hours?|hr|he|h|horas?|or[ae]|heures?|stunden?|uur|godz(ina)?|hodina|timme")
_PERIOD = _any_of(
    r"\w*period[eo]?|période|sp|isp|ptu|mtu|qh|interval\w*|quarter|viertelstunde|slot|step"
    r"|time|(uhr)?zeit|tijd"
)
_ZONE = re.compile(r"(?i)zone|\btz\b|offset")


@dataclass(frozen=True)
class TimeColumns:
    """Positions, from 0."""

    date: int
    clock: int | None = None
    """Holds the time of day or a period's number, where `date` has only the date."""
    is_counted: bool = False
    zone: int | None = None
    twins: tuple[int, ...] = ()
    """Other columns that may hold the same times in another zone."""


def words(header: str) -> str:
    """A header with its words apart: "HourUTC" is "Hour UTC"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)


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
    dated = [at for at, cells in enumerate(sample) if cells and times.is_time(cells[0])]
    clock: int | None
    if len(chosen) == 2:
        date, clock = chosen if chosen[0] in (*dated, first) else reversed(chosen)
        if not (_holds(sample[clock], times.loose_clock_text) or _counts(sample[clock])):
            raise InputError(
                f"{source}: time_column names {names[clock]!r}, which holds no times of day, "
                "hour ranges or period numbers. Name the date's column and the hour's."
            )
    else:
        candidates = chosen or (dated if first in dated else [first])
        options = {at: _clock_column(names, sample, at, len(rows)) for at in candidates}
        date = min(options, key=lambda at: _doubts(names, sample, at, options[at]))
        clock = options[date]
    zones = (at for at, cells in enumerate(sample) if _ZONE.search(names[at]) and cells)
    return TimeColumns(
        date,
        clock,
        is_counted=clock is not None and _counts(sample[clock]),
        zone=next((at for at in zones if at != date and _is_zone(sample[at][0])), None),
        twins=tuple(
            at
            for at in dated
            if at != date and not (names_ends(names[at]) or _ISSUED.search(names[at]))
        ),
    )


def _may_hold_data(row: Row, date: int) -> bool:
    cell = row[date]
    if is_blank(cell):
        return not all(map(is_blank, row))
    return times.is_time(cell) or times.is_counted_time(cell)


def _doubts(
    names: Sequence[str], sample: list[list[Any]], at: int, clock: int | None
) -> tuple[bool, ...]:
    """What speaks against a column as the start of the steps, the weightiest first."""
    is_constant = clock is None and len(set(sample[at])) == 1
    return (
        bool(_ISSUED.search(names[at])),
        is_constant,
        names_ends(names[at]),
        clock is None and _is_date_only(sample[at]) and len(set(sample[at])) < len(sample[at]),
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
    clocks = [at for at in others if _holds(sample[at], times.clock_text)]
    if clocks:
        return min(clocks, key=lambda at: (names_ends(names[at]), at != date + 1))
    counts = [
        at
        for at in others
        if is_repeated
        and (names_hours(names[at]) or _PERIOD.search(words(names[at])))
        and (_counts(sample[at]) or _holds(sample[at], times.loose_clock_text))
    ]
    return max(counts, key=lambda at: len(set(sample[at])), default=None)


def _counts(cells: Sequence[Any]) -> bool:
    """Whether cells count periods. 0, 15, 30, 45 and 100 are times of day."""
    numbers = sorted({found.number for found in map(period, cells) if found})
    return _holds(cells, period) and (len(numbers) < 2 or min(np.diff(numbers)) == 1)


def _is_date_only(cells: Sequence[Any]) -> bool:
    return all(map(times.is_midnight, cells))


def _holds(cells: Sequence[Any], read: Any) -> bool:
    return (
        bool(cells) and bool(read(cells[0])) and 2 * sum(map(bool, map(read, cells))) > len(cells)
    )


def _is_zone(cell: Any) -> bool:
    return isinstance(cell, str) and (times.is_offset(cell) or zone_in(cell) is not None)

"""Turn tables that have no row for each step, or no date in one cell, into ones that have."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from typing import Any

from ieng.files.tables.layout import cell_name
from ieng.files.tables.numbers import is_blank, is_number
from ieng.files.tables.time_columns import Row
from ieng.files.times import parse as times
from ieng.files.times.periods import period

VALUE = "value"

_Lines = Iterable[tuple[int, Row]]
_HOURS_OF_A_SHORT_DAY = 23
_DATE_PARTS = (
    "year|yr|jahr|año|année|anno",
    "month|mo|monat|mes|mois|mese",
    "day|dy|tag|d[ií]a|jour",
)
_OMIE_COLUMNS = ("year", "month", "day", "period", "Portugal [EUR/MWh]", "Spain [EUR/MWh]")


@dataclass(frozen=True)
class Reshaping:
    """`apply` takes the numbered rows from `first_row` on, and gives a header and the steps."""

    first_row: int
    apply: Callable[[_Lines], Iterator[tuple[int, Row]]]
    notice: str = ""


def find_reshaping(head: Sequence[Row]) -> Reshaping | None:
    """How to read a sheet with these first rows, if not row by row."""
    for at, row in enumerate(head):
        if row and str(row[0]).upper() in ("MARGINALPDBC", "MARGINALPDBCPT"):
            return Reshaping(at, partial(_joined_dates, [0, 1, 2], _OMIE_COLUMNS))
        below = next((line for line in head[at + 1 :] if any(map(is_number, line))), None)
        if below is None:
            return None
        dated = [column for column, cell in enumerate(below) if times.is_time(cell)]
        if any(map(times.is_time, row)) and any(map(is_number, row)):
            return None  # the data have begun
        if (parts := _date_parts(row)) and not dated:
            return Reshaping(at, partial(_joined_dates, parts, row))
        if steps := _steps_across(row):
            return _across(head, at, steps, [c for c in dated if c < steps[0]])
    return None


def _across(head: Sequence[Row], at: int, steps: list[int], dated: list[int]) -> Reshaping | None:
    if dated:
        days = [row[dated[0]] for row in head[at + 1 :] if len(row) > dated[0]]
        if not all(times.is_midnight(day) for day in days if times.is_time(day)):
            return None  # the numbers name elements
        notice = f"has a row for each day, with the steps across. They form the column {VALUE!r}."
        return Reshaping(at, partial(_days_in_rows, steps, dated[0]), notice)
    titled = {cell for row in head[: at + 1] for cell in row if times.is_midnight(cell)}
    if len(titled) != 1 or steps[0] == 0:
        return None
    return Reshaping(at, partial(_series_in_rows, steps, titled.pop()))


def _steps_across(row: Row) -> list[int]:
    """The positions of a run of headers that count through a day."""
    if len(row) < _HOURS_OF_A_SHORT_DAY:
        return []
    is_step = [bool(times.clock_text(cell) or period(cell)) for cell in row]
    runs = (list(run) for is_run, run in groupby(range(len(row)), is_step.__getitem__) if is_run)
    steps = max(runs, key=len, default=[])
    if len(steps) < _HOURS_OF_A_SHORT_DAY:
        return []
    if all(times.clock_text(row[at]) for at in steps):
        return steps
    counts = [found.number for at in steps if (found := period(row[at]))]
    is_whole_day = any(abs(len(counts) - 24 * each) <= each for each in (1, 2, 4, 6, 12))
    return steps if is_whole_day and counts[:2] in ([0, 1], [1, 2]) else []


def _days_in_rows(steps: list[int], date: int, lines: _Lines) -> Iterator[tuple[int, Row]]:
    lines = iter(lines)
    line, header = next(lines)
    keys = [at for at in range(steps[0]) if at != date]
    yield line, [header[date], _step_header(header[steps[0]]), *(header[at] for at in keys), VALUE]
    clocks = [times.clock_text(header[at]) for at in steps]
    repeated = {
        at for at, time in zip(steps, clocks, strict=True) if time and clocks.count(time) > 1
    }
    for line, row in lines:
        if not any(map(is_number, row[steps[0] :])):
            continue
        for at in steps:
            value = row[at] if at < len(row) else ""
            if not (at in repeated and is_blank(value)):
                yield line, [row[date], header[at], *(row[key] for key in keys), value]


def _series_in_rows(steps: list[int], day: Any, lines: _Lines) -> Iterator[tuple[int, Row]]:
    (line, header), *below = lines
    series = [row for _, row in below if any(map(is_number, row[steps[0] :]))]
    names = (" ".join(map(str, row[: steps[0]])).strip() or VALUE for row in series)
    yield line, ["date", _step_header(header[steps[0]]), *names]
    for at in steps:
        values = [row[at] if at < len(row) else "" for row in series]
        if not all(map(is_blank, values)):
            yield line, [day, header[at], *values]


def _step_header(label: Any) -> str:
    return "time" if times.clock_text(label) else "period"


def _date_parts(row: Row) -> list[int]:
    """The positions of the headers for year, month and day, if a row has all three."""
    found = [
        at
        for part in _DATE_PARTS
        for at in islice((at for at, c in enumerate(row) if _is_headed(c, part)), 1)
    ]
    return found if len(found) == len(_DATE_PARTS) else []


def _is_headed(cell: Any, words: str) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(words, cell.strip(), re.IGNORECASE))


def _joined_dates(parts: list[int], header: Row, lines: _Lines) -> Iterator[tuple[int, Row]]:
    clock = [
        at
        for part in ("hour|hr|stunde|hora|heure", "minute|min|minuto")
        for at in islice((at for at, c in enumerate(header) if _is_headed(c, part)), 1)
    ]
    parts, spelling = parts + clock, "{:0>4}-{:0>2}-{:0>2} {:0>2}:{:0>2}"
    if len(clock) < 2:
        parts, spelling = parts[:3], spelling.split(maxsplit=1)[0]
    for count, (line, row) in enumerate(lines):
        rest = [cell for at, cell in enumerate(row if count else header) if at not in parts]
        if count == 0:
            yield line, ["date", *rest]
        elif len(row) > max(parts) and is_number(row[parts[0]]):
            yield line, [spelling.format(*(cell_name(row[at]) for at in parts)), *rest]
        else:
            yield line, ["", *rest]

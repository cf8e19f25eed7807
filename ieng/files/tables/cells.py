"""The cells of a CSV file or a workbook, below its header."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ieng.errors import InputError
from ieng.files.clock import period
from ieng.files.dates import clock_text, is_midnight, is_time, resembles_time
from ieng.files.notices import notify
from ieng.files.raw import STEPS, masked_cells, require_table
from ieng.files.tables import numbers
from ieng.files.tables.layout import (
    SEARCHED_ROWS,
    Layout,
    Row,
    TimeColumns,
    cell_name,
    find_layout,
    unguarded,
)
from ieng.files.tables.numbers import is_blank, is_number
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.steps import UNDATED

_SEPARATORS = (",", ";", "\t", "|", " ")
_SPARE_COLUMNS = 4
_FOOTNOTE_ROWS = 30
_OWN_ROW = re.compile(r"\d{4}-\d\d-\d\dT[\d:+-]+(,[-+.\deinf]*)+\n?")
_LARGE_EXPONENT = re.compile(rb"[eE][+-]?0*(?:[89]|[1-9]\d)")

VALUE = "value"
STEP_HEADER = re.compile(r"(?i)|(time[ _]?)?steps?|time|t|index|period|nr?\.?|#|unnamed: 0")

_Lines = Iterable[tuple[int, Row]]
_HOURS_OF_A_SHORT_DAY = 23
_DATE_PARTS = (
    "year|yr|jahr|año|année|anno",
    "month|mo|monat|mes|mois|mese",
    "day|dy|tag|d[ií]a|jour",
)
_OMIE_COLUMNS = ("year", "month", "day", "period", "Portugal [EUR/MWh]", "Spain [EUR/MWh]")


@dataclass(frozen=True)
class Cells:
    """A table's body: columns by position, rows by line number, cells as numbers or as found."""

    source: str
    layout: Layout
    body: pd.DataFrame
    separator: str | None = None
    decimal: str | None = None
    lines: Sequence[int] | None = None
    """The line of each row, in a table that was reshaped."""
    comments: tuple[str, ...] = ()
    """The text above and below the table."""

    def place(self, row: int) -> str:
        return f"{self.source}, line {row if self.lines is None else self.lines[row]}"


def csv_cells(text: str, path: Path, table_format: TableFormat) -> Cells:
    """Split delimited text. Columns of plain numbers are converted on the way, for speed."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    line_count = text.count("\n") + (not text.endswith("\n"))
    STEPS.require(line_count - SEARCHED_ROWS, str(path))
    head = [line[0] for line in islice(re.finditer(r".*\n?", text), SEARCHED_ROWS)]
    separator, rows, layout = _split_head(head, path, table_format)
    if isinstance(layout, Reshaping):
        try:
            rows = list(csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}: a quotation mark is never closed. Correct it.") from error
        return replace(_reshaped(rows, layout, str(path)), separator=separator)

    sample = rows[layout.first_row :]
    decimal = table_format.decimal or numbers.evident_decimal(c for row in sample for c in row)
    if decimal is None and separator == "," and '"' not in text:
        decimal = "."
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    list(islice(reader, layout.first_row))
    width = max(map(len, rows))
    require_table(line_count - layout.first_row, width, len(text), str(path))
    body = text[sum(map(len, head[: reader.line_num])) :].encode()
    frame = _parse_body(
        body, width + _SPARE_COLUMNS, layout, separator, decimal, path, reader.line_num
    )
    return _with_comments(Cells(str(path), layout, frame, separator, decimal))


def workbook_cells(data: bytes, path: Path, table_format: TableFormat) -> Cells:
    """The named sheet of a workbook, or else its only sheet with a column of times."""
    found, problems = [], []
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in _sheets_to_search(workbook.sheet_names, table_format.sheet, path):
            content = workbook.get_sheet_by_name(name)
            head = content.to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
            try:
                if layout := _arrangement(head, f"{path}, sheet {name}", table_format):
                    found.append((name, content, layout))
            except InputError as problem:
                problems.append(problem)
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error
    if not found:
        raise problems[0] if problems else _no_times(str(path), "")
    if len(found) > 1:
        raise InputError(
            f"{path} has time tables on several sheets: {', '.join(name for name, *_ in found)}. "
            f'Choose one with sheet = "{found[0][0]}" {ENTRY}.'
        )
    name, content, layout = found[0]
    source, rows = f"{path}, sheet {name}", content.to_python(skip_empty_area=False)
    for (sheet, row, column), text in masked_cells(data).items():
        if sheet == name and row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    if isinstance(layout, Reshaping):
        return _reshaped(rows, layout, source)
    body = pd.DataFrame(rows[layout.first_row :])
    body.index += layout.first_row + 1
    return _with_comments(Cells(source, layout, body[(body != "").any(axis=1)]))


@dataclass(frozen=True)
class Reshaping:
    """`apply` takes the numbered rows from `first_row` on, and gives a header and the steps."""

    first_row: int
    apply: Callable[[_Lines], Iterator[tuple[int, Row]]]
    notice: str = ""


def _arrangement(
    head: Sequence[Row], source: str, table_format: TableFormat
) -> Layout | Reshaping | None:
    reshaping = None if table_format.time_column else find_reshaping(head)
    found = reshaping or find_layout(head, source, table_format.time_column)
    return found or _numbered(head, table_format.step_minutes)


def _numbered(head: Sequence[Row], step_minutes: float | None) -> Reshaping | None:
    """Rows that count their steps from 0 or from 1."""
    for at, (header, row) in enumerate(pairwise(head) if step_minutes else ()):
        is_headed = len(header) > 1 and STEP_HEADER.fullmatch(cell_name(header[0]))
        if is_headed and row and (first := cell_name(row[0])) in ("0", "1"):
            return Reshaping(at, partial(_timed, int(first), pd.Timedelta(minutes=step_minutes)))
    return None


def _timed(first: int, step: pd.Timedelta, lines: _Lines) -> Iterator[tuple[int, Row]]:
    for count, (line, row) in enumerate(lines):
        number = cell_name(row[0]) if row else ""
        is_step = number.isdecimal() and int(number) <= STEPS.most
        time = (UNDATED + (int(number) - first) * step).isoformat() if is_step else number
        yield line, [time if count else "time", *row[1:]]


def _reshaped(rows: Sequence[Row], reshaping: Reshaping, source: str) -> Cells:
    numbered = islice(enumerate(rows, 1), reshaping.first_row, None)
    made = list(islice(reshaping.apply(numbered), STEPS.most + 2))
    STEPS.require(len(made) - 1, source)
    lines, steps = zip(*made, strict=True)
    layout = find_layout(steps, source)
    if layout is None:
        raise _no_times(source, "")
    if reshaping.notice:
        notify(f"{source} {reshaping.notice}")
    body = pd.DataFrame(steps, dtype=object).iloc[layout.first_row :]
    above = [row for row in rows[: reshaping.first_row + 1] if row]
    comments = _as_text([*above[:-1], above[-1][:1]])
    return Cells(source, layout, body, lines=lines, comments=comments)


def _with_comments(cells: Cells) -> Cells:
    last = cells.body.tail(_FOOTNOTE_ROWS)
    dates = last[cells.layout.times.date]
    below = last[
        [isinstance(c, str) and not resembles_time(c) and not numbers.is_number(c) for c in dates]
    ]
    return replace(cells, comments=_as_text([*cells.layout.notes, *below.to_numpy()]))


def _as_text(rows: Iterable[Row]) -> tuple[str, ...]:
    filled = ([str(cell) for cell in row if not numbers.is_blank(cell)] for row in rows)
    return tuple(" ".join(row)[:1000] for row in filled if row)


def _sheets_to_search(names: list[str], sheet: str | int | None, path: Path) -> list[str]:
    if sheet is None:
        return names
    chosen = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if not chosen and isinstance(sheet, int) and 0 <= sheet < len(names):
        chosen = [names[sheet]]
    if not chosen:
        raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are: {', '.join(names)}.")
    return chosen


def _split_head(
    head: list[str], path: Path, table_format: TableFormat
) -> tuple[str, list[list[str]], Layout | Reshaping]:
    """Try each separator, and keep the first under which times and further columns appear."""
    separator = table_format.separator
    if separator is not None and len(separator) != 1:
        raise InputError(f'{path}: separator must be one character, such as ";" or "\\t".')
    if table_format.time_column == () and (own := _own_layout(head)):
        return ",", *own
    narrow: list[tuple[str, list[list[str]], Layout]] = []
    problems: list[InputError] = []
    for candidate in [separator] if separator else _SEPARATORS:
        if candidate == " " and (narrow or problems):
            break
        try:
            rows = list(csv.reader(head, delimiter=candidate, skipinitialspace=True))
            layout = _arrangement(rows, str(path), table_format)
        except csv.Error:
            continue
        except InputError as problem:
            problems.append(problem)
            continue
        if isinstance(layout, Reshaping):
            return candidate, rows, layout
        if layout and len(layout.names) > 1 and len(rows[layout.first_row]) > 1:
            return candidate, rows, layout
        if layout:
            narrow.append((candidate, rows, layout))
    if problems:
        raise problems[0]
    if narrow:
        return max(narrow, key=lambda found: len(found[2].names))
    lines = [line.strip() for line in head if line.strip()]
    if len(lines) < 2:
        raise InputError(f"{path} has only one line. It needs a header and a row for each step.")
    raise _no_times(
        str(path),
        f" Its second line is {lines[1][:60]!r}; if the cells are divided by an unusual "
        f"character, set separator {ENTRY}.",
    )


def _own_layout(head: list[str]) -> tuple[list[list[str]], Layout] | None:
    """The form in which ieng writes. Its names stand as they are, whatever they look like."""
    if not head[0].startswith("time,") or not all(map(_OWN_ROW.fullmatch, filter(None, head[1:]))):
        return None
    rows = list(csv.reader(filter(None, head)))
    if len(rows) < 2 or len({row[0] for row in rows}) < len(rows):
        return None
    names = tuple(unguarded(name.strip()) for name in rows[0])
    return rows, Layout(names, {}, (), 1, TimeColumns(0), is_own=True)


def _parse_body(
    body: bytes, width: int, layout: Layout, separator: str, decimal: str | None, path: Path,
    lines_above: int,
) -> pd.DataFrame:  # fmt: skip
    as_text = dict.fromkeys((*layout.time_positions, *layout.times.twins), str)
    is_mark_usable = decimal is not None and decimal != separator
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                # An empty first row of the full width tells the parser how wide rows may be.
                io.BytesIO(separator.join(['""'] * width).encode() + b"\n" + body),
                sep=separator,
                header=None,
                dtype=as_text if is_mark_usable else str,
                decimal=decimal if decimal and is_mark_usable else ".",
                float_precision="round_trip" if _has_long_numbers(body, decimal) else "high",
                na_values=list(numbers.BLANKS),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        line = re.search(r"fields in line (\d+)", str(error))
        problem = (
            f"line {int(line[1]) + lines_above - 1} has more cells than the header"
            if line
            else "a quotation mark is never closed, or the file is truncated"
        )
        raise InputError(f"{path}: {problem}. Correct it, or save the file again.") from error
    frame.index += lines_above
    is_empty = frame[layout.times.date].isna().to_numpy()
    is_empty[is_empty] = frame[is_empty].isna().all(axis=1)
    return frame[~is_empty]


def _has_long_numbers(body: bytes, decimal: str | None) -> bool:
    """pandas' fast parser is exact up to 15 digits and small exponents, and thrice as quick."""
    shape = body.translate(bytes.maketrans(f"123456789{decimal or '.'}E".encode(), b"0000000000e"))
    return b"0" * 16 in shape or (b"0e" in shape and bool(_LARGE_EXPONENT.search(body)))


def _no_times(source: str, hint: str) -> InputError:
    return InputError(
        f"{source} has no column of times. Each row needs the date and the time at which its "
        f"step starts, such as 2025-04-15 00:00. If it has them, name their column with "
        f"time_column. Steps that are numbered need step_minutes.{hint}"
    )


def find_reshaping(head: Sequence[Row]) -> Reshaping | None:
    """How to read a sheet with these first rows, if not row by row."""
    for at, row in enumerate(head):
        if row and str(row[0]).upper() in ("MARGINALPDBC", "MARGINALPDBCPT"):
            return Reshaping(at, partial(_joined_dates, [0, 1, 2], _OMIE_COLUMNS))
        below = next((line for line in head[at + 1 :] if any(map(is_number, line))), None)
        if below is None:
            return None
        dated = [column for column, cell in enumerate(below) if is_time(cell)]
        if any(map(is_time, row)) and any(map(is_number, row)):
            return None  # the data have begun
        if (parts := _date_parts(row)) and not dated:
            return Reshaping(at, partial(_joined_dates, parts, row))
        if steps := _steps_across(row):
            return _across(head, at, steps, [c for c in dated if c < steps[0]])
    return None


def _across(head: Sequence[Row], at: int, steps: list[int], dated: list[int]) -> Reshaping | None:
    if dated:
        days = [row[dated[0]] for row in head[at + 1 :] if len(row) > dated[0]]
        if not all(is_midnight(day) for day in days if is_time(day)):
            return None  # the numbers name elements
        notice = f"has a row for each day, with the steps across. They form the column {VALUE!r}."
        return Reshaping(at, partial(_days_in_rows, steps, dated[0]), notice)
    titled = {cell for row in head[: at + 1] for cell in row if is_midnight(cell)}
    if len(titled) != 1 or steps[0] == 0:
        return None
    return Reshaping(at, partial(_series_in_rows, steps, titled.pop()))


def _steps_across(row: Row) -> list[int]:
    """The positions of a run of headers that count through a day."""
    if len(row) < _HOURS_OF_A_SHORT_DAY:
        return []
    is_step = [bool(clock_text(cell) or period(cell)) for cell in row]
    runs = (list(run) for is_run, run in groupby(range(len(row)), is_step.__getitem__) if is_run)
    steps = max(runs, key=len, default=[])
    if len(steps) < _HOURS_OF_A_SHORT_DAY:
        return []
    if all(clock_text(row[at]) for at in steps):
        return steps
    counts = [found.number for at in steps if (found := period(row[at]))]
    is_whole_day = any(abs(len(counts) - 24 * each) <= each for each in (1, 2, 4, 6, 12))
    return steps if is_whole_day and counts[:2] in ([0, 1], [1, 2]) else []


def _days_in_rows(steps: list[int], date: int, lines: _Lines) -> Iterator[tuple[int, Row]]:
    lines = iter(lines)
    line, header = next(lines)
    keys = [at for at in range(steps[0]) if at != date]
    yield line, [header[date], _step_header(header[steps[0]]), *(header[at] for at in keys), VALUE]
    clocks = [clock_text(header[at]) for at in steps]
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
    return "time" if clock_text(label) else "period"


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

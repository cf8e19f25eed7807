"""Read a table of values over time from CSV or Excel, and write one as CSV."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from ieng.errors import InputError
from ieng.files import raw
from ieng.files.clock import localise, zone_named
from ieng.files.dates import is_midnight
from ieng.files.folders import write_atomically
from ieng.files.notices import AmbiguityError
from ieng.files.raw import check_workbook
from ieng.files.tables import numbers
from ieng.files.tables.cells import Cells, csv_cells, workbook_cells
from ieng.files.tables.layout import FORMULA_STARTS, cell_name
from ieng.files.tables.numbers import FLAWS_KEPT, Flaw, Flaws, LineFlaw, UnitLabel, with_flaws
from ieng.files.tables.row_times import clock_starts, counted_starts, doubted_sums, read_stamps
from ieng.files.tables.table_format import ENTRY, TableFormat, header_like
from ieng.files.tables.units import element_targets, in_units, unit_in, unit_in_comments
from ieng.messages import listing

__all__ = ["TableFormat", "formula_safe", "read_time_table", "write_csv"]

_DETECT = TableFormat()

_EDITS = {
    "where": "Keep the rows of one series only.",
    "time_column": 'Keep one series only. If that column counts steps, head it "period".',
    "stamps": 'Put "start" or "end" into that header.',
    "timezone": 'Put the zone into the header of the times, as in "time (Europe/Berlin)".',
}
_PLAIN_SPELLING = (
    "Save the file with dates like 2025-04-03, decimal points, no marks between thousands, and "
    "commas between its cells."
)

# Up to this many times repeat when clocks go back, in steps of five minutes.
_TIMES_OF_AN_HOUR = 12

_UNIT_COLUMN = re.compile(
    r"(?i)units?|uom|unit of measure\w*|(ma(ß|ss))?einheit|eenheid|unit[eéà]|unidad"
)
_CURRENCY_COLUMN = re.compile("(?i)currency|w(ä|ae)hrung|valuta|devise|moneda")
_MISSING_AT_THE_DWD = -999


def read_time_table(path: Path | str, table_format: TableFormat = _DETECT) -> pd.DataFrame:
    """A file's columns of numbers by the start of each step, with NaN where a cell holds none.

    Columns of text are left out. `profiles.require_complete` tells why a value is missing, and
    `units.in_units` converts the values once it is known what they are used for.
    """
    cells = rows_where(read_cells(Path(path), table_format), table_format.where)
    stamps, flaws = read_stamps(cells, table_format.day_first)
    if len(stamps) < len(cells.body):
        cells = replace(cells, body=cells.body.loc[stamps.index])
    is_repeated = (stamps["day"] + stamps["clock"]).duplicated().any()
    repeats = explain_repeats(cells) if is_repeated else ""
    columns, unreadable, text_columns = value_columns(cells, cells.body, table_format.decimal)
    text_columns |= (doubted := doubted_sums(cells, columns, table_format))
    columns = {name: values for name, values in columns.items() if name not in doubted}
    table = pd.DataFrame(columns, index=stamps.index, columns=list(columns), dtype=float)

    is_filled = _is_filled(table)
    zone, unplaced = None, list[LineFlaw]()
    if cells.layout.times.is_counted:
        starts, unplaced = counted_starts(cells, stamps["day"], is_filled, table_format)
    else:
        starts, zone = clock_starts(cells, stamps, is_filled, table_format)
    shifted = table.index[shifted_rows(cells, cells.body)]
    table.loc[shifted.union([line for line, *_ in unplaced])] = np.nan
    for line in shifted[:FLAWS_KEPT]:
        message = (
            f"{cells.place(line)}, has more cells than the header. If its numbers hold "
            "commas, put them in quotes or divide the cells by semicolons."
        )
        flaws.append((line, None, message))
    by_line = starts.sort_index()
    found = tuple(
        Flaw(by_line.iloc[max(by_line.index.searchsorted(line, "right") - 1, 0)], column, message)
        for line, column, message in unplaced + flaws + unreadable
    )
    table = table.loc[starts.index].set_axis(pd.DatetimeIndex(starts, name="time"))
    table = table.sort_index(kind="stable")
    if zone is not None:
        table = localise(table, zone, cells.source)
    if shown := table_format.case_timezone or table_format.timezone:
        table = table.tz_convert(zone_named(shown))
    units = unit_labels(cells, columns, table_format.units)
    return with_flaws(table, Flaws(found, text_columns, units, repeats))


def _is_filled(table: pd.DataFrame) -> np.ndarray:
    """Which rows have values. A column that never changes, such as a meter's number, is none."""
    varying = table.loc[:, (table.min() < table.max()) | table.isna().any()]
    return (varying if varying.notna().any(axis=None) else table).notna().any(axis=1).to_numpy()


def write_csv(frame: pd.DataFrame, path: Path | str) -> None:
    """Write UTF-8 CSV with ISO times. No text in it is taken for a formula by a spreadsheet."""
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(frame.index.name or "time")
    has_labels = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    if isinstance(frame.index, pd.DatetimeIndex) and set(frame.dtypes) == {np.dtype(float)}:
        write_atomically(path, _numbers_over_time(frame))
        return
    table = frame.reset_index(drop=not has_labels, allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if pd.api.types.is_datetime64_any_dtype(dtype):
            table.isetitem(position, _iso_times(table.iloc[:, position]))
        elif not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].map(formula_safe))
    header = [formula_safe(str(name)) for name in table.columns]
    write_atomically(path, table.to_csv(index=False, header=header, lineterminator="\n"))


def formula_safe(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_risky = isinstance(value, str) and value.lstrip("' ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_risky else value


def _numbers_over_time(frame: pd.DataFrame) -> str:
    """A large network's state has millions of numbers, which JSON writes many times faster."""
    text = io.StringIO()
    names = (frame.index.name, *frame.columns)
    csv.writer(text, lineterminator="\n").writerow(formula_safe(str(name)) for name in names)
    for time, row in zip(_iso_times(frame.index.to_series()), frame.to_numpy(), strict=True):
        cells = to_json(row.tolist(), inf_nan_mode="constants").decode()[1:-1]
        text.write(f"{time},{cells.replace('NaN', '').replace('Infinity', 'inf')}\n")
    return text.getvalue()


def _iso_times(column: pd.Series) -> list[str]:
    precision = "seconds" if column.dt.second.any() else "minutes"
    return ["" if pd.isna(time) else time.isoformat(timespec=precision) for time in column]


def read_cells(path: Path, table_format: TableFormat) -> Cells:
    if table_format.decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal must be "." or ",", not {table_format.decimal!r}.')
    data = raw.read_bytes(path)
    if data.startswith((raw.ZIP_START, raw.OLD_EXCEL_START)):
        check_workbook(data, path)
        return workbook_cells(data, path, table_format)
    remedy = f'Save it as UTF-8, or set encoding (such as "cp1250") {ENTRY}.'
    text = raw.decode(data, path, table_format.encoding, remedy)
    del data
    if re.match(r"\s*(<[!?a-zA-Z]+[^,;\n]*>\s*[<\n]|\{\s*\")", text):
        raise InputError(f"{path} holds HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
    return csv_cells(text, path, table_format)


def read_lone_table(
    path: Path,
    day: date | None,
    table_format: TableFormat | None = None,
    remedies: Mapping[str, str] = _EDITS,
) -> tuple[pd.DataFrame, bool | None]:
    """The table, and the `day_first` under which it holds `day` if its dates are ambiguous.

    `remedies` tell what to do in place of setting each key of a file table.
    """
    table_format = table_format or TableFormat()
    try:
        return _read(path, table_format), None
    except AmbiguityError as error:
        doubt = error
    for day_first in (True, False) if day and doubt.key == "day_first" else ():
        try:
            table = _read(path, replace(table_format, day_first=day_first))
        except AmbiguityError as error:
            doubt = error
        else:
            if day in table.index.date:
                return table, day_first
    raise InputError(f"{doubt.args[0]} {remedies.get(doubt.key, _PLAIN_SPELLING)}")


def _read(path: Path, table_format: TableFormat) -> pd.DataFrame:
    table = read_time_table(path, table_format)
    return in_units(table, element_targets(table), str(path))


def rows_where(cells: Cells, where: Mapping[str, str | float]) -> Cells:
    """Only the rows with these values. Whole words of a value are enough if they are unique."""
    names = cells.layout.names
    for key, wanted in where.items():
        header = header_like(key, names, f"{cells.source}, for the key where,")
        column = cells.body[names.index(header)]
        spelt = {cell: cell_name(cell) for cell in column.dropna().unique()}
        values, text = list(dict.fromkeys(filter(None, spelt.values()))), cell_name(wanted)
        part = re.compile(rf"(?<![\w.-]){re.escape(text)}(?![\w.-])", re.IGNORECASE)
        matches = (
            [value for value in values if value == text]
            or [value for value in values if part.fullmatch(value) or _is_same_number(value, text)]
            or [value for value in values if part.search(value)]
        )
        if len(matches) != 1:
            raise InputError(
                f"{cells.source}: where asks for {text!r} in the column {header!r}, which has "
                f"{listing(map(repr, matches or values))}. Choose one of those."
            )
        cells = replace(cells, body=cells.body[column.map(spelt) == matches[0]])
    return cells


def _is_same_number(one: str, other: str) -> bool:
    return numbers.to_number(one, ".") == numbers.to_number(other, ".")


def explain_repeats(cells: Cells) -> str:
    """Why times are repeated, if a column shows it. Raises if nearly all of them are."""
    layout, columns = cells.layout, cells.layout.times
    timing = [
        at for at in (columns.date, columns.clock, columns.part, columns.zone) if at is not None
    ]
    body = cells.body[cells.body[columns.date].notna()]
    time = body.groupby(timing, sort=False, dropna=False).ngroup()
    is_repeated = time.duplicated(keep=False)
    repeats, rows = time[is_repeated].nunique(), body[is_repeated]
    is_usual = repeats > 0.9 * time.nunique()
    if not (is_usual or repeats > _TIMES_OF_AN_HOUR):
        return ""
    pairs = {
        at: len(set(zip(time[is_repeated], rows[at].astype(str), strict=True)))
        for at, name in enumerate(layout.names)
        if name and at not in timing and _is_label(rows[at], time[is_repeated])
    }
    telling = [at for at, count in pairs.items() if count > 1.5 * repeats]
    may_lack_clock = is_usual and columns.clock is None and len(rows) > _TIMES_OF_AN_HOUR
    if not telling and may_lack_clock and all(map(is_midnight, rows[columns.date].unique())):
        raise InputError(
            f"{cells.source} has several rows for each date in {layout.time_header!r}, and no "
            f"time of day that ieng knows. Name its column too, with time_column {ENTRY}."
        )
    if not telling:
        return ""
    at = max(telling, key=lambda at: (not numbers.is_number(rows[at].iloc[0]), pairs[at]))
    header, values = layout.names[at], [cell_name(cell) for cell in rows[at].dropna().unique()]
    key = header if re.fullmatch(r"[A-Za-z0-9_-]+", header) else json.dumps(header)
    remedy = f"Choose one with where = {{ {key} = {json.dumps(values[0])} }} {ENTRY}."
    if may_count := columns.clock is None and numbers.is_number(values[0]):
        both = json.dumps([layout.names[columns.date], header])
        remedy += f" If it counts the steps of a day, set time_column = {both}."
    error = AmbiguityError(
        f"{cells.source} has several rows for each time, which differ in the column {header!r}: "
        f"{listing(map(repr, values))}.",
        remedy,
        key="time_column" if may_count else "where",
    )
    if is_usual:
        raise error
    return str(error)


def _is_label(column: pd.Series, time: pd.Series) -> bool:
    """Labels come again at other times; measured values seldom do."""
    labels = column.dropna().unique()
    if len(labels) and not any(map(numbers.is_number, labels[:20])):
        return True
    is_whole = all(re.fullmatch(r"\d+", cell_name(label)) for label in labels[:200])
    return is_whole and len(labels) <= time.value_counts().max() and len(column) > 2


def unit_labels(
    cells: Cells, names: Iterable[str], stated: Mapping[str, str]
) -> dict[str, UnitLabel]:
    """For each column, the nearest words that name a unit, or else its header."""
    layout, labels = cells.layout, {}
    shared, currency = (
        _constants(cells, _UNIT_COLUMN),
        " ".join(_constants(cells, _CURRENCY_COLUMN)),
    )
    shared += [
        str(value)
        for keys, values in pairwise(layout.notes)
        for key, value in zip(keys, values, strict=False)
        if _UNIT_COLUMN.fullmatch(str(key))
    ]
    below = {layout.names[at]: text for at, text in layout.units.items() if at < len(layout.names)}
    names = list(names)
    for name in names:
        # A dash in the row of units gives none.
        texts = (below.get(name, "").strip("-"), name, *shared)
        if element_targets([name]):  # ieng demands this name, whatever the unit is
            texts = (texts[0], *shared)
        if text := next(filter(unit_in, texts), None):
            labels[name] = UnitLabel(text, "file" if text in shared else "column", currency)
        else:
            label = unit_in_comments(name, cells.comments) or UnitLabel(name, "column")
            labels[name] = replace(label, currency=currency)
    for wanted, text in stated.items():
        if unit_in(text) is None:
            raise InputError(
                f"{cells.source}: units has {text!r}, which ieng does not know. Usual ones are "
                '"EUR/MWh", "ct/kWh", "MW", "kW", "kWh", "kvar", "kg/h", "%" and "pu".'
            )
        header = header_like(wanted, names, f"{cells.source}, for the key units,")
        labels[header] = UnitLabel(text, "user")
    return labels


def _constants(cells: Cells, header: re.Pattern[str]) -> list[str]:
    """The one value of each column with such a header."""
    return [
        str(values[0])
        for at, name in enumerate(cells.layout.names)
        if header.fullmatch(name) and len(values := cells.body[at].dropna().unique()) == 1
    ]


def shifted_rows(cells: Cells, body: pd.DataFrame) -> np.ndarray:
    """Rows of a text file with numbers past the last named column: their cells have slipped."""
    if cells.separator is None:
        return np.zeros(len(body), dtype=bool)
    named = [at for at, name in enumerate(cells.layout.names) if name]
    beyond = body.iloc[:, max(*named, cells.layout.times.date, 0) + 1 :].dropna(axis=1, how="all")
    return beyond.map(numbers.is_number).any(axis=1).to_numpy(dtype=bool)


def value_columns(
    cells: Cells, body: pd.DataFrame, decimal: str | None
) -> tuple[dict[str, np.ndarray], list[LineFlaw], dict[str, str]]:
    """The numbers of each named column, the cells that are none, and the columns of text."""
    layout = cells.layout
    named = [
        (name, body[at])
        for at, name in enumerate(layout.names)
        if name and at in body and at not in layout.time_positions
    ]
    spelt = [column.unique() for _, column in named if column.dtype == object]
    file_mark = decimal or cells.decimal or numbers.evident_decimal(c for u in spelt for c in u)
    columns: dict[str, np.ndarray] = {}
    flaws: list[LineFlaw] = []
    text_columns = {}
    for name, column in named:
        values, is_unreadable = _numbers(column, decimal, file_mark, cells)
        if "MESS_DATUM" in layout.time_header:
            values = np.where(values == _MISSING_AT_THE_DWD, np.nan, values)
        messages = [
            (line, name, f"{cells.place(line)}: {str(cell)[:60]!r} in column "
             f"{name!r} is not a number.")
            for line, cell in column[is_unreadable].head(FLAWS_KEPT).items()
        ]  # fmt: skip
        if messages and np.isnan(values).all():
            text_columns[name] = messages[0][2]
        elif name in columns and not np.array_equal(values, columns[name], equal_nan=True):
            raise InputError(f"{cells.source} has two columns named {name!r}. Rename one.")
        else:
            columns[name] = values
            flaws += messages
    return columns, flaws, text_columns


def _numbers(
    column: pd.Series, set_mark: str | None, file_mark: str | None, cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and which of its cells are neither a number nor blank."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    codes, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    mark = set_mark or numbers.evident_decimal(distinct) or file_mark
    if mark is None:
        _refuse_ambiguous(column, distinct, cells)
    values = np.array([numbers.to_number(cell, mark or ".") for cell in distinct], dtype=float)
    is_unreadable = np.isnan(values)
    is_unreadable[is_unreadable] = [not numbers.is_blank(cell) for cell in distinct[is_unreadable]]
    return values[codes], is_unreadable[codes]


def _refuse_ambiguous(column: pd.Series, distinct: np.ndarray, cells: Cells) -> None:
    for cell in filter(numbers.is_ambiguous, distinct):
        if "," in cell or cells.separator != ",":
            raise AmbiguityError(
                f"{cells.place(column.index[column == cell][0])}: {cell!r} is ambiguous, "
                "since its mark may be a decimal one or group thousands.",
                f'Set decimal = "." {ENTRY} if it means {numbers.to_number(cell, "."):g}, or '
                f'decimal = "," if it means {numbers.to_number(cell, ","):g}.',
                key="decimal",
            )

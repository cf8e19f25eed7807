"""Read a table of values over time from CSV or Excel, and write one as CSV."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from ieng.errors import InputError
from ieng.files import raw
from ieng.files.folders import write_atomically
from ieng.files.tables.cells import Cells, csv_cells, workbook_cells
from ieng.files.tables.flaws import FLAWS_KEPT, Flaw, Flaws, LineFlaw, with_flaws
from ieng.files.tables.layout import FORMULA_STARTS
from ieng.files.tables.row_periods import counted_starts
from ieng.files.tables.row_times import clock_starts, read_stamps
from ieng.files.tables.series import explain_repeats, rows_where
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.files.tables.values import shifted_rows, unit_labels, value_columns
from ieng.files.times import clock
from ieng.files.workbooks import check_workbook

__all__ = ["TableFormat", "formula_safe", "read_time_table", "write_csv"]

_DETECT = TableFormat()


def read_time_table(path: Path | str, table_format: TableFormat = _DETECT) -> pd.DataFrame:
    """A file's columns of numbers by the start of each step, with NaN where a cell holds none.

    Columns of text are left out. `profiles.require_complete` tells why a value is missing, and
    `units.in_units` converts the values once it is known what they are used for.
    """
    cells = rows_where(_read_cells(Path(path), table_format), table_format.where)
    stamps, flaws = read_stamps(cells, table_format.day_first)
    if len(stamps) < len(cells.body):
        cells = replace(cells, body=cells.body.loc[stamps.index])
    is_repeated = (stamps["day"] + stamps["clock"]).duplicated().any()
    repeats = explain_repeats(cells) if is_repeated else ""
    columns, unreadable, text_columns = value_columns(cells, cells.body, table_format.decimal)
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
        table = clock.localise(table, zone, cells.source)
    if shown := table_format.case_timezone or table_format.timezone:
        table = table.tz_convert(clock.zone_named(shown))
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


def _read_cells(path: Path, table_format: TableFormat) -> Cells:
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

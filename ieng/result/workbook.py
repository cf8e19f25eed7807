"""A result as an Excel workbook. Text is always written as text, so no cell is a formula."""

from collections.abc import Iterator
from io import BytesIO
from itertools import product
from math import inf, isfinite
from typing import Any

import pandas as pd
import xlsxwriter

from ieng.result.data import ResultData
from ieng.result.findings import Labels
from ieng.result.quantities import QUANTITIES, res_table

MAX_ROWS, MAX_COLUMNS = 1_048_575, 16_382  # Excel's, less the header and the time's columns
_VIOLATION_COLUMNS = ["step", "time", "element", "quantity", "value", "limit"]


def workbook_bytes(result: ResultData, most_rows: float = inf) -> bytes:
    """A res_* table of more than `most_rows` is left out, and its sheet says so."""
    buffer = BytesIO()
    options = {
        "in_memory": True,
        "remove_timezone": True,
        "default_date_format": "yyyy-mm-dd hh:mm",
    }
    with xlsxwriter.Workbook(buffer, options) as book:
        header = book.add_format({"bold": True, "bottom": 1})
        for name, table in _tables(result, most_rows):
            for number, part in enumerate(_parts(table), start=1):
                _fill(book.add_worksheet(name + f" ({number})" * (number > 1)), part, header)
    return buffer.getvalue()


def _tables(result: ResultData, most_rows: float) -> Iterator[tuple[str, pd.DataFrame]]:
    zone = result.case.times.tz
    facts = [*_flattened(result.summary), ("timezone", zone and str(zone))]
    yield "summary", pd.DataFrame(facts, columns=["key", "value"])
    yield "schedule", _with_steps(result.schedule)
    yield "prices", _with_steps(result.prices)
    if len(result.changes):
        yield "changes", result.changes
    if violations := result.validation.violations:
        yield "violations", pd.DataFrame(map(vars, violations))[_VIOLATION_COLUMNS]
    for table in QUANTITIES:
        wide = res_table(result, table)
        rows = len(wide) * len(wide.columns.unique(table))
        if rows > most_rows:
            remedy = "See state.csv, or write them with ieng.load_result(folder).to_excel(path)."
            yield f"res_{table}", pd.DataFrame({"rows left out": [rows], "remedy": remedy})
        elif rows:
            yield f"res_{table}", _by_step_and_element(result, table, wide)


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    else:
        yield from ((key, item) for item in (value if isinstance(value, list) else [value]))


def _with_steps(table: pd.DataFrame) -> pd.DataFrame:
    """Excel knows no time zones. The step tells apart the two hours that autumn gives one name."""
    return table.reset_index().reset_index(names="step")


def _by_step_and_element(result: ResultData, table: str, wide: pd.DataFrame) -> pd.DataFrame:
    """One row for each, which suits filters and pivot tables and any number of elements."""
    keys, times = wide.columns.unique(table), wide.index
    rows = pd.MultiIndex.from_product([range(len(times)), keys], names=["step", table])
    long = rows.to_frame(index=False)
    long.insert(1, "time", times.repeat(len(keys)))
    in_net = Labels(result.case).rows(table)
    if "name" in in_net:
        long["name"] = long[table].map(in_net["name"].dropna().astype(str))
    for quantity in wide.columns.unique("quantity"):
        long[quantity] = wide[quantity].reindex(columns=keys).to_numpy().ravel()
    return long


def _parts(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """What does not fit on a sheet goes on to the next, which repeats the first two columns."""
    rows, width = table.shape
    for top, left in product(range(0, rows, MAX_ROWS), range(2, max(width, 3), MAX_COLUMNS)):
        yield table.iloc[top : top + MAX_ROWS, [0, 1, *range(left, min(left + MAX_COLUMNS, width))]]


def _fill(sheet: Any, table: pd.DataFrame, header: Any) -> None:
    for column, (title, values) in enumerate(table.items()):
        sheet.write_string(0, column, title, header)
        longest = max(len(str(each)) for each in (title, *values.iloc[:100]))
        width = min(longest, 50) if values.dtype == object or title == "time" else len(title)
        sheet.set_column(column, column, max(width, 8) + 3)
        for row, value in enumerate(values.tolist(), start=1):
            if isinstance(value, str):
                sheet.write_string(row, column, value)
            elif isinstance(value, float):
                if isfinite(value):
                    sheet.write_number(row, column, value)
            elif not pd.isna(value):
                sheet.write(row, column, value)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)

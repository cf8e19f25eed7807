"""Tables in which several series share the columns, and a column tells their rows apart."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ieng.errors import InputError
from ieng.files.ambiguity import AmbiguityError
from ieng.files.tables import numbers
from ieng.files.tables.cells import Cells
from ieng.files.tables.layout import cell_name
from ieng.files.tables.table_format import ENTRY, header_like
from ieng.files.times.parse import is_midnight
from ieng.messages import listing

# Up to this many times repeat when clocks go back, in steps of five minutes.
_TIMES_OF_AN_HOUR = 12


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
    timing = [at for at in (columns.date, columns.clock, columns.zone) if at is not None]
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
    if columns.clock is None and numbers.is_number(values[0]):
        both = json.dumps([layout.names[columns.date], header])
        remedy += f" If it counts the steps of a day, set time_column = {both}."
    error = AmbiguityError(
        f"{cells.source} has several rows for each time, which differ in the column {header!r}: "
        f"{listing(map(repr, values))}.",
        remedy,
        key="where",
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

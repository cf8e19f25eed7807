"""The columns of numbers in a table's cells, and the words that give their units."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.notices import AmbiguityError
from ieng.files.tables import numbers
from ieng.files.tables.cells import Cells
from ieng.files.tables.numbers import FLAWS_KEPT, LineFlaw, UnitLabel
from ieng.files.tables.table_format import ENTRY, header_like
from ieng.files.tables.units import element_targets, unit_in, unit_in_comments

_UNIT_COLUMN = re.compile(
    r"(?i)units?|uom|unit of measure\w*|(ma(ß|ss))?einheit|eenheid|unit[eéà]|unidad"
)
_CURRENCY_COLUMN = re.compile("(?i)currency|w(ä|ae)hrung|valuta|devise|moneda")
_MISSING_AT_THE_DWD = -999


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

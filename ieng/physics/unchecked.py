"""The limits that a net states and no schedule is held to. Those not seen to hold are listed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import Carrier
from ieng.columns import numbers
from ieng.grids.inventory.entries import Unenforced
from ieng.grids.inventory.lookup import marked_rows, own_limits, sentence
from ieng.verdict import Validation

Figures = Callable[[str, str], pd.DataFrame | None]
"""(table, quantity) -> time x row, NaN where there is nothing to judge; None if it is unknown."""

_TOLERANCE = 1e-5
_RELATIVE_TOLERANCE = 5e-4  # as for loading


def unchecked_limits(case: Case, carrier: Carrier, figures: Figures) -> Validation:
    """A sentence for each kind of limit that is passed, or for which there is no figure."""
    sentences = []
    for entry, table, rows in marked_rows(case, carrier, Unenforced):
        if len(listed := _not_seen_to_hold(entry, table, rows, figures)):
            sentences.append(sentence(carrier, table, listed, entry.text))
    for table, name, rows in own_limits(case, carrier):
        if len(listed := rows.index[np.isfinite(numbers(rows, name))]):
            text = f"the column {name} looks like a limit, but ieng does not know it"
            sentences.append(sentence(carrier, table, listed, text))
    return Validation(not_checked=sentences)


def _not_seen_to_hold(
    entry: Unenforced, table: str, rows: pd.DataFrame, figures: Figures
) -> pd.Index:
    *lowest, highest = entry.columns.split()
    upper = numbers(rows, highest)
    lower = numbers(rows, lowest[0]) if lowest else upper * np.nan
    if highest == "sn_mva":
        upper = upper.where(upper > 0)  # a filler
    stated = rows.index[lower.notna() | upper.notna()]
    values = figures(table, entry.quantity) if len(stated) else None
    if values is None:
        return stated
    values = values[stated]
    slack = _TOLERANCE + _RELATIVE_TOLERANCE * values.abs()
    outside = (values + slack).lt(lower[stated]) | (values - slack).gt(upper[stated])
    return stated[outside.any().to_numpy()]

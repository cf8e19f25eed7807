"""The types of a net's columns: flags as the libraries need them, and the user's own as given."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from typing import Any

import pandas as pd

from ieng.messages import listing, raise_problems

_REQUIRED_FLAGS = ("in_service", "closed", "opened", "slack", "control_active")
_OPTIONAL_FLAGS = (
    "controllable",
    "current_source",
    "reactive_capability_curve",
    "step_dependency_table",
    "tap_at_star_point",
    "tap_dependency_table",
)
_OWNERS = {
    "closed": ("switch",),
    "opened": ("valve",),
    "slack": ("gen",),
    "control_active": ("press_control", "flow_control"),
}
_STORED_AS_TEXT = (complex, bytes, date, time, timedelta)
_TRUTH = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}


def settle_flags(net: Any, source: str) -> None:
    """Turn 0 and 1 into booleans, in place. The libraries would take them for row numbers."""
    problems = []
    for name, table in net.items():
        if not isinstance(table, pd.DataFrame) or name.startswith(("res_", "_")):
            continue
        for column in (*_REQUIRED_FLAGS, *_OPTIONAL_FLAGS):
            is_flag = column in table and name in _OWNERS.get(column, (name,))
            if not is_flag or table[column].dtype == bool:
                continue
            truth = table[column].astype(str).str.strip().str.lower().map(_TRUTH)
            if truth.notna().all():
                table[column] = truth.astype(bool)
            elif column in _OPTIONAL_FLAGS:
                table[column] = truth.astype(object).where(truth.notna(), table[column])
            else:
                problems.append(
                    f"{source}: {column} of {name} {listing(table.index[truth.isna()])} is "
                    "neither true nor false. Enter True or False, or 1 or 0."
                )
    raise_problems(problems)


@contextmanager
def room_for_rows(net: Any, *tables: str) -> Iterator[None]:
    """Let the libraries add rows to tables with columns that they do not know how to fill.

    There a new row is false in a true/false column, and blank in any other.
    """
    types = {name: net[name].dtypes for name in tables if name in net}
    for name, dtypes in types.items():
        loosened = dict.fromkeys(dtypes.index[dtypes != "float64"], object)
        net[name] = net[name].astype(loosened).rename(columns=str)  # the libraries sort the names
    yield
    for name, dtypes in types.items():
        net[name] = net[name].rename(columns={str(column): column for column in dtypes.index})
        for column, dtype in dtypes.items():
            if net[name][column].dtype != dtype:
                net[name][column] = _restored(net[name][column], dtype)


def storable(net: Any) -> Any:
    """The net with text in place of the cells that its library's JSON loses or fails on."""
    net = copy.copy(net)
    for name, table in list(net.items()):
        if isinstance(table, pd.DataFrame):
            texts = {
                column: cells.astype(object).map(_as_text)
                for column, cells in table.select_dtypes([object, "complexfloating"]).items()
                if any(isinstance(cell, _STORED_AS_TEXT) for cell in cells)
            }
            net[name] = table.copy() if texts else table
            for column, cells in texts.items():
                net[name][column] = cells
    return net


def _as_text(cell: Any) -> Any:
    return str(cell) if isinstance(cell, _STORED_AS_TEXT) and pd.notna(cell) else cell


def _restored(values: pd.Series, dtype: Any) -> pd.Series:
    if dtype.kind in "biuf":  # pandapower fills a new row's columns of objects with empty text
        values = values.mask(values.eq("").fillna(False))
    if values.hasnans and dtype == "bool":
        return values.where(values.notna(), False).astype(bool)
    if values.hasnans and dtype.kind in "iu":
        return values.astype("Int64")  # as floats, long identifiers would lose digits
    return values.astype(dtype)

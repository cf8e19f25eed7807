"""Columns of the nets' element tables, and the names of the columns of a schedule."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def column(table: str, key: int | str, quantity: str) -> str:
    """The name of a column, such as `sgen.3.p_mw` or `electrolyser.north.p_mw`."""
    return f"{table}.{key}.{quantity}"


def scheduled(schedule: pd.DataFrame, table: str, keys: Iterable, quantity: str) -> pd.DataFrame:
    """One quantity of a schedule as time x key."""
    labels = list(keys)
    names = [column(table, key, quantity) for key in labels]
    return schedule[names].set_axis(labels, axis="columns")


def in_service(rows: pd.DataFrame) -> pd.Series:
    if "in_service" in rows and (flags := rows["in_service"]).dtype == bool:
        return flags.copy()
    return numbers(rows, "in_service", absent=1.0) != 0


def numbers(rows: pd.DataFrame, column: str, absent: float = np.nan) -> pd.Series:
    """An optional column as floats, with NaN for whatever is not a number."""
    if column not in rows:
        return pd.Series(absent, index=rows.index, dtype=float)
    values = rows[column]
    if values.dtype == float:
        return values.copy()
    return pd.to_numeric(values, errors="coerce").astype(float)

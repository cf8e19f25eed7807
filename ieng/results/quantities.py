"""The numbers behind the plots and tables, taken from a schedule and its replay."""

from collections.abc import Sequence

import pandas as pd

from ieng.case.case import Case
from ieng.case.limits import loading_limits, voltage_limits
from ieng.case.series import element_values
from ieng.case.settings import Converter
from ieng.case.uncertainty import LOAD_TABLES

LOADED_TABLES = ("line", "trafo", "trafo3w")
_NAMED_TABLES = ("electrolyser", "fuel_cell", "hydrogen_tank")


def by_element(frame: pd.DataFrame, table: str, quantity: str) -> pd.DataFrame:
    """The columns `<table>.<key>.<quantity>`, as time by index or by a device's name."""
    start, end = f"{table}.", f".{quantity}"
    names = [name for name in frame.columns if name.startswith(start) and name.endswith(end)]
    keys = [name[len(start) : -len(end)] for name in names]
    if table in _NAMED_TABLES:
        return frame[names].set_axis(pd.Index(keys, dtype=object), axis="columns")
    return frame[names].set_axis(pd.Index(list(map(int, keys)), dtype="int64"), axis="columns")


def total(frame: pd.DataFrame, table: str, quantity: str = "p_mw") -> pd.Series:
    return by_element(frame, table, quantity).sum(axis="columns")


def power_flows(schedule: pd.DataFrame, state: pd.DataFrame) -> pd.DataFrame:
    """MW into the power network by kind. Their sum is its load and losses."""
    exchange, storage = (
        by_element(state, "ext_grid", "p_mw"),
        by_element(schedule, "storage", "p_mw"),
    )
    return pd.DataFrame(
        {
            "Generation": total(schedule, "sgen") + total(state, "gen"),
            "Import": exchange.clip(lower=0).sum(axis="columns"),
            "Fuel cells": total(schedule, "fuel_cell"),
            "Batteries": -storage.sum(axis="columns"),
            "Electrolysers": -total(schedule, "electrolyser"),
            "Export": exchange.clip(upper=0).sum(axis="columns"),
        }
    )


def gas_flows(case: Case, schedule: pd.DataFrame, state: pd.DataFrame) -> pd.DataFrame:
    """MW into the gas network by kind. Their sum is its demand, less its own sources."""
    made = by_element(schedule, "electrolyser", "p_mw") * _efficiency(case.settings.electrolyser)
    return pd.DataFrame(
        {
            "Natural gas": total(state, "gas_ext_grid"),
            "Hydrogen blended": made.sum(axis="columns") - total(schedule, "hydrogen_tank"),
            "Fuel cells": -fuel_mw(case, schedule),
        }
    )


def fuel_mw(case: Case, schedule: pd.DataFrame) -> pd.Series:
    """The gas that all fuel cells burn."""
    electric_mw = by_element(schedule, "fuel_cell", "p_mw")
    return (electric_mw / _efficiency(case.settings.fuel_cell)).sum(axis="columns")


def load_mw(case: Case) -> pd.Series:
    balanced, asymmetric = LOAD_TABLES
    parts = [element_values(case, "power", balanced, "p_mw")]
    parts += [element_values(case, "power", asymmetric, f"p_{phase}_mw") for phase in "abc"]
    return pd.concat(parts, axis="columns").sum(axis="columns")


def available_mw(case: Case) -> pd.Series:
    """What the sgens could give if none were curtailed."""
    return element_values(case, "power", "sgen", "p_mw").sum(axis="columns")


def limits(case: Case, table: str, quantity: str) -> pd.DataFrame:
    """The columns "lower" and "upper" by element, with NaN where there is no such limit."""
    if table == "bus":
        return voltage_limits(case).set_axis(["lower", "upper"], axis="columns")
    if table in LOADED_TABLES:
        return pd.DataFrame({"lower": None, "upper": loading_limits(case, table)}, dtype=float)
    settings = case.settings.gas
    assert case.gas is not None and settings is not None
    lower, upper = {
        "p_bar": (settings.min_p_bar, settings.max_p_bar),
        "h2_percent": (None, settings.max_h2_percent),
        "hhv_kwh_per_m3": (settings.min_hhv_kwh_per_m3, None),
        "wobbe_kwh_per_m3": (settings.min_wobbe_kwh_per_m3, None),
    }[quantity]
    return pd.DataFrame({"lower": lower, "upper": upper}, case.gas.junction.index, dtype=float)


def _efficiency(devices: Sequence[Converter]) -> pd.Series:
    return pd.Series({device.name: device.efficiency for device in devices}, dtype=float)

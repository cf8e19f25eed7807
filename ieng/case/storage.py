"""Batteries: the rows of `net.storage`, completed by the case's settings."""

import math

import pandas as pd

from ieng.case.case import Case
from ieng.case.series import elements
from ieng.case.settings import Storage
from ieng.columns import in_service, numbers
from ieng.messages import listing, raise_problems

DEFAULT_EFFICIENCY_PERCENT = 95.0

_SHARED_COLUMNS = (
    "max_e_mwh",
    "min_e_mwh",
    "soc_percent",
    "max_p_mw",
    "min_p_mw",
    "efficiency_percent",
)
_ROUNDING_MWH = 1e-9


def battery_table(case: Case) -> pd.DataFrame:
    """Ratings, energy, one-way efficiency and wear of each storage in service."""
    raise_problems(battery_problems(case))
    table = _completed(_stated(case))
    settings = _settings_by_index(case)
    wear = [_wear_per_mwh(settings.get(index), row) for index, row in table.iterrows()]
    return table.assign(wear_cost_per_mwh=pd.Series(wear, index=table.index, dtype=float))


def lfp_cycle_life(depth: float) -> float:
    """Full cycles that a lithium iron phosphate cell lasts at a depth of discharge in (0, 1]."""
    return 28270 * math.exp(-2.401 * depth) + 2.214 * math.exp(5.901 * depth)


def battery_problems(case: Case, only: int | None = None) -> list[str]:
    table = _completed(_stated(case))
    if only is not None:
        table = table[table.index == only]
    start, lowest, highest = table.start_e_mwh, table.min_e_mwh, table.max_e_mwh
    faults = {
        "has no capacity. Give max_e_mwh": ~highest.between(0, math.inf, inclusive="left"),
        "has no power rating. Give max_p_mw (charging) and min_p_mw (discharging, negative)": (
            table.max_charge_mw.isna()
        ),
        "cannot stand idle. Give a max_p_mw of at least 0 and a min_p_mw of at most 0": (
            (table.max_charge_mw < 0) | (table.max_discharge_mw < 0)
        ),
        "has a min_e_mwh below 0 or above max_e_mwh. Correct it": (lowest < 0) | (lowest > highest),
        "starts below min_e_mwh or above max_e_mwh. Correct soc_percent": (lowest <= highest)
        & ((start < lowest - _ROUNDING_MWH) | (start > highest + _ROUNDING_MWH)),
        "has an efficiency outside 0-100 %. Correct efficiency_percent": (
            ~table.efficiency.between(0, 1, inclusive="right")
        ),
    }
    return [
        f"{case.origins.power}: storage {listing(table.index[found])} {fault} in net.storage or "
        "under [[power.storage]], or take the storage out of service."
        for fault, found in faults.items()
        if found.any()
    ]


def battery_notices(case: Case) -> list[str]:
    stated = _stated(case)
    table = _completed(stated)
    doubts = {
        f"has no efficiency_percent, so {DEFAULT_EFFICIENCY_PERCENT:g} % each way is assumed": (
            stated.efficiency_percent.isna()
        ),
        "has an efficiency_percent of at most 1, which is read as a fraction": (
            stated.efficiency_percent <= 1
        ),
        "has no soc_percent, so it starts and ends halfway between its limits": (
            stated.soc_percent.isna()
        ),
        "lacks max_p_mw or min_p_mw, so the other one, or else sn_mva, rates both directions": (
            (stated.max_p_mw.isna() | stated.min_p_mw.isna()) & table.max_charge_mw.notna()
        ),
        "cannot charge (max_p_mw = 0, as in SimBench), so it stays idle": table.max_charge_mw == 0,
        "cannot discharge (min_p_mw = 0), so it stays idle": table.max_discharge_mw == 0,
    }
    return [
        f"Storage {listing(table.index[found])} {doubt}. Set it under [[power.storage]]."
        for doubt, found in doubts.items()
        if found.any()
    ]


def _settings_by_index(case: Case) -> dict[int, Storage]:
    entries = case.settings.power.storage if case.settings.power else ()
    return {entry.index: entry for entry in entries}


def _stated(case: Case) -> pd.DataFrame:
    """What the net and the settings say of each storage, with NaN where both are silent."""
    rows = elements(case, "power", "storage")
    rows = rows[in_service(rows)]
    stated = pd.DataFrame({key: numbers(rows, key) for key in (*_SHARED_COLUMNS, "sn_mva")})
    for index, entry in _settings_by_index(case).items():
        for key in _SHARED_COLUMNS:
            if index in stated.index and getattr(entry, key) is not None:
                stated.loc[index, key] = getattr(entry, key)
    return stated


def _completed(stated: pd.DataFrame) -> pd.DataFrame:
    charge, discharge = stated.max_p_mw, 0.0 - stated.min_p_mw
    min_e_mwh = stated.min_e_mwh.fillna(0.0)
    halfway_mwh = (min_e_mwh + stated.max_e_mwh) / 2
    efficiency = stated.efficiency_percent.fillna(DEFAULT_EFFICIENCY_PERCENT)
    return pd.DataFrame(
        {
            "max_charge_mw": charge.fillna(discharge).fillna(stated.sn_mva),
            "max_discharge_mw": discharge.fillna(charge).fillna(stated.sn_mva),
            "min_e_mwh": min_e_mwh,
            "max_e_mwh": stated.max_e_mwh,
            "start_e_mwh": (stated.max_e_mwh * stated.soc_percent / 100).fillna(halfway_mwh),
            "efficiency": efficiency.where(efficiency <= 1, efficiency / 100),
        }
    )


def _wear_per_mwh(entry: Storage | None, battery: pd.Series) -> float:
    """As given, or the investment spread over all the energy of a lifetime's cycles.

    This is the paper's (13). Wear is due on charging and on discharging, so one cycle counts
    its usable energy twice.
    """
    if entry is None:
        return 0.0
    usable_mwh = battery.max_e_mwh - battery.min_e_mwh
    if entry.wear_cost_per_mwh is not None or usable_mwh <= 0:
        return entry.wear_cost_per_mwh or 0.0
    rating_mw = max(battery.max_charge_mw, battery.max_discharge_mw)
    investment = (entry.investment_per_mwh or 0.0) * battery.max_e_mwh
    investment += (entry.investment_per_mw or 0.0) * rating_mw
    cycles = entry.cycle_life or lfp_cycle_life(usable_mwh / battery.max_e_mwh)
    return float(investment / (2 * cycles * usable_mwh))

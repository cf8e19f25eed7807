"""What is wrong with a battery's figures, and what was assumed of them."""

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from ieng.devices.battery.figures import (
    DEFAULT_EFFICIENCY_PERCENT,
    battery_rows,
    battery_table,
    completed,
    flat_out,
    stated_figures,
)
from ieng.devices.controllable import opf_problems
from ieng.devices.kind import Inputs
from ieng.messages import listing

_ROUNDING_MWH = 1e-9


def battery_problems(inputs: Inputs) -> list[str]:
    counts = Counter(entry.indices for entry in inputs.setting("power.storage") or ())
    repeated = [
        f"index {listing(rows)}" if rows else "all rows" for rows, n in counts.items() if n > 1
    ]
    problems = [f"power.storage has several entries for {rows}. Keep one." for rows in repeated]
    return [
        *problems,
        *value_problems(completed(stated_figures(inputs))),
        *opf_problems(inputs, "storage"),
        *_unscheduled_ends(inputs),
    ]


def battery_notices(inputs: Inputs) -> list[str]:
    stated = stated_figures(inputs)
    table = completed(stated)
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
        "cannot charge (max_p_mw = 0, as in SimBench), so it stays idle": (
            (table.max_charge_mw == 0) & table.stated_end_mwh.isna()
        ),
        "cannot discharge (min_p_mw = 0), so it stays idle": (
            (table.max_discharge_mw == 0) & table.stated_end_mwh.isna()
        ),
    }
    notices = [
        f"Storage {listing(table.index[found])} {doubt}. Set it under [[power.storage]]."
        for doubt, found in doubts.items()
        if found.any()
    ]
    if (short := table.start_e_mwh < table.min_e_mwh - _ROUNDING_MWH).any():
        notices.append(
            f"Storage {listing(table.index[short])} starts below min_e_mwh, so it charges at "
            "full power until it is back there."
        )
    return notices


def unreachable_ends(inputs: Inputs) -> list[str]:
    """The stated end levels for which the horizon is too short."""
    table = battery_table(inputs)
    emptiest, fullest = (each[:, -1] for each in flat_out(table, inputs))
    nearest = table.stated_end_mwh.clip(emptiest, fullest)
    return [
        f"storage {index} cannot reach its end_soc_percent. At full power in every step it gets to "
        f"{100 * nearest[index] / table.max_e_mwh[index]:.4g} %. Ask for less, or raise its rating."
        for index in table.index[(nearest - table.stated_end_mwh).abs() > _ROUNDING_MWH]
    ]


def value_problems(table: pd.DataFrame) -> list[str]:
    """Of some rows of `battery_table`."""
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
        "starts below 0 or above max_e_mwh. Correct soc_percent": (lowest <= highest)
        & ((start < 0) | (start > highest + _ROUNDING_MWH)),
        "is to end below min_e_mwh. Correct end_soc_percent": (
            table.stated_end_mwh < lowest - _ROUNDING_MWH
        ),
        "has a self-discharge outside 0-100 %. Correct self_discharge_percent_per_day": (
            ~table.self_discharge.between(0, 1, inclusive="left")
        ),
        "has an efficiency outside 0-100 %. Correct efficiency_percent": (
            ~table.efficiency.between(0, 1, inclusive="right")
        ),
    }
    return [
        f"storage {listing(table.index[found])} {fault} in net.storage or "
        "under [[power.storage]], or take the storage out of service."
        for fault, found in faults.items()
        if found.any()
    ]


def _unscheduled_ends(inputs: Inputs) -> Iterator[str]:
    """An end level that is stated only for rows whose level nobody follows would go unmet."""
    scheduled = battery_rows(inputs).index
    idle = inputs.working_rows("storage").index.difference(scheduled)
    for entry in inputs.setting("power.storage") or ():
        meant = entry.indices or (idle if scheduled.empty else ())
        if entry.end_soc_percent is not None and len(unmet := idle.intersection(meant)):
            yield (
                f"storage {listing(unmet)} has an end_soc_percent, but under use_opf_data it is "
                "not controllable. Set controllable in net.storage, or leave that key out."
            )

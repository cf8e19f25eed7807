"""Each battery's ratings, levels and losses, from `net.storage` and `[[power.storage]]`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.kind import Inputs, once_per_case
from ieng.devices.opf_data import Cost, Range, costs_of, range_of
from ieng.schema import as_percent

DEFAULT_EFFICIENCY_PERCENT = 95.0
_NET_COLUMNS = (
    *("max_e_mwh", "min_e_mwh", "soc_percent"),
    *("max_p_mw", "min_p_mw", "sn_mva", "efficiency_percent"),
)
_SIMBENCH_SELF_DISCHARGE = "self-discharge_percent_per_day"

WEAR_KEYS = ("wear_cost_per_mwh", "investment_per_mwh", "investment_per_mw", "cycle_life")


@once_per_case
def battery_table(inputs: Inputs) -> pd.DataFrame:
    """Ratings, energy, losses and wear of each storage that can run.

    With no stated end, it ends at its start or its reserve, as far as it can charge to there.
    """
    stated = stated_figures(inputs)
    table = completed(stated)
    table["retention"] = (1 - table.self_discharge.clip(0, 1)) ** (inputs.step_h / 24)
    fullest_mwh = flat_out(table, inputs)[1][:, -1]
    usual_end_mwh = np.maximum(table.start_e_mwh, table.min_e_mwh).clip(upper=fullest_mwh)
    table["end_e_mwh"] = table.stated_end_mwh.fillna(usual_end_mwh)
    table["fee_per_mwh"] = stated.fee_per_mwh.fillna(0.0)
    return table.assign(wear_cost_per_mwh=wear_per_mwh(stated, table))


def as_fraction(efficiency_percent: pd.Series) -> pd.Series:
    return efficiency_percent.fillna(DEFAULT_EFFICIENCY_PERCENT).map(as_percent) / 100


@once_per_case
def stated_figures(inputs: Inputs) -> pd.DataFrame:
    """What the net and the entries say, with NaN where all are silent. Narrower entries win."""
    rows = battery_rows(inputs)
    stated = {key: np.array(numbers(rows, key)) for key in _NET_COLUMNS}
    for key in (*WEAR_KEYS, "fee_per_mwh", "symmetric_rating", "end_soc_percent"):
        stated[key] = np.full(len(rows), np.nan)
    stated["self_discharge_percent_per_day"] = np.array(numbers(rows, _SIMBENCH_SELF_DISCHARGE))
    entries = inputs.setting("power.storage") or ()
    for entry in sorted(entries, key=lambda each: -len(each.indices or ()) or -math.inf):
        covered = slice(None) if entry.indices is None else rows.index.isin(entry.indices)
        given = entry.model_dump(exclude={"index"}, exclude_none=True)
        if given.keys() & WEAR_KEYS:  # they are one statement
            given = dict.fromkeys(WEAR_KEYS, np.nan) | given
        for key, value in given.items():
            stated[key][covered] = float(value)
    return pd.DataFrame(stated, rows.index).assign(inverter_mw=inverter_mw(inputs)[rows.index])


def completed(stated: pd.DataFrame) -> pd.DataFrame:
    charge, discharge = stated.max_p_mw, 0.0 - stated.min_p_mw
    larger, symmetric = np.fmax(charge, discharge), stated.symmetric_rating == 1
    charge, discharge = charge.mask(symmetric, larger), discharge.mask(symmetric, larger)
    min_e_mwh, most_mw = stated.min_e_mwh.fillna(0.0), stated.inverter_mw
    halfway_mwh = (min_e_mwh + stated.max_e_mwh) / 2
    return pd.DataFrame(
        {
            "max_charge_mw": charge.fillna(discharge).fillna(stated.sn_mva).clip(upper=most_mw),
            "max_discharge_mw": discharge.fillna(charge).fillna(stated.sn_mva).clip(upper=most_mw),
            "min_e_mwh": min_e_mwh,
            "max_e_mwh": stated.max_e_mwh,
            "start_e_mwh": (stated.max_e_mwh * stated.soc_percent / 100).fillna(halfway_mwh),
            "stated_end_mwh": stated.max_e_mwh * stated.end_soc_percent / 100,
            "efficiency": as_fraction(stated.efficiency_percent),
            "self_discharge": stated.self_discharge_percent_per_day.fillna(0.0) / 100,
        }
    )


def flat_out(table: pd.DataFrame, inputs: Inputs) -> tuple[Floats, Floats]:
    """[battery, step]: the levels after discharging, and charging, at full power from the start."""
    kept = table.retention.to_numpy()[:, None] ** np.arange(len(inputs.series(0.0)) + 1)
    idle_mwh = table.start_e_mwh.to_numpy()[:, None] * kept[:, 1:]
    hours = inputs.step_h * kept[:, :-1].cumsum(axis=1)
    drain_mw = (table.max_discharge_mw / table.efficiency).to_numpy()[:, None]
    fill_mw = (table.max_charge_mw * table.efficiency).to_numpy()[:, None]
    return idle_mwh - drain_mw * hours, idle_mwh + fill_mw * hours


def lfp_cycle_life(depth: Any) -> Any:
    """Full cycles that a lithium iron phosphate cell lasts at a depth of discharge in (0, 1]."""
    return 28270 * np.exp(-2.401 * depth) + 2.214 * np.exp(5.901 * depth)


def wear_per_mwh(stated: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """As given, or the investment spread over all the energy of a lifetime's cycles.

    This is the paper's (13). Wear is due on charging and on discharging, so one cycle counts
    its usable energy twice.
    """
    usable_mwh = (table.max_e_mwh - table.min_e_mwh).where(lambda mwh: mwh > 0)
    rating_mw = np.maximum(table.max_charge_mw, table.max_discharge_mw)
    investment = stated.investment_per_mwh.fillna(0.0) * table.max_e_mwh
    investment += stated.investment_per_mw.fillna(0.0) * rating_mw
    cycles = stated.cycle_life.fillna(lfp_cycle_life(usable_mwh / table.max_e_mwh))
    return stated.wear_cost_per_mwh.fillna(investment / (2 * cycles * usable_mwh)).fillna(0.0)


@dataclass(frozen=True)
class Flexible:
    momentary: Range  # active power of those that have no level to return to
    reactive: Range
    active_costs: dict[int, Cost]  # by index
    sn_mva: Floats  # of those in `reactive`


def flexible(inputs: Inputs, efficiency: pd.Series) -> Flexible:
    """One that states its soc_percent cannot give or take more than it has room for."""
    rows = inputs.working_rows("storage")
    index = rows.index.intersection(inputs.controllable("storage"))
    active = range_of(inputs, "storage", "p_mw", index.difference(battery_rows(inputs).index))
    rows, efficiency = rows.loc[active.index], efficiency[active.index]
    most_mwh, least_mwh = numbers(rows, "max_e_mwh"), numbers(rows, "min_e_mwh").fillna(0.0)
    level_mwh = most_mwh * numbers(rows, "soc_percent") / 100
    lower, upper = (
        np.c_[each.fillna(np.inf).clip(lower=0)] / inputs.step_h
        for each in ((level_mwh - least_mwh) * efficiency, (most_mwh - level_mwh) / efficiency)
    )
    return Flexible(
        replace(
            active, lower=active.lower.clip(-lower, upper), upper=active.upper.clip(-lower, upper)
        ),
        range_of(inputs, "storage", "q_mvar", index),
        costs_of(inputs, "storage", "p_mw"),
        _rating_mva(inputs)[index].to_numpy(),
    )


def battery_rows(inputs: Inputs) -> pd.DataFrame:
    """The storages that can run, and whose level is scheduled.

    A case of one step is a moment, as for runopp, unless `[[power.storage]]` speaks of the row.
    """
    rows = inputs.working_rows("storage")
    if not inputs.setting("power.use_opf_data"):
        return rows
    rows = rows[rows.index.isin(inputs.controllable("storage"))]
    named = [entry.indices for entry in inputs.setting("power.storage")]
    if len(inputs.series(0.0)) > 1 or None in named:
        return rows
    return rows[rows.index.isin([index for indices in named for index in indices])]


def inverter_mw(inputs: Inputs) -> pd.Series:
    """The active power that `sn_mva` leaves beside the reactive power that a storage must give."""
    rating = _rating_mva(inputs)
    q_mvar = inputs.values("storage", "q_mvar")[rating.index].abs().max()
    free = range_of(
        inputs, "storage", "q_mvar", rating.index.intersection(inputs.controllable("storage"))
    )
    q_mvar.loc[free.index] = np.abs(np.clip(0, free.lower, free.upper)).max(axis=1)
    return np.sqrt((rating**2 - q_mvar.fillna(0.0) ** 2).clip(lower=0))


def _rating_mva(inputs: Inputs) -> pd.Series:
    rating = numbers(inputs.working_rows("storage"), "sn_mva")
    return rating.where(rating > 0, np.inf)

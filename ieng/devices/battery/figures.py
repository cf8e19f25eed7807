"""Each battery's ratings, levels and losses, from `net.storage` and `[[power.storage]]`."""

import math

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.battery.flexible import battery_rows, inverter_mw
from ieng.devices.battery.wear import WEAR_KEYS, wear_per_mwh
from ieng.devices.kind import Inputs
from ieng.reuse import reused
from ieng.schema import as_percent

DEFAULT_EFFICIENCY_PERCENT = 95.0
_NET_COLUMNS = (
    *("max_e_mwh", "min_e_mwh", "soc_percent"),
    *("max_p_mw", "min_p_mw", "sn_mva", "efficiency_percent"),
)
_SIMBENCH_SELF_DISCHARGE = "self-discharge_percent_per_day"


@reused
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
    return table.assign(wear_cost_per_mwh=wear_per_mwh(stated, table))


def as_fraction(efficiency_percent: pd.Series) -> pd.Series:
    return efficiency_percent.fillna(DEFAULT_EFFICIENCY_PERCENT).map(as_percent) / 100


@reused
def stated_figures(inputs: Inputs) -> pd.DataFrame:
    """What the net and the entries say, with NaN where all are silent. Narrower entries win."""
    rows = battery_rows(inputs)
    stated = {key: np.array(numbers(rows, key)) for key in _NET_COLUMNS}
    for key in (*WEAR_KEYS, "symmetric_rating", "end_soc_percent"):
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

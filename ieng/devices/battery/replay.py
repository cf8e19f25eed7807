"""The levels to which a schedule charges the batteries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ieng.devices.battery.figures import battery_table
from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    battery = battery_table(given.inputs)
    p_mw = given.p_mw[battery.index]
    yield given.within_range("p_mw", given.devices.flexible.momentary)
    yield given.within_range("q_mvar", given.devices.flexible.reactive)
    yield given.stated_costs("flexibility_cost")
    efficiency = battery["efficiency"].to_numpy()
    stored_mw = p_mw * np.where(p_mw > 0, efficiency, 1 / efficiency)
    e_mwh = _levels(battery, stored_mw, given.inputs.step_h)
    # One that is found below its reserve must make for it at full power.
    fullest_mw = 0 * p_mw + battery["max_charge_mw"].to_numpy() * efficiency
    fullest_mwh = _levels(battery, fullest_mw, given.inputs.step_h).to_numpy()
    floor_mwh = np.minimum(fullest_mwh, battery["min_e_mwh"].to_numpy())
    for quantity, values, lower, upper in (
        ("p_mw", p_mw, -battery["max_discharge_mw"], battery["max_charge_mw"]),
        ("e_mwh", e_mwh, floor_mwh, battery["max_e_mwh"].to_numpy()),
    ):
        yield given.within(quantity, values, lower, upper, binding=lower < upper)
    yield given.ends_at(e_mwh, battery["end_e_mwh"])
    yield given.state("e_mwh", e_mwh)
    yield given.cost("battery_wear", p_mw.abs(), battery["wear_cost_per_mwh"].to_numpy())
    if battery["fee_per_mwh"].any():
        yield given.cost("fees", p_mw.clip(lower=0), battery["fee_per_mwh"].to_numpy())


def _levels(battery: pd.DataFrame, stored_mw: pd.DataFrame, step_h: float) -> pd.DataFrame:
    kept = (1 - battery["self_discharge"].to_numpy()) ** (step_h / 24)
    levels = [battery["start_e_mwh"].to_numpy()]
    for row in stored_mw.to_numpy():
        levels.append(kept * levels[-1] + row * step_h)
    return pd.DataFrame(np.array(levels[1:]), stored_mw.index, stored_mw.columns)

"""The levels to which a schedule charges the batteries."""

from collections.abc import Iterator

import numpy as np

from ieng.devices.battery.spec import battery_table
from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    battery, p_mw = battery_table(given.inputs), given.p_mw
    efficiency = battery["efficiency"].to_numpy()
    stored_mw = p_mw * np.where(p_mw > 0, efficiency, 1 / efficiency)
    e_mwh = battery["start_e_mwh"].to_numpy() + stored_mw.cumsum() * given.inputs.step_h
    for quantity, values, lower, upper in (
        ("p_mw", p_mw, -battery["max_discharge_mw"], battery["max_charge_mw"]),
        ("e_mwh", e_mwh, battery["min_e_mwh"], battery["max_e_mwh"]),
    ):
        yield given.within(quantity, values, lower, upper, binding=lower < upper)
    yield given.ends_at(e_mwh, battery["start_e_mwh"])
    yield given.state("e_mwh", e_mwh)
    yield given.cost("battery_wear", p_mw.abs(), battery["wear_cost_per_mwh"].to_numpy())

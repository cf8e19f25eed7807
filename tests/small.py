"""A case of three steps, whose set has few enough vertices to try them all."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd

import ieng
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from tests.gas_nets import chain
from tests.power_nets import add_battery, feeder

VARIANTS = {
    "plain": {},
    "curtailment penalty": {"curtailment_cost_per_mwh": 150.0},
    "negative price": {"import_price_per_mwh": "negative", "max_export_mw": 0.5},
}


def small_case(**changes):
    """Wind is spare in step 0, about meets the load in step 1, and is short in step 2."""
    power, gas = feeder(), chain(p_bar=4.0, demand_mw=20.0)
    pp.create_sgen(power, 3, 5.0, profile="wind")
    add_battery(power, 3, max_e_mwh=1.0, min_p_mw=-0.4, max_p_mw=0.4, efficiency_percent=92.0)
    gas.pipe["inner_diameter_mm"] = 150.0
    profiles = {
        "load": [0.6, 0.9, 1.0],
        "wind": [0.7, 0.56, 0.3],
        "import_price": [40.0, 90.0, 140.0],
        "negative": [-30.0, 90.0, 140.0],
    }
    settings = {
        "max_export_mw": 0.0,
        "min_vm_pu": 0.95,
        "max_vm_pu": 1.05,
        "max_loading_percent": 100.0,
        "gas_price_per_mwh": 30.0,
        "max_h2_percent": 15.0,
        "min_p_bar": 2.0,
        "flow": "steady",
        "criterion": "worst_cost",
        "load_percent": 10.0,
        "sgen_percent": 25.0,
    }
    times = pd.date_range("2025-05-01", periods=3, freq="h")
    case = ieng.Case(power, gas, pd.DataFrame(profiles, times), **settings | changes)
    ieng.create_electrolyser(
        case, 3, 0, max_p_mw=1.0, efficiency_percent=70, wear_cost_per_mwh=5, name="el"
    )
    ieng.create_fuel_cell(
        case, 1, 2, max_p_mw=1.5, efficiency_percent=55, wear_cost_per_mwh=10, name="fc"
    )
    return case


def every_vertex(steps, groups, budget):
    """Listed here from the definition of the set, and not by the code under test."""
    if budget is None:
        rows = list(product((-1.0, 1.0), repeat=steps))
    else:
        rows = [r for r in product((-1.0, 0.0, 1.0), repeat=steps) if np.count_nonzero(r) == budget]
    return [np.array(choice) for choice in product(rows, repeat=groups)]


def agreed_trade(result):
    return result.schedule.filter(regex="^(electrolyser|fuel_cell)").sort_index(axis=1).to_numpy().T


def costs_of(case, trade, deviations):
    """The power operator's cost in each outcome, every one of which must hold the limits."""
    dispatch = PowerDispatch(PowerData.of(case))
    operations = [dispatch.solve(trade, deviation) for deviation in deviations]
    assert not any(operation.violation for operation in operations)
    return np.array([operation.cost for operation in operations])


def worst_before_payment(result):
    return result.summary["cost"]["power"] - result.summary["payment_to_gas"]

"""Real runs of one small case, each made once for the tests of results and reports."""

from functools import cache
from unittest.mock import patch

import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.negotiation import Admm, negotiate
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.settlement import Settlement, gas_side
from ieng.case.inputs import voltage_limits
from ieng.model.problems import Extensions
from ieng.result.assembly import assemble
from ieng.result.result import as_result
from ieng.tasks.remote import split_case
from tests.gas_nets import chain
from tests.power_nets import add_battery, feeder

SCRIPT, FORMULA = "</script><script>alert(1)</script>", "=1+1"


def small_case(*, with_gas=True, **changes):
    """Four hours across the autumn clock change, with no geodata and with hostile names.

    Wind is spare in the first two steps and power is dear in the last two. Each profiled table
    has scalings of 0 and 0.6.
    """
    power, gas = feeder(), chain(p_bar=4.0, demand_mw=30.0)
    power.bus["name"] = [SCRIPT, FORMULA, None, "Île & <b>"]
    pp.create_loads(power, [2, 2], 0.5, scaling=[0.0, 0.6])
    pp.create_sgens(power, [3, 2], 8.0, scaling=[0.6, 0.0], profile=FORMULA)
    add_battery(power, 3, efficiency_percent=95.0)
    gas.pipe["inner_diameter_mm"] = 150.0
    ps.create_sinks(gas, [1, 1], 0.1, scaling=[0.0, 0.6])
    times = pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Berlin")
    profiles = {
        "load": [0.5, 0.6, 1.0, 0.9],
        FORMULA: [0.9, 0.8, 0.1, 0.2],
        "import_price": [20.0, 30.0, 160.0, 120.0],
    }
    settings = {
        "name": f"{FORMULA} {SCRIPT}",
        "max_export_mw": 0.0,
        "min_vm_pu": 0.95,
        "max_vm_pu": 1.05,
        "max_loading_percent": 100.0,
        "curtailment_cost_per_mwh": 10.0,
        "load_percent": 5.0,
        "sgen_percent": 15.0,
        "criterion": "worst_cost",
    }
    if with_gas:
        settings |= {"gas": gas, "gas_price_per_mwh": 30.0, "max_h2_percent": 5.0, "min_p_bar": 2.0}
    case = ieng.Case(power, profiles=pd.DataFrame(profiles, times), **settings | changes)
    if with_gas:
        ieng.create_electrolyser(case, 3, 0, max_p_mw=1.0, efficiency_percent=70, name=FORMULA)
        ieng.create_fuel_cell(case, 1, 2, max_p_mw=0.5, efficiency_percent=55, name=SCRIPT)
        ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, name="tank.1")
    return case


@cache
def deal():
    return ieng.run(small_case(), "admm")


@cache
def no_deal():
    """Gas is too dear for fuel cells, and no hydrogen may be blended."""
    return ieng.run(small_case(gas_price_per_mwh=200.0, max_h2_percent=0.0), deterministic=True)


@cache
def failed():
    """A fault in the optimiser, which is told of wider voltage limits than the case has."""
    wide = voltage_limits(small_case())
    with patch("ieng.grids.power.convert.voltage_limits", return_value=wide):
        return ieng.run(small_case(min_vm_pu=0.995), deterministic=True)


@cache
def power_only():
    return ieng.run(small_case(with_gas=False))


@cache
def tapped():
    """Behind a transformer whose tap moves, and with a second fuel cell that has a start cost."""
    case = small_case(min_vm_pu=1.01)
    upper = pp.create_bus(case.power, 110.0, min_vm_pu=0.9)
    case.power.ext_grid["bus"] = upper
    case.power.ext_grid["vm_pu"] = 1.011
    pp.create_transformer(case.power, upper, 0, "25 MVA 110/20 kV")
    ieng.create_tap_changer(case, 0, cost_per_move=0.5)
    rules = {"min_p_mw": 0.1, "start_cost": 1.0}
    ieng.create_fuel_cell(case, 2, 2, max_p_mw=0.3, efficiency_percent=55, name="cold", **rules)
    return ieng.run(case, deterministic=True)


@cache
def _sides():
    power_case, gas_case = split_case(small_case())
    gas = GasAgent(gas_case, None)
    power = PowerAgent(power_case)
    talks = negotiate(power, Admm(power, gas.answer))
    agreed = ("admm", True, talks.terms, len(talks.admm_rounds))
    for_power = Settlement(power_case, *agreed, talks, None).examined(
        power.data, None, Extensions()
    )
    for_gas = Settlement(gas_case, *agreed, None, gas_side(gas, talks.terms))
    for_gas = for_gas.examined(None, gas.data, Extensions())
    return (
        as_result(assemble(for_power, [])),
        as_result(assemble(for_gas, [])),
    )


def power_side():
    return _sides()[0]


def gas_operators_side():
    return _sides()[1]


RUNS = [deal, no_deal, failed, power_only, power_side, gas_operators_side]

"""One bus with next to no losses and one roomy gas pipe, so that costs follow by hand."""

import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net
from tests.gas_nets import chain


def power_net(load_mw=2.0, q_mvar=0.0, km=0.001):
    net = empty_power_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, km, 0.2, 0.12, 0.0, 1.0)
    pp.create_load(net, 1, load_mw, q_mvar)
    return net


def power_case(net, import_price=(50.0,), columns=None, **keywords):
    times = pd.date_range("2025-05-01", periods=len(import_price), freq="h")
    profiles = pd.DataFrame({"import_price": import_price, **(columns or {})}, times)
    return ieng.Case(net, profiles=profiles, **keywords)


def joint_case(import_price, columns=None, power=None, **keywords):
    gas = chain(p_bar=4.0, demand_mw=20.0)
    gas.pipe["inner_diameter_mm"] = 300.0
    settings = {"gas": gas, "gas_price_per_mwh": 30.0, "max_h2_percent": 20.0}
    settings |= {"flow": "steady", "min_p_bar": 0.0, "criterion": "worst_cost"} | keywords
    return power_case(power or power_net(), import_price, columns, **settings)


def every_kind():
    """Three steps in which every kind of device has work, and forecast error."""
    power = power_net(km=2.0)
    pp.create_sgen(power, 1, 4.0, profile="wind")
    columns = {"wind": [1.0, 0.2, 0.1], "heat": [0.3, 0.3, 0.2], "station": [0.1, 0.2, 0.15]}
    case = joint_case(
        [20.0, 120.0, 150.0], columns, power, max_export_mw=0.0, load_percent=5.0, sgen_percent=10.0
    )
    ieng.create_battery(case, 1, max_p_mw=0.2, max_e_mwh=1.0, wear_cost_per_mwh=3.0)
    converter = {"bus": 1, "max_p_mw": 0.5, "name": "one"}
    ieng.create_electrolyser(
        case, junction=0, efficiency_percent=70, wear_cost_per_mwh=5.0, **converter
    )
    ieng.create_fuel_cell(
        case, junction=2, efficiency_percent=55, wear_cost_per_mwh=10.0, **converter
    )
    ieng.create_chp(
        case,
        junction=1,
        efficiency_percent=35,
        heat_efficiency_percent=45,
        heat_price_per_mwh=40.0,
        max_heat_mw="heat",
        wear_cost_per_mwh=7.0,
        **converter,
    )
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, max_p_mw=0.4, daily_cost=8.0, name="one")
    ieng.create_hydrogen_offtake(case, 0, max_p_mw="station", price_per_mwh=150.0, name="one")
    session = {"start": "2025-05-01T00:30", "end": "2025-05-01T03:00", "e_mwh": 0.2}
    ieng.create_flexible_load(case, 1, max_p_mw=0.15, sessions=[session], name="one")
    ieng.create_heat_pump(case, 1, max_p_mw=0.1, cop=3.0, demand_mw=0.2, max_e_mwh=0.5, name="one")
    return case

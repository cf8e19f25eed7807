"""Two days of a utility's network, in quarter-hours, built from SimBench (ODbL)."""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import ieng
from ieng.case.case import Case
from ieng.files.networks.read import read_power_net

# By name: the SimBench code, the factor on its generation, and the highest voltage.
UTILITIES = {
    "utility-mv": ("1-MV-rural--2-sw", 2.0, 1.055),
    "utility-mvlv": ("1-MVLV-rural-all-2-sw", 1.5, 1.1),
}
_DAY = "2016-05-28"
_HOURLY_PRICE = (
    *(60, 55, 50, 48, 48, 55, 75, 95, 90, 60, 30, 10),
    *(5, 5, 10, 30, 55, 85, 120, 140, 120, 95, 80, 65),
)
_GAS_DEMAND = 60 / 33  # times that of the reference tree, which is 33 MW
_GAS_CASE = Path(__file__).parents[1] / "cases" / "export"


def utility(name: str) -> Case:
    """Two batteries take the place of the net's own, and the gas net is the reference tree."""
    code, generation, max_vm_pu = UTILITIES[name]
    net = read_power_net(f"simbench:{code}")
    profiles = _profiles(net)
    del net["profiles"]
    net.sgen["p_mw"] *= generation
    net.storage = pp.create_empty_network().storage
    gas = ieng.load_case(_GAS_CASE).gas
    assert gas is not None
    gas.sink["mdot_kg_per_s"] *= _GAS_DEMAND
    gas.ext_grid["p_bar"] = gas.junction["pn_bar"] = 6.0
    case = Case(
        net,
        gas,
        profiles,
        name=name,
        export_price_per_mwh="export_price",
        max_export_mw=500.0,
        min_vm_pu=0.9,
        max_vm_pu=max_vm_pu,
        max_loading_percent=100.0,
        gas_price_per_mwh=30.0,
        max_h2_percent=10.0,
        min_p_bar=2.0,
        flow="steady",
        criterion="worst_cost",
        load_percent=5.0,
        sgen_percent=15.0,
    )
    size: dict[str, Any] = {"max_p_mw": 0.5, "min_e_mwh": 0.2, "max_e_mwh": 1.8, "soc_percent": 50}
    for bus in (12, 62):
        ieng.create_battery(case, bus, **size, efficiency_percent=95, wear_cost_per_mwh=15)
    ieng.create_electrolyser(case, 22, 0, max_p_mw=1.0, efficiency_percent=73, wear_cost_per_mwh=8)
    ieng.create_fuel_cell(case, 42, 8, max_p_mw=1.2, efficiency_percent=60, wear_cost_per_mwh=12)
    return case


def _profiles(net: pp.pandapowerNet) -> pd.DataFrame:
    """One column for each of SimBench's profiles, so that each is a group of forecast errors."""
    load = net.profiles["load"].rename(columns=lambda name: name.removesuffix("_pload"))
    # A name that both tables have, that of a whole low-voltage net, takes the generation's shape.
    year = dict(load.items()) | dict(net.profiles["renewables"].items())
    used = {name: year[name] for name in (*net.load["profile"], *net.sgen["profile"])}
    times = pd.date_range(
        "2016-01-01", periods=len(load), freq="15min", name="time"
    )  # no summer time
    day = pd.DataFrame(used).set_axis(times).loc[_DAY].astype(float).round(4)
    price = np.interp(np.arange(96) / 4, np.arange(24), _HOURLY_PRICE)
    return day.assign(sink=1.0, import_price=price, export_price=price / 2)

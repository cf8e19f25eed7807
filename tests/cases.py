"""Five reference cases: one 33-bus feeder and one town-scale gas tree under five settings.

`python -m tests.cases FOLDER` saves them there, as for the benchmarks.
"""

import copy
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandapower.networks
import pandas as pd

from ieng.case.case import Case
from ieng.case.devices import create_electrolyser, create_fuel_cell, create_hydrogen_tank
from ieng.case.saving import save_case


class Expected(NamedTuple):
    """EUR per day from the full nonlinear problem, solved by Ipopt.

    `high_load` is load 5 % up and generation 15 % down all day.
    """

    power_alone: float
    gas_alone: float
    joint: float
    surplus: float
    power_alone_high_load: float
    joint_high_load: float


EXPECTED = {
    "export": Expected(852.92, 23760.00, 24028.34, 584.58, 1268.38, 24418.96),
    "no-export": Expected(1124.47, 23760.00, 24154.01, 730.46, 1413.75, 24461.39),
    "curtailment-penalty": Expected(2149.17, 23760.00, 24272.36, 1636.81, 1932.04, 24461.39),
    "negative-price": Expected(570.83, 23760.00, 23568.34, 762.49, 903.64, 23882.49),
    "tight-gas": Expected(1124.47, 23760.00, 24278.91, 605.56, 1413.75, 24521.96),
}

# fmt: off
_LOAD = [0.375, 0.345, 0.33, 0.3225, 0.33, 0.36, 0.435, 0.525, 0.57, 0.585, 0.585, 0.5775,
         0.5625, 0.555, 0.5475, 0.555, 0.6, 0.675, 0.7125, 0.6975, 0.645, 0.57, 0.495, 0.42]
_WIND = [0.8, 0.82, 0.85, 0.8, 0.78, 0.75, 0.7, 0.65, 0.6, 0.6, 0.55, 0.5,
         0.5, 0.45, 0.4, 0.3, 0.25, 0.2, 0.2, 0.2, 0.25, 0.3, 0.35, 0.4]
_MORNING_SUN = [0.0] * 7 + [0.1171, 0.3168, 0.54, 0.7466, 0.9041, 0.9891]
_SINK = [0.75, 0.7835, 0.875, 1.0, 1.125, 1.2165, 1.25, 1.2165, 1.125, 1.0, 0.875, 0.7835] * 2
_PRICE = [50.0] * 7 + [100.0] * 3 + [150.0] * 4 + [100.0] * 3 + [150.0] * 5 + [100.0, 50.0]

_TOWNS = ["Zeebrugge", "Dudzele", "Brugge", "Zomergem", "Loenhout", "Antwerpen", "Gent", "Voeren",
          "Berneau", "Liege", "Warnand", "Namur", "Anderlues", "Peronnes", "Mons", "Blaregnies",
          "Wanze", "Sinsin", "Arlon", "Petange"]
_PIPES = [  # from, to, km, mm
    (0, 1, 0.2, 178), (1, 2, 0.3, 178), (2, 3, 1.3, 178), (4, 5, 2.15, 118), (5, 6, 1.45, 118),
    (6, 3, 0.95, 118), (3, 13, 2.75, 178), (7, 8, 0.25, 178), (8, 9, 1.0, 178),
    (9, 10, 1.25, 178), (10, 11, 2.1, 178), (11, 12, 2.0, 178), (12, 13, 0.25, 178),
    (13, 14, 0.5, 178), (14, 15, 1.25, 178), (10, 16, 0.525, 79), (16, 17, 1.3, 63),
    (17, 18, 4.9, 63), (18, 19, 0.3, 63),
]
_SINK_KG_PER_S = {
    2: 0.053052731809416, 5: 0.054623460979884, 6: 0.071170280344638, 9: 0.086186992845057,
    11: 0.028706429667168, 14: 0.092727184132436, 15: 0.211452644189854, 18: 0.003006050653826,
    19: 0.025984735156271,
}
# fmt: on


@cache
def _feeder():
    net = pandapower.networks.case33bw()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.ext_grid["vm_pu"] = 1.03
    pp.create_sgens(net, [17, 21, 24, 32], p_mw=[1.5, 1.2, 1.5, 1.5])
    net.sgen["profile"] = ["wind", "solar", "wind", "solar"]
    for bus in (17, 32):
        pp.create_storage(
            net, bus, 0.0, 1.08, min_e_mwh=0.12, soc_percent=50.0, min_p_mw=-0.3, max_p_mw=0.3
        )
    return net


@cache
def _gas_tree():
    net = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(net, len(_TOWNS), pn_bar=4.0, tfluid_k=283.15, name=_TOWNS)
    for start, end, length_km, diameter_mm in _PIPES:
        ps.create_pipe_from_parameters(
            net, start, end, length_km, inner_diameter_mm=float(diameter_mm), k_mm=0.1
        )
    ps.create_sinks(net, list(_SINK_KG_PER_S), list(_SINK_KG_PER_S.values()))
    ps.create_ext_grid(net, 0, p_bar=4.0, t_k=283.15)
    return net


def feeder():
    """A fresh copy of the reference power net."""
    return copy.deepcopy(_feeder())


def gas_tree():
    """A fresh copy of the reference gas net."""
    return copy.deepcopy(_gas_tree())


def _profiles(negative_prices):
    frame = pd.DataFrame(
        {
            "load": _LOAD,
            "wind": _WIND,
            "solar": (_MORNING_SUN + _MORNING_SUN[::-1])[:24],
            "sink": _SINK,
            "import_price": _PRICE,
        },
        index=pd.date_range("2025-04-15", periods=24, freq="h", name="time"),
    )
    if negative_prices:
        midday = frame.index.hour.isin(range(11, 15))
        frame["import_price"] = np.where(midday, -40.0, _PRICE)
        frame["export_price"] = np.where(midday, -40.0, 20.0)
    return frame


def reference_case(name):
    """A fresh case, named as in EXPECTED."""
    if name not in EXPECTED:
        raise KeyError(name)
    case = Case(
        power=_feeder(),
        gas=_gas_tree(),
        profiles=_profiles(name == "negative-price"),
        name=name,
        import_price_per_mwh="import_price",
        export_price_per_mwh="export_price" if name == "negative-price" else 20.0,
        max_export_mw=10.0 if name in ("export", "negative-price") else 0.0,
        curtailment_cost_per_mwh=60.0 if name == "curtailment-penalty" else 0.0,
        min_vm_pu=0.95,
        max_vm_pu=1.05,
        max_loading_percent=100.0,
        gas_price_per_mwh=30.0,
        max_h2_percent=3.0 if name == "tight-gas" else 10.0,
        min_p_bar=2.995 if name == "tight-gas" else 2.0,
        load_percent=5.0,
        sgen_percent=15.0,
        settings={
            "power": {
                "storage": [
                    {"index": index, "efficiency_percent": 95.0, "wear_cost_per_mwh": 15.0}
                    for index in (0, 1)
                ]
            }
        },
    )
    create_hydrogen_tank(case, 0, max_e_mwh=3.0, name="tank")
    for bus in (17, 24):
        create_electrolyser(
            case, bus, 0, max_p_mw=0.5, efficiency_percent=73, wear_cost_per_mwh=8, name=f"el{bus}"
        )
    for bus, at in ((6, 8), (12, 4)):
        create_fuel_cell(
            case,
            bus,
            at,
            max_p_mw=0.6,
            efficiency_percent=60,
            wear_cost_per_mwh=12,
            name=f"fc{bus}",
        )
    return case


if __name__ == "__main__":
    for name in EXPECTED:
        save_case(reference_case(name), Path(sys.argv[1], name))

"""Consumers that no slack supplies."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import PROFILED, controllable, element_values
from ieng.columns import in_service
from ieng.grids.power.circuit import Circuit
from ieng.physics.devices import unsupplied
from ieng.verdict import Validation, merge


def check_demand(case: Case, circuit: Circuit) -> Validation:
    """runpp gives a consumer that is cut off 0 MW, and still converges."""
    net = case.power
    assert net is not None

    def cut_off(name: str) -> pd.DataFrame:
        table = net[name]
        table = table.drop(controllable(case, name))  # judged by their set points
        return table[in_service(table) & ~table["bus"].isin(circuit.bus_node.index)]

    def all_day(values: pd.Series) -> pd.DataFrame:
        rows = np.tile(values.to_numpy(dtype=float), (len(case.times), 1))
        return pd.DataFrame(rows, case.times, values.index)

    verdicts = []
    for name in ("load", "asymmetric_load"):
        if len(net[name]) and len(loads := cut_off(name).index):
            parts = {
                quantity: element_values(case, "power", name, quantity)[loads]
                for quantity in PROFILED[name].quantities
            }
            p_mw, q_mvar = (sum(parts[key] for key in parts if key[0] == kind) for kind in "pq")
            verdicts.append(unsupplied(name, p_mw, q_mvar))
    if len(net.motor) and len(motor := cut_off("motor")):
        shaft_mw = motor["pn_mech_mw"] * motor["scaling"] * motor["loading_percent"]
        verdicts.append(unsupplied("motor", all_day(shaft_mw / motor["efficiency_percent"])))
    for name in ("ward", "xward"):
        if len(net[name]) and len(ward := cut_off(name)):
            verdicts.append(unsupplied(name, all_day(ward["ps_mw"] + ward["pz_mw"])))
    return merge(*verdicts)

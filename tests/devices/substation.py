"""A 110/20 kV substation with one feeder, and what pandapower says each tap position costs."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net

TAP = "trafo.0.tap_pos"
PRICE, LOW_PU, HIGH_PU = 50.0, 0.95, 1.05


@cache
def _substation():
    net = empty_power_net()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, 1, 2, 6.0, 0.2, 0.12, 0.0, 0.6)
    pp.create_load(net, 2, 14.0, 6.0)
    pp.create_sgen(net, 2, 20.0)
    return net


def substation(**trafo):
    net = copy.deepcopy(_substation())
    for name, value in trafo.items():
        net.trafo[name] = value
    return net


def tap_case(net, load, sgen=None, changer=None, formulation="cones", **keywords):
    times = pd.date_range("2025-05-01", periods=len(load), freq="h")
    profiles = pd.DataFrame({"load": load, "sgen": sgen if sgen is not None else 0.0}, times)
    changers = [] if changer is None else [{"trafo": 0} | changer]
    settings = {"power": {"tap_changer": changers}, "solver": {"formulation": formulation}}
    limits = {"min_vm_pu": LOW_PU, "max_vm_pu": HIGH_PU}
    prices = {"import_price_per_mwh": PRICE, "export_price_per_mwh": PRICE}
    return ieng.Case(net, profiles=profiles, settings=settings, **(limits | prices | keywords))


def step_costs(net, load, sgen, positions, shares=41):
    """[step, position] by runpp, with the best share of generation that holds the limits."""
    points = list(product(range(len(load)), positions, np.linspace(0, 1, shares)))
    islands, count = empty_power_net(), len(points)
    step, position, share = np.transpose(points)
    load, sgen = np.array(load)[step.astype(int)], np.array(sgen)[step.astype(int)] * share
    for table in ("bus", "ext_grid", "trafo", "line", "load", "sgen"):
        rows = pd.concat([net[table]] * count, ignore_index=True)
        for name in rows.filter(regex="bus$"):
            rows[name] += np.uint32(3) * np.arange(count, dtype=np.uint32)
        islands[table] = rows
    islands.trafo["tap_pos"], islands.load["scaling"], islands.sgen["scaling"] = (
        position,
        load,
        sgen,
    )
    pp.runpp(islands, numba=False)
    vm_pu = islands.res_bus.vm_pu.to_numpy().reshape(count, 3)
    holds = (vm_pu.min(axis=1) >= LOW_PU) & (vm_pu.max(axis=1) <= HIGH_PU)
    holds &= (islands.res_line.loading_percent <= 100) & (islands.res_trafo.loading_percent <= 100)
    costs = np.where(holds, PRICE * islands.res_ext_grid.p_mw, np.inf)
    return costs.reshape(-1, len(positions), shares).min(axis=2)


def cheapest_path(costs, positions, start=0, cost_per_move=0.0, max_moves=np.inf):
    """Over every path."""
    paths = np.array(list(product(range(len(positions)), repeat=len(costs))))
    moves = np.abs(np.diff(np.array(positions)[paths], prepend=start)).sum(axis=1)
    total = costs[np.arange(len(costs)), paths].sum(axis=1) + cost_per_move * moves
    return total[moves <= max_moves].min()

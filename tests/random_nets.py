"""Seeded random pairs of a power net and a gas net, with loops and one device of each kind."""

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net
from tests.gas_nets import HGAS_MJ_PER_KG

NODES = 7


def random_edges(rng):
    """A tree and up to two loops, as (start, end, km)."""
    ends = [(int(rng.integers(node)), node) for node in range(1, NODES)]
    ends += [tuple(rng.choice(NODES, 2, replace=False).tolist()) for _ in range(rng.integers(3))]
    return [(*pair, rng.uniform(1, 5)) for pair in ends]


def random_design(seed):
    rng = np.random.default_rng(seed)
    return {
        "lines": random_edges(rng),
        "pipes": random_edges(rng),
        "load_mw": rng.uniform(0.1, 0.6, NODES),
        "sink_mw": rng.uniform(0.3, 1.0, NODES),
        "places": rng.integers(1, NODES, 6).tolist(),
        "labels": list(range(NODES + 1)),
        "sn_mva": 1.0,
    }


def build(design):
    """The lines have no charging, since half of it would move when one is split."""
    at, places = design["labels"], design["places"]
    power, gas = (
        empty_power_net(sn_mva=design["sn_mva"]),
        ps.create_empty_network(fluid="hgas"),
    )
    used = sorted({at[node] for edge in design["lines"] for node in edge[:2]})
    pp.create_buses(power, len(used), 10.0, index=used)
    ps.create_junctions(gas, len(used), 1.0, 283.15, index=used)
    pp.create_ext_grid(power, at[0])
    ps.create_ext_grid(gas, at[0], 1.0, 283.15)
    for start, end, km in design["lines"]:
        pp.create_line_from_parameters(power, at[start], at[end], km, 0.25, 0.15, 0.0, 0.2)
    for start, end, km in design["pipes"]:
        ps.create_pipe_from_parameters(gas, at[start], at[end], km, 150.0, k_mm=0.1)
    pp.create_loads(power, at[:NODES], design["load_mw"], q_mvar=0.3 * design["load_mw"])
    ps.create_sinks(gas, at[:NODES], design["sink_mw"] / HGAS_MJ_PER_KG)
    pp.create_sgen(power, at[places[0]], 5.0)
    profiles = {"load": [0.5, 1.0, 0.8], "sgen": [1.0, 0.1, 0.4], "import_price": [30, 160, 80]}
    case = ieng.Case(
        power,
        gas,
        pd.DataFrame(profiles, pd.date_range("2025-01-01", periods=3, freq="h")),
        max_export_mw=0.5,
        max_vm_pu=1.03,
        gas_price_per_mwh=30,
        max_h2_percent=10,
        min_p_bar=0.5,
    )
    bus, junction = [at[node] for node in places[1:4]], [at[node] for node in places[4:]]
    ieng.create_battery(case, bus[0], max_p_mw=0.3, max_e_mwh=0.6, efficiency_percent=93)
    ieng.create_electrolyser(case, bus[1], junction[0], max_p_mw=0.5, efficiency_percent=70)
    ieng.create_fuel_cell(case, bus[2], junction[1], max_p_mw=1.0, efficiency_percent=55)
    return case

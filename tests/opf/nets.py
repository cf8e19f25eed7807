"""Nets that are set up for runopp, and runopp's answer as a schedule."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

import ieng
from ieng.case.schedule import columns
from tests.empty_net import empty_power_net

WIDE_Q = {"min_q_mvar": -5.0, "max_q_mvar": 5.0}


def feeder(load_mw=2.0, km=0.001, max_i_ka=1.0, price=100.0, **slack):
    """Two buses. At its default length it has next to no losses, so costs follow by hand."""
    net = empty_power_net()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, **slack)
    pp.create_line_from_parameters(net, 0, 1, km, 0.2, 0.12, 0.0, max_i_ka, max_loading_percent=100)
    pp.create_load(net, 1, load_mw)
    if price is not None:
        pp.create_poly_cost(net, 0, "ext_grid", price)
    return net


def opf_case(net, formulation="auto", gas=None, keywords=None, **profiles):
    steps = len(next(iter(profiles.values()), ()))
    times = pd.date_range("2025-05-01", periods=steps, freq="h")
    return ieng.Case(
        net,
        gas,
        pd.DataFrame(profiles, times) if profiles else None,
        **{"use_opf_data": True, "settings": {"solver": {"formulation": formulation}}}
        | (keywords or {}),
    )


def cost(result):
    assert result.validation.passed, result
    return result.summary["cost"]["power"]


def random_net(seed):
    """A ring with chords, tight lines, and every kind of controllable element and cost."""
    rng, net = np.random.default_rng(seed), empty_power_net()
    count = int(rng.integers(4, 10))
    pp.create_buses(net, count, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    limits = {"min_p_mw": -60, "max_p_mw": 300, "min_q_mvar": -150, "max_q_mvar": 150}
    pp.create_ext_grid(net, 0, 1.01, controllable=bool(rng.integers(2)), **limits)
    pairs = [(bus, bus + 1) for bus in range(count - 1)]
    pairs += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(4))]
    for start, end in pairs:
        km, ka = rng.uniform(5, 30), rng.uniform(0.25, 0.7)
        pp.create_line_from_parameters(
            net, start, end, km, 0.12, 0.39, 9, ka, max_loading_percent=100
        )
    pp.create_loads(
        net, range(1, count), rng.uniform(2, 20, count - 1), rng.uniform(0, 5, count - 1)
    )
    is_piecewise = seed % 3 == 0  # runopp cannot mix it with squares

    def priced(table, index, price):
        sign = -1 if table in ("load", "storage") else 1
        if is_piecewise:
            points = [[-100, 10, price], [10, 400, price + sign * rng.uniform(0, 20)]]
            pp.create_pwl_cost(net, index, table, points)
        else:
            square, constant = sign * rng.uniform(0, 0.3), rng.uniform(0, 50)
            pp.create_poly_cost(net, index, table, price, constant, cp2_eur_per_mw2=square)

    priced("ext_grid", 0, rng.uniform(30, 70))
    for table, create, low, price, extra in (
        ("gen", pp.create_gen, 0, 1, {}),
        ("gen", pp.create_gen, 5, 1, {}),
        ("sgen", pp.create_sgen, 0, 1, {}),
        ("load", pp.create_load, 1, -1, {}),
        ("storage", pp.create_storage, -10, -1, {"max_e_mwh": 100.0}),
    ):
        mvar = rng.uniform(3, 25)
        ranges = {"min_p_mw": low, "max_p_mw": rng.uniform(15, 70), "min_q_mvar": -mvar}
        bus = int(rng.integers(1, count))
        index = create(net, bus, p_mw=8.0, controllable=True, max_q_mvar=mvar, **ranges, **extra)
        priced(table, index, price * rng.uniform(10, 90))
    return net


def runopp(case):
    """The net after runopp, and its set points as a schedule of the case's one step."""
    net = copy.deepcopy(case.power)
    pp.runopp(net, numba=False)
    values = {}
    for name in columns(case):
        table, index, quantity = name.split(".")
        if quantity == "vm_pu":
            values[name] = net.res_bus.vm_pu[net[table].bus[int(index)]]
        else:
            values[name] = net[f"res_{table}"][quantity][int(index)]
    return net, pd.DataFrame(values, case.times)

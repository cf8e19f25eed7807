"""Limits are drawn in random columns. Plain runpp and the net's tables say which are broken."""

import copy
from collections import Counter
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.empty_net import empty_power_net

TIMES = pd.date_range("2025-04-15", periods=2, freq="h")
LOAD = [1.0, 0.8]
SCHEDULED = (("sgen", "p_mw"), ("sgen", "q_mvar"), ("storage", "p_mw"))
FILLERS = {"min_vm_pu": 0.0, "max_vm_pu": 2.0, "max_loading_percent": 0.0}
# Table, column and the figure that it limits.
LIMITS = [
    *((t, f"{side}_vm_pu", "vm_pu") for t in ("bus", "gen") for side in ("min", "max")),
    *((table, "max_loading_percent", "loading") for table in ("line", "trafo", "trafo3w")),
    *(
        (table, f"{side}_{quantity}", quantity)
        for table in ("ext_grid", "gen", "sgen", "storage", "load")
        for side in ("min", "max")
        for quantity in ("p_mw", "q_mvar")
    ),
    *((table, "sn_mva", "s_mva") for table in ("gen", "sgen", "storage")),
    ("switch", "in_ka", "i_ka"),
]


@cache
def substation():
    net = empty_power_net()
    pp.create_buses(net, 8, [110.0, 20.0, 10.0, 20.0, 20.0, 20.0, 0.4, 10.0])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    for start, end, in_service in ((1, 3, True), (3, 4, True), (2, 7, True), (1, 4, False)):
        pp.create_line_from_parameters(
            net, start, end, 3.0, 0.16, 0.12, 250.0, 0.36, in_service=in_service
        )
    pp.create_switch(net, 4, 5, "b", z_ohm=0.05)
    pp.create_switch(net, 1, 0, "l")
    pp.create_switch(net, 1, 0, "t3")
    pp.create_transformer(net, 5, 6, "0.63 MVA 20/0.4 kV")
    pp.create_loads(net, [3, 5, 6], [2.0, 3.0, 0.3], [0.6, 1.0, 0.1])
    pp.create_gen(net, 7, 1.0, vm_pu=1.02)
    pp.create_sgens(net, [4, 6], [2.0, 0.2], [0.3, 0.02])
    pp.create_storage(net, 3, 0.0, 4.0, q_mvar=0.1, min_p_mw=-0.5, max_p_mw=0.5)
    net.storage["efficiency_percent"] = 100.0
    return net


def figure(net, table, quantity):
    rows, results = net[table], net[f"res_{table}"]
    if (table, quantity) == ("trafo3w", "loading"):
        windings = [
            results[f"i_{side}_ka"] * rows[f"vn_{side}_kv"] / rows[f"sn_{side}_mva"]
            for side in ("hv", "mv", "lv")
        ]
        return 100 * 3**0.5 * pd.concat(windings, axis="columns").max(axis="columns")
    if quantity == "s_mva":
        return np.hypot(results["p_mw"], results["q_mvar"])
    if table == "switch":  # pandapower gives none at a trafo3w
        return results["i_ka"].mask(rows["et"] == "t3", net.res_trafo3w["i_mv_ka"][0])
    return results["loading_percent" if quantity == "loading" else quantity]


def flows(net, schedule):
    """The net after a plain power flow of each step."""
    net, loads = copy.deepcopy(net), net.load[["p_mw", "q_mvar"]]
    for factor, (_, row) in zip(LOAD, schedule.iterrows(), strict=True):
        net.load[["p_mw", "q_mvar"]] = factor * loads
        for table, quantity in SCHEDULED:
            net[table][quantity] = [row[f"{table}.{i}.{quantity}"] for i in net[table].index]
        pp.runpp(net, numba=False, enforce_q_lims=True)
        yield net


def broken_limits(net, schedule):
    broken = set()
    for solved in flows(net, schedule):
        for table, column, quantity in LIMITS:
            if column not in net[table]:
                continue
            limit = net[table][column].astype(float)
            limit = limit.mask(limit == FILLERS.get(column, np.nan))
            if "in_service" in net[table]:
                limit = limit[net[table]["in_service"]]
            if (table, column) == ("sgen", "min_p_mw"):
                limit = limit.clip(upper=net.sgen["p_mw"])
            excess = (figure(solved, table, quantity) - limit) * (-1 if "min_" in column else 1)
            tolerance = {"vm_pu": 2e-5, "loading": 0.06, "i_ka": 1e-3 * limit}.get(quantity, 2e-3)
            broken |= {(table, column)} if (excess > tolerance).any() else set()
    return broken


def drawn(seed):
    """A net, and a schedule near which its limits lie: most hold, some do not."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(substation())
    net.line.loc[3, "in_service"] = rng.random() < 0.3
    net.bus.loc[[2, 7], "in_service"] = net.gen["in_service"] = rng.random() < 0.7
    schedule = pd.DataFrame({"storage.0.p_mw": rng.uniform(-0.4, 0.4) * np.array([1, -1])}, TIMES)
    for sgen in net.sgen.itertuples():
        schedule[f"sgen.{sgen.Index}.p_mw"] = sgen.p_mw * rng.uniform(0.3, 1.0, 2)
        schedule[f"sgen.{sgen.Index}.q_mvar"] = sgen.q_mvar
    if rng.random() < 0.5:
        net.sgen[["min_q_mvar", "max_q_mvar"]] = [[-1.0, 1.0], [-0.1, 0.1]]
    solved = next(flows(net, schedule))
    for table, column, quantity in (LIMITS[at] for at in rng.choice(len(LIMITS), 4, replace=False)):
        values = figure(solved, table, quantity).astype(float)
        reach = 0.01 if quantity == "vm_pu" else 0.3 * values.abs()
        room = reach * rng.uniform(-0.5, 1.0, len(values)) * (-1 if "min_" in column else 1)
        stated = values.notna() & (rng.random(len(values)) < 0.7)
        unstated = net[table].get(column, FILLERS.get(column, np.nan))
        net[table][column] = (values + room).where(stated, unstated)
    return net, schedule


def judge(seed):
    """What became of the drawn schedule and of the optimised one."""
    net, schedule = drawn(seed)
    profiles = pd.DataFrame({"load": LOAD, "import_price": [30.0, 120.0]}, TIMES)
    case = ieng.Case(power=net, profiles=profiles)
    try:
        verdicts = [(schedule, ieng.validate(case, schedule))]
    except ieng.InputError:  # such as a battery that cannot stand idle
        return ["refused"]
    outcomes = []
    try:
        result = ieng.run(case)
    except ieng.InfeasibleError:
        assert not verdicts[0][1].passed, "the drawn schedule is valid, so one exists"
    else:
        assert result.validation.passed or not verdicts[0][1].passed, seed
        verdicts.append((result.schedule, result.validation))
    for each, verdict in verdicts:
        assert not verdict.not_checked
        assert not verdict.passed or not broken_limits(net, each), seed
        outcomes.append("valid" if verdict.passed else "invalid")
    return outcomes


@pytest.mark.parametrize(
    "seeds", [range(5), pytest.param(range(5, 30), marks=pytest.mark.slow)], ids=str
)
def test_no_schedule_that_breaks_a_stated_limit_is_valid(seeds):
    outcomes = Counter(outcome for seed in seeds for outcome in judge(seed))
    assert all(outcomes[each] for each in ("valid", "invalid")), outcomes

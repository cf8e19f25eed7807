"""Steps that share one call of a simulator get the figures of a call of their own."""

import copy

import numpy as np
import pandapipes
import pandapower as pp
import pandas as pd
import pytest

from ieng.grids.power.prepare import prepare_power_net
from ieng.replay import devices as stacking
from ieng.replay.power_flow import run_flows
from tests.gas_nets import chain
from tests.power_nets import every_element, feeder, power_case

STEPS = 5


def plain_net():
    net = every_element()
    net.load[net.load.filter(like="const_").columns] = 0.0
    return prepare_power_net(power_case(net, steps=STEPS)).net


def varied(net, table, values):
    return pd.DataFrame(values, range(STEPS), net[table].index, dtype=float)


@pytest.mark.parametrize("per_call", [1, 2, STEPS])
@pytest.mark.parametrize("moving", ["nothing", "tap", "voltage"])
def test_each_step_has_the_flow_of_a_plain_runpp(monkeypatch, per_call, moving):
    net, random = plain_net(), np.random.default_rng(0)
    monkeypatch.setattr(stacking, "_MOST_NODES", per_call * len(net.bus))
    net.load["scaling"] = 1.0
    p_mw = net.load.p_mw.to_numpy() * random.uniform(0.3, 1.1, (STEPS, len(net.load)))
    points = {("load", "p_mw"): varied(net, "load", p_mw)}
    turns = np.array([[0], [0], [1], [-1], [-1]])
    if moving == "tap":
        taps = net.trafo.tap_pos.to_numpy(float) + turns
        points["trafo", "tap_pos"] = varied(net, "trafo", taps)
    if moving == "voltage":
        vm_pu = net.ext_grid.vm_pu.to_numpy() + 0.01 * turns
        points["ext_grid", "vm_pu"] = varied(net, "ext_grid", vm_pu)
    judge = copy.deepcopy(net)
    flows = run_flows(net, points, pd.RangeIndex(STEPS))
    for step in range(STEPS):
        for (table, quantity), frame in points.items():
            judge[table][quantity] = frame.iloc[step]
        pp.runpp(judge, numba=False)
        for (table, quantity), frame in flows.results.items():
            expected = judge[f"res_{table}"][quantity].to_numpy(float)
            assert frame.iloc[step].to_numpy() == pytest.approx(expected, abs=1e-5, nan_ok=True)


def test_a_step_that_collapses_leaves_its_neighbours_solved():
    net = prepare_power_net(power_case(feeder(), steps=STEPS)).net
    p_mw = np.outer([1, 1, 1e3, 1, 1], net.load.p_mw)
    points = {("load", "p_mw"): varied(net, "load", p_mw)}
    assert run_flows(net, points, pd.RangeIndex(STEPS)).solved.tolist() == [1, 1, 0, 1, 1]


def test_a_row_that_refers_to_nothing_keeps_the_steps_apart():
    net = chain(p_bar=4.0, demand_mw=20.0)
    assert stacking.steps_per_call(net, "junction", {}, STEPS) == STEPS
    row = pandapipes.create_sink(net, 0, 0.1, in_service=False)
    net.sink.loc[row, "junction"] = 999
    assert stacking.steps_per_call(net, "junction", {}, STEPS) == 1

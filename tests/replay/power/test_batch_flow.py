"""A batch of steps has the figures of a plain runpp at each."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from ieng.grids.power.prepare import prepare_power_net
from ieng.replay import power_flow
from ieng.replay.batch_flow import BatchFlow
from tests.power_nets import every_element, feeder, power_case

STEPS = 12


@pytest.fixture
def calls(monkeypatch):
    """The steps that runpp is given. Even a small net is solved as a batch."""
    found, solve = [], power_flow._Islands.solve
    monkeypatch.setattr(power_flow, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(
        power_flow._Islands,
        "solve",
        lambda own, steps, *rest: found.extend(steps) or solve(own, steps, *rest),
    )
    return found


def without_gens():
    net = every_element()
    net.gen["in_service"] = net.xward["in_service"] = False
    net.switch["in_ka"] = 0.4
    return net


def varied(net):
    random, points = np.random.default_rng(0), {}
    for table in ("load", "sgen", "storage", "asymmetric_load"):
        for quantity, values in net[table].filter(regex="^[pq]_([abc]_)?m(w|var)$").items():
            factors = random.uniform(0.2, 1.1, (STEPS, len(values)))
            points[table, quantity] = pd.DataFrame(factors, columns=values.index) * values
    return {key: frame for key, frame in points.items() if frame.size}


def assert_as_runpp(net, points):
    flows = power_flow.run_flows(net, points, pd.RangeIndex(STEPS))
    judge = copy.deepcopy(net)
    power_flow.drop_scaling(judge, points)
    for step in range(STEPS):
        power_flow.write_step(judge, points, step)
        pp.runpp(judge, numba=False, max_iteration=50)
        for (table, quantity), frame in flows.results.items():
            expected = judge[f"res_{table}"][quantity].to_numpy(float)
            within = 1e-8 if quantity == "vm_pu" else 1e-5
            assert frame.iloc[step].to_numpy() == pytest.approx(expected, abs=within, nan_ok=True)


@pytest.mark.parametrize(
    "make",
    [without_gens, pandapower.networks.create_cigre_network_mv, pandapower.networks.case33bw],
)
def test_runpp_agrees_in_every_step_and_is_asked_for_a_few(calls, make):
    net = prepare_power_net(power_case(make(), steps=STEPS)).net
    assert_as_runpp(net, varied(net))
    assert len(calls) <= 4


def test_each_position_of_a_tap_is_a_batch_of_its_own(calls):
    net = prepare_power_net(power_case(without_gens(), steps=STEPS)).net
    turns = np.repeat([[0], [1]], STEPS // 2, axis=0)
    taps = pd.DataFrame(net.trafo.tap_pos.to_numpy(float) + turns, columns=net.trafo.index)
    assert_as_runpp(net, varied(net) | {("trafo", "tap_pos"): taps})
    assert len(calls) <= 8


def test_a_batch_that_runpp_does_not_confirm_is_thrown_away(calls, monkeypatch):
    solve = BatchFlow.solve
    monkeypatch.setattr(BatchFlow, "solve", lambda own, demand: solve(own, 1.01 * demand))
    net = prepare_power_net(power_case(feeder(), steps=STEPS)).net
    assert_as_runpp(net, varied(net))
    assert set(calls) == set(range(STEPS))


def test_a_step_that_collapses_is_left_to_runpp_and_has_no_figures(calls):
    net = prepare_power_net(power_case(feeder(), steps=STEPS)).net
    points = varied(net)
    points["load", "p_mw"].iloc[5] *= 1e3
    flows = power_flow.run_flows(net, points, pd.RangeIndex(STEPS))
    assert np.flatnonzero(~flows.solved).tolist() == [5] and 5 in calls
    assert flows.results["bus", "vm_pu"].isna().all(axis=1).tolist() == (~flows.solved).tolist()

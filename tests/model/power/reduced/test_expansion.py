"""The optimiser's own power flow against runpp, and its derivatives against differences."""

from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest

from ieng.grids.power.prepare import prepare_power_net
from ieng.model.power.data import PowerData
from ieng.model.power.expansion import Expansion, Measures
from ieng.model.power.formulation import LIMITS, Feed, Quantity
from ieng.model.power.power_flow import LOAD, Ports, PowerFlow
from tests.power_nets import every_element, feeder, power_case


class Expanded:
    """One step of a net, with ports for P and Q at `buses` and for the voltage at `held`."""

    def __init__(self, net, buses=(), held=()):
        self.case = power_case(net, steps=1, min_vm_pu=0.9, max_vm_pu=1.1, max_loading_percent=100)
        self.data = data = PowerData.of(self.case)
        node, flow = data.grid.bus_node, [SimpleNamespace(fixed=False)]
        powers = (Quantity.P_MW, Quantity.Q_MVAR)
        feeds = [Feed(node[bus], quantity, 1.0, flow) for bus in buses for quantity in powers]
        feeds += [Feed(node[bus], Quantity.VM_SQUARED, 1.0, flow) for bus in held]
        network, self.ports = PowerFlow(data.grid), Ports(data, feeds, flow)
        holding = np.flatnonzero(np.isfinite(data.grid.nodes.held_vm_pu))
        self.measures = Measures(data, network, data.grid.slacks.node, holding)
        self.expansion = Expansion(network, self.ports, self.measures, most_curved=99)
        self.expansion.watched[:] = True
        self.weights = np.zeros((self.measures.count, 1))
        self.start = self.ports.idle()
        self.start[:, LOAD:] = 1

    def values(self, ports):
        interest = 1.0 * self.ports.is_movable
        interest[:, LOAD:] = 0
        self.expansion.move(np.arange(1), ports, np.zeros((len(LIMITS), 1)), self.weights, interest)
        return self.expansion.values[:, 0].copy()


def test_the_flow_of_a_net_with_every_element_is_that_of_runpp():
    net = every_element()
    net.sgen["in_service"] = False
    flow = Expanded(net)
    values = flow.values(flow.start)
    judge = prepare_power_net(flow.case).net
    pp.runpp(judge, numba=False)
    buses, nodes = map(list, zip(*flow.data.grid.bus_node.items(), strict=True))
    voltage = flow.expansion.voltage[nodes, 0]
    assert np.abs(voltage) == pytest.approx(judge.res_bus.vm_pu[buses].to_numpy(), abs=1e-6)
    angles = judge.res_bus.va_degree[buses].to_numpy()
    assert np.angle(voltage, deg=True) == pytest.approx(angles, abs=1e-4)
    imported = judge.res_ext_grid.p_mw.sum() + judge.res_gen.p_mw[3]
    assert values[:3].sum() * flow.data.base_mw == pytest.approx(imported, abs=1e-5)


def test_slopes_match_differences_in_power_voltage_and_load():
    flow = Expanded(every_element(), buses=(21, 3, 24, 50), held=(24, 7))
    flow.values(flow.start)
    flow.values(flow.start)  # whose factors are those of the solution itself
    slopes = flow.expansion.tangents().slopes.toarray()
    carrying = flow.expansion.values[:, 0] > -1.9  # a current has a kink at zero
    for port, nudge in enumerate(1e-5 * np.eye(flow.ports.shape[1])):
        difference = (flow.values(flow.start + nudge) - flow.values(flow.start - nudge)) / 2e-5
        scale = np.abs(difference).max()
        assert slopes[carrying, port] == pytest.approx(
            difference[carrying], abs=1e-3 * scale + 1e-7
        )


def test_the_curvature_of_the_losses_matches_differences():
    net = feeder()
    pp.create_gen(net, 2, 0.5, vm_pu=0.99)
    flow = Expanded(net, buses=(1, 3), held=(2,))
    flow.weights[0] = 1.0
    flow.values(flow.start)
    middle = flow.values(flow.start)[0]
    hessian = flow.expansion.hessian().toarray()
    for direction in np.random.default_rng(0).normal(size=(5, flow.ports.shape[1])):
        move = 0.01 * direction * flow.ports.scale**2
        move[LOAD:] = 0
        second = flow.values(flow.start + move)[0] + flow.values(flow.start - move)[0] - 2 * middle
        assert move @ hessian @ move == pytest.approx(second, rel=0.01)


def test_a_move_beyond_voltage_collapse_stops_at_a_true_flow():
    flow = Expanded(feeder())
    flow.values(flow.start * [[100.0, 1.0]])
    factor = flow.expansion.anchor[0, LOAD]
    judge = feeder()
    judge.load["scaling"] = factor
    pp.runpp(judge, numba=False)
    assert 1 < factor < 100
    assert np.abs(flow.expansion.voltage[:, 0]) == pytest.approx(judge.res_bus.vm_pu.to_numpy())

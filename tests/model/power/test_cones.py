"""The repair of the cones, round by round, on one line whose answer is known by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from ieng.model.power.data import PowerData
from ieng.model.power.operator import PowerOperator
from ieng.solver.repair import Progress, RepairedProgram
from tests.power_nets import add_line, power_case

R_PU, X_PU = 2.0 / 400, 1.2 / 400  # 10 km of cable at 20 kV, on 1 MVA


def one_line(prices):
    """5 MW at the end of one line, and nothing to decide."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 10.0, c_nf_per_km=0)
    pp.create_load(net, 1, 5.0)
    tariff = {"import_price_per_mwh": "price", "export_price_per_mwh": "price"}
    data = PowerData.of(power_case(net, {"price": prices}, **tariff))
    data = replace(data, formulation="cones")
    model = pyo.ConcreteModel()
    operator = PowerOperator(model, data, None, fixed_trade=True)
    model.objective = pyo.Objective(expr=model.cost + model.penalty)
    return operator.scenarios[0].network, RepairedProgram(model, [operator], data.cost_scale, 30)


def true_import_mw():
    """The squared current l solves l = (5 + r l)^2 + (x l)^2."""
    current = brentq(lambda i: (5 + R_PU * i) ** 2 + (X_PU * i) ** 2 - i, 25, 50)
    return 5 + R_PU * current


def imports(network):
    return np.array([each.value for each in network.block.import_mw.values()])


def test_an_exact_relaxation_needs_no_repair():
    network, solver = one_line([100.0])
    assert solver.solve_once() is Progress.SETTLED
    assert imports(network) == pytest.approx([true_import_mw()], abs=1e-6)


def test_losses_invented_at_a_negative_price_are_measured_and_removed():
    network, solver = one_line([100.0, -100.0])
    assert solver.solve_once() is Progress.UNPHYSICAL
    assert imports(network)[1] > true_import_mw() + 0.1
    assert network.repair.slack_mw[0] < 1e-6 and network.repair.slack_mw[1] > 0.1
    solver.solve()
    assert imports(network) == pytest.approx([true_import_mw()] * 2, abs=1e-5)


def test_the_memory_of_a_repair_spares_its_rounds():
    first, solver = one_line([-100.0])
    solver.solve()
    second, solver = one_line([-100.0])
    second.repair.recall(first.repair.memory())
    assert solver.solve_once() is Progress.SETTLED

"""A feed-in tariff above the import price, against a linear program for every set of directions."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import linprog

import ieng
from tests.devices.site import joint_case, power_case, power_net

TARIFF, RATING, EFFICIENCY = 70.0, 0.6, 0.9


def best_of_all_directions(price, demand_mw):
    """The variables are charge and discharge, of a battery of 1 MWh that is half full."""
    steps, costs = len(price), []
    net = np.hstack([np.eye(steps), -np.eye(steps)])
    gain = np.hstack([EFFICIENCY * np.tri(steps), -np.tri(steps) / EFFICIENCY])
    for sign in map(np.array, product((1, -1), repeat=steps)):
        paid = np.where(sign > 0, price, TARIFF)
        rows = np.vstack([gain, -gain, -sign[:, None] * net])
        most = np.r_[np.full(2 * steps, 0.5), sign * demand_mw]
        found = linprog(paid @ net, rows, most, gain[-1:], [0], (0, RATING))
        costs += [found.fun + paid @ demand_mw] if found.success else []
    return min(costs)


@pytest.mark.parametrize("seed", range(4))
def test_a_battery_behind_one_meter_earns_what_the_best_directions_do(seed):
    random = np.random.default_rng(seed)
    price, load, sun = (
        random.uniform(10, 110, 5),
        random.uniform(0, 0.6, 5),
        random.uniform(0, 0.6, 5),
    )
    net = power_net(1.0)
    pp.create_sgen(net, 1, 1.0)
    solver = {"solver": {"formulation": ("cones", "reduced")[seed % 2]}}
    case = power_case(
        net, price, {"load": load, "sgen": sun}, export_price_per_mwh=TARIFF, settings=solver
    )
    ieng.create_battery(case, 1, max_p_mw=RATING, max_e_mwh=1, efficiency_percent=100 * EFFICIENCY)
    result = ieng.run(case)
    assert result.validation.passed
    best = best_of_all_directions(price, load - sun)
    assert seed % 2 or result.summary["relaxation_bound"] <= best + 0.02
    assert result.summary["cost"]["power"] == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_an_electrolyser_turns_the_meter_only_where_that_pays(method):
    """Its 1 MWh makes gas worth 21. That beats selling 0.1 MWh at 70, and not selling 0.5."""
    net = power_net(0.0)
    pp.create_sgen(net, 1, 1.0)
    case = joint_case([5.0, 5.0], {"sgen": [0.1, 0.5]}, net, export_price_per_mwh=TARIFF)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    result = ieng.run(case, method)
    assert result.validation.passed
    np.testing.assert_allclose(result.schedule["electrolyser.e.p_mw"], [1, 0], atol=2e-3)
    assert sum(result.summary["gain"].values()) == pytest.approx(21 - 0.9 * 5 - 7, abs=0.05)


@pytest.mark.slow
def test_a_robust_run_under_a_tariff_is_proven_and_can_be_simulated():
    net = power_net(1.0)
    pp.create_sgen(net, 1, 2.0)
    case = power_case(
        net, [40.0, 120.0], {"sgen": [1.0, 0.0]}, export_price_per_mwh=TARIFF, load_percent=10.0
    )
    result = ieng.run(case)
    assert result.validation.passed and result.summary["worst_case_proven"]
    assert result.summary["cost"]["power"] == pytest.approx(1.1 * 120 - 0.9 * 70, abs=0.01)
    assert ieng.simulate(case, result, samples=1).violations.empty

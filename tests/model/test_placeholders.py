"""A limit that does not bind can be raised by any factor, and the answer stays."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest

import ieng
from tests.checks import assert_physical, joint_cost, surplus
from tests.devices.site import joint_case, power_net

LOOSE = {
    "battery_mw": 2.0,
    "big_battery_mwh": 20.0,
    "line_ka": 1.0,
    "import_mw": 20.0,
    "slack_mvar": 20.0,
    "sgen_mw": 10.0,
    "sgen_mvar": 5.0,
    "sgen_mva": 10.0,
    "electrolyser_mw": 5.0,
    "fuel_cell_mw": 5.0,
    "tank_mwh": 20.0,
    "tank_mw": 5.0,
    "heat_mw": 5.0,
    "max_p_bar": 10.0,
    "max_vm_pu": 1.2,
    "loading_percent": 100.0,
}


def case_with(limit):
    """The blend limit binds the electrolyser, and the ban on export binds the fuel cell."""
    net = power_net(2.0, 0.5, km=3.0)
    net.line["max_i_ka"] = limit["line_ka"]
    net.ext_grid[["max_p_mw", "min_q_mvar", "max_q_mvar"]] = (
        limit["import_mw"],
        -limit["slack_mvar"],
        limit["slack_mvar"],
    )
    q_range = {"min_q_mvar": -limit["sgen_mvar"], "max_q_mvar": limit["sgen_mvar"]}
    pp.create_sgen(net, 1, 4.0, max_p_mw=limit["sgen_mw"], sn_mva=limit["sgen_mva"], **q_range)
    case = joint_case(
        [5.0, 60.0, 150.0],
        {"sgen": [1.0, 0.9, 0.1]},
        net,
        max_export_mw=0.0,
        max_h2_percent=5.0,
        max_p_bar=limit["max_p_bar"],
        max_vm_pu=limit["max_vm_pu"],
        max_loading_percent=limit["loading_percent"],
    )
    ieng.create_battery(case, 1, max_p_mw=limit["battery_mw"], max_e_mwh=0.5, wear_cost_per_mwh=5)
    ieng.create_battery(case, 1, max_p_mw=0.1, max_e_mwh=limit["big_battery_mwh"])
    ieng.create_electrolyser(case, 1, 0, max_p_mw=limit["electrolyser_mw"], efficiency_percent=70)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=limit["fuel_cell_mw"], efficiency_percent=45)
    heat = {
        "heat_efficiency_percent": 40,
        "heat_price_per_mwh": 30,
        "max_heat_mw": limit["heat_mw"],
    }
    ieng.create_chp(case, 1, 2, max_p_mw=0.2, efficiency_percent=40, **heat)
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=limit["tank_mwh"], max_p_mw=limit["tank_mw"])
    return case


@cache
def modest():
    return ieng.run(case_with(LOOSE))


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]
)
def test_raised_limits_leave_the_cost_and_a_true_bound(seed):
    random = np.random.default_rng(seed)
    exponents = random.uniform(0, 9, len(LOOSE)) * (random.random(len(LOOSE)) < 0.6) if seed else 9
    raised = dict(zip(LOOSE, np.array([*LOOSE.values()]) * 10.0**exponents, strict=True))
    raised["max_vm_pu"] *= 1e3 if raised["max_vm_pu"] > 2 else 1  # or it is taken for kV
    result = ieng.run(case_with(raised), "admm" if seed % 2 else "central")
    assert_physical(result)
    allowed = 0.001 * surplus(modest())
    assert joint_cost(result) == pytest.approx(joint_cost(modest()), abs=allowed)
    assert surplus(result) == pytest.approx(surplus(modest()), abs=allowed)
    bound = result.summary["relaxation_bound"]
    assert bound is None or bound <= joint_cost(modest()) + allowed / 10

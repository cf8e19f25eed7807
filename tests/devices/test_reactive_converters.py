"""Reactive power from converters, against a search with runpp."""

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import ieng
from tests.devices.site import joint_case, power_net

Q = "fuel_cell.cell.q_mvar"


def throttled(formulation="auto", **keys):
    """Export pays, but the far end reaches its highest voltage at 1 MW."""
    prices = {"export_price_per_mwh": 200.0, "formulation": formulation}
    case = joint_case([200.0], power=power_net(0.0, km=20.0), max_vm_pu=1.01, **prices)
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=2.0, efficiency_percent=50, name="cell", **keys)
    return case


def most_mw(taken_mvar):
    net = power_net(0.0, km=20.0)
    pp.create_sgen(net, 1, 0.0)

    def excess(p_mw):
        net.sgen[["p_mw", "q_mvar"]] = p_mw, -taken_mvar(p_mw)
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[1] - 1.01

    return brentq(excess, 0.5, 2.0, xtol=1e-5)


@pytest.mark.parametrize(("method", "formulation"), [("central", "cones"), ("admm", "reduced")])
@pytest.mark.parametrize(
    ("keys", "taken_mvar"),
    [
        ({"min_q_mvar": -0.5}, lambda p_mw: 0.5),
        ({"min_q_mvar": -2.0, "sn_mva": 2.0}, lambda p_mw: np.sqrt(4 - p_mw**2)),
    ],
)
def test_taking_reactive_power_makes_room_for_active_power(method, formulation, keys, taken_mvar):
    result = ieng.run(throttled(formulation, **keys), method)
    p_mw = result.schedule["fuel_cell.cell.p_mw"].item()
    assert result.validation.passed and p_mw == pytest.approx(most_mw(taken_mvar), abs=2e-3)
    assert result.schedule[Q].item() == pytest.approx(-taken_mvar(p_mw), abs=2e-3)


def test_a_schedule_may_leave_it_out_but_not_pass_the_ratings():
    case = throttled(min_q_mvar=-1.9, sn_mva=2.0)
    schedule = case.profiles[[]].assign(**{"fuel_cell.cell.p_mw": 0.9})
    assert ieng.validate(case, schedule).passed
    found = ieng.validate(case, schedule.assign(**{Q: -1.95})).violations
    assert {each.quantity for each in found} == {"q_mvar", "s_mva"}


def test_an_electrolyser_feeds_it_with_an_sgens_sign_and_only_the_power_side_knows():
    case = joint_case([0.0], power=power_net(0.0, km=20.0), min_vm_pu=0.99)
    ieng.create_electrolyser(
        case, 1, 0, max_p_mw=2, efficiency_percent=50, max_q_mvar=0.4, name="e"
    )
    result = ieng.run(case)
    assert result.res_electrolyser.q_mvar["e"].item() == pytest.approx(0.4, abs=1e-4)
    power, _ = result.to_nets(0)
    pp.runpp(power, numba=False)
    assert power.load.q_mvar.iloc[-1] == pytest.approx(-0.4, abs=1e-4)
    assert power.res_bus.vm_pu[1] == pytest.approx(0.99, abs=1e-5)
    power_half, gas_half = ieng.split_case(case)
    assert gas_half.settings.electrolyser[0].max_q_mvar is None
    assert all(ieng.validate(each, result.schedule).passed for each in (power_half, gas_half))

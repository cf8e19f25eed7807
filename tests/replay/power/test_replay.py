"""The power replay against plain runpp and hand calculation, and what it must not let pass."""

import copy
import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from ieng.case.devices import create_electrolyser, create_fuel_cell
from ieng.errors import InputError
from ieng.replay import validate
from tests.empty_net import empty_power_net
from tests.power_nets import add_battery, every_element, feeder, plain_schedule, power_case


def replay(case, changes=None):
    return validate(case, plain_schedule(case, changes))


def broken(verdict):
    return {(each.element, each.quantity, each.step) for each in verdict.violations}


def only(verdict):
    (violation,) = verdict.violations
    assert not verdict.passed
    return violation


def battery_case(**battery):
    net = feeder()
    add_battery(net, 2, **battery)
    storage = [{"index": 0, "efficiency_percent": 90, "wear_cost_per_mwh": 5}]
    return power_case(net, storage=storage)


@pytest.mark.parametrize("voltage_control", [True, False])
def test_each_step_is_a_plain_runpp_of_the_users_net(voltage_control):
    net = every_element()
    net.gen.loc[6, "in_service"] = net.xward.loc[0, "in_service"] = voltage_control
    dead = pp.create_bus(net, 20.0, index=0)
    pp.create_gen(net, dead, 1.0, index=0)
    net.line.loc[[35, 36], ["length_km", "x_ohm_per_km"]] = 1.0, 0.1
    net.load[[name for name in net.load if name.startswith("const_")]] = 0.0
    factors = {"load": [1.0, 0.3, 1.4], "sgen": [0.0, 1.0, 0.5], "gen": [1.0, 0.5, 1.5]}
    state = replay(power_case(net, factors)).state
    for step in range(3):
        own = copy.deepcopy(net)
        for table in ("load", "asymmetric_load", "sgen", "gen"):
            own[table]["scaling"] *= factors[table.removeprefix("asymmetric_")][step]
        pp.runpp(own, numba=False)
        for table, quantity in (
            *(("bus", "vm_pu"), ("bus", "va_degree"), ("ext_grid", "p_mw"), ("ext_grid", "q_mvar")),
            *((name, "loading_percent") for name in ("line", "trafo", "trafo3w")),
        ):
            expected = own[f"res_{table}"][quantity]
            actual = state.iloc[step][[f"{table}.{key}.{quantity}" for key in expected.index]]
            np.testing.assert_allclose(actual, expected, atol=1e-5, err_msg=table)


def test_the_cost_by_hand():
    net = feeder()
    net.line[["r_ohm_per_km", "c_nf_per_km"]] = 0.0  # no losses
    pp.create_sgen(net, 2, 6.0)
    add_battery(net, 2)
    storage = [{"index": 0, "efficiency_percent": 100, "wear_cost_per_mwh": 5}]
    case = power_case(net, {"sgen": [0, 1]}, curtailment_cost_per_mwh=7, storage=storage)
    case.profiles = case.profiles.set_axis(case.times[0] + (case.times - case.times[0]) / 2)
    create_fuel_cell(case, 1, 0, max_p_mw=1, efficiency_percent=50, wear_cost_per_mwh=12, name="f")
    create_electrolyser(
        case, 1, 0, max_p_mw=1, efficiency_percent=70, wear_cost_per_mwh=8, name="e"
    )
    changes = {
        "sgen.0.p_mw": [0, 5],
        "storage.0.p_mw": [-0.5, 0.5],
        "fuel_cell.f.p_mw": [1, 0],
        "electrolyser.e.p_mw": [0, 0.25],
    }
    verdict = replay(case, changes)
    assert verdict.passed
    assert verdict.cost == {"power": pytest.approx((1.5 * 100 - 1.25 * 40 + 7 + 5 + 12) / 2)}
    assert verdict.state["storage.0.e_mwh"].tolist() == pytest.approx([0.75, 1.0])
    assert verdict.state["sgen.0.curtailed_mw"].tolist() == pytest.approx([0, 1])
    assert [(each.element, each.step) for each in verdict.binding] == [("fuel_cell f", 0)]


def test_devices_keep_their_power_beside_a_constant_impedance_load():
    net = feeder()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.0, 1.5
    net.load.loc[1, "const_z_p_percent"] = 100.0
    add_battery(net, 3)
    case = power_case(net)
    create_electrolyser(case, 3, 0, max_p_mw=1, efficiency_percent=70, name="e")
    state = replay(case, {"storage.0.p_mw": [0.9, -0.6], "electrolyser.e.p_mw": 0.5}).state
    assert (state["bus.3.vm_pu"] < 0.99).all()
    expected = 1 + 2 * state["bus.3.vm_pu"] ** 2 + 0.5 + np.array([0.9, -0.6])
    np.testing.assert_allclose(state["ext_grid.0.p_mw"], expected, atol=1e-6)


def test_cigre_mv_as_shipped_overloads_its_transformer():
    case = power_case(pn.create_cigre_network_mv(), steps=1, max_loading_percent=100)
    violation = only(replay(case))
    assert (violation.element, violation.quantity) == ("trafo 0", "loading_percent")
    assert (violation.value, violation.limit) == (pytest.approx(101.4, abs=0.05), 100)
    assert "above the limit of 100 in step 0 (2025-06-01 00:00)" in str(violation)


@pytest.mark.parametrize(
    ("key", "name", "sign", "tolerance", "element"),
    [
        ("min_vm_pu", "bus.3.vm_pu", 1, 1e-5, "bus 3"),
        ("max_loading_percent", "line.0.loading_percent", -1, 0.05, "line 0"),
    ],
)
def test_a_limit_binds_within_its_tolerance_and_breaks_beyond(key, name, sign, tolerance, element):
    value = replay(power_case(feeder(), steps=1)).state[name].iloc[0]
    tolerance = min(tolerance, 1e-3 * abs(value))
    within = replay(power_case(feeder(), steps=1, **{key: value + 0.9 * sign * tolerance}))
    assert within.passed and [each.element for each in within.binding] == [element]
    beyond = replay(power_case(feeder(), steps=1, **{key: value + 1.1 * sign * tolerance}))
    assert only(beyond).element == element


def test_surplus_that_a_relaxation_would_burn_is_exported():
    net = feeder()
    pp.create_sgen(net, 3, 9.0)
    verdict = replay(power_case(net, {"sgen": [0.1, 1]}, max_export_mw=0, max_vm_pu=1.02))
    assert {("ext_grid 0", "export_mw", 1), ("bus 3", "vm_pu", 1)} <= broken(verdict)
    assert {each.step for each in verdict.violations} == {1}


def test_import_is_limited_over_the_ext_grids_of_a_node():
    net = feeder()
    pp.create_ext_grid(net, 0)
    net.ext_grid["max_p_mw"] = [2.0, 0.5]
    violation = only(replay(power_case(net, {"load": [0.8, 1]})))
    assert (violation.quantity, violation.step, violation.limit) == ("import_mw", 1, 2.5)


@pytest.mark.parametrize(
    ("battery", "p_mw", "found"),
    [
        ({}, [1.0, -0.81], set()),
        ({}, [-0.4, -0.4], {("end_e_mwh", 1)}),
        ({}, [0.5, -0.5], {("end_e_mwh", 1)}),  # as if there were no losses
        ({"soc_percent": 0}, [-0.81, 1.0], {("e_mwh", 0)}),
        ({"soc_percent": 90}, [1.0, -0.81], {("e_mwh", 0)}),
        ({"min_p_mw": -0.5}, [1.0, -0.81], {("p_mw", 1)}),
        ({"max_p_mw": 0.5}, [1.0, -0.81], {("p_mw", 0)}),
    ],
)
def test_a_battery_gives_no_free_energy(battery, p_mw, found):
    verdict = replay(battery_case(**battery), {"storage.0.p_mw": p_mw})
    assert broken(verdict) == {("storage 0", *each) for each in found}


def test_sgens_stay_within_what_they_have():
    net = feeder()
    pp.create_sgens(net, [1, 2], 1.0, q_mvar=0.1, scaling=0.6)
    pp.create_sgen(net, 3, 1.0, min_q_mvar=-0.2, max_q_mvar=0.2)
    changes = {
        "sgen.0.p_mw": [0.61, -0.01, 0.0],
        "sgen.0.q_mvar": [0.06, 0.06, 0.0],
        "sgen.1.p_mw": [0.6, 0.6, 0.5],
        "sgen.2.q_mvar": [-0.2, 0.21, 0.1],
    }
    assert broken(replay(power_case(net, steps=3, fixed_sgens=[1]), changes)) == {
        ("sgen 0", "p_mw", 0),
        ("sgen 0", "p_mw", 1),
        ("sgen 0", "q_mvar", 2),
        ("sgen 1", "p_mw", 2),
        ("sgen 2", "q_mvar", 1),
    }


def test_coupling_devices_stay_within_their_ratings():
    case = power_case(feeder())
    create_electrolyser(case, 1, 0, max_p_mw=0.5, efficiency_percent=70, name="e")
    create_fuel_cell(case, 2, 0, max_p_mw=0.5, efficiency_percent=50, name="f")
    verdict = replay(case, {"electrolyser.e.p_mw": [0.6, 0], "fuel_cell.f.p_mw": [0, -0.1]})
    assert broken(verdict) == {("electrolyser e", "p_mw", 0), ("fuel_cell f", "p_mw", 1)}


def test_a_load_behind_an_open_switch_is_unsupplied():
    net = feeder()
    pp.create_switch(net, 2, 2, "l", closed=False)
    violation = only(replay(power_case(net, {"load": [0, 0.5]})))
    assert (violation.element, violation.quantity) == ("load 1", "unsupplied")
    assert (violation.step, violation.value) == (1, 1.0)


def test_whatever_is_cut_off_must_be_idle():
    net = feeder()
    net.line.loc[2, "in_service"] = net.load.loc[1, "in_service"] = False
    pp.create_sgen(net, 3, 1.0)
    pp.create_sgen(net, 1, 1.0, in_service=False)
    add_battery(net, 3)
    case = power_case(net, steps=1, curtailment_cost_per_mwh=1000)
    create_fuel_cell(case, 3, 0, max_p_mw=1, efficiency_percent=50, name="f")
    idle = replay(case, {"sgen.0.p_mw": 0})
    assert idle.passed and idle.cost["power"] == pytest.approx(100, abs=1)
    pp.create_motor(case.power, 3, 0.1, 0.9)
    pp.create_ward(case.power, 3, 0.1, 0, 0, 0)
    pp.create_asymmetric_load(case.power, 3, p_b_mw=0.1)
    verdict = replay(case, {"sgen.1.p_mw": 1, "storage.0.p_mw": 0.1, "fuel_cell.f.p_mw": 0.1})
    names = ("sgen 0", "sgen 1", "storage 0", "fuel_cell f", "motor 0", "ward 0")
    assert broken(verdict) == {(name, "unsupplied", 0) for name in (*names, "asymmetric_load 0")}


def test_a_step_without_a_solution_is_a_violation_and_spoils_no_other(caplog, recwarn):
    with caplog.at_level(logging.WARNING):
        verdict = replay(power_case(feeder(), {"load": [1, 500, 1]}))
    assert broken(verdict) == {("power network", "converged", 1)}
    vm_pu = verdict.state["bus.3.vm_pu"].to_numpy()
    assert np.isnan(vm_pu[1]) and vm_pu[2] == pytest.approx(vm_pu[0])
    assert np.isnan(verdict.cost["power"])
    assert not caplog.records and not recwarn


def test_a_blank_set_point_is_refused():
    with pytest.raises(InputError, match=r"storage\.0\.p_mw"):
        replay(battery_case(), {"storage.0.p_mw": [0, np.nan]})


def test_a_net_of_one_bus():
    net = empty_power_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 2.0)
    assert replay(power_case(net, {"load": [1, 0.5]})).cost["power"] == pytest.approx(300)

"""Limits that a power net states: held by the optimiser, and judged by the replay."""

import copy
from functools import cache
from math import nan

import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.empty_net import empty_power_net
from tests.power_nets import plain_schedule

TIMES = pd.date_range("2025-04-15", periods=2, freq="h")


def feeder(q_mvar=1.0, length_km=3.0):
    net = empty_power_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, length_km, 0.16, 0.12, 0.0, 0.36)
    pp.create_load(net, 1, 3.0, q_mvar)
    return net


def day(net, **settings):
    profiles = pd.DataFrame({"load": 1.0}, TIMES)
    return ieng.Case(power=net, profiles=profiles, import_price_per_mwh=100, **settings)


def as_it_stands(net, **settings):
    case = day(net, **settings)
    return ieng.validate(case, plain_schedule(case))


def broken(verdict):
    return {(each.element, each.quantity) for each in verdict.violations}


@pytest.mark.parametrize(
    ("slack", "column", "limit"), [("ext_grid", "max_q_mvar", 0.2), ("gen", "min_q_mvar", 1.5)]
)
def test_a_slacks_reactive_range_is_held_and_judged(slack, column, limit):
    net = feeder()
    if slack == "gen":
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 0.0, slack=True)
    net[slack][column] = limit
    assert broken(as_it_stands(net)) == {(f"{slack} 0", "import_mvar")}
    with pytest.raises(ieng.InfeasibleError, match=f"set {column} of the slack to 1.0"):
        ieng.run(day(net))

    pp.create_sgen(net, 1, 0.0, min_q_mvar=-0.9, max_q_mvar=0.9)
    result = ieng.run(day(net))
    net.sgen["q_mvar"] = result.schedule["sgen.0.q_mvar"].iloc[0]
    pp.runpp(net, numba=False)
    q_mvar = net[f"res_{slack}"]["q_mvar"][0]
    assert result.validation.passed
    assert q_mvar < limit + 1e-3 if column == "max_q_mvar" else q_mvar > limit - 1e-3


def test_a_gen_beside_the_slack_adds_its_reactive_range():
    net = feeder()
    net.ext_grid["max_q_mvar"] = 0.5
    pp.create_gen(net, 0, 1.0, max_q_mvar=0.6)
    assert ieng.run(day(net)).validation.passed
    net.gen["max_q_mvar"] = 0.4
    assert {each.limit for each in as_it_stands(net).violations} == {0.9}


def test_fillers_state_nothing():
    net = feeder(length_km=95)
    pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 0, 2, 1.0, 0.16, 0.12, 0.0, 0.36)
    net.line["max_loading_percent"] = 0.0
    assert net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]].tolist() == [0, 2]
    assert {(each.element, each.limit) for each in as_it_stands(net).violations} == {("bus 1", 0.9)}
    net.load[["p_mw", "q_mvar"]] = -14.0, -4.0
    assert {each.limit for each in as_it_stands(net).violations} == {1.1}
    net.line["max_i_ka"] = 0.2
    assert {each.limit for each in as_it_stands(net).violations} == {1.1, 100}


@pytest.mark.parametrize(("fed", "dead", "loaded"), [(0, 1, 2), (0, 2, 1), (1, 0, 2)])
def test_the_live_windings_of_a_trafo3w_are_held_and_judged(fed, dead, loaded):
    net = empty_power_net()
    pp.create_buses(net, 3, [110.0, 20.0, 10.0])
    pp.create_ext_grid(net, fed)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_sgen(net, loaded, 45.0)
    net.bus.loc[dead, "in_service"] = False
    pp.runpp(net, numba=False)
    weakest, kv, mva = ("lv", 10, 38) if dead == 1 else ("mv", 20, 25)
    percent = 100 * net.res_trafo3w[f"i_{weakest}_ka"][0] * 3**0.5 * kv / mva
    violation, _ = as_it_stands(net).violations
    assert (violation.element, violation.value) == ("trafo3w 0", pytest.approx(percent))
    result = ieng.run(day(net, export_price_per_mwh=50))
    assert result.validation.passed
    assert result.state["trafo3w.0.loading_percent"].tolist() == pytest.approx([100] * 2, abs=0.05)


@cache
def with_one_of_each():
    net = feeder()
    pp.create_buses(net, 3, [20.0, 20.0, 0.4])
    pp.create_impedance(net, 1, 2, 0.01, 0.01, sn_mva=10)
    pp.create_switch(net, 2, 3, "b")
    pp.create_transformer(net, 3, 4, "0.63 MVA 20/0.4 kV")
    pp.create_gen(net, 2, 1.0, vm_pu=0.995)
    pp.create_sgen(net, 1, 0.4, q_mvar=0.3)
    pp.create_storage(net, 1, 0.0, 2.0, q_mvar=0.1, max_p_mw=1.0)
    pp.create_shunt(net, 1, 0.01, step=2, max_step=2)
    pp.create_asymmetric_sgen(net, 4, 0.1, 0.1, 0.1)
    return net


@pytest.mark.parametrize(
    ("table", "column", "holds", "fails"),
    [
        ("gen", "max_p_mw", 1.0, 0.9),
        ("gen", "sn_mva", 9.0, 0.9),
        ("gen", "max_vm_pu", 2.0, 0.99),
        ("sgen", "sn_mva", 0.5, 0.45),
        ("storage", "sn_mva", 0.0, 0.05),
        ("storage", "max_q_mvar", 0.1, 0.0),
        ("load", "min_p_mw", 3.0, 3.1),
        ("impedance", "sn_mva", 10.0, 0.2),
        ("asymmetric_sgen", "sn_mva", 0.3, 0.2),
        ("trafo", "tap_max", 0, -1),
        ("shunt", "max_step", 2, 1),
        ("switch", "in_ka", 0.4, 0.001),
    ],
)
def test_a_stated_limit_that_is_passed_is_a_violation(table, column, holds, fails):
    net = copy.deepcopy(with_one_of_each())
    net[table][column] = holds
    assert as_it_stands(net).passed
    net[table][column] = fails
    verdict = as_it_stands(net)
    assert {element for element, _ in broken(verdict)} == {f"{table} 0"}
    assert not verdict.not_checked


def exporter(**line):
    """Its generator would export 7 MW, and is paid for it."""
    net = feeder(q_mvar=0.0, **line)
    pp.create_sgen(net, pp.create_bus(net, 20.0), 10.0)
    return net


def exported_mw(net):
    result = ieng.run(day(net, export_price_per_mwh=50))
    assert result.validation.passed and not result.validation.not_checked
    return result.schedule["sgen.0.p_mw"].iloc[0]


AT_100_A_MW = 3**0.5 * 20 * 0.1


def test_the_rating_of_a_switch_between_buses_is_held():
    net = exporter()
    pp.create_switch(net, 1, 2, "b", in_ka=0.1)
    assert exported_mw(net) == pytest.approx(AT_100_A_MW, rel=2e-3)


@pytest.mark.parametrize(("length_km", "ohm_per_km"), [(0.0, 0.1), (1.0, 0.0)])
def test_the_rating_of_a_line_without_impedance_is_held(length_km, ohm_per_km):
    net = exporter()
    pp.create_line_from_parameters(net, 1, 2, 1.0, ohm_per_km, ohm_per_km, 0.0, 0.1, df=nan)
    net.line.loc[1, "length_km"] = length_km
    assert exported_mw(net) == pytest.approx(AT_100_A_MW, rel=2e-3)


def test_the_rating_of_an_impedance_is_held():
    net = exporter()
    pp.create_impedance(net, 1, 2, 0.001, 0.001, sn_mva=4.0)
    assert exported_mw(net) == pytest.approx(4.0, rel=1e-3)


def test_an_sgen_stays_within_its_inverter():
    net = exporter()
    pp.create_switch(net, 1, 2, "b")
    net.sgen[["sn_mva", "q_mvar"]] = 5.0, 1.0
    schedule = ieng.run(day(net, export_price_per_mwh=50)).schedule
    assert schedule[["sgen.0.p_mw", "sgen.0.q_mvar"]].iloc[0].tolist() == pytest.approx([5, 0])


@pytest.mark.parametrize(("q_mvar", "most_mw"), [(0.0, 0.5), (0.3, 0.4)])
def test_a_battery_stays_within_its_inverter(q_mvar, most_mw):
    net = feeder()
    pp.create_storage(net, 1, 0.0, 9.0, q_mvar, sn_mva=0.5, max_p_mw=1.0, min_p_mw=-1.0)
    profiles = pd.DataFrame({"load": 1.0, "import_price": [10.0, 200.0]}, TIMES)
    result = ieng.run(ieng.Case(net, profiles=profiles))
    assert result.validation.passed
    assert result.schedule["storage.0.p_mw"].iloc[0] == pytest.approx(most_mw, abs=1e-4)


@pytest.mark.parametrize("table", ["gen", "storage"])
def test_what_is_controllable_stays_within_its_rating(table):
    net = feeder()
    net.ext_grid["max_q_mvar"] = 0.0  # so the load's 1 Mvar must come from the device
    keys = {"controllable": True, "sn_mva": 2.0, "min_q_mvar": -5.0, "max_q_mvar": 5.0}
    if table == "gen":
        pp.create_gen(net, 1, 0.0, min_p_mw=0.0, max_p_mw=5.0, **keys)
    else:
        pp.create_storage(net, 1, 0.0, 99.0, min_p_mw=-5.0, max_p_mw=5.0, **keys)
    result = ieng.run(ieng.Case(net, import_price_per_mwh=100, use_opf_data=True))
    assert result.validation.passed
    assert abs(result.schedule[f"{table}.0.p_mw"].iloc[0]) == pytest.approx(3**0.5, abs=5e-3)


def test_a_gen_at_its_reactive_limit_lets_its_voltage_go():
    net = feeder()
    pp.create_gen(net, 1, 1.0, vm_pu=1.02, min_q_mvar=-0.5, max_q_mvar=0.5)
    result = ieng.run(day(net))
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert result.validation.passed
    assert result.state["bus.1.vm_pu"].iloc[0] == pytest.approx(net.res_bus.vm_pu[1])
    pp.set_user_pf_options(net, enforce_q_lims=False)
    assert ("gen 0", "q_mvar") in broken(as_it_stands(net))


def test_an_angle_limit_counts_without_opf_data():
    net = feeder()
    pp.runpp(net, numba=False)
    net.line["max_va_diff_degree"] = -1.1 * net.res_bus["va_degree"][1]
    assert as_it_stands(net).passed
    net.line["max_va_diff_degree"] /= 1.2
    assert broken(as_it_stands(net)) == {("line 0", "va_diff_degree")}


@pytest.mark.parametrize("call", [ieng.run, lambda case: ieng.validate(case, plain_schedule(case))])
def test_a_limit_on_a_flow_in_an_unknown_column_is_refused(call):
    net = feeder()
    net.line["max_p_mw"] = 5.0
    with pytest.raises(ieng.InputError, match="line 0: the column max_p_mw states a limit"):
        call(day(net))


@pytest.mark.parametrize("limit_mw", [0.003, 0.0])
def test_a_small_connection_is_judged_as_strictly_as_a_large_one(limit_mw):
    net = feeder(q_mvar=0.0, length_km=0.01)
    net.load["p_mw"], net.ext_grid["max_p_mw"] = 0.0039, limit_mw
    pp.create_sgen(net, 1, 0.0039 - limit_mw)
    assert ieng.run(day(net)).validation.passed
    net.sgen["p_mw"] -= 0.00002
    assert broken(as_it_stands(net)) == {("ext_grid 0", "import_mw")}
    with pytest.raises(ieng.InfeasibleError, match="ext_grid 0"):
        ieng.run(day(net))


def test_the_diagnosis_names_the_element_whose_own_limit_is_passed():
    net = feeder()
    net.line["max_loading_percent"] = 20.0
    with pytest.raises(ieng.InfeasibleError, match="set max_loading_percent of line 0 in the net"):
        ieng.run(day(net))


def test_unequal_phases_are_listed():
    net = feeder()
    pp.create_asymmetric_load(net, 1, 0.1, 0.1, 0.1)
    pp.create_asymmetric_load(net, 1, 0.3)
    (sentence,) = as_it_stands(net).not_checked
    assert sentence.startswith("asymmetric_load 1: the phases differ")

"""Limits that a power net states: held by the optimiser, judged by the replay, or listed."""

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
        ("gen", "min_q_mvar", -9.0, 9.0),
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
        ("trafo", "df", 1.0, nan),
        ("line", "df", 1.0, nan),
        ("shunt", "max_step", 2, 1),
        ("switch", "in_ka", nan, 0.4),
        ("line", "max_p_mw", nan, 5.0),
    ],
)
def test_a_limit_that_is_not_enforced_is_listed_unless_it_holds(table, column, holds, fails):
    net = copy.deepcopy(with_one_of_each())
    net[table][column] = holds
    assert as_it_stands(net).not_checked == []
    net[table][column] = fails
    (sentence,) = as_it_stands(net).not_checked
    assert sentence.startswith(f"{table} 0: ") and column in sentence


def test_a_rated_line_without_impedance_is_listed_unless_it_is_dead():
    net = feeder(length_km=0.0)
    pp.create_buses(net, 2, 20.0)
    pp.create_line_from_parameters(net, 2, 3, 0.0, 0.16, 0.12, 0.0, 0.36)
    pp.create_switch(net, 0, 0, "l", in_ka=0.01)
    verdict = as_it_stands(net)
    assert [each.split(":")[0] for each in verdict.not_checked] == ["line 0", "switch 0"]
    assert verdict.state["line.0.loading_percent"].isna().all()


def test_an_angle_limit_is_listed_only_if_it_is_passed():
    net = feeder()
    pp.runpp(net, numba=False)
    net.line["max_va_diff_degree"] = -1.1 * net.res_bus["va_degree"][1]
    assert as_it_stands(net).not_checked == []
    net.line["max_va_diff_degree"] /= 1.2
    assert as_it_stands(net).not_checked[0].startswith("line 0: the limits on the angle")


def test_unequal_phases_are_listed():
    net = feeder()
    pp.create_asymmetric_load(net, 1, 0.1, 0.1, 0.1)
    pp.create_asymmetric_load(net, 1, 0.3)
    (sentence,) = as_it_stands(net).not_checked
    assert sentence.startswith("asymmetric_load 1: the phases differ")

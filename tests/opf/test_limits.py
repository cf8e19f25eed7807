"""Reactive limits, ratings in MVA and limits on angles, in the optimiser and in its judge."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.grids.power.convert import power_notices
from tests.opf.nets import cost, feeder, opf_case

both = pytest.mark.parametrize("formulation", ["cones", "reduced"])


def with_dear_gen(**feeder_keywords):
    net = feeder(load_mw=10.0, km=10.0, price=10.0, vm_pu=1.05, **feeder_keywords)
    limits = {"min_q_mvar": -1.0, "max_q_mvar": 1.0, "min_vm_pu": 0.95, "max_vm_pu": 1.08}
    pp.create_gen(net, 1, 0.0, min_p_mw=0.0, max_p_mw=9.0, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "gen", 80.0)
    return net


@both
def test_a_rating_in_mva_limits_the_power_and_not_the_current(formulation):
    case = opf_case(with_dear_gen(max_i_ka=0.1), formulation, keywords={"loading": "power"})
    result = ieng.run(case)
    assert result.validation.passed
    net = result.to_nets(0)[0]
    pp.runpp(net, numba=False)
    mva = np.hypot(net.res_line.p_from_mw[0], net.res_line.q_from_mvar[0])
    assert mva == pytest.approx(np.sqrt(3) * 20 * 0.1, rel=1e-4)
    assert net.res_line.loading_percent[0] == pytest.approx(100 / 1.05, rel=1e-4)
    assert result.res_line["loading_percent"].iloc[0, 0] == pytest.approx(100, abs=0.01)


@both
def test_an_angle_limit_holds(formulation):
    net = with_dear_gen()
    net.line["max_va_diff_degree"] = 0.3
    result = ieng.run(opf_case(net, formulation))
    assert result.res_bus["va_degree"][1].iloc[0] == pytest.approx(-0.3, abs=1e-3)
    assert result.res_gen["q_mvar"][0].iloc[0] == pytest.approx(-1.0, abs=1e-3)
    assert result.validation.passed


@pytest.mark.parametrize(
    ("p_mw", "vm_pu", "line", "broken"),
    [
        (9.0, 1.045, {}, set()),
        (9.5, 1.047, {}, {"p_mw"}),
        (9.0, 1.06, {}, {"q_mvar"}),
        (9.0, 1.085, {}, {"q_mvar", "vm_pu"}),
        (9.0, 1.045, {"min_va_diff_degree": 1.0}, {"va_diff_degree"}),
    ],
)
def test_the_judge_finds_each_broken_limit(p_mw, vm_pu, line, broken):
    net = with_dear_gen()
    net.line = net.line.assign(**line)
    case = opf_case(net)
    schedule = pd.DataFrame({"gen.0.p_mw": p_mw, "gen.0.vm_pu": vm_pu}, case.times)
    assert {each.quantity for each in ieng.validate(case, schedule).violations} == broken


def test_two_voltages_at_one_bus_are_bad_input():
    net = with_dear_gen()
    pp.create_gen(net, 1, 0.0, 1.02, controllable=True)
    case = opf_case(net)
    with pytest.raises(ieng.InputError, match="Make them equal"):
        ieng.validate(case, pd.DataFrame({"gen.0.vm_pu": 1.0}, case.times))


@both
@pytest.mark.parametrize("use_opf_data", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_gen_at_its_reactive_limit_lets_go_as_in_runpp(formulation, use_opf_data):
    net = feeder(km=10.0)
    pp.create_gen(net, 1, 1.0, 0.99, min_q_mvar=-0.5, max_q_mvar=0.5, controllable=False)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    keywords = {"use_opf_data": use_opf_data, "import_price_per_mwh": 50.0}
    result = ieng.run(opf_case(net, formulation, keywords=keywords, load=[0.5, 1.5, 3.0]))
    assert result.validation.passed
    assert result.summary["validation"]["max_vm_error_pu"] < 1e-5
    q_mvar, vm_pu = result.res_gen["q_mvar"][0], result.res_bus["vm_pu"][1]
    assert q_mvar.iloc[[0, 2]].tolist() == pytest.approx([-0.5, 0.5])
    assert vm_pu.iloc[0] > 0.995 > vm_pu.iloc[1] == pytest.approx(0.99)
    assert vm_pu.iloc[2] < 0.98


@pytest.mark.slow
def test_a_gens_capability_curve_follows_its_power():
    net = feeder(load_mw=10.0, km=10.0, max_q_mvar=0.0)
    net.load["q_mvar"] = 2.0
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=10, reactive_capability_curve=True, **curve)
    pp.create_poly_cost(net, 0, "gen", 10.0)
    points = {"p_mw": [0.0, 10.0], "q_min_mvar": -1.0, "q_max_mvar": [5.0, 0.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    result = ieng.run(opf_case(net))
    p_mw, q_mvar = (result.res_gen[name][0].iloc[0] for name in ("p_mw", "q_mvar"))
    assert 5.5 < p_mw < 6
    assert q_mvar == pytest.approx(5 - p_mw / 2, abs=1e-3)
    assert cost(result) < 550


def test_a_given_voltage_overrules_a_default_and_breaks_a_stated_limit():
    net = feeder(vm_pu=1.12, km=50.0)
    case = opf_case(net)
    (violation,) = ieng.validate(case, pd.DataFrame(index=case.times)).violations
    assert (violation.element, violation.limit) == ("bus 0", 1.1)
    net.bus.loc[0, "max_vm_pu"] = float("nan")
    assert ieng.validate(opf_case(net), pd.DataFrame(index=case.times)).passed


def test_connected_slacks_are_told_to_hold_their_angles():
    net = feeder(km=5.0)
    pp.create_ext_grid(net, 1)
    assert any("each holds its angle" in each for each in power_notices(opf_case(net)))

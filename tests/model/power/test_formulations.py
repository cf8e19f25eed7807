"""The two formulations, which share no equation of the network, against each other."""

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import ieng
from ieng.bargaining.position import as_schedule
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from ieng.model.tuning import ReducedTuning
from ieng.solver import clarabel_call as sifting
from tests.cases import EXPECTED, reference_case
from tests.checks import assert_physical, changed, joint_cost, surplus
from tests.power_nets import add_battery, every_element, feeder, power_case
from tests.random_nets import NODES, build, random_design
from tests.small import small_case


def reduced(case):
    return changed(case, "solver", formulation="reduced")


def by_cones(case):
    return changed(case, "solver", formulation="cones")


def awkward(seed):
    """In turn: a second slack, a gen, loads that depend on the voltage, and a negative price."""
    case = build(random_design(seed))
    net = case.power
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -0.3, 0.3
    match seed % 4:
        case 0:
            pp.create_ext_grid(net, NODES - 1, vm_pu=1.001)
        case 1:
            pp.create_gen(net, NODES - 1, 0.2, vm_pu=1.0)
        case 2:
            net.load[["const_z_p_percent", "const_i_q_percent"]] = 60.0
        case 3:
            case.profiles = case.profiles.assign(import_price=[-20.0, 160.0, 80.0])
    return case


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 12))]
)
def test_both_strike_the_same_deal_on_a_random_net(seed):
    case = awkward(seed)
    cones, other = ieng.run(by_cones(case)), ieng.run(reduced(case))
    assert [each.summary["formulation"] for each in (cones, other)] == ["cones", "reduced"]
    assert_physical(other)
    within = 0.005 * surplus(cones)
    assert surplus(other) == pytest.approx(surplus(cones), abs=within)
    assert joint_cost(other) == pytest.approx(joint_cost(cones), abs=within)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["no-export", "curtailment-penalty", "negative-price"])
def test_the_reduced_one_finds_the_optimum_of_a_nonlinear_solver(name):
    result = ieng.run(reduced(reference_case(name)), deterministic=True)
    assert_physical(result)
    assert surplus(result) == pytest.approx(EXPECTED[name].surplus, rel=0.005)


@pytest.mark.slow
def test_a_robust_deal_by_admm_is_that_of_the_cones():
    cones, other = ieng.run(small_case()), ieng.run(reduced(small_case()), "admm")
    assert other.validation.passed and other.summary["worst_case_proven"]
    assert surplus(other) == pytest.approx(surplus(cones), rel=0.005)


@pytest.mark.slow
def test_more_batteries_than_get_exact_curvature_cost_what_the_cones_say():
    net, count = feeder(), ReducedTuning.MOST_LINKED_PORTS + 4
    for bus in pp.create_buses(net, count, 20.0):
        pp.create_line(net, 1 + bus % 3, bus, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
        add_battery(net, bus, max_e_mwh=0.4, min_p_mw=-0.2, max_p_mw=0.2)
    prices = {"load": [1.0] * 4, "price": [50, 150, 60, 140]}
    case = power_case(net, prices, import_price_per_mwh="price")
    cones, other = ieng.run(by_cones(case)), ieng.run(reduced(case))
    assert other.validation.passed and other.schedule.filter(like="storage").abs().max().min() > 0.1
    assert joint_cost(other) == pytest.approx(joint_cost(cones), abs=0.05)


def test_sifting_leaves_the_optimum_as_it_is(monkeypatch):
    """A case of this size is sifted only if that is forced."""
    case, sifted, solve = reduced(small_case()), [], sifting.Sifter._solve_without
    whole = ieng.run(case, deterministic=True)
    monkeypatch.setattr(sifting, "_LEAST_SHARE", 0.0)
    monkeypatch.setattr(sifting, "_LEAST_COUNT", 1)
    monkeypatch.setattr(sifting.Sifter, "_solve_without", lambda *a: sifted.append(1) or solve(*a))
    other = ieng.run(case, deterministic=True)
    assert sifted and other.validation.passed
    assert joint_cost(other) == pytest.approx(joint_cost(whole), abs=0.01)


def test_marginal_costs_agree_on_a_net_with_every_element():
    """The robust search steers by them."""
    case = power_case(every_element(), {"load": [0.6, 1.0]}, max_loading_percent=300)
    bands = ieng.Case(case.power, load_percent=10, sgen_percent=20, import_price_per_mwh=1)
    case.settings = case.settings.model_copy(update={"uncertainty": bands.settings.uncertainty})
    changes = []
    for data in (PowerData.of(by_cones(case)), PowerData.of(reduced(case))):
        dispatch = PowerDispatch(data)
        dispatch.solve(data.devices.no_trade(), data.forecast())
        groups = np.eye(len(data.forecast()))[..., None]
        changes.append(dispatch.cost_change([data.forecast() + each for each in groups]))
    assert np.abs(changes[0]).min() > 1
    assert changes[1] == pytest.approx(changes[0], rel=0.005)


@pytest.mark.parametrize(
    "factor, advice",
    [(5.0, "max_loading_percent"), pytest.param(100.0, "cannot carry", marks=pytest.mark.slow)],
)
def test_both_give_the_same_diagnosis(factor, advice):
    net = feeder()
    add_battery(net, 3)
    case = power_case(net, {"load": [1.0, factor]}, max_loading_percent=100, min_vm_pu=0.5)
    last_lines = []
    for each in (by_cones(case), reduced(case)):
        with pytest.raises(ieng.InfeasibleError, match=advice) as caught:
            ieng.run(each)
        last_lines.append(str(caught.value).splitlines()[-1])
    assert last_lines[0] == last_lines[1]


def test_without_a_relaxation_no_bound_of_one_is_stated(tmp_path):
    result = ieng.run(reduced(power_case(feeder())))
    result.save(tmp_path / "result")
    loaded = ieng.load_result(tmp_path / "result")
    summary = loaded.summary
    assert loaded.case.settings.solver.formulation == summary["formulation"] == "reduced"
    assert summary["validation"]["relaxation_exact"] is None
    assert [summary[key] for key in ("relaxation_bound", "lower_bound", "gap")] == [None] * 3


def test_auto_searches_by_the_cones_only_for_an_extension_and_bounds_a_small_case():
    small, large = power_case(feeder()), power_case(feeder(), steps=2000)
    assert PowerData.of(small).formulation == PowerData.of(large).formulation == "reduced"
    assert PowerData.of(large, extended=True).formulation == "cones"
    assert PowerData.of(small).is_bounded and not PowerData.of(large).is_bounded
    assert PowerData.of(changed(reduced(large), "solver", bound=True)).is_bounded


def test_an_extension_that_needs_voltages_is_told_to_take_the_cones():
    def cap(block):
        block.cap = pyo.Constraint(expr=block.voltage_squared[0, 0] <= 1.1)

    with pytest.raises(ieng.InputError, match=r'voltage_squared.*"cones"'):
        ieng.run(reduced(power_case(feeder())), extend_power=cap)


def test_only_the_power_operators_half_names_the_formulation():
    power, gas = ieng.split_case(reduced(small_case()))
    assert [half.settings.solver.formulation for half in (power, gas)] == ["reduced", "auto"]


@pytest.mark.parametrize("formulation", ["cones", "reduced"])
def test_no_more_is_curtailed_than_the_limit_on_export_demands(formulation):
    """Export earns nothing, so only the wish to curtail little moves the wind farm."""
    net = feeder()
    pp.create_sgen(net, 3, 5.0)
    case = power_case(net, {"sgen": [1.0] + [0.0] * 23}, max_export_mw=0.5, export_price_per_mwh=0)
    data = PowerData.of(changed(case, "solver", formulation=formulation))
    dispatch, trade = PowerDispatch(data), data.devices.no_trade()
    memory = dispatch.solve(trade, data.forecast()).memory
    for p_mw in getattr(memory, "ports", {}).values():
        p_mw[0] -= 0.45  # as a solve for another trade would leave it
    columns = dispatch.solve(trade, data.forecast(), memory).columns
    state = ieng.validate(case, as_schedule(case, columns)).state
    assert state["ext_grid.0.p_mw"].iloc[0] == pytest.approx(-0.5, abs=1e-3)

"""The robust search against brute force, and what it says when it cannot finish."""

import numpy as np
import pytest

import ieng
from ieng.model.dispatch import PowerDispatch
from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions, JointModel
from ieng.robust.local_search import LocalSearch
from ieng.robust.subproblem import Subproblem
from ieng.robust.upper_bound import Goal
from ieng.solver.repair import RepairedProgram
from tests.cases import reference_case
from tests.checks import assert_physical, at_steps, changed, joint_cost, surplus
from tests.small import (
    VARIANTS,
    agreed_trade,
    costs_of,
    every_vertex,
    small_case,
    worst_before_payment,
)


def optimum_over(case, vertices):
    """The robust problem written out in full: one copy of the second stage for each vertex.

    It is not convex. The first solve chooses the batteries' directions while losses are still
    invented, so a second one chooses them anew from there.
    """
    power = PowerData.of(changed(case, "solver", formulation="cones"))
    joint = JointModel(power, GasData.of(case), Extensions())
    scenarios = [joint.power.scenarios[0], *(joint.power.add_scenario() for _ in vertices[1:])]
    program, costs = RepairedProgram(joint.model, joint.operators, power.cost_scale, 200), []
    for _ in range(2):
        for scenario, vertex in zip(scenarios, vertices, strict=True):
            scenario.set_outcome(vertex)
        program.solve()
        assert joint.power.holds_limits()
        costs.append(joint.model.cost())
    return min(costs)


@pytest.mark.parametrize("budget", [pytest.param(None, marks=pytest.mark.slow), 1])
@pytest.mark.parametrize(
    "variant",
    [pytest.param(each, marks=() if each == "plain" else pytest.mark.slow) for each in VARIANTS],
)
def test_worst_case_and_optimum_match_brute_force(variant, budget):
    case = changed(small_case(budget=budget, **VARIANTS[variant]), "uncertainty", gap_percent=0.2)
    vertices = every_vertex(steps=3, groups=2, budget=budget)
    result = ieng.run(case)
    summary, trade, within = result.summary, agreed_trade(result), 0.003 * surplus(result)
    assert_physical(result)
    assert summary["worst_case_proven"]
    assert summary["standalone_cost"]["power"] == pytest.approx(
        costs_of(case, 0 * trade, vertices).max(), abs=within
    )
    assert worst_before_payment(result) == pytest.approx(
        costs_of(case, trade, vertices).max(), abs=within
    )
    optimum = optimum_over(case, vertices)
    assert joint_cost(result) == pytest.approx(optimum, abs=within)
    assert summary["lower_bound"] - within / 3 <= optimum <= summary["upper_bound"] + within / 3


def test_one_descent_stops_short_and_the_exact_search_does_not():
    """In the forecast the marginal costs point to import, and hide the dearer curtailment."""
    case = small_case(curtailment_cost_per_mwh=300.0, max_export_mw=0.5, budget=2)
    data = PowerData.of(case)
    subproblem, trade = Subproblem(PowerDispatch(data), extended=False), data.devices.no_trade()
    truth = costs_of(case, trade, every_vertex(steps=3, groups=2, budget=2)).max()
    search = LocalSearch(subproblem.dispatch, subproblem.vertices, trade)
    assert search.descend([data.forecast()]).cost < 0.98 * truth

    bound = subproblem.upper_bound(search, Goal(0.01, 0.01, -np.inf, np.inf, np.inf))
    assert search.worst.cost == pytest.approx(truth, abs=0.02)
    assert bound.proven and bound.margin < 0.02


@pytest.mark.slow
def test_cost_rises_with_the_budget_from_the_forecasts_to_the_intervals():
    def cost(deterministic=False, **changes):
        case = small_case(curtailment_cost_per_mwh=150.0, **changes)
        result = ieng.run(changed(case, "uncertainty", gap_percent=0.1), "central", deterministic)
        return joint_cost(result)

    costs = [cost(budget=budget) for budget in range(4)]
    assert costs[0] == pytest.approx(cost(deterministic=True), abs=0.01)
    assert costs[3] == pytest.approx(cost(), abs=0.01)
    assert (np.diff(costs) > 1).all()


@pytest.mark.parametrize("budget", [None, 1])
@pytest.mark.slow
def test_admm_gives_the_central_gains_when_several_scenarios_count(budget):
    case = small_case(curtailment_cost_per_mwh=150.0, budget=budget)
    case = changed(case, "uncertainty", gap_percent=0.3)
    central, private = ieng.run(case), ieng.run(case, "admm")
    assert len(central.scenarios) > 1
    assert_physical(private)
    assert central.summary["worst_case_proven"]
    # Losses that absorb curtailment are not convex, and can refute the bound at another trade.
    reason = private.summary["bounds"]["worst_cost"]["reason"]
    assert private.summary["worst_case_proven"] or reason == "an outcome was found above the bound"
    assert private.summary["gain"] == pytest.approx(
        central.summary["gain"], abs=0.005 * surplus(central)
    )


@pytest.mark.slow
def test_no_sampled_outcome_passes_the_bound_and_the_worst_is_not_high_load():
    case = at_steps(reference_case("curtailment-penalty"), range(2, 24, 4))
    result = ieng.run(case)
    summary, trade, rng = result.summary, agreed_trade(result), np.random.default_rng(0)
    high_load = np.repeat([[1.0], [-1.0], [-1.0]], 6, axis=1)
    vertices, inside = rng.choice([-1.0, 1.0], (20, 3, 6)), rng.uniform(-1, 1, (10, 3, 6))
    costs = costs_of(case, trade, [high_load, -high_load, *vertices, *inside])
    worst = worst_before_payment(result)
    assert_physical(result)
    assert summary["worst_case_proven"] and summary["gap"] <= 0.01 * surplus(result)
    assert costs.max() <= worst + summary["upper_bound"] - joint_cost(result) + 0.01
    alone_at_high_load = costs_of(case, 0 * trade, [high_load])[0]
    assert summary["standalone_cost"]["power"] > alone_at_high_load + 0.1 * surplus(result)


def test_at_the_time_limit_the_gap_is_true():
    case = small_case(curtailment_cost_per_mwh=150.0, budget=1)
    hasty = ieng.run(changed(case, "uncertainty", time_limit_s=1e-3, gap_percent=0.01))
    summary, vertices = hasty.summary, every_vertex(steps=3, groups=2, budget=1)
    worst = costs_of(case, agreed_trade(hasty), vertices).max()
    assert hasty.validation.passed
    assert summary["gap"] > 0.01 * surplus(hasty)
    assert worst <= worst_before_payment(hasty) + summary["upper_bound"] - joint_cost(hasty) + 0.01
    assert summary["lower_bound"] <= optimum_over(case, vertices) + 0.01


def test_a_set_that_no_plan_survives_names_the_scenario_and_the_limit():
    case = small_case(load_percent=90.0, min_vm_pu=0.985)
    assert ieng.run(case, deterministic=True).validation.passed
    with pytest.raises(ieng.InfeasibleError, match="in the scenario with load high in") as caught:
        ieng.run(case)
    assert {(each.element, each.quantity) for each in caught.value.violations} >= {
        ("bus 3", "vm_pu")
    }

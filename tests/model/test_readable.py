"""The models that `build_model` hands out, as a reader with the paper would use them."""

import re

import numpy as np
import pandapipes
import pyomo.environ as pyo
import pytest

import ieng
from ieng.model.gas.data import GasData
from ieng.model.problems import Extensions, RelaxedModel, gas_admm_step
from ieng.solver.program import register_clarabel
from tests.checks import joint_cost
from tests.gas_nets import gas_case, random_net, schedule_of, station_net
from tests.small import small_case

AMBIENT_BAR = 1.01325


def solved(model):
    register_clarabel()
    assert pyo.check_optimal_termination(pyo.SolverFactory("clarabel").solve(model))
    return model


def test_each_equation_of_the_paper_is_named_and_nothing_is_empty():
    case = small_case()
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0)
    components = list(ieng.build_model(case).component_objects((pyo.Var, pyo.Constraint)))
    cited = {
        int(each)
        for component in components
        for each in re.findall(r"\((\d+)\)", component.doc or "")
    }
    assert cited >= set(range(3, 24)) - {12}
    assert all(len(each) for each in components)


def test_the_built_model_is_the_relaxation_before_its_cuts():
    case = small_case(curtailment_cost_per_mwh=150.0)
    model, result = solved(ieng.build_model(case)), ieng.run(case, deterministic=True)
    assert model.cost() + 1 < result.summary["relaxation_bound"] <= joint_cost(result)
    assert not result.summary["validation"]["relaxation_exact"]


def test_a_pipes_flow_and_pressure_are_those_of_pipeflow():
    case = small_case()
    model, (_, net) = solved(ieng.build_model(case)), ieng.run(case, deterministic=True).to_nets(2)
    pandapipes.pipeflow(net)
    p_bar = [
        model.gas.pressure_squared[j, 2].value ** 0.5 - AMBIENT_BAR for j in net.junction.index
    ]
    assert p_bar == pytest.approx(net.res_junction.p_bar.tolist(), abs=2e-3)
    mj_per_kg = 3.6 * net.fluid.get_property("hhv").item()
    flows = [model.gas.pipe_mw[pipe, 2].value for pipe in net.pipe.index]
    assert flows == pytest.approx((mj_per_kg * net.res_pipe.mdot_from_kg_per_s).tolist(), rel=1e-3)


@pytest.mark.parametrize("seed", [*range(5), "stations"])
def test_the_rows_that_a_bound_keeps_hold_at_the_simulators_state(seed):
    """On nets with loops, slopes, valves and machines, with hydrogen and with fuel."""
    friction = ("nikuradse", "colebrook", "swamee-jain")
    net = (
        station_net() if seed == "stations" else random_net(seed, friction_model=friction[seed % 3])
    )
    first, last = (int(net.sink.junction.iloc[at]) for at in (0, -1))
    case = gas_case(
        net, sink=(1.0, 0.4), electrolysers=[first], fuel_cells=[last], max_export_mw=1e3
    )
    data = GasData.of(case)
    size_mw = data.grid.nodes.demand_mw.sum(axis=0).min()
    trade = np.array([[0.002, 0.0], [0.0, 0.1]]) * size_mw
    verdict = ieng.validate(case, schedule_of(case, e0=trade[0], f0=trade[1]))
    assert verdict.passed, verdict.violations[0]
    relaxed = RelaxedModel(None, data, Extensions())
    block = relaxed.model.gas
    for row in relaxed.gas.network.local_rows():
        row.deactivate()
    for variable, mw in zip(relaxed.gas.trade.flat, trade.ravel(), strict=True):
        variable.bounds = mw, mw
    for (junction, t), squared in block.pressure_squared.items():
        ambient_bar = data.grid.nodes.ambient_bar[data.grid.junction_node[junction]]
        bar = verdict.state[f"junction.{junction}.p_bar"].iloc[t] + ambient_bar
        squared.bounds = (bar - 2e-5) ** 2, (bar + 2e-5) ** 2
    solved(relaxed.model)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_objective(sense):
    def optimum(most_mw=0.5, least_mw=0.2, exactly_mw=0.1):
        model = ieng.build_model(small_case())
        block = model.power.scenario[0]
        model.most = pyo.Constraint(expr=block.sgen_mw[0, 2] <= most_mw)
        model.least = pyo.Constraint(expr=(least_mw, model.power.electrolyser_mw["el", 2], 0.9))
        model.exactly = pyo.Constraint(expr=block.storage_mw[0, 1] == exactly_mw)
        model.objective.expr, model.objective.sense = int(sense) * model.objective.expr, sense
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return solved(model)

    model = optimum()
    for name, value in (("most", 0.5), ("least", 0.2), ("exactly", 0.1)):
        slope = (optimum(**{f"{name}_mw": value + 0.01}).objective() - model.objective()) / 0.01
        assert (
            model.dual[model.component(name)] == pytest.approx(slope, rel=0.01) and abs(slope) > 1
        )


def test_an_operators_problem_is_its_step_of_admm():
    case = small_case()
    model, (operator, terms, solver) = (
        ieng.build_model(case, "gas"),
        gas_admm_step(GasData.of(case), None),
    )
    for name, value in (("offer_mw", 0.6), ("multiplier", -30.0), ("penalty_per_mw2", 200.0)):
        model.component(name).store_values(value)
    terms.set(*(np.full((2, 3), each) for each in (-30.0, 200.0, 0.6)))
    solver.solve()
    offer = [
        each.value
        for kind in ("electrolyser", "fuel_cell")
        for each in solved(model).gas.component(f"{kind}_mw").values()
    ]
    assert offer == pytest.approx(operator.trade.read().ravel().tolist(), abs=2e-3)
    assert not hasattr(solved(ieng.build_model(case, "power")), "gas")


def test_the_master_with_the_worst_outcome_costs_what_the_robust_run_does():
    result = ieng.run(case := small_case())
    outcomes = [each.profiles for each in result.scenarios.values()]
    model = solved(ieng.build_model(case, "master", outcomes=[case.profiles[["load"]], *outcomes]))
    assert model.cost() == pytest.approx(joint_cost(result), abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["both"], {}, "no problem 'both'"),
        (["master"], {}, "Give outcomes"),
        (["master"], {"outcomes": [small_case().profiles.iloc[:2]]}, r"outcomes\[0\]"),
    ],
)
def test_a_problem_that_cannot_be_built_is_named(arguments, keywords, message):
    with pytest.raises(ieng.InputError, match=message):
        ieng.build_model(small_case(), *arguments, **keywords)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_limit_on_one_pressure_holds_in_the_replay_and_has_its_price(method):
    def at_least(bar):
        def extend(block):
            block.floor = pyo.Constraint(
                expr=block.pressure_squared[2, 2] >= (bar + AMBIENT_BAR) ** 2
            )

        return ieng.run(small_case(), method, deterministic=True, extend_gas=extend)

    free = ieng.run(small_case(), deterministic=True)
    bar = (
        free.state["junction.2.p_bar"].iloc[2] + free.standalone.state["junction.2.p_bar"].iloc[2]
    ) / 2
    held, tighter = at_least(bar), at_least(bar + 0.002)
    assert held.state["junction.2.p_bar"].iloc[2] == pytest.approx(bar, abs=1e-4)
    (rule,) = held.summary["binding_rules"]
    per_bar_squared = (joint_cost(tighter) - joint_cost(held)) / (2 * (bar + AMBIENT_BAR) * 0.002)
    assert rule == {
        "extension": "extend_gas",
        "constraint": "floor",
        "price": pytest.approx(per_bar_squared, rel=0.05),
    }
    assert "Your constraint floor of extend_gas" in str(held)
    with pytest.raises(ieng.InputError, match="only under steady flow"):
        ieng.run(
            small_case(flow="dynamic"),
            extend_gas=lambda b: setattr(b, "extra_cost", b.pipe_mw[0, 0]),
        )


def test_a_rule_of_the_power_operator_is_listed_only_if_it_binds():
    def extend(block):
        block.cap = pyo.Constraint(expr=block.sgen_mw[0, 2] <= 0.5)
        block.spare = pyo.Constraint(expr=block.sgen_mw[0, 1] <= 50)

    rules = ieng.run(small_case(), deterministic=True, extend_power=extend).summary["binding_rules"]
    assert [(each["constraint"], each["price"]) for each in rules] == [
        ("cap", pytest.approx(140, rel=0.05))
    ]

"""The bridge from Pyomo to Clarabel, on problems solved by hand."""

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ieng.errors import InfeasibleError, InputError
from ieng.solver.conic_form import expand
from ieng.solver.program import Program, add_parameter, assign, register_clarabel


def disc(radius):
    """Least price x + y on a disc, which costs -radius sqrt(price^2 + 1)."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    add_parameter(model, "price", value=1.0)
    model.inside = pyo.Constraint(expr=model.x**2 + model.y**2 <= radius**2)
    model.objective = pyo.Objective(expr=model.price * model.x + model.y)
    return model


def test_a_cone_is_solved_again_as_its_parameter_changes():
    model = disc(radius=2)
    program = Program(model)
    for price in (1.0, -3.0, 0.0):
        assign(model.price, price)
        assert program.solve() == pytest.approx(-2 * (price**2 + 1) ** 0.5, abs=1e-6)
        assert program.gradient(model.price) == pytest.approx([model.x.value], abs=1e-6)


def test_marginal_costs_are_the_slopes_of_the_optimum():
    model = pyo.ConcreteModel()
    model.cheap, model.dear = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(bounds=(0, 9))
    add_parameter(model, "need", value=5.0)
    model.demand = pyo.Constraint(expr=model.cheap + model.dear - model.need == 0)
    model.rating = pyo.Constraint(expr=model.cheap <= 2)
    model.objective = pyo.Objective(expr=10 * model.cheap + 40 * model.dear)
    program = Program(model, cost_scale=100)
    assert program.solve() == pytest.approx(140, abs=1e-4)
    assert program.marginal_costs(model.demand) == pytest.approx([40], abs=1e-4)
    assert program.marginal_costs(model.rating) == pytest.approx([30], abs=1e-4)
    assert program.gradient(model.need) == pytest.approx([40], abs=1e-4)


def test_a_rotated_cone_with_a_quadratic_objective():
    """Least u + v^2 with u v >= 4: v^3 = 2."""
    model = pyo.ConcreteModel()
    model.u, model.v = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(2))
    model.w = pyo.Var(bounds=(2, 2))
    model.cone = pyo.Constraint(expr=model.w**2 <= model.u * model.v)
    model.objective = pyo.Objective(expr=model.u + model.v**2)
    assert Program(model).solve() == pytest.approx(3 * 2 ** (2 / 3), abs=1e-6)


def test_the_square_of_a_sum_with_parameters_is_a_cone():
    """(a x + b)^2 <= 9 holds from x = (-3 - b) / a, and (a x + b)^2 >= 9 is not convex."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    add_parameter(model, "line", "ab")
    square = (model.line["a"] * model.x + model.line["b"]) ** 2
    model.within = pyo.Constraint(expr=square <= 9)
    model.objective = pyo.Objective(expr=model.x)
    program = Program(model)
    for a, b in ((2.0, 1.0), (0.5, -1.0)):
        assign(model.line, [a, b])
        assert program.solve() == pytest.approx((-3 - b) / a, abs=1e-6)
    model.beyond = pyo.Constraint(expr=square >= 9)
    with pytest.raises(InputError, match="beyond is not linear"):
        Program(model)


def test_a_model_may_grow_after_it_is_compiled():
    model = disc(radius=5)
    program = Program(model)
    program.solve()
    model.floor = pyo.Constraint(expr=model.x >= 3)
    program.compile_additions()
    assert program.solve() == pytest.approx(3 - 4, abs=1e-6)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: m.x**2 + m.y**2 >= 1,
        lambda m: m.x * m.y == 1,
        lambda m: m.x**3 <= 1,
        lambda m: pyo.exp(m.x) <= 2,
    ],
)
def test_what_is_not_conic_is_refused_by_name(rule):
    model = disc(radius=2)
    model.mine = pyo.Constraint(rule=rule)
    with pytest.raises(InputError, match="mine is not linear"):
        Program(model)


def test_integers_are_refused():
    model = disc(radius=2)
    model.switch = pyo.Var(within=pyo.Binary)
    with pytest.raises(InputError, match="switch is not continuous"):
        Program(model)


def test_the_solver_factory_reports_optimal_and_infeasible():
    register_clarabel()
    model, solver = disc(radius=1), pyo.SolverFactory("clarabel")
    assert pyo.check_optimal_termination(solver.solve(model))
    assert model.x.value == pytest.approx(-(0.5**0.5), abs=1e-6)
    model.outside = pyo.Constraint(expr=model.x >= 2)
    assert not pyo.check_optimal_termination(solver.solve(model))
    with pytest.raises(InfeasibleError):
        Program(model).solve()


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(-9, 9), min_size=6, max_size=6))
def test_an_expansion_has_the_value_that_pyomo_gives(numbers):
    a, b, c, *values = numbers
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), initialize=dict(enumerate(values)))
    x, y, z = model.x.values()
    model.named = pyo.Expression(expr=a * x - z / 4 + c)
    expression = -((model.named - y) ** 2) + (b + z) * (x - a) / 2 - 3 * model.named
    symbols = {id(each): position for position, each in enumerate((x, y, z), start=1)}
    value_of = [1.0, *values]
    total = sum(k * value_of[i] * value_of[j] for k, i, j in expand(expression, symbols))
    assert total == pytest.approx(pyo.value(expression), abs=1e-8)

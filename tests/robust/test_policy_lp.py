"""The linear program of the upper bound, on operating points made by hand."""

import numpy as np
import pytest

from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from ieng.robust.policy_lp import PolicyProgram, Vertices
from tests.small import small_case

PRICE = np.array([40.0, 90.0, 140.0])
LOAD_ERROR = np.array([3.0, 7.0, 5.0])  # what high load costs in each step, and low load saves


def program(powers_mw, budget=None):
    """Only the load errs. The battery has 0.4 MW and 1 MWh, and keeps 92 % each way."""
    data = PowerData.of(small_case(sgen_percent=0.0, budget=budget))
    vertices = Vertices(data)
    policy, steps = (
        PolicyProgram(data, vertices, PowerDispatch(data).link_program),
        vertices.cell_step,
    )
    for power in powers_mw:
        cost = PRICE[steps] * power + LOAD_ERROR[steps] * vertices.cell_deviation[0]
        policy.add_points(np.arange(len(steps)), np.full((1, len(steps)), power), cost)
    return policy, vertices, np.ones(len(steps), bool)


@pytest.mark.parametrize(("budget", "expected"), [(None, 15), (2, 12), (1, 7)])
def test_with_idle_batteries_the_budget_goes_to_the_dearest_steps(budget, expected):
    policy, _, everything = program([0.0], budget)
    assert policy.bound(everything).cost == pytest.approx(expected)


def test_the_battery_buys_in_the_cheap_step_and_sells_in_the_dear_one():
    policy, _, everything = program([-0.4, 0.4])
    bound, rest = policy.bound(everything), 0.4 / 0.92**2 - 0.4
    assert bound.linked_mw[0] == pytest.approx([0.4, rest, -0.4])
    assert bound.cost == pytest.approx(15 + PRICE @ [0.4, rest, -0.4])


def test_a_part_of_the_set_has_its_own_bound_or_is_empty():
    policy, vertices, _ = program([0.0], budget=1)
    deviation, step = vertices.cell_deviation[0], vertices.cell_step
    assert policy.bound((step != 1) | (deviation == 0)).cost == pytest.approx(5)
    assert policy.bound(deviation == 1) is None


def test_points_that_only_charge_prove_nothing():
    policy, _, everything = program([0.4])
    assert policy.bound(everything).cost == np.inf

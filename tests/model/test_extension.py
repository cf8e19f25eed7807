"""A user's constraints and costs are repaired, bargained over and validated like any other."""

import pyomo.environ as pyo
import pytest

import ieng
from tests.checks import assert_physical
from tests.tasks.simulate.cases import fuel_cell_case


def import_at_least_a_quarter(block):
    block.floor = pyo.Constraint(
        block.import_mw.index_set(), rule=lambda b, *i: b.import_mw[i] >= 0.25
    )


def tax_on_fuel(block):
    block.extra_cost = 5 * sum(block.fuel_mw.values())


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_constraint_and_a_cost_by_hand(method):
    """1.5 MWh are made for 40 and a tax of 10, instead of bought for 100."""
    result = ieng.run(
        fuel_cell_case(),
        method,
        deterministic=True,
        extend_power=import_at_least_a_quarter,
        extend_gas=tax_on_fuel,
    )
    assert result.validation.passed
    assert result.state["ext_grid.0.p_mw"].to_list() == pytest.approx([0.25] * 2, abs=1e-3)
    assert result.summary["gain"] == pytest.approx({"power": 37.5, "gas": 37.5}, abs=0.05)


def test_an_extended_power_model_is_robust_but_not_called_proven():
    result = ieng.run(fuel_cell_case(), extend_power=import_at_least_a_quarter)
    assert_physical(result)
    assert result.summary["gas_for_fuel_cells_mwh"] == pytest.approx(2 * 0.55 / 0.5, abs=2e-3)
    assert not result.summary["worst_case_proven"] and result.summary["upper_bound"] is None


def test_a_constraint_that_cannot_hold_is_named():
    with pytest.raises(ieng.InfeasibleError, match=r"floor\[.*missed by 0.15 in the scenario"):
        ieng.run(fuel_cell_case(load_percent=90.0), extend_power=import_at_least_a_quarter)


def all_the_fuel(block):
    block.take_or_pay = pyo.Constraint(expr=sum(block.fuel_mw.values()) >= 1.0)
    block.extra_cost = 100 * sum(block.fuel_mw.values())


def no_fuel(block):
    block.ban = pyo.Constraint(expr=sum(block.fuel_mw.values()) <= 0.0)


@pytest.mark.parametrize(
    ("rule", "name", "is_met"), [(all_the_fuel, "take_or_pay", False), (no_fuel, "ban", True)]
)
@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_rule_that_leaves_no_deal_is_named(method, rule, name, is_met):
    result = ieng.run(fuel_cell_case(), method, deterministic=True, extend_gas=rule)
    assert result.summary["gas_for_fuel_cells_mwh"] == 0
    assert any(name in notice and "no deal" in notice for notice in result.summary["notices"])
    assert (name in str(result)) == bool(result.validation.not_checked) == (not is_met)

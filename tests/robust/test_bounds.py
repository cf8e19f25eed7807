"""A bound is stated only where it is one, and "proven" is measured against the true surplus."""

import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.robust.bound import Bound
from ieng.robust.subproblem import Subproblem
from ieng.solver.program import Program
from tests.cases import reference_case
from tests.checks import changed, joint_cost, surplus
from tests.empty_net import empty_power_net
from tests.robust.test_criteria import wide_band


def ring(**load):
    """One path is resistive and the other is not, so the angles force losses on the flow."""
    net = empty_power_net()
    pp.create_buses(net, 3, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    for start, end, r, x in ((0, 2, 1.0, 0.1), (0, 1, 0.05, 0.6), (1, 2, 0.05, 0.6)):
        pp.create_line_from_parameters(net, start, end, 1.0, r, x, 0.0, 1.0)
    pp.create_load(net, 2, 3.0, 0.5, **load)
    profiles = pd.DataFrame({"load": [1.0]}, pd.date_range("2025-01-15", periods=1))
    return ieng.Case(net, None, profiles, import_price_per_mwh=100.0)


def test_in_a_loop_the_bound_rests_on_no_tangent():
    """Without angles, the flow could split so as to lose less, down to a parallel resistance."""
    summary = ieng.run(ring()).summary
    least_loss_mw = (1.0 * 0.1 / 1.1) * (3.0**2 + 0.5**2) / 10.0**2
    assert 100 * (3 + least_loss_mw) < summary["relaxation_bound"] < summary["cost"]["power"] - 1
    assert summary["gap"] == pytest.approx(summary["cost"]["power"] - summary["relaxation_bound"])


def test_a_constant_current_load_leaves_no_bound():
    summary = ieng.run(ring(const_i_p_percent=50.0, const_i_q_percent=50.0)).summary
    assert [summary[key] for key in ("relaxation_bound", "lower_bound", "gap")] == [None] * 3


def test_a_nearly_solved_relaxation_leaves_no_bound(monkeypatch):
    monkeypatch.setattr(Program, "was_exact", False)
    assert ieng.run(wide_band(), deterministic=True).summary["relaxation_bound"] is None


@pytest.mark.parametrize("method", ["central", pytest.param("admm", marks=pytest.mark.slow)])
def test_the_bound_keeps_the_limit_on_hydrogen(method):
    free, held = (
        ieng.run(wide_band(max_h2_percent=percent, flow="steady"), method, deterministic=True)
        for percent in (20.0, 3.0)
    )
    assert joint_cost(held) > joint_cost(free) + 1
    assert free.summary["relaxation_bound"] == pytest.approx(joint_cost(free), abs=0.05)
    assert held.summary["relaxation_bound"] == pytest.approx(joint_cost(held), abs=0.05)


@pytest.mark.parametrize(("margin", "proven"), [(0.004, True), (0.012, False)])
def test_a_small_surplus_is_proven_only_to_its_own_share(monkeypatch, margin, proven):
    """The stated gap is 0.5 % of 0.66 EUR, in a network whose hour costs hundreds."""
    case = changed(wide_band(gas_price_per_mwh=12.0), "uncertainty", gap_percent=0.5)
    case = case.replace(settings=case.settings.model_copy(update={"fuel_cell": ()}))
    monkeypatch.setattr(Subproblem, "upper_bound", lambda *_: Bound.within(margin))
    result = ieng.run(case)
    assert surplus(result) == pytest.approx(0.87 * (0.73 * 12 - 8), abs=0.02)
    assert result.summary["worst_case_proven"] is proven


@pytest.mark.slow
def test_a_trade_that_is_hard_to_bound_is_proven_within_the_gap():
    case = reference_case("no-export")
    bands = case.settings.uncertainty.model_copy(update={"budget": 12})
    result = ieng.run(
        case.replace(settings=case.settings.model_copy(update={"uncertainty": bands}))
    )
    assert result.validation.passed and result.summary["worst_case_proven"]
    assert result.summary["gap"] <= 0.05 * surplus(result)

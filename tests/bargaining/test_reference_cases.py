"""The cases of validation/cases, whose optimum is known from a nonlinear solver."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ieng
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.model.relaxation import Relaxation
from tests.cases import EXPECTED, reference_case
from tests.checks import assert_physical, joint_cost


def tolerance(name):
    return EXPECTED[name].tolerance_percent / 100 * EXPECTED[name].surplus


@cache
def central(name):
    return ieng.run(reference_case(name), deterministic=True)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_deterministic_deal_is_the_known_optimum_by_both_methods(name):
    expected, result = EXPECTED[name], central(name)
    alone, gain = result.summary["standalone_cost"], result.summary["gain"]
    assert_physical(result)
    assert alone["power"] == pytest.approx(expected.power_alone, abs=tolerance(name))
    assert alone["gas"] == pytest.approx(expected.gas_alone, abs=0.01)
    assert joint_cost(result) == pytest.approx(expected.joint, abs=tolerance(name))
    assert gain["power"] == pytest.approx(gain["gas"], abs=1e-6)
    assert result.summary["lower_bound"] <= expected.joint + 0.01

    private = ieng.run(reference_case(name), "admm", deterministic=True)
    assert private.validation.passed
    assert private.summary["gain"] == pytest.approx(gain, abs=0.005 * expected.surplus)
    assert private.summary["admm_rounds"] <= 40
    assert private.history["admm"]["primal_residual_mw"].iloc[-1] <= 1e-3


@pytest.mark.parametrize("name", EXPECTED)
def test_the_bound_lies_close_below_the_known_optimum(name):
    summary, known = central(name).summary, EXPECTED[name]
    share = 0.01 if name == "tight-gas" else 0.05
    assert summary["relaxation_bound"] <= known.joint + 0.01
    assert summary["optimality_gap"] == pytest.approx(
        joint_cost(central(name)) - summary["relaxation_bound"]
    )
    assert summary["optimality_gap"] <= share * known.surplus


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_most_of_the_sure_gain_is_proven_and_no_outcome_falls_below_that(name):
    case = reference_case(name)
    result, data = ieng.run(case, criterion="sure_gain"), PowerData.of(case)
    summary, trade, dispatch = (
        result.summary,
        data.devices.trade_of(result.schedule),
        PowerDispatch(data),
    )
    bound = summary["least_gain_bound"]["power"]
    assert 0.8 * summary["least_gain"]["power"] <= bound <= summary["least_gain"]["power"]
    for deviation in (
        np.random.default_rng(0).uniform(-2, 2, (8, *data.forecast().shape)).clip(-1, 1)
    ):
        saving = dispatch.solve(0 * trade, deviation).cost - dispatch.solve(trade, deviation).cost
        assert saving - summary["payment_to_gas"] >= bound


def test_the_unrepaired_relaxation_fails_the_replay():
    case = reference_case("no-export")
    data = PowerData.of(case)
    dispatch = PowerDispatch(data)
    repaired = dispatch.solve(data.devices.no_trade(), data.forecast())
    relaxed = Relaxation(data, None, Extensions()).at(repaired.trade)
    idle = data.devices.columns(repaired.trade) | {"hydrogen_tank.tank.p_mw": 0.0}

    def verdict(columns):
        return ieng.validate(case, pd.DataFrame(columns | idle, case.times))

    assert relaxed.power.is_loose.any()
    assert "export_mw" in {each.quantity for each in verdict(relaxed.columns).violations}
    assert verdict(repaired.columns).passed


def test_the_robust_deal_is_the_high_load_optimum_by_both_methods():
    """With free curtailment and no export, high load with low generation is the worst case."""
    expected = EXPECTED["no-export"]
    results = [ieng.run(reference_case("no-export"), method) for method in ("central", "admm")]
    within = 0.005 * (
        expected.power_alone_high_load + expected.gas_alone - expected.joint_high_load
    )
    for result in results:
        summary = result.summary
        assert_physical(result)
        assert summary["worst_case_proven"]
        assert summary["standalone_cost"]["power"] == pytest.approx(
            expected.power_alone_high_load, abs=within
        )
        assert joint_cost(result) == pytest.approx(expected.joint_high_load, abs=within)
        assert summary["gain"] == pytest.approx(results[0].summary["gain"], abs=within)
        assert all(scenario["passed"] for scenario in summary["scenarios"].values())

"""No deal names what prevents it, a small deal what throttles it, and rules outlast both."""

import pandapipes
import pandas as pd
import pytest

import ieng
from ieng.bargaining import admm
from tests.checks import surplus
from tests.gas_nets import chain, junctions, pipe
from tests.power_nets import feeder

METHODS = pytest.mark.parametrize("method", ["central", "admm"])


def site(prices, gas=None, step="h", **settings):
    times = pd.date_range("2025-05-01", periods=len(prices), freq=step)
    profiles = pd.DataFrame({"import_price": prices, "gas_price": 50.0}, times)
    gas = chain(p_bar=4.0, demand_mw=8.0) if gas is None else gas
    return ieng.Case(feeder(), gas, profiles, **{"max_h2_percent": 20.0} | settings)


def with_electrolyser(case, junction=0):
    ieng.create_electrolyser(case, 0, junction, max_p_mw=0.4, efficiency_percent=70, name="stack")
    return case


@pytest.mark.parametrize(
    ("price", "settings", "cause"),
    [(200.0, {}, "at these prices"), (5.0, {"max_h2_percent": 0.0}, "h2_percent")],
)
@METHODS
def test_no_deal_names_the_prices_or_the_limit(method, price, settings, cause):
    result = ieng.run(with_electrolyser(site([price] * 2, **settings)), method)
    assert not result.summary["agreement"] and result.validation.passed
    assert cause in result.summary["no_deal_reason"] and cause in str(result)


def test_no_deal_names_a_tank_that_costs_more_than_the_trade_saves():
    case = with_electrolyser(site([5.0] * 2))
    ieng.create_hydrogen_tank(case, junction=0, max_e_mwh=1.0, daily_cost=1200.0, name="dear")
    reason = ieng.run(case).summary["no_deal_reason"]
    assert "hydrogen_tank 'dear'" in reason and "24.00" in reason  # 0.8 MWh at 35 - 5


def test_a_small_deal_names_the_limit_that_throttles_it():
    result = ieng.run(with_electrolyser(site([5.0] * 2, min_wobbe_kwh_per_m3=14.31)))
    assert 0 < result.schedule["electrolyser.stack.p_mw"].max() < 0.04
    binding = {each.quantity for each in result.validation.binding}
    assert "wobbe_kwh_per_m3" in binding and "h2_percent" not in binding


@METHODS
def test_a_running_fuel_cell_ramps_down_at_its_owners_loss(method):
    case = site([20.0] * 3)
    rules = {"initial_p_mw": 1.0, "max_ramp_mw_per_h": 0.4}
    ieng.create_fuel_cell(case, 0, 0, max_p_mw=1.0, efficiency_percent=50, name="unit", **rules)
    result = ieng.run(case, method)
    assert result.validation.passed
    assert list(result.schedule["fuel_cell.unit.p_mw"]) == pytest.approx([0.6, 0.2, 0], abs=2e-3)
    assert result.summary["gain"] == pytest.approx({"power": -0.8 * 80, "gas": 0}, abs=0.3)
    assert not ieng.validate(case, 0 * result.schedule).passed


def test_a_search_that_fails_leaves_the_schedule_without_trade(monkeypatch):
    monkeypatch.setattr(admm.AdmmMaster, "_common_trade", lambda *_: None)
    result = ieng.run(with_electrolyser(site([5.0])), "admm")
    assert result.validation.passed and "failed" in result.summary["no_deal_reason"]
    monkeypatch.undo()
    forgone = sum(ieng.run(with_electrolyser(site([5.0]))).summary["gain"].values())
    assert result.summary["gap"] == pytest.approx(forgone, abs=0.01) and forgone > 1


def test_a_study_holds_minimum_times_across_midnight(tmp_path):
    """Each day alone would run only in its dear steps. Here the stop on the second day waits."""
    case = site([20.0, 20, 20, 300, 20, 20, 20, 20], step="6h")
    rules = {"min_p_mw": 0.2, "min_up_h": 18.0}
    ieng.create_fuel_cell(case, 0, 0, max_p_mw=1.0, efficiency_percent=50, name="unit", **rules)
    assert ieng.study(case, tmp_path / "study", workers=1).failed.empty
    days = [pd.read_csv(file) for file in sorted(tmp_path.glob("study/days/*/schedule.csv"))]
    power = list(pd.concat(days)["fuel_cell.unit.p_mw"])
    assert power == pytest.approx([0, 0, 0, 1, 0.2, 0.2, 0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("pipes", "sinks"),
    [([(0, 1), (1, 2)], [1]), ([(0, 1), (1, 2), (0, 3), (3, 2)], [1, 3])],
    ids=["spur", "still point of a ring"],
)
@pytest.mark.parametrize("flow", ["steady", "dynamic"])
def test_an_electrolyser_turns_the_flow_where_pure_hydrogen_is_allowed(pipes, sinks, flow):
    gas = junctions(len(pipes) + (len(sinks) == 1), p_bar=4.0)
    for ends in pipes:
        pipe(gas, *ends, diameter_mm=150.0)
    pandapipes.create_sinks(gas, sinks, 0.1)
    result = ieng.run(with_electrolyser(site([5.0] * 2, gas, max_h2_percent=100.0, flow=flow), 2))
    assert result.validation.passed
    assert surplus(result) == pytest.approx(0.8 * (0.7 * 50 - 5), rel=0.01)


def test_gas_that_stands_still_in_a_spur_is_not_followed_for_ever():
    gas = chain(5, p_bar=16.0)
    gas.sink["junction"] = 1
    result = ieng.run(with_electrolyser(site([5.0] * 3, gas, flow="dynamic"), 3))
    assert result.validation.passed and result.res_junction.h2_percent.max(axis=None) <= 20

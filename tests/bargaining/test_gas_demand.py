"""A band on the gas demand, from the plan to its simulation."""

import numpy as np
import pandas as pd
import pytest

import ieng
from tests.checks import surplus
from tests.gas_nets import chain
from tests.power_nets import feeder
from tests.small import small_case


def banded(sink_percent=25.0, tank_mwh=0.0, **keys):
    """Power is free in the first two steps, and dear in the third."""
    times = pd.date_range("2025-01-01", periods=3, freq="h")
    profiles = pd.DataFrame({"sink": [1.0, 0.6, 1.2], "import_price": [0.0, 0.0, 300.0]}, times)
    keys = {"gas_price_per_mwh": 30.0, "max_h2_percent": 10.0, "min_p_bar": 0.8} | keys
    keys.setdefault("flow", "steady")
    case = ieng.Case(feeder(), chain(demand_mw=2.0), profiles, sink_percent=sink_percent, **keys)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    ieng.create_fuel_cell(case, 3, 2, max_p_mw=2.0, efficiency_percent=50, name="f")
    if tank_mwh:
        ieng.create_hydrogen_tank(case, 0, max_e_mwh=tank_mwh, name="t")
    return case


def at_demand(case, schedule, factor):
    """By the plain validator, on profiles that are scaled here."""
    profiles = case.profiles.assign(sink=case.profiles["sink"] * factor)
    return ieng.validate(case.replace(power=None, profiles=profiles), schedule)


@pytest.fixture(scope="module")
def plan():
    return ieng.run(banded())


def test_blend_and_pressure_are_at_their_limits_at_the_ends_of_the_band(plan):
    low, high = (at_demand(plan.case, plan.schedule, factor) for factor in (0.75, 1.25))
    assert plan.validation.passed and low.passed and high.passed
    assert low.state["junction.2.h2_percent"].iloc[:2].tolist() == pytest.approx([10, 10], abs=5e-3)
    assert high.state["junction.2.p_bar"].iloc[2] == pytest.approx(0.8, abs=1e-4)
    assert {"h2_percent", "p_bar"} <= {each.quantity for each in plan.validation.binding}
    assert plan.summary["feasibility_proven"]
    assert plan.scenarios["gas-demand-low"].state[low.state.columns].equals(low.state)
    assert plan.summary["cost"]["gas"] == pytest.approx(
        high.cost["gas"] - plan.summary["payment_to_gas"]
    )


def test_a_deterministic_run_ignores_the_band_and_breaks_on_a_mild_day(plan):
    exact = ieng.run(banded(), deterministic=True)
    assert not exact.scenarios and not exact.summary["robust"]
    assert surplus(exact) > surplus(plan)
    assert not at_demand(exact.case, exact.schedule, 0.9).passed


def test_admm_agrees_and_the_band_stays_with_the_gas_operator(plan, tmp_path):
    assert surplus(ieng.run(banded(), "admm")) == pytest.approx(surplus(plan), rel=5e-3)
    for party, half in zip(("power", "gas"), ieng.split_case(banded()), strict=True):
        ieng.save_case(half, tmp_path / party)
        text = (tmp_path / party / "case.toml").read_text(encoding="utf-8")
        assert ("sink_percent" in text) == (party == "gas")
    assert ieng.load_case(tmp_path / "gas").settings.gas.uncertainty.sink_percent == 25


@pytest.mark.slow
def test_samples_within_the_band_break_only_the_deterministic_plan(plan):
    simulation = ieng.simulate(plan.case, plan, samples=4, coverage_percent=100)
    demand = simulation.outcomes.xs("gas demand", level="group")
    assert (demand["actual_mw"] / demand["forecast_mw"]).std() > 0.05
    assert simulation.passed and not simulation.summary["outcomes_outside_set"]
    assert not simulation.summary["plans"]["plan"]["above_promise"]
    assert simulation.summary["plans"]["deterministic"]["violations"]
    gain = simulation.summary["plans"]["plan"]["gain"]["gas"]
    assert [gain["min"], gain["max"]] == pytest.approx([plan.summary["gain"]["gas"]] * 2)


@pytest.mark.slow
def test_a_tank_takes_up_what_a_mild_hour_cannot_carry():
    case = banded(10.0, tank_mwh=1.0, min_p_bar=0.5)
    case = case.replace(profiles=case.profiles.assign(import_price=[0.0, 30.0, 300.0]))
    electrolyser = case.settings.electrolyser[0].model_copy(update={"max_p_mw": 0.08})
    case = case.replace(settings=case.settings.model_copy(update={"electrolyser": (electrolyser,)}))
    result = ieng.run(case)
    assert not at_demand(case, result.schedule, np.array([0.5, 1, 1])).passed
    simulation = ieng.simulate(case, result, case.profiles[["sink"]] * np.c_[[0.5, 1, 1]])
    filled_mw = simulation.schedules.loc["actual", "plan"]["hydrogen_tank.t.p_mw"]
    assert simulation.passed and simulation.summary["outcomes_outside_set"] == 1
    assert filled_mw.iloc[0] > result.schedule["hydrogen_tank.t.p_mw"].iloc[0] + 0.01


def test_a_net_that_fails_within_the_band_is_infeasible_by_name():
    with pytest.raises(ieng.InfeasibleError, match=r"(?s)scenario gas-demand-high.*min_p_bar"):
        ieng.run(banded(100.0))


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["worst_cost", "sure_gain", "expected_gain"])
def test_every_criterion_allows_for_the_band(criterion):
    case = small_case(sink_percent=25.0, max_h2_percent=2.0)
    result = ieng.run(case, criterion=criterion)
    low = at_demand(case.replace(profiles=case.profiles.assign(sink=1.0)), result.schedule, 0.75)
    assert result.validation.passed and low.passed
    assert low.state["junction.2.h2_percent"].max() == pytest.approx(2, abs=0.01)
    assert result.summary["gain"]["gas"] == pytest.approx(result.summary["gain"]["power"], abs=0.01)


@pytest.mark.slow
def test_under_dynamic_flow_any_path_through_the_band_holds():
    result = ieng.run(banded(flow="dynamic", criterion="worst_cost"))
    paths = np.random.default_rng(0).choice([0.75, 0.9, 1.25], (6, 3))
    assert result.validation.passed
    assert not result.summary["feasibility_proven"] and "every demand is not proven" in str(result)
    assert all(at_demand(result.case, result.schedule, path).passed for path in paths)
    states = [each.state.filter(like="max_h2_percent") for each in result.scenarios.values()]
    assert 9.5 < max(state.max(axis=None) for state in states) < 10


@pytest.mark.slow
def test_a_tank_that_knew_the_mild_day_in_advance_would_allow_no_more_trade():
    case = banded(tank_mwh=0.2, min_p_bar=0.1)
    mild = case.replace(profiles=case.profiles.assign(sink=0.75 * case.profiles["sink"]))
    foreseen = surplus(ieng.run(mild, deterministic=True))
    assert surplus(ieng.run(case)) == pytest.approx(foreseen, abs=0.01)

"""Operation step by step, against hand calculation, hindsight and the simulators."""

import numpy as np
import pandas as pd
import pytest

import ieng
from ieng.case.uncertainty import draw_deviations
from ieng.model.power.data import PowerData
from ieng.tasks.simulate import rolling
from ieng.tasks.simulate.report import simulation_page
from tests.cases import reference_case
from tests.tasks.simulate.cases import actual, battery_case, fuel_cell_case

BATTERY = "storage.0.p_mw"


def money(amount):
    return pytest.approx(amount, abs=0.02)


def planned(case):
    return case, ieng.run(case)


@pytest.fixture(scope="module")
def battery():
    return planned(battery_case())


@pytest.fixture(scope="module")
def fuel_cell():
    return planned(fuel_cell_case())


@pytest.fixture(scope="module")
def feeder():
    """Four steps of the reference day, from curtailed wind to the evening peak."""
    case = reference_case("no-export")
    profiles = case.profiles.iloc[[4, 9, 16, 18]].set_axis(case.times[:4])
    case = case.replace(profiles=profiles)
    return case, ieng.run(case, deterministic=True)


@pytest.fixture(scope="module")
def erring(feeder):
    case, result = feeder
    outcome = case.profiles[["load", "wind"]].mul([0.9, 1.05, 1.1, 0.95], axis="index")
    outcome["wind"] *= [1.1, 0.6, 1.5, 0.8]
    return outcome, ieng.simulate(case, result, outcome)


def test_an_exact_forecast_costs_what_was_planned(feeder):
    case, result = feeder
    simulation = ieng.simulate(case, result, case.profiles)
    assert result.summary["agreement"] and result.schedule[BATTERY].abs().max() > 0.05
    for plan, key in (("plan", "forecast_cost"), ("no_trade", "standalone_cost")):
        run = simulation.costs.loc["actual", plan]
        assert {"power": run.power_cost, "gas": run.gas_cost} == money(result.summary[key])
        assert run.within_set and not run.above_promise and not run.violations


def test_later_outcomes_do_not_change_earlier_decisions(feeder, erring):
    outcome, before = erring
    changed = outcome.assign(import_price=feeder[0].profiles["import_price"])
    changed.iloc[2:] *= [0.5, 2.0, 0.4]
    after = ieng.simulate(*feeder, changed)
    is_kept = before.schedules.index.get_level_values("time") < outcome.index[2]
    pd.testing.assert_frame_equal(
        before.schedules[is_kept], after.schedules[is_kept], check_exact=True
    )
    assert (before.schedules - after.schedules)[~is_kept].abs().max(axis=None) > 0.05


def test_later_samples_do_not_change_earlier_decisions(feeder):
    data = PowerData.of(feeder[0])
    first, second = draw_deviations(data.uncertainty, 2, seed=3, coverage=0.3)
    second[:, :2] = first[:, :2]
    a, b = (
        rolling.dispatch_step_by_step(data, data, [run])[0].set_points
        for run in (rolling.Run(data.devices.no_trade(), each) for each in (first, second))
    )
    pd.testing.assert_frame_equal(a[:2], b[:2], check_exact=True)
    assert (a - b)[2:].abs().max(axis=None) > 0.01


def test_the_costs_are_those_of_an_independent_validation(feeder, erring):
    (case, result), (outcome, simulation) = feeder, erring
    came = case.replace(profiles=case.profiles.assign(**outcome))
    schedule = simulation.schedules.loc["actual", "plan"]
    validation, payment = ieng.validate(came, schedule), result.summary["payment_to_gas"]
    run = simulation.costs.loc["actual", "plan"]
    assert run.power_cost == pytest.approx(validation.cost["power"] + payment)
    assert run.gas_cost == pytest.approx(validation.cost["gas"] - payment)
    assert run.violations == len(validation.violations)
    settled = result.schedule.filter(regex="electrolyser|fuel_cell|tank")
    assert np.array_equal(schedule[settled.columns], settled)


def test_keeping_to_the_plan_costs_the_same_as_planning_anew(feeder, erring, monkeypatch):
    outcome, simulation = erring
    monkeypatch.setattr(rolling._Window, "follow", lambda *_: None)
    anew = ieng.simulate(*feeder, outcome)
    assert list(simulation.costs["power_cost"]) == pytest.approx(
        list(anew.costs["power_cost"]), abs=0.1
    )


def test_wind_that_was_not_foreseen_finds_the_battery_full(battery):
    case, result = battery
    outcome = actual(case, wind=[0.0, 1.0, 0.0])
    simulation = ieng.simulate(case, result, outcome)
    schedule = simulation.schedules.loc["actual", "plan"]
    assert list(schedule[BATTERY]) == pytest.approx([1, 0, -1], abs=1e-4)
    assert list(schedule["sgen.0.p_mw"]) == pytest.approx([0, 1, 0], abs=1e-4)
    assert simulation.costs.loc[("actual", "plan"), "power_cost"] == money(20)
    hindsight = ieng.run(case.replace(profiles=case.profiles.assign(**outcome)))
    assert hindsight.summary["cost"]["power"] == money(10)


def test_the_battery_answers_the_present_price(battery):
    case, result = battery
    outcome = actual(case, wind=[0.0, 0.0, 0.0], import_price=[10.0, 300.0, 100.0])
    simulation = ieng.simulate(case, result, outcome)
    assert list(simulation.schedules.loc["actual", "plan"][BATTERY]) == pytest.approx(
        [1, -1, 0], abs=1e-4
    )
    run = simulation.costs.loc["actual", "plan"]
    assert run.power_cost == money(120) and run.above_promise and not run.within_set


def test_an_outcome_within_the_set_can_pass_the_promise():
    """The battery waits for wind that fails. The promise assumes that it knew, and filled early."""
    case = battery_case(sgen_percent=100.0)
    case.profiles = case.profiles.assign(wind=[0.0, 1.0, 0.0])
    result = ieng.run(case)
    simulation = ieng.simulate(case, result, actual(case, wind=[0.0, 0.0, 0.0]))
    assert result.summary["worst_case_proven"] and result.summary["cost"]["power"] == money(70)
    assert simulation.costs.loc[("actual", "plan"), "power_cost"] == money(110)
    assert simulation.summary["plans"]["plan"]["above_promise_within_set"] == 1


def test_a_battery_misses_its_last_level_sooner_than_break_a_limit(battery):
    case, result = battery
    simulation = ieng.simulate(case, result, actual(case, load=[1.0, 1.0, 0.4]))
    (found,) = simulation.violations.query("plan == 'plan'").itertuples()
    assert (found.element, found.quantity, found.step) == ("storage 0", "end_e_mwh", 2)
    assert found.value == pytest.approx(0.6, abs=1e-3) and not simulation.passed


def test_an_overload_is_eased_as_far_as_possible_and_reported():
    case = battery_case(max_loading_percent=10.0)  # 3.46 MW
    simulation = ieng.simulate(case, ieng.run(case), actual(case, load=[1.0, 6.0, 1.0]))
    (found,) = simulation.violations.query("plan == 'plan'").itertuples()
    assert (found.element, found.step) == ("line 0", 1)
    # The wind and the battery give 1 MW each.
    assert found.value == pytest.approx(100 * 4 / (20 * np.sqrt(3)), abs=0.01)


def test_a_step_with_no_power_flow_is_reported_and_has_no_cost(battery, tmp_path):
    case, result = battery
    simulation = ieng.simulate(case, result, actual(case, **{"load.0.p_mw": [1.0, 1e6, 1.0]}))
    assert "converged" in set(simulation.violations.query("step == 1")["quantity"])
    plan = simulation.summary["plans"]["plan"]
    assert plan["cost"]["power"]["mean"] is None
    assert plan["without_cost"] == plan["unplanned_steps"] == 1
    assert "The cost is unknown" in str(simulation) and not simulation.passed
    simulation.save(tmp_path / "out")
    assert "no flow solution" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_only_the_deterministic_plan_exports_at_low_load(fuel_cell):
    case, result = fuel_cell
    simulation = ieng.simulate(case, result, actual(case, load=[0.85, 1.1]))
    costs = simulation.costs.loc["actual"]
    assert simulation.passed and costs["within_set"].all()
    (found,) = simulation.violations.itertuples()
    assert (found.plan, found.quantity, found.step) == ("deterministic", "export_mw", 0)
    assert found.value == pytest.approx(0.15, abs=1e-3)
    # Each MWh of the fuel cells saves 60, which the operators halve.
    assert dict(costs["power_cost"]) == money(
        {"plan": 35 + 1.6 * 70, "deterministic": 10 + 2 * 70, "no_trade": 195}
    )
    gain = simulation.summary["plans"]["plan"]["gain"]
    assert (gain["power"]["mean"], gain["gas"]["mean"]) == money((48, 48))
    assert list(costs["above_promise"]) == [False, True, False]


def test_actual_gas_demand_is_replayed(fuel_cell):
    case, result = fuel_cell
    simulation = ieng.simulate(case, result, actual(case, sink=[1.0, 1.5]))
    run, alone = simulation.costs.loc["actual", "plan"], result.summary["standalone_cost"]["gas"]
    assert run.gas_cost == money(result.summary["cost"]["gas"] + alone / 4)
    assert run.above_promise and not run.within_set


def test_samples_follow_the_hand_calculation(fuel_cell):
    simulation = ieng.simulate(*fuel_cell, samples=4, seed=2, coverage_percent=50)
    load = simulation.outcomes["actual_mw"].groupby("outcome", sort=False)
    expected = pd.DataFrame(
        {
            "power_cost": load.agg(lambda mw: 100 * (mw - 0.8).clip(lower=0).sum() + 1.6 * 70),
            "within_set": load.agg(lambda mw: mw.between(0.8, 1.2).all()).astype(bool),
            "violations": load.agg(lambda mw: (mw < 0.799).sum()).astype(int),
        }
    )
    expected["above_promise"] = expected["power_cost"] > 80 + 1.6 * 70
    assert all(expected[name].any() and not expected[name].all() for name in expected.columns[1:])
    runs = simulation.costs.xs("plan", level="plan")[expected.columns]
    pd.testing.assert_frame_equal(runs, expected, atol=0.02)
    plan = simulation.summary["plans"]["plan"]
    assert plan["cost"]["power"]["median"] == money(expected["power_cost"].median())
    assert plan["above_promise"] == expected["above_promise"].sum()
    assert plan["with_violations_within_set"] == plan["above_promise_within_set"] == 0
    assert simulation.summary["outcomes_outside_set"] == (~expected["within_set"]).sum()


def test_the_verdict_says_how_often_and_how_much_a_side_loses():
    """The deal pays half way between 40 and 100. Power that then costs 60 leaves a loss of 10."""
    case = fuel_cell_case(load_percent=None)
    outcome = actual(case, load=1.0, import_price=60.0)
    page = simulation_page(ieng.simulate(case, ieng.run(case), outcome))
    assert page.tone == "warning"
    assert (
        "power operator loses by the trade in the actual outcome, by up to 20.00" in page.headline
    )

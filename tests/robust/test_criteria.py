"""The three criteria against a hand calculation and against brute force."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import ieng
from ieng.case.uncertainty import planning_days, uncertainty_set
from tests.checks import assert_physical, changed, surplus
from tests.empty_net import empty_power_net
from tests.gas_nets import chain
from tests.small import VARIANTS, agreed_trade, costs_of, every_vertex, small_case
from tests.tasks.remote.operators import Operators

LOAD_MW, WIND_MW = np.array([1.0, 1.5, 1.9, 2.0]), np.array([3.2, 1.8, 1.2, 0.4])
PRICE = np.array([50.0, 80.0, 140.0, 120.0])
# To the gas operator, per MWh of power: hydrogen less wear, and fuel. The fuel cell's wear is 12.
ELECTROLYSIS, FUEL = 0.73 * 30 - 8, 30 / 0.6


def wide_band(**keywords):
    """Next to no losses, no store and no export, so each step can be worked out by hand."""
    power, gas = empty_power_net(), chain(p_bar=4.0, demand_mw=40.0)
    gas.pipe["inner_diameter_mm"] = 250.0
    pp.create_buses(power, 2, vn_kv=20.0)
    pp.create_ext_grid(power, 0)
    pp.create_line_from_parameters(power, 0, 1, 0.1, 0.02, 0.02, 0.0, 1.0)
    pp.create_load(power, 1, 1.0)
    pp.create_sgen(power, 1, 1.0, profile="wind", controllable=True)
    profiles = {"load": LOAD_MW, "wind": WIND_MW, "import_price": PRICE}
    times = pd.date_range("2025-04-15", periods=len(PRICE), freq="h")
    settings = {"export_price_per_mwh": 0.0, "max_export_mw": 0.0, "gas_price_per_mwh": 30.0}
    settings |= {"max_h2_percent": 20.0, "load_percent": 5.0, "sgen_percent": 40.0}
    case = ieng.Case(power, gas, pd.DataFrame(profiles, times), **settings | keywords)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=73, wear_cost_per_mwh=8)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=1.2, efficiency_percent=60, wear_cost_per_mwh=12)
    return case


def joint_gain(draw_mw, net_load_mw, price):
    """Of a step in which the converters draw `draw_mw` on balance."""
    saved = price * (np.maximum(net_load_mw, 0) - np.maximum(net_load_mw + draw_mw, 0))
    return saved + np.where(draw_mw > 0, ELECTROLYSIS, FUEL + 12) * draw_mw


def best_sum(measure):
    """Over the steps: the most that `measure(draw, step)` can be."""
    return sum(
        -minimize_scalar(lambda x, t=t: -measure(x, t), bounds=(-1.2, 1), method="bounded").fun
        for t in range(len(PRICE))
    )


NET_LOADS = np.linspace(0.95 * LOAD_MW - 1.4 * WIND_MW, 1.05 * LOAD_MW - 0.6 * WIND_MW, 201)


def sure_by_hand():
    return best_sum(lambda x, t: joint_gain(x, NET_LOADS[:, t], PRICE[t]).min())


@pytest.mark.slow
def test_two_processes_share_the_sure_gain_and_must_name_the_same_criterion(tmp_path):
    power, gas = ieng.split_case(wide_band(criterion="sure_gain"))
    ours, theirs = {"case": power, "deterministic": False}, {"case": gas}
    for party, result in zip(("power", "gas"), Operators(tmp_path).run(ours, theirs), strict=True):
        assert result.summary["least_gain"][party] == pytest.approx(sure_by_hand() / 2, rel=0.003)
    for error in Operators(tmp_path / "other").run(ours, theirs | {"criterion": "worst_cost"}):
        assert isinstance(error, ieng.InputError) and "bargaining.criterion is" in str(error)


def test_the_sure_gain_is_the_one_worked_out_by_hand():
    result = ieng.run(wide_band(), criterion="sure_gain")
    summary, sure = result.summary, sure_by_hand()
    assert_physical(result)
    assert summary["criterion"] == "sure_gain" and summary["least_gain_proven"]
    assert summary["gain"] == pytest.approx({"power": sure / 2, "gas": sure / 2}, rel=0.003)
    assert summary["least_gain"] == summary["gain"]
    assert summary["feasibility_proven"] and summary["lower_bound"] is None
    assert summary["scenarios"]["least-gain"]["passed"]
    assert "can lose" not in str(result) and "worst-case gain is proven" in str(result)


def test_the_worst_cost_deal_says_what_it_can_lose(tmp_path):
    result = ieng.run(wide_band(criterion="worst_cost"))
    summary, draw_mw = result.summary, [1, -1] @ agreed_trade(result)
    gains = joint_gain(draw_mw, NET_LOADS, PRICE)
    bargained = best_sum(lambda x, t: joint_gain(x, NET_LOADS[-1, t], PRICE[t]))
    forecast = joint_gain(draw_mw, LOAD_MW - WIND_MW, PRICE).sum()
    assert surplus(result) == pytest.approx(bargained, abs=0.1)
    assert sum(summary["forecast_gain"].values()) == pytest.approx(forecast, abs=0.1)
    assert sum(summary["least_gain"].values()) == pytest.approx(gains.min(axis=0).sum(), abs=0.4)
    assert summary["least_gain_proven"] and summary["least_gain"]["power"] < 0
    assert "The power operator can lose" in str(result) and "Fall in the worst cost" in str(result)

    result.save(tmp_path / "run")
    again = ieng.load_result(tmp_path / "run")
    power, gas = again.plot("gain").data
    assert (power.y[0], power.x[0]) == ("Least gain", round(summary["least_gain"]["power"], 2))
    assert set(gas.x) == {round(summary["gain"]["gas"], 2)}
    loss = f"outcome, the power operator loses {-summary['least_gain']['power']:.2f} EUR"
    assert loss in again._repr_html_()


@pytest.mark.parametrize("method", ["central", pytest.param("admm", marks=pytest.mark.slow)])
def test_the_expected_gain_is_the_best_mean_of_the_historys_errors(method):
    """Six past days, whose errors reach beyond the band. Another forecast has other errors."""
    case = wide_band(scenarios=5, load_percent=0.0)
    errors_mw = np.random.default_rng(1).normal(0, 0.5, (6, 4)).clip(-0.35)
    times = [time - pd.Timedelta(days=day) for day in range(6, 0, -1) for time in case.times]
    forecast = np.tile(WIND_MW + 0.2, 6)
    history = {"wind_forecast": forecast, "wind_actual": forecast + errors_mw.ravel()}
    case.history = pd.DataFrame(history, pd.DatetimeIndex(times))
    result = ieng.run(case, method, criterion="expected_gain")
    net_loads = LOAD_MW - WIND_MW - errors_mw[1:]
    mean = best_sum(lambda x, t: joint_gain(x, net_loads[:, t], PRICE[t]).mean())
    assert_physical(result)
    assert result.summary["gain"] == pytest.approx({"power": mean / 2, "gas": mean / 2}, rel=0.003)
    assert len(result.history["gain"].filter(like="day", axis="index")) == 5


def test_days_without_a_history_lie_in_the_set_and_have_no_bias():
    days = planning_days(uncertainty_set(wide_band(budget=1)))
    assert days.shape == (20, 2, 4) and np.abs(days).sum(axis=2).max() <= 1 + 1e-9
    assert days.std() > 0.1 and days.mean(axis=0) == pytest.approx(0, abs=1e-12)


def brute_force_gains(result, case, budget):
    """The power operator's: at every vertex, on a grid of the wind, and at random inner points."""
    grid = np.array([[-np.array(wind), wind] for wind in product(np.linspace(-1, 1, 5), repeat=3)])
    inner = np.vstack([grid, np.random.default_rng(0).uniform(-1, 1, (20, 2, 3))])
    if budget:
        inner = inner / np.maximum(np.abs(inner).sum(axis=2, keepdims=True) / budget, 1)
    outcomes, trade = [*every_vertex(3, 2, budget), *inner], agreed_trade(result)
    saved = costs_of(case, 0 * trade, outcomes) - costs_of(case, trade, outcomes)
    return saved - result.summary["payment_to_gas"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("criterion", "variant", "budget"),
    [
        ("sure_gain", "plain", None),
        ("sure_gain", "curtailment penalty", 1),
        ("worst_cost", "negative price", None),
    ],
)
def test_with_a_battery_the_least_gain_matches_brute_force(criterion, variant, budget):
    case = small_case(budget=budget, scenarios=6, **VARIANTS[variant])
    result = ieng.run(case, criterion=criterion)
    least, found = result.summary["least_gain"]["power"], brute_force_gains(result, case, budget)
    assert_physical(result)
    assert result.summary["feasibility_proven"] and not result.summary["least_gain_proven"]
    assert -0.002 <= (found.min() - least) / surplus(result) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["sure_gain", "expected_gain"])
def test_a_limit_that_only_a_corner_meets_still_holds_the_trade(criterion):
    """Where it is dear, the fuel cell runs. In the lowest load it must still find a taker."""
    case = wide_band(load_percent=30.0, sgen_percent=0.0, scenarios=2)
    case.profiles = case.profiles.assign(wind=0.0, load=1.0, import_price=140.0)
    result = ieng.run(case, criterion=criterion)
    assert_physical(result)
    assert agreed_trade(result)[1] - agreed_trade(result)[0] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.slow
def test_a_study_and_a_comparison_follow_the_criterion():
    case = wide_band()
    comparison = ieng.compare(case, criterion="sure_gain")
    deal = comparison.tables["runs"].loc[(1, 4, "robust")]
    assert comparison.passed
    assert deal["gas_gain"] == pytest.approx(sure_by_hand() / 2, rel=0.003)
    times = pd.date_range("2025-04-15", periods=4, freq="6h")
    day = case.replace(profiles=case.profiles.set_axis(times))
    study = ieng.study(day, criterion="sure_gain", workers=1)
    assert study.summary["total"]["power_least_gain"] == pytest.approx(
        3 * sure_by_hand(), rel=0.003
    )
    assert "in the worst case, which is proven on 1 day" in str(study)


def test_without_forecast_error_the_criteria_are_one():
    case = changed(wide_band(), "bargaining", criterion="expected_gain")
    summary = ieng.run(case, deterministic=True).summary
    exact = best_sum(lambda x, t: joint_gain(x, LOAD_MW[t] - WIND_MW[t], PRICE[t]))
    assert sum(summary["gain"].values()) == pytest.approx(exact, abs=0.1)
    assert summary["forecast_gain"] == summary["gain"]
    assert summary["least_gain"] == {"power": None, "gas": None}


def test_an_unknown_criterion_is_refused_with_the_known_ones():
    with pytest.raises(ieng.InputError, match=r"no criterion 'best'.*sure_gain"):
        ieng.run(wide_band(), criterion="best")

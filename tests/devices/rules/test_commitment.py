"""Schedules under operating rules, against brute force and hand calculation."""

import numpy as np
import pandas as pd
import pytest

import ieng
from tests.checks import assert_physical, changed, surplus
from tests.devices.rules.brute_force import Site
from tests.devices.site import joint_case, power_net
from tests.gas_nets import chain
from tests.tasks.remote.operators import Operators

METHODS = pytest.mark.parametrize("method", ["central", "admm"])
SITES = {
    "both": Site,
    "stack": lambda seed: Site(seed).with_curve("stack"),
    "cell": lambda seed: Site(seed).with_curve("cell"),
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("site", "seed"),
    [
        *[("both", 10), ("stack", 103), ("cell", 205)],
        *(slow("both", seed) for seed in (0, 2, 7, 21)),
        *(slow(*each) for each in (("stack", 104), ("stack", 107), ("cell", 203))),
    ],
)
def test_both_methods_find_the_optimum_of_brute_force(site, seed):
    site = SITES[site](seed)
    best = site.best_surplus()
    central, admm = (ieng.run(site.case(), method) for method in ("central", "admm"))
    for result in (central, admm):
        assert_physical(result)
        assert surplus(result) == pytest.approx(best, rel=0.01)
    assert best - 0.01 <= surplus(central) + central.summary["commitment_gap"] <= 1.01 * best


@pytest.mark.xfail(
    strict=True, reason="the electrolyser pays only if the fuel cell runs harder too"
)
def test_admm_finds_modes_that_pay_only_if_both_operators_change():
    site = Site(16)
    assert surplus(ieng.run(site.case(), "admm")) == pytest.approx(site.best_surplus(), rel=0.01)


def test_the_reduced_formulation_finds_it_too():
    site = Site(4)
    result = ieng.run(site.case(settings={"solver": {"formulation": "reduced"}}))
    assert surplus(result) == pytest.approx(site.best_surplus(), rel=0.01)


@METHODS
def test_no_hydrogen_is_wasted_where_power_pays_and_the_blend_limit_binds(method):
    """A relaxed curve would draw 1 MW and let the hydrogen beyond the limit vanish."""
    case = joint_case([-200.0, -50.0], max_h2_percent=5.0)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_curve=[[30, 80], [100, 60]])
    result = ieng.run(case, method)
    assert_physical(result)
    assert result.state["junction.2.h2_percent"].tolist() == pytest.approx([5, 5], abs=0.02)
    blended_mw = 20 - result.state["gas_ext_grid.0.p_mw"]
    on_curve_mw = np.interp(result.res_electrolyser["p_mw"].squeeze(), [0.3, 1], [0.24, 0.6])
    assert blended_mw.tolist() == pytest.approx(on_curve_mw, abs=1e-5)


def test_standby_bridges_a_dear_hour_where_a_start_costs_more():
    """Each cheap hour saves 21 - 1; standby costs 2, and a second start would cost 5."""
    case = joint_case([1.0, 100.0, 1.0, 100.0])
    rules = {"min_p_mw": 0.2, "standby_p_mw": 0.02, "start_cost": 5}
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="it", **rules)
    result = ieng.run(case)
    assert result.res_electrolyser["p_mw", "it"].tolist() == pytest.approx([1, 0.02, 1, 0])
    assert result.res_electrolyser["standby", "it"].tolist() == [0, 1, 0, 0]
    assert surplus(result) == pytest.approx(33, abs=0.01)
    assert {trace.name for trace in result.plot("modes").data} >= {"Standby", "Off", "Start"}


@METHODS
def test_a_device_stays_off_where_its_partners_network_cannot_carry_the_minimum(method):
    """The import limit leaves 0.3 MW at low load, and the pipe 0.6 MW of fuel at low demand."""
    power, gas = power_net(), chain(p_bar=4.0, demand_mw=5.0)
    power.ext_grid["max_p_mw"] = 2.1
    columns = {"load": [1.0, 0.9, 0.9, 0.9], "sink": [0.5, 0.5, 1.0, 0.5]}
    case = joint_case([0.0, 0.0, 200.0, 200.0], columns, power, gas=gas)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=0.25, efficiency_percent=70, min_p_mw=0.12)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=1.0, efficiency_percent=50, min_p_mw=0.6)
    idle = pd.DataFrame(0.0, case.times, ieng.run(case).schedule.columns)
    lowest_bar = ieng.validate(case, idle.assign(**{idle.columns[1]: 0.5})).state[
        "junction.2.p_bar"
    ]
    limits = case.settings.gas.model_copy(update={"min_p_bar": lowest_bar.min()})
    result = ieng.run(
        case.replace(settings=case.settings.model_copy(update={"gas": limits})), method
    )
    assert_physical(result)
    expected = [[0, 0], [0.25, 0], [0, 0], [0, 1]]
    assert result.schedule.to_numpy() == pytest.approx(np.array(expected), abs=2e-3)


def uncertain(**keywords):
    site = Site(10)
    site.cell["efficiency_curve"] = [[30, 40], [100, 50]]
    return site.case(load_percent=4.0, sgen_percent=6.0, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["worst_cost", "sure_gain", "expected_gain"])
def test_the_rules_hold_under_every_criterion(criterion):
    central, admm = (
        ieng.run(uncertain(), each, criterion=criterion) for each in ("central", "admm")
    )
    for result in (central, admm):
        assert_physical(result)
        assert result.summary["worst_case_proven"]
    assert surplus(admm) == pytest.approx(surplus(central), rel=0.03)


def test_two_processes_keep_their_rules_to_themselves(tmp_path):
    halves = dict(zip(("power", "gas"), ieng.split_case(uncertain()), strict=True))
    for party, half in halves.items():
        ieng.save_case(half, tmp_path / f"{party}-case")
        halves[party] = ieng.load_case(tmp_path / f"{party}-case")
        (stack,), (cell,) = halves[party].settings.electrolyser, halves[party].settings.fuel_cell
        assert (bool(stack.min_p_mw), bool(cell.min_p_mw)) == (party == "gas", party == "power")
    options = {party: {"case": half} for party, half in halves.items()}
    ieng.save_case(uncertain(), tmp_path / "whole")  # a net's file rounds the last digit
    together = ieng.run(ieng.load_case(tmp_path / "whole"), "admm", deterministic=True)
    for party, result in zip(halves, Operators(tmp_path).run(**options), strict=True):
        assert result.validation.passed
        assert result.summary["gain"][party] == pytest.approx(together.summary["gain"][party])


@pytest.mark.slow
def test_a_simulation_and_a_comparison_count_the_starts():
    result = ieng.run(uncertain(), deterministic=True)
    simulation = ieng.simulate(result.case, result, result.case.profiles)
    assert simulation.passed
    operated = simulation.schedules.loc["actual", "plan"]
    costs = ieng.validate(result.case, operated).cost
    assert sum(costs.values()) == pytest.approx(sum(result.summary["cost"].values()), abs=0.05)
    comparison = ieng.compare(uncertain())
    assert comparison.passed
    assert comparison.tables["table_2"]["starts"].any()


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("obstacle", ["heat", "blend", "tank"])
def test_a_run_that_a_forced_trade_stops_names_the_device(method, obstacle):
    case = joint_case([50.0, 50.0], {"sink": [0.001, 0.001]})
    case = changed(case, "solver", max_admm_rounds=5)
    running = {"max_p_mw": 1.0, "initial_p_mw": 1.0, "max_ramp_mw_per_h": 0.1, "name": "it"}
    if obstacle == "heat":
        heat = {"heat_efficiency_percent": 45, "heat_price_per_mwh": 40, "max_heat_mw": 0.1}
        ieng.create_chp(case, 1, 2, efficiency_percent=35, **heat, **running)
    elif obstacle == "blend":
        ieng.create_electrolyser(case, 1, 0, efficiency_percent=70, **running)
    else:
        ieng.create_electrolyser(case, 1, 0, max_p_mw=1, efficiency_percent=70, availability=0)
        ieng.create_hydrogen_tank(case, 0, max_e_mwh=1, end_soc_percent=60, name="it")
    with pytest.raises(ieng.IengError, match=r"- \w+ 'it' must") as raised:
        ieng.run(case, method)
    assert str(raised.value).count("'it' must") == 1

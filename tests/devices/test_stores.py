"""End levels, self-discharge and starts below the reserve, against hand calculations."""

import numpy as np
import pandas as pd
import pytest

import ieng
from tests.devices.site import joint_case, power_case, power_net

LOSSLESS = {"max_p_mw": 0.5, "max_e_mwh": 1.0, "efficiency_percent": 100.0}
A_TENTH_AN_HOUR = 100 * (1 - 0.9**24)  # in percent per day


def battery_case(prices, keywords=None, **battery):
    case = power_case(power_net(), prices, **(keywords or {}))
    ieng.create_battery(case, 1, **(LOSSLESS | battery))
    return case


def broken(case, p_mw):
    verdict = ieng.validate(case, pd.DataFrame({"storage.0.p_mw": p_mw}, case.times))
    return {(each.quantity, each.step) for each in verdict.violations}


def test_a_battery_sells_its_spare_energy_in_the_dearest_step():
    case = battery_case([50.0, 60.0, 100.0], soc_percent=90, end_soc_percent=60, max_p_mw=0.1)
    result = ieng.run(case)
    assert result.validation.passed
    np.testing.assert_allclose(result.state["storage.0.e_mwh"], [0.8, 0.7, 0.6], atol=1e-5)
    assert broken(case, [0.0, 0.0, 0.0]) == {("end_e_mwh", 2)}


def test_self_discharge_is_made_up_as_late_as_possible():
    case = battery_case([50.0] * 2, soc_percent=20, self_discharge_percent_per_day=A_TENTH_AN_HOUR)
    result = ieng.run(case)
    assert result.validation.passed
    np.testing.assert_allclose(result.schedule["storage.0.p_mw"], [-0.18, 0.2], atol=1e-5)
    assert broken(case, [0.0, 0.0]) == {("end_e_mwh", 1)}
    assert not broken(case, [0.0, 0.2 - 0.2 * 0.81])


def test_a_simbench_battery_that_cannot_charge_runs_down():
    case = battery_case([50.0, 90.0], soc_percent=50)
    case.power.storage["max_p_mw"] = 0.0
    case.power.storage["self-discharge_percent_per_day"] = A_TENTH_AN_HOUR
    result = ieng.run(case)
    assert result.validation.passed
    np.testing.assert_allclose(result.state["storage.0.e_mwh"], [0.45, 0.405], atol=1e-5)


def test_a_battery_below_its_reserve_charges_back_at_once_whatever_the_price():
    case = battery_case([300.0, 200.0, 10.0], soc_percent=5, min_e_mwh=0.2, max_p_mw=0.1)
    result = ieng.run(case)
    assert result.validation.passed
    np.testing.assert_allclose(result.state["storage.0.e_mwh"], [0.15, 0.2, 0.2], atol=1e-5)
    assert broken(case, [0.05, 0.1, 0.0]) == {("e_mwh", 0)}
    assert any("starts below min_e_mwh" in notice for notice in result.summary["notices"])


def test_the_robust_bound_and_the_simulation_follow_the_same_levels():
    found = {"soc_percent": 5, "min_e_mwh": 0.3, "end_soc_percent": 70, "max_p_mw": 0.2}
    case = battery_case(
        [90.0, 20.0, 30.0, 150.0, 40.0],
        {"load_percent": 10.0, "budget": 2},
        self_discharge_percent_per_day=30.0,
        **found,
    )
    result = ieng.run(case)
    assert result.validation.passed and result.summary["worst_case_proven"]
    assert result.summary["upper_bound"] == pytest.approx(result.summary["cost"]["power"], abs=0.05)
    simulation = ieng.simulate(case, result, case.profiles)
    assert simulation.violations.empty


@pytest.mark.parametrize(
    ("battery", "words"),
    [
        ({"soc_percent": 10, "end_soc_percent": 90, "max_p_mw": 0.1}, "it gets to 30 %"),
        ({"soc_percent": 90, "end_soc_percent": 10, "max_p_mw": 0.1}, "it gets to 70 %"),
        ({"min_e_mwh": 0.2, "end_soc_percent": 10}, "is to end below min_e_mwh"),
    ],
)
def test_an_end_level_out_of_reach_is_named(battery, words):
    with pytest.raises(ieng.InputError, match=words):
        ieng.run(battery_case([50.0, 50.0], **battery))


def test_a_new_battery_is_scheduled_under_opf_data_too():
    case = battery_case([20.0, 90.0], {"use_opf_data": True}, end_soc_percent=60)
    schedule = ieng.run(case).schedule
    np.testing.assert_allclose(schedule["storage.0.p_mw"], [0.5, -0.4], atol=1e-4)
    np.testing.assert_allclose(schedule["storage.0.q_mvar"], 0, atol=1e-6)
    case.power.storage["controllable"] = False
    with pytest.raises(
        ieng.InputError, match="storage 0 has an end_soc_percent, but under use_opf"
    ):
        ieng.run(case)


def tank_case(prices, end_soc_percent):
    case = joint_case(prices)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=0.5, efficiency_percent=80, name="e")
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, end_soc_percent=end_soc_percent, name="t")
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize(("end_percent", "surplus"), [(20, 12.0), (70, 6.0), (95, -2.5)])
def test_a_tank_ends_where_it_is_told(method, end_percent, surplus):
    """Free power makes 0.4 MWh worth 30 each. Emptying needs no deal, but filling does."""
    result = ieng.run(tank_case([0.0, 40.0], end_percent), method)
    assert any("misses that level" in each for each in result.summary["notices"]) == (
        end_percent > 50
    )
    assert result.validation.passed
    assert sum(result.summary["gain"].values()) == pytest.approx(surplus, abs=0.05)
    assert result.summary["gain"]["power"] >= 0  # a loss is the tank's owner's
    assert result.state["hydrogen_tank.t.e_mwh"].iloc[-1] == pytest.approx(end_percent / 100)


def test_admm_agrees_when_every_mwh_of_hydrogen_is_needed_for_the_tank():
    case = tank_case([200.0, 100.0], 63)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=0.5, efficiency_percent=50)
    result = ieng.run(case, "admm")
    assert result.validation.passed
    surplus = 0.5 * (140 + 40) - 0.13 / 0.8 * 100
    assert sum(result.summary["gain"].values()) == pytest.approx(surplus, abs=0.1)


def test_a_tank_that_its_electrolysers_cannot_fill_is_named():
    with pytest.raises(ieng.InputError, match=r"allow 0\.4 MWh"):
        ieng.run(tank_case([0.0], 100))


def test_a_comparison_refuses_a_tank_that_ends_elsewhere():
    with pytest.raises(ieng.InputError, match="end_soc_percent"):
        ieng.compare(tank_case([0.0, 40.0], 20))

"""What an extension states is honoured or refused, by every function that solves."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import ieng
from tests.power_nets import add_battery, feeder, power_case


def battery_case():
    add_battery(net := feeder(), 1, efficiency_percent=95.0)
    return power_case(
        net,
        {"load": [1, 1], "price": [20, 120]},
        import_price_per_mwh="price",
        export_price_per_mwh=0,
    )


def slow_charging(block):
    most_mw = [0.2, np.inf]
    block.slowly = pyo.Constraint(
        block.steps, rule=lambda b, t: b.storage_mw[0, t] <= most_mw[t % 2]
    )


def test_a_simulation_needs_the_extension_and_holds_it():
    result = ieng.run(case := battery_case(), extend_power=slow_charging)
    with pytest.raises(ieng.InputError, match="extend_power"):
        ieng.simulate(case, result, actual=case.profiles[["load"]])
    simulation = ieng.simulate(
        case, result, actual=case.profiles[["load"]], extend_power=slow_charging
    )
    assert simulation.schedules["storage.0.p_mw"].max() == pytest.approx(0.2, abs=1e-4)


def test_a_study_holds_it_and_cannot_send_it_to_other_processes(tmp_path):
    case = battery_case()
    case = case.replace(
        profiles=case.profiles.set_axis(pd.date_range("2025-06-01", periods=2, freq="12h"))
    )
    case.power.storage["max_e_mwh"] = 50.0
    ieng.study(case, tmp_path / "study", extend_power=slow_charging)
    (file,) = tmp_path.glob("study/days/*/schedule.csv")
    assert pd.read_csv(file)["storage.0.p_mw"].max() == pytest.approx(0.2, abs=1e-4)
    with pytest.raises(ieng.InputError, match="other processes"):
        ieng.study(case, workers=2, extend_power=slow_charging)


def test_a_variable_may_be_the_whole_extra_cost():
    def fee(block):
        block.fee = pyo.Var(bounds=(7.0, None))
        block.extra_cost = block.fee

    plain, charged = (ieng.run(battery_case(), extend_power=each) for each in (None, fee))
    assert charged.summary["cost"]["power"] == pytest.approx(
        plain.summary["cost"]["power"] + 7, abs=0.01
    )


def test_a_component_that_the_solver_would_drop_is_refused_by_name():
    def one_of_two(block):
        block.share = pyo.Var([0, 1], bounds=(0, 1))
        block.only_one = pyo.SOSConstraint(var=block.share, sos=1)

    with pytest.raises(ieng.InputError, match="only_one"):
        ieng.run(battery_case(), extend_power=one_of_two)


def test_a_result_keeps_the_nets_and_profiles_that_it_ran_on():
    result = ieng.run(case := battery_case())
    case.power.load["p_mw"], case.profiles["load"] = 50.0, 3.0
    assert ieng.validate(result.case, result.schedule).cost == pytest.approx(result.validation.cost)


def test_replace_changes_only_the_keys_that_it_is_given():
    settings = battery_case().replace(settings={"power": {"min_vm_pu": 0.97}}).settings.power
    assert (settings.min_vm_pu, settings.import_price_per_mwh) == (0.97, "price")
    with pytest.raises(ieng.InputError, match="min_vm_pu"):
        battery_case().replace(settings={"power": {"min_vm_p": 0.97}})

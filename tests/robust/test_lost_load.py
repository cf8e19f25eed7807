"""Shedding load where no schedule holds the limits, against hand calculation and plain runpp."""

import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import ieng
from tests.checks import assert_physical, changed, surplus
from tests.empty_net import empty_power_net
from tests.gas_nets import chain

LOST = 3000.0


def weak_feeder(**keywords):
    """The grid gives 2 MW over next to no impedance, and the town asks for 2.5 MW at its peak."""
    power, gas = empty_power_net(), chain(p_bar=4.0, demand_mw=20.0)
    gas.pipe["inner_diameter_mm"] = 200.0
    pp.create_buses(power, 2, vn_kv=20.0)
    pp.create_ext_grid(power, 0, max_p_mw=2.0)
    pp.create_line_from_parameters(power, 0, 1, 0.1, 0.02, 0.02, 0.0, 1.0)
    pp.create_load(power, 1, 2.5, 0.5, index=7)
    profiles = pd.DataFrame({"load": [0.6, 1.0]}, pd.date_range("2025-01-15", periods=2, freq="h"))
    prices = {"import_price_per_mwh": 50.0, "gas_price_per_mwh": 30.0, "max_h2_percent": 10.0}
    case = ieng.Case(power, gas, profiles, **prices | {"lost_load_cost_per_mwh": LOST} | keywords)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=0.6, efficiency_percent=60, wear_cost_per_mwh=12)
    return case


def test_without_a_price_the_diagnosis_suggests_one():
    with pytest.raises(ieng.InfeasibleError, match="set lost_load_cost_per_mwh under"):
        ieng.run(weak_feeder(lost_load_cost_per_mwh=None))


@pytest.mark.parametrize("method", ["central", pytest.param("admm", marks=pytest.mark.slow)])
def test_the_deal_is_worth_the_load_that_it_saves(method):
    result = ieng.run(weak_feeder(), method)
    assert_physical(result)
    assert surplus(result) == pytest.approx(0.5 * (LOST - 62), rel=1e-3)
    assert result.standalone.schedule["load.7.shed_mw"].tolist() == pytest.approx(
        [0, 0.5], abs=1e-4
    )
    assert result.res_load["shed_mw"].max(axis=None) < 1e-5
    assert "Without it, load is shed: 0.5 MWh on the forecast" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("criterion", "saved_mwh", "burnt_mwh"),
    [("worst_cost", 0.6, 0.6), ("sure_gain", 0.25, 0.25)],
)
def test_under_forecast_error_it_says_what_is_still_shed(criterion, saved_mwh, burnt_mwh):
    """At the peak, between 0.25 and 0.75 MW are missing."""
    case = weak_feeder(load_percent=10.0)
    result = ieng.run(case, criterion=criterion)
    assert_physical(result)
    assert result.summary["worst_case_proven"]
    assert surplus(result) == pytest.approx(saved_mwh * LOST - burnt_mwh * 62, rel=2e-3)
    assert result.summary["shed_mwh"]["most"] == pytest.approx(0.75 - saved_mwh, abs=2e-3)
    assert "Load is shed to hold the limits" in str(result)
    assert "Load is shed to hold the limits" in result._repr_html_()

    simulation = ieng.simulate(case, result, case.profiles.assign(load=[0.6, 1.08]))
    assert simulation.passed and "sheds load" in str(simulation)
    assert simulation.costs.loc[("actual", "no_trade"), "shed_mwh"] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize(("formulation", "const_z_percent"), [("cones", 60.0), ("reduced", 0.0)])
def test_it_sheds_the_least_that_holds_the_voltage(formulation, const_z_percent):
    net = empty_power_net()
    pp.create_buses(net, 3, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, 3.0, 0.5, 0.35, 0.0, 1.0)
    shares = {"const_z_p_percent": const_z_percent, "const_z_q_percent": const_z_percent}
    pp.create_load(net, 1, 0.8, 0.2)
    pp.create_load(net, 2, 1.6, 0.5, **shares)
    profiles = pd.DataFrame({"load": [0.3, 1.0]}, pd.date_range("2025-01-15", periods=2, freq="h"))
    case = ieng.Case(
        net, None, profiles, import_price_per_mwh=50, min_vm_pu=0.95, lost_load_cost_per_mwh=1e4
    )

    def margin_pu(shed_mw):
        net.load.loc[1, "scaling"] = 1 - shed_mw / 1.6
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.min() - 0.95

    result = ieng.run(changed(case, "solver", formulation=formulation))
    shed = result.res_load["shed_mw"].to_numpy().ravel()
    assert_physical(result)
    assert shed == pytest.approx([0, 0, 0, brentq(margin_pu, 0, 1.6, xtol=1e-6)], abs=1e-3)
    written, _ = result.to_nets(1)
    assert written.load.q_mvar[1] == pytest.approx(0.5 * (1 - shed[3] / 1.6))


def test_the_validator_judges_and_charges_what_is_shed():
    case = weak_feeder()
    schedule = pd.DataFrame({f"fuel_cell.{case.settings.fuel_cell[0].name}.p_mw": 0.0}, case.times)
    assert [each.quantity for each in ieng.validate(case, schedule).violations] == ["import_mw"]
    enough = ieng.validate(case, schedule.assign(**{"load.7.shed_mw": [0.0, 1.0]}))
    assert enough.passed and enough.cost["power"] == pytest.approx(3 * 50 + LOST, abs=0.01)
    found = ieng.validate(case, schedule.assign(**{"load.7.shed_mw": [-0.1, 2.6]})).violations
    assert [(each.quantity, each.limit) for each in found] == [("shed_mw", 0), ("shed_mw", 2.5)]


@pytest.mark.parametrize(
    ("keywords", "rival"),
    [
        ({"import_price_per_mwh": 4000.0}, "the import price"),
        ({"export_price_per_mwh": 4000.0}, "the export price"),
        ({"import_price_per_mwh": None, "use_opf_data": True}, "the highest marginal cost"),
    ],
)
def test_a_price_at_which_shedding_would_pay_is_refused(keywords, rival):
    case = weak_feeder(**keywords)
    pp.create_poly_cost(case.power, 0, "ext_grid", 4000.0)
    with pytest.raises(ieng.InputError, match=rf"\(3000\) must be above 0 and above {rival}"):
        ieng.run(case)


def test_a_deal_that_sheds_load_to_make_hydrogen_says_so():
    case = weak_feeder(lost_load_cost_per_mwh=200.0)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70)
    ieng.create_hydrogen_offtake(case, 0, max_p_mw=1.0, price_per_mwh=500.0)
    result = ieng.run(case)
    assert result.summary["shed_mwh"]["forecast"] == pytest.approx(0.9, abs=1e-3)
    assert "The deal sheds more load than no deal" in str(result)

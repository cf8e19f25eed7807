"""Peak charges, fees and CO2, against sums by hand and against brute force."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.checks import surplus
from tests.devices.site import joint_case, power_case, power_net

CENT = 0.02


def items(result, operator, column="with_deal"):
    return result.bill[result.bill.operator == operator].set_index("item")[column].to_dict()


def peaked(load=(1.0, 1.5, 1.0), price=50.0, **keys):
    """Of 2 MW, with a battery that can take 0.4 MW off the peak."""
    case = power_case(power_net(), [price] * len(load), {"load": load}, **keys)
    ieng.create_battery(
        case, 1, max_p_mw=0.4, max_e_mwh=2.0, efficiency_percent=100, wear_cost_per_mwh=5.0
    )
    return case


@pytest.mark.parametrize("formulation", ["cones", "reduced"])
@pytest.mark.parametrize(
    ("price", "so_far_mw", "shaved_mw"),
    [(600.0, 0.0, 0.4), (19_850.0, 2.8, 0.2), (9.0, 0.0, 0.0), (600.0, 1e6, 0.0)],
)
def test_a_battery_shaves_the_peak_while_that_pays(formulation, price, so_far_mw, shaved_mw):
    case = peaked(peak_price_per_mw=price, peak_so_far_mw=so_far_mw, formulation=formulation)
    result = ieng.run(case)
    by_hand = 50 * 7 + 2 * 5 * shaved_mw + price * max(3 - shaved_mw - so_far_mw, 0)
    assert result.validation.passed
    assert result.summary["cost"]["power"] == pytest.approx(by_hand, abs=0.1)
    assert result.state["power.network.import_mw"].max() == pytest.approx(3 - shaved_mw, abs=1e-3)


def test_the_peak_is_that_of_all_slacks_together_and_export_takes_nothing_off_it():
    net = power_net()
    for p_mw in (1.0, -5.0):
        pp.create_ext_grid(net, bus := pp.create_bus(net, 20.0))
        pp.create_line_from_parameters(
            net, bus, end := pp.create_bus(net, 20.0), 0.001, 0.2, 0.1, 0, 1
        )
        pp.create_load(net, end, p_mw)
    result = ieng.run(power_case(net, peak_price_per_mw=100.0, co2_t_per_mwh=0.5))
    assert items(result, "power")["peak_charge"] == pytest.approx(300, abs=CENT)
    assert result.summary["co2_t"] == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_each_operators_peak_enters_the_deal(method):
    """A fuel cell's power costs 60, against 50. It saves 600 a MW, and its gas costs 100 a MW."""
    keys = {"peak_price_per_mw": 600.0, "gas_peak_price_per_mw": 100.0}
    case = joint_case([50.0, 50.0], {"load": [1.0, 1.5]}, **keys)
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=1.6, efficiency_percent=50, name="cell")
    result = ieng.run(case, method)
    assert list(result.schedule["fuel_cell.cell.p_mw"]) == pytest.approx([0.6, 1.6], abs=2e-3)
    assert surplus(result) == pytest.approx(1.6 * (600 - 2 * 100) - 10 * 2.2, abs=0.1)
    more = items(result, "gas")["peak_charge"] - items(result, "gas", "standalone")["peak_charge"]
    assert more == pytest.approx(320, abs=0.1)


def test_fees_are_paid_by_the_owner_on_what_is_drawn_and_go_to_neither_operator():
    case = joint_case([0.0, 200.0])
    converter = {"max_p_mw": 0.5, "efficiency_percent": 50, "fee_per_mwh": 4.0}
    ieng.create_electrolyser(case, 1, 0, **converter)
    ieng.create_fuel_cell(case, 1, 1, **converter)
    ieng.create_battery(case, 1, max_p_mw=0.2, max_e_mwh=1, efficiency_percent=100, fee_per_mwh=7.0)
    result = ieng.run(case)
    assert items(result, "gas")["fees"] == pytest.approx(0.5 * 4, abs=CENT)
    assert items(result, "power")["fees"] == pytest.approx(1.0 * 4 + 0.2 * 7, abs=CENT)
    assert surplus(result) == pytest.approx(0.5 * (15 - 4) + 0.5 * (200 - 2 * 34), abs=CENT)
    dear = case.replace(settings={"power": {"storage": [{"fee_per_mwh": 201.0}]}})
    assert ieng.run(dear).schedule["storage.0.p_mw"].abs().max() < 1e-4


def test_co2_decides_the_steps_of_a_fuel_cell_and_the_result_says_what_it_adds():
    """With 80 a tonne its power costs (30 + 16) / 0.5 = 92. Import costs 80 + 8, then 80 + 24."""
    keys = {"co2_price_per_t": 80.0, "co2_t_per_mwh": "grid", "gas_co2_t_per_mwh": 0.2}
    case = joint_case([80.0, 80.0], {"grid": [0.1, 0.3]}, **keys)
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=1.0, efficiency_percent=50, name="cell")
    result = ieng.run(case)
    assert list(result.schedule["fuel_cell.cell.p_mw"]) == pytest.approx([0, 1], abs=1e-4)
    assert surplus(result) == pytest.approx(104 - 92, abs=CENT)
    summary = result.summary
    assert summary["standalone_co2_t"] == pytest.approx(2 * 0.4 + 2 * 20 * 0.2, abs=1e-3)
    assert summary["co2_t"] - summary["standalone_co2_t"] == pytest.approx(0.4 - 0.3, abs=1e-4)
    assert items(result, "power")["co2_cost"] == pytest.approx(80 * (0.2 + 0.3), abs=CENT)
    assert "The deal adds 0.100 t." in repr(result)


@pytest.mark.parametrize(("header", "value"), [("grid [gCO2eq/kWh]", 300), ("grid [kg/MWh]", 300)])
def test_a_column_of_emissions_is_converted(tmp_path, header, value):
    ieng.save_case(power_case(power_net(), [1.0], {"grid": 0.0}, co2_t_per_mwh="grid"), tmp_path)
    (tmp_path / "profiles.csv").write_text(
        f"time,import_price,{header}\n2025-05-01T00:00,1,{value}"
    )
    assert ieng.load_case(tmp_path).profiles["grid"].item() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"co2_t_per_mwh": 400.0}, "400 g/kWh is 0.4"),
        ({"co2_price_per_t": 80.0}, "nothing to price"),
        ({"gas_peak_price_per_mw": 1.0, "flow": "dynamic"}, 'flow = "dynamic"'),
        ({"gas_peak_price_per_mw": 1.0, "sink_percent": 5.0}, "sink_percent"),
        ({"peak_price_per_mw": 5000.0, "lost_load_cost_per_mwh": 3000.0}, "the peak charge"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, message):
    with pytest.raises(ieng.InputError, match=message):
        ieng.run(joint_case([50.0], **keys))


@pytest.mark.parametrize("budget", [1, 3])
def test_with_a_peak_and_a_depot_the_proven_bound_meets_brute_force(budget):
    def case_of(load, **keys):
        case = peaked(load, peak_price_per_mw=600.0, peak_so_far_mw=1.0, **keys)
        session = {"start": "2025-05-01T00:00", "end": "2025-05-01T03:00", "e_mwh": 0.6}
        ieng.create_flexible_load(case, 1, max_p_mw=0.5, sessions=[session])
        return case

    load = np.array([1.0, 1.3, 1.1])
    outcomes = [each for each in product((0.0, 1.0), repeat=3) if sum(each) <= budget]
    costs = [
        ieng.run(case_of(load * (1 + 0.25 * np.array(each)), bound=False)).summary["cost"]["power"]
        for each in [*outcomes, (0.3, 0.4, 0.3), (-1.0, 0.0, 0.0)]
    ]
    summary = ieng.run(case_of(load, load_percent=25.0, budget=budget)).summary
    assert summary["worst_case_proven"] and summary["feasibility_proven"]
    assert max(costs) - CENT <= summary["upper_bound"] <= 1.01 * max(costs)


@pytest.mark.parametrize(("first", "discharged_mw"), [(1.0, 0.4), (2.0, 0.0)])
def test_a_simulation_defends_the_peak_until_it_is_lost(first, discharged_mw):
    """Once the first step has drawn 3.6 MW, the planned peak of 3 MW costs nothing more."""
    case = peaked((1.0, 1.5, 1.0), peak_price_per_mw=600.0)
    actual = pd.DataFrame({"load": [first, 1.5, 1.0]}, case.times)
    operated = ieng.simulate(case, ieng.run(case), actual).schedules.loc["actual", "plan"]
    assert max(-operated["storage.0.p_mw"].iloc[1], 0) == pytest.approx(discharged_mw, abs=1e-3)


def test_a_study_charges_a_peak_once_a_month_and_counts_its_saving_once(tmp_path):
    """A fuel cell takes 0.5 MW off the daily peak of 3 MW, at a loss of 10 for each MWh."""
    times = pd.date_range("2025-05-29", periods=8, freq="12h")
    case = joint_case([50.0], peak_price_per_mw=600.0)
    case = case.replace(profiles=pd.DataFrame({"import_price": 50.0, "load": [1, 1.5] * 4}, times))
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=0.5, efficiency_percent=50)
    days = (study := ieng.study(case, tmp_path)).days
    assert "Peak charge, power 3,000.0" in " ".join(repr(study).split())
    assert list(days.power_peak_charge) == pytest.approx([1500, 0, 0, 1500], abs=0.1)
    assert list(days.surplus) == pytest.approx([240, -60, -60, 240], abs=0.1)
    assert list(days.power_gain) == pytest.approx(list(days.surplus / 2), abs=0.1)
    assert list(days.power_standalone_cost - days.power_cost) == pytest.approx(
        list(days.power_gain)
    )
    pd.testing.assert_frame_equal(ieng.study(case, tmp_path).days, days)

"""The study on one bus pair and one pipe, where every figure can be worked out by hand.

Load is 1 MW for four hours, at 50, 40, 200 and 100 per MWh. Wind gives 2.2 MW and then 0.5 MW, and
nothing can be exported. Spare power is worth 0.8 * 30 - 4 = 20 per MWh as blended hydrogen, and
power from gas costs 30 / 0.5 + 10 = 70. The tank costs 2.
"""

import json
from itertools import product

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.bargaining.power_agent import PowerAgent
from ieng.case.uncertainty import uncertainty_set
from ieng.cli.app import main
from ieng.replay.devices import check_hydrogen_plant
from ieng.tasks.compare.solving import paper_case, run_own_plant
from tests.empty_net import empty_power_net

pytestmark = pytest.mark.slow

CENT = 0.02  # the line's losses are not in the hand calculation
PRICE = np.array([50.0, 40.0, 200.0, 100.0])
WIND = np.array([2.2, 0.5, 0.0, 0.0])
WORST = {1: (1.0, 1.0), 2: (1.1, 1.0), 3: (1.0, 0.8), 4: (1.1, 0.8)}  # factors on load and wind


def small_case(*, tank=True, battery_mw=0.0, name="small", **keywords):
    power = empty_power_net()
    pp.create_buses(power, 2, 20.0)
    pp.create_ext_grid(power, 0)
    pp.create_line_from_parameters(power, 0, 1, 0.02, 0.2, 0.1, 0.0, 1.0)
    pp.create_load(power, 1, 1.0)
    pp.create_sgen(power, 1, 1.0)
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
    ps.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    ps.create_pipe_from_parameters(gas, 0, 1, 0.5, inner_diameter_mm=200.0, k_mm=0.1)
    ps.create_sink(gas, 1, 0.4)
    times = pd.date_range("2025-04-15", periods=4, freq="h")
    settings = {"load_percent": 10.0, "sgen_percent": 20.0, "max_export_mw": 0.0} | keywords
    case = ieng.Case(
        power,
        gas,
        pd.DataFrame({"sgen": WIND, "import_price": PRICE}, times),
        name=name,
        gas_price_per_mwh=30.0,
        max_h2_percent=20.0,
        **settings,
    )
    ieng.create_electrolyser(
        case, 1, 0, max_p_mw=1.0, efficiency_percent=80, wear_cost_per_mwh=4, name="el"
    )
    ieng.create_fuel_cell(
        case, 1, 1, max_p_mw=0.5, efficiency_percent=50, wear_cost_per_mwh=10, name="fc"
    )
    if tank:
        ieng.create_hydrogen_tank(case, 0, max_e_mwh=2, soc_percent=0, daily_cost=12, name="tank")
    if battery_mw:
        ieng.create_battery(
            case,
            1,
            max_p_mw=battery_mw,
            max_e_mwh=battery_mw,
            soc_percent=0,
            efficiency_percent=100,
            wear_cost_per_mwh=1,
        )
    return case


def import_cost(load, wind, extra_mw=0.0):
    return PRICE @ (load - wind * WIND + extra_mw).clip(min=0)


def spare_mwh(number):
    load, wind = WORST[number]
    return min(wind * WIND[0] - load, 1.0)


@pytest.fixture(scope="module")
def plain():
    return ieng.compare(small_case())


@pytest.fixture(scope="module")
def with_battery():
    """The battery and the fuel cell together just meet the forecast load of the dear hour."""
    return ieng.compare(small_case(battery_mw=0.48, sgen_percent=0.0, name="<b>=1+1"))


@pytest.mark.parametrize("number", WORST)
def test_each_model_in_each_case_matches_the_hand_calculation(plain, number):
    table = plain.tables["table_5"].loc[number]
    assert table.power_cost[3] == pytest.approx(import_cost(*WORST[number]), abs=CENT)
    surplus = 20 * spare_mwh(number) + 0.5 * (200 - 70) + 0.5 * (100 - 70) - 2
    assert [table.power_gain[1], table.gas_gain[1]] == pytest.approx([surplus / 2] * 2, abs=CENT)
    # Half a MWh in the dear hour takes 1.25 MWh: what is spare, and the rest at 40.
    own = 0.5 * (200 - 10) - 1.25 * 4 - 40 * (1.25 - spare_mwh(number)) - 2
    assert [table.power_gain[2], table.gas_gain[2]] == pytest.approx([own, 0], abs=CENT)
    assert table.valid.all() and table.worst_case_proven.all()


def test_loss_rates_and_marginal_costs(plain):
    table = plain.tables["table_1"]
    loss = [100 * (1 - (0.8 + 1) / (1 + 2)), 100 * (1 - 0.8 * 0.5), np.nan]
    assert list(table.conversion_loss_percent) == pytest.approx(loss, abs=0.01, nan_ok=True)
    marginal = [70, (40 + 4) / (0.8 * 0.5) + 10, np.nan]
    assert list(table.marginal_cost_per_mwh) == pytest.approx(marginal, abs=0.05, nan_ok=True)


def test_the_ingredients(plain):
    table = plain.tables["table_2"]
    wear = table[["fuel_cell_wear", "electrolyser_wear", "tank_cost"]].to_numpy()
    assert wear == pytest.approx(np.array([[10, 4, 2], [5, 5, 2], [0, 0, 0]]), abs=CENT)
    assert list(table.grid_cost) == pytest.approx([170, 230, 320], abs=CENT)
    more_gas = table.natural_gas_cost - table.natural_gas_cost[3]
    assert list(more_gas) == pytest.approx([30 * (2 - 0.8), 0, 0], abs=CENT)


def test_the_deterministic_deal_imports_what_the_wind_does_not_give(plain):
    table = plain.tables["table_4"]
    gap = [(50 - 20) * (1 - spare_mwh(number)) for number in WORST]
    difference = table.deterministic_joint_cost - table.robust_joint_cost
    assert list(difference[:4]) == pytest.approx(gap, abs=CENT)
    costs = table.robust_power_cost.to_numpy()
    assert costs[4:] == pytest.approx([costs[:4].mean(), costs[:4].std()])


def test_without_a_battery_there_is_nothing_to_redispatch(plain):
    assert (plain.tables["table_3"].saving_percent == 0).all()
    assert plain.passed and plain.tables["violations"].empty


@pytest.mark.parametrize(("number", "deterministic"), [(1, True), (4, False)])
def test_models_1_and_3_are_what_a_run_gives(plain, number, deterministic):
    result = ieng.run(small_case(), deterministic=deterministic)
    table = plain.tables["table_5"].loc[number]
    for model, key in ((1, "cost"), (3, "standalone_cost")):
        expected = [result.summary[key][name] for name in ("power", "gas")]
        assert [table.power_cost[model], table.gas_cost[model]] == pytest.approx(expected, abs=1e-3)
    price = result.prices.gas_price_per_mwh.iloc[2]
    margin = plain.tables["runs"].gas_margin_per_mwh[1, number, "robust"]
    assert margin == pytest.approx(price - 30, abs=CENT)


def test_a_worst_outcome_passes_the_public_validation_at_its_stated_cost(plain):
    worst = plain.scenarios(1, 4)["worst"]
    verdict = ieng.validate(plain.case.replace(profiles=worst.profiles), worst.schedule)
    assert verdict.passed
    assert sum(verdict.cost.values()) == pytest.approx(plain.tables["table_5"].joint_cost[4, 1])
    with pytest.raises(ieng.InputError, match="no run"):
        plain.scenarios(4, 1)


@pytest.mark.parametrize(
    ("changes", "quantity"),
    [
        ({"fuel_cell.fc.p_mw": [0, 0, 0.5, 0.01]}, "surplus_mw"),  # hydrogen from nowhere
        ({"fuel_cell.fc.p_mw": [0, 0, 0.49, 0]}, "surplus_mw"),  # vented
        ({"fuel_cell.fc.p_mw": 0.0, "hydrogen_tank.tank.p_mw": [0.8, 0.2, 0, 0]}, "end_e_mwh"),
        ({"electrolyser.el.p_mw": [0.9, 0.25, 0, 0]}, "hydrogen_mw"),  # stores more than is made
    ],
)
def test_a_wrong_hydrogen_balance_is_caught(plain, changes, quantity):
    schedule = plain.scenarios(2, 1)["forecast"].schedule
    assert check_hydrogen_plant(plain.case, schedule).passed
    verdict = check_hydrogen_plant(plain.case, schedule.assign(**changes))
    assert {each.quantity for each in verdict.violations} == {quantity}


def test_held_batteries_keep_their_schedule_and_cost_what_the_hand_calculation_says(with_battery):
    planned = with_battery.scenarios(3, 1)["forecast"].schedule["storage.0.p_mw"]
    held = with_battery.scenarios(3, 4, "no-redispatch")["worst"].schedule["storage.0.p_mw"]
    assert list(held) == pytest.approx(list(planned), abs=1e-6)
    # The plan charges on spare wind. When load takes 0.1 MWh of it, the next hour is cheaper.
    schedule = with_battery.scenarios(1, 1)["forecast"].schedule
    drawn = schedule["electrolyser.el.p_mw"] - schedule["fuel_cell.fc.p_mw"]
    charged = schedule["storage.0.p_mw"]
    runs = with_battery.tables["runs"].loc[1, 2]
    by_hand = import_cost(*WORST[2], (drawn + charged).to_numpy())
    assert runs.grid_cost["no-redispatch"] == pytest.approx(by_hand, abs=CENT)
    table = with_battery.tables["table_3"].loc[1, 2]
    saving = table.power_cost_without_redispatch - table.power_cost_with_redispatch
    assert saving == pytest.approx((50 - 40) * 0.1, abs=CENT)


def test_a_plan_that_breaks_a_limit_is_kept_and_shown_as_failing(with_battery):
    """At low load the held battery and the fuel cell push 0.08 MW into a grid that takes none."""
    table = with_battery.tables["table_3"].loc[1]
    assert list(table.valid_without_redispatch) == [True, False, True, False]
    assert table.valid_with_redispatch.all() and with_battery.tables["table_5"].valid.all()
    found = with_battery.tables["violations"].query("model == 1 and case == 2")
    assert list(found[["quantity", "step"]].itertuples(index=False)) == [("export_mw", 2)]
    assert found.value.item() == pytest.approx(0.08, abs=1e-3)
    assert not with_battery.passed
    assert "NOT VALID" in repr(with_battery) and "model-1/case-2/no-redispatch" in repr(
        with_battery
    )


def test_the_plant_is_robust_by_brute_force_under_a_budget():
    """With one bad hour for the wind, the plant's plan is the best of a grid of plans."""
    power = PowerAgent(small_case(load_percent=0.0, budget=1, criterion="worst_cost"))
    plant = run_own_plant(power, power.stand_alone())
    outcomes = [1 - 0.2 * np.eye(4)[hour] for hour in range(2)]
    costs = []
    for first, second in product(np.arange(101) / 100, repeat=2):
        output = 0.4 * (first + second)
        drawn = np.array([first, second, -min(output, 0.5), -max(output - 0.5, 0)])
        worst = max(import_cost(1.0, wind, drawn) for wind in outcomes)
        costs.append(worst + 4 * (first + second) + 10 * output + 2)
    assert (
        min(costs) - 0.3 < plant.position.cost + plant.validation.cost["power"] < min(costs) + CENT
    )
    assert plant.plan.worst.proven and plant.position.passed and plant.validation.passed


def test_no_tank_no_generation_and_no_uncertainty():
    case = small_case(tank=False, load_percent=None, sgen_percent=None)
    case.power.sgen["in_service"] = False
    comparison = ieng.compare(case)
    table = comparison.tables["table_5"]
    by_hand = [import_cost(load, 0.0) for load in (1.0, 1.05, 1.0, 1.05)]
    assert list(table.power_cost.xs(3, level="model")) == pytest.approx(by_hand, abs=CENT)
    assert any("paper's bands are assumed" in notice for notice in comparison.summary["notices"])
    assert case.settings.uncertainty is None
    assert (table.power_gain.xs(2, level="model") == 0).all() and comparison.passed
    assert "No converter runs" in comparison.plot("figure_4b").layout.annotations[0].text


def test_cases_2_and_3_silence_a_groups_own_band_too():
    groups = {"Load": {"up_percent": 30.0}, "sgen": {"down_percent": 40.0}}
    case = small_case(settings={"uncertainty": {"group": groups}})
    sets = [uncertainty_set(paper_case(case, number)) for number in WORST]
    assert [each.groups for each in sets] == [(), ("load",), ("sgen",), ("load", "sgen")]
    assert (sets[1].up.max(), sets[2].down.max()) == (0.3, 0.4)


def test_a_case_with_nothing_to_compare_gets_one_message():
    case = small_case(tank=False)
    with pytest.raises(ieng.InputError, match=r"no \[gas\] section"):
        ieng.compare(case.replace(gas=None))
    bare = case.settings.model_copy(update={"electrolyser": (), "fuel_cell": ()})
    with pytest.raises(ieng.InputError, match="no electrolyser and no other converter"):
        ieng.compare(case.replace(settings=bare))


def test_a_set_that_no_plan_survives_names_its_case():
    case = small_case(tank=False)
    case.power.ext_grid["max_p_mw"] = 1.05
    with pytest.raises(ieng.InfeasibleError, match=r"(?s)Case 4 \(both err\).*import_mw"):
        ieng.compare(case)


def test_the_figures_show_the_tables_and_the_schedules(plain):
    with pytest.raises(ieng.InputError, match=r"It has figure_4a, .*, figure_7d"):
        plain.plot("figure_8")
    conversion = {trace.name: trace.y[:-1] for trace in plain.plot("figure_4b").data}
    assert conversion["Fuel cells"] == pytest.approx([0, 0, 0.5, 0], abs=1e-3)
    assert conversion["Electrolysers"] == pytest.approx([-1, -0.25, 0, 0], abs=1e-3)
    gains = plain.tables["table_5"].power_gain.xs(2, level="model")
    assert plain.plot("figure_5b").data[0].y == pytest.approx(gains.to_numpy())
    *flows, load = (trace.y for trace in plain.plot("figure_7a").data)
    assert sum(flows) == pytest.approx(load, abs=1e-3)


def test_the_command_writes_everything_and_reports_a_failure(
    with_battery, tmp_path, monkeypatch, capsys
):
    ieng.save_case(with_battery.case, tmp_path / "case")
    monkeypatch.setattr(ieng, "compare", lambda case, **_: with_battery, raising=False)
    out = tmp_path / "out"
    with pytest.raises(SystemExit) as stop:
        main(["compare", str(tmp_path / "case"), "--out", str(out)])
    assert stop.value.code == 1 and "NOT VALID" in capsys.readouterr().out
    summary = json.loads((out / "summary.json").read_text())
    assert summary["format"] == 1 and not summary["validation"]["passed"]
    for name, table in with_battery.tables.items():
        assert len(pd.read_csv(out / f"{name}.csv")) == len(table)
    stored = pd.read_csv(out / "table_5.csv", index_col=["case", "model"])
    pd.testing.assert_frame_equal(stored, with_battery.tables["table_5"])
    assert (out / summary["validation"]["failed"][0] / "breach" / "state.csv").is_file()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure") == 10 and "FAILS" in page and "<b>=1+1" not in page


def test_only_a_comparisons_folder_is_replaced(plain, tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 1, "agreement": true}')
    with pytest.raises(ieng.InputError, match="left alone"):
        plain.save(tmp_path)
    assert [each.name for each in tmp_path.iterdir()] == ["summary.json"]


def test_the_verdict_names_a_deal_that_loses_on_the_forecast():
    """If the wind may fail in full, a deal for the worst case burns gas that wind would save."""
    case = small_case(tank=False, load_percent=0.0, sgen_percent=60.0, criterion="worst_cost")
    profiles = case.profiles.assign(sgen=[1.0, 1.0, 1.0, 1.0], import_price=200.0)
    comparison = ieng.compare(case.replace(profiles=profiles), criterion="worst_cost")
    # On the forecast the 2 MWh are worth nothing, and they cost half way between 70 and 200.
    assert "If the forecast comes true, the power operator loses 270.0" in repr(comparison)


def test_the_verdict_names_a_plant_that_saves_by_wasting_power(plain):
    case = small_case(load_percent=0.0, sgen_percent=0.0)
    comparison = ieng.compare(case.replace(profiles=case.profiles.assign(import_price=-200.0)))
    assert "saves by wasting power" in " ".join(repr(comparison).split())
    assert "wasting" not in repr(plain)

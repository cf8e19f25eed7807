"""What the report says, against the result and against sums made by hand."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import ieng
from ieng.result.page import render
from ieng.result.report import run_page
from ieng.verdict import Violation
from tests import power_nets
from tests.result import runs


def section(result, title):
    return next(each for each in run_page(result).sections if each.title == title)


def traces(figure):
    return {trace.name: np.array(trace.y, dtype=float) for trace in figure.data}


@pytest.mark.parametrize(
    ("run", "tone", "terminal", "absent"),
    [
        (runs.deal, "good", "Deal: 2.000 MWh of power", {"Violations"}),
        (runs.no_deal, "neutral", "No deal", {"Terms", "Worst case"}),
        (runs.failed, "bad", "NOT VALID", {"Worst case"}),
        (runs.power_only, "good", "There is no gas network", {"Terms"}),
        (runs.power_side, "good", "This is the power operator's side", {"Violations"}),
        (runs.gas_operators_side, "good", "This is the gas operator's side", {"Worst case"}),
    ],
)
def test_each_kind_of_result_is_told_as_what_it_is(run, tone, terminal, absent):
    result = run()
    page = run_page(result)
    assert page.tone == tone
    assert not absent & {each.title for each in page.sections}
    assert terminal in repr(result)
    notebook = result._repr_html_()
    assert "<script" not in notebook and "&lt;script&gt;alert(1)" in notebook
    for text in (repr(result), notebook, " ".join(page.lead)):
        assert not {"nan", "None", "unknown"} & set(text.replace(".", " ").split())
        assert ("breaks no limit" in text) == result.validation.passed


def test_a_failed_plan_shows_its_violations_first_and_no_gain():
    result = runs.failed()
    page = run_page(result)
    (table,) = page.sections[0].tables
    assert table["Steps"].sum() == len(result.validation.violations)
    assert table["Worst"].astype(float).is_monotonic_increasing  # the lowest voltage first
    assert not any("Gain" in each.label for each in page.key_figures)
    assert (traces(result.plot("voltage"))["Violation"] < 0.995).all()


def test_a_step_without_a_solution_and_a_trade_turned_down_are_reported():
    result = runs.no_deal()
    state = result.state.copy()
    state.iloc[0] = np.nan
    lost = Violation("power network", "converged", 0, state.index[0], 0.0, 1.0)
    broken = replace(
        result,
        state=state,
        validation=replace(result.validation, violations=(lost,)),
        summary=result.summary | {"cost": {"power": None, "gas": 1.0}},
    )
    assert "unknown" in repr(broken)
    assert "no solution" in render(run_page(broken))
    left = replace(broken, summary=broken.summary | {"no_deal_reason": "the trade failed"})
    assert run_page(left).headline == "No deal: the trade failed."


def test_the_terms_add_up_to_the_payment():
    result = runs.deal()
    table = section(result, "Terms").tables[0]
    steps, total = table.iloc[:-1, -1], table.iloc[-1, -1]
    assert table.index.is_unique  # though two steps start at 02:00
    assert steps.sum() == pytest.approx(total) == result.summary["payment_to_gas"]


def test_a_loss_on_the_forecast_is_not_hidden():
    result = runs.deal()
    alone = result.summary["standalone_forecast_cost"]["power"]
    assert alone == pytest.approx(runs.power_only().summary["forecast_cost"]["power"], abs=0.01)
    assert "more with the deal" not in repr(result)
    dearer = replace(
        result, summary=result.summary | {"forecast_cost": {"power": alone + 5, "gas": 0}}
    )
    assert "pays 5.00 EUR more with the deal" in section(dearer, "Costs").paragraphs[-1]


def test_the_dispatch_balances_against_the_demand():
    result = runs.deal()
    load_mw = (3 + 0.6 * 0.5) * result.case.profiles["load"].to_numpy()
    losses = traces(result.plot("power_dispatch"))["Load and losses"][:-1] - load_mw
    assert ((losses > 0) & (losses < 0.02 * load_mw)).all()
    demand_mw = 30 * (1 + 0.6 * 0.1 / result.case.gas.sink.mdot_kg_per_s[0])
    assert traces(result.plot("gas_dispatch"))["Net demand"] == pytest.approx(demand_mw, rel=1e-4)


def test_the_worst_case_lies_on_the_edge_of_its_band():
    lines = traces(runs.deal().plot("worst_load"))
    assert lines["Band of forecast error"] == pytest.approx(1.05 * lines["Forecast"])
    assert np.abs(lines["Worst case"] / lines["Forecast"] - 1) == pytest.approx(0.05)


def test_the_repair_is_shown_to_remove_the_slack():
    lines = traces(runs.deal().plot("cone_slack"))
    assert lines["Before repair"].max() > 100 and lines["After repair"].max() < 0.1


def test_many_batteries_are_drawn_as_their_sum():
    result = runs.power_only()
    case = result.case.replace(power=result.case.power)
    state = result.state.copy()
    for index in range(1, 6):
        case.power.storage.loc[index] = case.power.storage.loc[0]
        state[f"storage.{index}.e_mwh"] = state["storage.0.e_mwh"]
    lines = traces(replace(result, case=case, state=state).plot("batteries"))
    expected = [50, *(50 * result.state["storage.0.e_mwh"])]
    assert lines["Storages, all 6, 12 MWh"] == pytest.approx(expected)


def test_a_plot_shows_in_a_notebook(monkeypatch):
    monkeypatch.setattr("plotly.io.renderers.default", "plotly_mimetype")
    bundle = runs.deal().plot("voltage")._repr_mimebundle_()
    assert "Voltage" in json.dumps(bundle["application/vnd.plotly.v1+json"]["layout"])


@pytest.mark.parametrize("name", ["pressure", "voltge"])
def test_a_plot_that_is_not_there_names_those_that_are(name):
    with pytest.raises(ieng.InputError, match=f"no plot '{name}'. It has power_dispatch, prices"):
        runs.power_only().plot(name)


def test_the_report_names_input_files_but_not_their_folders():
    result = runs.no_deal()
    paths = ["/home/private/net.json", r"C:\private\prices.csv"]
    table = section(
        replace(result, summary=result.summary | {"inputs": paths}), "Assumptions"
    ).tables[-1]
    assert table.set_index("Run").at["Files", "As used"] == "net.json, prices.csv"


def test_solver_noise_is_not_told_as_a_sale():
    result = runs.deal()
    sold = {"power_for_electrolysis_mwh": 1.2e-5, "gas_for_fuel_cells_mwh": 0.173}
    lead = run_page(replace(result, summary=result.summary | sold)).lead[1]
    assert lead.startswith("The operators trade 0.173 MWh of gas for fuel cells.")


def test_a_lone_power_network_has_no_word_of_gas_and_no_empty_plot():
    net = power_nets.feeder()
    pp.create_gen(net, 2, 0.0, min_p_mw=0.0, max_p_mw=0.0, min_q_mvar=-1.0, max_q_mvar=1.0)
    result = ieng.run(ieng.Case(net, use_opf_data=True))
    assert "gas" not in section(result, "Assumptions").paragraphs[0]
    assert all(figure.data for each in run_page(result).sections for figure in each.figures)

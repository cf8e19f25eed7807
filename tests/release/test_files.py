"""The cases, results, simulations and studies that ieng 0.1.0 wrote still open whole."""

import json
from functools import reduce

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ieng
from ieng.grids.gas.layout import NIKURADSE_OFFSET
from ieng.tasks.study import StudyFolder
from tests.result.runs import FORMULA

RESULTS = ["robust-admm", "power-only", "power-half", "gas-half", "clock-change"]
PLOTS = {
    "robust-admm": "power_dispatch gas_dispatch trade prices batteries hydrogen_tanks voltage "
    "pressure loading hydrogen power_network gas_network worst_load worst_generation cone_slack "
    "admm",
    "power-only": "power_dispatch batteries voltage",
    "gas-half": "gas_dispatch trade hydrogen",
}


def read_json(file):
    return json.loads(file.read_bytes())


def leaves(value, path=()):
    """Each number or text of a JSON document, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()
    }


def keys(document):
    """Without those of lists and of scenarios, which depend on the run."""
    paths = {path[:2] for path in leaves(document)}
    return {path[:1] if path[0] in ("notices", "inputs", "scenarios") else path for path in paths}


def assert_as_stored(table, file):
    stored = pd.read_csv(file, index_col=0, float_precision="round_trip")
    assert table[stored.columns].to_numpy(float) == pytest.approx(stored.to_numpy(), nan_ok=True)


def assert_has_settings(case, file):
    def child(parent, key):
        return parent[key] if isinstance(parent, dict | tuple) else getattr(parent, key)

    for path, value in leaves(read_json(file)).items():
        assert reduce(child, path, case.settings) == value, path


def test_a_case_has_every_setting_where_it_was(released):
    assert_has_settings(ieng.load_case(released / "case"), released / "settings.json")


@pytest.mark.parametrize("name", ["every-feature", "now-refused", "plain"])
def test_a_later_case_has_every_setting_that_it_states(last_released, name):
    case = ieng.load_case(last_released / "cases" / name)
    assert_has_settings(case, last_released / f"cases/{name}.json")
    assert len(case.assumptions) == (name == "every-feature")


def opened_whole(folder):
    result, summary = ieng.load_result(folder), read_json(folder / "summary.json")
    assert leaves(summary).items() <= leaves(dict(result.summary)).items()
    assert list(result.scenarios) == list(summary["scenarios"])
    assert set(result.history) == {file.stem for file in folder.glob("history/*.csv")}
    assert len(result.validation.binding) == len(read_json(folder / "validation.json")["binding"])
    for table in ("schedule", "prices", "state"):
        assert_as_stored(getattr(result, table), folder / f"{table}.csv")
    parts = {f"scenarios/{key}": scenario for key, scenario in result.scenarios.items()}
    for path, scenario in (parts | {"standalone": result.standalone}).items():
        for table in ("schedule", "state"):
            assert_as_stored(getattr(scenario, table), folder / path / f"{table}.csv")
    return result


@pytest.mark.parametrize(
    ("archive", "name"),
    [
        *(("released", name) for name in RESULTS),
        *(("last_released", name) for name in ("every-feature", "on-defaults", "opf")),
    ],
)
def test_a_result_opens_whole_and_is_still_valid(request, archive, name):
    folder = request.getfixturevalue(archive) / "results" / name
    result = opened_whole(folder)
    again = ieng.validate(result.case, folder)
    assert again.passed and "Valid" in str(result)
    assert again.cost == pytest.approx(result.validation.cost)
    # That release took pandapipes' densities, which are for 1 bar, as those at 1.01325 bar.
    corrected = result.state.copy()
    for ending, power in (
        ("hhv_kwh_per_m3", 1),
        ("relative_density", 1),
        ("wobbe_kwh_per_m3", 0.5),
    ):
        corrected[corrected.filter(like=ending).columns] *= 1.01325**power
    # Its gas flow is that of pandapipes 0.16, which `.ci/lowest` installs. 0.18 has more friction.
    rtol = 1e-5 if NIKURADSE_OFFSET == 1.14 else 5e-4
    assert_frame_equal(again.state[result.state.columns], corrected, atol=1e-6, rtol=rtol)


def test_a_result_keeps_the_defaults_that_it_ran_with_when_it_is_saved_again(last_released):
    ieng.load_result(last_released / "results/on-defaults").save(last_released / "again")
    result = ieng.load_result(last_released / "again")
    settings = result.case.settings
    assert settings.bargaining.criterion == result.summary["criterion"] == "worst_cost"
    assert (settings.gas.flow, settings.gas.min_p_bar) == ("steady", 0)
    assert [each.efficiency_percent for each in settings.electrolyser] == [73, 0.7]
    assert ieng.run(result.case).summary["gain"] == pytest.approx(result.summary["gain"], rel=1e-3)


def test_a_result_whose_case_is_now_refused_still_opens(last_released):
    result = opened_whole(last_released / "results/now-refused")
    assert "Not checked: storage 0" in str(result)
    result.save(last_released / "again")
    with pytest.raises(ieng.InputError, match="degrees Celsius"):
        ieng.run(result.case)


def test_a_result_over_a_clock_change_keeps_its_times_and_names(released):
    result = ieng.load_result(released / "results/clock-change")
    assert result.res_electrolyser.p_mw[FORMULA].tolist() == [1, 1, 0, 0]
    assert result.validation.binding[0].time == pd.Timestamp("2025-10-26 01:00+02:00")


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_a_result_can_be_plotted_written_back_and_saved_over_itself(released, name):
    folder = released / "results" / name
    result = ieng.load_result(folder)
    assert all(result.plot(plot).data for plot in PLOTS[name].split())
    assert [net is None for net in result.to_nets(0)] == [name == "gas-half", name == "power-only"]
    result.save(folder)
    assert "Valid" in (folder / "report.html").read_text("utf-8")
    assert_frame_equal(ieng.load_result(folder).schedule, result.schedule)


def test_a_new_run_has_every_key_and_column_and_the_same_gain(released):
    earlier = ieng.load_result(released / "results/robust-admm")
    result = ieng.run(earlier.case, "admm")
    assert keys(read_json(released / "results/robust-admm/summary.json")) <= keys(result.summary)
    assert result.summary["gain"] == pytest.approx(earlier.summary["gain"], rel=0.01)
    for table in ("schedule", "prices", "state"):
        assert set(getattr(earlier, table)) <= set(getattr(result, table))
    for name, table in earlier.history.items():
        assert set(table) <= set(result.history[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("archive", "name"), [("released", "robust-admm"), ("last_released", "every-feature")]
)
def test_a_simulation_is_repeated_and_replaced(request, archive, name):
    root = request.getfixturevalue(archive)
    folder, plan = root / "simulation", ieng.load_result(root / "results" / name)
    summary = read_json(folder / "summary.json")
    tables = {file.name: pd.read_csv(file) for file in folder.glob("*.csv")}
    ieng.simulate(plan.case, plan, samples=2, seed=1).save(folder)

    assert keys(summary) <= keys(read_json(folder / "summary.json"))
    assert all(set(table) <= set(pd.read_csv(folder / name)) for name, table in tables.items())
    for name in ("outcomes.csv", "costs.csv"):
        figures = tables[name].select_dtypes(float)
        assert_frame_equal(pd.read_csv(folder / name)[figures.columns], figures, rtol=1e-3)


@pytest.mark.parametrize(
    ("archive", "name"), [("released", "case"), ("last_released", "cases/plain")]
)
def test_a_study_is_resumed_to_the_same_figures_under_its_criterion(request, archive, name):
    """Each stored day is read. Another version of ieng runs it again, as the manual says."""
    root = request.getfixturevalue(archive)
    folder, case = root / "study", ieng.load_case(root / name)
    days, summary = pd.read_csv(folder / "days.csv"), read_json(folder / "study.json")
    stored = [StudyFolder(folder).read_day(day)[1] for day in case.days()]
    assert [each.figures["surplus"] for each in stored] == pytest.approx(days["surplus"].tolist())

    case = case.replace(settings={"gas": {"flow": "steady"}})
    study = ieng.study(case, folder, criterion="worst_cost", workers=1)
    again = pd.read_csv(folder / "days.csv")[days.columns]
    proofs = list(days.filter(like="_proven"))
    assert (again[proofs] >= days[proofs]).all(axis=None)  # a later version may prove more
    if "power_least_gain" in days:  # a proof can find a worse outcome than the search did
        assert (again["power_least_gain"] <= days["power_least_gain"] + 1e-3).all()
        days["power_least_gain"] = days["power_least_gain"].mask(
            again["least_gain_proven"] > days["least_gain_proven"], again["power_least_gain"]
        )
    assert_frame_equal(*(each.drop(columns=proofs) for each in (again, days)), rtol=1e-3, atol=1e-3)
    assert keys(summary) <= keys(study.summary)

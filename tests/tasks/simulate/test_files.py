"""What a simulation reads, refuses and writes."""

import json

import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.cli.app import main
from ieng.tasks.remote import split_case
from ieng.tasks.simulate.outcomes import actual_outcome
from tests.tasks.simulate.cases import actual, battery_case, fuel_cell_case


@pytest.fixture(scope="module")
def case():
    return fuel_cell_case(name="<script>town")


@pytest.fixture(scope="module")
def result(case):
    return ieng.run(case)


def read(case, folder, text):
    (file := folder / "actual.csv").write_text(text, encoding="utf-8")
    return actual_outcome(case, file, notices := []), notices


@pytest.mark.parametrize(
    "text",
    [
        "time,load\n2025-04-03T00:00+02:00,0.9\n2025-04-03T01:00+02:00,1.1\n",
        "time,load_forecast,load_actual\n2025-04-02T22:00Z,1,0.9\n2025-04-02T23:00Z,1,1.1\n",
        "Time;LOAD\n03/04/2025 00:00;0,9\n03/04/2025 01:00;1,1\n03/04/2025 02:00;\n",
        "time,load\n04/03/2025 00:00,0.9\n04/03/2025 01:00,1.1\n",
        "time,load\n2025-04-03 00:00,0.8\n2025-04-03 00:30,1\n2025-04-03 01:00,1.2\n"
        "2025-04-03 01:30,1\n",
    ],
)
def test_actual_profiles_are_read_as_people_save_them(case, tmp_path, text):
    outcome, _ = read(case, tmp_path, text)
    pd.testing.assert_frame_equal(outcome.profiles, case.profiles.assign(load=[0.9, 1.1]))


def test_a_misspelt_column_is_refused(tmp_path):
    rows = "".join(f"2025-04-03T0{hour}:00+02:00,1,0.2\n" for hour in range(3))
    with pytest.raises(
        ieng.InputError, match="no use for the column wnid, and the file lacks wind"
    ):
        read(battery_case(), tmp_path, f"time,load,wnid\n{rows}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n2025-04-03 00:00,1\n", "no row at 2025-04-03 01:00"),
        ("time,load\n2025-04-05 00:00,1\n2025-04-05 01:00,1\n", "does not match the plan's 2"),
        ("time,load\n2025-04-03 00:00,1\n2025-04-03 02:00,1\n", "Give a row for every step"),
        ("time,load\n2025-04-03 00:00,1\n2025-04-03 00:30,1\n2025-04-03 01:00,1\n", "ends within"),
        ("time,load,sink\n2025-04-03 00:00,1,1\n2025-04-03 01:00,,1\n", "no value in column"),
        ("time,load,sink\n2025-04-03 00:00,high,1\n2025-04-03 01:00,low,1\n", "load"),
        ("time,demand\n2025-04-03 00:00,1\n2025-04-03 01:00,1\n", "none of the case's profile"),
        ("time,load\n2025-04-03 00:00,95\n2025-04-03 01:00,104\n", "from MW or percent"),
        ("time,load.7.p_mw\n2025-04-03 00:00,1\n2025-04-03 01:00,1\n", "that the net lacks"),
        ("time,load,load_actual\n2025-04-03 00:00,1,1\n2025-04-03 01:00,1,1\n", "Keep one"),
        ("", "empty"),
    ],
)
def test_bad_actual_profiles_are_refused_by_name(case, tmp_path, text, message):
    with pytest.raises(ieng.InputError, match=message) as refusal:
        read(case, tmp_path, text)
    assert "actual.csv" in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"samples": 2.5}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"coverage_percent": float("nan")}, "coverage_percent must be"),
        ({"actual": "actual.csv", "seed": 1}, "not both"),
        ({"actual": [1.0, 1.0]}, "DataFrame"),
        ({"actual": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_options_are_refused(case, result, options, message):
    with pytest.raises(ieng.InputError, match=message):
        ieng.simulate(case, result, **options)


def test_a_result_of_another_case_is_refused(case, result):
    later = case.replace(profiles=case.profiles.shift(freq="1h"))
    certain = case.replace(settings=case.settings.model_copy(update={"uncertainty": None}))
    grown = case.replace(power=case.power)
    pp.create_load(grown.power, 1, p_mw=0.1)
    for other, plan, message in (
        (grown, result, "only one of the two has load 1"),
        (later, result, "The result has 2 steps of 60 minutes from 2025-04-03 00:00"),
        (battery_case(), result, "made for another case"),
        (split_case(case)[1], result, "power operator's"),
        (certain, result, "no band to draw samples from"),
        (case, "out", "must be a Result"),
        ("case", result, "Expected a Case"),
    ):
        with pytest.raises(ieng.InputError, match=message):
            ieng.simulate(other, plan)


def test_a_longer_and_changed_case_is_judged_by_the_steps_and_the_set_of_the_plan(case, result):
    profiles = pd.concat([case.profiles.shift(freq="-2h") * float("nan"), case.profiles])
    longer = fuel_cell_case(load_percent=90.0).replace(profiles=profiles.assign(load=0.95))
    longer.power.line["length_km"] = 0.02
    simulation = ieng.simulate(longer, result, actual(case, load=1.5))
    (notice,) = simulation.summary["notices"]
    assert "in the table 'line', the forecast of 'load'." in notice
    assert list(simulation.schedules.index.unique("time")) == list(case.times)
    assert set(simulation.outcomes["high_mw"].round(6)) == {1.2}
    assert "The actual outcome lies outside the uncertainty set." in str(simulation)
    assert "The plan holds every limit in the actual outcome." in str(simulation)


def test_the_command_writes_its_folder_and_fails_on_a_violation(result, tmp_path, capsys):
    def simulate(load, out):
        actual(result.case, load=load).to_csv(tmp_path / "actual.csv")
        arguments = [tmp_path / "plan/case", tmp_path / "plan", "--out", tmp_path / out]
        with pytest.raises(SystemExit) as end:
            main(["simulate", *map(str, arguments), "--actual", str(tmp_path / "actual.csv")])
        return end.value.code

    result.save(tmp_path / "plan")
    assert simulate(1.0, "plan") == 2 and "left alone" in capsys.readouterr().err
    assert simulate([0.5, 1.0], "out") == 1
    assert "actual: ext_grid 0: export_mw is" in capsys.readouterr().out

    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert summary["format"] == 1 and summary["plans"]["plan"]["violations"] == 1
    assert list(pd.read_csv(out / "violations.csv")["plan"]) == ["plan", "deterministic"]
    assert list(pd.read_csv(out / "costs.csv")["plan"]) == ["plan", "deterministic", "no_trade"]
    assert [len(pd.read_csv(out / f"{name}.csv")) for name in ("schedules", "states")] == [6, 6]
    assert list(pd.read_csv(out / "outcomes.csv")["within_band"]) == [False, True]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "The plan breaks a limit in the actual outcome." in page and not summary["notices"]
    assert "&lt;script&gt;town" in page and "<script>town" not in page

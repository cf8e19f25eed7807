import json
import logging
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandapower.control.basic_controller import Controller

import ieng
from ieng.cli.app import main
from ieng.result.page import render
from ieng.tasks.study import DailyCases
from ieng.tasks.study.record import Status, record_of
from ieng.tasks.study.report import study_page
from ieng.workers import WorkerProcesses
from tests.tasks.study.case import EFFICIENCY, ELECTROLYSER_MW, surplus, windy_case

VALID_DAYS = ["2019-04-10", "2019-04-11", "2019-04-14"]


def spring_case():
    """Two partial days, one with a gap and one that overloads the line."""
    case = windy_case("2019-04-09 12:00", "2019-04-15 00:00", name="<b>windy</b>")
    case.profiles.loc["2019-04-12 12:00", "sgen"] = np.nan
    case.profiles.loc["2019-04-13 12:00", "load"] = 12.0
    return case


@pytest.fixture(scope="module", autouse=True)
def days_run_in_this_process():
    """A worker takes seconds to start. test_workers.py has the real ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WorkerProcesses, "run", lambda _, job: pickle.dumps(pickle.loads(job)()))
        yield


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spring") / "study"
    return ieng.study(spring_case(), folder, workers=1), folder


@pytest.fixture
def saved(spring, tmp_path):
    return Path(shutil.copytree(spring[1], tmp_path / "study"))


def written_at(folder, day):
    return (folder / "days" / day / "day.json").stat().st_mtime_ns


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["study", *map(str, arguments)])
    return stop.value.code


def test_valid_days_match_the_hand_calculation(spring):
    days = spring[0].days.loc[VALID_DAYS]
    hours = np.array([24, 24, 24])
    expected = {
        "hours": hours,
        "surplus": surplus(hours),
        "power_gain": surplus(hours) / 2,
        "gas_gain": surplus(hours) / 2,
        "hydrogen_mwh": hours * ELECTROLYSER_MW * EFFICIENCY,
        "standalone_curtailment_mwh": hours * 0.5,
        "curtailment_avoided_mwh": hours * ELECTROLYSER_MW,
        "electrolyser.stack.use_mwh": hours * ELECTROLYSER_MW,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(days[name], values, atol=1e-3, err_msg=name)
    assert spring[0].binding.loc["export at 0 MW"].tolist() == [3, 72.0, "ext_grid 0"]


def test_days_on_which_the_clocks_change_keep_every_hour():
    case = windy_case("2019-03-31", "2019-10-27 23:00", step="h")
    days = ieng.study(case, days=["2019-03-31", "2019-10-27"], workers=1).days
    assert days["hours"].tolist() == [23, 25]
    np.testing.assert_allclose(days["surplus"], [surplus(23), surplus(25)], atol=1e-2)


def test_a_day_that_is_not_valid_has_a_reason_and_is_no_zero(spring):
    study, folder = spring
    others = study.days.drop(index=VALID_DAYS)
    assert others["status"].tolist() == ["partial", "bad input", "infeasible", "partial"]
    assert others["hours"].tolist() == [12, 24, 24, 12]
    assert others.drop(columns=["status", "hours", "reason"]).isna().all(axis=None)
    gap, overload = study.failed["reason"]
    assert "'sgen' is blank" in gap and "line 0" in overload
    assert study.summary["total"]["hours"] == 72
    assert study.summary["total"]["surplus"] == pytest.approx(surplus(72), abs=1e-2)
    stored = pd.read_csv(folder / "days.csv", index_col="day")
    assert stored["surplus"].dropna().index.tolist() == VALID_DAYS
    assert json.loads((folder / "study.json").read_text()) == study.summary


def test_the_report_names_failures_and_keeps_text_as_text(spring):
    page = (spring[1] / "report.html").read_text(encoding="utf-8")
    assert f"Cooperation is worth {surplus(72):.2f} EUR over 3 valid days." in page
    assert "2 days failed" in page and "is blank" in page
    assert "&lt;b&gt;windy" in page and "<b>windy" not in page


def test_a_saved_day_can_be_validated_again(spring):
    case = spring_case().on_day("2019-04-11")
    assert ieng.validate(case, spring[1] / "days" / "2019-04-11").passed


def test_a_finished_study_is_read_back_without_running(spring, saved, monkeypatch):
    monkeypatch.setattr("ieng.tasks.study.local_pool", None)
    again = ieng.study(spring_case(), saved, days=VALID_DAYS)
    pd.testing.assert_frame_equal(again.days, spring[0].days.loc[VALID_DAYS])
    pd.testing.assert_frame_equal(again.binding, spring[0].binding)


def test_only_changed_damaged_and_failed_days_run_again(saved, caplog):
    before = written_at(saved, "2019-04-10")
    (saved / "days" / "2019-04-11" / "day.json").write_text('{"fingerprint": ')
    (saved / "notes.txt").write_text("mine")
    case = spring_case()
    case.profiles.loc["2019-04-14", "gas_price"] = 60.0
    case.profiles.loc["2019-04-12 12:00", "sgen"] = 1.0
    with caplog.at_level(logging.WARNING, "ieng"):
        days = ieng.study(case, saved, workers=1).days
    assert "has changed since 2 days were saved" in caplog.text
    assert written_at(saved, "2019-04-10") == before
    expected = [surplus(24), surplus(24), surplus(24), np.nan, surplus(24, 60.0)]
    np.testing.assert_allclose(days["surplus"].iloc[1:-1], expected, atol=1e-2)
    assert (saved / "notes.txt").read_text() == "mine"


def test_the_fingerprint_follows_all_that_a_day_depends_on():
    def fingerprint(change=lambda case: None):
        case = windy_case("2019-05-02", "2019-05-03 23:00", load_percent=5.0)
        case.history = pd.DataFrame(
            {"load_forecast": 1.0, "load_actual": 1.0}, pd.date_range("2019-05-01", periods=5)
        )
        change(case)
        return DailyCases(case).fingerprint(date(2019, 5, 2))

    def cell(table, row, name):
        def change(case):
            table(case).loc[row, name] *= 1.000001

        return change

    unchanged = fingerprint()
    for change in (
        cell(lambda case: case.power.line, 0, "length_km"),
        cell(lambda case: case.gas.pipe, 0, "length_km"),
        cell(lambda case: case.profiles, "2019-05-02 12:00", "load"),
        cell(lambda case: case.history, "2019-05-01", "load_actual"),
        lambda case: ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0),
    ):
        assert fingerprint(change) != unchanged
    assert fingerprint(cell(lambda case: case.profiles, "2019-05-03 00:00", "load")) == unchanged
    assert fingerprint(cell(lambda case: case.history, "2019-05-04", "load_actual")) == unchanged


def test_a_users_own_controller_does_not_travel_to_the_workers():
    class Own(Controller):
        pass

    case = windy_case("2019-05-02", "2019-05-02 23:00")
    Own(case.power)
    sent = DailyCases(case).case(date(2019, 5, 2))
    assert sent.power.controller["object"].tolist() == [None]
    assert isinstance(case.power.controller["object"][0], Own)


def test_a_schedule_that_fails_validation_has_no_figures():
    result = ieng.run(windy_case("2019-05-02 00:00", "2019-05-02 12:00"))
    overdriven = result.schedule.assign(**{"electrolyser.stack.p_mw": 2 * ELECTROLYSER_MW})
    record = record_of(replace(result, validation=ieng.validate(result.case, overdriven)))
    assert record.status is Status.FAILED_VALIDATION
    assert "electrolyser stack" in record.reason and not record.figures


def test_an_unforeseen_error_is_a_reason_and_a_study_of_it_has_no_totals(monkeypatch):
    monkeypatch.setattr("ieng.tasks.study.record.run", lambda case, **_: 1 / 0)
    study = ieng.study(windy_case("2019-05-02", "2019-05-02 23:00"))
    assert study.failed.to_numpy().tolist() == [["error", "ZeroDivisionError: division by zero"]]
    assert set(study.summary["total"].values()) == {None}
    assert "No day has a valid schedule" in render(study_page(study))


def test_a_robust_day_of_a_power_network_alone():
    case = windy_case("2019-05-02", "2019-05-02 23:00", load_percent=10.0)
    case.profiles["sgen"] = 0.0
    case = case.replace(gas=None, settings=case.settings.model_copy(update={"electrolyser": ()}))
    study = ieng.study(case)
    assert study.summary["total"]["power_cost"] == pytest.approx(24 * 0.55 * 80, rel=1e-3)
    assert "The power network costs" in render(study_page(study))
    assert "worst case" in repr(study)
    certain = ieng.study(case, deterministic=True)
    assert certain.summary["total"]["power_cost"] == pytest.approx(24 * 0.5 * 80, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"days": ["2019-04-16"]}, "no step on 2019-04-16"),
        ({"days": ["2019-04-09"]}, "needs a whole day"),
        ({"days": "tomorrow"}, "not a date"),
        ({"scheduler": 8786}, "must be an address"),
    ],
)
def test_bad_arguments_write_nothing(options, message, tmp_path):
    with pytest.raises(ieng.InputError, match=message):
        ieng.study(spring_case(), tmp_path / "study", **options)
    assert not any(tmp_path.iterdir())


def test_a_foreign_folder_and_a_later_format_are_left_alone(tmp_path):
    marker = tmp_path / "study.json"
    for text, message in (("{}", "did not write it"), ('{"format": 2, "complete": true}', "Upgr")):
        marker.write_text(text)
        with pytest.raises(ieng.InputError, match=message):
            ieng.study(spring_case(), tmp_path)
        assert list(tmp_path.iterdir()) == [marker] and marker.read_text() == text


@pytest.mark.slow
def test_a_script_without_a_guard_is_killed_and_the_command_resumes_it(tmp_path, capsys):
    case = windy_case("2019-05-26", "2019-05-29 23:00")
    case.profiles.loc["2019-05-29 12:00", "load"] = 12.0
    ieng.save_case(case, tmp_path / "case")
    (tmp_path / "script.py").write_text(
        "import logging, ieng\n"
        "logging.basicConfig(level=logging.INFO)\n"
        "ieng.study(ieng.load_case('case'), 'study', workers=1)\n"
    )
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as script:
        assert any("1 of 4 days done" in line for line in script.stderr)
        script.kill()
    folder = tmp_path / "study"
    before = written_at(folder, "2019-05-26")
    assert not (folder / "days.csv").exists()

    arguments = tmp_path / "case", "--out", folder, "--workers", 1
    assert exit_status(*arguments) == 3
    assert "2019-05-29, infeasible" in capsys.readouterr().out
    assert written_at(folder, "2019-05-26") == before
    assert exit_status(*arguments, "--from", "2019-05-27", "--to", "2019-05-28") == 0
    days = pd.read_csv(folder / "days.csv")
    np.testing.assert_allclose(days["surplus"], [surplus(24), surplus(24)], atol=1e-2)
    assert exit_status(*arguments, "--from", "2019-05-28", "--to", "2019-05-27") == 2

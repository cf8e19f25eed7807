"""A result is saved whole or not at all, and comes back as it was."""

import json
import os
import signal
from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ieng
from ieng.result import folder as storing
from tests.result import runs

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX processes")


def contents(folder):
    return {
        file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()
    }


def tables(result):
    scenarios = result.scenarios | {"standalone": result.standalone}
    return (
        {name: getattr(result, name) for name in ("schedule", "prices", "state")}
        | {"case": result.case.profiles}
        | result.history
        | {
            (name, key): table
            for name, each in scenarios.items()
            for key, table in vars(each).items()
        }
    )


@pytest.mark.parametrize("run", runs.RUNS)
def test_everything_comes_back_exactly(run, tmp_path):
    result = run()
    storing.write_data(result, tmp_path)
    loaded = ieng.load_result(tmp_path)
    assert tables(loaded).keys() == tables(result).keys()
    for name, table in tables(loaded).items():
        assert_frame_equal(table, tables(result)[name], check_exact=True, obj=str(name))
    assert loaded.summary == result.summary
    for name in ("violations", "binding", "cost"):
        assert getattr(loaded.validation, name) == getattr(result.validation, name)
    assert (loaded.case.name, loaded.case.settings) == (result.case.name, result.case.settings)
    if result.case.power is not None:
        assert loaded.case.power.bus.name.tolist() == result.case.power.bus.name.tolist()


def test_the_files_are_those_of_format_1(saved_deal):
    summary = json.loads((saved_deal / "summary.json").read_text(encoding="utf-8"))
    for name in ("power", "gas"):
        gain = summary["standalone_cost"][name] - summary["cost"][name]
        assert summary["gain"][name] == pytest.approx(gain) and gain > 0
    total = sum(summary["cost"].values())
    assert summary["lower_bound"] <= total <= summary["upper_bound"] + 1e-6
    assert summary["scenarios"]["worst"] == {"power_cost": summary["cost"]["power"], "passed": True}
    assert summary["versions"]["pandapower"] == pp.__version__
    promised = {"schedule.csv", "prices.csv", "state.csv", "report.html", "results.xlsx"}
    promised |= {f"scenarios/worst/{name}.csv" for name in ("profiles", "schedule", "state")}
    assert {Path(name) for name in promised} <= contents(saved_deal).keys()


@pytest.mark.parametrize(
    ("run", "other"), [(runs.power_side, "gas"), (runs.gas_operators_side, "power")]
)
def test_one_side_states_nothing_of_the_other(run, other):
    summary = run().summary
    assert [
        value[other] for value in summary.values() if isinstance(value, dict) and other in value
    ] == [None] * 9
    assert summary["lower_bound"] is summary["upper_bound"] is None
    assert summary["payment_to_gas"] == pytest.approx(
        runs.deal().summary["payment_to_gas"], abs=0.5
    )


def test_no_cell_of_a_csv_file_is_a_formula(saved_deal):
    for file in saved_deal.rglob("*.csv"):
        cells = pd.read_csv(file, header=None, dtype=str).stack()
        assert not cells.str.startswith(("=", "+", "@")).any(), file
    assert f"'{runs.FORMULA}" in pd.read_csv(saved_deal / "scenarios/worst/profiles.csv")


class OwnController(pp.control.basic_controller.Controller):
    pass


def test_a_controller_of_the_users_own_class_does_not_make_the_result_unreadable(tmp_path, caplog):
    result = runs.power_only()
    case = result.case.replace(power=result.case.power)
    OwnController(case.power)
    pp.control.ConstControl(case.power, "load", "p_mw", [0])
    storing.write_data(replace(result, case=case), tmp_path)
    assert ieng.load_result(tmp_path).case.power.controller.index.tolist() == [1]
    assert "controller 0 of the power net: left out" in caplog.text
    assert len(case.power.controller) == 2


def in_child(work):
    """The exit status of a copy of this process that does the work: 2 for an InputError."""
    if (child := os.fork()) == 0:
        try:
            work()
        except ieng.InputError as error:
            os._exit(2 if "What was there is unchanged" in str(error) else 1)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@needs_fork
@pytest.mark.parametrize("moment", ["ieng.result.folder.save_case", "ieng.files.folders._swap_in"])
def test_a_kill_leaves_the_earlier_result(folder, moment, monkeypatch):
    result, before = runs.gas_operators_side(), contents(folder)
    with monkeypatch.context() as patch:
        patch.setattr(moment, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        assert in_child(lambda: result.save(folder)) == -signal.SIGKILL
    assert contents(folder) == before
    result.save(folder)
    assert ieng.load_result(folder).summary == result.summary


@needs_fork
@pytest.mark.parametrize("room", [100, 1_000_000])
def test_a_full_disk_leaves_the_earlier_result(folder, room):
    import resource

    result, before = runs.gas_operators_side(), contents(folder)

    def save_without_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        result.save(folder)

    assert in_child(save_without_room) == 2
    assert contents(folder) == before
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("name", ["thesis.tex", "summary.json", "checksums.json"])
def test_a_foreign_folder_is_refused(tmp_path, name):
    (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(ieng.InputError, match="ieng did not write it"):
        runs.deal().save(tmp_path)
    assert contents(tmp_path) == {Path(name): b'{"format": 1}'}
    with pytest.raises(ieng.InputError, match="result"):
        ieng.load_result(tmp_path)


def test_a_new_result_replaces_a_damaged_one_and_keeps_the_users_files(folder):
    (folder / "summary.json").write_text("{")
    (folder / "history/mine.csv").write_text("notes")
    runs.gas_operators_side().save(folder)
    loaded = ieng.load_result(folder)
    assert loaded.scenarios == loaded.history == {}
    assert not (folder / "scenarios").exists()
    assert (folder / "history/mine.csv").read_text() == "notes"


DAMAGE = {
    "deleted": Path.unlink,
    "emptied": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "edited": lambda file: file.write_bytes(file.read_bytes().replace(b"5", b"6", 1)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_file_gives_one_error_that_names_it(folder, damage):
    names = json.loads((folder / "checksums.json").read_text())
    assert {"summary.json", "schedule.csv", "case/power.json"} <= set(names)
    for name in names if damage == "edited" else [*names, "checksums.json"]:
        whole = (folder / name).read_bytes()
        DAMAGE[damage](folder / name)
        with pytest.raises(ieng.InputError, match=f"not a whole result: {name} [^\n]*Restore it"):
            ieng.load_result(folder)
        (folder / name).write_bytes(whole)


def test_windows_line_ends_and_a_missing_report_do_no_harm(folder):
    (folder / "report.html").unlink()
    for name in json.loads((folder / "checksums.json").read_text()):
        text = (folder / name).read_bytes().replace(b"\n", b"\r\n")
        (folder / name).write_bytes(b"\xef\xbb\xbf" + text)
    assert_frame_equal(ieng.load_result(folder).state, runs.deal().state)


def test_a_later_format_asks_for_an_upgrade(folder):
    (folder / "summary.json").write_text('{"format": 2}')
    with pytest.raises(ieng.InputError, match=r"format 2.*Upgrade ieng"):
        ieng.load_result(folder)


@pytest.mark.parametrize("name", ["nothing", "schedule.csv", "case"])
def test_a_path_that_is_no_result_is_refused(saved_deal, name):
    with pytest.raises(ieng.InputError, match="is not a result"):
        ieng.load_result(saved_deal / name)


@pytest.mark.parametrize("name", ["schedule.csv", "case/case.toml"])
def test_saving_over_a_result_keeps_what_the_user_has_edited(saved_deal, tmp_path, name):
    folder, result = tmp_path / "result", ieng.load_result(saved_deal)
    result.save(folder)
    result.save(folder)
    assert not (folder / "earlier").exists()
    edited = (folder / name).read_text(encoding="utf-8") + "# mine\n"
    (folder / name).write_text(edited, encoding="utf-8")
    for _ in range(2):
        result.save(folder)
        assert (folder / "earlier/1" / name).read_text(encoding="utf-8") == edited
    assert ieng.load_result(folder).summary["agreement"]

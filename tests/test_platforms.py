"""Windows and macOS, by imitation of where they differ from Linux."""

import errno
import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pandapower as pp
import pytest

import ieng
from ieng.cli.app import main
from ieng.files import folders
from ieng.result.folder import write_data
from ieng.tasks.remote import conversation as journal
from tests.tasks.remote.operators import Operators, half
from tests.tasks.study.case import windy_case

pytest.importorskip("fcntl", reason="the imitations are built on POSIX")


@pytest.fixture
def open_files(monkeypatch):
    """As on Windows, a file in this set cannot be moved, replaced or deleted, nor its folders."""
    opened = set()

    def refusing(call):
        def guarded(*paths, **options):
            if any(file.is_relative_to(Path(path).absolute()) for file in opened for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths, **options)

        return guarded

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(folders, "time", SimpleNamespace(sleep=lambda _: None))
    monkeypatch.delattr(Path, "is_mount")  # it raises there before Python 3.12
    return opened


def save(folder, text):
    with folders.replacing_folder(folder, lambda _: True) as draft:
        (draft / "summary.json").write_text(text)


def exit_status(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


def test_a_folder_with_an_open_file_stays_and_each_new_one_is_kept_beside_it(tmp_path, open_files):
    save(tmp_path / "out", "first")
    open_files.add(tmp_path / "out/summary.json")
    for text, name in (("second", "out-2"), ("third", "out-3")):
        with pytest.raises(ieng.InputError, match=f"Excel.*the new files are in .*{name}"):
            save(tmp_path / "out", text)
    found = {each.name: (each / "summary.json").read_text() for each in tmp_path.iterdir()}
    assert found == {"out": "first", "out-2": "second", "out-3": "third"}


def test_a_virus_scanner_is_waited_for(tmp_path, open_files, monkeypatch):
    save(tmp_path / "out", "first")
    open_files.add(tmp_path / "out/summary.json")
    monkeypatch.setattr(folders.time, "sleep", lambda _: open_files.clear())
    save(tmp_path / "out", "second")
    assert [file.read_text() for file in tmp_path.glob("*/summary.json")] == ["second"]


def test_an_open_file_is_named_with_the_remedy(tmp_path, open_files):
    folders.write_atomically(tmp_path / "day.xlsx", "first")
    open_files.add(tmp_path / "day.xlsx")
    with pytest.raises(ieng.InputError, match=r"day\.xlsx cannot be written.*close it"):
        folders.write_atomically(tmp_path / "day.xlsx", "second")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["first"]


@pytest.mark.slow
def test_a_run_is_not_lost_to_an_open_workbook(tmp_path, open_files, capsys):
    ieng.save_case(windy_case("2025-04-15", "2025-04-15 12:00"), tmp_path / "case")
    command = ("run", tmp_path / "case", "--out", tmp_path / "out")
    assert exit_status(*command) == 0
    open_files.add(tmp_path / "out/results.xlsx")
    assert exit_status(*command, "--method", "admm") == 2
    assert str(tmp_path / "out-2") in capsys.readouterr().err
    methods = [ieng.load_result(tmp_path / name).summary["method"] for name in ("out", "out-2")]
    assert methods == ["central", "admm"]


def test_a_study_names_its_open_table_before_it_runs_a_day(tmp_path, open_files):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/study.json").write_text('{"format": 1, "complete": true}')
    open_files.add(tmp_path / "out/days.csv")
    with pytest.raises(ieng.InputError, match=r"days\.csv cannot be written.*close it"):
        ieng.study(windy_case("2025-04-15", "2025-04-15 12:00"), tmp_path / "out")


@pytest.mark.slow
def test_an_open_file_keeps_the_deal_from_neither_operator(tmp_path, open_files, monkeypatch):
    monkeypatch.setattr(journal, "write_result", write_data)  # skips the costly report
    operators = Operators(tmp_path)
    operators.out("gas").mkdir(parents=True)
    open_files.add(operators.out("gas") / "results.xlsx")
    power, refusal = operators.run()
    gas = ieng.load_result(tmp_path / "gas/out-2")
    assert "out-2" in str(refusal) and operators.kinds("gas")[-1] == "receipt"
    assert gas.summary["payment_to_gas"] == power.summary["payment_to_gas"] != 0


def test_a_drive_that_does_not_exist_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "exists", lambda _: False)
    monkeypatch.setattr(Path, "is_dir", lambda _: False)
    with pytest.raises(ieng.InputError, match="is not a writable folder"):
        folders.check_replaceable(tmp_path / "out", lambda _: True)


def test_a_journal_is_held_against_a_second_start_until_it_closes(tmp_path):
    out, case = tmp_path / "out", half("gas")
    with journal.open_journal(out, case, "gas") as first:
        for _ in range(2):
            first.append(journal.NoDeal())
        with (
            pytest.raises(ieng.InputError, match="still running"),
            journal.open_journal(out, case, "gas"),
        ):
            pass
    with journal.open_journal(out, case, "gas") as second:
        assert second.messages == first.messages


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_name_outside_the_code_page_is_shown_escaped(tmp_path, monkeypatch, encoding):
    ieng.save_case(windy_case("2025-04-15", "2025-04-15 12:00", name="H\u2082 hub"), tmp_path)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert exit_status("check", tmp_path) == exit_status("run", "--help") == 0
    sys.stdout.flush()
    assert any(name in sys.stdout.buffer.getvalue() for name in (rb"H\u2082", "H\u2082".encode()))


def test_a_folder_that_only_the_finder_wrote_to_counts_as_empty(tmp_path):
    (tmp_path / ".DS_Store").touch()
    ieng.save_case(half("gas"), tmp_path)
    assert ieng.load_case(tmp_path).name == "hamlet"


def test_init_overwrites_no_file_whose_name_differs_only_in_letter_case(tmp_path, capsys):
    pp.to_json(half("power").power, str(tmp_path / "grid.json"))
    (tmp_path / "Profiles.CSV").write_text("mine")
    assert exit_status("init", tmp_path, "--power", tmp_path / "grid.json") == 2
    assert "already has Profiles.CSV" in capsys.readouterr().err

"""`ieng run`, `validate` and `cases` as a user meets them: output, files and exit status."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import ieng
from ieng.cli.app import main
from tests.small import small_case


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in a folder that holds the case `day`. Returns the status and both streams."""
    monkeypatch.chdir(tmp_path)
    ieng.save_case(small_case(), "day")

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return ended.value.code, *capsys.readouterr()

    return run


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def swap_networks(day):
    power, gas = (day / "power.json").read_text(), (day / "gas.json").read_text()
    (day / "power.json").write_text(gas)
    (day / "gas.json").write_text(power)


def test_a_run_is_written_told_and_passes_validate_until_it_is_edited(command, tmp_path):
    status, told, _ = command("run", "day", "--method", "admm", "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert status == 0
    assert summary["agreement"] and summary["robust"] and summary["method"] == "admm"
    assert f"{summary['gain']['gas']:.2f}" in told
    assert command("validate", "day", "out")[0] == 0

    schedule = pd.read_csv(tmp_path / "out/schedule.csv")
    schedule.assign(**{"storage.0.p_mw": -0.1}).to_csv("free.csv", index=False)
    status, told, _ = command("validate", "day", "free.csv")
    assert status == 1 and "storage 0" in told and "end_e_mwh" in told


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda day: (day / "gas.json").unlink(), ["gas.json"]),
        (lambda day: edit(day / "case.toml", "min_vm_pu", "min_v_pu"), ["min_v_pu", "min_vm_pu"]),
        (lambda day: edit(day / "case.toml", "bus = 3", "bus = 99"), ["el", "bus 99"]),
        (lambda day: edit(day / "case.toml", "junction = 2", "junction = 9"), ["junction 9"]),
        (lambda day: edit(day / "profiles.csv", ",0.56,", ",,"), ["profiles.csv", "wind"]),
        (swap_networks, ["power.json", "swapped"]),
        (lambda day: edit(day / "case.toml", "= 25.0", "= -25.0"), ["sgen_percent"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(command, tmp_path, spoil, named):
    spoil(tmp_path / "day")
    status, told, error = command("run", "day", "--out", "out")
    assert (status, told, error.count("Error:")) == (2, "", 1)
    assert all(word in error for word in named), error
    assert [path.name for path in tmp_path.iterdir()] == ["day"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("min_vm_pu = 0.95", "min_vm_pu = 0.999", "Infeasible"),
        ("[power]", "[solver]\nmax_admm_rounds = 1\n\n[power]", "ran out of rounds"),
    ],
)
def test_no_solution_exits_with_3_and_says_why(command, tmp_path, old, new, cause):
    edit(tmp_path / "day/case.toml", old, new)
    status, _, error = command("run", "day", "--method", "admm", "--out", "out")
    assert status == 3 and cause in error
    assert not (tmp_path / "out").exists()


def test_no_deal_is_a_success(command, tmp_path):
    edit(tmp_path / "day/case.toml", "price_per_mwh = 30.0", "price_per_mwh = 300.0")
    edit(tmp_path / "day/case.toml", "max_h2_percent = 15.0", "max_h2_percent = 0.0")
    status, told, _ = command("run", "day", "--deterministic")
    assert status == 0 and "no deal" in told.lower()


@pytest.mark.parametrize(("argument", "shown"), [("--help", "serve"), ("cases", "meshed-town")])
def test_quick_commands_import_no_large_library(argument, shown):
    line = [sys.executable, "-X", "importtime", "-m", "ieng", argument]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert shown in done.stdout and "typer" in done.stderr
    assert not [name for name in ("pandapower", "pyomo", "pandas") if name in done.stderr]

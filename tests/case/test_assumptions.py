"""What case.toml marks as ASSUMED is repeated until the mark or the value is gone."""

import pandapower as pp
import pytest

import ieng
from ieng.case.checks import case_notices
from ieng.cli.app import main
from ieng.files.networks.read import write_net
from ieng.tasks.init import write_new_case
from tests.cases import gas_tree
from tests.power_nets import feeder

LOWERED, HEATING = "demand in grid.json is lowered to", "heating day"


@pytest.fixture(scope="module")
def toml(tmp_path_factory):
    folder, net = tmp_path_factory.mktemp("assumed"), feeder()
    net.line["max_i_ka"] = 0.05
    pp.create_storage(net, 1, p_mw=0.1, max_e_mwh=0.2)
    write_net(net, folder / "grid.json")
    write_net(gas_tree(), folder / "gas.json")
    path = write_new_case(folder, folder / "grid.json", folder / "gas.json")
    path.write_text("step_minutes = 720\n" + path.read_text(encoding="utf-8"), encoding="utf-8")
    return path


def assumed(case):
    return sorted(each for each in case_notices(case) if each.startswith("Assumed"))


def test_check_run_the_report_and_a_saved_result_repeat_each_mark(toml, tmp_path, capsys):
    for command in (["check"], ["run", "--out", str(tmp_path / "result")]):
        with pytest.raises(SystemExit, match="0"):
            main([*command, str(toml)])
        assert LOWERED in " ".join("".join(capsys.readouterr()).split())
    assert LOWERED in (tmp_path / "result/report.html").read_text(encoding="utf-8")
    result, case = ieng.load_result(tmp_path / "result"), ieng.load_case(toml)
    assert assumed(result.case) == assumed(case)
    assert set(assumed(case)) <= set(result.summary["notices"])
    assert len(case.assumptions) == toml.read_text(encoding="utf-8").count("# ASSUMED")


def test_a_mark_goes_when_it_is_deleted_or_its_value_is_replaced_in_python(toml):
    guess = "price_per_mwh = 35 (a wholesale price"
    case = ieng.load_case(toml)
    assert guess in str(assumed(case))
    gas = case.settings.gas.model_copy(update={"price_per_mwh": 41.0})
    left = str(assumed(case.replace(settings=case.settings.model_copy(update={"gas": gas}))))
    assert "wholesale" not in left and "max_h2_percent = 10" in left

    edited = toml.with_name("edited.toml")
    text = toml.read_text(encoding="utf-8").replace("ASSUMED: demand", "demand")
    edited.write_text(text.replace("ASSUMED: a wholesale", "our"), "utf-8", newline="\r\n")
    left = str(assumed(ieng.load_case(edited)))
    assert guess not in left and LOWERED not in left and HEATING in left


def test_each_operator_keeps_only_the_marks_on_its_own_side(toml, tmp_path):
    for name, half in zip(("power", "gas"), ieng.split_case(ieng.load_case(toml)), strict=True):
        ieng.save_case(half, tmp_path / name)
        said = str(assumed(ieng.load_case(tmp_path / name)))
        assert (LOWERED in said, "bus = " in said) == (name == "power",) * 2
        assert (HEATING in said, "wholesale" in said, "junction = " in said) == (name == "gas",) * 3

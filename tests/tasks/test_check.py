"""What `ieng check` understands and shows."""

import numpy as np
import pandapipes as ps
import pandapower as pp
import pytest

from ieng.case.devices import create_electrolyser
from ieng.case.folder import save_case
from ieng.cli.commands import check
from ieng.errors import InputError
from ieng.tasks.check import overview
from tests.cases import reference_case
from tests.power_nets import feeder, power_case


def rows(found):
    return {label: text for part in found.sections.values() for label, text in part}


def short_reference():
    case = reference_case("no-export")
    return case.replace(profiles=case.profiles.iloc[:2])


def test_figures_match_a_hand_calculation_and_runpp():
    net = feeder()
    found = overview(power_case(net, {"load": [0.5, 1.0]}))
    pp.runpp(net, numba=False)
    shown = rows(found)
    assert shown["Power network"] == "4 buses, 3 lines, 1 ext_grid, 2 loads"
    assert shown["Steps"].startswith("2 of 60 min")
    assert shown["Load"] == "peak 3 MW at 2025-06-01 01:00, 4.5 MWh"
    assert shown["Voltage"] == f"{net.res_bus.vm_pu.min():.4g} to 1 pu"
    assert shown["Export limit"] == "none"
    assert found.base_case.passed and not found.problems
    assert any("min_vm_pu is taken as 0.9" in notice for notice in found.notices)


def test_either_half_of_a_case_is_described():
    case = short_reference()
    whole, gas = rows(overview(case)), rows(overview(case.replace(power=None)))
    assert "15 % below" in whole["wind"] and "0.5 MW, 73.0% efficient" in whole["electrolyser el17"]
    assert gas["Demand"] == whole["Demand"] and gas["Pressure"] == whole["Pressure"]
    assert "Voltage" not in gas


def test_a_long_case_is_simulated_on_its_day_of_peak_load():
    load = np.full(240, 0.5)
    load[100] = 1.0
    found = overview(power_case(feeder(), {"load": load}))
    assert "only 2025-06-05" in rows(found)["Simulated"]
    assert len(found.base_case.state) == 24


def test_problems_of_the_settings_and_of_both_nets_come_in_one_pass():
    case = short_reference()
    case.power.storage.loc[0, "max_e_mwh"] = np.nan
    pp.create_svc(case.power, 2, 1, -10, 1.0, 140)
    ps.create_heat_exchanger(case.gas, 1, 2, qext_w=100, inner_diameter_mm=100)
    problems = overview(case).problems
    assert len(problems) == 3
    for problem, words in zip(problems, ("storage 0", "svc 0", "heat_exchanger 0"), strict=True):
        assert words in problem


def test_check_shows_violations_and_names_as_text(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    case = short_reference()
    case.name = "[bold]town[/oops] :smile:"
    case.gas.fluid.name = "gas\x1b[2J"
    create_electrolyser(case, 3, 0, max_p_mw=1, efficiency_percent=70, name="[red]x")
    save_case(case, tmp_path / "case")
    check(str(tmp_path / "case"))
    shown = capsys.readouterr().out
    assert "[bold]town[/oops] :smile:" in shown and "\x1b[2J" not in shown
    assert "electrolyser [red]x" in shown
    assert "ext_grid 0: export_mw is" in shown and "No problems in the input" in shown


@pytest.mark.parametrize("lost", ["profiles.csv", "gas.json"])
def test_check_lists_faults_of_keys_files_values_and_elements_together(tmp_path, lost):
    case = short_reference()
    save_case(case, tmp_path / "case")
    case.power.storage.loc[0, "max_e_mwh"] = np.nan
    pp.create_svc(case.power, 2, 1, -10, 1.0, 140)
    pp.to_json(case.power, str(tmp_path / "case/power.json"))
    (tmp_path / "case" / lost).write_text("")
    toml = tmp_path / "case/case.toml"
    toml.write_text('curency = "CHF"\n' + toml.read_text())
    every = rf"(?s)^4 problems.*mean 'currency'.*{lost} is empty.*storage 0.*svc 0: FACTS"
    with pytest.raises(InputError, match=every):
        check(str(tmp_path / "case"))

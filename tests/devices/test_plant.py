"""A hydrogen plant without a gas net: 0.3 MW go to a station, and power is cheap only at first."""

import pandas as pd
import pytest

import ieng
from ieng.cli.app import main
from tests.checks import surplus
from tests.devices.site import power_case, power_net
from tests.tasks.remote.operators import Operators

# 1 MW makes 0.5 MWh at 20. The last 0.1 MWh would cost 400, and earns 150.
BY_HAND = 0.5 * 150 - 20


def plant(**keys):
    case = power_case(power_net(), [20.0, 200.0], **keys)
    ieng.create_electrolyser(case, 1, max_p_mw=1.0, efficiency_percent=50, name="stack")
    ieng.create_hydrogen_tank(case, max_e_mwh=1.0, soc_percent=0.0, name="tank")
    ieng.create_hydrogen_offtake(case, max_p_mw=0.3, price_per_mwh=150.0, name="station")
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("keys", [{}, {"load_percent": 10.0}])
def test_it_makes_what_the_station_can_take(method, keys):
    result = ieng.run(plant(**keys), method)
    assert result.validation.passed and surplus(result) == pytest.approx(BY_HAND, abs=0.02)
    assert result.summary["standalone_cost"]["gas"] == 0


def test_no_hydrogen_is_vented_even_where_power_pays():
    case = plant()
    result = ieng.run(case.replace(profiles=case.profiles.assign(import_price=-500.0)))
    assert result.validation.passed
    assert result.schedule["electrolyser.stack.p_mw"].sum() == pytest.approx(1.2, abs=1e-3)
    vented = result.schedule.assign(**{"electrolyser.stack.p_mw": 1.0})
    assert {each.quantity for each in ieng.validate(case, vented).violations} == {"surplus_mw"}
    assert ieng.redispatch(case, vented).summary["redispatch_mwh"] == pytest.approx(0.8, abs=1e-3)


def test_no_file_and_no_page_shows_a_gas_net(tmp_path, capsys):
    (result := ieng.run(plant())).save(tmp_path)
    assert "gas.json" not in {each.name for each in (tmp_path / "case").iterdir()}
    again = ieng.load_result(tmp_path)
    assert again.case.settings == result.case.settings
    assert again.to_nets(0)[1] is None and list(again.to_multinet().nets) == ["power"]
    assert again.state.filter(regex="^(junction|pipe)").empty
    assert again.plot("gas_dispatch").layout.title.text == "Hydrogen plant"
    with pytest.raises(ieng.InputError, match="no plot 'gas_network'"):
        again.plot("gas_network")
    with pytest.raises(SystemExit) as end:
        main(["check", str(tmp_path / "case")])
    assert not end.value.code and "pipe" not in capsys.readouterr().out


def test_it_is_simulated_studied_and_bargained_for_from_its_own_process(tmp_path):
    case = plant(load_percent=5.0)
    simulation = ieng.simulate(case, ieng.run(case), samples=2)
    simulation.save(tmp_path / "simulation")
    assert simulation.passed
    times = pd.date_range("2025-05-01", periods=2, freq="12h")
    days = ieng.study(case.replace(profiles=case.profiles.set_axis(times)), tmp_path / "study").days
    assert days.surplus.item() > BY_HAND
    for party, half in zip(("power", "gas"), ieng.split_case(case), strict=True):
        ieng.save_case(half, tmp_path / f"{party}-case")
    halves = {
        party: {"case": ieng.load_case(tmp_path / f"{party}-case")} for party in ("power", "gas")
    }
    for party, result in zip(halves, Operators(tmp_path).run(**halves), strict=True):
        assert result.summary["gain"][party] == pytest.approx(BY_HAND / 2, abs=0.02)


def test_what_needs_pipes_is_refused():
    case = plant().replace(settings={"gas": {"max_h2_percent": 10.0}})
    ieng.create_fuel_cell(case, 1, max_p_mw=1.0, efficiency_percent=50, name="cell")
    with pytest.raises(ieng.InputError, match=r"(?s)max_h2_percent .* needs a gas network.*'cell'"):
        ieng.run(case)

"""A multinet, or nets whose steps are numbered, as a case."""

import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.control.controller import multinet_control as coupling
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import ieng
from tests.devices.site import power_net
from tests.gas_nets import chain

KEYS = {"import_price_per_mwh": 100.0, "gas_price_per_mwh": 20.0, "max_h2_percent": 10.0}


def multinet(rating_mw=1.0):
    power, gas = power_net(), chain(p_bar=4.0)
    add_nets_to_multinet(both := create_empty_multinet("town"), power=power, gas=gas)
    cell = pp.create_sgen(power, 1, 0.0, max_p_mw=rating_mw)
    coupling.G2PControlMultiEnergy(both, cell, ps.create_sink(gas, 1, 0.0), 0.5)
    stack = pp.create_load(power, 1, 0.0)
    coupling.P2GControlMultiEnergy(both, stack, ps.create_source(gas, 0, 0.0), 0.7)
    series = DFData(pd.DataFrame({"town": [0.4, 2.0, 3.0], "stack": [0.1, 0.3, 0.0]}))
    ConstControl(power, "load", "p_mw", [0, stack], ["town", "stack"], series)
    return both


def test_couplings_become_devices_and_series_become_profiles(tmp_path):
    case = ieng.from_multinet(given := multinet(), 30, **KEYS)
    assert given.nets["power"].load.in_service.all()
    assert [(each.max_p_mw, each.efficiency) for each in case.settings.electrolyser] == [(0.3, 0.7)]
    result = ieng.run(case)
    assert sum(result.summary["gain"].values()) == pytest.approx(2.4 * 0.5 * (100 - 40), abs=0.01)

    result.save(tmp_path / "result")
    page = (tmp_path / "result/report.html").read_text("utf-8").partition("<script>")[0]
    text = "".join(part.partition("</script>")[2] or part for part in page.split("<script"))
    assert "2000-01" not in text + repr(result) + repr(case) and "step 2" in text
    run_timeseries(
        day := ieng.load_result(tmp_path / "result").to_multinet(), range(3), verbose=False
    )
    imported = day.nets["power"].output_writer.iat[0, 0].output["res_ext_grid.p_mw"][0]
    assert imported.tolist() == pytest.approx([0, 1, 2], abs=1e-4)


def test_a_start_dates_the_steps():
    case = ieng.from_multinet(multinet(), 15, "2025-04-15 06:00", **KEYS)
    assert list(case.times.strftime("%d %H:%M")) == ["15 06:00", "15 06:15", "15 06:30"]


def test_a_coupling_without_a_rating_or_of_another_kind_is_named():
    both = multinet(rating_mw=float("nan"))
    coupling.GasToGasConversion(both, 0, 0, 0.9, name_gas_net_from="gas", name_gas_net_to="gas")
    with pytest.raises(ieng.InputError, match=r"(?s)GasToGasConversion.*Give sgen 0 a max_p_mw"):
        ieng.from_multinet(both, 60, **KEYS)


def test_numbered_profiles_need_the_length_of_a_step():
    profiles = pd.DataFrame({"load": [1.0, 0.5]})
    case = ieng.Case(power_net(), profiles=profiles, step_minutes=15, import_price_per_mwh=100.0)
    assert ieng.run(case).summary["cost"]["power"] == pytest.approx(3 * 0.25 * 100, abs=0.01)
    for keys in ({}, {"step_minutes": 0}, {"start": "2025-01-01"}):
        with pytest.raises(ieng.InputError, match="step_minutes"):
            ieng.Case(power_net(), profiles=profiles, import_price_per_mwh=100.0, **keys)

"""The res_* tables, the workbook and the written-back nets all show the same run."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import openpyxl
import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries

import ieng
from ieng.result.quantities import QUANTITIES
from ieng.result.workbook import workbook_bytes
from tests.result import runs


@pytest.fixture(scope="module")
def loaded(saved_deal):
    return ieng.load_result(saved_deal)


@pytest.fixture(scope="module")
def state_csv(saved_deal):
    state = pd.read_csv(saved_deal / "state.csv")
    return state.filter(regex=r"^bus.*vm_pu"), state.filter(regex=r"^junction.*p_bar")


def test_runpp_and_pipeflow_on_to_nets_reproduce_the_state(loaded, state_csv):
    assert {0.0, 0.6} <= set(loaded.case.power.load.scaling) & set(loaded.case.power.sgen.scaling)
    vm_pu, p_bar = state_csv
    for step in range(4):
        power, gas = loaded.to_nets(step)
        pp.runpp(power, numba=False)
        ps.pipeflow(gas, use_numba=False)
        np.testing.assert_allclose(power.res_bus.vm_pu, vm_pu.iloc[step], rtol=0, atol=1e-6)
        np.testing.assert_allclose(gas.res_junction.p_bar, p_bar.iloc[step], rtol=0, atol=1e-3)
        for table, quantity in (("line", "loading_percent"), ("sgen", "p_mw"), ("storage", "p_mw")):
            ours = getattr(loaded, f"res_{table}")[quantity].iloc[step]
            np.testing.assert_allclose(ours, power[f"res_{table}"][quantity][ours.index], atol=1e-4)


def test_run_timeseries_on_to_multinet_reproduces_the_state(loaded, state_csv):
    multinet = ps.from_json_string(ps.to_json(loaded.to_multinet()))
    run_timeseries(multinet, range(4), verbose=False, numba=False)
    power, gas = (multinet.nets[name].output_writer.iat[0, 0].output for name in ("power", "gas"))
    np.testing.assert_allclose(power["res_bus.vm_pu"], state_csv[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(gas["res_junction.p_bar"], state_csv[1], rtol=0, atol=1e-3)


def test_the_res_tables_hold_every_element_of_the_schedule_and_the_state(loaded):
    regrouped = {
        f"{table}.{key}.{quantity}": values
        for table in QUANTITIES
        for (quantity, key), values in getattr(loaded, f"res_{table}").items()
    }
    both = loaded.schedule.join(loaded.state).drop(columns="gas.network.by_pipeflow")
    both = both.join(loaded.marginal.filter(like=".lam_"))
    pd.testing.assert_frame_equal(pd.DataFrame(regrouped)[both.columns], both)
    assert loaded.res_hydrogen_tank.e_mwh["tank.1"].iloc[-1] == pytest.approx(0.5, abs=1e-5)
    assert loaded.res_trafo.empty


def test_the_res_tables_have_every_column_of_the_libraries(loaded):
    power, gas = loaded.to_nets(2)
    pp.runpp(power, numba=False)
    ps.pipeflow(gas)
    tables = [(power, name, name) for name in ("bus", "line", "load", "sgen", "ext_grid")]
    tables += [(gas, name, name) for name in ("junction", "pipe", "sink")]
    for net, name, ours in [*tables, (gas, "ext_grid", "gas_ext_grid")]:
        for quantity, theirs in net[f"res_{name}"].items():
            found = getattr(loaded, f"res_{ours}")[quantity].iloc[2]
            np.testing.assert_allclose(found, theirs[found.index], rtol=1e-5, atol=1e-6)
    assert list(loaded.res_load.p_mw) == list(loaded.case.power.load.index)


def test_the_workbook_holds_the_tables_and_names_stay_text(saved_deal, loaded):
    book = openpyxl.load_workbook(saved_deal / "results.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    sheets = pd.read_excel(saved_deal / "results.xlsx", sheet_name=None)
    assert sheets["res_bus"]["name"].head(2).tolist() == [runs.SCRIPT, runs.FORMULA]
    assert set(sheets["res_electrolyser"]["electrolyser"]) == {runs.FORMULA}
    voltages = sheets["res_bus"].pivot(index="step", columns="bus", values="vm_pu")
    np.testing.assert_allclose(voltages, loaded.res_bus.vm_pu, rtol=1e-14)
    np.testing.assert_allclose(sheets["schedule"][loaded.schedule.columns], loaded.schedule)
    assert sheets["prices"]["time"].dt.hour.tolist() == [1, 2, 2, 3]
    summary = sheets["summary"].set_index("key")["value"]
    assert summary["gain.gas"] == pytest.approx(loaded.summary["gain"]["gas"])
    assert dict(book["summary"].values)["validation.passed"] is True


def test_what_does_not_fit_on_a_sheet_goes_on_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("ieng.result.workbook.MAX_ROWS", 10)
    monkeypatch.setattr("ieng.result.workbook.MAX_COLUMNS", 5)
    result = runs.failed()
    result = replace(result, state=result.state.assign(**{"bus.3.vm_pu": np.nan}))
    result.to_excel(tmp_path / "book.xlsx")
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None)
    buses = pd.concat([sheets["res_bus"], sheets["res_bus (2)"]])
    np.testing.assert_allclose(buses["vm_pu"], result.res_bus.vm_pu.to_numpy().ravel())
    schedule = sheets["schedule"].merge(sheets["schedule (2)"], on=["step", "time"])
    assert list(schedule.columns[2:]) == list(result.schedule.columns)
    assert sheets["violations"]["element"][0] == result.validation.violations[0].element


def test_a_table_that_is_left_out_for_its_length_says_so():
    sheets = pd.read_excel(BytesIO(workbook_bytes(runs.deal(), most_rows=12)), sheet_name=None)
    assert sheets["res_bus"]["rows left out"].tolist() == [16]
    assert len(sheets["res_junction"]) == 12

"""Files as other programs and other releases save them."""

import openpyxl
import pandapipes
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.converter.stanet.valve_pipe_component import create_valve_pipe_from_parameters
from pandapower.converter.matpower import to_mpc
from typer.testing import CliRunner

import ieng
from ieng.cli.app import app
from ieng.fluids import friction_model
from ieng.grids.gas.layout import HAS_REGULATOR_DIAMETER
from tests.gas_nets import chain, gas_case, schedule_of
from tests.power_nets import feeder

HOURS = [f"2025-05-01 0{hour}:00" for hour in range(3)]
MATPOWER = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 99 0; 2 -4 -1 0 -1 1 100 1 0 -4];
mpc.branch = [1 2 0.01 0.02 0 50 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 50 0; 2 0 0 2 80 0];
mpc.dcline = [1 2 0 1 1 0 0 1 1 0 5 -1 1 -1 1 0 0];
"""


def case_with(folder, profiles, *entries):
    """A saved case of both nets, whose profiles are these files' texts or entries."""
    times = pd.DatetimeIndex(HOURS)
    prices = {"import_price_per_mwh": 80, "gas_price_per_mwh": 30}
    ieng.save_case(
        ieng.Case(feeder(), chain(p_bar=4.0), pd.DataFrame({"load": 1.0}, times), **prices),
        folder / "case",
    )
    for name, text in profiles.items():
        (folder / "case" / name).write_text(text, encoding="utf-8")
    file = folder / "case/case.toml"
    listed = ", ".join(['"profiles.csv"', *entries])
    file.write_text(file.read_text("utf-8").replace('"profiles.csv"', f"[{listed}]"), "utf-8")
    return ieng.load_case(file)


def column(header, values, times=HOURS):
    return pd.DataFrame({header: values}, pd.Index(times, name="time")).to_csv()


@pytest.mark.parametrize(
    ("unit", "value"),
    [("kW", 2000), ("kWh", 2000), ("MW", 2), ("Nm³/h", 2000 / (14.62197 * 0.73294 * 1.01325))],
)
def test_gas_demand_may_be_energy_or_normal_volume(tmp_path, unit, value):
    files = {"gas.csv": column(f"sink.0.mdot_kg_per_s [{unit}]", value)}
    result = ieng.run(case_with(tmp_path, files, '"gas.csv"'))
    assert result.summary["cost"]["gas"] == pytest.approx(3 * 2 * 30, rel=1e-4)


def test_rows_at_half_past_are_refused_until_they_are_called_middles(tmp_path):
    files = {"sun.csv": column("sink", [0.2, 0.9, 0.4], [t.replace(":00", ":30") for t in HOURS])}
    with pytest.raises(ieng.InputError, match="middle"):
        case_with(tmp_path, files, '"sun.csv"')
    case = case_with(tmp_path / "mended", files, '{ file = "sun.csv", stamps = "middle" }')
    assert list(case.profiles["sink"]) == [0.2, 0.9, 0.4]


def test_a_column_of_outages_is_refused_by_name(tmp_path):
    with pytest.raises(ieng.InputError, match=r"line\.1\.in_service"):
        ieng.run(
            case_with(tmp_path, {"out.csv": column("line.1.in_service", [1, 0, 1])}, '"out.csv"')
        )


@pytest.mark.parametrize("text", ["#REF!", "=2*0.2"])
def test_a_limit_that_is_an_error_or_an_uncalculated_formula_is_refused(tmp_path, text):
    pp.to_excel(feeder(), str(file := tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(file)
    (heading,) = (cell for cell in book["line"][1] if cell.value == "max_i_ka")
    book["line"].cell(2, heading.column, text)
    book.calculation.fullCalcOnLoad = True
    book.save(file)
    with pytest.raises(ieng.InputError, match="max_i_ka in row 2"):
        ieng.load_case(file)


def test_a_workbook_in_kilowatts_is_called_too_old(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "old.xlsx") as book:
        pd.DataFrame({"vn_kv": [20.0]}).to_excel(book, sheet_name="bus")
        pd.DataFrame({"bus": [0], "p_kw": [5.0]}).to_excel(book, sheet_name="load")
        pd.DataFrame({"parameter": [1.6]}, ["version"]).to_excel(book, sheet_name="parameters")
    with pytest.raises(ieng.InputError, match="too old"):
        ieng.load_case(file)


def test_a_dispatchable_load_keeps_its_power_factor_beside_an_idle_dcline(tmp_path):
    (file := tmp_path / "two.m").write_text(MATPOWER, encoding="utf-8")
    result = ieng.run(ieng.load_case(file))
    assert result.validation.passed
    assert list(result.schedule.filter(like="sgen").iloc[0]) == pytest.approx([-4, -1], abs=1e-4)


def test_a_feeder_from_to_mpc_goes_through_init_and_run(tmp_path):
    to_mpc(feeder(), str(tmp_path / "feeder.mat"), init="flat")
    made = CliRunner().invoke(
        app, ["init", str(tmp_path / "case"), "--power", str(tmp_path / "feeder.mat")]
    )
    assert made.exit_code == 0, made.output
    assert ieng.run(ieng.load_case(tmp_path / "case")).validation.passed


def test_the_help_shows_a_flag_without_a_value():
    (line,) = (
        each
        for each in CliRunner().invoke(app, ["run", "--help"]).output.splitlines()
        if each.strip().startswith("--deterministic")
    )
    assert "boolean" not in line.lower() and "<" not in line


def pressures_agree_with_pipeflow(net):
    case = gas_case(net)
    found = ieng.validate(case, schedule_of(case)).state.filter(like=".p_bar").iloc[0]
    pandapipes.pipeflow(net, use_numba=False, tol_p=1e-8, tol_m=1e-8, max_iter_hyd=100)
    return list(found) == pytest.approx(list(net.res_junction.p_bar), abs=1e-5)


def test_a_valve_pipe_of_stanet_is_a_pipe():
    net = chain(demand_mw=3.0)
    create_valve_pipe_from_parameters(net, 0, 2, 1.5, 80.0, k_mm=0.1)
    assert pressures_agree_with_pipeflow(net)


def test_the_diameter_of_an_open_regulator_counts_or_is_refused():
    net = chain(p_bar=4.0, demand_mw=5.0)
    net.pipe.drop(0, inplace=True)
    pandapipes.create_pressure_control(
        net, 0, 1, 1, 2.0, control_active=False, loss_coefficient=5.0
    )
    net.press_control["inner_diameter_mm"] = 40.0
    if HAS_REGULATOR_DIAMETER:
        assert pressures_agree_with_pipeflow(net)
    else:
        with pytest.raises(ieng.InputError, match="inner_diameter_mm"):
            pressures_agree_with_pipeflow(net)


@pytest.mark.parametrize(
    ("stored", "name"),
    [("colebrook", "colebrook"), ("SwameeJain()", "swamee-jain"), ("Nikuradse()", "nikuradse")],
)
def test_a_friction_model_may_be_a_word_or_an_object(stored, name):
    pandapipes.set_user_pf_options(net := chain(), friction_model=stored)
    assert friction_model(net) == name

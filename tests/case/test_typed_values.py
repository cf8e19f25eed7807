"""What people type into nets and cases is read as it was meant, or is refused by name."""

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.case.case_file import read_case_file
from ieng.files.networks.read import read_power_net
from ieng.grids.power.prepare import power_net_problems
from tests.power_nets import feeder


def judged(net):
    case = ieng.Case(net, import_price_per_mwh=50)
    return ieng.validate(case, pd.DataFrame(index=case.times))


def test_a_limit_that_is_stored_as_text_counts():
    net = feeder()
    net.line["max_loading_percent"] = ["0.01", *["n/a"] * (len(net.line) - 1)]
    assert [(each.element, each.limit) for each in judged(net).violations] == [("line 0", 0.01)]


@pytest.mark.parametrize(
    ("table", "column", "text", "fault"),
    [
        ("bus", "max_vm_pu", "0,99", "is '0,99'"),
        ("ext_grid", "max_p_mw", "10 kW", "is '10 kW'"),
        ("load", "controllable", "no", "is neither true nor false"),
    ],
)
def test_other_text_is_not_taken_for_a_blank(table, column, text, fault):
    net = feeder()
    net[table][column] = text
    with pytest.raises(ieng.InputError, match=f"{column} of {table} 0.* {fault}"):
        judged(net)


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("line", {"max_i_ka": -0.1}, "line 0: max_i_ka is negative"),
        ("switch", {"et": "L"}, "switch 0: et must be one of"),
        ("switch", {"element": 9}, "switch 0: its bus or its line is missing"),
        ("switch", {"bus": 3, "closed": False}, "switch 0: its bus is no end of its line"),
    ],
)
def test_a_row_that_runpp_would_misread_is_named(table, values, message):
    net = feeder()
    pp.create_switch(net, net.line.from_bus[0], 0, "l")
    assert power_net_problems(net) == []
    for column, value in values.items():
        net[table].loc[0, column] = value
    (problem,) = power_net_problems(net)
    assert message in problem


@pytest.mark.slow
def test_a_workbooks_cell_is_not_forced_into_its_type(tmp_path):
    net = feeder()
    net.load["controllable"] = False
    pp.to_excel(net, tmp_path / "saved.xlsx")

    def edited(column, value):
        book = openpyxl.load_workbook(tmp_path / "saved.xlsx")
        header = [cell.value for cell in book["load"][1]]
        book["load"].cell(2, header.index(column) + 1).value = value
        book.save(tmp_path / "edited.xlsx")
        return read_power_net(tmp_path / "edited.xlsx")

    assert not edited("in_service", "FALSE").load.in_service[0]
    assert pd.isna(edited("controllable", None).load.controllable[0])
    for column, value in (("in_service", "no"), ("in_service", None), ("bus", 1.5), ("bus", -1)):
        with pytest.raises(ieng.InputError, match=f"{column} of load 0 is"):
            edited(column, value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('timezone = "UTC"', "It belongs at the top, above the first heading."),
        ("max_h2_percent = 10", "It belongs under [gas]."),
        ("cost_per_move = 1", "It belongs under [[power.tap_changer]]."),
        ("max_export_mw = true", "must be a value, not true or false"),
        ("fixed_sgens = 0", "must be a list, in square brackets"),
    ],
)
def test_a_slip_in_the_case_file_gets_its_remedy(tmp_path, line, message):
    path = tmp_path / "case.toml"
    path.write_text(f'[power]\nnetwork = "a.json"\nimport_price_per_mwh = 1\n{line}')
    try:
        (problem,) = read_case_file(path)[1]
    except ieng.InputError as error:
        problem = str(error)
    assert message in problem

"""A net from any file gives the flows of the net that was saved."""

import copy
import json

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ieng.errors import InputError
from ieng.files.networks.columns import settle_power_tables
from ieng.files.networks.from_json import net_from_json
from ieng.files.networks.read import read_gas_net, read_power_net
from tests.power_nets import feeder


def voltages(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.to_numpy()


def pressures(net):
    net = copy.deepcopy(net)
    ps.pipeflow(net, use_numba=False)
    return net.res_junction.p_bar.to_numpy()


@pytest.fixture(scope="module")
def power():
    net = feeder()
    net.bus["name"] = ["Süd", "NA", "<script>", "=1+1"]
    net.bus.loc[0, "geo"] = '{"coordinates": [4.0, 51.0], "type": "Point"}'
    ConstControl(net, "load", "p_mw", [0], ["a"], DFData(pd.DataFrame({"a": [0.5, 0.75]})))
    return net


@pytest.fixture(scope="module")
def gas():
    net = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(net, 2, 4.0, 283.15)
    ps.create_ext_grid(net, 0, 4.0, 283.15)
    ps.create_pipe_from_parameters(net, 0, 1, 5.0, inner_diameter_mm=80)
    ps.create_sink(net, 1, 0.1)
    return net


def as_of_release_2(net):
    """One pair of columns for voltage dependence, and coordinates in a table of their own."""
    old = copy.deepcopy(net)
    old.version = old.format_version = "2.12.0"
    old.load = old.load.drop(columns=old.load.filter(like="const_").columns)
    old.load[["const_z_percent", "const_i_percent"]] = 0.0
    old.bus, old.line = old.bus.drop(columns="geo"), old.line.drop(columns="geo")
    old["bus_geodata"] = pd.DataFrame({"x": [4.0], "y": [51.0], "coords": [None]})
    old.controller = old.controller.iloc[:0]
    return old


def as_of_release_0_8(net):
    old = copy.deepcopy(net)
    old.version = old.format_version = "0.8.0"
    old.pipe["diameter_m"] = old.pipe.pop("inner_diameter_mm") / 1000
    old.pipe = old.pipe.drop(columns="outer_diameter_mm", errors="ignore")
    return old


@pytest.mark.parametrize("save", [pp.to_json, pp.to_excel, pp.to_sqlite])
def test_each_format_keeps_flows_names_geodata_and_controllers(power, tmp_path, save):
    path = tmp_path / "net.xlsx"  # the content decides, not the name
    save(power, str(path))
    net = read_power_net(path)
    np.testing.assert_allclose(voltages(net), voltages(power), atol=1e-12)
    assert net.bus["name"].tolist()[:3] == ["Süd", "NA", "<script>"]
    assert json.loads(str(net.bus.at[0, "geo"]))["coordinates"] == [4, 51]
    assert net.controller.at[0, "object"].data_source.df["a"].tolist() == [0.5, 0.75]


def test_a_workbook_of_release_2_with_geodata_opens(power, tmp_path):
    old = as_of_release_2(power)
    sheets = {name: old[name] for name in ("bus", "line", "load", "ext_grid", "bus_geodata")}
    sheets["line_geodata"] = pd.DataFrame({"x0": [4.0], "y0": [51.0], "x1": [5.0], "y1": [52.0]})
    sheets["parameters"] = pd.DataFrame({"version": ["2.12.0"], "f_hz": [50], "sn_mva": [1]})
    with pd.ExcelWriter(tmp_path / "old.xlsx") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name)
    net = read_power_net(tmp_path / "old.xlsx")
    np.testing.assert_allclose(voltages(net), voltages(power), atol=1e-12)
    assert json.loads(net.line.at[0, "geo"])["coordinates"] == [[4, 51], [5, 52]]


def test_both_members_of_an_old_multinet_are_converted(power, gas, write):
    multinet = create_empty_multinet()
    add_nets_to_multinet(multinet, el=as_of_release_2(power), ng=as_of_release_0_8(gas))
    path = write(ps.to_json(multinet), "multinet.json", "utf-16")
    np.testing.assert_allclose(voltages(read_power_net(path)), voltages(power), atol=1e-12)
    np.testing.assert_allclose(pressures(read_gas_net(path)), pressures(gas), atol=1e-9)


def test_a_gas_net_is_read_but_not_as_the_power_net(gas, write):
    path = write(ps.to_json(gas), "gas.json")
    np.testing.assert_allclose(pressures(read_gas_net(path)), pressures(gas), atol=1e-9)
    with pytest.raises(InputError, match=r"holds a gas network.*swapped"):
        read_power_net(path)


def test_a_workbook_of_something_else_is_refused(tmp_path):
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "budget.xlsx", sheet_name="Costs")
    with pytest.raises(InputError, match=r"not a pandapower network.* has Costs"):
        read_power_net(tmp_path / "budget.xlsx")


def test_all_faults_of_the_tables_come_together():
    net = feeder()
    net.line = net.line.drop(columns="df")
    net.load.index = [0, 0]
    net["vsc_stacked"] = pd.DataFrame({"in_service": [True]})
    net.f_hz = None
    with pytest.raises(InputError, match=r"(?s)no column df.*table load.*vsc_stacked.*f_hz is"):
        settle_power_tables(net, "net.json")


def test_a_wrong_simbench_code_is_told_how_codes_look():
    with pytest.raises(InputError, match=r"'1-MV-rural' is not a SimBench code\. They look like"):
        read_power_net("simbench:1-MV-rural")


def test_empty_tables_are_read_as_the_library_reads_them(tmp_path):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    net.ward["own"] = pd.Series(dtype="float64")
    pp.to_json(net, str(path := tmp_path / "net.json"))
    ours, theirs = net_from_json(path.read_text(), path), pp.from_json(str(path), convert=False)
    empty = [name for name, each in theirs.items() if isinstance(each, pd.DataFrame) and each.empty]
    assert len(empty) > 50
    for name in empty:
        pd.testing.assert_frame_equal(ours[name], theirs[name])

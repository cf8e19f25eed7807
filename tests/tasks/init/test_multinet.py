"""A multinet's coupling controllers are named, or become devices that count once."""

import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.control.controller import multinet_control as control
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet
from pandapower.timeseries import DFData

import ieng
from ieng.case.series import element_values
from ieng.files.networks.read import read_gas_net, read_power_net
from ieng.files.notices import OMISSIONS, remarks_of
from ieng.tasks.init import write_new_case
from tests.cases import gas_tree
from tests.power_nets import feeder


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    power, gas, both = feeder(), gas_tree(), create_empty_multinet()
    add_nets_to_multinet(both, el=power, ng=gas)
    loads = pp.create_loads(power, [1, 2], [0.4, 0.1], scaling=0.5)
    sources = ps.create_sources(gas, [0, 1], 0.002)
    control.P2GControlMultiEnergy(both, loads[:1], sources[:1], 0.7, "el", "ng")
    series = DFData(pd.DataFrame({"wind": [0.2, 0.6]}))
    control.coupled_p2g_const_control(both, loads[1], sources[1], 0.6, "el", "ng", "wind", series)
    sgen, sink = pp.create_sgen(power, 3, 0.0), ps.create_sink(gas, 2, 0.01)
    control.G2PControlMultiEnergy(both, sgen, sink, 0.5, "el", "ng")
    control.G2PControlMultiEnergy(both, sgen, sink, 0.4, "el", "ng", in_service=False)
    control.GasToGasConversion(both, 0, sources[0], 0.9, "ng", "ng")
    path = tmp_path_factory.mktemp("multinet") / "both.json"
    ps.to_json(both, str(path))
    return path


def without_gas_to_gas(path, folder):
    both = ps.from_json(str(path))
    both.controller.loc[4, "in_service"] = False
    ps.to_json(both, str(folder / "both.json"))
    return folder / "both.json"


def test_either_member_names_the_controllers_in_service(path):
    (remark,) = remarks_of(read_power_net(path), OMISSIONS)
    assert [remark] == remarks_of(read_gas_net(path), OMISSIONS)
    assert "1 (P2GControlMultiEnergy), 2 (G2PControlMultiEnergy), 4 (GasToGas" in remark


def test_a_controller_that_no_device_stands_for_is_refused(path, tmp_path):
    with pytest.raises(ieng.InputError, match=r"controller 4 \(GasToGasConversion\) cannot be"):
        ieng.run(ieng.load_case(write_new_case(tmp_path, path)))


def test_init_puts_devices_in_the_place_of_the_coupled_elements(path, tmp_path):
    case = ieng.load_case(write_new_case(tmp_path / "case", without_gas_to_gas(path, tmp_path)))
    devices = (*case.settings.electrolyser, *case.settings.fuel_cell)
    assert [(d.bus, d.junction, d.max_p_mw, d.efficiency_percent) for d in devices] == [
        (1, 0, 0.2, 70),
        (2, 1, 0.3, 60),
        (3, 2, pytest.approx(0.01 * 14.62197 * 3.6 * 0.5, rel=1e-5), 50),
    ]
    loads = element_values(case, "power", "load", "p_mw").any()
    sinks = element_values(case, "gas", "sink", "mdot_kg_per_s").any()
    assert loads.tolist() == [True, True, False, False] and sinks.iloc[0] and not sinks.iloc[-1]
    assert not case.power.sgen["in_service"].any() and not case.gas.source["in_service"].any()
    result = ieng.run(case.replace(profiles=case.profiles.iloc[::12]))
    assert result.validation.passed and result.summary["agreement"]

"""Cases of two buses, so nearly lossless that their operation can be worked out by hand."""

import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net


def _case(profiles, gas=None, sgen_mw=0.0, **options):
    """A load of 1 MW, and nothing may be exported."""
    power = empty_power_net()
    pp.create_buses(power, 2, vn_kv=20.0)
    pp.create_ext_grid(power, 0)
    pp.create_line_from_parameters(power, 0, 1, 0.01, 0.2, 0.1, 0.0, max_i_ka=1.0)
    pp.create_load(power, 1, p_mw=1.0)
    if sgen_mw:
        pp.create_sgen(power, 1, p_mw=sgen_mw, max_p_mw=sgen_mw, profile="wind")
    frame = pd.DataFrame(profiles)
    frame.index = pd.date_range("2025-04-03", periods=len(frame), freq="h", tz="Europe/Brussels")
    limits = {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "max_loading_percent": 100.0}
    return ieng.Case(power, gas, frame, max_export_mw=0.0, **limits | options)


def battery_case(**options):
    """An empty battery of 1 MWh is filled in step 0 for 10 and emptied in step 2 for 100.

    The wind of step 1 is forecast to meet the load exactly. The forecast costs 20.
    """
    profiles = {"load": 1.0, "wind": [0.0, 0.5, 0.0], "import_price": [10.0, 50.0, 100.0]}
    case = _case(profiles, sgen_mw=2.0, **options)
    ieng.create_battery(
        case,
        1,
        max_p_mw=1.0,
        max_e_mwh=1.0,
        soc_percent=0.0,
        efficiency_percent=100.0,
        wear_cost_per_mwh=0.0,
    )
    return case


def fuel_cell_case(**options):
    """Fuel cells make power for 40 that costs 100 to import. The load may be 20 % off.

    So they give the whole load in the deterministic plan, and 0.8 MW in the robust one.
    """
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
    ps.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    ps.create_pipe_from_parameters(gas, 0, 1, 1.0, inner_diameter_mm=150.0, k_mm=0.1)
    ps.create_sink(gas, 1, 0.1)
    profiles = {"load": [1.0, 1.0], "sink": 1.0, "import_price": 100.0, "gas_price": 20.0}
    case = _case(profiles, gas, min_p_bar=2.0, **{"load_percent": 20.0} | options)
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=2.0, efficiency_percent=50.0, name="=cell<b>")
    return case


def actual(case, **columns):
    return pd.DataFrame(columns, index=case.times)

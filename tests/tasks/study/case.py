"""A case so small that each day's result can be worked out by hand.

The wind always gives more than the load takes, and nothing may be exported. So the electrolyser
runs at full load on power that would be curtailed, and its hydrogen saves natural gas.
"""

from functools import cache

import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net

ELECTROLYSER_MW, EFFICIENCY, GAS_PRICE = 0.1, 0.75, 30.0


@cache
def _nets():
    power = empty_power_net()
    pp.create_buses(power, 2, vn_kv=20.0)
    pp.create_ext_grid(power, 0)
    pp.create_line_from_parameters(power, 0, 1, 0.1, 0.2, 0.1, 0.0, max_i_ka=0.1)
    pp.create_load(power, 1, p_mw=0.5)
    pp.create_sgen(power, 1, p_mw=1.0)
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
    ps.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    ps.create_pipe_from_parameters(gas, 0, 1, 1.0, inner_diameter_mm=150.0, k_mm=0.1)
    ps.create_sink(gas, 1, 0.1)
    return power, gas


def windy_case(first, last, step="12h", **options):
    """From the step `first` to the step `last`, on the clocks of Brussels."""
    times = pd.date_range(first, last, freq=step, tz="Europe/Brussels")
    case = ieng.Case(
        *_nets(),
        pd.DataFrame({"load": 1.0, "sgen": 1.0, "gas_price": GAS_PRICE}, times),
        **{"name": "windy"} | options,
        import_price_per_mwh=80.0,
        max_export_mw=0.0,
        min_vm_pu=0.95,
        max_vm_pu=1.05,
        max_loading_percent=100.0,
        max_h2_percent=10.0,
        min_p_bar=2.0,
    )
    ieng.create_electrolyser(
        case, 1, 0, max_p_mw=ELECTROLYSER_MW, efficiency_percent=100 * EFFICIENCY, name="stack"
    )
    return case


def surplus(hours, gas_price=GAS_PRICE):
    return hours * ELECTROLYSER_MW * EFFICIENCY * gas_price

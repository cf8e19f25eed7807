"""Small power nets, cases and schedules for the tests of conversion, replay and write-back."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import element_values

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": 0.3}


def add_line(net, start, end, length_km=2.0, **changes):
    return pp.create_line_from_parameters(net, start, end, length_km, **(CABLE | changes))


@cache
def _feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0)
    for start in range(3):
        add_line(net, start, start + 1, 4.0)
    pp.create_loads(net, [1, 3], [1.0, 2.0], q_mvar=[0.3, 0.5])
    return net


def feeder():
    """Buses 0 to 3 in a row at 20 kV, with 1 MW at bus 1 and 2 MW at bus 3."""
    return copy.deepcopy(_feeder())


def add_battery(net, bus, **changes):
    values = {"p_mw": 0, "max_e_mwh": 2, "soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1}
    return pp.create_storage(net, bus, **(values | changes))


@cache
def _every_element():
    net = pp.create_empty_network(sn_mva=10, f_hz=60)
    pp.create_buses(net, 2, 110.0, index=[50, 7])
    pp.create_buses(net, 8, 20.0, index=[20, 21, 22, 23, 24, 25, 26, 27])
    pp.create_bus(net, 10.0, index=3)
    pp.create_bus(net, 20.0, index=28, in_service=False)
    pp.create_buses(net, 2, 20.0, index=[90, 91])
    pp.create_ext_grid(net, 50, vm_pu=1.02, va_degree=10, index=4)
    pp.create_ext_grid(net, 7, vm_pu=1.01, va_degree=9, index=2)
    add_line(net, 50, 7, 30.0, c_nf_per_km=10, index=40)
    for index, tap in ((5, -1), (1, 1)):
        pp.create_transformer(net, 50, 20, "25 MVA 110/20 kV", tap_pos=tap, index=index, df=0.9)
    pp.create_transformer3w(net, 7, 25, 3, "63/25/38 MVA 110/20/10 kV", tap_pos=1, index=8)
    net.trafo3w["shift_mv_degree"] = 150.0
    add_line(net, 20, 21, parallel=2, df=0.8, g_us_per_km=2, index=12)
    add_line(net, 22, 21, index=11)
    add_line(net, 20, 22, 5.0, index=30)
    add_line(net, 22, 28, index=31)
    add_line(net, 21, 25, index=32)
    add_line(net, 23, 26, index=33)
    add_line(net, 22, 23, index=34)
    add_line(net, 26, 27, 0.0, index=35)
    add_line(net, 27, 21, x_ohm_per_km=0, index=36)
    add_line(net, 90, 91, index=37)
    add_line(net, 20, 23, index=38, in_service=False)
    pp.create_switch(net, 25, 32, "l", closed=False)
    pp.create_switch(net, 22, 23, "b")
    pp.create_switch(net, 23, 24, "b", z_ohm=0.3)
    pp.create_impedance(
        net, 24, 25, 0.05, 0.2, 10, rtf_pu=0.06, xtf_pu=0.25, bf_pu=0.01, bt_pu=0.02, gt_pu=0.001
    )
    pp.create_gen(net, 24, 2.0, vm_pu=1.01, scaling=0.6, index=6)
    pp.create_gen(net, 90, 5.0, vm_pu=1.0, slack=True, index=3)
    pp.create_load(net, 21, 2.0, 0.6, const_z_p_percent=40, const_i_p_percent=30, index=9)
    pp.create_load(net, 21, 1.0, 0.2, const_i_q_percent=100, scaling=0.6, index=5)
    pp.create_load(net, 23, 1.5, 0.2, const_z_p_percent=100, const_z_q_percent=50)
    pp.create_load(net, 50, 1.5, 0.2, const_z_p_percent=100)
    pp.create_loads(net, [22, 3, 91, 27], 1.0, q_mvar=0.3, scaling=[1, 1, 0.6, 0])
    pp.create_load(net, 25, 9.0, in_service=False)
    pp.create_sgen(net, 21, 1.5, 0.2, scaling=0.6, index=14)
    pp.create_sgen(net, 26, 2.0, min_q_mvar=-0.5, max_q_mvar=0.5, index=2)
    pp.create_sgen(net, 3, 2.0, scaling=0, index=3)
    pp.create_sgen(net, 3, 2.0, in_service=False, index=20)
    add_battery(net, 22, q_mvar=0.2, scaling=0.6, index=7)
    add_battery(net, 91, scaling=0, index=1)
    pp.create_motor(net, 21, 0.4, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.3, 0.05, 0.0, 0.1, scaling=0.6)
    pp.create_asymmetric_sgen(net, 25, 0.1, 0.0, 0.2)
    pp.create_shunt(net, 26, q_mvar=-0.4, p_mw=0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 3, 0.2, 0.1, 0.3, -0.1)
    pp.create_xward(net, 25, 0.2, 0.1, 0.1, 0.05, 2.0, 20.0, 1.01)
    return net


def every_element():
    """Every modelled table at once: meshed, with two islands, three slacks and odd indices."""
    return copy.deepcopy(_every_element())


def power_case(net, profiles=None, steps=2, **power):
    """A case without gas, priced at 100 for import and 40 for export unless `power` says."""
    steps = len(next(iter(profiles.values()))) if profiles else steps
    times = pd.date_range("2025-06-01", periods=steps, freq="h", name="time")
    frame = pd.DataFrame(profiles or {"load": np.ones(steps)}, index=times, dtype=float)
    settings = {"import_price_per_mwh": 100, "export_price_per_mwh": 40} | power
    return Case(power=net, profiles=frame, settings={"power": settings})


def plain_schedule(case, changes=None):
    """All available generation and idle devices, but for `changes` (column -> values)."""
    columns = {}
    for quantity in ("p_mw", "q_mvar"):
        for index, values in element_values(case, "power", "sgen", quantity).items():
            columns[f"sgen.{index}.{quantity}"] = values
    columns |= {f"storage.{index}.p_mw": 0.0 for index in case.power.storage.index}
    for kind in ("electrolyser", "fuel_cell"):
        columns |= {f"{kind}.{each.name}.p_mw": 0.0 for each in getattr(case.settings, kind)}
    for tank in case.settings.gas.hydrogen_tank if case.settings.gas else ():
        columns[f"hydrogen_tank.{tank.name}.p_mw"] = 0.0
    return pd.DataFrame(columns | (changes or {}), index=case.times, dtype=float)

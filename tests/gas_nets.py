"""Small gas nets, and cases and schedules around them."""

import numpy as np
import pandapipes as pp
import pandas as pd

from ieng.case.case import Case
from ieng.case.settings import Settings

HGAS_MJ_PER_KG = 14.62197 * 3.6


def gas_case(net, *, sink=(1.0,), electrolysers=(), fuel_cells=(), **gas):
    """The gas operator's half of a case. Devices are given by junction and named e0, f0, ..."""
    times = pd.date_range("2024-01-01", periods=len(sink), freq="h", name="time")
    device = {"bus": 0, "max_p_mw": 10.0, "efficiency_percent": 50.0, "wear_cost_per_mwh": 8.0}
    plain = {"flow": "steady", "min_p_bar": 0.0}
    settings = Settings.model_validate(
        {
            "gas": {"price_per_mwh": 30.0, "max_h2_percent": 20.0, **plain, **gas},
            "electrolyser": [
                {**device, "name": f"e{n}", "junction": at} for n, at in enumerate(electrolysers)
            ],
            "fuel_cell": [
                {**device, "name": f"f{n}", "junction": at} for n, at in enumerate(fuel_cells)
            ],
        }
    )
    return Case(gas=net, profiles=pd.DataFrame({"sink": sink}, times), settings=settings)


def schedule_of(case, **p_mw):
    """Set points by device name. The rest stand still."""
    devices = {
        "electrolyser": case.settings.electrolyser,
        "fuel_cell": case.settings.fuel_cell,
        "hydrogen_tank": case.settings.gas.hydrogen_tank,
    }
    columns = {
        f"{table}.{device.name}.p_mw": p_mw.get(device.name, 0.0)
        for table, listed in devices.items()
        for device in listed
    }
    return pd.DataFrame(columns, index=case.times, dtype=float)


def junctions(count, *, p_bar=1.0, height_m=0.0):
    """Unconnected junctions of H-gas with a gate at the first."""
    net = pp.create_empty_network(fluid="hgas")
    pp.create_junctions(net, count, pn_bar=p_bar, tfluid_k=283.15, height_m=height_m)
    pp.create_ext_grid(net, 0, p_bar=p_bar, t_k=283.15)
    return net


def pipe(net, start, end, *, length_km=1.0, diameter_mm=100.0):
    return pp.create_pipe_from_parameters(net, start, end, length_km, diameter_mm, k_mm=0.1)


def chain(count=3, *, p_bar=1.0, demand_mw=1.0):
    """Pipes of 1 km and 100 mm in a row, with a sink at the far end."""
    net = junctions(count, p_bar=p_bar)
    for end in range(1, count):
        pipe(net, end - 1, end)
    pp.create_sink(net, count - 1, demand_mw / HGAS_MJ_PER_KG)
    return net


def random_net(seed, *, friction_model="nikuradse", gates=None):
    """A meshed net with scattered indices, heights, temperatures, sections and valves."""
    rng = np.random.default_rng(seed)
    count, p_bar = rng.integers(5, 16), rng.choice([0.05, 1.0, 16.0])
    net = pp.create_empty_network(fluid="hgas")
    index = rng.choice(100, count, replace=False)
    temperatures, heights = rng.uniform(275, 295, count), rng.uniform(0, 60, count)
    pp.create_junctions(net, count, p_bar, temperatures, heights, index=index)
    for at in index[: gates or rng.integers(1, 3)]:
        pp.create_ext_grid(net, at, p_bar * rng.uniform(0.99, 1), t_k=rng.uniform(275, 295))
    tree = [rng.permutation([index[n], index[rng.integers(n)]]) for n in range(1, count)]
    loops = [rng.choice(index, 2, replace=False) for _ in range(rng.integers(4))]
    starts, ends = np.array(tree + loops).T
    pipes = pp.create_pipes_from_parameters(
        net,
        starts,
        ends,
        rng.uniform(0.05, 1, len(starts)),
        rng.uniform(80, 200, len(starts)),
        k_mm=rng.uniform(0.01, 1, len(starts)),
        loss_coefficient=rng.uniform(0, 2, len(starts)),
        sections=rng.integers(1, 4, len(starts)),
        index=rng.choice(100, len(starts), replace=False),
    )
    pp.create_valve(net, starts[0], pipes[0], "pi", 50.0, loss_coefficient=3.0)
    pp.create_valve(net, ends[-1], pipes[-1], "pi", 50.0, loss_coefficient=3.0)
    opened = bool(rng.integers(2))
    pp.create_valve(net, index[1], index[-1], "ju", 30.0, opened=opened, loss_coefficient=50.0)
    scale = 0.004 * (1 + p_bar)
    pp.create_sinks(net, index, rng.uniform(0, scale, count), scaling=rng.uniform(0.5, 1, count))
    pp.set_user_pf_options(net, friction_model=friction_model)
    return net


def station_net():
    """Two pressure levels with a compressor, a pump, a pressure control and a flow control."""
    net = junctions(9, p_bar=8.0, height_m=[0, 10, 12, 30, 28, 20, 5, 6, 40])
    for start, end in [(0, 1), (2, 3), (4, 5), (0, 6), (7, 8)]:
        pipe(net, start, end, length_km=2.0)
    pp.create_compressor(net, 1, 2, pressure_ratio=1.3)
    pp.create_pressure_control(net, 3, 4, 5, controlled_p_bar=2.0, check_controllability=False)
    pp.create_flow_control(net, 1, 5, controlled_mdot_kg_per_s=0.02)
    pp.create_pump(net, 6, 7, "P1")
    pp.create_sinks(net, [3, 5, 8], [0.1, 0.08, 0.05])
    return net

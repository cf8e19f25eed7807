"""What a net of one fluid must change to give the pressures of a blend that differs by place.

Its mass flows carry the true energy, so they balance as they are. Each pipe and valve then gets
the loss coefficient at which the one fluid loses the pressure that the true blend does. That
cannot always make up for the weight of a lighter gas on a slope, so junctions' heights do the rest.
"""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from pandapipes import pandapipesNet, pipeflow
from pandapipes.constants import (
    GRAVITATION_CONSTANT,
    NORMAL_PRESSURE,
    NORMAL_TEMPERATURE,
    P_CONVERSION,
)
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged
from pandapipes.std_types.std_type_class import PumpStdType

from ieng.arrays import Bools
from ieng.files.networks.columns import copy_of_tables
from ieng.files.notices import quiet_libraries
from ieng.fluids import MJ_PER_KWH, normal_density
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.replay.mixing import CREEP_MW, EdgeLaws, GasFlow

EVENED = (
    ("pipe", "loss_coefficient"),
    ("valve", "loss_coefficient"),
    ("flow_control", "controlled_mdot_kg_per_s"),
    ("pump", "std_type"),
    ("junction", "height_m"),
)

_CLOSE_BAR = 3e-4  # a smaller miss leaves the heights as they are
_AIR_KG_PER_M3 = 1.2
_LEAST_EXCESS = 0.1  # kg/m3 over air or under it: with less, no height changes a gauge pressure
_LEAST_FRICTION = 0.1  # of its own, on a loop: without any, the flows could split another way


def even_out(net: pandapipesNet, grid: GasGrid, flow: GasFlow, h2: float) -> None:
    """Change the `EVENED` columns of a net that holds one step, in a fluid with the share `h2`."""
    for (table, name), added in _corrections(grid, flow, h2).items():
        if name == "std_type":  # a pump has no column for its lift
            net.pump.loc[added.index, name] = [_shifted_pump(net, *each) for each in added.items()]
        else:
            net[table][name] = net[table][name] + added.reindex(net[table].index, fill_value=0.0)
    if np.ptp(grid.nodes.height_m):
        heights = net.junction["height_m"]
        net.junction["height_m"] = heights.add(_height_corrections(net, grid, flow), fill_value=0.0)


def _corrections(grid: GasGrid, flow: GasFlow, h2: float) -> dict[tuple[str, str], pd.Series]:
    """What to add to each column, by index."""
    edges, blend, mdot = grid.edges, grid.blend, flow.mdot_kg_per_s
    feeding = np.where(mdot >= 0, edges.from_node, edges.to_node)
    flow_mw = mdot * blend.hhv_kwh_per_kg(flow.h2[feeding]) * MJ_PER_KWH
    tables = np.array(edges.table)
    has_coefficient = (tables == "valve") | ((tables == "pipe") & (edges.length_m > 0))
    rougher = replace(edges, loss_coefficient=edges.loss_coefficient + has_coefficient)
    laws, other = (
        EdgeLaws(replace(grid, edges=each), np.zeros(len(mdot), bool)) for each in (edges, rougher)
    )
    squared_bar = (flow.p_bar + grid.nodes.ambient_bar) ** 2
    state = laws.variables(squared_bar, flow_mw, np.full(len(flow.h2), blend.energy_share(h2)))
    friction = laws.friction(state)
    figures = {
        "miss": laws.error(state),
        "friction": friction,
        "per_unit": (other.friction(state) - friction) * (np.abs(flow_mw) > CREEP_MW),
        "on_loop": _on_loop(grid),
        "lift_bar": -laws.error(state) / (2 * np.sqrt(squared_bar[edges.to_node])) * (mdot > 0),
        "mdot": (flow_mw / (blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH) - mdot)
        * (edges.kind == EdgeKind.FLOW_CONTROL),
    }
    sums = pd.DataFrame(figures).groupby([tables, edges.index]).sum()
    per_unit = sums["per_unit"].where(sums["per_unit"] != 0)
    least = ((_LEAST_FRICTION - 1) * sums["friction"] / per_unit).where(sums["on_loop"] > 0)
    added = (sums["miss"] / per_unit).clip(lower=least).fillna(0.0)
    wanted = dict(zip(EVENED, (added, added, sums["mdot"], sums["lift_bar"]), strict=False))
    return {key: values[key[0]] for key, values in wanted.items() if key[0] in edges.table}


def _height_corrections(net: pandapipesNet, grid: GasGrid, flow: GasFlow) -> pd.Series:
    """By junction, for a net that has the other corrections. It moves no flow."""
    solved = copy_of_tables(net)
    try:
        with quiet_libraries():
            pipeflow(solved)
    except (PipeflowNotConverged, RuntimeError, UserWarning):
        return pd.Series(dtype=float)
    junctions, nodes = list(grid.junction_node), list(grid.junction_node.values())
    miss_bar = solved.res_junction["p_bar"][junctions] - flow.p_bar[nodes]
    p_abs_bar, t_k = (flow.p_bar + grid.nodes.ambient_bar)[nodes], grid.nodes.temperature_k[nodes]
    density = normal_density(net.fluid) * p_abs_bar / NORMAL_PRESSURE * NORMAL_TEMPERATURE / t_k
    excess = density / net.fluid.get_compressibility(p_abs_bar) - _AIR_KG_PER_M3
    rise_m = miss_bar * P_CONVERSION / (GRAVITATION_CONSTANT * excess)
    return rise_m[(np.abs(excess) > _LEAST_EXCESS) & (miss_bar.abs().max() > _CLOSE_BAR)]


def _shifted_pump(net: pandapipesNet, index: int, lift_bar: float) -> str:
    """The name of a new type, whose curve lies so much higher than that pump's."""
    own = net.pump.at[index, "std_type"]
    curve = np.array(net.std_types["pump"][own].reg_par, float)
    curve[-1] += lift_bar
    name = f"{own} {lift_bar:+.6f} bar"
    net.std_types["pump"][name] = PumpStdType(name, curve)
    return name


def _on_loop(grid: GasGrid) -> Bools:
    ends = list(zip(grid.edges.from_node.tolist(), grid.edges.to_node.tolist(), strict=True))
    graph = nx.MultiGraph(ends)
    graph.add_edges_from((-1, gate) for gate in np.flatnonzero(np.isfinite(grid.nodes.gate_p_bar)))
    bridges = set(map(frozenset, nx.bridges(graph)))
    return np.array([frozenset(each) not in bridges for each in ends])

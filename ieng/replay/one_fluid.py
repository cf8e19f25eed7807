"""What a net of one fluid must change to give the pressures of a blend that differs by place.

Its mass flows carry the true energy, so they balance as they are. Each pipe and valve then gets
the loss coefficient at which the one fluid loses the pressure that the true blend does.
"""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from ieng.arrays import Bools
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.replay.mixing import CREEP_MW, EdgeLaws, GasFlow

_LEAST_FRICTION = 0.1  # of its own, on a loop: without any, the flows could split another way


def corrections(grid: GasGrid, flow: GasFlow, h2: float) -> dict[tuple[str, str], pd.Series]:
    """What to add to columns of the net, by index, if its fluid has the share `h2`."""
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
        "mdot": (flow_mw / (blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH) - mdot)
        * (edges.kind == EdgeKind.FLOW_CONTROL),
    }
    sums = pd.DataFrame(figures).groupby([tables, edges.index]).sum()
    per_unit = sums["per_unit"].where(sums["per_unit"] != 0)
    least = ((_LEAST_FRICTION - 1) * sums["friction"] / per_unit).where(sums["on_loop"] > 0)
    added = (sums["miss"] / per_unit).clip(lower=least).fillna(0.0)
    wanted = {
        ("pipe", "loss_coefficient"): added,
        ("valve", "loss_coefficient"): added,
        ("flow_control", "controlled_mdot_kg_per_s"): sums["mdot"],
    }
    return {key: values[key[0]] for key, values in wanted.items() if key[0] in edges.table}


def _on_loop(grid: GasGrid) -> Bools:
    ends = list(zip(grid.edges.from_node.tolist(), grid.edges.to_node.tolist(), strict=True))
    graph = nx.MultiGraph(ends)
    graph.add_edges_from((-1, gate) for gate in np.flatnonzero(np.isfinite(grid.nodes.gate_p_bar)))
    bridges = set(map(frozenset, nx.bridges(graph)))
    return np.array([frozenset(each) not in bridges for each in ends])

"""Where the hydrogen goes, once the flows are known. Gas mixes perfectly at every node."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Floats
from ieng.grids.gas import GasGrid

_ROUNDING_MW = 1e-11
# Gas that a compressor drives round a loop with no inflow would have no defined share without it.
_DECAY = 1e-13


@dataclass(frozen=True)
class Injections:
    """What enters and leaves at each node in one step, apart from the gates. None is negative."""

    demand_mw: Floats
    source_mw: Floats
    hydrogen_mw: Floats

    @property
    def net_demand_mw(self) -> Floats:
        return self.demand_mw - self.source_mw - self.hydrogen_mw


def shortfall_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    """What each node lacks. At a gate that is its supply; anywhere else it is an error."""
    count, edges = len(grid.nodes.junction), grid.edges
    leaving = np.bincount(edges.from_node, flow_mw, count)
    return injections.net_demand_mw + leaving - np.bincount(edges.to_node, flow_mw, count)


def gate_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    return np.where(np.isnan(grid.nodes.gate_p_bar), 0.0, shortfall_mw(grid, injections, flow_mw))


def throughput_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    """Everything that arrives at each node."""
    downstream = np.where(flow_mw >= 0, grid.edges.to_node, grid.edges.from_node)
    piped = np.bincount(downstream, np.abs(flow_mw), len(grid.nodes.junction))
    supplied = np.maximum(gate_mw(grid, injections, flow_mw), 0)
    return piped + supplied + injections.source_mw + injections.hydrogen_mw


def energy_shares(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    """Hydrogen's share of the energy at each node: the mean of what arrives there.

    A node that nothing flows through holds the mean of its neighbours, so a dead end holds the
    gas of its main. An idle gate holds natural gas.
    """
    count = len(grid.nodes.junction)
    if not injections.hydrogen_mw.any():
        return np.zeros(count)
    flow_mw = np.where(np.abs(flow_mw) > _ROUNDING_MW, flow_mw, 0.0)
    arriving = throughput_mw(grid, injections, flow_mw)
    idle = arriving <= _ROUNDING_MW
    copies = idle & np.isnan(grid.nodes.gate_p_bar)

    node = np.concatenate([grid.edges.to_node, grid.edges.from_node])
    neighbour = np.concatenate([grid.edges.from_node, grid.edges.to_node])
    weight = np.where(copies[node], 1.0, np.maximum(np.concatenate([flow_mw, -flow_mw]), 0))
    total = np.where(idle, np.maximum(np.bincount(node, weight, count), 1), arriving)

    every = np.arange(count)
    entries = np.concatenate([np.full(count, 1 + _DECAY), -weight / total[node]])
    places = np.concatenate([every, node]), np.concatenate([every, neighbour])
    balance = csc_array((entries, places), shape=(count, count))
    return np.clip(splu(balance).solve(injections.hydrogen_mw / total), 0, 1)

"""Where the hydrogen goes, once the flows are known. Gas mixes perfectly at every node."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Floats, Ints
from ieng.grids.gas.arrays import GasGrid

# A flow smaller than this creeps: it exchanges a little gas in both directions. So a dead end
# holds the gas of its main, and light gas can rest on top of heavy gas in a sloping pipe, which
# has no solution if the pipe must hold one or the other.
CREEP_MW = 1e-6

Block = tuple[Ints, Ints, Floats]  # rows, columns and entries of part of a sparse matrix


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


def forward_share(flow_mw: Floats) -> Floats:
    """1 for a forward flow, 0 for a reverse one, and in between for one that creeps."""
    return np.clip(0.5 + flow_mw / (2 * CREEP_MW), 0, 1)


def solve_sparse(blocks: list[Block], right_side: Floats) -> Floats:
    """Raises RuntimeError if there is no unique solution."""
    rows, columns, entries = (np.concatenate(part) for part in zip(*blocks, strict=True))
    if not (np.isfinite(entries).all() and np.isfinite(right_side).all()):
        raise RuntimeError("the equations are not finite")
    matrix = csc_array((entries, (rows, columns)), shape=(len(right_side),) * 2)
    return splu(matrix, relax=1, panel_size=1).solve(right_side)


class Mixing:
    """Hydrogen's share of the energy at each node, which is the mean of what arrives there."""

    def __init__(self, grid: GasGrid, injections: Injections, flow_mw: Floats) -> None:
        edges, count = grid.edges, len(grid.nodes.junction)
        self.is_gate = ~np.isnan(grid.nodes.gate_p_bar)
        self.supply_mw = gate_mw(grid, injections, flow_mw)
        # Every edge twice: as seen from its to-node, then from its from-node.
        self.node = np.concatenate([edges.to_node, edges.from_node])
        self.neighbour = np.concatenate([edges.from_node, edges.to_node])
        self.toward_mw = np.concatenate([flow_mw, -flow_mw])

        piped = self._arriving_mw(self.toward_mw)
        supplied = self.is_gate * self._arriving_mw(self.supply_mw)
        fed = supplied + injections.source_mw + injections.hydrogen_mw
        self.total_mw = np.maximum(np.bincount(self.node, piped, count) + fed, 1e-9 * CREEP_MW)
        every = np.arange(count)
        self.by_share: list[Block] = [
            (every, every, np.ones(count)),
            (self.node, self.neighbour, -piped / self.total_mw[self.node]),
        ]
        self.share = np.zeros(count)
        if injections.hydrogen_mw.any():
            solved = solve_sparse(self.by_share, injections.hydrogen_mw / self.total_mw)
            self.share = np.clip(solved, 0, 1)

    def by_flow(self) -> Block:
        """How each node's `share - mean of what arrives` follows the flows."""
        edge = np.arange(len(self.node) // 2)
        contrast = self.share[self.node] - self.share[self.neighbour]
        slope = forward_share(self.toward_mw) * contrast / self.total_mw[self.node]
        return self.node, np.tile(edge, 2), slope * np.repeat([1, -1], len(edge))

    def by_supply(self) -> Block:
        """How it follows the supply of the node's own gate."""
        gate = np.flatnonzero(self.is_gate)
        slope = forward_share(self.supply_mw) * self.share / self.total_mw
        return gate, gate, slope[gate]

    def _arriving_mw(self, toward_mw: Floats) -> Floats:
        """`max(flow, 0)`, rounded off where the flow creeps."""
        rounded = CREEP_MW * forward_share(toward_mw) ** 2
        return np.where(toward_mw > CREEP_MW, toward_mw, rounded)

"""The equations of one step's gas flow, and the linear steps that approach their solution.

Balancing energy keeps the node equations linear whatever the blend. The unknowns are squared
pressures and flows; the hydrogen shares follow exactly from the flows.
"""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.blend import MJ_PER_KWH
from ieng.physics.gas.mixing.laws import FLOW, EdgeLaws
from ieng.physics.gas.mixing.shares import Block, Injections, Mixing, shortfall_mw, solve_sparse

_PRECISION = 1e-9  # of squared pressures and of flows, relative to the largest
_TYPICAL_KG_PER_M2_S = 2.0  # a few metres a second at low pressure


@dataclass(frozen=True)
class Point:
    unknowns: Floats  # each node's squared pressure, then each edge's flow
    mixing: Mixing
    variables: Floats  # of the edges' laws
    error: Floats  # of the edges' laws

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.error))


class GasEquations:
    def __init__(self, grid: GasGrid, injections: Injections, bypassed: Bools) -> None:
        self.grid, self.injections, self.laws = grid, injections, EdgeLaws(grid, bypassed)
        self.node_count = len(grid.nodes.junction)
        self.free = np.isnan(grid.nodes.gate_p_bar)

    def at(self, unknowns: Floats) -> Point:
        squared_bar, flow_mw = unknowns[: self.node_count], unknowns[self.node_count :]
        mixing = Mixing(self.grid, self.injections, flow_mw)
        variables = self.laws.variables(squared_bar, flow_mw, mixing.share)
        return Point(unknowns, mixing, variables, self.laws.error(variables))

    def first_guess(self) -> Floats:
        """Flows that balance. At rest friction has no slope, so it is taken from a typical flow."""
        nodes, laws = self.grid.nodes, self.laws
        at_gate = (nodes.gate_p_bar + nodes.ambient_bar) ** 2
        squared_bar = np.where(self.free, np.nanmax(at_gate), at_gate)
        no_flow, no_hydrogen = np.zeros_like(laws.area_m2), np.zeros(self.node_count)
        typical_mdot = _TYPICAL_KG_PER_M2_S * laws.area_m2
        typical_mw = typical_mdot * self.grid.blend.gas.hhv_kwh_per_kg * MJ_PER_KWH
        slopes = laws.slopes(laws.variables(squared_bar, typical_mw, no_hydrogen))
        error = laws.error(laws.variables(squared_bar, no_flow, no_hydrogen))
        step = self._solve(self._hydraulic_blocks(self._resisting(slopes)), no_flow, error)
        return np.concatenate([squared_bar, no_flow]) + step

    def newton_step(self, point: Point) -> Floats:
        slopes = self.laws.slopes(point.variables)
        blocks = self._hydraulic_blocks(slopes)
        if not self.injections.hydrogen_mw.any():
            return self._solve(blocks, point.variables[FLOW], point.error)
        blocks += self._mixing_blocks(slopes, point.mixing)
        return self._solve(blocks, point.variables[FLOW], point.error, shares=self.node_count)

    def cautious_step(self, point: Point) -> Floats:
        """The step if the shares stood still and every edge resisted more flow."""
        slopes = self._resisting(self.laws.slopes(point.variables))
        return self._solve(self._hydraulic_blocks(slopes), point.variables[FLOW], point.error)

    def push(self, point: Point, step: Floats) -> float:
        """Positive while the pressures that are left over drive the flows further along a step."""
        return float((point.error * self.laws.uncontrolled) @ step[self.node_count :])

    def is_negligible(self, step: Floats, point: Point) -> bool:
        return all(
            np.abs(step[part]).max(initial=0)
            <= _PRECISION * np.abs(point.unknowns[part]).max(initial=1)
            for part in (slice(self.node_count), slice(self.node_count, None))
        )

    def _resisting(self, slopes: Floats) -> Floats:
        slopes[FLOW] = np.where(self.laws.uncontrolled, -np.abs(slopes[FLOW]), slopes[FLOW])
        return slopes

    def _hydraulic_blocks(self, slopes: Floats) -> list[Block]:
        """Node balances, then edge laws. A gate's unknown is its supply, not its pressure."""
        edges, gate = self.grid.edges, np.flatnonzero(~self.free)
        edge = self.node_count + np.arange(len(edges.kind))
        near, far = self.laws.pressure_nodes
        return [
            (gate, gate, -np.ones(len(gate))),
            (edges.from_node, edge, np.ones(len(edge))),
            (edges.to_node, edge, -np.ones(len(edge))),
            (edge, near, slopes[0] * self.free[near]),
            (edge, far, slopes[1] * self.free[far]),
            (edge, edge, slopes[FLOW]),
        ]

    def _mixing_blocks(self, slopes: Floats, mixing: Mixing) -> list[Block]:
        """A further row and column for each node's share, so that the step foresees the mixing."""
        edges = self.grid.edges
        edge = self.node_count + np.arange(len(edges.kind))
        first = self.node_count + len(edge)

        def shifted(block: Block, first_column: int) -> Block:
            return first + block[0], first_column + block[1], block[2]

        return [
            (edge, first + edges.from_node, slopes[FLOW + 1]),
            (edge, first + edges.to_node, slopes[FLOW + 2]),
            shifted(mixing.by_supply(), 0),
            shifted(mixing.by_flow(), self.node_count),
            *(shifted(block, first) for block in mixing.by_share),
        ]

    def _solve(
        self, blocks: list[Block], flow_mw: Floats, error: Floats, shares: int = 0
    ) -> Floats:
        lacking = self.free * shortfall_mw(self.grid, self.injections, flow_mw)
        step = solve_sparse(blocks, -np.concatenate([lacking, error, np.zeros(shares)]))
        step[: self.node_count] *= self.free
        return step[: self.node_count + len(error)]

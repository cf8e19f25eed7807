"""Steady gas flow with a hydrogen share of its own at every node.

Balancing energy keeps the node equations linear whatever the blend. Each Newton step on flows
and squared pressures is followed by an exact mixing of the new flows, until both stand still.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Floats
from ieng.grids.gas import EdgeKind, GasGrid
from ieng.physics.gas_laws import CREEPING_MW, EdgeLaws, Tangent
from ieng.physics.gas_mixing import (
    Injections,
    energy_shares,
    gate_mw,
    shortfall_mw,
    throughput_mw,
)

_MAX_ITERATIONS = 300
_PRECISION = 1e-9  # of squared pressures and of flows, relative to the largest
_SHARE_PRECISION = 1e-7
_TYPICAL_KG_PER_M2_S = 2.0  # where the first step is linearised: a few metres a second


@dataclass(frozen=True)
class GasFlow:
    """One step's solution, by node except for `mdot_kg_per_s`, which is by edge."""

    p_bar: Floats
    h2: Floats  # share by volume, as a fraction
    gate_mw: Floats  # positive supplies
    throughput_mw: Floats
    mdot_kg_per_s: Floats


def solve_gas_flow(grid: GasGrid, injections: Injections) -> GasFlow | None:
    """Solve one step. None means that no solution was found, as when the net is overloaded."""
    with np.errstate(all="ignore"):
        return _Newton(grid, injections).solve()


class _Newton:
    def __init__(self, grid: GasGrid, injections: Injections) -> None:
        self.grid, self.injections, self.laws = grid, injections, EdgeLaws(grid)
        nodes, edges = grid.nodes, grid.edges
        self.is_gate = ~np.isnan(nodes.gate_p_bar)
        self.holds_pressure = edges.kind == EdgeKind.PRESSURE_CONTROL
        self.holds_flow = edges.kind == EdgeKind.FLOW_CONTROL
        # The law of a pressure control is about its controlled node, which may be remote.
        self.far_node = np.where(self.holds_pressure, edges.controlled_node, edges.to_node)
        self.held_bar = edges.set_point + nodes.ambient_bar[self.far_node]

        gate_squared = (nodes.gate_p_bar + nodes.ambient_bar) ** 2
        self.squared_bar = np.where(self.is_gate, gate_squared, np.nanmax(gate_squared))
        self.flow_mw = np.zeros(len(edges.kind))
        self.share = np.zeros(len(nodes.junction))
        self.share_error = np.zeros_like(self.share)
        self.relaxation = np.ones_like(self.share)

    def solve(self) -> GasFlow | None:
        tangent = self._first_tangent()
        for iteration in range(_MAX_ITERATIONS):
            try:
                flows_settled = self._move(*self._step(self._with_controls(tangent)))
                shares_settled = self._remix()
            except RuntimeError:  # a singular matrix: the controls contradict each other
                return None
            if iteration and flows_settled and shares_settled:
                return self._solution() if (self.squared_bar > 0).all() else None
            tangent = self.laws.tangent(self.squared_bar, self.flow_mw, self.share)
        return None

    def _first_tangent(self) -> Tangent:
        """At rest friction has almost no slope, so it is taken from a typical flow."""
        typical_mw = _TYPICAL_KG_PER_M2_S * self.laws.area_m2 * self.laws.mj_per_kg(self.flow_mw)
        moving = self.laws.tangent(self.squared_bar, typical_mw, self.share)
        at_rest = self.laws.tangent(self.squared_bar, self.flow_mw, self.share)
        return replace(at_rest, by_flow=-np.abs(moving.by_flow))

    def _with_controls(self, tangent: Tangent) -> Tangent:
        """Put each control's set point in place of its edge's law."""
        controls = self.holds_pressure | self.holds_flow
        if not controls.any():
            return tangent
        mj_per_kg = self.laws.mj_per_kg(self.laws.h2(self.flow_mw, self.share))
        missed = np.where(
            self.holds_pressure,
            self.squared_bar[self.far_node] - self.held_bar**2,
            self.flow_mw - self.grid.edges.set_point * mj_per_kg,
        )
        return Tangent(
            error=np.where(controls, missed, tangent.error),
            by_from=np.where(controls, 0.0, tangent.by_from),
            by_to=np.where(controls, self.holds_pressure, tangent.by_to),
            by_flow=np.where(controls, self.holds_flow, tangent.by_flow),
        )

    def _step(self, tangent: Tangent) -> tuple[Floats, Floats]:
        """Newton's step. A node's row is its balance, or at a gate its fixed pressure."""
        edges, node_count = self.grid.edges, len(self.share)
        edge = node_count + np.arange(len(self.flow_mw))
        gate = np.flatnonzero(self.is_gate)
        balanced = 1.0 - self.is_gate
        blocks = [
            (gate, gate, np.ones(len(gate))),
            (edges.from_node, edge, balanced[edges.from_node]),
            (edges.to_node, edge, -balanced[edges.to_node]),
            (edge, edges.from_node, tangent.by_from),
            (edge, self.far_node, tangent.by_to),
            (edge, edge, tangent.by_flow),
        ]
        rows, columns, entries = (np.concatenate(part) for part in zip(*blocks, strict=True))
        lacking = balanced * shortfall_mw(self.grid, self.injections, self.flow_mw)
        errors = np.concatenate([lacking, tangent.error])
        if not (np.isfinite(errors).all() and np.isfinite(entries).all()):
            raise RuntimeError("the iteration diverged")
        jacobian = csc_array((entries, (rows, columns)), shape=(len(errors), len(errors)))
        step = splu(jacobian, relax=1, panel_size=1).solve(-errors)
        return step[:node_count], step[node_count:]

    def _move(self, squared_step: Floats, flow_step: Floats) -> bool:
        """Take a step, and say whether it was too small to matter."""
        moved = self.flow_mw + flow_step
        # Light gas can come to rest above heavy gas. Such a flow stops before it may reverse,
        # or Newton's method would leap to and fro across the solution.
        at_from, at_to = self.share[self.laws.ends]
        layered = (at_from - at_to) * self.laws.fall_m > _SHARE_PRECISION
        reverses = (moved * self.flow_mw < 0) & (np.abs(self.flow_mw) >= CREEPING_MW)
        self.flow_mw = np.where(layered & reverses, 0.0, moved)
        self.squared_bar = self.squared_bar + squared_step
        return bool(
            np.abs(squared_step).max() <= _PRECISION * self.squared_bar.max()
            and np.abs(flow_step).max(initial=0) <= _PRECISION * np.abs(moved).max(initial=1)
        )

    def _remix(self) -> bool:
        """Move the shares to where the flows put them, more gently where they overshoot."""
        error = energy_shares(self.grid, self.injections, self.flow_mw) - self.share
        overshot = (error * self.share_error < 0) & (np.abs(error) > np.abs(self.share_error) / 2)
        self.relaxation = np.minimum(self.relaxation * np.where(overshot, 0.5, 1.2), 1)
        self.share = self.share + self.relaxation * error
        self.share_error = error
        return bool(np.abs(error).max() <= _SHARE_PRECISION)

    def _solution(self) -> GasFlow:
        grid, flow_mw = self.grid, self.flow_mw
        return GasFlow(
            p_bar=np.sqrt(self.squared_bar) - grid.nodes.ambient_bar,
            h2=grid.blend.volume_share(self.share),
            gate_mw=gate_mw(grid, self.injections, flow_mw),
            throughput_mw=throughput_mw(grid, self.injections, flow_mw),
            mdot_kg_per_s=flow_mw / self.laws.mj_per_kg(self.laws.h2(flow_mw, self.share)),
        )

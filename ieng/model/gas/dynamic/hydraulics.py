"""One sub-step of pressures and flows with linepack, and its derivatives.

The unknowns are stacked as in a steady step, without the shares: edge flows, gate supplies and
squared pressures. A flow is that in the middle of its edge.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats
from ieng.errors import NotConvergedError
from ieng.grids.gas.arrays import EdgeKind
from ieng.grids.gas.pieces import volume_m3
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.pipe_law import EdgeState, law_residual, linepack_mwh_per_m3
from ieng.model.gas.state import GasFlow
from ieng.model.tuning import GasFlowTuning


@dataclass(frozen=True)
class Load:
    """Hydrogen's share of the energy by edge: in it, and in the mean of what passes its ends."""

    held: Floats
    passing: Floats


class SubStepFlow:
    def __init__(self, flow: GasFlow, bypassed: Bools, duration_h: float) -> None:
        """An infinite duration gives the steady flow."""
        edges = flow.grid.edges
        idle = replace(
            edges,
            kind=np.where(bypassed, EdgeKind.PIPE, edges.kind),
            pump_curves={at: curve for at, curve in edges.pump_curves.items() if not bypassed[at]},
        )
        self._flow, self._grid = flow, replace(flow.grid, edges=idle)
        self._start, self._end = flow.pressure[edges.from_node], flow.pressure[edges.to_node]
        self._volume_m3, self._rate = volume_m3(flow.grid)[:, None], 0.5 / duration_h
        blend = flow.grid.blend
        self._swell = blend.gas.hhv_kwh_per_m3 / blend.hydrogen.hhv_kwh_per_m3 - 1
        self._linear, self._targets, self._touching = _linear_part(flow)
        self._factors: Any = None

    def solve(
        self, state: Floats, before_mwh: Floats, net_demand_mw: Floats, load: Load
    ) -> tuple[Floats, Floats]:
        """From a guess, the state after the sub-step and each edge's linepack."""
        flow, last = self._flow, np.inf
        tolerance = np.full(len(state), tuning.PRESSURE_TOLERANCE * flow.pressure_scale)
        largest_mw = max(np.abs(net_demand_mw).sum(), 1e-3 * flow.base_mw)
        tolerance[: flow.pressure[0]] = tuning.FLOW_TOLERANCE * largest_mw
        for iteration in range(tuning.ITERATIONS):
            here = np.array([state[flow.flow], state[self._start], state[self._end], load.held])
            law, linepack_mwh = (each[:, 0] for each in self._edges(here[..., None], load))
            residual = self._linear @ state - self._targets
            residual[flow.flow] += law
            residual[flow.pressure] -= net_demand_mw
            residual -= self._touching @ (self._rate * (linepack_mwh - before_mwh))
            step = None if self._is_stale(here, largest_mw) else self._factors.solve(residual)
            if step is None or np.abs(step / tolerance).max() > tuning.CONTRACTION * last:
                self._factorise(here, load)
                step = self._factors.solve(residual)
            last = np.abs(step / tolerance).max()
            if last <= 1:
                return state - step, linepack_mwh - self._packed(step[:, None])[:, 0]
            undamped = iteration < GasFlowTuning.UNDAMPED_ITERATIONS
            state = state - step * (1.0 if undamped else GasFlowTuning.DAMPED_STEP)
        raise NotConvergedError("The optimiser's dynamic gas flow found no solution.")

    def follow(
        self, before_mwh: Floats, net_demand_mw: Floats, held: Floats, passing: Floats
    ) -> tuple[Floats, Floats]:
        """How `solve`'s results change, with a column for each change of its arguments."""
        by_share_mwh = self._packing[2][:, None] * held
        causes = self._touching @ (self._rate * (by_share_mwh - before_mwh))
        causes[self._flow.pressure] += net_demand_mw
        causes[self._flow.flow] -= self._by_held[:, None] * held
        causes[self._flow.flow] -= self._by_passing[:, None] * passing
        change = self._factors.solve(causes)
        return change, by_share_mwh + self._packed(change)

    def entering_mw(self, state: Floats, gain_mwh: Floats) -> Floats:
        """[end, edge]: what flows into each edge from its from-node and from its to-node."""
        flow_mw, packing_mw = state[self._flow.flow], self._rate * gain_mwh
        return np.array([packing_mw + flow_mw, packing_mw - flow_mw])

    def _packed(self, change: Floats) -> Floats:
        by_start, by_end = self._packing[:2, :, None]
        return by_start * change[self._start] + by_end * change[self._end]

    def _edges(self, values: Floats, load: Load) -> tuple[Floats, Floats]:
        """Each edge's law and linepack, for columns of its flow, its pressures and its share."""
        flow_mw, start, end, share = values
        # The same volume carries less energy where it holds more hydrogen.
        as_held_mw = flow_mw * (1 + self._swell * load.passing[:, None]) / (1 + self._swell * share)
        state = EdgeState(as_held_mw, start, end, share, share)
        law = law_residual(self._grid, state, self._flow.base_mw, may_bypass=False)
        return law, self._volume_m3 * linepack_mwh_per_m3(self._grid, state)

    def _is_stale(self, here: Floats, largest_mw: float) -> bool:
        if self._factors is None:
            return True
        return bool(
            np.abs(here[0] - self._factorised_mw).max(initial=0) > tuning.STALE * largest_mw
        )

    def _factorise(self, here: Floats, load: Load) -> None:
        flow, share = self._flow, GasFlowTuning.RELATIVE_DIFFERENCE
        nudges = np.full(here.shape, share)
        least_mw = GasFlowTuning.LEAST_FLOW_DIFFERENCE * flow.base_mw
        nudges[0] = np.copysign(share * np.abs(here[0]) + least_mw, here[0])
        nudges[1:3] *= flow.pressure_scale
        probes = here[..., None] + nudges[..., None] * np.eye(4, 5, k=1)[:, None]
        law, linepack = (
            (each[:, 1:] - each[:, :1]).T / nudges for each in self._edges(probes, load)
        )
        self._packing, self._factorised_mw = linepack[1:], here[0]
        self._by_held = law[3]
        self._by_passing = law[0] * here[0] * self._swell / (1 + self._swell * load.passing)
        ends = self._start, self._end
        entries = [
            *zip(3 * [flow.flow], (flow.flow, *ends), law[:3], strict=True),
            *((node, ends[k], -self._rate * self._packing[k]) for node in ends for k in (0, 1)),
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        jacobian = self._linear + sparse.csr_matrix((values, (rows, columns)), self._linear.shape)
        try:
            self._factors = splu(jacobian.tocsc(), relax=1, panel_size=1)
        except RuntimeError:
            raise NotConvergedError("The optimiser's dynamic gas flow is singular.") from None


def _linear_part(flow: GasFlow) -> tuple[sparse.csr_matrix, Floats, sparse.csr_matrix]:
    """Balances and held pressures with their right side, and the balances that each edge is in."""
    nodes, edges, size = flow.grid.nodes, flow.grid.edges, flow.share[0]
    controls = np.flatnonzero(edges.kind == EdgeKind.PRESSURE_CONTROL)
    holding = np.append(flow.flow[controls], flow.supply)
    held = np.append(edges.controlled_node[controls], flow.gates)
    targets = np.zeros(size)
    set_bar = np.append(edges.set_point[controls], nodes.gate_p_bar[flow.gates])
    targets[holding] = (set_bar + nodes.ambient_bar[held]) ** 2
    pick = sparse.identity(size, format="csr")
    start, end = pick[flow.pressure[edges.from_node]].T, pick[flow.pressure[edges.to_node]].T
    drag = GasFlowTuning.DRAG * flow.pressure_scale / flow.base_mw
    linear = (end - start - drag * pick[flow.flow].T) @ pick[flow.flow]
    linear += pick[flow.pressure[flow.gates]].T @ pick[flow.supply]
    linear += pick[holding].T @ pick[flow.pressure[held]]
    return linear.tocsr(), targets, (start + end).tocsr()

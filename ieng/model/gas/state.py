"""The gas network's state as a function of the operator's decisions, with its derivatives.

The operator decides only how much hydrogen enters, and how much fuel leaves, at a few junctions.
Flows, pressures and blends follow, so they are eliminated here and not left to the conic solver.
The unknowns of a step are stacked: edge flows, gate supplies, squared pressures, hydrogen shares.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats, Ints
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.layout import NIKURADSE_OFFSET
from ieng.model.tuning import GasFlowTuning as Tuning

_NORMAL_BAR, _NORMAL_K = 1.01325, 273.15
_LOWEST_SQUARED_BAR = 1e-4  # an overloaded trial point may fall below vacuum
_LOWEST_REYNOLDS = 30.0  # the turbulent formulas have poles below this


@dataclass(frozen=True)
class GasPoint:
    """A solved state. Decisions are hydrogen in at each injection node, then fuel out, in MW."""

    decisions: Floats  # [decision, step]
    state: Floats  # [unknown, step]
    slopes: Floats  # [unknown, step, decision]
    law_bend: Floats  # [edge, step] second derivative of the edge's law by its flow
    factors: Any  # of the Jacobian

    def influence(self, weights: Floats) -> Floats:
        """[equation, step]: how a residual in each equation would move `weights` . state."""
        return -self.factors.solve(weights.ravel(), "T").reshape(weights.shape)


@dataclass(frozen=True)
class EdgeState:
    """The arguments of the law, each as [edge, step]."""

    flow_mw: Floats
    start_pressure: Floats  # squared absolute bar
    end_pressure: Floats
    start_share: Floats  # hydrogen's share of the energy
    end_share: Floats


class GasFlow:
    def __init__(self, grid: GasGrid, injections: Ints, withdrawals: Ints, base_mw: float) -> None:
        self.grid, self.injections, self.withdrawals = grid, injections, withdrawals
        self.base_mw = base_mw
        nodes, edges = grid.nodes, grid.edges
        self.gates = np.flatnonzero(np.isfinite(nodes.gate_p_bar))
        sizes = [len(edges.kind), len(self.gates), len(nodes.junction), len(nodes.junction)]
        self.size = sum(sizes)
        self.flow, self.supply, self.pressure, self.share = np.split(
            np.arange(self.size), np.cumsum(sizes)[:-1]
        )
        self._gate_pressure = (nodes.gate_p_bar + nodes.ambient_bar)[self.gates, None] ** 2
        self.pressure_scale = float(self._gate_pressure.max())
        self._controls = np.flatnonzero(edges.kind == EdgeKind.PRESSURE_CONTROL)
        self._controlled = edges.controlled_node[self._controls]
        set_bar = edges.set_point[self._controls] + nodes.ambient_bar[self._controlled]
        self._set_pressure = set_bar[:, None] ** 2
        identity = sparse.identity(len(nodes.junction), format="csr")
        self._into, self._out_of = identity[edges.to_node].T, identity[edges.from_node].T
        self._leak_mw = Tuning.LEAK * base_mw

    def start(self, decisions: Floats) -> GasPoint | None:
        """The state at `decisions` from rest, or None if none is found."""
        state = np.zeros((self.size, decisions.shape[1]))
        state[self.pressure] = self.pressure_scale
        # At rest a turbulent pipe has no resistance, so the first step is by wide secants. A loop
        # may have one state with a machine running and one with it bypassed: running comes first.
        state, _ = self._newton(
            state, decisions, Tuning.FIRST_SECANT * self.base_mw, may_bypass=False
        )
        state, solved = self._newton(state, decisions)
        return self._point(decisions, state) if solved.all() else None

    def move(self, point: GasPoint, decisions: Floats) -> GasPoint:
        """The state at `decisions`. A step that has none near `point` goes only part of the way."""
        for _ in range(Tuning.HALVINGS):
            state, solved = self._newton(point.state, decisions)
            if solved.all():
                return self._point(decisions, state)
            decisions = np.where(solved, decisions, (decisions + point.decisions) / 2)
        decisions = np.where(solved, decisions, point.decisions)
        return self._point(decisions, np.where(solved, state, point.state))

    def _newton(
        self, state: Floats, decisions: Floats, secant_mw: float = 0.0, may_bypass: bool = True
    ) -> tuple[Floats, Bools]:
        """On all steps at once. Returns the last state, and the steps in which it is a solution."""
        tolerance = np.full(state.shape, Tuning.FLOW_TOLERANCE * self.base_mw)
        tolerance[self.pressure] = Tuning.PRESSURE_TOLERANCE * self.pressure_scale
        solved = np.zeros(state.shape[1], bool)
        for iteration in range(Tuning.ITERATIONS):
            residual, jacobian = self._equations(state, decisions, secant_mw, may_bypass)
            try:
                step = _factorised(jacobian).solve(residual.ravel()).reshape(state.shape)
            except RuntimeError:  # singular
                break
            # The blend of a node that next to nothing flows through is of no account.
            tolerance[self.share] = (
                Tuning.FLOW_TOLERANCE * self.base_mw / self.inflow(state, decisions)
            )
            state = state - step * (
                1.0 if iteration < Tuning.UNDAMPED_ITERATIONS else Tuning.DAMPED_STEP
            )
            state[self.share] = state[self.share].clip(0, 1)
            solved = (np.abs(step) <= tolerance).all(axis=0) & (not secant_mw)
            if solved.all():
                break
            secant_mw = 0.0
        return state, solved

    def inflow(self, state: Floats, decisions: Floats, change: Floats | None = None) -> Floats:
        """[node, step]: all the energy that enters each node.

        With `change` of the state, and `decisions` as the change that causes it: its derivative.
        """
        moved = state if change is None else change
        forward = state[self.flow] >= 0
        total = self._into @ (moved[self.flow] * forward)
        total -= self._out_of @ (moved[self.flow] * ~forward)
        total[self.gates] += moved[self.supply] * (state[self.supply] >= 0)
        total[self.injections] += decisions[: len(self.injections)]
        if change is None:
            total += self.grid.nodes.source_mw + Tuning.LEAST_INFLOW * self.base_mw
        return total

    def _edge_state(self, state: Floats) -> EdgeState:
        start, end = self.grid.edges.from_node, self.grid.edges.to_node
        pressure, share = state[self.pressure], state[self.share]
        return EdgeState(state[self.flow], pressure[start], pressure[end], share[start], share[end])

    def _law(self, edge_state: EdgeState, may_bypass: bool = True) -> Floats:
        drag = Tuning.DRAG * self.pressure_scale / self.base_mw * edge_state.flow_mw
        return law_residual(self.grid, edge_state, Tuning.CREEP * self.base_mw, may_bypass) - drag

    def _equations(
        self, state: Floats, decisions: Floats, secant_mw: float, may_bypass: bool
    ) -> tuple[Floats, sparse.csc_matrix]:
        residual = np.empty_like(state)
        entries = [
            *self._edge_laws(state, residual, secant_mw, may_bypass),
            *self._balances(state, decisions, residual),
            *self._mixing(state, decisions, residual),
        ]
        step_count = state.shape[1]
        steps = np.arange(step_count)
        rows, columns, values = [], [], []
        for row, column, value in entries:
            rows.append((row[:, None] * step_count + steps).ravel())
            columns.append((column[:, None] * step_count + steps).ravel())
            values.append(np.broadcast_to(value, (len(row), step_count)).ravel())
        jacobian = sparse.csc_matrix(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(state.size, state.size),
        )
        jacobian.eliminate_zeros()
        return residual, jacobian

    def _edge_laws(
        self, state: Floats, residual: Floats, secant_mw: float, may_bypass: bool
    ) -> list[Any]:
        """Each law involves one edge's own values, so five differences give all derivatives."""
        start, end = self.grid.edges.from_node, self.grid.edges.to_node
        here = self._edge_state(state)
        direction = np.where(here.flow_mw < 0, -1.0, 1.0)
        share, least_mw = Tuning.RELATIVE_DIFFERENCE, Tuning.LEAST_FLOW_DIFFERENCE * self.base_mw
        flow_nudge = direction * (share * np.abs(here.flow_mw) + least_mw + secant_mw)
        pressure_nudge = share * self.pressure_scale
        nudges: list[Floats | float] = [flow_nudge, pressure_nudge, pressure_nudge, share, share]
        unknowns = (
            *(self.flow, self.pressure[start], self.pressure[end]),
            *(self.share[start], self.share[end]),
        )
        # The law takes the six trials side by side, as if they were further steps.
        trials = np.repeat(np.array(list(vars(here).values()))[:, :, None], len(nudges) + 1, axis=2)
        for position, nudge in enumerate(nudges):
            trials[position, :, position + 1] += nudge
        wide = EdgeState(*trials.reshape(*trials.shape[:2], trials.shape[2] * trials.shape[3]))
        law, *nudged = np.hsplit(self._law(wide, may_bypass), len(nudges) + 1)
        entries: list[Any] = [
            (self.flow, unknown, (moved - law) / nudge)
            for moved, nudge, unknown in zip(nudged, nudges, unknowns, strict=True)
        ]
        residual[self.flow] = law
        controlled = self.pressure[self._controlled]
        residual[self.flow[self._controls]] += state[controlled] - self._set_pressure
        residual[self.supply] = state[self.pressure[self.gates]] - self._gate_pressure
        entries.append((self.flow[self._controls], controlled, 1.0))
        entries.append((self.supply, self.pressure[self.gates], 1.0))
        return entries

    def _balances(self, state: Floats, decisions: Floats, residual: Floats) -> list[Any]:
        """Energy is conserved at every node, whatever the blend."""
        nodes, edges, count = self.grid.nodes, self.grid.edges, len(self.injections)
        balance = (self._into - self._out_of) @ state[self.flow]
        balance += nodes.source_mw - nodes.demand_mw - self._leak_mw
        balance[self.gates] += state[self.supply]
        balance[self.injections] += decisions[:count]
        balance[self.withdrawals] -= decisions[count:]
        residual[self.pressure] = balance
        return [
            (self.pressure[edges.to_node], self.flow, 1.0),
            (self.pressure[edges.from_node], self.flow, -1.0),
            (self.pressure[self.gates], self.supply, 1.0),
        ]

    def _mixing(self, state: Floats, decisions: Floats, residual: Floats) -> list[Any]:
        """A node's share times its inflow is the hydrogen that enters it."""
        start, end = self.grid.edges.from_node, self.grid.edges.to_node
        flow, share = state[self.flow], state[self.share]
        forward, backward = flow.clip(min=0), -flow.clip(max=0)
        inflow = self.inflow(state, decisions)
        hydrogen = self._into @ (forward * share[start]) + self._out_of @ (backward * share[end])
        hydrogen[self.injections] += decisions[: len(self.injections)]
        residual[self.share] = share * inflow - hydrogen
        contrast = share[end] - share[start]
        return [
            (self.share, self.share, inflow),
            (self.share[end], self.share[start], -forward),
            (self.share[start], self.share[end], -backward),
            (self.share[end], self.flow, contrast * (flow >= 0)),
            (self.share[start], self.flow, contrast * (flow < 0)),
            (self.share[self.gates], self.supply, share[self.gates] * (state[self.supply] >= 0)),
        ]

    def _point(self, decisions: Floats, state: Floats) -> GasPoint:
        factors = _factorised(self._equations(state, decisions, 0.0, True)[1])
        causes = np.zeros((*state.shape, len(decisions)))
        for decision, node in enumerate(self.injections):
            causes[self.pressure[node], :, decision] = -1
            causes[self.share[node], :, decision] = 1 - state[self.share[node]]
        for decision, node in enumerate(self.withdrawals, start=len(self.injections)):
            causes[self.pressure[node], :, decision] = 1
        slopes = factors.solve(causes.reshape(state.size, -1)).reshape(causes.shape)

        here = self._edge_state(state)
        nudge = np.where(here.flow_mw < 0, -1, 1) * Tuning.CURVATURE_DIFFERENCE * self.base_mw
        flows = np.hstack([here.flow_mw + k * nudge for k in range(3)])  # side by side
        wide = replace(self._edge_state(np.tile(state, 3)), flow_mw=flows)
        law, near, far = np.hsplit(self._law(wide), 3)
        bend = (far - 2 * near + law) / nudge**2
        return GasPoint(decisions, state, slopes, bend, factors)


def _factorised(jacobian: sparse.csc_matrix) -> Any:
    """A network has next to no dense blocks, so SuperLU's search for them only costs time."""
    return splu(jacobian, relax=1, panel_size=1)


def law_residual(grid: GasGrid, state: EdgeState, creep_mw: float, may_bypass: bool) -> Floats:
    """Zero where an edge obeys its law; for a pipe, p_i^2 - p_j^2 + H - K m|m| - B m.

    An edge carries its upstream blend. Below `creep_mw` it passes smoothly to the other end's.
    A pressure control is left out: its law is the pressure of the node that it controls.
    """
    edges, nodes, blend = grid.edges, grid.nodes, grid.blend
    forward = (1 + np.tanh(state.flow_mw / creep_mw)) / 2
    h2 = blend.volume_share(forward * state.start_share + (1 - forward) * state.end_share)
    mass_flow = state.flow_mw / (3.6 * blend.hhv_kwh_per_kg(h2))
    start_bar = np.sqrt(state.start_pressure.clip(min=_LOWEST_SQUARED_BAR))
    end_bar = np.sqrt(state.end_pressure.clip(min=_LOWEST_SQUARED_BAR))
    start_k = nodes.temperature_k[edges.from_node, None]
    end_k = nodes.temperature_k[edges.to_node, None]

    def density(bar: Floats, kelvin: Floats) -> Floats:
        expansion = _NORMAL_BAR * kelvin * blend.compressibility(h2, bar) / (_NORMAL_K * bar)
        return blend.pipeflow_density(h2) / expansion

    inlet_density = density(start_bar, start_k)
    fall_m = (nodes.height_m[edges.from_node] - nodes.height_m[edges.to_node])[:, None]
    lift_bar = (inlet_density + density(end_bar, end_k)) / 2 * 9.81 * fall_m / 1e5
    lift_bar += _machine_lift(grid, mass_flow / inlet_density, start_bar, may_bypass)

    mean_k, total_bar = (start_k + end_k) / 2, start_bar + end_bar
    mean_bar = 2 / 3 * (total_bar - start_bar * end_bar / total_bar)
    loss = _friction(grid, mass_flow, blend.viscosity(h2, mean_k))
    loss *= _NORMAL_BAR * mean_k * blend.compressibility(h2, mean_bar)
    loss /= _NORMAL_K * 1e5 * blend.pipeflow_density(h2)

    residual = state.start_pressure - state.end_pressure + total_bar * lift_bar - loss
    metered = edges.kind == EdgeKind.FLOW_CONTROL
    residual[metered] = edges.set_point[metered, None] - mass_flow[metered]
    residual[edges.kind == EdgeKind.PRESSURE_CONTROL] = 0
    return residual


def linepack_mwh_per_m3(grid: GasGrid, state: EdgeState) -> Floats:
    """The energy in a cubic metre of each edge at its mean pressure, with its start's blend."""
    edges, blend, h2 = grid.edges, grid.blend, grid.blend.volume_share(state.start_share)
    start_bar = np.sqrt(state.start_pressure.clip(min=_LOWEST_SQUARED_BAR))
    end_bar = np.sqrt(state.end_pressure.clip(min=_LOWEST_SQUARED_BAR))
    mean_bar = 2 / 3 * (start_bar + end_bar**2 / (start_bar + end_bar))
    kelvin = grid.nodes.temperature_k
    mean_k = (kelvin[edges.from_node, None] + kelvin[edges.to_node, None]) / 2
    expansion = _NORMAL_BAR * mean_k * blend.compressibility(h2, mean_bar) / (_NORMAL_K * mean_bar)
    return blend.linepack_kwh_per_m3(h2) / (1000 * expansion)


def _machine_lift(
    grid: GasGrid, inlet_m3_per_s: Floats, inlet_bar: Floats, may_bypass: bool
) -> Floats:
    """The pressure that compressors and pumps add. In reverse they are bypassed, if they may be."""
    edges = grid.edges
    ratio = np.where(edges.kind == EdgeKind.COMPRESSOR, edges.set_point, 1.0)
    lift = (ratio[:, None] - 1) * inlet_bar
    for edge, curve in edges.pump_curves.items():
        lift[edge] = np.polyval(curve, 3600 * inlet_m3_per_s[edge].clip(min=0)).clip(min=0)
    return np.where(may_bypass & (inlet_m3_per_s < -1e-12), 0.0, lift)


def _friction(grid: GasGrid, mass_flow: Floats, viscosity: Floats) -> Floats:
    """(lambda L / D + zeta) m |m| / A^2, by pandapipes' friction models."""
    edges = grid.edges
    diameter, length = edges.diameter_m[:, None], edges.length_m[:, None]
    roughness = np.where(length > 0, edges.roughness_m[:, None] / diameter, 1e-3)
    area = np.pi * diameter**2 / 4
    laminar: Floats | float = 0.0
    if grid.friction_model == "nikuradse":
        with np.errstate(divide="ignore"):
            factor = (NIKURADSE_OFFSET - 2 * np.log10(roughness)) ** -2
        laminar = 64 * viscosity * area * length / diameter**2 * mass_flow
    else:
        reynolds = (np.abs(mass_flow) * diameter / (viscosity * area)).clip(min=_LOWEST_REYNOLDS)
        factor = 0.25 / np.log10(roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
        if grid.friction_model == "colebrook":
            factor = _colebrook(factor, reynolds, roughness)
    resistance = factor * length / diameter + edges.loss_coefficient[:, None]
    return (resistance * mass_flow * np.abs(mass_flow) + laminar) / area**2


def _colebrook(guess: Floats, reynolds: Floats, roughness: Floats) -> Floats:
    inverse_root = guess**-0.5
    for _ in range(4):  # Newton's method, from a guess that is a few percent off
        inner = 2.51 * inverse_root / reynolds + roughness / 3.71
        slope = 1 + 2 * 2.51 / (np.log(10) * reynolds * inner)
        inverse_root = inverse_root - (inverse_root + 2 * np.log10(inner)) / slope
    return inverse_root**-2

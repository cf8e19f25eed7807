"""The mixing solver: steady gas flow with a hydrogen share of its own at every node.

Each edge follows pandapipes' laws for the gas that is in it. Flows are energy, in MW, which keeps
the node equations linear whatever the blend. Pressures are absolute and squared, in bar², which
makes the laws close to linear. The hydrogen shares follow exactly from the flows.
"""

from dataclasses import dataclass
from math import isclose

import numpy as np
from pandapipes.constants import (
    GRAVITATION_CONSTANT,
    NORMAL_PRESSURE,
    NORMAL_TEMPERATURE,
    P_CONVERSION,
)
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats, Ints
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.layout import NIKURADSE_OFFSET

# How much of its step each iteration may take. One that lasts is circling, and steps ever shorter.
_REACHES = np.repeat([1.0, 0.3, 0.1, 0.03], [25, 50, 125, 1000])
_MAX_BISECTIONS = 30

_PRECISION = 1e-9  # of squared pressures and of flows, relative to the largest
_TYPICAL_KG_PER_M2_S = 2.0  # a few metres a second at low pressure

FLOW = 2  # its row among the variables of the laws
# Below this Reynolds number the loss is linear in the flow. Swamee and Jain's formula has a pole
# at 7, and Colebrook's loss does not vanish with the flow.
_LOWEST_REYNOLDS = 20.0
# In bar² per MW. It shares the flow between lossless edges in parallel.
_LEAST_RESISTANCE = 1e-12
_LOWEST_SQUARED_BAR = 1e-4
_COLEBROOK_ITERATIONS = 6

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


def gate_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    return np.where(np.isnan(grid.nodes.gate_p_bar), 0.0, shortfall_mw(grid, injections, flow_mw))


def throughput_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    """Everything that arrives at each node."""
    downstream = np.where(flow_mw >= 0, grid.edges.to_node, grid.edges.from_node)
    piped = np.bincount(downstream, np.abs(flow_mw), len(grid.nodes.junction))
    supplied = np.maximum(gate_mw(grid, injections, flow_mw), 0)
    return piped + supplied + injections.source_mw + injections.hydrogen_mw


@dataclass(frozen=True)
class GasFlow:
    """One step's solution, by node except for `mdot_kg_per_s`, which is by edge."""

    p_bar: Floats
    h2: Floats  # share by volume, as a fraction
    gate_mw: Floats  # positive supplies
    throughput_mw: Floats
    mdot_kg_per_s: Floats


def solve_gas_flow(grid: GasGrid, injections: Injections) -> GasFlow | None:
    """Solve one step. None means that no solution was found, as when the net is overloaded.

    Reverse flow bypasses a compressor or a pump. A loop may have a solution with the machine
    running and another with it bypassed, so every machine is first tried running.
    """
    machine = np.isin(grid.edges.kind, [EdgeKind.COMPRESSOR, EdgeKind.PUMP])
    bypassed = np.zeros_like(machine)
    for _ in range(2 * machine.sum() + 1):
        equations = GasEquations(grid, injections, bypassed)
        try:
            with np.errstate(all="ignore"):
                point = _newton(equations)
        except RuntimeError:  # the iteration diverged, or the controls contradict each other
            return None
        if point is None:
            return None
        wrong_way_mw = machine * np.where(bypassed, 1, -1) * point.variables[FLOW]
        if wrong_way_mw.max(initial=0) <= CREEP_MW:
            return _solution(equations, point)
        bypassed = bypassed ^ (np.arange(len(machine)) == wrong_way_mw.argmax())
    return None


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


def _solution(equations: GasEquations, point: Point) -> GasFlow | None:
    grid, injections = equations.grid, equations.injections
    squared_bar, flow_mw = np.split(point.unknowns, [equations.node_count])
    if not (squared_bar > 0).all():
        return None
    return GasFlow(
        p_bar=np.sqrt(squared_bar) - grid.nodes.ambient_bar,
        h2=grid.blend.volume_share(point.mixing.share),
        gate_mw=gate_mw(grid, injections, flow_mw),
        throughput_mw=throughput_mw(grid, injections, flow_mw),
        mdot_kg_per_s=equations.laws.mdot_kg_per_s(point.variables),
    )


def _newton(equations: GasEquations) -> Point | None:
    point = equations.at(equations.first_guess())
    least_miss = point.miss
    for reach in _REACHES:
        step = equations.newton_step(point)
        trial = equations.at(point.unknowns + step)
        if equations.is_negligible(step, point):
            return trial
        if trial.miss >= least_miss / 2:
            trial = _follow_push(equations, point, step, reach)
        if reach < 1 and isclose(trial.miss, point.miss, rel_tol=1e-8):
            return None  # it no longer moves, as in a net that is far overloaded
        point = trial
        least_miss = min(least_miss, point.miss)
    return None


def _follow_push(equations: GasEquations, start: Point, step: Floats, reach: float) -> Point:
    """Move the flows the way the gas would, and only as far as it is pushed.

    In a sloping loop the buoyancy of hydrogen can outweigh friction. Pressures then jump where a
    flow reverses, and Newton's full steps leap to and fro or head for an unstable state.
    """
    if equations.push(start, step) <= 0:
        step = equations.cautious_step(start)
    slight = abs(equations.push(start, step)) / 2
    short, far, fraction = 0.0, reach, reach
    for _ in range(_MAX_BISECTIONS):
        point = equations.at(start.unknowns + fraction * step)
        push = equations.push(point, step)
        if abs(push) <= slight or (push > 0 and fraction == reach):
            break
        short, far = (fraction, far) if push > 0 else (short, fraction)
        fraction = (short + far) / 2
    return point


class EdgeLaws:
    """The laws of all edges. `bypassed` marks the compressors and pumps that add no pressure."""

    def __init__(self, grid: GasGrid, bypassed: Bools) -> None:
        self.grid, self.bypassed = grid, bypassed
        nodes, edges = grid.nodes, grid.edges
        holds_pressure = edges.kind == EdgeKind.PRESSURE_CONTROL
        self.holds_flow = edges.kind == EdgeKind.FLOW_CONTROL
        self.uncontrolled = ~(holds_pressure | self.holds_flow)
        self.ends = np.array([edges.from_node, edges.to_node])
        # The law of a pressure control is about its controlled node, which may be remote.
        far_node = np.where(holds_pressure, edges.controlled_node, edges.to_node)
        self.pressure_nodes = np.array([edges.from_node, far_node])
        self.linear = np.outer([1, -1, -_LEAST_RESISTANCE, 0, 0], self.uncontrolled)
        self.linear[1, holds_pressure] = 1.0
        self.target = np.select(
            [holds_pressure, self.holds_flow],
            [(edges.set_point + nodes.ambient_bar[far_node]) ** 2, edges.set_point],
        )
        self.end_temperature_k = nodes.temperature_k[self.ends]
        self.temperature_k = self.end_temperature_k.mean(axis=0)
        self.fall_m = nodes.height_m[edges.from_node] - nodes.height_m[edges.to_node]
        self.area_m2 = np.pi * edges.diameter_m**2 / 4
        self.extra_ratio = np.where(edges.kind == EdgeKind.COMPRESSOR, edges.set_point - 1, 0.0)

    def variables(self, squared_bar: Floats, flow_mw: Floats, energy_share: Floats) -> Floats:
        """What the laws depend on, [variable, edge]: two pressures, the flow and two shares."""
        return np.array([*squared_bar[self.pressure_nodes], flow_mw, *energy_share[self.ends]])

    def mdot_kg_per_s(self, variables: Floats) -> Floats:
        return self._gas(variables)[1]

    def error(self, variables: Floats) -> Floats:
        """By how much each edge misses its law."""
        linear = (self.linear * variables).sum(axis=0) - self.target
        return linear + sum(self._terms(variables))

    def friction(self, variables: Floats) -> Floats:
        """The squared pressure that each edge loses to it."""
        return -self._terms(variables)[2]

    def slopes(self, variables: Floats) -> Floats:
        """The derivatives of `error`, [variable, edge], by finite differences."""
        nudge = 1e-7 * np.abs(variables) + 1e-8
        nudge[FLOW] = np.copysign(1e-7 * np.abs(variables[FLOW]) + 1e-4 * CREEP_MW, variables[FLOW])
        probes = variables[:, None] + np.eye(5, 6, k=1)[:, :, None] * nudge[:, None]
        # Term by term, so that the rounding of a large one does not swamp a small one.
        changes = sum(term[1:] - term[0] for term in self._terms(probes))
        return self.linear + changes / nudge

    def _gas(self, variables: Floats) -> tuple[Floats, Floats]:
        """The hydrogen share by volume of the node that feeds each edge, and the mass flow."""
        flow_mw, at_from, at_to = variables[FLOW:]
        blend = self.grid.blend
        h2 = blend.volume_share(at_to + forward_share(flow_mw) * (at_from - at_to))
        return h2, flow_mw / (blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH)

    def _terms(self, variables: Floats) -> list[Floats]:
        """The nonlinear terms of `p_from² - p_to² + lift + weight - friction = 0`.

        A control has its set point in place of this law.
        """
        h2, mdot = self._gas(variables)
        # An iterate may pass through a vacuum on its way to a solution.
        p_from, p_to = np.sqrt(np.maximum(variables[:FLOW], _LOWEST_SQUARED_BAR))
        inlet = self._density(h2, p_from, self.end_temperature_k[0])
        outlet = self._density(h2, p_to, self.end_temperature_k[1])
        weight_bar = (inlet + outlet) / 2 * GRAVITATION_CONSTANT * self.fall_m / P_CONVERSION
        lift_bar = np.where(self.bypassed, 0.0, self._lift_bar(p_from, mdot / inlet))
        mean_bar = 2 / 3 * (p_from + p_to - p_from * p_to / (p_from + p_to))
        return [
            lift_bar * (2 * p_from + lift_bar),
            self.uncontrolled * weight_bar * (p_from + lift_bar + p_to),
            -self._friction(h2, mdot, mean_bar),
            self.holds_flow * mdot,
        ]

    def _density(self, h2: Floats, p_abs_bar: Floats, temperature_k: Floats) -> Floats:
        blend = self.grid.blend
        compression = p_abs_bar / NORMAL_PRESSURE * NORMAL_TEMPERATURE / temperature_k
        return blend.pipeflow_density(h2) * compression / blend.compressibility(h2, p_abs_bar)

    def _lift_bar(self, p_from: Floats, inlet_m3_per_s: Floats) -> Floats:
        """What compressors and pumps add while they run."""
        lift = self.extra_ratio * p_from
        for edge, curve in self.grid.edges.pump_curves.items():
            m3_per_h = 3600 * np.maximum(inlet_m3_per_s[..., edge], 0)
            lift[..., edge] = np.maximum(np.polyval(curve, m3_per_h), 0)
        return lift

    def _friction(self, h2: Floats, mdot: Floats, mean_bar: Floats) -> Floats:
        """Weymouth's loss of squared pressure, `(lambda L / D + zeta) p / rho m|m| / A²`."""
        edges = self.grid.edges
        viscosity = self.grid.blend.viscosity(h2, self.temperature_k)
        mdot_per_reynolds = viscosity * self.area_m2 / edges.diameter_m
        reynolds = np.maximum(np.abs(mdot) / mdot_per_reynolds, _LOWEST_REYNOLDS)
        factor = friction_factor(
            self.grid.friction_model, reynolds, edges.roughness_m / edges.diameter_m
        )
        losses = factor * edges.length_m / edges.diameter_m + edges.loss_coefficient
        bar_per_density = mean_bar / self._density(h2, mean_bar, self.temperature_k)
        squared_flux = mdot * reynolds * mdot_per_reynolds / self.area_m2**2
        return losses * bar_per_density * squared_flux / P_CONVERSION


def friction_factor(model: str, reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Darcy's friction factor as pandapipes computes it for a gas."""
    if model == "nikuradse":
        with np.errstate(divide="ignore"):  # a smooth pipe has no turbulent part
            return 64 / reynolds + (NIKURADSE_OFFSET - 2 * np.log10(relative_roughness)) ** -2.0
    inverse_root = -2 * np.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9)
    if model == "colebrook":
        # Newton's method, from Swamee and Jain's approximation.
        for _ in range(_COLEBROOK_ITERATIONS):
            inner = 2.51 * inverse_root / reynolds + relative_roughness / 3.71
            slope = 1 + 2 * 2.51 / (np.log(10) * reynolds * inner)
            inverse_root = inverse_root - (inverse_root + 2 * np.log10(inner)) / slope
    return inverse_root**-2.0


def shortfall_mw(grid: GasGrid, injections: Injections, flow_mw: Floats) -> Floats:
    """What each node lacks. At a gate that is its supply; anywhere else it is an error."""
    count, edges = len(grid.nodes.junction), grid.edges
    leaving = np.bincount(edges.from_node, flow_mw, count)
    return injections.net_demand_mw + leaving - np.bincount(edges.to_node, flow_mw, count)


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

"""The gas network as the paper has it: a flow and a Weymouth cone for each pipe.

It is a true relaxation wherever the direction of a flow is certain. The pipe then loses at least as
much squared pressure as with the most favourable blend and pressure that it can have. Elsewhere the
flow is taken to go as it does without trade, and a bound has to drop that cone.
"""

from collections import defaultdict
from functools import cached_property
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats
from ieng.errors import NotConvergedError
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.blend import most_h2
from ieng.grids.gas.convert import gas_side
from ieng.model.extension import Extension, extend
from ieng.model.gas.data import GasData
from ieng.model.gas.limits import pressure_unit
from ieng.model.gas.state import EdgeState, GasFlow, law_residual
from ieng.model.tuning import RelaxationTuning as Tuning
from ieng.solver.program import add_parameter, assign

_BLENDS = 5  # at which a loss is tried, as the least need not be that of natural gas
_LEAST_FLOW = 1e-4  # of the throughput: a narrower range of flows would fit its law to rounding

Element = tuple[str, int]


class Spurs:
    """The parts of a net that hang on one edge, so that their balance alone gives its flow."""

    def __init__(self, grid: GasGrid) -> None:
        edges, count, ground = grid.edges, len(grid.nodes.junction), -1
        ends = list(zip(edges.from_node.tolist(), edges.to_node.tolist(), strict=True))
        graph = nx.MultiGraph((a, b, edge, {}) for edge, (a, b) in enumerate(ends))
        gates = np.flatnonzero(np.isfinite(grid.nodes.gate_p_bar)).tolist()
        graph.add_edges_from((ground, gate) for gate in gates)
        bridges = {frozenset(each) for each in nx.bridges(graph)}
        self.outward = np.zeros(len(ends))  # 1 if the spur is at the to-node, -1 if at the other
        self.above: dict[int, list[int]] = {ground: []}  # by node: the edges that it hangs on
        self.descent: list[
            tuple[int, int, int]
        ] = []  # edge, near node and far node, from the gates
        for parent, node in nx.bfs_edges(graph, ground):
            self.above[node] = self.above[parent]
            if parent != ground and frozenset((parent, node)) in bridges:
                edge = next(iter(graph[parent][node]))
                self.outward[edge] = 1 if ends[edge][0] == parent else -1
                self.descent.append((edge, parent, node))
                self.above[node] = [*self.above[parent], edge]
        pairs = [(edge, node) for node, own in self.above.items() for edge in own]
        places = tuple(np.array(pairs, np.int64).reshape(-1, 2).T)
        self.behind = sparse.csr_matrix((np.ones(len(pairs)), places), (len(ends), count))


class PipeCones:
    """Limits `block.hydrogen_mw` and `block.fuel_mw`. Adds `block.penalty`, which closes the cones.

    The components of the forecast are in `block`, and those of other demands in `block.demand`.
    """

    linepack_cost = 0

    def __init__(self, block: pyo.Block, data: GasData, with_pipes: bool = True) -> None:
        """Without pipes, only the share of hydrogen is limited."""
        self._block, spurs = block, Spurs(data.grid)
        block.demand = pyo.Block(range(1, len(data.flows)))
        self.outcomes = [
            _Outcome(own, block, data, flow, spurs)
            for own, flow in zip((block, *block.demand.values()), data.flows, strict=True)
        ]
        drops = [drop for each in self.outcomes if with_pipes for drop in each.add_pipes()]
        add_parameter(block, "drop_price")
        unit = data.cost_scale / pressure_unit(data.flows[0])
        block.penalty = pyo.Expression(expr=block.drop_price * (unit * pyo.quicksum(drops)))
        self.price_drops(1.0)

    def extend(self, extension: Extension) -> list[Any]:
        return extend(self._block, extension, "extend_gas")

    def price_drops(self, factor: float) -> None:
        assign(self._block.drop_price, factor * Tuning.PRESSURE_PRICE)

    def local_rows(self) -> list[Any]:
        """The constraints that some valid schedule may break."""
        return [row for each in self.outcomes for row in each.doubtful]


class _Outcome:
    """One outcome of the demand. Arrays are [edge, step]."""

    def __init__(
        self, block: pyo.Block, operator: pyo.Block, data: GasData, flow: GasFlow, spurs: Spurs
    ) -> None:
        self._block, self._operator, self._data = block, operator, data
        self._flow, self._spurs, self._grid = flow, spurs, flow.grid
        self._settings, nodes, blend = gas_side(data.case)[1], flow.grid.nodes, flow.grid.blend
        self._share = float(blend.energy_share(most_h2(blend, self._settings)))
        self._has_hydrogen = spurs.behind[:, flow.injections].getnnz(axis=1)[:, None] > 0
        natural_mw = (1 - self._share * self._has_hydrogen) * (spurs.behind @ nodes.demand_mw)
        self._least_mw = natural_mw - spurs.behind @ nodes.source_mw
        # Hydrogen that turned a flow would be pure somewhere.
        self._is_certain: Bools = (spurs.outward != 0)[:, None] & (self._least_mw >= 0)
        self._is_certain &= ~self._has_hydrogen | (self._share < 1)
        self._sections: dict[Element, list[int]] = defaultdict(list)  # once there are pipes
        self._ends: dict[Element, tuple[int, int]] = {}
        self.doubtful: list[Any] = []
        self._add_shares()
        if self._settings.flow == "dynamic":
            self.doubtful += block.hydrogen_share.values()

    def add_pipes(self) -> list[Any]:
        """Returns the drops in squared pressure."""
        block, edges, steps = self._block, self._grid.edges, self._operator.steps
        sections = self._sections
        for edge, element in enumerate(zip(edges.table, edges.index.tolist(), strict=True)):
            sections[element].append(edge)
        self._ends = {
            element: (int(edges.from_node[own[0]]), int(edges.to_node[own[-1]]))
            for element, own in sections.items()
        }
        block.pipe_mw = pyo.Var([index for table, index in sections if table == "pipe"], steps)
        block.station_mw = pyo.Var([each for each in sections if each[0] != "pipe"], steps)
        self._add_balances()
        self._add_pressures()
        drops = self._add_cones()
        if self._settings.flow == "dynamic":
            steady = block.weymouth_cone, block.valve_cone, block.compression, block.most_export
            self.doubtful += [row for each in steady for row in each.values()]
        return drops

    def slack_bar(self) -> dict[int, Floats]:
        """By pipe: the pressure that the last solution loses over what its cone asks."""
        steps = self._operator.steps
        return {
            index: np.array(
                [
                    max(self._block.weymouth_cone[index, t].uslack(), 0)
                    / sum(self._pressure(node, t).value ** 0.5 for node in ends)
                    for t in steps
                ]
            )
            for (table, index), ends in self._ends.items()
            if table == "pipe"
        }

    def _add_shares(self) -> None:
        operator, nodes, spurs = self._operator, self._grid.nodes, self._spurs
        node_of, gate_count = self._grid.junction_node, len(self._flow.gates)
        returned_mw = gate_count * self._settings.max_export_mw

        @self._block.Constraint(self._data.injection_junctions, operator.steps)
        def hydrogen_share(_: pyo.Block, junction: int, t: int) -> Any:
            """In the smallest spur that only takes gas, or else in the whole net."""
            edges = [edge for edge in spurs.above[node_of[junction]] if self._is_certain[edge, t]]
            region = spurs.behind[edges[-1]].indices if edges else np.arange(len(nodes.junction))
            used_mw = nodes.demand_mw[region, t].sum() + (0 if edges else returned_mw)
            if not np.isfinite(used_mw):
                return pyo.Constraint.Skip
            hydrogen, fuel = (
                sum(each[j, t] for j in junctions if node_of[j] in region)
                for each, junctions in (
                    (operator.hydrogen_mw, self._data.injection_junctions),
                    (operator.fuel_mw, self._data.withdrawal_junctions),
                )
            )
            return hydrogen - self._share * fuel <= self._share * float(used_mw)

    def _carried(self, element: Element, t: int) -> Any:
        block = self._block
        return (
            block.pipe_mw[element[1], t] if element[0] == "pipe" else block.station_mw[element, t]
        )

    def _pressure(self, node: int, t: int) -> Any:
        block, junction = self._block, int(self._grid.nodes.junction[node])
        return block.pressure_squared[junction, t] if junction >= 0 else block.at_valve[node, t]

    @cached_property
    def _nodes(self) -> tuple[list[int], list[int]]:
        """The junctions, and the nodes between a pipe and its valve."""
        junction = self._grid.nodes.junction
        inner = {node for ends in self._ends.values() for node in ends if junction[node] < 0}
        return list(self._grid.junction_node), sorted(inner)

    def _add_balances(self) -> None:
        block, operator, nodes = self._block, self._operator, self._grid.nodes
        junctions, inner = self._nodes
        block.gate_mw = pyo.Var(nodes.junction[self._flow.gates].tolist(), operator.steps)
        arriving: dict[int, list[tuple[int, Element]]] = defaultdict(list)
        for element, (start, end) in self._ends.items():
            arriving[start].append((-1, element))
            arriving[end].append((1, element))
        used_mw = (nodes.demand_mw - nodes.source_mw).tolist()
        own = (1, block.gate_mw), (1, operator.hydrogen_mw), (-1, operator.fuel_mw)

        def balance(node: int, t: int) -> Any:
            key = int(nodes.junction[node]), t
            terms = [sign * self._carried(element, t) for sign, element in arriving[node]]
            terms += [sign * each[key] for sign, each in own if key in each]
            return sum(terms) == used_mw[node][t]

        node_of = self._grid.junction_node
        block.gas_balance = pyo.Constraint(
            junctions, operator.steps, rule=lambda _, j, t: balance(node_of[j], t)
        )
        block.valve_balance = pyo.Constraint(
            inner, operator.steps, rule=lambda _, node, t: balance(node, t)
        )
        most_mw = self._settings.max_export_mw
        block.most_export = pyo.Constraint(
            list(block.gate_mw) if np.isfinite(most_mw) else [],
            rule=lambda block, j, t: block.gate_mw[j, t] >= -most_mw,
        )

    @cached_property
    def _idle(self) -> Floats:
        """The state without trade."""
        flow = self._flow
        count = len(flow.injections) + len(flow.withdrawals)
        if (point := flow.start(np.zeros((count, len(self._operator.steps))))) is None:
            raise NotConvergedError("The optimiser's gas flow found no solution without trade.")
        return point.state

    @cached_property
    def _pressure_range(self) -> tuple[Floats, float]:
        """The least squared pressure by node and step, and the most anywhere."""
        nodes, idle = self._grid.nodes, self._idle[self._flow.pressure].clip(min=0)
        floor_bar = np.zeros(len(idle))
        floor_bar[list(self._grid.junction_node.values())] = self._grid.p_limits["min_p_bar"]
        floor = np.minimum(np.c_[(floor_bar + nodes.ambient_bar) ** 2], idle)
        gauge_bar = (np.sqrt(idle) - np.c_[nodes.ambient_bar]).max()
        return floor, float((nodes.ambient_bar.max() + Tuning.HEADROOM * gauge_bar) ** 2)

    def _add_pressures(self) -> None:
        block, steps, grid = self._block, self._operator.steps, self._grid
        nodes, edges, (junctions, inner) = grid.nodes, grid.edges, self._nodes
        floor, top = self._pressure_range
        roof = np.full(floor.shape, 4 * top)  # only keeps a pressure behind a pump finite
        at = list(grid.junction_node.values())
        stated = np.c_[(grid.p_limits["max_p_bar"] + nodes.ambient_bar[at]) ** 2]
        roof[at] = np.minimum(roof[at], np.maximum(stated, self._idle[self._flow.pressure[at]]))
        controls = edges.kind == EdgeKind.PRESSURE_CONTROL
        held = np.r_[self._flow.gates, edges.controlled_node[controls]]
        held_bar = np.r_[nodes.gate_p_bar[self._flow.gates], edges.set_point[controls]]
        floor = floor.copy()
        floor[held] = roof[held] = np.c_[(held_bar + nodes.ambient_bar[held]) ** 2]
        bounds = np.stack([floor, roof], axis=-1).tolist()
        block.pressure_squared = pyo.Var(
            junctions, steps, bounds=lambda _, j, t: bounds[grid.junction_node[j]][t]
        )
        block.at_valve = pyo.Var(inner, steps, bounds=lambda _, node, t: bounds[node][t])

    def _add_cones(self) -> list[Any]:
        block, steps, edges = self._block, self._operator.steps, self._grid.edges
        as_idle = np.sign(self._idle[self._flow.flow])
        direction = np.where(self._is_certain, np.c_[self._spurs.outward], as_idle)
        direction[direction == 0] = 1
        top = np.full(self._pressure_range[0].shape, self._pressure_range[1])
        top = self._highest_pressures(top, self._least_loss(direction, top))
        law, drops = self._least_loss(direction, top), []
        block.weymouth_cone = pyo.Constraint(block.pipe_mw.index_set())
        block.valve_cone, block.compression = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        for (element, own), (start, end) in zip(
            self._sections.items(), self._ends.values(), strict=True
        ):
            kind, (table, index) = edges.kind[own[0]], element
            by_step = np.vstack([law[:, own].sum(axis=1), direction[own[0]]]).T.tolist()
            is_level = self._grid.nodes.height_m[start] == self._grid.nodes.height_m[end]
            for t, (square, linear, gain, sign) in zip(steps, by_step, strict=True):
                before, after = self._pressure(start, t), self._pressure(end, t)
                if kind == EdgeKind.COMPRESSOR:
                    ratio = max(float(edges.set_point[own[0]]), 1.0)
                    block.compression[index, t] = after - ratio**2 * before <= 0
                    self.doubtful += [] if is_level else [block.compression[index, t]]
                elif kind == EdgeKind.PIPE:
                    flow, drop = self._carried(element, t), sign * before - sign * after
                    rows, key = (
                        (block.weymouth_cone, index)
                        if table == "pipe"
                        else (block.valve_cone, element)
                    )
                    rows[key, t] = square * flow**2 + sign * linear * flow - drop <= gain
                    self.doubtful += [] if self._is_certain[own[0], t] else [rows[key, t]]
                    drops.append(drop)
        return drops

    def _highest_pressures(self, top: Floats, law: Floats) -> Floats:
        """[node, step] squared: what is left of the gate's along a spur, at the least flows."""
        gates, is_plain = self._flow.gates, self._grid.edges.kind == EdgeKind.PIPE
        top[gates] = self._idle[self._flow.pressure[gates]]
        drop = (law[0] * self._least_mw + law[1]) * self._least_mw - law[2]
        for edge, near, far in self._spurs.descent:
            is_known = self._is_certain[edge] & is_plain[edge]
            top[far] = np.where(is_known, top[near] - drop[edge], top[far])
        return top

    def _least_loss(self, direction: Floats, top: Floats) -> Floats:
        """[a, b or c]: along `direction`, squared pressure falls by at least a f^2 + b f - c.

        The loss per MW is concave in the flow f, and so lies above its chord over the flow's range.
        """
        flow, nodes, edges, behind = (
            self._flow,
            self._grid.nodes,
            self._grid.edges,
            self._spurs.behind,
        )
        idle_mw = np.abs(self._idle[flow.flow])
        most_mw = np.c_[behind[:, flow.withdrawals] @ self._data.most_fuel_mw]
        most_mw = most_mw + behind @ (nodes.demand_mw - nodes.source_mw)
        least_mw = _LEAST_FLOW * flow.base_mw
        low = np.where(self._is_certain, self._least_mw, idle_mw).clip(min=least_mw)
        high = np.maximum(np.where(self._is_certain, most_mw, 2 * idle_mw), low + least_mw)
        floor, ends = self._pressure_range[0], [edges.from_node, edges.to_node]
        gains, losses = [], []
        shares = np.linspace(0, self._share if len(flow.injections) else 0, _BLENDS)
        for pressure, share in product(
            (floor[ends].min(axis=0), top[ends].max(axis=0)), np.unique(shares)
        ):
            state = np.tile([pressure] * 2 + [share + 0 * low] * 2, 3)
            flows = np.hstack([0 * low, direction * low, direction * high])
            residual = law_residual(self._grid, EdgeState(flows, *state), least_mw, True)
            at_rest, *moving = (direction * each for each in np.hsplit(residual, 3))
            gains.append(at_rest)
            losses.append((at_rest - np.array(moving)) / np.array([low, high]))
        slowest, fastest = np.min(losses, axis=0)
        square = ((fastest - slowest) / (high - low)).clip(min=0)
        return np.array(
            [square, np.minimum(slowest, fastest) - square * low, np.max(gains, axis=0)]
        )

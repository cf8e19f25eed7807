"""The trajectory of the gas network over the horizon for given decisions, with its derivatives.

A sub-step's unknowns are those of a steady step without the shares. A flow is that in the middle of
its edge. Gas keeps its order in a pipe, so the energy that went in before it is a label that it
keeps. Cumulative curves at each end of an edge therefore tell when any gas entered, and how much
hydrogen lies between two labels.

Derivatives have a column for each decision in each of the last `lags` steps. For them alone a pipe
counts as stirred, which blurs when an effect arrives but not how large it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import NotConvergedError
from ieng.grids.gas.arrays import EdgeKind, Relaxation, sub_step_count, volume_m3
from ieng.model import tuning
from ieng.model.gas.state import EdgeState, GasFlow, law_residual, linepack_mwh_per_m3
from ieng.model.tuning import GasFlowTuning

SIGN = np.array([[1.0], [-1.0]])  # by end: what gas that enters does to the label there
_TRACE = 1e-9  # of the linepack at a node, held by the node itself so that it always has a blend


@dataclass(frozen=True)
class StepCourse:
    """The sub-steps of one step. The last axis of a slope is (decision, lag), flattened."""

    states: Floats  # [sub-step, unknown]
    slopes: list[Floats]  # by sub-step, [unknown, column]
    inflow_slopes: Floats  # [sub-step, injection, column]
    gain_mwh: float  # of all linepack
    gain_slopes: Floats  # [column]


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


@dataclass(frozen=True)
class Mixed:
    """One sub-step of the blend. `mixing` solves the nodes' balances of hydrogen."""

    entering_mwh: Floats  # [end, edge]
    direct_mwh: Floats  # [end, edge] the part of what leaves that entered in the same sub-step
    hydrogen_mwh: Floats  # [end, edge] that enters
    node_share: Floats
    load: Load
    mixing: Any


class Trajectory:
    """`steps` runs it. Then `passages` holds its past, as do two arrays [sub-step, node]:
    `inflow_mw`, and `outside_mw`, the part of that which no edge brings.
    """

    def __init__(self, flow: GasFlow, decisions: Floats, step_h: float, share: float, lags: int):
        """`flow` is on the grid in pieces, and `share` is the hydrogen in it at the start."""
        self._flow, self._lags, nodes, edges = flow, lags, flow.grid.nodes, flow.grid.edges
        self.sub_steps = sub_step_count(flow.grid, step_h)
        self.duration_h = step_h / self.sub_steps
        count, moments = len(flow.injections), self.sub_steps * decisions.shape[1]
        self._hydrogen_mw, fuel_mw = np.zeros((2, *nodes.demand_mw.shape))
        self._hydrogen_mw[flow.injections], fuel_mw[flow.withdrawals] = np.split(decisions, [count])
        self._fed_mw, self._drawn_mw = (
            nodes.source_mw + self._hydrogen_mw,
            nodes.demand_mw + fuel_mw,
        )
        self.inflow_mw, self.outside_mw = np.zeros((2, moments, len(nodes.junction)))
        self._state, self._bypassed = self._steady()

        ends = np.array([edges.from_node, edges.to_node])
        self._to_nodes = sparse.identity(len(nodes.junction), format="csr")[ends.ravel()].T.tocsr()
        # What a unit of each decision in the present step adds to the demand, and to the hydrogen.
        self._more_demand = np.zeros((len(nodes.junction), len(decisions) * lags))
        now = lags * np.arange(len(decisions))
        self._more_demand[flow.injections, now[:count]] = -1
        self._more_hydrogen = -self._more_demand
        self._more_demand[flow.withdrawals, now[count:]] = 1

        self._load = Load(*np.full((2, len(edges.kind)), share))
        start = SubStepFlow(flow, self._bypassed[:, 0], np.inf)
        self._state, linepack_mwh = start.solve(
            self._state, 0 * self._load.held, self._net_demand_mw(0), self._load
        )
        self._entering_mw = start.entering_mw(self._state, linepack_mwh)
        self.passages = Passages(ends, linepack_mwh, share, moments + 1, len(nodes.junction))
        none = self._hydrogen_slopes = np.zeros((len(edges.kind), len(decisions) * lags))
        _, self._linepack_slopes = start.follow(none, self._more_demand, none, none)

    def steps(self) -> Iterator[StepCourse]:
        for step, bypassed in enumerate(self._bypassed.T):
            if not step or (bypassed != self._bypassed[:, step - 1]).any():
                pipes = SubStepFlow(self._flow, bypassed, self.duration_h)
            if step:
                self._hydrogen_slopes = self._older(self._hydrogen_slopes)
                self._linepack_slopes = self._older(self._linepack_slopes)
            before_mwh, before = self.passages.linepack_mwh.sum(), self._linepack_slopes.sum(axis=0)
            states, slopes, inflow_slopes = zip(
                *(self._sub_step(pipes, step, number) for number in range(self.sub_steps)),
                strict=True,
            )
            yield StepCourse(
                np.array(states),
                list(slopes),
                np.array(inflow_slopes),
                self.passages.linepack_mwh.sum() - before_mwh,
                self._linepack_slopes.sum(axis=0) - before,
            )

    def _sub_step(
        self, pipes: SubStepFlow, step: int, number: int
    ) -> tuple[Floats, Floats, Floats]:
        """Blends and flows depend on each other, so they are solved in turn."""
        flow, passages, before_mwh = self._flow, self.passages, self.passages.linepack_mwh
        is_blended = passages.initial_share or self._hydrogen_mw[:, : step + 1].any()
        relaxation = Relaxation()
        for turn in range(tuning.TURNS):
            is_foreseen = bool(turn or number) and is_blended
            load = self._mix(step).load if is_foreseen else self._load
            last_mw = self._entering_mw
            self._state, linepack_mwh = pipes.solve(
                self._state, before_mwh, self._net_demand_mw(step), load
            )
            self._entering_mw = pipes.entering_mw(self._state, linepack_mwh - before_mwh)
            moved_mw = np.abs(self._entering_mw - last_mw).max(initial=0)
            settled_mw = tuning.SETTLED * np.abs(last_mw).max(initial=0) + 1e-6 * flow.base_mw
            if not is_blended or (is_foreseen and moved_mw <= settled_mw):
                break
            if is_foreseen and turn + 1 < tuning.TURNS:
                self._entering_mw = relaxation.towards(last_mw, self._entering_mw)
        mixed = self._mix(step)
        arriving_mw = passages.at_nodes((-self._entering_mw).clip(min=0))
        self.outside_mw[passages.now] = self._outside_mw(step)
        self.inflow_mw[passages.now] = self.outside_mw[passages.now] + arriving_mw
        slopes = self._follow(pipes, mixed, before_mwh, linepack_mwh)
        passages.take(mixed)
        self._load = mixed.load
        return self._state, *slopes

    def _mix(self, step: int) -> Mixed:
        flows_mw = self._entering_mw, self._outside_mw(step), self._hydrogen_mw[:, step]
        return self.passages.mix(*(self.duration_h * each for each in flows_mw))

    def _follow(
        self, pipes: SubStepFlow, mixed: Mixed, before_mwh: Floats, after_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """The slopes of the state and of the inflow at the injections."""
        flow, ends, columns = self._flow, self.passages.ends, self._more_demand.shape[1]
        into, direct = mixed.entering_mwh.clip(min=0), mixed.direct_mwh
        flushed = ((into - mixed.entering_mwh - direct) / before_mwh.clip(min=1e-30)).clip(0, 1)
        old = flushed[..., None] * self._hydrogen_slopes
        injected = self.duration_h * (1 - mixed.node_share[:, None]) * self._more_hydrogen
        arriving = self._to_nodes @ old.reshape(-1, columns) + injected
        # Where next to nothing flows, the first trace of hydrogen would be all there is.
        share = mixed.mixing.solve(arriving).clip(max=1 / (1e-3 * flow.base_mw))[ends]
        moved = into[..., None] * share - old - direct[..., None] * share[::-1]
        self._hydrogen_slopes = self._hydrogen_slopes + moved[0] + moved[1]
        passed = np.abs(mixed.entering_mwh).sum(axis=0).clip(min=1e-30)
        passing = (np.abs(moved[0]) + np.abs(moved[1])) / passed[:, None]
        held = np.where(
            after_mwh[:, None] > 0,
            self._hydrogen_slopes / after_mwh.clip(min=1e-30)[:, None],
            passing,
        )
        before = self._linepack_slopes
        change, self._linepack_slopes = pipes.follow(before, self._more_demand, held, passing)

        entering = pipes.entering_mw(change, self._linepack_slopes - before)
        entering *= (mixed.entering_mwh < 0)[..., None]
        inflow = self._more_hydrogen - self._to_nodes @ entering.reshape(-1, columns)
        inflow[flow.gates] += change[flow.supply] * (self._state[flow.supply, None] >= 0)
        return change, inflow[flow.injections]

    def _older(self, slopes: Floats) -> Floats:
        """A step later, each column stands for one more lag."""
        older = np.roll(slopes, 1, axis=1)
        older[:, :: self._lags] = 0
        return older

    def _net_demand_mw(self, step: int) -> Floats:
        return self._drawn_mw[:, step] - self._fed_mw[:, step]

    def _outside_mw(self, step: int) -> Floats:
        fed_mw = self._fed_mw[:, step].copy()
        fed_mw[self._flow.gates] += self._state[self._flow.supply].clip(min=0)
        return fed_mw

    def _steady(self) -> tuple[Floats, Bools]:
        """The first step's flow of natural gas, and [edge, step] the machines that are bypassed."""
        flow, grid = self._flow, self._flow.grid
        is_machine = np.isin(grid.edges.kind, (EdgeKind.COMPRESSOR, EdgeKind.PUMP))
        steps = slice(None if is_machine.any() else 1)
        nodes = replace(
            grid.nodes, demand_mw=self._drawn_mw[:, steps], source_mw=self._fed_mw[:, steps]
        )
        nowhere = flow.injections[:0]
        plain = GasFlow(replace(grid, nodes=nodes), nowhere, nowhere, flow.base_mw)
        if (point := plain.start(np.zeros((0, nodes.demand_mw.shape[1])))) is None:
            raise NotConvergedError("The optimiser's gas flow found no steady state to start from.")
        backward = point.state[flow.flow] < -GasFlowTuning.CREEP * flow.base_mw
        bypassed = is_machine[:, None] & backward & np.ones(self._fed_mw.shape[1], bool)
        return point.state[: flow.share[0], 0], bypassed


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


class Passages:
    """Arrays are [moment, end, edge], for the moments between the sub-steps so far."""

    def __init__(self, ends: Ints, linepack_mwh: Floats, share: float, moments: int, nodes: int):
        self.ends, self.initial_share, self.now = ends, share, 0
        self.labels, self._hydrogen = np.zeros((2, moments, *ends.shape))
        self.labels[0, 1] = -linepack_mwh
        self._hydrogen[0] = share * self.labels[0]
        self._node_share = np.full(nodes, share)
        self._node_mwh = _TRACE * (self.at_nodes(np.array([linepack_mwh] * 2)) + 1e-3)

    @property
    def linepack_mwh(self) -> Floats:
        return self.labels[self.now, 0] - self.labels[self.now, 1]

    def at_nodes(self, by_end: Floats) -> Floats:
        return np.bincount(self.ends.ravel(), by_end.ravel(), len(self._node_share)).astype(float)

    def entry(self, edge: Ints, label: Floats, latest: Ints) -> tuple[Ints, Ints, Floats]:
        """The sub-step up to `latest` in which this gas last came in, the end, and the part of the
        sub-step that had gone by. The sub-step is -1 for gas that was there from the start.
        """
        moment, unknown, reach = np.full(len(edge), -1), np.flatnonzero(latest >= 0), 4
        latest = latest.copy()
        while len(unknown):
            tried = (latest[unknown, None] - np.arange(reach)).clip(min=0)
            edges, labels = edge[unknown, None], label[unknown, None]
            outside = (labels >= self.labels[tried, 0, edges]) | (
                labels <= self.labels[tried, 1, edges]
            )
            found = outside.any(axis=1)
            moment[unknown[found]] = tried[found, outside[found].argmax(axis=1)]
            latest[unknown] -= reach
            unknown, reach = unknown[~found & (latest[unknown] >= 0)], 4 * reach
        end = (label < self.labels[moment, 0, edge]).astype(np.int64)
        first, then = self.labels[moment, end, edge], self.labels[moment + 1, end, edge]
        part = np.divide(label - first, then - first, out=np.zeros(len(edge)), where=then != first)
        return moment, end, part.clip(0, 1)

    def mix(self, entering_mwh: Floats, fed_mwh: Floats, injected_mwh: Floats) -> Mixed:
        """The next sub-step, without taking it. `fed_mwh` is all that comes from outside."""
        labels, hydrogen, held_mwh = (
            self.labels[self.now],
            self._hydrogen[self.now],
            self.linepack_mwh,
        )
        leaving_mwh = (-entering_mwh).clip(min=0)
        direct_mwh = (leaving_mwh - held_mwh).clip(min=0)
        # The hydrogen in the old gas that leaves: all of it, or that up to the label that arrives.
        reached = np.where(direct_mwh > 0, hydrogen[::-1], hydrogen)
        end, edge = np.nonzero(
            (leaving_mwh > 0) & (direct_mwh == 0) & self._hydrogen[self.now].any()
        )
        reached[end, edge] = self._hydrogen_at(edge, (labels + SIGN * entering_mwh)[end, edge])
        old_mwh = SIGN * (hydrogen - reached)

        count, total_mwh = len(fed_mwh), fed_mwh + self.at_nodes(leaving_mwh) + self._node_mwh
        through, every = direct_mwh > 0, np.arange(count)
        places = np.append(every, self.ends[through]), np.append(every, self.ends[::-1][through])
        balances = sparse.csc_matrix((np.append(total_mwh, -direct_mwh[through]), places))
        mixing = splu(balances, relax=1, panel_size=1)
        known_mwh = injected_mwh + self.at_nodes(old_mwh) + self._node_mwh * self._node_share
        share = mixing.solve(known_mwh).clip(0, 1)

        at_ends = share[self.ends]
        moved_mwh = entering_mwh.clip(min=0) * at_ends - old_mwh - direct_mwh * at_ends[::-1]
        flowing = np.abs(entering_mwh) > self._node_mwh[self.ends]
        passing = np.divide(moved_mwh, entering_mwh, out=at_ends, where=flowing).mean(axis=0)
        held = np.divide(
            hydrogen[0] - hydrogen[1] + moved_mwh.sum(axis=0),
            held_mwh + entering_mwh.sum(axis=0),
            out=passing.copy(),
            where=held_mwh > 0,
        )
        load = Load(held.clip(0, 1), passing.clip(0, 1))
        return Mixed(entering_mwh, direct_mwh, moved_mwh, share, load, mixing)

    def take(self, mixed: Mixed) -> None:
        for curve, mwh in ((self.labels, mixed.entering_mwh), (self._hydrogen, mixed.hydrogen_mwh)):
            curve[self.now + 1] = curve[self.now] + SIGN * mwh
        self._node_share, self.now = mixed.node_share, self.now + 1

    def coast(self, sub_steps: int) -> None:
        """Carry the labels on past the last sub-step, at its flows and its linepack."""
        moved_mwh = (self.labels[-1] - self.labels[-2]).mean(axis=0)
        onward = self.labels[-1] + (1 + np.arange(sub_steps))[:, None, None] * moved_mwh
        self.labels = np.concatenate([self.labels, onward])

    def _hydrogen_at(self, edge: Ints, label: Floats) -> Floats:
        moment, end, part = self.entry(edge, label, np.full(len(edge), self.now - 1))
        first, then = self._hydrogen[moment, end, edge], self._hydrogen[moment + 1, end, edge]
        return np.where(moment < 0, self.initial_share * label, first + part * (then - first))

"""The course of the gas network over the horizon for given decisions, with its derivatives.

Derivatives have a column for each decision in each of the last `lags` steps. For them alone a pipe
counts as stirred, which blurs when an effect arrives but not how large it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats
from ieng.errors import NotConvergedError
from ieng.grids.gas.arrays import EdgeKind
from ieng.grids.gas.pieces import sub_step_count
from ieng.grids.gas.relaxation import Relaxation
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.dynamic.hydraulics import Load, SubStepFlow
from ieng.model.gas.dynamic.passages import Mixed, Passages
from ieng.model.gas.state import GasFlow
from ieng.model.tuning import GasFlowTuning


@dataclass(frozen=True)
class StepCourse:
    """The sub-steps of one step. The last axis of a slope is (decision, lag), flattened."""

    states: Floats  # [sub-step, unknown]
    slopes: list[Floats]  # by sub-step, [unknown, column]
    inflow_slopes: Floats  # [sub-step, injection, column]
    gain_mwh: float  # of all linepack
    gain_slopes: Floats  # [column]


class Course:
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

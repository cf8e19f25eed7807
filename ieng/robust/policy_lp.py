"""An upper bound on the cost of all outcomes in a part of the set, as a linear program.

The linked flows, such as the batteries' powers, follow one schedule whatever happens. Each step
meets its outcome with a mix of operating points known to be physical. The worst case of such a
policy is the sum of each step's dearest cell, less what the budgets spare, plus the links' own
cost. The program finds the policy where that is least.

A cell is one step with one choice of deviation for every group. A vertex of the whole set picks
one cell in each step, within the budgets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.devices.link import LinkProgram, Steering
from ieng.devices.ports import Horizon
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.model.power.network import PowerNetwork
from ieng.model.problems import compiled
from ieng.model.trade import TradeVariables
from ieng.robust import tuning
from ieng.solver.highs import Highs


@dataclass(frozen=True)
class StepPoints:
    """One physical operating point for each step."""

    linked_mw: Floats
    cost: Floats
    feasible: Bools
    memory: Memory


class StepResponse:
    """What each step costs on its own, for given linked flows or at a price for them."""

    def __init__(self, data: PowerData) -> None:
        model = pyo.ConcreteModel()
        with PauseGC():
            model.steps = pyo.RangeSet(0, data.step_count - 1)
            self._trade = TradeVariables(model, data.devices, most_mw=None)
            block = model.network = pyo.Block()
            self._network = PowerNetwork(block, self._trade, data, Horizon.STEPS)
            own_cost = sum(block.step_cost.values()) + block.violation_cost + block.penalty
            self._steering = Steering(block, "steering", self._network.linked_flows)
            self.objective = own_cost + self._steering.cost
        self.choices, self.advance = [self._network.choices], self._network.advance
        self._solver = compiled(model, data, self)

    def solve(
        self,
        trade: Floats,
        deviation: Floats,
        memory: Memory | None,
        price: Floats,
        target_mw: Floats,
        pull: float,
    ) -> StepPoints:
        """Each flow costs `price` per MW, and straying from `target_mw` costs `pull` per MW."""
        network = self._network
        self._trade.assign(trade)
        network.set_outcome(deviation)
        if memory is not None:
            network.repair.recall(memory)
        self._steering.set(price, target_mw, pull)
        self._solver.solve()
        feasible = network.step_violations() == 0
        return StepPoints(
            network.linked_mw(), network.step_costs(), feasible, network.repair.memory()
        )

    def cost_change(self, deviations: list[Floats]) -> Floats:
        """[deviation, step]: what each would add to the last solve's cost, to first order."""
        return self._network.cost_change(self._solver.program, deviations)


@dataclass(frozen=True)
class PolicyBound:
    cost: float  # infinite if no such policy holds the limits
    weight: Floats  # [cell] how much the bound rests on it
    conflict: Floats  # [step] how much its cells disagree on the linked flows
    linked_mw: Floats


class Vertices:
    def __init__(self, data: PowerData) -> None:
        uncertainty = self._set = data.uncertainty
        self._shape = data.forecast().shape
        movable = ((uncertainty.up > 0) | (uncertainty.down > 0)).sum(axis=1)
        self.budget = uncertainty.budget
        self.budgeted = self.budget < movable
        # The deviations that can be a group's worst, lowest first.
        self.options: list[tuple[float, ...]] = []
        for group, harmless in enumerate(_more_is_harmless(data)):
            ends = (-1.0,) if harmless else (-1.0, 1.0)
            if not (movable[group] and self.budget[group]):
                self.options.append((0.0,))
            else:
                self.options.append(tuple(sorted((*ends, 0.0))) if self.budgeted[group] else ends)

    @property
    def pattern_count(self) -> int:
        return prod(len(options) for options in self.options)

    def plain(self, deviation: Floats) -> Floats:
        """The same outcome, with no deviation where the band is empty."""
        band = np.where(deviation > 0, self._set.up, self._set.down)
        return np.where(band > 0, deviation, 0.0)

    def uniform(self, choice: tuple[float, ...] | Floats) -> Floats:
        """Each group at one deviation in all steps, whatever the budgets."""
        return self.plain(np.broadcast_to(np.reshape(choice, (-1, 1)), self._shape))

    def cost_changes(self, of: Callable[[list[Floats]], Floats]) -> Floats:
        """[group, bottom or top of its band, step]: what each would add to the forecast's cost."""
        count, steps = self._shape
        ends = [self.uniform(side * row) for row in np.eye(count) for side in (-1, 1)]
        changes = of([np.zeros(self._shape), *ends])
        return (changes[1:] - changes[0]).reshape(count, 2, steps)

    @cached_property
    def patterns(self) -> list[Floats]:
        """Uniform deviations that between them hold every cell."""
        return [self.uniform(choice) for choice in product(*self.options)]

    @cached_property
    def _cells(self) -> dict[tuple[float, ...], int]:
        keys = {(t, *pattern[:, t]) for pattern in self.patterns for t in range(self._shape[1])}
        return {key: cell for cell, key in enumerate(sorted(keys))}

    @cached_property
    def cell_step(self) -> Ints:
        return np.array([key[0] for key in self._cells], np.int64)

    @cached_property
    def cell_deviation(self) -> Floats:
        """[group, cell]"""
        return np.array([key[1:] for key in self._cells]).T

    @cached_property
    def cell_spending(self) -> Bools:
        """[group, cell]: whether the cell uses up a step of the group's budget."""
        return (self.cell_deviation != 0) & self.budgeted[:, None]

    def cells_of(self, deviation: Floats) -> Ints:
        """The cell of each step, or -1 where the deviation is in none."""
        return np.array([self._cells.get((t, *column), -1) for t, column in enumerate(deviation.T)])

    def heaviest_vertex(self, weight: Floats, allowed: Bools) -> Ints | None:
        """A vertex of allowed cells, taking the heaviest first. None if the budgets forbid it."""
        spending, steps = self.cell_spending, self.cell_step
        # Budget is set aside for the steps whose every allowed cell needs it.
        needed = np.ones(self._shape, bool)
        np.logical_and.at(needed.T, steps[allowed], spending.T[allowed])
        left = self.budget - needed.sum(axis=1)
        chosen = np.full(self._shape[1], -1)
        for cell in np.flatnonzero(allowed)[np.argsort(-weight[allowed], kind="stable")]:
            extra = spending[:, cell] & ~needed[:, steps[cell]]
            if chosen[steps[cell]] < 0 and (left >= extra).all():
                chosen[steps[cell]] = cell
                left = left - extra
        return chosen if (chosen >= 0).all() else None


class PolicyProgram:
    """Power is in units of the network's scale and cost in cost scales.

    Columns: the links'; each step's worst cost; each budget's price; the shortfalls; then the
    operating points. Rows: for each cell its cost, its mix and its linked flows; then the links'.
    """

    def __init__(self, data: PowerData, vertices: Vertices, links: LinkProgram) -> None:
        self._data, self._vertices, self._links = data, vertices, links
        count, cells = links.flow_count, len(vertices.cell_step)
        self._cell_rows = np.arange((2 + count) * cells, dtype=np.int32).reshape(2 + count, cells)
        self._row_lower = np.repeat([0.0, 1.0] + [0.0] * count, cells)
        self._row_upper = np.repeat([np.inf, 1.0] + [0.0] * count, cells)
        self._idle = np.zeros((count, data.step_count))
        self._reach = np.zeros(count)  # the largest size of each flow among the points
        self.has_points = np.zeros(cells, bool)
        self._highs = Highs()
        self._add_frame()

    def add_points(self, cells: Ints, linked_mw: Floats, cost: Floats) -> None:
        """Operating points that hold every limit, one for each of `cells`."""
        data, count = self._data, len(cells)
        values = np.vstack([-cost / data.cost_scale, np.ones(count), linked_mw / data.base_mw])
        columns = np.broadcast_to(np.arange(count), values.shape)
        matrix = sparse.csc_matrix(
            (values.ravel(), (self._cell_rows[:, cells].ravel(), columns.ravel())),
            shape=(self._highs.getNumRow(), count),
        )
        self._highs.add_columns(np.zeros(count), 0, np.inf, matrix)
        self._reach = np.abs(np.c_[self._reach, values[2:]]).max(axis=1)
        self.has_points[cells] = True

    def bound(self, allowed: Bools) -> PolicyBound | None:
        """For the outcomes made of allowed cells, or None if the budgets leave none."""
        highs, step = self._highs, self._vertices.cell_step
        rows, active = self._cell_rows.ravel(), np.tile(allowed, len(self._cell_rows))
        lower, upper = np.where(active, [self._row_lower, self._row_upper], [[-np.inf], [np.inf]])
        highs.changeRowsBounds(len(rows), rows, lower, upper)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnbounded:
            return None
        if not highs.is_optimal:  # which proves nothing
            return PolicyBound(
                np.inf, allowed.astype(float), np.zeros(self._data.step_count), self._idle
            )
        solution = highs.getSolution()
        duals, values = np.array(solution.row_dual)[self._cell_rows], np.array(solution.col_value)
        linked_mw = values[: self._idle.size].reshape(self._idle.shape) * self._data.base_mw
        cost = self._physical_cost(values)

        share, price = duals[0], duals[2:]
        step_price = np.array([np.bincount(step, row) for row in price]).reshape(-1, step[-1] + 1)
        dissent = np.abs(price - share * step_price[:, step]).T @ (2 * self._reach)
        conflict = np.bincount(step, dissent)
        return PolicyBound(cost, share + dissent / (1 + dissent), conflict.astype(float), linked_mw)

    def _physical_cost(self, values: Floats) -> float:
        """The optimum, solved again with one of each pair at zero if both of any were used."""
        highs, pairs = self._highs, self._links.either
        stopped = np.where(values[pairs[0]] < values[pairs[1]], pairs[0], pairs[1])
        if overlapping := values[stopped].max(initial=0) > tuning.POWER_TOLERANCE:
            highs.bound(stopped, 0, 0)
            highs.run()
            values = np.array(highs.getSolution().col_value)
        is_met = (
            highs.is_optimal and values[self._shortfalls].max(initial=0) <= tuning.POWER_TOLERANCE
        )
        cost = highs.getInfo().objective_function_value * self._data.cost_scale
        if overlapping:
            highs.bound(stopped, *self._links.bounds[:, stopped])
        return cost if is_met else np.inf

    def _add_frame(self) -> None:
        data, vertices, links, highs = self._data, self._vertices, self._links, self._highs
        steps, cells, count = data.step_count, len(vertices.cell_step), links.flow_count
        highs.changeObjectiveOffset(links.constant)
        highs.add_columns(links.cost, *links.bounds)
        highs.add_columns(np.ones(steps), -np.inf, np.inf)
        highs.add_columns(vertices.budget.astype(float), 0, np.inf)
        price = tuning.SHORTFALL_PRICE * data.dearest_share
        self._shortfalls = highs.add_columns(np.full(2 * count * cells, price), 0, np.inf)

        at_step = sparse.identity(steps, format="csr")[vertices.cell_step]
        flows = sparse.kron(sparse.identity(count), at_step) @ links.flows(steps)
        shortfall = sparse.identity(count * cells)
        spending = sparse.csr_matrix(vertices.cell_spending.T.astype(float))
        blocks = [
            [None, at_step, spending, None, None],
            [None, sparse.csr_matrix((cells, steps)), None, None, None],
            [-flows, None, None, shortfall, -shortfall],
            [links.matrix, None, None, None, None],
        ]
        lower, upper = np.hstack([[self._row_lower, self._row_upper], links.row_bounds])
        highs.add_rows(sparse.bmat(blocks), lower, upper)


def _more_is_harmless(data: PowerData) -> list[bool]:
    """For each group: whether its surplus can always be curtailed for nothing."""
    sgens, uncertainty = data.grid.generators, data.uncertainty
    spillable = sgens.curtailable & (sgens.available_mw >= 0).all(axis=1)
    spillable &= sgens.min_p_mw == 0  # or more generation raises what must be fed in
    spillable &= sgens.free_q | (sgens.q_mvar == 0).all(axis=1)
    group = np.array([uncertainty.sgen_group.get(index, -1) for index in sgens.index.tolist()])
    free = bool((data.curtailment_cost <= 0).all())
    of_sgens = set(uncertainty.sgen_group.values())
    return [
        free and position in of_sgens and bool(spillable[group == position].all())
        for position in range(len(uncertainty.groups))
    ]

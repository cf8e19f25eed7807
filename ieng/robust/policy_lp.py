"""An upper bound on the cost of all outcomes in a part of the set, as a linear program.

The linked flows, such as the batteries' powers, follow one schedule whatever happens. Each step
meets its outcome with a mix of operating points known to be physical. The worst case of such a
policy is the sum of each step's dearest cell, less what the budgets spare, plus the links' own
cost. The program finds the policy where that is least.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.devices.link import LinkProgram
from ieng.devices.ports import Horizon
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.model.power.network import PowerNetwork
from ieng.model.problems import compiled
from ieng.model.trade import TradeVariables
from ieng.robust import tuning
from ieng.robust.vertices import Vertices
from ieng.solver.highs import Highs
from ieng.solver.values import add_parameter, assign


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
        self.formulation = data.formulation
        model = pyo.ConcreteModel()
        with PauseGC():
            model.steps = pyo.RangeSet(0, data.step_count - 1)
            self._trade = TradeVariables(model, data.devices, most_mw=None)
            block = model.network = pyo.Block()
            self._network = PowerNetwork(block, self._trade, data, Horizon.STEPS)
            own_cost = sum(block.step_cost.values()) + block.violation_cost + block.penalty
            self.objective = own_cost + _add_steering(block, self._network.linked_flows)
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
        assign(network.block.flow_price, price)
        assign(network.block.flow_target, target_mw)
        assign(network.block.pull, pull)
        self._solver.solve()
        feasible = network.step_violations() == 0
        return StepPoints(
            network.linked_mw(), network.step_costs(), feasible, network.repair.memory()
        )


def _add_steering(block: pyo.Block, flows: list[Any]) -> Any:
    places = range(len(flows))
    add_parameter(block, "flow_price", places)
    add_parameter(block, "flow_target", places)
    add_parameter(block, "pull")
    block.distance = pyo.Var(places)

    @block.Constraint(places, (-1, 1))
    def distance_from_target(block: pyo.Block, at: int, sign: int) -> Any:
        return sign * (flows[at] - block.flow_target[at]) <= block.distance[at]

    return sum(block.flow_price[at] * flows[at] + block.pull * block.distance[at] for at in places)


@dataclass(frozen=True)
class PolicyBound:
    cost: float  # infinite if no such policy holds the limits
    weight: Floats  # [cell] how much the bound rests on it
    conflict: Floats  # [step] how much its cells disagree on the linked flows
    linked_mw: Floats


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
        conflict = np.bincount(step, dissent + tuning.MIXING_CONFLICT * share * (1 - share))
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

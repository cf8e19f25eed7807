"""A linear model of the dispatch of one trade, as a function of the outcome.

Each dispatched outcome gives every step a Benders cut: the tangent of the step's cost in the
forecast errors and the linked flows. A step costs the greatest of its cuts, and the links join
the steps as in the full model. It is solved in a millisecond, and only guides a search.
"""

import highspy
import numpy as np
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.devices.link import LinkProgram
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.model.power.data import PowerData
from ieng.solver.highs import Highs

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # the last basis stays dual or primal feasible, respectively


class CutModel:
    """Columns: the deviations up and down [group, step], each step's cost, and the links'."""

    def __init__(self, data: PowerData, links: LinkProgram) -> None:
        self._data, self._flows = data, links.flows(data.step_count)
        bands, steps = data.uncertainty, data.step_count
        self._width = np.array([bands.up, -bands.down])  # the relative error per unit of a column
        highs = self._highs = Highs()
        self._columns = highs.add_columns(np.zeros(self._width.size), 0, 1)
        highs.add_columns(np.ones(steps), -np.inf, np.inf)
        before = sparse.csr_matrix((links.matrix.shape[0], highs.size))
        highs.add_columns(links.cost, *links.bounds)
        highs.changeObjectiveOffset(links.constant)
        highs.add_rows(sparse.hstack([before, links.matrix]), *links.row_bounds)
        spending = sparse.kron([[1, 1]], sparse.kron(np.eye(len(bands.budget)), np.ones(steps)))
        self._first_budget = highs.getNumRow()
        highs.add_rows(spending, 0, bands.budget)

    def add_cuts(self, operation: PowerOperation, slopes: Floats) -> None:
        """`slopes` [group, step] are the marginal costs of the groups' relative errors."""
        data, scale = self._data, self._data.cost_scale
        error = data.uncertainty.group_factor(operation.deviation) - 1
        at_zero = operation.step_costs - (slopes * error).sum(axis=0)
        at_zero += (operation.link_price * operation.linked_mw).sum(axis=0)
        by_error = _by_step(-slopes * self._width / scale)
        by_flow = _by_step(operation.link_price * data.base_mw / scale) @ self._flows
        rows = sparse.hstack([by_error, sparse.identity(data.step_count), by_flow])
        self._highs.add_rows(rows, at_zero / scale, np.inf)

    def cost(self, deviation: Floats) -> tuple[float, Floats]:
        """Of one outcome, with its slopes. The outcome need not keep to the budgets."""
        fixed = np.array([deviation, -deviation]).clip(min=0)
        self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)  # only bounds change
        cost, solution = self._solve(0 * fixed, fixed, fixed, np.inf)
        duals = np.reshape(solution.col_dual[: fixed.size], fixed.shape)
        span = (self._width[0] - self._width[1]).clip(min=np.finfo(float).tiny)
        return cost, (duals[0] - duals[1]) * self._data.cost_scale / span

    def cheapest(self, slopes: Floats) -> tuple[float, Floats]:
        """The outcome in the set whose cost less `slopes` x its errors is least, and that cost."""
        reward, movable = slopes * self._width, 1.0 * (self._width != 0)
        budget = self._data.uncertainty.budget
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)  # only costs change
        cost, solution = self._solve(-reward, 0 * movable, movable, budget)
        columns = np.reshape(solution.col_value[: reward.size], reward.shape)
        error = (columns * self._width).sum(axis=0)
        width = np.where(error > 0, self._width[0], -self._width[1])
        deviation = np.divide(error, width, out=np.zeros_like(error), where=width > 0)
        return cost + float((reward * columns).sum()), deviation.clip(-1, 1)

    def _solve(
        self, cost: Floats, lower: Floats, upper: Floats, budget: Ints | float
    ) -> tuple[float, highspy.HighsSolution]:
        highs, size, scale = self._highs, len(self._columns), self._data.cost_scale
        highs.changeColsCost(size, self._columns.astype(np.int32), cost.ravel() / scale)
        highs.bound(self._columns, lower.ravel(), upper.ravel())
        for group, steps in enumerate(np.broadcast_to(budget, cost.shape[1])):
            highs.changeRowBounds(self._first_budget + group, -np.inf, float(steps))
        highs.run()
        if not highs.is_optimal:
            highs.clearSolver()  # cuts that are nearly alike can spoil the last basis
            highs.run()
        if not highs.is_optimal:
            status = highs.getModelStatus().name
            raise NotConvergedError(f"The search for the least gain ended with {status}.")
        return highs.getInfo().objective_function_value * scale, highs.getSolution()


def _by_step(values: Floats) -> sparse.csr_matrix:
    """A row for each step, which holds that step's entries of `values` [..., step]."""
    steps, columns = values.shape[-1], np.arange(values.size)
    return sparse.csr_matrix((values.ravel(), (columns % steps, columns)), (steps, values.size))

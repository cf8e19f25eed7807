"""A linear stand-in for the dispatch of one trade, as a function of the outcome.

Each dispatched outcome gives every step a Benders cut: the tangent of the step's cost in the
forecast errors and the battery powers. A step costs the greatest of its cuts, and the batteries
link the steps as in the full model. It is solved in a millisecond, and only guides a search.
"""

import highspy
import numpy as np
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.model.power.data import PowerData
from ieng.robust.storage_lp import storage_columns
from ieng.solver.highs import Highs

_INFINITY = highspy.kHighsInf
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # the last basis stays dual or primal feasible, respectively


class CutModel:
    """Columns: the deviations up and down [group, step], each step's cost, and the batteries."""

    def __init__(self, data: PowerData) -> None:
        self._data, self._storage = data, storage_columns(data)
        bands, steps, storage = data.uncertainty, data.step_count, self._storage
        self._width = np.array([bands.up, -bands.down])  # the relative error per unit of a column
        size = self._width.size
        self._columns = np.arange(size, dtype=np.int32)
        self._highs = Highs()
        self._highs.addCols(
            size + steps + len(storage.cost),
            np.concatenate([np.zeros(size), np.ones(steps), storage.cost]),
            np.concatenate([np.zeros(size), np.full(steps, -_INFINITY), storage.lower]),
            np.concatenate([np.ones(size), np.full(steps, _INFINITY), storage.upper]),
            *(0, [], [], []),
        )
        before = sparse.csr_matrix((len(storage.start), size + steps))
        self._add_rows([before, storage.balance], storage.start, storage.start)
        spending = sparse.kron([[1, 1]], sparse.kron(np.eye(len(bands.budget)), np.ones(steps)))
        self._first_budget = self._highs.getNumRow()
        self._add_rows([spending], np.zeros(len(bands.budget)), bands.budget.astype(float))

    def add_cuts(self, operation: PowerOperation, slopes: Floats) -> None:
        """`slopes` [group, step] are the marginal costs of the groups' relative errors."""
        data, scale = self._data, self._data.cost_scale
        error = data.uncertainty.group_factor(operation.deviation) - 1
        at_zero = operation.step_costs - (slopes * error).sum(axis=0)
        at_zero += (operation.storage_price * operation.storage_mw).sum(axis=0)
        by_error = _by_step(-slopes * self._width / scale)
        by_power = _by_step(operation.storage_price * data.base_mw / scale) @ self._storage.power
        blocks = [by_error, sparse.identity(data.step_count), by_power]
        self._add_rows(blocks, at_zero / scale, np.full(data.step_count, _INFINITY))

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
        highs.changeColsCost(size, self._columns, cost.ravel() / scale)
        highs.changeColsBounds(size, self._columns, lower.ravel(), upper.ravel())
        for group, steps in enumerate(np.broadcast_to(budget, cost.shape[1])):
            highs.changeRowBounds(self._first_budget + group, -_INFINITY, float(steps))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # cuts that are nearly alike can spoil the last basis
            highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise NotConvergedError(f"The search for the least gain ended with {status.name}.")
        return highs.getInfo().objective_function_value * scale, highs.getSolution()

    def _add_rows(self, blocks: list[sparse.spmatrix], lower: Floats, upper: Floats) -> None:
        rows = sparse.hstack(blocks, format="csr")
        self._highs.addRows(
            len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )


def _by_step(values: Floats) -> sparse.csr_matrix:
    """A row for each step, which holds that step's entries of `values` [..., step]."""
    steps, columns = values.shape[-1], np.arange(values.size)
    return sparse.csr_matrix((values.ravel(), (columns % steps, columns)), (steps, values.size))

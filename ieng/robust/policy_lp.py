"""An upper bound on the cost of all outcomes in a part of the set, as a linear program.

The batteries follow one schedule whatever happens, and each step meets its outcome with a mix of
operating points known to be physical. The worst case of such a policy is the sum of each step's
dearest cell, less what the budgets spare, and the program finds the policy where that is least.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.model.power.data import PowerData
from ieng.robust import tuning
from ieng.robust.storage_lp import storage_columns
from ieng.robust.vertices import Vertices
from ieng.solver.highs import Highs

_INFINITY = highspy.kHighsInf


@dataclass(frozen=True)
class PolicyBound:
    cost: float  # infinite if no such policy holds the limits
    weight: Floats  # [cell] how much the bound rests on it
    conflict: Floats  # [step] how much its cells disagree on what the batteries should do
    storage_mw: Floats  # [battery, step] what they do


class PolicyProgram:
    """Power is in units of the network's scale and cost in cost scales.

    Columns: charge, discharge and level [battery, step]; each step's worst cost; each budget's
    price; the shortfalls; then the operating points. Rows: for each cell its cost, its mix and its
    battery powers; then the energy balances.
    """

    def __init__(self, data: PowerData, vertices: Vertices) -> None:
        self._data, self._vertices = data, vertices
        count, cells = len(data.grid.batteries.index), len(vertices.cell_step)
        self._cell_rows = np.arange((2 + count) * cells, dtype=np.int32).reshape(2 + count, cells)
        self._row_lower = np.repeat([0.0, 1.0] + [0.0] * count, cells)
        self._row_upper = np.repeat([_INFINITY, 1.0] + [0.0] * count, cells)
        self._idle = np.zeros((count, data.step_count))
        self.has_points = np.zeros(cells, bool)
        self._highs = Highs()
        self._add_frame()

    def add_points(self, cells: Ints, storage_mw: Floats, cost: Floats) -> None:
        """Operating points that hold every limit, one for each of `cells`."""
        data, count = self._data, len(cells)
        values = np.vstack([-cost / data.cost_scale, np.ones(count), storage_mw / data.base_mw])
        columns = np.broadcast_to(np.arange(count), values.shape)
        matrix = sparse.csc_matrix(
            (values.ravel(), (self._cell_rows[:, cells].ravel(), columns.ravel())),
            shape=(self._highs.getNumRow(), count),
        )
        self._add_columns(matrix, np.zeros(count), np.zeros(count), np.full(count, _INFINITY))
        self.has_points[cells] = True

    def bound(self, allowed: Bools) -> PolicyBound | None:
        """For the outcomes made of allowed cells, or None if the budgets leave none."""
        rows, active = self._cell_rows.ravel(), np.tile(allowed, len(self._cell_rows))
        lower = np.where(active, self._row_lower, -_INFINITY)
        self._highs.changeRowsBounds(
            len(rows), rows, lower, np.where(active, self._row_upper, _INFINITY)
        )
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return self._without_optimum(allowed)
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual)[self._cell_rows]
        values = np.array(solution.col_value)
        charge, discharge = values[: len(self._flow_upper)].reshape(2, *self._idle.shape)
        storage_mw = (charge - discharge) * self._data.base_mw
        cost = self._physical_cost(values)

        share, price, step = duals[0], duals[2:], self._vertices.cell_step
        step_price = np.array([np.bincount(step, row) for row in price]).reshape(-1, step[-1] + 1)
        dissent = np.abs(price - share * step_price[:, step]).T @ self._battery_range
        conflict = np.bincount(step, dissent + tuning.MIXING_CONFLICT * share * (1 - share))
        return PolicyBound(
            cost, share + dissent / (1 + dissent), conflict.astype(float), storage_mw
        )

    def _without_optimum(self, allowed: Bools) -> PolicyBound | None:
        """An unbounded program means that the part is empty. Anything else proves nothing."""
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kUnbounded:
            return None
        return PolicyBound(
            np.inf, allowed.astype(float), np.zeros(self._data.step_count), self._idle
        )

    def _physical_cost(self, values: Floats) -> float:
        """The optimum, solved again with one direction each if a battery ran both ways."""
        highs, size = self._highs, len(self._flow_upper) // 2
        flows = values[: 2 * size].reshape(2, size)
        overlapping = flows.min(axis=0, initial=np.inf).max(initial=0) > tuning.POWER_TOLERANCE
        columns, zeros = np.arange(2 * size, dtype=np.int32), np.zeros(2 * size)
        if overlapping:
            kept = np.concatenate([flows[0] >= flows[1], flows[0] < flows[1]])
            highs.changeColsBounds(2 * size, columns, zeros, self._flow_upper * kept)
            highs.run()
            values = np.array(highs.getSolution().col_value)
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        cost = highs.getInfo().objective_function_value * self._data.cost_scale
        if overlapping:
            highs.changeColsBounds(2 * size, columns, zeros, self._flow_upper)
        return (
            cost
            if solved and values[self._shortfalls].max(initial=0) <= tuning.POWER_TOLERANCE
            else np.inf
        )

    def _add_frame(self) -> None:
        data, vertices, storage = self._data, self._vertices, storage_columns(self._data)
        steps, cells, count = data.step_count, len(vertices.cell_step), len(self._idle)
        lower, upper = (np.append(b, storage.start) for b in (self._row_lower, self._row_upper))
        self._highs.addRows(len(lower), lower, upper, 0, [], [], [])

        at_step = sparse.identity(steps, format="csr")[vertices.cell_step]
        power = sparse.kron(sparse.identity(count), at_step) @ storage.power
        shortfall = sparse.identity(count * cells)
        spending = sparse.csr_matrix(vertices.cell_spending.T.astype(float))
        matrix = sparse.bmat(
            [
                [None, at_step, spending, None, None],
                [None, sparse.csr_matrix((cells, steps)), None, None, None],
                [-power, None, None, shortfall, -shortfall],
                [storage.balance, None, None, None, None],
            ],
            format="csc",
        )
        self._flow_upper = storage.upper[: 2 * self._idle.size]
        self._battery_range = self._flow_upper[::steps].reshape(2, count).sum(axis=0)
        kinds: list[tuple[Any, ...]] = [  # how many, cost, lower and upper bound
            (len(storage.cost), storage.cost, storage.lower, storage.upper),
            (steps, 1, -_INFINITY, _INFINITY),
            (len(vertices.budget), vertices.budget, 0, _INFINITY),
            (2 * count * cells, tuning.SHORTFALL_PRICE * data.dearest_share, 0, _INFINITY),
        ]
        costs, lows, highs = (
            np.concatenate([np.broadcast_to(kind[k], kind[0]) for kind in kinds]) for k in (1, 2, 3)
        )
        self._shortfalls = slice(len(costs) - 2 * count * cells, len(costs))
        self._add_columns(matrix, costs, lows, highs)

    def _add_columns(
        self, matrix: sparse.csc_matrix, cost: Floats, lower: Floats, upper: Floats
    ) -> None:
        self._highs.addCols(
            len(cost),
            cost,
            lower,
            upper,
            matrix.nnz,
            matrix.indptr[:-1],
            matrix.indices,
            matrix.data,
        )

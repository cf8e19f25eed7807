"""The search for the outcome in which a trade saves least against no trade.

The saving is a difference of two convex costs, so its least need not lie at a vertex of the set.
The difference-of-convex algorithm (DCA; Pham Dinh and Le Thi, 1997) finds inner points too: it
replaces the cost with the trade by its tangent, and minimises what is left over the whole set.

It runs on a linear model of the dispatch, which only guides the search. Each dispatched outcome
gives every step a Benders cut: the tangent of its cost in the forecast errors and the linked flows.
A step costs the greatest of its cuts, and the links join the steps as in the full model.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.devices.link import LinkProgram
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.model.power.data import PowerData
from ieng.robust import tuning
from ieng.robust.local_search import LocalSearch
from ieng.solver.highs import Highs

logger = logging.getLogger(__name__)

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # the last basis stays dual or primal feasible, respectively


@dataclass(frozen=True)
class Saving:
    """One outcome, dispatched without the trade and with it."""

    alone: PowerOperation
    trading: PowerOperation

    @property
    def amount(self) -> float:
        """To the power operator, before payment. A trade that breaks a limit is worth nothing."""
        return -np.inf if self.trading.violation else self.alone.cost - self.trading.cost


class Recourse:
    """The dispatches of one trade, and the cut model that they give."""

    def __init__(self, search: LocalSearch) -> None:
        self.search = search.copy()  # it will hold outcomes that are not in the set
        self.model = CutModel(search.data, search.dispatch.link_program)
        self._cut: set[bytes] = set()
        self.learn(search)
        for extreme in search.extremes():
            with suppress(InfeasibleError, NotConvergedError):  # it may lie beyond the budgets
                self.visit(extreme)

    def learn(self, search: LocalSearch) -> None:
        """Take the cuts of what another search of the same trade has dispatched."""
        self.search.adopt(search)
        for operation in search.operations:
            self.visit(operation.deviation)

    def visit(self, deviation: Floats) -> PowerOperation:
        operation = self.search.visit(deviation)
        if not operation.violation and (key := operation.deviation.tobytes()) not in self._cut:
            self._cut.add(key)
            self.model.add_cuts(operation, self.search.slopes(deviation))
        return operation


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


class LeastGainSearch:
    """What it learns of the costs without trade serves every trade that it is given."""

    def __init__(self, alone: LocalSearch) -> None:
        self.alone = Recourse(alone)
        self._extremes, self._data = alone.extremes(), alone.data

    @cached_property
    def balanced(self) -> Floats:
        """The outcome nearest to neither import nor surplus, which is bad for any trade.

        There a fuel cell displaces nothing, and an electrolyser runs on imported power.
        """
        return _tidy(self.alone.model.cheapest(self._mean_slopes)[1])

    def least(self, search: LocalSearch, starts: list[Floats], tolerance: float) -> Saving:
        """Of the trade of `search`. Ends when the cuts promise no more than `tolerance` less."""
        for deviation in starts:
            if (operation := search.visit(deviation)).violation:
                return Saving(self.alone.visit(deviation), operation)
        trading = Recourse(search)
        found = [self.saving(trading, deviation) for deviation in starts]
        for _ in range(tuning.MAX_GAIN_DISPATCHES):
            least = min(found, key=lambda saving: saving.amount)
            if least.trading.violation:
                break
            try:
                promised, deviation = self._propose(trading.model, least.trading.deviation)
                # The cuts are exact where they were taken, but for what an extension adds.
                known = self._estimate(trading.model, least.trading.deviation)
            except NotConvergedError as error:
                logger.warning("%s It keeps the least that it has found.", error)
                break
            if promised > known - tolerance or any(
                np.array_equal(deviation, each.trading.deviation) for each in found
            ):
                break
            found.append(self.saving(trading, deviation))
        return min(found, key=lambda saving: saving.amount)

    def saving(self, trading: Recourse, deviation: Floats) -> Saving:
        return Saving(self.alone.visit(deviation), trading.visit(deviation))

    @cached_property
    def _mean_slopes(self) -> Floats:
        return np.mean([self.alone.model.cost(each)[1] for each in self._extremes], axis=0)

    def _estimate(self, trading: CutModel, deviation: Floats) -> float:
        return self.alone.model.cost(deviation)[0] - trading.cost(deviation)[0]

    def _propose(self, trading: CutModel, known: Floats) -> tuple[float, Floats]:
        """The least by the cuts: from several starts, and then with some steps at an extreme."""
        starts = (self.balanced, known, *self._extremes)
        least, best = min((self._descend(trading, each) for each in starts), key=lambda x: x[0])
        steps = np.arange(self._data.step_count)
        for _ in range(tuning.MAX_GAIN_SWEEPS):
            before = least
            for block in np.array_split(steps, min(len(steps), tuning.GAIN_BLOCKS)):
                for extreme in self._extremes:
                    start = np.where(np.isin(steps, block), extreme, best)
                    saving, deviation = self._descend(trading, start, least)
                    if saving < least - self._noise:
                        least, best = saving, deviation
            if least == before:
                break
        return least, _tidy(best)

    def _descend(
        self, trading: CutModel, deviation: Floats, to_beat: float = np.inf
    ) -> tuple[float, Floats]:
        """DCA."""
        slopes, saving = trading.cost(deviation)[1], np.inf
        for _ in range(tuning.MAX_SWEEPS):
            alone, deviation = self.alone.model.cheapest(slopes)
            cost, slopes = trading.cost(deviation)
            if (saving := alone - cost) > to_beat - self._noise:
                break
            to_beat = saving
        return saving, deviation

    @property
    def _noise(self) -> float:
        return tuning.NOISE * self._data.cost_scale


def _tidy(deviation: Floats) -> Floats:
    """Rounded towards the forecast, so that it stays in the set and is known when met again."""
    scale = 10**tuning.DEVIATION_DECIMALS
    return np.trunc((deviation * scale).round(1)) / scale + 0.0


def _by_step(values: Floats) -> sparse.csr_matrix:
    """A row for each step, which holds that step's entries of `values` [..., step]."""
    steps, columns = values.shape[-1], np.arange(values.size)
    return sparse.csr_matrix((values.ravel(), (columns % steps, columns)), (steps, values.size))

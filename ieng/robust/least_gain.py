"""The search for the outcome in which a trade saves least against no trade.

The saving is a difference of two convex costs, so its least need not lie at a vertex of the set.
The difference-of-convex algorithm (DCA; Pham Dinh and Le Thi, 1997) finds inner points too: it
replaces the cost with the trade by its tangent, and minimises what is left over the whole set.
It runs on cut models. Each outcome that it proposes is dispatched, which adds cuts.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.cut_model import CutModel
from ieng.robust.local_search import LocalSearch

logger = logging.getLogger(__name__)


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
        """DCA. Among outcomes that save alike it leans to the balanced one."""
        slopes, saving = trading.cost(deviation)[1], np.inf
        for _ in range(tuning.MAX_SWEEPS):
            slopes += tuning.LEAN_TO_BALANCE * (self._mean_slopes - slopes)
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

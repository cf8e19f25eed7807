"""What a robust trade is chosen for. All criteria share one loop, and hold every limit.

Each is a cost of the power operator that the loop makes least, beside the gas operator's own:

    worst_cost      max over the set of  C(trade, u)
    sure_gain       max over the set of  C(trade, u) - C(no trade, u)
    expected_gain   mean over days of    C(trade, u)
"""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.case.uncertainty import planning_days, within_set
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.least_gain import Saving
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master
from ieng.robust.savings import Savings, SavingSearch
from ieng.robust.subproblem import Subproblem

logger = logging.getLogger(__name__)


class Criterion:
    """The paper's, from which the others depart. `alone` holds the outcomes without trade."""

    name = "worst_cost"
    by_worst_cost = True  # or else a dearer outcome refutes no trade, unless it breaks a limit

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        self.subproblem, self.alone = subproblem, alone
        self._savings = SavingSearch(subproblem, alone)

    def seed(self, master: Master) -> None:
        """Give the master its first scenarios."""
        self.add(master, self.alone.worst)

    def add(self, master: Master, operation: PowerOperation) -> None:
        master.add(operation)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        """Look for the outcomes that decide the cost of `trade`, or that break a limit."""
        return self.subproblem.search(trade, scenarios[-2:])

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        """Whatever more is due for a trade that may be final, before its cost is bounded."""

    def cost(self, search: LocalSearch) -> float:
        return search.worst.cost

    def least_gap(self, number: int) -> float:
        """A share of the surplus that may lie between trades in this round, whatever the gap."""
        return 0.0

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        """The outcome that the master should know of."""
        return search.worst

    def replayed(self, master: Master) -> list[Floats]:
        """The outcomes that the simulators judge, beside the forecast and the dearest."""
        return master.deviations

    def savings(self, search: LocalSearch, surplus: float) -> Savings | None:
        """None where there is one outcome only, or no trade."""
        if self.subproblem.is_idle or not search.trade.any():
            return None
        logger.info("Searching for the outcome in which the trade saves least")
        return self._savings.survey(search, surplus)


class _GainCriterion(Criterion):
    """The worst cost decides nothing here, so it is sought only for a trade that may be final."""

    by_worst_cost = False

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        search.descend(search.corners())
        search.recombine()

    def _empty_search(self, trade: Floats) -> LocalSearch:
        return LocalSearch(self.subproblem.dispatch, self.subproblem.vertices, trade)


class SureGain(_GainCriterion):
    name = "sure_gain"

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        super().__init__(subproblem, alone)
        self._violations: list[Floats] = []

    def seed(self, master: Master) -> None:
        self.add(master, self._savings.without_trade(self._savings.balanced))

    def add(self, master: Master, operation: PowerOperation) -> None:
        self._violations += [operation.deviation] if operation.violation else []
        master.add(operation, baseline=self._savings.without_trade(operation.deviation).cost)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        search = self._empty_search(trade)
        self._savings.find_least(search, scenarios[-1:], surplus)
        return search

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        super().scrutinise(search, surplus)
        self._savings.survey(search, surplus)

    def cost(self, search: LocalSearch) -> float:
        return 0.0 if search is self.alone else -self._savings.least(search).amount

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        return search.worst if search.worst.violation else self._savings.least(search).trading

    def least_gap(self, number: int) -> float:
        """An outcome can use up a battery in any few steps, so the last percent is very costly."""
        settings = self.alone.data.case.settings.uncertainty
        if settings is None or settings.gap_percent is not None or number <= tuning.EASY_ROUNDS:
            return 0.0
        return min(
            tuning.SURE_GAIN_GAP * (number / tuning.SURE_GAIN_ROUNDS) ** 3, tuning.WIDEST_GAP
        )

    def replayed(self, master: Master) -> list[Floats]:
        return [*self.alone.corners(), *self._violations]


class ExpectedGain(_GainCriterion):
    name = "expected_gain"

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        super().__init__(subproblem, alone)
        self._on_days = {alone: self._empty_search(alone.trade)}  # days may lie outside the set

    def seed(self, master: Master) -> None:
        for corner in self.alone.corners():
            self.add(master, self.alone.visit(corner))
        master.add_days(self._days)

    def add(self, master: Master, operation: PowerOperation) -> None:
        """Only its limits count, so its baseline puts its cost out of reach of the mean."""
        data = self.alone.data
        reach = tuning.COST_REACH * data.step_count * data.dearest_share * data.cost_scale
        master.add(operation, baseline=abs(operation.cost - self.cost(self.alone)) + reach)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        search = self._empty_search(trade)
        search.descend(search.corners())
        self._on_days[search] = self._empty_search(trade)
        return search

    def cost(self, search: LocalSearch) -> float:
        return float(np.mean([each.trading.cost for each in self._day_savings(search)]))

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        return search.worst if search.worst.violation else None

    def savings(self, search: LocalSearch, surplus: float) -> Savings | None:
        savings = super().savings(search, surplus)
        return savings and replace(savings, days=self._day_savings(search))

    def _day_savings(self, search: LocalSearch) -> tuple[Saving, ...]:
        return tuple(Saving(day, self._on_days[search].visit(day.deviation)) for day in self._days)

    @cached_property
    def _days(self) -> list[PowerOperation]:
        """Without trade. A day that cannot be survived so has no cost, and is cut to the set."""
        bands, alone = self.alone.data.uncertainty, self._on_days[self.alone]

        def survivable(day: Floats) -> bool:
            try:
                return not alone.visit(day).violation
            except (InfeasibleError, NotConvergedError):
                return False

        days = planning_days(bands)
        logger.info("Scheduling %d days of forecast error without trade", len(days))
        return [alone.visit(day if survivable(day) else within_set(bands, day)) for day in days]


def criterion_of(subproblem: Subproblem, alone: LocalSearch) -> Criterion:
    """The case's. Where the set holds one outcome only, the three are the same."""
    name = alone.data.case.settings.bargaining.criterion
    kinds = {kind.name: kind for kind in (Criterion, SureGain, ExpectedGain)}
    return (Criterion if subproblem.is_idle else kinds[name])(subproblem, alone)

"""What a robust trade is chosen for. All criteria share one loop, and hold every limit.

Each is a cost of the power operator that the loop makes least, beside the gas operator's own:

    worst_cost      max over the set of  C(trade, u)
    sure_gain       max over the set of  C(trade, u) - C(no trade, u)
    expected_gain   mean over days of    C(trade, u)
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.case.samples import planning_days, within_set
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.gain_bound import is_provable, prove_least_saving
from ieng.robust.least_gain import LeastGainSearch, Recourse, Saving
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master
from ieng.robust.subproblem import Subproblem


class Criterion:
    """The paper's, `worst_cost`, from which the others depart. `alone` is without trade."""

    can_hedge = True
    least_counts = False  # whether the operators bargain over the least gain

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        self.subproblem, self.alone = subproblem, alone
        self._least: dict[LocalSearch, Saving] = {}
        self._proven: set[LocalSearch] = set()

    def seed(self, master: Master) -> None:
        """Give the master its first scenarios."""
        self.add(master, self.alone.worst)

    def add(self, master: Master, operation: PowerOperation) -> None:
        master.add(operation)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        """Look for the outcomes that decide the cost of `trade`, or that break a limit."""
        return self.subproblem.search(trade, scenarios[-2:])

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        """Whatever more is due for a trade before its cost is bounded over the whole set."""

    def cost(self, search: LocalSearch) -> float:
        return search.worst.cost

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        """The outcome that the master should know of."""
        return search.worst

    def room(self, allowance: float) -> float:
        """How much dearer an outcome may turn out before the trade is refuted."""
        return allowance

    def replayed(self, master: Master) -> list[Floats]:
        """The outcomes that the simulators judge, beside the forecast and the dearest."""
        return master.deviations

    def saving(self, search: LocalSearch, replayed_cost: Callable[[PowerOperation], float]) -> float:
        """What the operators bargain over, for the power operator and before payment."""
        return replayed_cost(self.alone.worst) - replayed_cost(search.worst)

    def least_saving(self, search: LocalSearch, surplus: float) -> tuple[Saving, bool]:
        """Against no trade under the same outcome, and whether it is proven to be the least."""
        if self.subproblem.is_idle:
            return Saving(self.alone.worst, search.worst), True
        if search not in self._least:
            self._find_least(search.copy(), search, [search.data.forecast()], surplus)
        return self._least[search], search in self._proven

    def savings(self, search: LocalSearch) -> dict[str, Saving]:
        """In some outcomes that have a name."""
        names = ("high load, low generation", "low load, high generation")
        outcomes = {"forecast": search.data.forecast()}
        outcomes |= dict(zip(names, search.corners(), strict=True))
        trading = search.copy()
        return {
            name: Saving(self._gains.alone.visit(deviation), trading.visit(deviation))
            for name, deviation in outcomes.items()
        }

    def day_savings(self, search: LocalSearch) -> list[Saving]:
        """On the days that a mean is taken over, if one is."""
        return []

    @cached_property
    def _gains(self) -> LeastGainSearch:
        return LeastGainSearch(self.alone)

    def _find_least(
        self, visits: LocalSearch, search: LocalSearch, starts: list[Floats], surplus: float
    ) -> None:
        starts = [*search.corners(), *starts]
        self._least[search] = self._gains.least(visits, starts, tuning.GAIN_TOLERANCE * surplus)


class _GainCriterion(Criterion):
    """The worst cost decides nothing here, so it is sought only for a trade that may be final."""

    can_hedge = False

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        search.descend(search.corners())
        search.recombine()

    def room(self, allowance: float) -> float:
        return np.inf

    def _empty_search(self, trade: Floats) -> LocalSearch:
        return LocalSearch(self.subproblem.dispatch, self.subproblem.vertices, trade)


class SureGain(_GainCriterion):
    least_counts = True

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        super().__init__(subproblem, alone)
        self._breaches: list[Floats] = []

    def seed(self, master: Master) -> None:
        self.add(master, self._gains.alone.visit(self._gains.balanced))

    def add(self, master: Master, operation: PowerOperation) -> None:
        self._breaches += [operation.deviation] if operation.breach else []
        master.add(operation, baseline=self._gains.alone.visit(operation.deviation).cost)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        search = self._empty_search(trade)
        self._find_least(search, search, scenarios[-1:], surplus)
        self._keep_breach(search)
        return search

    def scrutinise(self, search: LocalSearch, surplus: float) -> None:
        super().scrutinise(search, surplus)
        if is_provable(search.data) and not self.subproblem.obstacle and search not in self._proven:
            tolerance = tuning.GAIN_PROOF_GAP * surplus
            self._least[search], proven = prove_least_saving(
                self._gains.alone, Recourse(search), self._least[search], tolerance
            )
            self._proven |= {search} if proven else set()
            self._keep_breach(search)

    def cost(self, search: LocalSearch) -> float:
        return 0.0 if search is self.alone else -self._least[search].amount

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        return search.worst if search.worst.breach else self._least[search].trading

    def replayed(self, master: Master) -> list[Floats]:
        return [*self.alone.corners(), *self._breaches]

    def saving(self, search: LocalSearch, replayed_cost: Callable[[PowerOperation], float]) -> float:
        savings = self._least[search], self.savings(search)["forecast"]
        return min(replayed_cost(each.alone) - replayed_cost(each.trading) for each in savings)

    def _keep_breach(self, search: LocalSearch) -> None:
        if (trading := self._least[search].trading).breach:
            search.visit(trading.deviation)


class ExpectedGain(_GainCriterion):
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
        reach = tuning.COST_REACH * data.step_count * data.cost_scale
        master.add(operation, baseline=abs(operation.cost - self.cost(self.alone)) + reach)

    def search(self, trade: Floats, scenarios: list[Floats], surplus: float) -> LocalSearch:
        search = self._empty_search(trade)
        search.descend(search.corners())
        self._on_days[search] = self._empty_search(trade)
        return search

    def cost(self, search: LocalSearch) -> float:
        return float(np.mean([each.trading.cost for each in self.day_savings(search)]))

    def critical(self, search: LocalSearch) -> PowerOperation | None:
        return search.worst if search.worst.breach else None

    def saving(self, search: LocalSearch, replayed_cost: Callable[[PowerOperation], float]) -> float:
        return self.cost(self.alone) - self.cost(search)

    def day_savings(self, search: LocalSearch) -> list[Saving]:
        return [Saving(day, self._on_days[search].visit(day.deviation)) for day in self._days]

    @cached_property
    def _days(self) -> list[PowerOperation]:
        """Without trade. A day that cannot be survived so has no cost, and is cut to the set."""
        bands, alone = self.alone.data.uncertainty, self._on_days[self.alone]

        def survivable(day: Floats) -> bool:
            try:
                return not alone.visit(day).breach
            except (InfeasibleError, NotConvergedError):
                return False

        days = planning_days(bands)
        return [alone.visit(day if survivable(day) else within_set(bands, day)) for day in days]


CRITERIA: dict[str, type[Criterion]] = {
    "worst_cost": Criterion,
    "sure_gain": SureGain,
    "expected_gain": ExpectedGain,
}

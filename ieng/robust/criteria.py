"""What a robust trade is chosen for. All criteria share one loop, and hold every limit.

Each is a cost of the power operator that the loop makes least, beside the gas operator's own:

    worst_cost      max over the set of  C(trade, u)
    sure_gain       max over the set of  C(trade, u) - C(no trade, u)
    expected_gain   mean over days of    C(trade, u)

A proof of the least gain, for steps that nothing links.

In one step both costs are convex in the errors. The cost without trade is then nowhere below its
tangents, and the cost with trade nowhere above the convex hull of its known points. Where one
tangent is the greatest, hull less tangent is convex, and so greatest at a corner of that region.
The greatest over all corners bounds the loss. That corner is dispatched, until the bound closes.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ieng.arrays import Floats
from ieng.case.uncertainty import planning_days, within_set
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.model.power.data import PowerData
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, CUT_SHORT, LOCAL_IS_GLOBAL, Bound
from ieng.robust.least_gain import LeastGainSearch, Recourse, Saving
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master
from ieng.robust.subproblem import Subproblem

logger = logging.getLogger(__name__)

_CORNERS = ("high load, low generation", "low load, high generation")


@dataclass(frozen=True)
class Savings:
    """Of one trade, before payment."""

    least: Saving
    bound: Bound  # how much less any outcome of the set can save
    named: dict[str, Saving]  # the forecast first, and then other outcomes of the set
    days: tuple[Saving, ...] = ()  # those that a mean is taken over, if one is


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

    def aim(self, number: int) -> float:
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
        self._breaches: list[Floats] = []

    def seed(self, master: Master) -> None:
        self.add(master, self._savings.without_trade(self._savings.balanced))

    def add(self, master: Master, operation: PowerOperation) -> None:
        self._breaches += [operation.deviation] if operation.breach else []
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
        return search.worst if search.worst.breach else self._savings.least(search).trading

    def aim(self, number: int) -> float:
        """An outcome can use up a battery in any few steps, so the last percent is very costly."""
        settings = self.alone.data.case.settings.uncertainty
        if settings is None or settings.gap_percent is not None or number <= tuning.EASY_ROUNDS:
            return 0.0
        return min(
            tuning.SURE_GAIN_GAP * (number / tuning.SURE_GAIN_ROUNDS) ** 3, tuning.WIDEST_GAP
        )

    def replayed(self, master: Master) -> list[Floats]:
        return [*self.alone.corners(), *self._breaches]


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
        return search.worst if search.worst.breach else None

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
                return not alone.visit(day).breach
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


class SavingSearch:
    """Compares trades with `alone`, and keeps the least saving that it has found for each."""

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        self._subproblem, self._alone = subproblem, alone
        self._least: dict[LocalSearch, Saving] = {}
        self._surveyed: dict[LocalSearch, Savings] = {}

    def without_trade(self, deviation: Floats) -> PowerOperation:
        return self._search.alone.visit(deviation)

    @property
    def balanced(self) -> Floats:
        return self._search.balanced

    def least(self, search: LocalSearch) -> Saving:
        return self._least[search]

    def find_least(self, search: LocalSearch, starts: list[Floats], surplus: float) -> None:
        """The corners and `starts` are dispatched in `search`, and the search goes on from them."""
        tolerance = tuning.GAIN_TOLERANCE * surplus
        self._keep(search, self._search.least(search, [*search.corners(), *starts], tolerance))

    def survey(self, search: LocalSearch, surplus: float) -> Savings:
        """All that a result tells of a trade. The least saving is proven where it can be."""
        known = self._surveyed.get(search)
        if known and known.named["worst cost"].trading is search.worst:
            return known
        trading, forecast = search.copy(), search.data.forecast()
        outcomes = {"forecast": forecast, "worst cost": search.worst.deviation}
        outcomes |= dict(zip(_CORNERS, search.corners(), strict=True))
        named = {
            name: Saving(self.without_trade(deviation), trading.visit(deviation))
            for name, deviation in outcomes.items()
        }
        if search not in self._least:
            tolerance = tuning.GAIN_TOLERANCE * surplus
            self._keep(search, self._search.least(trading, list(outcomes.values()), tolerance))
        for saving in named.values():
            self._keep(search, saving)
        bound = known.bound if known else self._prove(search, trading, surplus)
        self._surveyed[search] = Savings(self._least[search], bound, named)
        return self._surveyed[search]

    def _prove(self, search: LocalSearch, trading: LocalSearch, surplus: float) -> Bound:
        if self._subproblem.obstacle or not is_provable(search.data):
            cause = "batteries, budgets, capped generation or many groups are beyond the proof"
            return Bound(doubt=self._subproblem.obstacle or cause)
        least, gap = prove_least_saving(
            self._search.alone, Recourse(trading), tuning.GAIN_PROOF_GAP * surplus
        )
        self._keep(search, least)
        bound = Bound.within(gap, CONVEX_STEPS, LOCAL_IS_GLOBAL)
        return bound.doubted(CUT_SHORT, when=self._subproblem.dispatch.was_cut_short)

    def _keep(self, search: LocalSearch, saving: Saving) -> None:
        """An outcome that breaks a limit is told to the search whose worst case it is."""
        for own, operation in ((self._alone, saving.alone), (search, saving.trading)):
            if operation.breach:
                own.visit(operation.deviation)
        if search not in self._least or saving.amount < self._least[search].amount:
            self._least[search] = saving

    @cached_property
    def _search(self) -> LeastGainSearch:
        return LeastGainSearch(self._alone)


def is_provable(data: PowerData) -> bool:
    """Devices and budgets can link the steps, and a capacity within a band bends the set."""
    bands = data.uncertainty
    producing = data.grid.generators.available_mw != 0
    top = bands.sgen_factor(np.ones_like(bands.up), data.grid.generators.index)
    capped = any(
        (top[row] < 1 + bands.up[bands.sgen_group[index]] - tuning.NOISE)[producing[row]].any()
        for row, index in enumerate(data.grid.generators.index.tolist())
        if index in bands.sgen_group
    )
    budgeted = (bands.budget < (bands.up + bands.down > 0).sum(axis=1)).any()
    linked = data.links or budgeted
    return not (linked or capped) and len(bands.groups) <= tuning.MAX_PROVEN_GROUPS


def prove_least_saving(
    alone: Recourse, trading: Recourse, tolerance: float
) -> tuple[Saving, float]:
    """The least saving found, and how much less any outcome saves: `tolerance`, or infinite."""
    data = alone.search.data
    bands, span = data.uncertainty, data.uncertainty.up + data.uncertainty.down

    def visit(position: Floats) -> Saving:
        """A position runs from 0 at the bottom of each band to 1 at its top."""
        error = position * span - bands.down
        width = np.where(error > 0, bands.up, bands.down)
        deviation = np.divide(error, width, out=0 * span, where=width > 0)
        deviation = deviation.round(tuning.DEVIATION_DECIMALS).clip(-1, 1)
        return Saving(alone.visit(deviation), trading.visit(deviation))

    positions = [np.c_[list(corner)] + 0 * span for corner in product((0.0, 1.0), repeat=len(span))]
    found, gaps = [visit(position) for position in positions], []
    while not any(each.alone.breach or each.trading.breach for each in found):
        without = np.array([each.alone.step_costs for each in found]) / data.cost_scale
        with_trade = np.array([each.trading.step_costs for each in found]) / data.cost_scale
        slopes = np.array([alone.search.slopes(each.alone.deviation) for each in found])
        tables = np.array(positions), without, slopes * span / data.cost_scale, with_trade
        try:
            steps = [_step_bound(*(a[..., t] for a in tables)) for t in range(data.step_count)]
        except QhullError:
            break
        loss = with_trade - without
        gaps.append(data.cost_scale * np.abs([b for b, _ in steps] - loss.max(axis=0)).sum())
        stalled = (
            len(gaps) > tuning.PROOF_PATIENCE and gaps[-1] > gaps[-1 - tuning.PROOF_PATIENCE] / 2
        )
        if gaps[-1] <= tolerance or stalled:
            found.append(visit(tables[0][loss.argmax(axis=0), :, np.arange(data.step_count)].T))
            return min(found, key=_amount), float(gaps[-1]) if gaps[-1] <= tolerance else np.inf
        positions.append(np.array([corner for _, corner in steps]).T)
        found.append(visit(positions[-1]))
    return min(found, key=_amount), np.inf


def _amount(saving: Saving) -> float:
    return saving.amount


def _step_bound(
    points: Floats, without: Floats, slopes: Floats, with_trade: Floats
) -> tuple[float, Floats]:
    """The most that the trade can lose in one step, and where. `points` is [point, group].

    A tangent above a known point shows a cost that is not convex, and adds to the bound.
    """
    count, size = points.shape
    offsets = without - (slopes * points).sum(axis=1)
    centre = np.full(size, 0.5)
    roof = np.abs([*without, *with_trade]).max() + np.abs(slopes).sum(axis=1).max() + 1
    unit, zeros = np.eye(size + 1), np.zeros((size, 1))
    halfspaces = [  # each row (a, b) means a . (position, cost) + b <= 0
        np.c_[slopes, -np.ones(count), offsets],
        np.c_[-unit[:size], zeros],
        np.c_[unit[:size], zeros - 1],
        np.r_[unit[size], -2 * roof],
    ]
    region = HalfspaceIntersection(np.vstack(halfspaces), np.r_[centre, roof], qhull_options="QJ")
    corners = region.intersections[:, :size].clip(0, 1)
    lifted = np.vstack([np.c_[points, with_trade], np.r_[centre, roof]])
    facets = ConvexHull(lifted, qhull_options="QJ").equations
    floor = facets[facets[:, size] < -tuning.LEAST_FACET_TILT]
    hull = (-(corners @ floor[:, :size].T + floor[:, -1]) / floor[:, size]).max(axis=1)
    loss = hull - (corners @ slopes.T + offsets).max(axis=1)
    concavity = ((points @ slopes.T + offsets).max(axis=1) - without).max()
    return float(loss.max() + concavity), corners[loss.argmax()]

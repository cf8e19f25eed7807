"""What a trade saves the power operator against no trade, and a proof of the least saving.

The proof is for steps that nothing links. In one step both costs are convex in the errors. The
cost without trade is then nowhere below its tangents, and the cost with trade nowhere above the
convex hull of its known points. Where one tangent is the greatest, hull less tangent is convex, and
so greatest at a corner of that region. That corner is dispatched, until the bound closes.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ieng.arrays import Floats
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, CUT_SHORT, LOCAL_IS_GLOBAL, Bound
from ieng.robust.least_gain import LeastGainSearch, Recourse, Saving
from ieng.robust.local_search import LocalSearch
from ieng.robust.subproblem import Subproblem

_CORNERS = ("high load, low generation", "low load, high generation")


@dataclass(frozen=True)
class Savings:
    """Of one trade, before payment."""

    least: Saving
    bound: Bound  # how much less any outcome of the set can save
    named: dict[str, Saving]  # the forecast first, and then other outcomes of the set
    days: tuple[Saving, ...] = ()  # those that a mean is taken over, if one is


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
        if self._subproblem.obstacle or not is_provable(search):
            cause = "linked steps, budgets, capped generation or many groups are beyond the proof"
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
            if operation.violation:
                own.visit(operation.deviation)
        if search not in self._least or saving.amount < self._least[search].amount:
            self._least[search] = saving

    @cached_property
    def _search(self) -> LeastGainSearch:
        return LeastGainSearch(self._alone)


def is_provable(search: LocalSearch) -> bool:
    """Devices and budgets can link the steps, and a capacity within a band bends the set."""
    data, bands = search.data, search.data.uncertainty
    producing = data.grid.generators.available_mw != 0
    top = bands.sgen_factor(np.ones_like(bands.up), data.grid.generators.index)
    capped = any(
        (top[row] < 1 + bands.up[bands.sgen_group[index]] - tuning.NOISE)[producing[row]].any()
        for row, index in enumerate(data.grid.generators.index.tolist())
        if index in bands.sgen_group
    )
    budgeted = (bands.budget < (bands.up + bands.down > 0).sum(axis=1)).any()
    linked = search.dispatch.network.linked_flows or budgeted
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
    while not any(each.alone.violation or each.trading.violation for each in found):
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

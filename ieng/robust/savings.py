"""What a trade saves the power operator against no trade."""

from dataclasses import dataclass
from functools import cached_property

from ieng.arrays import Floats
from ieng.case.uncertainty import within_set
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, CUT_SHORT, LOCAL_IS_GLOBAL, Bound
from ieng.robust.gain_bound import least_saving_bound, obstacle
from ieng.robust.least_gain import LeastGainSearch, Saving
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
        """The bound is on the least saving that is kept after this."""
        if doubt := self._subproblem.obstacle or obstacle(search.data):
            return Bound(doubt=doubt)
        tolerance, bands = tuning.GAIN_PROOF_GAP * surplus, search.data.uncertainty
        try:
            least, deviation = least_saving_bound(
                self._search.alone.search, search, self._least[search], tolerance
            )
        except (InfeasibleError, NotConvergedError):
            return Bound(doubt=CUT_SHORT)
        if not len(search.worst.linked_mw):
            # Where steps stand alone, the outcome that the bound has found is the least.
            deviation = within_set(bands, deviation)
            self._keep(search, Saving(self.without_trade(deviation), trading.visit(deviation)))
        margin = self._least[search].amount - least
        bound = Bound.within(
            max(margin, 0.0), CONVEX_STEPS, LOCAL_IS_GLOBAL, tolerance=2 * tolerance
        )
        bound = bound.doubted("an outcome was found below the bound", not margin > -tolerance)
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

"""Column-and-constraint generation (C&CG; Zeng and Zhao, 2013).

The master problem picks a trade for the scenarios so far, the subproblem finds the outcome that is
worst for it, and that becomes a scenario. A deterministic run is the same loop on a set that holds
only the forecast. What "worst" means is the criterion's to say.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.bound import CUT_SHORT, EXACT, LOCAL_IS_GLOBAL, Bound, Stop
from ieng.robust.criteria import Savings, criterion_of
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master, MasterSolution
from ieng.robust.subproblem import Subproblem
from ieng.robust.upper_bound import Goal

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RobustRound:
    """The surplus by the master's scenarios, and by the worst outcome found for its trade."""

    scenarios: int
    master_surplus: float
    found_surplus: float


@dataclass(frozen=True)
class Plan:
    """A trade, the worst outcomes found for it, and how closely its cost is known."""

    search: LocalSearch
    worst: Bound  # how much dearer than the worst found an outcome can be
    regret: Bound = EXACT  # how much better another trade can be, by the criterion
    relaxed_regret: float | None = None  # the same by the SOCP relaxation, without repair
    scenarios: tuple[Floats, ...] = ()
    gas_marginal_cost: Floats | None = None
    marginal: dict[str, Floats] | None = None  # prices by bus, where the trade adapts to them
    last_marginal_cost: Floats | None = None  # of the gas operator, on which the bounds rest
    rounds: tuple[RobustRound, ...] = ()
    savings: Savings | None = None
    commitment_gap: float | None = None  # what other modes of the converters can save besides


def stop_reason(
    regret: float, allowance: float, new_scenario: bool, limit: Stop | None
) -> Stop | None:
    """Why the loop may end on a trade, if it may. One that breaks a limit has infinite regret."""
    if regret <= allowance:
        return Stop.GAP_MET
    if not new_scenario:
        return Stop.NO_NEW_SCENARIO
    return limit if regret < np.inf else None


@dataclass(frozen=True)
class _Candidate:
    solution: MasterSolution
    search: LocalSearch


class ColumnConstraintGeneration:
    """`alone` holds the worst outcomes found without trade."""

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        self._subproblem, self._alone = subproblem, alone
        self.criterion = criterion_of(subproblem, alone)
        data = self._data = subproblem.dispatch.data
        settings = data.case.settings.uncertainty
        budgeted = subproblem.vertices.budgeted.any()
        default = tuning.DEFAULT_GAP_PERCENT_WITH_BUDGET if budgeted else tuning.DEFAULT_GAP_PERCENT
        stated_gap = settings.gap_percent if settings else None
        self._gap = (default if stated_gap is None else stated_gap) / 100
        self._deadline = monotonic() + ((settings and settings.time_limit_s) or np.inf)
        self._candidates: list[_Candidate] = []
        self._hedged: _Candidate | None = None
        self._put_off_proofs = 0
        self._rounds: list[RobustRound] = []
        # The search for taps is itself less exact than the tight gap.
        self._least_aim = tuning.MASTER_SHARE * self._gap if data.has_choices else 0.0

    def best_plan(self, master: Master, spare: Callable[[], Master] | None = None) -> Plan:
        """`spare` makes a second master, to hedge with if the scenarios close the gap slowly."""
        self.criterion.seed(master)
        for number in range(1, self._data.case.settings.solver.max_robust_rounds + 1):
            aim = self._aim(number)
            changes = master.commitment.changes
            optimum = master.solve(tuning.MASTER_TOLERANCE * aim * self._surplus)
            if master.commitment.changes > changes:  # a regret holds only among the same modes
                self._candidates, self._hedged = [], None
            latest = self._search(optimum, master)
            self._record(latest, master)
            if spare and number >= tuning.EASY_ROUNDS and self._needs_hedge(optimum):
                self._hedge(spare().keeping_modes_of(master), master)
                # A trade that needs a hedge is seldom proven to the tight gap.
                spare, self._least_aim = None, tuning.MASTER_SHARE * self._gap
                aim = self._aim(number)
            best = self._best(optimum)
            plan = self._prove(best, latest, master, aim * self._surplus)
            if plan := plan or self._fall_back(latest, master):
                return plan
            for operation in self._critical(latest, best):
                self.criterion.add(master, operation)
        last = self._rounds[-1]
        raise NotConvergedError(
            f"The robust loop ran out of rounds: after {len(self._rounds)} the surplus was only "
            f"known to lie between {last.found_surplus:.2f} and {last.master_surplus:.2f}. Raise "
            "max_robust_rounds under [solver], or set gap_percent or time_limit_s under "
            "[uncertainty]."
        )

    def with_savings(self, plan: Plan) -> Plan:
        """The plan, with what its trade saves against no trade under the same outcome."""
        return replace(plan, savings=self.criterion.savings(plan.search, self._surplus))

    def allowed_gap(self, surplus: float) -> float:
        """How far above the worst cost found its bound may lie, if it is to count as proven."""
        return self._gap * surplus + tuning.NOISE * self._data.cost_scale

    def standalone_plan(self) -> Plan:
        """The disagreement point, searched as closely as the surplus demands."""
        return self._bounded(self._alone, np.inf, 0.0)

    @property
    def _surplus(self) -> float:
        """A cautious estimate, of which the gaps are shares."""
        if not self._rounds:
            return tuning.SURPLUS_WITHOUT_TRADE * self._data.cost_scale
        return self._cautious(self._rounds[-1].master_surplus)

    @property
    def _surplus_to_prove(self) -> float:
        """Likewise, but as small as it is, unless it is too small for a deal."""
        estimate = self._rounds[-1].master_surplus if self._rounds else 0.0
        is_deal = estimate >= tuning.LEAST_SURPLUS * self._data.cost_scale
        return tuning.SURPLUS_CAUTION * estimate if is_deal else self._surplus

    def _cautious(self, surplus: float) -> float:
        return max(tuning.SURPLUS_CAUTION * surplus, tuning.SURPLUS_FLOOR * self._data.cost_scale)

    def _left(self, optimum: MasterSolution) -> float:
        """What the power operator's cost may be, if the trade is to leave any surplus."""
        # The gas operator's cost is private, and its marginal cost errs towards a small surplus.
        gas_cost = float((optimum.gas_marginal_cost * optimum.trade).sum())
        return self.criterion.cost(self._alone) - gas_cost

    def _aim(self, number: int) -> float:
        """The share of the surplus that may lie between trades in this round."""
        widest = tuning.MASTER_SHARE * self._gap
        eased = np.clip(number / tuning.EASY_ROUNDS - 1, 0, 1)
        return max(
            min(tuning.TIGHT_GAP, widest),
            widest * eased,
            self._least_aim,
            self.criterion.aim(number),
        )

    def _best(self, optimum: MasterSolution) -> _Candidate:
        return min(self._candidates, key=lambda candidate: self._regret(candidate, optimum))

    def _regret(self, candidate: _Candidate, optimum: MasterSolution) -> float:
        """Its joint cost over the master's optimum. The gas cost is convex, so this overstates."""
        if candidate.search.worst.breach:
            return np.inf
        own = candidate.solution
        gas = float((own.gas_marginal_cost * (own.trade - optimum.trade)).sum())
        return self.criterion.cost(candidate.search) + gas - optimum.power_cost + optimum.error

    def _critical(self, *candidates: _Candidate) -> list[PowerOperation]:
        return [found for each in candidates if (found := self.criterion.critical(each.search))]

    def _search(self, solution: MasterSolution, master: Master) -> _Candidate:
        surplus = self._cautious(self._left(solution) - solution.power_cost)
        self._subproblem.dispatch.suggest(solution.trade, solution.chosen)
        search = self.criterion.search(solution.trade, master.deviations, surplus)
        self._candidates.append(_Candidate(solution, search))
        return self._candidates[-1]

    def _record(self, latest: _Candidate, master: Master) -> None:
        optimum, worst = latest.solution, latest.search.worst
        left = self._left(optimum)
        found = worst.cost if worst.breach else self.criterion.cost(latest.search)
        this = RobustRound(len(master.deviations), left - optimum.power_cost, left - found)
        self._rounds.append(this)
        if not self._subproblem.is_idle:
            excess = max(this.master_surplus - this.found_surplus, 0)
            verdict = "breaks a limit" if worst.breach else f"adds {excess:.2f}"
            logger.info("Robust round %d: the worst outcome found %s", len(self._rounds), verdict)

    def _needs_hedge(self, optimum: MasterSolution) -> bool:
        subproblem = self._subproblem
        if subproblem.obstacle or subproblem.vertices.pattern_count > tuning.MAX_HEDGED_PATTERNS:
            return False
        regret = self._regret(self._best(optimum), optimum)
        far = regret > tuning.MASTER_SHARE * self._gap * self._surplus
        return far and self.criterion.by_worst_cost and not self._timed_out()

    def _hedge(self, spare: Master, master: Master) -> None:
        """A master protects only the steps in which its scenarios err. This trade protects all."""
        logger.info("Hedging against every step's errors at once")
        tolerance = tuning.HEDGE_TOLERANCE * self._gap * self._surplus
        try:
            self._hedged = self._search(spare.hedge(self._subproblem.vertices, tolerance), master)
        except NotConvergedError as error:
            logger.warning("One candidate trade is left out, and the search goes on. %s", error)

    def _fall_back(self, latest: _Candidate, master: Master) -> Plan | None:
        """The hedged trade is proven at once, so its regret may take all of the stated gap."""
        hedged, allowance = self._hedged, self._gap * self._surplus
        if self._put_off_proofs and hedged and self._regret(hedged, latest.solution) <= allowance:
            return self._prove(hedged, latest, master, allowance)
        return None

    def _may_put_off(self, new_scenario: bool) -> bool:
        """Whether a costly proof may wait for another round, which leaves it more of the gap."""
        rounds_left = self._data.case.settings.solver.max_robust_rounds - len(self._rounds)
        return (
            new_scenario
            and self.criterion.by_worst_cost
            and self._put_off_proofs < tuning.MAX_PUT_OFF_PROOFS < rounds_left
            and not self._timed_out()
        )

    def _prove(
        self, best: _Candidate, latest: _Candidate, master: Master, allowance: float
    ) -> Plan | None:
        """The plan of `best`, if the stop rule holds both before its proof and after it."""

        def is_new() -> bool:
            return not all(master.has(each.deviation) for each in self._critical(best, latest))

        def verdict() -> tuple[Stop | None, float]:
            regret = self._regret(best, latest.solution)
            return stop_reason(regret, allowance, is_new(), self._limit_reached()), regret

        proved_for, plan = None, None
        stop, regret = verdict()
        if stop:
            self.criterion.scrutinise(best.search, self._surplus)
            stop, regret = verdict()
        while stop and stop is not proved_for:  # a proof can turn up a worse outcome
            refutable = stop is Stop.GAP_MET and self.criterion.by_worst_cost
            room = allowance - regret if refutable else np.inf
            may_wait = self._may_put_off(is_new())
            proved_for, plan = stop, self._bounded(best.search, room, regret, may_wait)
            stop, regret = verdict()
            too_wide = self.allowed_gap(self._surplus) < regret + plan.worst.margin < np.inf
            if stop and may_wait and too_wide:
                self._put_off_proofs += 1
                return None
        if not (stop and plan):
            return None
        regret = max(regret, 0.0)
        if regret + plan.worst.margin > self._gap * self._surplus and self._timed_out():
            stop = Stop.TIME_LIMIT
        if stop in (Stop.TIME_LIMIT, Stop.ROUND_LIMIT):
            logger.warning("The %s ended the search before it reached the stated gap.", stop)
        is_cut_short = master.was_cut_short or self._subproblem.dispatch.was_cut_short
        saving = master.relaxation_saving() if self.criterion.by_worst_cost else None
        by_modes = latest.solution.commitment_gap
        if saving is not None and by_modes is not None:
            by_modes = min(by_modes, saving)
        return replace(
            plan,
            worst=replace(plan.worst, stop=stop),
            regret=replace(Bound.within(regret, LOCAL_IS_GLOBAL), stop=stop).doubted(
                CUT_SHORT, when=is_cut_short
            ),
            relaxed_regret=None if saving is None else regret + saving,
            scenarios=tuple(self.criterion.replayed(master)),
            gas_marginal_cost=best.solution.gas_marginal_cost,
            marginal=best.solution.marginal,
            last_marginal_cost=latest.solution.gas_marginal_cost,
            rounds=tuple(self._rounds),
            commitment_gap=by_modes,
        )

    def _bounded(
        self, search: LocalSearch, room: float, regret: float, may_wait: bool = False
    ) -> Plan:
        """Gives up on the bound if an outcome turns up that costs `room` more than the worst."""
        if not self._subproblem.is_idle:
            which = "with" if search.trade.any() else "without"
            logger.info("Bounding the cost %s trade over the whole set", which)
        worst, surplus = search.worst.cost, self._surplus_to_prove
        gap = self._gap * surplus
        noise = tuning.NOISE * self._data.cost_scale
        loose = max((1 - tuning.MASTER_SHARE) * gap, noise / 2)
        tight = min(max(tuning.TIGHT_GAP * surplus, noise), loose)
        left = gap - max(regret, 0)
        hopeless = worst + tuning.HOPELESS_BOUND * max(left, loose) if may_wait else np.inf
        goal = Goal(tight, loose, worst + left, worst + room, self._deadline, hopeless)
        bound = self._subproblem.upper_bound(search, goal)
        return Plan(search, replace(bound, tolerance=self.allowed_gap(surplus)))

    def _limit_reached(self) -> Stop | None:
        """A limit on rounds that the user has set is a failure. The default one ends the search."""
        solver = self._data.case.settings.solver
        is_last = len(self._rounds) >= solver.max_robust_rounds
        if is_last and "max_robust_rounds" not in solver.model_fields_set:
            return Stop.ROUND_LIMIT
        return Stop.TIME_LIMIT if self._timed_out() else None

    def _timed_out(self) -> bool:
        return monotonic() > self._deadline

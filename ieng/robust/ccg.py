"""Column-and-constraint generation (C&CG; Zeng and Zhao, 2013): the paper's section IV.B.

The master problem picks a trade for the scenarios so far, the subproblem finds the outcome that is
worst for it, and that becomes a scenario. A deterministic run is the same loop on a set that holds
only the forecast. What "worst" means is the criterion's to say.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.robust import tuning
from ieng.robust.bound import CUT_SHORT, EXACT, LOCAL_IS_GLOBAL, Bound, Stop
from ieng.robust.criteria import criterion_of
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master, MasterSolution
from ieng.robust.savings import Savings
from ieng.robust.stopping import RobustRound, StopRule, stop_reason
from ieng.robust.subproblem import Subproblem

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A trade, the worst outcomes found for it, and how closely its cost is known."""

    search: LocalSearch
    worst: Bound  # how much dearer than the worst found an outcome can be
    optimality_gap: Bound = EXACT  # how much better another trade can be, by the criterion
    scenarios: tuple[Floats, ...] = ()
    gas_marginal_cost: Floats | None = None
    marginal: dict[str, Floats] | None = None  # prices by bus, where the trade adapts to them
    rule_prices: dict[str, float] | None = None  # of an extension's constraints, likewise
    rounds: tuple[RobustRound, ...] = ()
    savings: Savings | None = None
    commitment_gap: float | None = None  # what other modes of the converters can save besides


@dataclass(frozen=True)
class _Candidate:
    solution: MasterSolution
    search: LocalSearch
    is_static: bool = False


class ColumnConstraintGeneration:
    """`alone` holds the worst outcomes found without trade."""

    def __init__(self, subproblem: Subproblem, alone: LocalSearch) -> None:
        self._subproblem, self._alone = subproblem, alone
        self.criterion = criterion_of(subproblem, alone)
        self.rule = StopRule(alone.data, bool(subproblem.vertices.budgeted.any()))

    def best_plan(self, master: Master, new_master: Callable[[], Master] | None = None) -> Plan:
        """`new_master` is for the static robust solution, which may be one of the candidates."""
        rule, criterion, candidates = self.rule, self.criterion, list[_Candidate]()
        criterion.seed(master)
        for number in range(1, rule.most_rounds + 1):
            # The master problem gives a trade, and a lower bound.
            modes, allowed = master.commitment.changes, partial(self._allowed, number)
            optimum = master.solve(tuning.MASTER_TOLERANCE * allowed())
            if master.commitment.changes > modes:  # a gap holds only among the same modes
                candidates.clear()

            # The subproblem gives that trade's worst outcome, and an upper bound.
            latest = self._search(optimum, master)
            candidates.append(latest)
            self._record(latest, master)
            gap = partial(self._gap, optimum)
            if new_master and self._closes_slowly(min(map(gap, candidates))):
                candidates += self._static_solution(new_master(), master)
                new_master = None

            # Stop if the bounds have met. Otherwise the worst outcomes become scenarios.
            best = min(candidates, key=lambda each: gap(each) - allowed(each.is_static))
            if plan := self._prove(best, latest, master, allowed(best.is_static)):
                return plan
            for operation in self._critical(latest, best):
                criterion.add(master, operation)
        raise rule.out_of_rounds()

    def with_savings(self, plan: Plan) -> Plan:
        """The plan, with what its trade saves against no trade under the same outcome."""
        return replace(plan, savings=self.criterion.savings(plan.search, self.rule.surplus))

    def standalone_plan(self) -> Plan:
        """The disagreement point, searched as closely as the surplus demands."""
        return Plan(self._alone, self._bound(self._alone, 0.0, np.inf))

    def _allowed(self, number: int, is_static: bool = False) -> float:
        if is_static:  # its proof closes quickly, and needs little of the stated gap
            return self.rule.share * self.rule.surplus
        return self.rule.between_trades(number, self.criterion.least_gap(number))

    def _gap(self, optimum: MasterSolution, candidate: _Candidate) -> float:
        """Its joint cost over the master's optimum. The gas cost is convex, so this overstates."""
        if candidate.search.worst.violation:
            return np.inf
        own = candidate.solution
        gas = float((own.gas_marginal_cost * (own.trade - optimum.trade)).sum())
        return self.criterion.cost(candidate.search) + gas - optimum.power_cost + optimum.error

    def _left(self, optimum: MasterSolution) -> float:
        """What the power operator's cost may be, if the trade is to leave any surplus."""
        # The gas operator's cost is private, and its marginal cost errs towards a small surplus.
        gas_cost = float((optimum.gas_marginal_cost * optimum.trade).sum())
        return self.criterion.cost(self._alone) - gas_cost

    def _critical(self, *candidates: _Candidate) -> list[PowerOperation]:
        return [found for each in candidates if (found := self.criterion.critical(each.search))]

    def _search(self, solution: MasterSolution, master: Master) -> _Candidate:
        surplus = self.rule.cautious(self._left(solution) - solution.power_cost)
        self._subproblem.dispatch.suggest(solution.trade, solution.chosen)
        return _Candidate(
            solution, self.criterion.search(solution.trade, master.deviations, surplus)
        )

    def _record(self, latest: _Candidate, master: Master) -> None:
        optimum, worst, rounds = latest.solution, latest.search.worst, self.rule.rounds
        left = self._left(optimum)
        found = worst.cost if worst.violation else self.criterion.cost(latest.search)
        rounds.append(RobustRound(len(master.deviations), left - optimum.power_cost, left - found))
        if not self._subproblem.is_idle:
            excess = max(found - optimum.power_cost, 0)
            verdict = "breaks a limit" if worst.violation else f"adds {excess:.2f}"
            logger.info("Robust round %d: the worst outcome found %s", len(rounds), verdict)

    def _closes_slowly(self, gap: float) -> bool:
        rule, subproblem = self.rule, self._subproblem
        if (
            not subproblem.is_plain
            or subproblem.vertices.pattern_count > tuning.MAX_STATIC_PATTERNS
        ):
            return False
        is_far = len(rule.rounds) >= tuning.EASY_ROUNDS and gap > rule.widest * rule.surplus
        return is_far and self.criterion.by_worst_cost and not rule.timed_out

    def _static_solution(self, spare: Master, master: Master) -> list[_Candidate]:
        """A master protects only the steps in which its scenarios err. This trade protects all."""
        logger.info("Solving against every step's errors at once")
        self.rule.is_relaxed = True  # a trade that needs this is seldom proven to the tight gap
        tolerance = tuning.STATIC_TOLERANCE * self.rule.share * self.rule.surplus
        try:
            solution = spare.keeping_modes_of(master).solve_static(self._alone.vertices, tolerance)
            return [replace(self._search(solution, master), is_static=True)]
        except NotConvergedError as error:
            logger.warning("One candidate trade is left out, and the search goes on. %s", error)
            return []

    def _prove(
        self, best: _Candidate, latest: _Candidate, master: Master, allowed: float
    ) -> Plan | None:
        """The plan of `best`, if the stop rule holds both before its proof and after it."""

        def verdict() -> tuple[Stop | None, float]:
            gap = self._gap(latest.solution, best)
            is_new = not all(master.has(each.deviation) for each in self._critical(best, latest))
            return stop_reason(gap, allowed, is_new, self.rule.limit_reached()), gap

        if verdict()[0]:
            self.criterion.scrutinise(best.search, self.rule.surplus)
        (stop, gap), proved_for, worst = verdict(), None, Bound()
        while stop and stop is not proved_for:  # a proof can turn up a worse outcome
            is_refutable = stop is Stop.GAP_MET and self.criterion.by_worst_cost
            worst = self._bound(best.search, gap, allowed - gap if is_refutable else np.inf)
            proved_for, (stop, gap) = stop, verdict()
        return (
            self._plan(best, latest.solution, master, replace(worst, stop=stop)) if stop else None
        )

    def _bound(self, search: LocalSearch, gap: float, room: float) -> Bound:
        if not self._subproblem.is_idle:
            which = "with" if search.trade.any() else "without"
            logger.info("Bounding the cost %s trade over the whole set", which)
        return self._subproblem.upper_bound(search, self.rule.goal(search.worst.cost, gap, room))

    def _plan(self, best: _Candidate, last: MasterSolution, master: Master, worst: Bound) -> Plan:
        rule, gap = self.rule, max(self._gap(last, best), 0.0)
        if gap + worst.margin > rule.share * rule.surplus and rule.timed_out:
            worst = replace(worst, stop=Stop.TIME_LIMIT)
        if worst.stop in (Stop.TIME_LIMIT, Stop.ROUND_LIMIT):
            logger.warning("The %s ended the search before it reached the stated gap.", worst.stop)
        is_cut_short = master.was_cut_short or self._subproblem.dispatch.was_cut_short
        bound = replace(Bound.within(gap, LOCAL_IS_GLOBAL), stop=worst.stop)
        return Plan(
            best.search,
            worst,
            optimality_gap=bound.doubted(CUT_SHORT, when=is_cut_short),
            scenarios=tuple(self.criterion.replayed(master)),
            gas_marginal_cost=best.solution.gas_marginal_cost,
            marginal=best.solution.marginal,
            rule_prices=best.solution.rule_prices,
            rounds=tuple(rule.rounds),
            commitment_gap=last.commitment_gap,
        )

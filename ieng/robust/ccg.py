"""Column-and-constraint generation: clear a trade, find what breaks it, add that, clear again.

A deterministic run is the same loop on a set that holds only the forecast.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.robust.local_search import Descent
from ieng.robust.master import Cleared, Clearing
from ieng.robust.subproblem import Adversary
from ieng.robust.upper_bound import Goal

logger = logging.getLogger(__name__)

_TIGHT = 0.001  # of the surplus: the gap that is aimed for while it comes cheaply
_TRADE_SHARE = 0.6  # of the stated gap may lie between trades; the rest is left to the proof
_CAUTION = 0.85  # of the master's surplus, which leaves out the regret and any fixed costs
_EASY_ROUNDS = 3  # after these, the aim eases to the stated gap over as many again
_MAX_HEDGED_PATTERNS = 36  # each is a copy of the network in one program


@dataclass(frozen=True)
class RobustRound:
    """The surplus by the master's scenarios, and by the worst outcome found for its trade."""

    scenarios: int
    master_surplus: float
    found_surplus: float


@dataclass(frozen=True)
class Plan:
    """A trade, the worst outcomes found for it, and how closely its cost is known."""

    descent: Descent
    margin: float  # how much dearer than the worst found an outcome can be; infinite if unproven
    proven: bool  # the margin is within the stated gap
    regret: float = 0.0  # how much cheaper in its worst case another trade can be
    relaxed_regret: float | None = None  # the same by the unrepaired cones
    scenarios: tuple[Floats, ...] = ()
    gas_margin: Floats | None = None
    rounds: tuple[RobustRound, ...] = ()


@dataclass(frozen=True)
class _Candidate:
    cleared: Cleared
    descent: Descent

    def regret(self, master: Cleared) -> float:
        """Its joint cost over the master's optimum. The gas cost is convex, so this overstates."""
        if self.descent.worst.breach:
            return np.inf
        gas = float((self.cleared.gas_margin * (self.cleared.trade - master.trade)).sum())
        return self.descent.worst.cost + gas - master.power_cost + master.error


class RobustSearch:
    """`alone` holds the worst outcomes found without trade."""

    def __init__(self, adversary: Adversary, alone: Descent) -> None:
        self._adversary, self._alone = adversary, alone
        data = self._data = adversary.dispatch.data
        settings = data.case.settings.uncertainty
        default_gap = 5.0 if adversary.vertices.rationed.any() else 1.0
        stated_gap = settings.gap_percent if settings else None
        self._gap = (default_gap if stated_gap is None else stated_gap) / 100
        self._deadline = monotonic() + ((settings and settings.time_limit_s) or np.inf)
        self._surplus = 0.1 * data.cost_scale  # a stand-in until there is a trade
        self._candidates: list[_Candidate] = []
        self._rounds: list[RobustRound] = []

    def best_plan(self, clearing: Clearing, spare: Callable[[], Clearing] | None = None) -> Plan:
        """`spare` makes a second clearing, to hedge with if the scenarios close the gap slowly."""
        clearing.add(self._alone.worst)
        widest = _TRADE_SHARE * self._gap
        for number in range(self._data.case.settings.solver.max_robust_rounds):
            eased = np.clip((number + 1) / _EASY_ROUNDS - 1, 0, 1)
            share = max(min(_TIGHT, widest), widest * eased)
            master = clearing.clear(share * self._surplus / 3)
            latest = self._challenge(master, clearing)
            if spare and number + 1 >= _EASY_ROUNDS and self._needs_hedge(master):
                self._hedge(spare(), clearing)
                spare = None
            best = self._best(master)
            if plan := self._conclude(best, latest, clearing, share * self._surplus):
                return plan
            for candidate in (latest, best):
                if not clearing.has(candidate.descent.worst.deviation):
                    clearing.add(candidate.descent.worst)
        last = self._rounds[-1]
        raise NotConvergedError(
            f"The robust loop ran out of rounds: after {len(self._rounds)} the surplus was only "
            f"known to lie between {last.found_surplus:.2f} and {last.master_surplus:.2f}. Raise "
            "max_robust_rounds under [solver], or set gap_percent or time_limit_s under "
            "[uncertainty]."
        )

    def standalone_plan(self) -> Plan:
        """The disagreement point, searched as closely as the surplus demands."""
        return self._bounded(self._alone, np.inf, 0.0)

    def _best(self, master: Cleared) -> _Candidate:
        return min(self._candidates, key=lambda candidate: candidate.regret(master))

    def _needs_hedge(self, master: Cleared) -> bool:
        adversary = self._adversary
        if adversary.obstacle or adversary.vertices.pattern_count > _MAX_HEDGED_PATTERNS:
            return False
        far = self._best(master).regret(master) > _TRADE_SHARE * self._gap * self._surplus
        return far and not self._timed_out()

    def _hedge(self, spare: Clearing, clearing: Clearing) -> None:
        """A master leaves open the steps that its scenarios spare. This trade guards them all."""
        logger.info("Hedging against every step's errors at once")
        with suppress(NotConvergedError):  # it is only one more candidate
            cleared = spare.hedge(self._adversary.vertices, self._gap * self._surplus / 10)
            descent = self._adversary.search(cleared.trade, clearing.deviations[-2:])
            self._candidates.append(_Candidate(cleared, descent))

    def _challenge(self, master: Cleared, clearing: Clearing) -> _Candidate:
        descent = self._adversary.search(master.trade, clearing.deviations[-2:])
        self._candidates.append(_Candidate(master, descent))
        # The gas operator's cost is private, and its marginal cost errs towards a small surplus.
        left = self._alone.worst.cost - float((master.gas_margin * master.trade).sum())
        this = RobustRound(
            len(clearing.deviations), left - master.power_cost, left - descent.worst.cost
        )
        self._rounds.append(this)
        self._surplus = max(_CAUTION * this.master_surplus, 0.01 * self._data.cost_scale)
        if not self._adversary.is_idle:
            excess = max(this.master_surplus - this.found_surplus, 0)
            verdict = "breaks a limit" if descent.worst.breach else f"adds {excess:.2f}"
            logger.info("Robust round %d: the worst outcome found %s", len(self._rounds), verdict)
        return self._candidates[-1]

    def _conclude(
        self, best: _Candidate, latest: _Candidate, clearing: Clearing, allowance: float
    ) -> Plan | None:
        """The plan of `best`, unless an outcome is found that calls for another round."""
        master = latest.cleared

        def nothing_to_add() -> bool:
            return all(clearing.has(each.descent.worst.deviation) for each in (best, latest))

        def must_end() -> bool:
            return nothing_to_add() or (self._timed_out() and not best.descent.worst.breach)

        room = allowance - best.regret(master)
        if room < 0 and not must_end():
            return None
        plan = self._bounded(best.descent, room if room >= 0 else np.inf, best.regret(master))
        if room >= 0 and best.regret(master) > allowance:
            if not must_end():
                return None
            plan = self._bounded(best.descent, np.inf, best.regret(master))
        elif best.descent.worst.breach and not must_end():
            return None
        regret = max(best.regret(master), 0.0)
        if regret + plan.margin > self._gap * self._surplus and self._timed_out():
            logger.warning("The time limit ended the search before it reached the stated gap.")
        return replace(
            plan,
            regret=regret,
            relaxed_regret=regret + clearing.relaxation_saving(),
            scenarios=tuple(clearing.deviations),
            gas_margin=best.cleared.gas_margin,
            rounds=tuple(self._rounds),
        )

    def _bounded(self, descent: Descent, room: float, regret: float) -> Plan:
        """Gives up on the bound if an outcome turns up that costs `room` more than the worst."""
        if not self._adversary.is_idle:
            which = "with" if descent.trade.any() else "without"
            logger.info("Bounding the cost %s trade over the whole set", which)
        worst, gap = descent.worst.cost, self._gap * self._surplus
        loose = (1 - _TRADE_SHARE) * gap
        tight = min(_TIGHT * self._surplus, loose)
        goal = Goal(tight, loose, worst + gap - max(regret, 0), worst + room, self._deadline)
        margin = self._adversary.upper_bound(descent, goal) - descent.worst.cost
        noise = 1e-5 * self._data.cost_scale
        return Plan(descent, margin, proven=margin <= self._gap * self._surplus + noise)

    def _timed_out(self) -> bool:
        return monotonic() > self._deadline

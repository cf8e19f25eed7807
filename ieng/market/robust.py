"""Column-and-constraint generation: clear a trade, find what breaks it, add that, clear again.

A deterministic run is the same loop on a set that holds only the forecast.
"""

import logging
from dataclasses import dataclass
from time import monotonic

import numpy as np

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.market.adversary import Adversary
from ieng.market.certificate import Goal
from ieng.market.clearing import Cleared, Clearing
from ieng.market.descent import Descent

logger = logging.getLogger(__name__)

_TIGHT = 0.001  # of the surplus: the gap that is aimed for while it comes cheaply
_EASY_ROUNDS = 8


@dataclass(frozen=True)
class RobustRound:
    """Costs less the standalone cost, so that the surplus lies between their negatives."""

    scenarios: int
    lower: float
    found: float


@dataclass(frozen=True)
class Plan:
    """A trade, the worst outcomes found for it, and how far its cost is known."""

    descent: Descent
    upper_bound: float  # on the power operator's cost; infinite if none is proven
    regret: float = 0.0  # how much cheaper than the worst found any other trade could be
    scenarios: tuple[Floats, ...] = ()
    gas_margin: Floats | None = None
    rounds: tuple[RobustRound, ...] = ()
    timed_out: bool = False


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
    def __init__(self, adversary: Adversary, alone: Descent) -> None:
        self._adversary, self._alone = adversary, alone
        data = self._data = adversary.dispatch.data
        settings = data.case.settings.uncertainty
        default_gap = 5.0 if adversary.vertices.rationed.any() else 1.0
        stated_gap = settings.gap_percent if settings else None
        self._gap = (default_gap if stated_gap is None else stated_gap) / 100
        self._deadline = monotonic() + ((settings and settings.time_limit_s) or np.inf)
        self._surplus = 0.1 * data.cost_scale  # until a trade shows better

    def best_plan(self, clearing: Clearing) -> Plan:
        clearing.add(self._alone.worst)
        candidates: list[_Candidate] = []
        rounds: list[RobustRound] = []
        for number in range(1, self._data.case.settings.solver.max_robust_rounds + 1):
            # The allowance grows from tight to half the gap, which leaves the rest to the proof.
            eased = np.clip((number - _EASY_ROUNDS / 2) / _EASY_ROUNDS, 0, 1)
            share = max(min(_TIGHT, self._gap / 2), eased * self._gap / 2)
            master = clearing.clear(0.4 * share * self._surplus)
            rounds.append(self._challenge(master, clearing, candidates))
            allowance = share * self._surplus + master.error
            best = min(candidates, key=lambda candidate: candidate.regret(master))
            timed_out = monotonic() > self._deadline
            stuck = clearing.has(candidates[-1].descent.worst.deviation)
            if best.regret(master) <= allowance or timed_out or stuck:
                room = max(allowance - best.regret(master), 0) + _TIGHT * self._surplus / 10
                last_chance = timed_out or clearing.has(best.descent.worst.deviation) and room == 0
                upper = self._prove(best.descent, np.inf if last_chance else room)
                timed_out = monotonic() > self._deadline
                known = clearing.has(best.descent.worst.deviation)
                refuted = upper == np.inf and best.regret(master) > allowance
                if not refuted or known or (timed_out and not best.descent.worst.breach):
                    if refuted:
                        upper = self._prove(best.descent, np.inf)
                    return Plan(
                        descent=best.descent,
                        upper_bound=upper,
                        regret=max(best.regret(master), 0.0),
                        scenarios=tuple(clearing.deviations),
                        gas_margin=best.cleared.gas_margin,
                        rounds=tuple(rounds),
                        timed_out=timed_out,
                    )
                clearing.add(best.descent.worst)
            if not clearing.has(candidates[-1].descent.worst.deviation):
                clearing.add(candidates[-1].descent.worst)
        raise NotConvergedError(
            f"The robust loop ran out of rounds: after {len(rounds)} the surplus was only known to "
            f"lie between {-rounds[-1].found:.2f} and {-rounds[-1].lower:.2f}. Raise "
            "max_robust_rounds under [solver], or set gap_percent or time_limit_s under "
            "[uncertainty]."
        )

    def standalone_plan(self) -> Plan:
        """The disagreement point, searched as closely as the surplus demands."""
        upper = self._prove(self._alone, np.inf)
        return Plan(self._alone, upper, timed_out=monotonic() > self._deadline)

    def _challenge(
        self, master: Cleared, clearing: Clearing, candidates: list[_Candidate]
    ) -> RobustRound:
        starts = [candidate.descent.worst.deviation for candidate in candidates[-1:]]
        descent = self._adversary.search(master.trade, [*clearing.deviations[-1:], *starts])
        candidates.append(_Candidate(master, descent))
        # The gas operator's cost is private, and its marginal cost errs towards a small surplus.
        offset = float((master.gas_margin * master.trade).sum()) - self._alone.worst.cost
        lower, found = master.power_cost + offset, descent.worst.cost + offset
        self._surplus = max(-lower, 0.01 * self._data.cost_scale)
        if not self._adversary.is_idle:
            logger.info(
                "Robust round %d: the surplus is between %.2f and %.2f%s",
                *(len(candidates), -found, -lower),
                ", but a limit breaks" if descent.worst.breach else "",
            )
        return RobustRound(len(clearing.deviations), lower, found)

    def _prove(self, descent: Descent, room: float) -> float:
        """An upper bound, unless an outcome turns up that costs `room` more than the worst."""
        if not self._adversary.is_idle:
            logger.info(
                "Bounding the cost %s trade over the whole set",
                "with" if descent.trade.any() else "without",
            )
        loose = 0.4 * self._gap * self._surplus
        tight = min(_TIGHT * self._surplus, loose)
        goal = Goal(tight, loose, descent.worst.cost + room, self._deadline)
        return self._adversary.upper_bound(descent, goal)

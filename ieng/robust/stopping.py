"""When the robust loop may stop. Every gap is a share of the surplus, which it has to estimate."""

from dataclasses import dataclass
from time import monotonic

import numpy as np

from ieng.errors import NotConvergedError
from ieng.model.power.data import PowerData
from ieng.robust import tuning
from ieng.robust.bound import Stop
from ieng.robust.upper_bound import Goal


@dataclass(frozen=True)
class RobustRound:
    """The surplus by the master's scenarios, and by the worst outcome found for its trade."""

    scenarios: int
    master_surplus: float
    found_surplus: float


def stop_reason(gap: float, allowed: float, new_scenario: bool, limit: Stop | None) -> Stop | None:
    """Why the loop may end on a trade, if it may. One that breaks a limit has an infinite gap."""
    if gap <= allowed:
        return Stop.GAP_MET
    if not new_scenario:
        return Stop.NO_NEW_SCENARIO
    return limit if gap < np.inf else None


class StopRule:
    """The stated gap is shared: part may lie between trades, and the rest is left to the proof."""

    def __init__(self, data: PowerData, has_budget: bool) -> None:
        settings, self._solver = data.case.settings.uncertainty, data.case.settings.solver
        default = (
            tuning.DEFAULT_GAP_PERCENT_WITH_BUDGET if has_budget else tuning.DEFAULT_GAP_PERCENT
        )
        stated = settings.gap_percent if settings else None
        self.share = (default if stated is None else stated) / 100
        self.widest = tuning.MASTER_SHARE * self.share  # between trades
        self.is_relaxed = data.has_choices  # whose search is itself less exact than the tight gap
        self.most_rounds = self._solver.max_robust_rounds
        self.rounds: list[RobustRound] = []
        self._scale = data.cost_scale
        self._deadline = monotonic() + ((settings and settings.time_limit_s) or np.inf)

    @property
    def surplus(self) -> float:
        if not self.rounds:
            return tuning.SURPLUS_WITHOUT_TRADE * self._scale
        return self.cautious(self.rounds[-1].master_surplus)

    @property
    def timed_out(self) -> bool:
        return monotonic() > self._deadline

    def cautious(self, surplus: float) -> float:
        return max(tuning.SURPLUS_CAUTION * surplus, tuning.SURPLUS_FLOOR * self._scale)

    def between_trades(self, number: int, least_share: float) -> float:
        """By how much another trade may be better in this round: little, while that is cheap."""
        eased = 1 if self.is_relaxed else np.clip(number / tuning.EASY_ROUNDS - 1, 0, 1)
        tight = min(tuning.TIGHT_GAP, self.widest)
        return self.surplus * max(tight, self.widest * eased, least_share)

    def allowed_gap(self, surplus: float) -> float:
        """How far above the worst cost found its bound may lie, if it is to count as proven."""
        return self.share * surplus + tuning.NOISE * self._scale

    def goal(self, worst_cost: float, gap: float, room: float) -> Goal:
        """Of the proof for a trade with this gap. An outcome that is `room` dearer refutes it."""
        estimate = self.rounds[-1].master_surplus if self.rounds else 0.0
        is_deal = estimate >= tuning.LEAST_SURPLUS * self._scale
        surplus = tuning.SURPLUS_CAUTION * estimate if is_deal else self.surplus
        stated, noise = self.share * surplus, tuning.NOISE * self._scale
        left = np.clip(stated - gap, *np.multiply(tuning.PROOF_SHARES, stated))
        loose = max(float(left), noise / 2)
        tight = min(max(tuning.TIGHT_GAP * surplus, noise), loose)
        ceiling = worst_cost + stated - max(gap, 0)
        return Goal(tight, loose, ceiling, worst_cost + room, self._deadline, stated + noise)

    def limit_reached(self) -> Stop | None:
        """A limit on rounds that the user has set is a failure. The default one ends the search."""
        is_default = "max_robust_rounds" not in self._solver.model_fields_set
        if is_default and len(self.rounds) >= self.most_rounds:
            return Stop.ROUND_LIMIT
        return Stop.TIME_LIMIT if self.timed_out else None

    def out_of_rounds(self) -> NotConvergedError:
        last = self.rounds[-1]
        return NotConvergedError(
            f"The robust loop ran out of rounds: after {len(self.rounds)} the surplus was only "
            f"known to lie between {last.found_surplus:.2f} and {last.master_surplus:.2f}. Raise "
            "max_robust_rounds under [solver], or set gap_percent or time_limit_s under "
            "[uncertainty]."
        )

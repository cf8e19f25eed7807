"""The quantities by ADMM, the paper's section IV.A. The gas operator is a function to ask.

In each round the gas operator is drawn to a target, and its offer z implies its marginal cost:
penalty (target - z). The power operator answers that price with quantities x, drawn towards z, and
the next target is x + marginal cost / penalty. The primal residual is x - z, and times the penalty
it is the dual one: the difference between the two operators' marginal values.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log2

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.bargaining import tuning
from ieng.bargaining.commitment import Committing
from ieng.bargaining.messages import (
    CommitmentAnswer,
    CommitmentProposal,
    QuantityOffer,
    QuantityProposal,
    TradeAnswer,
    TradeQuery,
)
from ieng.errors import NotConvergedError
from ieng.model.commitment import Commitment
from ieng.model.dispatch import PowerDispatch
from ieng.model.extension import Extension
from ieng.model.problems import power_admm_step
from ieng.robust.master import Master, MasterSolution
from ieng.solver.repair import Progress

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class AdmmRound:
    primal_residual_mw: float
    dual_residual_per_mwh: float
    restart: int  # how often the problem has changed before: by a scenario, by modes or by limits
    scenarios: int


@dataclass(frozen=True)
class GasOperatorLink:
    offer: Callable[[QuantityProposal], QuantityOffer]
    query: Callable[[TradeQuery], TradeAnswer]
    commit: Callable[[CommitmentProposal], CommitmentAnswer] | None  # if it has modes to choose


class AdmmMaster(Master):
    def __init__(
        self,
        dispatch: PowerDispatch,
        extension: Extension | None,
        gas: GasOperatorLink,
        rounds: list[AdmmRound],
    ) -> None:
        """Each round is appended to `rounds`."""
        data = dispatch.data
        operator, self._terms, solver = power_admm_step(data, extension)
        commitment = Commitment(solver.program, [operator.trade], self._terms.components)
        super().__init__(operator, solver, commitment)
        self._dispatch, self._gas = dispatch, gas
        self._ceiling = operator.trade.ceiling_mw()
        self._rating = data.devices.scale_mw.clip(min=1e-6)
        # A power of two, so that it tells the other side only the order of the prices.
        price = 2.0 ** round(log2(data.price_scale)) * data.step_h
        self._penalties = Penalties(price, self._rating, data.step_count)
        # Where the last round ended, which is where the next solve begins.
        self._ours = data.devices.no_trade() + self._rating / 2
        self._gas_price = data.devices.no_trade()
        self._theirs = self._ours
        self.rounds = rounds
        self._committing = Committing(
            commitment,
            solver,
            self._terms,
            data.devices,
            self._penalties.unit,
            self._ceiling,
            gas.offer,
            gas.commit,
        )
        self._commits = 0
        self._was_refused = False  # the last round agreed, but on nothing that both can carry

    def _commit(self, tolerance: float) -> MasterSolution:
        """Rough quantities, then each side's choice of modes, then the quantities for them."""
        if not (self.commitment or self._gas.commit):
            return self._solve(tolerance)
        self._commits += 1
        if self._commits <= tuning.COMMITTING_SOLVES or not self._operator.holds_limits():
            self._agree(tolerance, tuning.RELAXED_ROUNDS)
            for choice in range(1, tuning.MOST_CHOICES + 1):
                revised = self._committing.revise(self._by_owners(self._ours, self._theirs))
                if revised is None:
                    break
                self._ours = revised
                self.commitment.changes += 1
                solution = self._agree(tolerance, tuning.ROUNDS_PER_CHOICE)
                if solution and (choice >= tuning.CHOICES or self._commits > 1):
                    return replace(solution, commitment_gap=np.inf)
        return replace(self._solve(tolerance), commitment_gap=np.inf)

    def _solve(self, tolerance: float) -> MasterSolution:
        if solution := self._agree(tolerance):
            return solution
        if self._was_refused:
            raise NotConvergedError(
                "ADMM ran out of rounds: the operators agree on quantities that the gas network "
                "cannot carry. The operating rules of a running converter can force such a trade."
            )
        raise NotConvergedError(
            f"ADMM ran out of rounds: after {len(self.rounds)} the operators' quantities still "
            f"differed by {1e3 * self.rounds[-1].primal_residual_mw:.3g} kW. Raise max_admm_rounds "
            "under [solver]."
        )

    def _agree(self, tolerance: float, rounds: int | None = None) -> MasterSolution | None:
        """None if the operators have not agreed within so many rounds."""
        most_rounds = self._operator.data.case.settings.solver.max_admm_rounds
        self._penalties.restart()
        self._restart = self.rounds[-1].restart + 1 if self.rounds else 0
        self._second_looks = tuning.SECOND_LOOKS * self._operator.data.has_choices
        for _ in range(min(rounds or most_rounds, most_rounds)):
            # The gas operator's step, and the multipliers that its offer implies.
            penalty = self._penalties.values
            target = self._ours + self._gas_price / penalty
            proposal = QuantityProposal(target_mw=target.tolist(), penalty=penalty.tolist())
            self._theirs = np.array(self._gas.offer(proposal).quantity_mw)
            self._gas_price = penalty * (target - self._theirs)

            # The power operator's step.
            self._terms.set(self._gas_price, penalty, self._theirs)
            is_settled = self._solver.solve(Progress.PHYSICAL) is Progress.SETTLED
            self._ours = self._operator.trade.read()

            # Stop if both residuals are small. Otherwise adapt the penalty.
            residual, self._was_refused = self._ours - self._theirs, False
            self._record(residual, penalty)
            if is_settled and (solution := self._agreement(residual, penalty, tolerance)):
                return solution
            self._penalties.adapt(residual, self._theirs, self._gas_price)
        return None

    def _agreement(
        self, residual: Floats, penalty: Floats, tolerance: float
    ) -> MasterSolution | None:
        ours, gas_price = self._ours, self._gas_price
        # By convexity, no trade saves more than the difference in marginal values can buy.
        reach = np.minimum(self._ceiling, np.maximum(self._rating, 2 * ours))
        room = np.where(residual > 0, reach - ours, -ours)
        error = max(float((penalty * residual * room).sum()), 0.0)
        least_mw, most_mw = (share * self._rating for share in tuning.AGREEMENT_SHARES)
        if (
            np.abs(residual) > np.clip(tuning.AGREEMENT_MW, least_mw, most_mw)
        ).any() or error > tolerance:
            return None
        if (trade := self._common_trade(ours, self._theirs)) is None:
            self._was_refused = True
            return None
        cost = pyo.value(self._operator.block.cost) - (gas_price * (trade - ours)).sum()
        if self._second_looks and self._chooses_otherwise():
            self._second_looks -= 1
            return None
        return MasterSolution(trade, float(cost), gas_price, error)

    def _chooses_otherwise(self) -> bool:
        """Taps and meters were set in the first round, when the trade was far from this one."""
        before = [each.made() for each in self._operator.choices]
        self._operator.reopen()
        self._solver.solve(Progress.PHYSICAL)
        pairs = zip(before, self._operator.choices, strict=True)
        return not all(old.equals(each.made()) for old, each in pairs)

    def _common_trade(self, ours: Floats, theirs: Floats) -> Floats | None:
        """Whichever side's quantities the other can carry exactly."""
        rounded = self._operator.data.devices.rounded
        ours, theirs = (np.minimum(rounded(each), self._ceiling) for each in (ours, theirs))
        if self._gas.query(TradeQuery(quantity_mw=ours.tolist())).accepted:
            return ours
        theirs = np.where(np.c_[self._operator.trade.is_ruled], ours, theirs)
        if any(self._dispatch.solve(theirs, deviation).violation for deviation in self.deviations):
            return None
        return theirs if self._gas.query(TradeQuery(quantity_mw=theirs.tolist())).accepted else None

    def _by_owners(self, ours: Floats, theirs: Floats) -> Floats:
        buys_gas = self._operator.data.devices.buys_gas
        return np.where(np.c_[buys_gas], ours, theirs).clip(0, self._ceiling)

    def _record(self, residual: Floats, penalty: Floats) -> None:
        primal, dual = np.abs(residual).max(), np.abs(penalty * residual).max()
        per_mwh, scenarios = float(dual) / self._operator.data.step_h, len(self.deviations)
        self.rounds.append(AdmmRound(float(primal), per_mwh, self._restart, scenarios))
        logger.info(
            "ADMM round %d: the quantities differ by %.3g kW", len(self.rounds), 1e3 * primal
        )


class Penalties:
    """One for each traded quantity, adapted to how the gas operator answers.

    Where its cost is linear, its price stands still and its offer moves, and a small penalty lets
    the power operator go straight to its optimum. Where a limit binds, the offer stands still and
    the price moves, and a large penalty finds the price quickly.
    """

    def __init__(self, price: float, rating_mw: Floats, step_count: int) -> None:
        self._rating = rating_mw
        self.unit = np.repeat(price / rating_mw, step_count, axis=1)
        self.restart()

    def restart(self) -> None:
        self.values = tuning.FIRST_PENALTY * self.unit
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._rounds = 0

    def adapt(self, residual: Floats, offer: Floats, gas_price: Floats) -> None:
        last, self._last = self._last, (residual, offer, gas_price)
        self._rounds += 1
        if last is None:
            return
        size, step = np.abs(residual), tuning.PENALTY_FACTOR
        lowest, highest = tuning.LOWEST_PENALTY * self.unit, tuning.HIGHEST_PENALTY * self.unit
        stalled = size > tuning.STALLED_RATIO * np.abs(last[0])
        if self._rounds > tuning.ADAPTING_ROUNDS:
            # A cost that is linearised anew in each round can keep the offer going to and fro.
            swings = (
                stalled & (residual * last[0] < 0) & (size > tuning.SETTLED_RESIDUAL * self._rating)
            )
            self.values = np.where(swings, step * self.values, self.values).clip(max=highest)
            return
        stalled &= residual * last[0] > 0
        # A stiff penalty keeps the residual small while the marginal values are still apart.
        stiffness = (self.values / self.unit).clip(min=1)
        stalled &= size * stiffness > tuning.SETTLED_RESIDUAL * self._rating
        offer_moved = np.abs(offer - last[1])
        price_moved = np.abs(gas_price - last[2]) / self.values
        moved = [price_moved > step * offer_moved, offer_moved > step * price_moved]
        adapted = self.values * np.where(stalled, np.select(moved, [step, 1 / step], 1.0), 1.0)
        self.values = adapted.clip(lowest, highest)

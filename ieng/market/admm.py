"""Question 1 by ADMM, from the power operator's side. The gas operator is a function to ask.

In Douglas-Rachford form one array carries the state: the target that the gas operator is drawn
to. Its offer z implies its marginal cost, penalty (target - z); the power operator answers that
price with x; and the target moves by x - z. That difference is the primal residual, and times the
penalty it is the dual one.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.market.acceleration import Acceleration
from ieng.market.clearing import Cleared, Clearing
from ieng.market.messages import QuantityOffer, QuantityProposal, TradeAnswer, TradeQuery
from ieng.model.dispatch import PowerDispatch
from ieng.model.power_operator import Extension, PowerOperator
from ieng.model.repair import Progress, RepairedProgram
from ieng.model.trade import TradeTerms

logger = logging.getLogger(__name__)

_AGREEMENT_MW = 1e-3
_AGREEMENT_SHARE = 2e-3  # of a device's rating, which decides for devices under 0.5 MW


@dataclass(frozen=True)
class AdmmRound:
    primal_residual_mw: float
    dual_residual_per_mwh: float


@dataclass(frozen=True)
class GasOperatorLink:
    offer: Callable[[QuantityProposal], QuantityOffer]
    query: Callable[[TradeQuery], TradeAnswer]


class AdmmClearing(Clearing):
    def __init__(
        self, dispatch: PowerDispatch, extension: Extension | None, gas: GasOperatorLink
    ) -> None:
        data = dispatch.data
        model = pyo.ConcreteModel()
        operator = PowerOperator(model, data, extension, fixed_trade=False)
        self._terms = TradeTerms(model, operator.trade)
        model.objective = pyo.Objective(expr=model.cost + model.penalty + model.terms)
        rounds = data.case.settings.solver.max_repair_rounds
        super().__init__(operator, RepairedProgram(model, [operator], data.cost_scale, rounds))
        self._dispatch, self._gas = dispatch, gas
        self._rating = data.devices.rating_mw.clip(min=1e-6)
        # A power of two, so that it tells the other side only the order of the prices.
        price = 2 ** np.round(np.log2(data.price_scale)) * data.step_h
        self._acceleration = Acceleration(price, self._rating, data.step_count)
        self.rounds: list[AdmmRound] = []

    def _clear(self, tolerance: float) -> Cleared:
        data, acceleration = self._operator.data, self._acceleration
        agreement_mw = np.minimum(_AGREEMENT_MW, _AGREEMENT_SHARE * self._rating)
        acceleration.forget()
        for _ in range(data.case.settings.solver.max_admm_rounds):
            target, penalty = acceleration.target, acceleration.penalty
            proposal = QuantityProposal(target_mw=target.tolist(), penalty=penalty.tolist())
            theirs = np.array(self._gas.offer(proposal).quantity_mw)
            margin = penalty * (target - theirs)
            self._terms.set(margin, penalty, theirs)
            progress = self._solver.solve(Progress.PHYSICAL)
            ours = self._operator.trade.read()
            residual = ours - theirs
            self._record(residual, penalty)
            # By convexity, no trade is cheaper than this by more than the prices' disagreement buys.
            error = float(
                (penalty * residual * np.where(residual > 0, self._rating - ours, -ours)).sum()
            )
            close = (np.abs(residual) <= agreement_mw).all()
            if close and error <= tolerance and progress is Progress.SETTLED:
                if (trade := self._common_trade(ours, theirs)) is not None:
                    cost = pyo.value(self._operator.block.cost) - float(
                        (margin * (trade - ours)).sum()
                    )
                    return Cleared(trade, cost, margin, max(error, 0.0))
            acceleration.advance(ours, theirs)
        raise NotConvergedError(
            f"ADMM ran out of rounds: after {len(self.rounds)} the operators' quantities still "
            f"differed by {1e3 * self.rounds[-1].primal_residual_mw:.3g} kW. Raise max_admm_rounds "
            "under [solver]."
        )

    def _joint_cost(self) -> Any:
        """The gas operator's cost is nowhere below the plane of its last marginal costs."""
        self._terms.relax()
        return self._operator.block.cost + self._operator.block.trade_value

    def _common_trade(self, ours: Floats, theirs: Floats) -> Floats | None:
        """Whichever side's quantities the other can carry exactly."""
        ours, theirs = (self._operator.data.devices.rounded(each) for each in (ours, theirs))
        if self._gas.query(TradeQuery(quantity_mw=ours.tolist())).accepted:
            return ours
        if any(self._dispatch.solve(theirs, deviation).breach for deviation in self.deviations):
            return None
        return theirs if self._gas.query(TradeQuery(quantity_mw=theirs.tolist())).accepted else None

    def _record(self, residual: Floats, penalty: Floats) -> None:
        primal, dual = np.abs(residual).max(), np.abs(penalty * residual).max()
        self.rounds.append(AdmmRound(float(primal), float(dual) / self._operator.data.step_h))
        logger.info(
            "ADMM round %d: the quantities differ by %.3g kW", len(self.rounds), 1e3 * primal
        )

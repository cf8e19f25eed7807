"""The whole negotiation as the power operator leads it, whichever the method."""

import logging
from dataclasses import dataclass, replace

from ieng.arrays import Floats
from ieng.bargaining.admm import AdmmRound
from ieng.bargaining.methods import Method
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms, priced, reference_prices
from ieng.model.dispatch import Relaxation
from ieng.robust.ccg import Plan, RobustRound, RobustSearch

logger = logging.getLogger(__name__)

_LEAST_SURPLUS = 1e-4  # in cost scales: anything less cannot be told from the solver's noise


@dataclass(frozen=True, eq=False)
class Standing:
    """A plan of the power operator's, replayed."""

    plan: Plan
    position: Position
    relaxation: Relaxation  # of the forecast
    slack_mw: Floats  # what is left of the relaxation's, after the repair


@dataclass(frozen=True, eq=False)
class Negotiation:
    """How it ended for the power operator. Without `terms`, `alone` is what it does."""

    terms: Terms | None
    alone: Standing
    trading: Standing | None  # the best trade, even where it was not worth a deal
    admm_rounds: tuple[AdmmRound, ...] = ()
    robust_rounds: tuple[RobustRound, ...] = ()

    @property
    def outcome(self) -> Standing:
        return self.trading if self.terms and self.trading else self.alone

    def without_deal(self) -> "Negotiation":
        return replace(self, terms=None)


def negotiate(power: PowerAgent, method: Method | None) -> Negotiation:
    """Standalone costs, then quantities, then prices. With no method, only the first."""
    search = RobustSearch(power.adversary, power.stand_alone())
    if power.adversary.obstacle:
        logger.warning(
            "The worst case is searched for but not proven: %s.", power.adversary.obstacle
        )
    plan = None
    if method is not None and power.data.devices.keys:
        logger.info("Agreeing on the quantities")
        plan = search.best_plan(method.clearing(), method.clearing)
    standalone = search.standalone_plan()
    power.require_feasible(standalone.descent.worst)
    logger.info("Replaying the schedules")
    alone = _standing(power, standalone)
    if method is None or plan is None:
        return Negotiation(None, alone, None)

    trading, trade, terms = _standing(power, plan), plan.descent.trade, None
    if trade.any():
        logger.info("Agreeing on the prices")
        saving = alone.position.cost - trading.position.cost
        payment = method.payment(trade, saving, _LEAST_SURPLUS * power.data.cost_scale)
        if payment is not None:
            reference = reference_prices(power.case, trade, plan.gas_margin)
            terms = priced(power.case, trade, payment, reference)
    return Negotiation(terms, alone, trading, tuple(method.rounds), plan.rounds)


def _standing(power: PowerAgent, plan: Plan) -> Standing:
    forecast = plan.descent.visit(power.data.forecast())
    return Standing(plan, power.position(plan), power.dispatch.relax(forecast), forecast.slack_mw)

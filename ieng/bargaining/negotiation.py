"""The whole negotiation as the power operator leads it, whichever the method."""

import logging
from dataclasses import dataclass, field, replace

from ieng.bargaining.admm import AdmmRound
from ieng.bargaining.forced import naming_forced_trade
from ieng.bargaining.methods import Method
from ieng.bargaining.position import PowerPosition
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms, priced, reference_prices
from ieng.bargaining.saving import PowerSaving, power_saving
from ieng.robust.ccg import ColumnConstraintGeneration, RobustRound
from ieng.robust.tuning import LEAST_SURPLUS

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Negotiation:
    """How it ended for the power operator. Without `terms`, `alone` is what it does."""

    terms: Terms | None
    alone: PowerPosition
    trading: PowerPosition | None  # the best trade, even where it was not worth a deal
    admm_rounds: tuple[AdmmRound, ...] = ()
    robust_rounds: tuple[RobustRound, ...] = ()
    saving: PowerSaving = field(default_factory=PowerSaving)  # of the best trade

    @property
    def outcome(self) -> PowerPosition:
        return self.trading if self.terms and self.trading else self.alone

    def without_deal(self) -> "Negotiation":
        return replace(self, terms=None)


def negotiate(power: PowerAgent, method: Method | None) -> Negotiation:
    """Standalone costs, then quantities, then prices. With no method, only the first."""
    loop = ColumnConstraintGeneration(power.subproblem, power.stand_alone())
    if power.subproblem.obstacle:
        logger.warning(
            "The worst case is searched for but not proven: %s.", power.subproblem.obstacle
        )
    plan = None
    if method is not None and power.data.devices.keys:
        logger.info("Agreeing on the quantities")
        master = method.master(power.dispatch)
        with naming_forced_trade(power.case):
            plan = loop.best_plan(master, lambda: method.master(power.subproblem.for_patterns))
        plan = loop.with_savings(plan)
    standalone = loop.standalone_plan()
    power.require_feasible(standalone.search.worst)
    logger.info("Replaying the schedules")
    if method is None or plan is None:
        return Negotiation(None, power.position(standalone), None)

    criterion, trade, terms = loop.criterion.name, plan.search.trade, None
    # What is bargained over is the simulators' to say.
    least = plan.savings.least if plan.savings and criterion == "sure_gain" else None
    alone = power.position(standalone, least.alone if least else None)
    trading = power.position(plan, least.trading if least else None)
    saving = power_saving(criterion, alone, trading)
    if trade.any():
        logger.info("Agreeing on the prices")
        least_surplus = LEAST_SURPLUS * power.data.cost_scale
        with naming_forced_trade(power.case):
            payment = method.payment(trade, saving.bargained, least_surplus)
        if payment is not None:
            reference = reference_prices(power.case, trade, plan.gas_marginal_cost)
            terms = priced(power.case, trade, payment, reference)
            if weight := power.case.settings.bargaining.power_weight:
                # Until now the surplus was an estimate, without the gas operator's fixed costs.
                allowed = loop.allowed_gap((saving.bargained - payment) / weight)
                alone, trading = (_judged(each, allowed) for each in (alone, trading))
    return Negotiation(terms, alone, trading, tuple(method.rounds), plan.rounds, saving)


def _judged(position: PowerPosition, allowed_gap: float) -> PowerPosition:
    plan = position.plan
    return replace(position, plan=replace(plan, worst=replace(plan.worst, tolerance=allowed_gap)))

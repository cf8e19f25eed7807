"""The whole negotiation as the power operator leads it, whichever the method."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, TypeVar

from ieng.arrays import Floats
from ieng.bargaining import messages
from ieng.bargaining.admm import AdmmMaster, AdmmRound, GasOperatorLink
from ieng.bargaining.diagnosis import naming_forced_trade
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.payment import Terms, bargain_payment, nash_payment, priced, reference_prices
from ieng.bargaining.position import PowerPosition, PowerSaving, power_saving
from ieng.bargaining.power_agent import PowerAgent
from ieng.errors import InputError, NotConvergedError
from ieng.model.problems import Extensions, JointModel
from ieng.robust.ccg import ColumnConstraintGeneration
from ieng.robust.master import CentralMaster, Master
from ieng.robust.stopping import RobustRound
from ieng.robust.tuning import LEAST_SURPLUS

logger = logging.getLogger(__name__)

Ask = Callable[[messages.Question], messages.Answer]
_Answer = TypeVar("_Answer", bound=messages.Message)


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


class Method(Protocol):
    name: str
    rounds: list[AdmmRound]

    def master(self) -> Master:
        """The master problem, with no scenario yet."""

    def payment(self, trade: Floats, power_saving: float, least_surplus: float) -> float | None:
        """What the gas operator is paid, or None if the surplus is too small."""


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
        master = method.master()
        with naming_forced_trade(power.case):
            plan = loop.best_plan(master, method.master)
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
                allowed = loop.rule.allowed_gap((saving.bargained - payment) / weight)
                alone, trading = (_judged(each, allowed) for each in (alone, trading))
    return Negotiation(terms, alone, trading, tuple(method.rounds), plan.rounds, saving)


def _judged(position: PowerPosition, allowed_gap: float) -> PowerPosition:
    plan = position.plan
    return replace(position, plan=replace(plan, worst=replace(plan.worst, tolerance=allowed_gap)))


class Central:
    name = "central"

    def __init__(self, power: PowerAgent, gas: GasAgent) -> None:
        self._power, self._gas = power, gas
        self.rounds: list[AdmmRound] = []

    def master(self) -> Master:
        extensions = Extensions(self._power.extension, self._gas.extension)
        joint = JointModel(self._power.data, self._gas.data, extensions)
        return CentralMaster(joint, solved=lambda: self._gas.suggest(joint.operators[-1]))

    def payment(self, trade: Floats, power_saving: float, least_surplus: float) -> float | None:
        _require_accepted(self._gas.accept(trade))
        if not power_saving + self._gas.saving >= least_surplus:
            return None
        weight = self._power.case.settings.bargaining.power_weight
        return nash_payment(power_saving, self._gas.saving, weight)


class Admm:
    """`ask` is all that is known of the gas operator: `GasAgent.answer`, here or far away."""

    name = "admm"

    def __init__(self, power: PowerAgent, ask: Ask, gas_commits: bool = False) -> None:
        """`gas_commits` says that the gas operator has converters whose modes it must choose."""
        self._power, self._ask, self._gas_commits = power, ask, gas_commits
        self.rounds: list[AdmmRound] = []

    def master(self) -> Master:
        link = GasOperatorLink(
            self._offer,
            partial(self._expect, kind=messages.TradeAnswer),
            partial(self._expect, kind=messages.CommitmentAnswer) if self._gas_commits else None,
        )
        return AdmmMaster(self._power.dispatch, self._power.extension, link, self.rounds)

    def payment(self, trade: Floats, power_saving: float, least_surplus: float) -> float | None:
        query = messages.TradeQuery(quantity_mw=trade.tolist())
        _require_accepted(self._expect(query, messages.TradeAnswer).accepted)
        return bargain_payment(
            power_saving,
            self._power.case.settings.bargaining.power_weight,
            lambda proposal: self._expect(proposal, messages.PaymentOffer),
            least_surplus,
        )

    def _offer(self, proposal: messages.QuantityProposal) -> messages.QuantityOffer:
        offer = self._expect(proposal, messages.QuantityOffer)
        if [len(row) for row in offer.quantity_mw] != [len(row) for row in proposal.target_mw]:
            raise InputError("The gas operator's offer does not match the devices and steps.")
        return offer

    def _expect(self, request: messages.Question, kind: type[_Answer]) -> _Answer:
        reply = self._ask(request)
        if not isinstance(reply, kind):
            raise InputError(f"The gas operator answered a {request.kind} with a {reply.kind}.")
        return reply


def _require_accepted(accepted: bool) -> None:
    if not accepted:
        raise NotConvergedError("The gas network cannot carry the trade that the search ended on.")

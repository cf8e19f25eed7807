"""The two ways for the power operator to deal with the gas operator: centrally, or by messages."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

from ieng.arrays import Floats
from ieng.bargaining import messages
from ieng.bargaining.admm import AdmmMaster, AdmmRound, GasOperatorLink
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.payment import bargain_payment, nash_payment
from ieng.bargaining.power_agent import PowerAgent
from ieng.errors import InputError, NotConvergedError
from ieng.model.dispatch import PowerDispatch
from ieng.model.problems import Extensions, JointModel
from ieng.robust.master import CentralMaster, Master

Ask = Callable[[messages.Request], messages.Reply]
_Reply = TypeVar("_Reply", bound=messages.Message)


class Method(Protocol):
    name: str
    rounds: list[AdmmRound]

    def master(self, dispatch: PowerDispatch) -> Master:
        """The master problem in the formulation of `dispatch`, with no scenario yet."""

    def payment(self, trade: Floats, power_saving: float, least_surplus: float) -> float | None:
        """What the gas operator is paid, or None if the surplus is too small."""


class Central:
    name = "central"

    def __init__(self, power: PowerAgent, gas: GasAgent) -> None:
        self._power, self._gas = power, gas
        self.rounds: list[AdmmRound] = []

    def master(self, dispatch: PowerDispatch) -> Master:
        extensions = Extensions(self._power.extension, self._gas.extension)
        joint = JointModel(dispatch.data, self._gas.data, extensions)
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

    def master(self, dispatch: PowerDispatch) -> Master:
        link = GasOperatorLink(
            self._offer,
            partial(self._expect, kind=messages.TradeAnswer),
            partial(self._expect, kind=messages.CommitmentAnswer) if self._gas_commits else None,
        )
        return AdmmMaster(dispatch, self._power.extension, link, self.rounds)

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

    def _expect(self, request: messages.Request, kind: type[_Reply]) -> _Reply:
        reply = self._ask(request)
        if not isinstance(reply, kind):
            raise InputError(f"The gas operator answered a {request.kind} with a {reply.kind}.")
        return reply


def _require_accepted(accepted: bool) -> None:
    if not accepted:
        raise NotConvergedError("The gas network cannot carry the trade that the search ended on.")

"""The two operators' parts: the power operator leads and offers, and the gas operator answers."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.messages import (
    Answer,
    PaymentOffer,
    PaymentProposal,
    QuantityProposal,
    Question,
)
from ieng.bargaining.negotiation import Admm, Negotiation, negotiate
from ieng.bargaining.payment import Terms
from ieng.bargaining.position import violations
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.settlement import Settlement, gas_side
from ieng.case.case import Case
from ieng.errors import PartyLostError
from ieng.model.extension import Extension
from ieng.model.problems import Extensions
from ieng.result.assembly import assemble
from ieng.result.result import Result, as_result
from ieng.tasks.remote.conversation import Conversation, Journal
from ieng.tasks.remote.protocol import (
    AnyMessage,
    Confirmation,
    Contract,
    FinalOffer,
    Hello,
    NoDeal,
    Rewind,
    Rewound,
    Withdrawal,
    answered,
    differences,
    other,
    require_agreement,
    sender,
)
from ieng.verdict import Violation

# Small enough not to matter, and larger than the error that ADMM leaves in the payment.
_MONEY_SHARE, _LEAST_MONEY = 1e-6, 1e-3

logger = logging.getLogger(__name__)


class WalkAway(Exception):
    """There is no deal. The reason and the violations are for this operator's own result."""

    def __init__(self, reason: str, violations: Sequence[Violation] = ()) -> None:
        self.reason, self.violations = reason, violations


@dataclass
class Role(ABC):
    case: Case
    notices: list[str]
    min_gain: float
    extension: Extension | None
    conversation: Conversation
    journal: Journal

    def play(self) -> None:
        """Go on from wherever the journal ends, until the outcome is known and its result ready."""
        if self._has_prepared():
            return
        try:
            self._bargain()
        except WalkAway as leaving:
            self.journal.prepare(self._result_alone(leaving))
            if self.conversation.outcome is None:
                self.conversation.send(NoDeal())

    @abstractmethod
    def _bargain(self) -> None:
        """Returns once both have confirmed a deal. Raises WalkAway only on our turn."""

    @abstractmethod
    def _alone(self) -> Settlement:
        """Without a deal."""

    def _has_prepared(self) -> bool:
        """Whoever confirms a deal or says no has written the result of that first."""
        outcome, messages = self.conversation.outcome, self.conversation.messages
        if isinstance(outcome, NoDeal):
            return sender(messages.index(outcome) + 1) == self.conversation.party
        return isinstance(outcome, Confirmation)

    def _receive(self) -> AnyMessage:
        """Raises if the other operator has left."""
        message, them = self.conversation.receive(), other(self.conversation.party)
        if isinstance(message, NoDeal):
            raise WalkAway(f"the {them} operator found none to accept")
        if isinstance(message, Withdrawal):
            raise PartyLostError(
                f"The {them} operator has withdrawn after an error on its side, so there is no "
                "deal. Once it is mended, both start again."
            )
        return message

    def _acceptable(self, settlement: Settlement) -> Result:
        """The result of a deal that is valid on our network and worth our while."""
        result = as_result(assemble(settlement, self.notices))
        self._require_valid(result.validation.violations)
        gain = result.summary["gain"][self.conversation.party]
        costs = result.summary["standalone_cost"][self.conversation.party]
        if gain < self.min_gain - money_tolerance(costs, result.summary["payment_to_gas"]):
            raise WalkAway(
                f"the gain would be {gain:,.2f} {self.case.settings.currency}, and the least "
                f"to accept is {self.min_gain:,.2f}"
            )
        return result

    def _require_valid(self, violations: Sequence[Violation]) -> None:
        if violations:
            raise WalkAway("the trade failed validation on this operator's network", violations)

    def _rounds(self) -> int:
        pairs = answered(self.conversation.messages)
        return sum(isinstance(question, QuantityProposal) for question, _ in pairs)

    def _result_alone(self, leaving: WalkAway) -> Result:
        result = as_result(assemble(self._alone(), self.notices))
        rejected = (
            replace(each, element=f"{each.element} (in the deal that was turned down)")
            for each in leaving.violations
        )
        violations = (*result.validation.violations, *rejected)
        verdict = result.summary["validation"] | {"passed": not violations}
        return replace(
            result,
            validation=replace(result.validation, violations=violations),
            summary=result.summary | {"no_deal_reason": leaving.reason, "validation": verdict},
        )


def money_tolerance(*amounts: float) -> float:
    """How far two amounts may differ and count as one, in a deal that involves these."""
    return max(_MONEY_SHARE * max(map(abs, amounts)), _LEAST_MONEY)


class PowerRole(Role):
    """A restart runs the whole negotiation again, taking the answers from the journal."""

    _negotiation: Negotiation | None = None
    _recorded: deque[tuple[Question, Answer]]  # the journal's pairs that are still to be asked

    def _bargain(self) -> None:
        if not any(isinstance(each, FinalOffer) for each in self.conversation.messages):
            self._lead()
        logger.info("Waiting for the gas operator to validate and confirm the terms")
        self._receive()

    def _lead(self) -> None:
        self._receive()
        messages = self.conversation.messages
        assert isinstance(messages[1], Hello)
        require_agreement(self.case, messages[1].basis)
        self._recorded = deque(answered(messages))
        method = Admm(self._agent, self._ask, messages[1].commits)
        self._negotiation = negotiation = negotiate(self._agent, method)
        if negotiation.terms is None:
            raise WalkAway("trade would save nothing")
        self._drop_unasked()
        self.journal.prepare(self._acceptable(self._settlement(negotiation)))
        self.conversation.send(FinalOffer(terms=self._contract(negotiation.terms)))

    def _ask(self, question: Question) -> Answer:
        if self._recorded and self._recorded[0][0] == question:
            return self._recorded.popleft()[1]
        self._drop_unasked()
        self.conversation.send(question)
        answer = self._receive()
        assert isinstance(answer, Answer)
        return answer

    def _drop_unasked(self) -> None:
        """A time limit or another machine can lead a restart to ask other questions than before."""
        if self._recorded:
            keep = len(answered(self.conversation.messages)) - len(self._recorded)
            self._recorded.clear()
            self.conversation.send(Rewind(keep=keep))
            self._receive()

    def _contract(self, terms: Terms) -> Contract:
        return Contract(
            basis=self.conversation.basis,
            robust=self.case.settings.uncertainty is not None,
            quantity_mw=terms.trade.tolist(),
            power_price_per_mwh=terms.prices[0].tolist(),
            gas_price_per_mwh=terms.prices[1].tolist(),
            payment_to_gas=float(terms.payment_to_gas),
            side_payment_to_gas=float(terms.side_payment_to_gas),
        )

    def _alone(self) -> Settlement:
        return self._settlement((self._negotiation or negotiate(self._agent, None)).without_deal())

    def _settlement(self, negotiation: Negotiation) -> Settlement:
        robust = self.case.settings.uncertainty is not None
        terms = negotiation.terms
        settlement = Settlement(
            self.case, Admm.name, robust, terms, self._rounds(), negotiation, None
        )
        return settlement.examined(self._agent.data, None, Extensions(power=self.extension))

    @cached_property
    def _agent(self) -> PowerAgent:
        return PowerAgent(self.case, self.extension)


class GasRole(Role):
    """A restart answers the journal's questions again, since each answer starts from the last."""

    def _bargain(self) -> None:
        _ = self._agent  # an infeasible network is told before the other side begins to compute
        self._shake_hands()
        while not isinstance(message := self._receive(), FinalOffer):
            if isinstance(message, Rewind):
                self.conversation.send(Rewound())
                del self._agent
            else:
                assert isinstance(message, Question)
                self.conversation.send(self._answer(message))
        self._confirm(message.terms)

    def _shake_hands(self) -> None:
        if len(self.conversation.messages) < 2:
            self._receive()
            commits = self._agent.data.devices.are_committed_by("gas")
            self.conversation.send(Hello(basis=self.conversation.basis, commits=commits))
        theirs = self.conversation.messages[0]
        assert isinstance(theirs, Hello)
        require_agreement(self.case, theirs.basis)
        logger.info("Waiting for the power operator's proposal")

    def _answer(self, question: Question) -> Answer:
        if isinstance(question, QuantityProposal):
            logger.info("ADMM round %d: offering quantities", self._rounds() + 1)
        elif isinstance(question, PaymentProposal):
            logger.info("Agreeing on the prices")
            self._require_valid(violations(self._agent.position))
        return self._agent.answer(question)

    def _confirm(self, contract: Contract) -> None:
        logger.info("Validating the final offer")
        prices = np.array([contract.power_price_per_mwh, contract.gas_price_per_mwh])
        trade = np.array(contract.quantity_mw).reshape(-1, prices.shape[1])
        terms = Terms(trade, prices, contract.payment_to_gas, contract.side_payment_to_gas)
        if fault := next(self._faults(contract, terms), None):
            logger.warning("The final offer is turned down: %s.", fault)
            raise WalkAway(f"in the final offer, {fault}")
        self.journal.prepare(self._acceptable(self._settlement(terms, contract.robust)))
        self.conversation.send(Confirmation(terms=contract))

    def _faults(self, contract: Contract, terms: Terms) -> Iterator[str]:
        """Where the offer departs from what was bargained."""
        agent, basis = self._agent, self.conversation.basis
        yield from differences(basis, contract.basis)
        if agent.trade is None or not np.array_equal(terms.trade, agent.trade):
            yield "the quantities are not those that were accepted"
        payment = terms.payment_to_gas
        tolerance = money_tolerance(agent.alone.cost, payment)
        _, last = answered(self.conversation.messages)[-1]
        if not isinstance(last, PaymentOffer) or abs(last.payment_to_gas - payment) > tolerance:
            yield "the payment is not the one that was bargained"
        for_power, for_gas = (agent.data.devices.energy_mwh(terms.trade) * terms.prices).sum(axis=1)
        if abs(for_gas - for_power + terms.side_payment_to_gas - payment) > tolerance:
            yield "the prices and the side payment do not add up to the payment"
        within = terms.prices.clip(basis.min_price_per_mwh, basis.max_price_per_mwh)
        if (terms.prices != within).any():
            yield "a price is outside the agreed limits"

    def _alone(self) -> Settlement:
        return self._settlement(None, robust=False)

    def _settlement(self, terms: Terms | None, robust: bool) -> Settlement:
        side, robust = gas_side(self._agent, terms), robust or self.case.settings.is_uncertain
        marginal, prices = self._agent.marginal_values(terms.trade) if terms else ({}, {})
        settlement = Settlement(self.case, Admm.name, robust, terms, self._rounds(), None, side)
        settlement = replace(settlement, gas_marginal=marginal, gas_rule_prices=prices)
        return settlement.examined(None, self._agent.data, Extensions(gas=self.extension))

    @cached_property
    def _agent(self) -> GasAgent:
        agent = GasAgent(self.case, self.extension)
        for question, _ in answered(self.conversation.messages):
            agent.answer(question)
        return agent

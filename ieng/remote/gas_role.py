"""The gas operator answers each question, and checks the final offer for itself."""

import logging
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.gas_position import violations
from ieng.bargaining.messages import PaymentOffer, PaymentProposal, QuantityProposal
from ieng.bargaining.methods import Admm
from ieng.bargaining.prices import Terms
from ieng.bargaining.settlement import Settlement, gas_side
from ieng.remote.handshake import differences, require_agreement
from ieng.remote.protocol import (
    Answer,
    Confirmation,
    Contract,
    FinalOffer,
    Hello,
    Question,
    Rewind,
    Rewound,
)
from ieng.remote.role import Role, WalkAway, money_tolerance
from ieng.remote.rules import answered

logger = logging.getLogger(__name__)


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
        marginal = self._agent.marginal_columns(terms.trade) if terms else {}
        return Settlement(
            self.case, Admm.name, robust, terms, self._rounds(), None, side, gas_marginal=marginal
        )

    @cached_property
    def _agent(self) -> GasAgent:
        agent = GasAgent(self.case, self.extension)
        for question, _ in answered(self.conversation.messages):
            agent.answer(question)
        return agent

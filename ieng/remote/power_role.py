"""The power operator leads the negotiation of `ieng run --method admm`, and makes the offer."""

import logging
from collections import deque
from functools import cached_property

from ieng.bargaining.methods import Admm
from ieng.bargaining.negotiation import Negotiation, negotiate
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms
from ieng.bargaining.settlement import Settlement
from ieng.model.problems import Extensions
from ieng.remote.handshake import require_agreement
from ieng.remote.protocol import Answer, Contract, FinalOffer, Hello, Question, Rewind
from ieng.remote.role import Role, WalkAway
from ieng.remote.rules import answered

logger = logging.getLogger(__name__)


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
        return Settlement(
            self.case,
            Admm.name,
            robust,
            terms,
            self._rounds(),
            negotiation,
            None,
            extensions=Extensions(power=self.extension).names,
        )

    @cached_property
    def _agent(self) -> PowerAgent:
        return PowerAgent(self.case, self.extension)

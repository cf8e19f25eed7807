"""What the power operator's part and the gas operator's have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ieng.bargaining.messages import QuantityProposal
from ieng.bargaining.settlement import Settlement
from ieng.case.case import Case
from ieng.errors import PartyLostError
from ieng.export.result import Result, as_result
from ieng.model.extension import Extension
from ieng.remote.conversation import Conversation
from ieng.remote.journal import Journal
from ieng.remote.protocol import AnyMessage, Confirmation, NoDeal, Withdrawal
from ieng.remote.rules import answered, other, sender
from ieng.results.assembly import assemble
from ieng.verdict import Violation

# Small enough not to matter, and larger than the error that ADMM leaves in the payment.
_MONEY_SHARE, _LEAST_MONEY = 1e-6, 1e-3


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

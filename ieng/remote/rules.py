"""Which message may follow which. The power operator begins, and the two take turns."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ieng.bargaining.messages import Message, PaymentProposal, Table, TradeAnswer, TradeQuery
from ieng.case.parties import Party
from ieng.remote.protocol import (
    Answer,
    AnyMessage,
    Basis,
    Confirmation,
    FinalOffer,
    Question,
    Refusal,
    Rewind,
)

_EXITS = ("no_deal", "withdrawal")
_LEADS = (
    "quantity_proposal",
    "commitment_proposal",
    "trade_query",
    "payment_proposal",
    "rewind",
    "final_offer",
    *_EXITS,
)
_REPLIES = {
    "hello": ("hello", "withdrawal"),
    "quantity_proposal": ("quantity_offer", *_EXITS),
    "commitment_proposal": ("commitment_answer", *_EXITS),
    "trade_query": ("trade_answer", *_EXITS),
    "payment_proposal": ("payment_offer", *_EXITS),
    "rewind": ("rewound", *_EXITS),
    "final_offer": ("confirmation", *_EXITS),
}
# Within these, no product of a few of the other side's numbers overflows.
_LARGEST, _LEAST_PENALTY = 1e18, 1e-36


def sender(number: int) -> Party:
    """Of the message with this number, counted from 1."""
    return "power" if number % 2 else "gas"


def other(party: Party) -> Party:
    return "gas" if party == "power" else "power"


def answered(messages: Sequence[AnyMessage]) -> list[tuple[Question, Answer]]:
    """The questions that still count, each with its answer."""
    pairs: list[tuple[Question, Answer]] = []
    for first, second in pairwise(messages):
        if isinstance(first, Rewind):
            del pairs[first.keep :]
        elif isinstance(first, Question) and isinstance(second, Answer):
            pairs.append((first, second))
    return pairs


def accepted_trade(messages: Sequence[AnyMessage]) -> Table | None:
    for question, answer in reversed(answered(messages)):
        if isinstance(question, TradeQuery) and answer == TradeAnswer(accepted=True):
            return question.quantity_mw
    return None


def check_next(earlier: Sequence[AnyMessage], message: AnyMessage, basis: Basis) -> None:
    """Raise a Refusal unless the receiver can act on `message` after the `earlier` ones."""
    if fault := _order_fault(earlier, message):
        raise Refusal(409, f"The message is out of order: {fault}.")
    if fault := next(_number_faults(message, basis), None):
        raise Refusal(400, f"The message is malformed: {fault}.")


def _kinds_due(earlier: Sequence[AnyMessage]) -> tuple[str, ...]:
    if not earlier:
        return ("hello",)
    last = earlier[-1].kind
    if last == "receipt":
        return ()
    if last in ("confirmation", *_EXITS):
        return ("receipt",)
    return _REPLIES[last] if sender(len(earlier)) == "power" else _LEADS


def _order_fault(earlier: Sequence[AnyMessage], message: AnyMessage) -> str | None:
    due = _kinds_due(earlier)
    if message.kind not in due:
        return f"{message.kind} came where {' or '.join(due) or 'nothing more'} was due"
    match message, earlier[-1:]:
        case PaymentProposal() | FinalOffer(), _ if accepted_trade(earlier) is None:
            return f"{message.kind} came before any trade was accepted"
        case Rewind(keep=keep), _ if keep > len(answered(earlier)):
            return f"there are not {keep} questions to keep"
        case Confirmation(terms=confirmed), [FinalOffer(terms=offered)] if confirmed != offered:
            return "it confirms terms that were not offered"
    return None


def _number_faults(message: Message, basis: Basis) -> Iterator[str]:
    for name, value in message.terms if isinstance(message, FinalOffer) else message:
        if isinstance(value, float):
            numbers = [value]
        elif name == "planes":
            yield from (fault for plane in value for fault in _number_faults(plane, basis))
            continue
        elif isinstance(value, list):
            is_table = name != "cost" and not name.endswith("_per_mwh")
            rows, count = (value, len(basis.devices)) if is_table else ([value], 1)
            if [len(row) for row in rows] != [basis.step_count] * count:
                yield f"{name} must hold {count} by {basis.step_count} numbers"
            numbers = [number for row in rows for number in row]
        else:
            continue
        least = _LEAST_PENALTY if name == "penalty" else -_LARGEST
        if not all(least <= number <= _LARGEST for number in numbers):
            yield f"{name} must lie between {least:g} and {_LARGEST:g}"

"""The protocol: the messages of the market, those that open and close it, and their envelope."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Final, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from ieng.bargaining.messages import (
    Answer,
    Message,
    PaymentProposal,
    Question,
    Table,
    TradeAnswer,
    TradeQuery,
)
from ieng.case.case import Case
from ieng.case.settings import CriterionName
from ieng.devices.converter.spec import Converter
from ieng.devices.kind import Party
from ieng.errors import InputError
from ieng.model.trade import Converters

VERSION: Final = 2
PATH = "/ieng"
HEARTBEAT_S = 1.0  # the client calls at least this often, and the server answers as soon

Text = Annotated[str, Field(max_length=1000)]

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

_SETTINGS = {
    "currency": "currency",
    "criterion": "bargaining.criterion",
    "step_count": "the number of time steps",
    "step_minutes": "the length of a time step in minutes",
    "power_weight": "bargaining.power_weight",
    "min_price_per_mwh": "bargaining.min_price_per_mwh",
    "max_price_per_mwh": "bargaining.max_price_per_mwh",
}


class Device(Message):
    table: Text  # the kind
    name: Text
    max_p_mw: float
    efficiency_percent: float
    efficiency_curve: Table | None = None  # of a device that burns gas, which both must measure


class Basis(Message):
    """What both cases must agree on."""

    start: datetime
    step_minutes: float
    step_count: PositiveInt
    devices: list[Device]
    currency: Text
    criterion: CriterionName
    power_weight: float
    min_price_per_mwh: float
    max_price_per_mwh: float | None


class Contract(Message):
    """A whole deal, which can be read without the messages that led to it."""

    basis: Basis
    robust: bool
    quantity_mw: Table
    power_price_per_mwh: list[float]
    gas_price_per_mwh: list[float]
    payment_to_gas: float
    side_payment_to_gas: float


class Hello(Message):
    kind: Literal["hello"] = "hello"
    basis: Basis
    commits: bool = False  # the gas operator has converters whose modes it must choose


class Rewind(Message):
    """Only the first `keep` questions count: a restarted power operator has taken another path."""

    kind: Literal["rewind"] = "rewind"
    keep: NonNegativeInt


class Rewound(Message):
    kind: Literal["rewound"] = "rewound"


class FinalOffer(Message):
    """The power operator has validated these terms, and is bound by them."""

    kind: Literal["final_offer"] = "final_offer"
    terms: Contract


class Confirmation(Message):
    """The gas operator has validated them too. The deal stands."""

    kind: Literal["confirmation"] = "confirmation"
    terms: Contract


class NoDeal(Message):
    """Gives no reason, since any would say something of the sender's network or costs."""

    kind: Literal["no_deal"] = "no_deal"


class Withdrawal(Message):
    """The sender has met an error, and cannot go on."""

    kind: Literal["withdrawal"] = "withdrawal"


class Receipt(Message):
    """The sender knows the outcome, so the other side need not stay to repeat it."""

    kind: Literal["receipt"] = "receipt"


Outcome = Confirmation | NoDeal | Withdrawal
AnyMessage = Annotated[
    Hello | Question | Answer | Rewind | Rewound | FinalOffer | Outcome | Receipt,
    Field(discriminator="kind"),
]


class Envelope(Message):
    """The body of each request and reply: how far `party` is, and its own last message."""

    protocol: Literal[2]
    party: Party
    count: NonNegativeInt
    message: AnyMessage | None


class Refusal(InputError):
    """Something that was received is turned away, with this HTTP status, and changes nothing."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def size_limit(basis: Basis) -> int:
    """In bytes: room for any handshake, and for twice the longest message about these steps."""
    return 2**20 + 100 * (len(basis.devices) + 2) * basis.step_count


def too_large(limit: int) -> Refusal:
    return Refusal(413, f"The message is too large: the limit is {limit} bytes.")


def decode(body: bytes) -> Envelope:
    try:
        return Envelope.model_validate_json(body)
    except ValidationError as error:
        faults = error.errors(include_url=False)
    for fault in faults:
        if fault["loc"] == ("protocol",) and fault["type"] == "literal_error":
            raise Refusal(
                400,
                f"The message is in protocol version {fault['input']!r:.20}, and its receiver "
                f"speaks version {VERSION}. Upgrade ieng on the side with the lower one.",
            )
    place = ".".join(map(str, faults[0]["loc"])) or "the body"
    raise Refusal(400, f"The message is malformed at {place:.100}: {faults[0]['msg']:.200}.")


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


class MismatchError(InputError):
    """The two operators do not describe the same trade."""


def basis_of(case: Case) -> Basis:
    devices, bargaining = Converters.of(case), case.settings.bargaining
    return Basis(
        start=datetime.fromisoformat(case.times[0].isoformat()),
        step_minutes=60 * case.step_h,
        step_count=len(case.times),
        devices=[
            Device(
                table=kind.table,
                name=device.name,
                max_p_mw=device.max_p_mw,
                efficiency_percent=device.efficiency_percent,
                efficiency_curve=_shared_curve(device),
            )
            for kind, device in devices.rows
        ],
        currency=case.settings.currency,
        criterion=bargaining.criterion,
        power_weight=bargaining.power_weight,
        min_price_per_mwh=bargaining.min_price_per_mwh,
        max_price_per_mwh=bargaining.max_price_per_mwh,
    )


def require_agreement(case: Case, theirs: Basis) -> None:
    if found := list(differences(basis_of(case), theirs)):
        heading = (
            f"{case.origins.settings} does not match the other operator's case. Agree on these, "
            "and both start again:"
        )
        raise MismatchError("\n- ".join([heading, *found]))


def differences(ours: Basis, theirs: Basis) -> Iterator[str]:
    if (ours.start.tzinfo is None) != (theirs.start.tzinfo is None):
        side = "here" if ours.start.tzinfo is None else "there"
        yield f"the times have no zone {side}, so they may be other hours. Both set timezone"
    elif ours.start != theirs.start:
        yield f"the first time step starts at {ours.start} here and at {theirs.start} there"
    for key, label in _SETTINGS.items():
        yield from _difference(label, getattr(ours, key), getattr(theirs, key))
    here, there = (
        {f"{device.table} {device.name!r}": device for device in basis.devices}
        for basis in (ours, theirs)
    )
    for name in here | there:
        if name not in here or name not in there:
            yield f"{name} is missing {'there' if name in here else 'here'}"
            continue
        for key in ("max_p_mw", "efficiency_percent", "efficiency_curve"):
            values = getattr(here[name], key), getattr(there[name], key)
            yield from _difference(f"{key} of {name}", *values)


def _difference(label: str, here: object, there: object) -> Iterator[str]:
    # Ratings are compared exactly, because a trade at full load must be within both.
    if here != there:
        here, there = ("not set" if value is None else repr(value) for value in (here, there))
        yield f"{label} is {here} here and {there} there"


def _shared_curve(device: Converter) -> list[list[float]] | None:
    curve = device.efficiency_curve if device.burns_gas else None
    return None if curve is None else [list(point) for point in curve]

"""Protocol 1: the messages of the market, those that open and close it, and their envelope."""

from datetime import datetime
from typing import Annotated, Final, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from ieng.bargaining.messages import (
    CommitmentAnswer,
    CommitmentProposal,
    Message,
    PaymentOffer,
    PaymentProposal,
    QuantityOffer,
    QuantityProposal,
    Table,
    TradeAnswer,
    TradeQuery,
)
from ieng.case.parties import Party
from ieng.errors import InputError

VERSION: Final = 1
PATH = "/ieng"
HEARTBEAT_S = 1.0  # the client calls at least this often, and the server answers as soon

Text = Annotated[str, Field(max_length=1000)]


class Device(Message):
    later_fields = ("efficiency_curve",)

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
    later_fields = ("commits",)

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


Question = QuantityProposal | CommitmentProposal | TradeQuery | PaymentProposal
Answer = QuantityOffer | CommitmentAnswer | TradeAnswer | PaymentOffer
Outcome = Confirmation | NoDeal | Withdrawal
AnyMessage = Annotated[
    Hello | Question | Answer | Rewind | Rewound | FinalOffer | Outcome | Receipt,
    Field(discriminator="kind"),
]


class Envelope(Message):
    """The body of each request and reply: how far `party` is, and its own last message."""

    protocol: Literal[1]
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
                f"speaks version {VERSION}. Install the same release of ieng on both sides.",
            )
    place = ".".join(map(str, faults[0]["loc"])) or "the body"
    raise Refusal(400, f"The message is malformed at {place:.100}: {faults[0]['msg']:.200}.")

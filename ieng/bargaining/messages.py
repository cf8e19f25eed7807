"""All that passes between the two operators. The power operator asks and the gas operator answers.

A table has a row for each traded device, as in `ieng.model.trade`, and a column per step.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

Table = list[list[float]]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class QuantityProposal(Message):
    """One round on the quantities: the gas operator is drawn towards `target_mw`."""

    kind: Literal["quantity_proposal"] = "quantity_proposal"
    target_mw: Table
    penalty: list[list[PositiveFloat]]


class QuantityOffer(Message):
    kind: Literal["quantity_offer"] = "quantity_offer"
    quantity_mw: Table


class CostPlane(Message):
    """In each step, the power operator's cost rises by at least cost + slopes times quantities."""

    cost: list[float]
    slope_per_mw: Table


class CommitmentProposal(Message):
    """The gas operator is to choose when its converters run, and keep to that in later offers."""

    kind: Literal["commitment_proposal"] = "commitment_proposal"
    quantity_mw: Table
    planes: Annotated[list[CostPlane], Field(min_length=1)]


class CommitmentAnswer(Message):
    kind: Literal["commitment_answer"] = "commitment_answer"
    changed: bool
    quantity_mw: Table


class TradeQuery(Message):
    """Can the gas network carry exactly this? The last trade accepted is the one to be priced."""

    kind: Literal["trade_query"] = "trade_query"
    quantity_mw: Table


class TradeAnswer(Message):
    kind: Literal["trade_answer"] = "trade_answer"
    accepted: bool


class PaymentProposal(Message):
    """One round on the payment: the gas operator is drawn towards a payment of `target`."""

    kind: Literal["payment_proposal"] = "payment_proposal"
    target: float
    penalty: PositiveFloat


class PaymentOffer(Message):
    kind: Literal["payment_offer"] = "payment_offer"
    payment_to_gas: float


Question = QuantityProposal | CommitmentProposal | TradeQuery | PaymentProposal
Answer = QuantityOffer | CommitmentAnswer | TradeAnswer | PaymentOffer

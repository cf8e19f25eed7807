"""A finished negotiation, as far as one process knows it: one operator's side, or both."""

from dataclasses import dataclass

from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.methods import Admm, Central
from ieng.bargaining.negotiation import Negotiation, negotiate
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms
from ieng.bargaining.saving import PowerSaving
from ieng.case.case import Case
from ieng.model.problems import Extensions


@dataclass(frozen=True, eq=False)
class Settlement:
    case: Case
    method: str
    robust: bool
    terms: Terms | None  # None is no deal
    admm_rounds: int
    negotiation: Negotiation | None  # known to the power operator
    gas: tuple[Position, Position] | None  # known to the gas operator: alone, and as agreed
    surplus: float | None = None  # of the best trade, where both sides are known

    @property
    def alone(self) -> dict[str, Position]:
        """By operator, without trade."""
        power: dict[str, Position] = {"power": self.negotiation.alone} if self.negotiation else {}
        return power | ({"gas": self.gas[0]} if self.gas else {})

    @property
    def final(self) -> dict[str, Position]:
        """By operator, with the deal if there is one."""
        power: dict[str, Position] = {"power": self.negotiation.outcome} if self.negotiation else {}
        return power | ({"gas": self.gas[1]} if self.gas else {})

    @property
    def savings(self) -> dict[str, PowerSaving]:
        """By operator, before payment. The gas operator's does not depend on the outcome."""
        if self.terms is None:
            return dict.fromkeys(self.final, PowerSaving())
        savings = {"power": self.negotiation.saving} if self.negotiation else {}
        if self.gas:
            amount = self.gas[0].cost - self.gas[1].cost
            savings["gas"] = PowerSaving(amount, amount)
        return savings


def gas_side(gas: GasAgent, terms: Terms | None) -> tuple[Position, Position]:
    return gas.alone, gas.position if terms else gas.without_deal


def settle(case: Case, method: str, extensions: Extensions) -> Settlement:
    """Both operators in this process."""
    robust = case.settings.uncertainty is not None
    if case.gas is None:
        negotiation = negotiate(PowerAgent(case, extensions.power), None)
        return Settlement(case, method, robust, None, 0, negotiation, None)
    gas = GasAgent(case, extensions.gas)
    power = PowerAgent(case, extensions.power)
    dealing = (
        Central(power, gas)
        if method == "central"
        else Admm(power, gas.answer, gas.data.devices.are_committed_by("gas"))
    )
    negotiation = negotiate(power, dealing)
    terms, trading, surplus = negotiation.terms, negotiation.trading, 0.0
    if trading is not None and trading.plan.search.trade.any():
        surplus = negotiation.saving.bargained + gas.saving
    rounds = len(negotiation.admm_rounds)
    return Settlement(
        case, method, robust, terms, rounds, negotiation, gas_side(gas, terms), surplus
    )

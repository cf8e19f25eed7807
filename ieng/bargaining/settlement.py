"""A finished negotiation, as far as one process knows it: one operator's side, or both."""

from dataclasses import dataclass

from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.methods import Admm, Central
from ieng.bargaining.negotiation import Negotiation, negotiate
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms
from ieng.case.case import Case
from ieng.model.joint import Extensions


@dataclass(frozen=True, eq=False)
class Side:
    """One operator without trade, and under the outcome."""

    alone: Position
    final: Position


@dataclass(frozen=True, eq=False)
class Settlement:
    case: Case
    method: str
    robust: bool
    terms: Terms | None  # None is no deal
    admm_rounds: int
    negotiation: Negotiation | None  # known to the power operator
    gas: Side | None  # known to the gas operator
    surplus: float | None = None  # of the best trade, where both sides are known

    @property
    def sides(self) -> dict[str, Side]:
        sides = {}
        if self.negotiation is not None:
            sides["power"] = Side(
                self.negotiation.alone.position, self.negotiation.outcome.position
            )
        if self.gas is not None:
            sides["gas"] = self.gas
        return sides


def gas_side(gas: GasAgent, terms: Terms | None) -> Side:
    return Side(gas.alone, gas.position if terms else gas.alone)


def settle(case: Case, method: str, extensions: Extensions) -> Settlement:
    """Both operators in this process."""
    robust = case.settings.uncertainty is not None
    if case.gas is None:
        negotiation = negotiate(PowerAgent(case, extensions.power), None)
        return Settlement(case, method, robust, None, 0, negotiation, None)
    gas = GasAgent(case, extensions.gas)
    power = PowerAgent(case, extensions.power)
    dealing = Central(power, gas) if method == "central" else Admm(power, gas.answer)
    negotiation = negotiate(power, dealing)
    terms, trading, surplus = negotiation.terms, negotiation.trading, 0.0
    if trading is not None and trading.plan.descent.trade.any():
        surplus = negotiation.alone.position.cost - trading.position.cost + gas.saving
    rounds = len(negotiation.admm_rounds)
    return Settlement(
        case, method, robust, terms, rounds, negotiation, gas_side(gas, terms), surplus
    )

"""A finished negotiation, as far as one process knows it: one operator's side, or both."""

from dataclasses import dataclass, field
from functools import partial

from ieng.arrays import Floats
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.gas_position import gas_saving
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
    gas_marginal: dict[str, Floats] = field(default_factory=dict)  # the value of hydrogen
    gas_relaxation: float = 0.0  # what ADMM's bound by the relaxation lacks of the gas side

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
        """By operator, before payment."""
        if self.terms is None:
            return dict.fromkeys(self.final, PowerSaving())
        savings = {"power": self.negotiation.saving} if self.negotiation else {}
        return savings | ({"gas": gas_saving(*self.gas)} if self.gas else {})


def gas_side(gas: GasAgent, terms: Terms | None) -> tuple[Position, Position]:
    return gas.alone, gas.position if terms else gas.without_deal


def settle(case: Case, method: str, extensions: Extensions) -> Settlement:
    """Both operators in this process."""
    robust = case.settings.is_uncertain
    if case.gas is None:
        negotiation = negotiate(PowerAgent(case, extensions.power), None)
        return Settlement(case, method, robust, None, 0, negotiation, None)
    gas = GasAgent(case, extensions.gas)
    negotiation = gas.until_held(
        partial(_negotiate, PowerAgent(case, extensions.power), gas, method)
    )
    terms, trading, surplus = negotiation.terms, negotiation.trading, 0.0
    if trading is not None and trading.plan.search.trade.any():
        surplus = negotiation.saving.bargained + gas.saving
    rounds = len(negotiation.admm_rounds)
    side, marginal, relaxed = gas_side(gas, terms), {}, 0.0
    if trading is not None:
        marginal = gas.marginal_columns(trading.plan.search.trade, trading.plan.gas_marginal_cost)
        price = trading.plan.last_marginal_cost
        if rounds and price is not None and trading.plan.relaxed_regret is not None:
            relaxed = gas.relaxation_saving(price)
    return Settlement(
        case, method, robust, terms, rounds, negotiation, side, surplus, marginal, relaxed
    )


def _negotiate(power: PowerAgent, gas: GasAgent, method: str) -> Negotiation:
    if method == "central":
        return negotiate(power, Central(power, gas))
    return negotiate(power, Admm(power, gas.answer, gas.data.devices.are_committed_by("gas")))

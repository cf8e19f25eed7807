"""A finished negotiation, as far as one process knows it: one operator's side, or both."""

from dataclasses import dataclass, field, replace
from functools import partial

from ieng.arrays import Floats
from ieng.bargaining import forced
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.gas_position import gas_saving
from ieng.bargaining.methods import Admm, Central
from ieng.bargaining.negotiation import Negotiation, negotiate
from ieng.bargaining.obstacles import no_deal_reason, throttling_limits
from ieng.bargaining.payment import nash_payment
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.prices import Terms, priced, reference_prices
from ieng.bargaining.saving import PowerSaving
from ieng.case.case import Case
from ieng.errors import NotConvergedError
from ieng.model.problems import Extensions
from ieng.robust.bound import EXACT
from ieng.verdict import Violation

# Whoever sets one of these wants to hear when it is reached.
_ROUND_LIMITS = {"max_admm_rounds", "max_repair_rounds", "max_robust_rounds"}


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
    extensions: tuple[str, ...] = ()  # the keywords that the user's functions were given by
    no_deal_reason: str = ""
    failure: str = ""  # why the search for a trade did not end, if so
    throttles: tuple[Violation, ...] = ()  # the limits that a larger trade would break
    notices: tuple[str, ...] = ()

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
            return dict.fromkeys(self.final, PowerSaving(bound=EXACT))
        savings = {"power": self.negotiation.saving} if self.negotiation else {}
        return savings | ({"gas": gas_saving(*self.gas)} if self.gas else {})


def gas_side(gas: GasAgent, terms: Terms | None) -> tuple[Position, Position]:
    return gas.alone, gas.position if terms else gas.without_deal


def settle(case: Case, method: str, extensions: Extensions) -> Settlement:
    """Both operators in this process."""
    start = Settlement(
        case, method, case.settings.is_uncertain, None, 0, None, None, extensions=extensions.names
    )
    if case.gas is None:
        return replace(start, negotiation=negotiate(PowerAgent(case, extensions.power), None))
    gas = GasAgent(case, extensions.gas)
    power = PowerAgent(case, extensions.power)
    try:
        negotiation = gas.until_held(partial(_negotiate, power, gas, method))
    except NotConvergedError as error:
        if forced.owners(case) or _ROUND_LIMITS & case.settings.solver.model_fields_set:
            raise
        reason = f"the search for a trade failed. {str(error).removesuffix('.')}"
        alone = replace(start, negotiation=negotiate(power, None), gas=gas_side(gas, None))
        return replace(alone, failure=str(error), no_deal_reason=reason)
    if (trading := negotiation.trading) is None:
        return replace(start, negotiation=negotiation, gas=gas_side(gas, None), surplus=0.0)

    plan, notices = trading.plan, []
    surplus = negotiation.saving.bargained + gas.saving if plan.search.trade.any() else 0.0
    if negotiation.terms is None and (owners := forced.owners(case)):
        negotiation = _at_a_loss(negotiation, gas, owners)
        notices.append(
            f"{forced.AT_A_LOSS} {' and '.join(owners.values())}. The owner bears that cost."
        )
    limits = throttling_limits(power, gas, negotiation.outcome)
    side, rounds = gas_side(gas, negotiation.terms), len(negotiation.admm_rounds)
    marginal = gas.marginal_columns(plan.search.trade, plan.gas_marginal_cost)
    price = plan.last_marginal_cost if rounds and plan.relaxed_regret is not None else None
    return replace(
        start,
        terms=negotiation.terms,
        admm_rounds=rounds,
        negotiation=negotiation,
        gas=side,
        surplus=surplus,
        gas_marginal=marginal,
        gas_relaxation=0.0 if price is None else gas.relaxation_saving(price),
        no_deal_reason=""
        if negotiation.terms
        else no_deal_reason(power, negotiation.alone, limits, surplus),
        throttles=tuple(limits),
        notices=tuple(notices),
    )


def _at_a_loss(negotiation: Negotiation, gas: GasAgent, owners: dict[str, str]) -> Negotiation:
    """No trade at all would break a rule. An operator whose rules force none loses nothing."""
    assert negotiation.trading is not None
    case, plan = gas.case, negotiation.trading.plan
    weight = case.settings.bargaining.power_weight if len(owners) == 2 else float("power" in owners)
    payment = nash_payment(negotiation.saving.bargained, gas.saving, weight)
    reference = reference_prices(case, plan.search.trade, plan.gas_marginal_cost)
    return replace(negotiation, terms=priced(case, plan.search.trade, payment, reference))


def _negotiate(power: PowerAgent, gas: GasAgent, method: str) -> Negotiation:
    if method == "central":
        return negotiate(power, Central(power, gas))
    return negotiate(power, Admm(power, gas.answer, gas.data.devices.are_committed_by("gas")))

"""A finished negotiation, as far as one process knows it: one operator's side, or both."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.bargaining.diagnosis import AT_A_LOSS, forcing_owners
from ieng.bargaining.exactness import Exactness, Examiner
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.negotiation import Admm, Central, Negotiation, negotiate
from ieng.bargaining.payment import Terms, nash_payment, priced, reference_prices
from ieng.bargaining.position import (
    GasPosition,
    Position,
    PowerPosition,
    PowerSaving,
    gas_saving,
    violations,
)
from ieng.bargaining.power_agent import PowerAgent
from ieng.case import series
from ieng.case.case import Case
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.grids.gas.blend import h2_allowed
from ieng.messages import listing
from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.model.trade import Converters
from ieng.robust.bound import EXACT
from ieng.verdict import Violation

# Whoever sets one of these wants to hear when it is reached.
_ROUND_LIMITS = {"max_admm_rounds", "max_repair_rounds", "max_robust_rounds"}

_SMALL_DEAL = 0.1  # of its rating: a device that runs less where it would pay counts as throttled
_NUDGE = 0.02  # of its rating: so much more shows which limit it is up against
_CLEAR_MARGIN = 0.01  # of the price scale: less does not tell that a device would pay
_NAMED = 3


def no_deal_reason(
    power: PowerAgent, alone: PowerPosition, limits: list[Violation], surplus: float
) -> str:
    """`surplus` is that of the best trade, with the fixed costs that it would bring."""
    case = power.case
    tanks = [each for each in case.settings.entries(HYDROGEN_TANK) if each.daily_cost]
    fixed = sum(each.daily_cost or 0 for each in tanks) * len(case.times) * case.step_h / 24
    if -fixed < surplus < 0:
        names = listing(repr(each.name) for each in tanks)
        saving = f"{surplus + fixed:,.2f} {case.settings.currency}"
        return f"trade would save {saving}, less than the daily cost of hydrogen_tank {names}"
    if limits:
        first = {(each.quantity, each.limit): each for each in reversed(limits)}
        named = "; ".join(map(str, list(first.values())[:_NAMED]))
        return f"the least trade that would pay breaks a limit ({named})"
    if paying := list(_paying_names(power, alone)):
        costs = "its starts, its rules or the forecast errors"
        return f"{listing(paying)} would pay in some steps of the forecast, but not after {costs}"
    return "trade would save nothing, since no converter earns its losses and wear at these prices"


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
    gas_rule_prices: dict[str, float] = field(default_factory=dict)
    exactness: Exactness | None = None  # once it is `examined`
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

    def examined(
        self, power: PowerData | None, gas: GasData | None, extensions: Extensions
    ) -> "Settlement":
        settings = self.case.settings
        trade = self.terms.trade if self.terms else Converters.of(self.case).no_trade()
        examiner = Examiner(power, gas, extensions, self.alone, self.final, trade)
        by_gain = (
            self.robust and settings.has_trade and settings.bargaining.criterion != "worst_cost"
        )
        return replace(self, exactness=examiner.exactness(not by_gain), extensions=extensions.names)


def gas_side(gas: GasAgent, terms: Terms | None) -> tuple[Position, Position]:
    return gas.alone, gas.position if terms else gas.without_deal


def settle(case: Case, method: str, extensions: Extensions) -> Settlement:
    """Both operators in this process."""
    gas = None if case.gas is None else GasAgent(case, extensions.gas)
    power = PowerAgent(case, extensions.power)
    return _settle(power, gas, method).examined(power.data, gas.data if gas else None, extensions)


def _settle(power: PowerAgent, gas: GasAgent | None, method: str) -> Settlement:
    case = power.case
    start = Settlement(case, method, case.settings.is_uncertain, None, 0, None, None)
    if gas is None:
        return replace(start, negotiation=negotiate(power, None))
    try:
        negotiation = gas.until_held(partial(_negotiate, power, gas, method))
    except NotConvergedError as error:
        if forcing_owners(case) or _ROUND_LIMITS & case.settings.solver.model_fields_set:
            raise
        reason = f"the search for a trade failed. {str(error).removesuffix('.')}"
        alone = replace(start, negotiation=negotiate(power, None), gas=gas_side(gas, None))
        return replace(alone, failure=str(error), no_deal_reason=reason)
    if (trading := negotiation.trading) is None:
        return replace(start, negotiation=negotiation, gas=gas_side(gas, None), surplus=0.0)

    plan, notices = trading.plan, []
    surplus = negotiation.saving.bargained + gas.saving if plan.search.trade.any() else 0.0
    if negotiation.terms is None and (owners := forcing_owners(case)):
        negotiation = _at_a_loss(negotiation, gas, owners)
        notices.append(f"{AT_A_LOSS} {' and '.join(owners.values())}. The owner bears that cost.")
    limits = throttling_limits(power, gas, negotiation.outcome)
    side, rounds = gas_side(gas, negotiation.terms), len(negotiation.admm_rounds)
    marginal, rule_prices = gas.marginal_values(plan.search.trade, plan.gas_marginal_cost)
    return replace(
        start,
        terms=negotiation.terms,
        admm_rounds=rounds,
        negotiation=negotiation,
        gas=side,
        surplus=surplus,
        gas_marginal=marginal,
        gas_rule_prices=rule_prices if negotiation.terms else {},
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


def throttling_limits(power: PowerAgent, gas: GasAgent, position: PowerPosition) -> list[Violation]:
    """The limits that break if each converter that hardly runs, though it would pay, runs more."""
    devices, trade = power.data.devices, position.plan.search.trade
    pays, more = _paying(power, position), trade.copy()
    for row, (_, device) in enumerate(devices.rows):
        if trade[row, pays[row]].sum() < _SMALL_DEAL * device.max_p_mw * pays[row].sum():
            raised = np.maximum(trade[row] + _NUDGE * device.max_p_mw, device.rules.lowest_mw)
            more[row, pays[row]] = raised.clip(max=device.max_p_mw)[pays[row]]
    if (more == trade).all():
        return []
    found: list[Violation] = []
    if gas.case.settings.at("gas.flow") != "steady" or not gas.has_room_for(more):
        found += violations(GasPosition.of(gas.case, devices.columns(more)))
    with suppress(InfeasibleError, NotConvergedError):
        if not found and (tried := power.dispatch.solve(more, power.data.forecast())).violation:
            found += power.replay(tried).validation.violations
    own = {f"{kind.table} {device.name}" for kind, device in devices.rows}
    # A nudge can pass several limits on the blend, of which only the first holds the device back.
    allowed = h2_allowed(gas.data.grid.blend, gas.case.settings.at("gas"))
    later = [key.partition("_")[2] for key in list(allowed)[1:]]
    return [
        each
        for each in found
        if each.element.split(" (")[0] not in own
        and "tank" not in each.element
        and each.quantity not in (*later, "surplus_mw")
    ]


def _paying_names(power: PowerAgent, position: PowerPosition) -> Iterator[str]:
    for (kind, device), pays in zip(power.data.devices.rows, _paying(power, position), strict=True):
        if pays.any():
            yield f"{kind.table} '{device.name}'"


def _paying(power: PowerAgent, position: PowerPosition) -> Bools:
    """[converter, step]: whether a first MW would pay at the prices of the forecast."""
    case, data = power.case, power.data
    prices, gas_price = position.plan.search.visit(data.forecast()).marginal, series.gas_cost(case)
    margins: list[Floats] = []
    for _, device in data.devices.rows:
        at_bus = prices.get(f"bus.{device.bus}.lam_p", data.import_price)
        if device.burns_gas:
            margin = at_bus - gas_price / device.efficiency
        else:
            margin = gas_price * device.efficiency - at_bus
        margins.append(margin - device.running_cost_per_mwh)
    return np.array(margins) > _CLEAR_MARGIN * data.price_scale

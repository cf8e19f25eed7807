"""The gas operator: its own network and costs, and its answers to the power operator."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.bargaining import messages, tuning
from ieng.bargaining.diagnosis import at_rest, diagnose, naming_forced_trade
from ieng.bargaining.payment import gain_near
from ieng.bargaining.position import GasPosition, Position, gas_saving, violations
from ieng.case.case import Case
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.messages import listing
from ieng.model.commitment import Commitment
from ieng.model.dispatch import GasDispatch, GasOperation
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import GasOperator, gas_marginal_values
from ieng.model.problems import gas_admm_step
from ieng.model.trade import TradeTerms
from ieng.replay.devices import check_operating_rules
from ieng.solver.repair import RepairedProgram

logger = logging.getLogger(__name__)
_Outcome = TypeVar("_Outcome")


class GasAgent:
    """Raises at once if the network cannot be run without trade."""

    def __init__(self, case: Case, extension: Extension | None = None) -> None:
        self.case, self.extension = case, extension
        logger.info("Simulating the gas network on its own")
        untraded = at_rest(case)
        released = _releases(untraded)
        self.alone = self._untraded = GasPosition.of(untraded, released)
        if found := violations(self.alone):
            headline = "Infeasible: the gas network breaks its limits even before any trade."
            raise InfeasibleError(diagnose(case, headline, found), found)
        if untraded is not case:  # without a deal, the rules that force a trade are broken
            self._untraded = GasPosition.of(case, released)
        self.data = GasData.of(case)
        self.trade: Floats | None = None  # the last one accepted
        self._operation: GasOperation | None = None
        self._position: Position | None = None
        self._marginal_cost: Floats | None = None  # of each traded MW, at the last offer
        self._replayed: dict[bytes, tuple[GasOperation, Position]] = {}  # accepted, by trade
        self._suggested: list[tuple[Floats, GasOperation]] = []  # the latest first

    def answer(self, request: messages.Question) -> messages.Answer:
        """Raises InputError, and changes nothing, if the request makes no sense here and now."""
        match request:
            case messages.QuantityProposal():
                return self.offer_quantities(request)
            case messages.CommitmentProposal():
                return self.commit(request)
            case messages.TradeQuery():
                return self.consider_trade(request)
            case messages.PaymentProposal():
                return self.offer_payment(request)

    def offer_quantities(self, proposal: messages.QuantityProposal) -> messages.QuantityOffer:
        target, penalty = self._table(proposal.target_mw), self._table(proposal.penalty)
        offer = self._best_near(target, penalty)
        self._marginal_cost = penalty * (target - offer)
        return messages.QuantityOffer(quantity_mw=offer.tolist())

    def commit(self, proposal: messages.CommitmentProposal) -> messages.CommitmentAnswer:
        trade, devices = self._table(proposal.quantity_mw), self.data.devices
        planes = [(np.array(each.cost), self._table(each.slope_per_mw)) for each in proposal.planes]
        if any(cost.shape != trade.shape[1:] for cost, _ in planes):
            raise InputError(f"A plane must have a cost for each of {trade.shape[1]} steps.")
        chosen, own = None, ~devices.buys_gas
        if commitment := self._commitment:
            unit = self.data.price_scale * devices.step_h / devices.rating_mw.clip(min=1e-6)
            solve = partial(self._best_near, penalty=tuning.PROBE_PENALTY * unit + 0 * trade)
            trade = trade.clip(0, self.data.most_mw)
            shares = tuning.OWN_PROBES if commitment.pattern is None else ()
            for target in (
                *(np.where(np.c_[own], s * devices.rating_mw, trade) for s in shares),
                trade,
            ):
                solve(target)
                commitment.outer.add_cuts()
            chosen = commitment.answer(planes, trade, own, solve)
        quantity_mw = trade if chosen is None else chosen
        return messages.CommitmentAnswer(
            changed=chosen is not None, quantity_mw=quantity_mw.tolist()
        )

    def consider_trade(self, query: messages.TradeQuery) -> messages.TradeAnswer:
        return messages.TradeAnswer(accepted=self.accept(self._table(query.quantity_mw)))

    def offer_payment(self, proposal: messages.PaymentProposal) -> messages.PaymentOffer:
        weight = 1 - self.case.settings.bargaining.power_weight
        gain = gain_near(self.saving + proposal.target, weight, proposal.penalty)
        return messages.PaymentOffer(payment_to_gas=gain - self.saving)

    def accept(self, trade: Floats) -> bool:
        """Take `trade` as the one to be priced, if the network can carry it."""
        if (trade < 0).any() or (trade > self.data.most_mw).any():
            return False
        schedule = pd.DataFrame(self.data.devices.columns(trade), self.case.times)
        if not check_operating_rules(self.data.inputs, schedule, "gas").passed:
            return False
        if known := self._replayed.get(trade.tobytes()):
            self.trade, (self._operation, self._position) = trade, known
            return True
        if (operation := self._operation_for(trade)) is None:
            return False
        position = (
            None
            if self.case.settings.at("gas.flow") == "steady"
            else self._replay(trade, operation)
        )
        if position and not position.passed and self.data.back_offs:
            logger.info("The dynamic replay refutes a trade, so the limits are drawn in")
            self.data.back_off([each.validation for each in position.replays])
            self._suggested.clear()
            return False
        if position:
            self._replayed[trade.tobytes()] = operation, position
        self.trade, self._operation, self._position = trade, operation, position
        return True

    def _operation_for(self, trade: Floats) -> GasOperation | None:
        """One that holds the limits. Under dynamic flow, a fresh search is dear and comes last."""
        made = (own for at, own in self._suggested if np.allclose(at, trade) and own.holds_limits)
        suggested = next(made, None)
        if suggested and self.case.settings.at("gas.flow") == "dynamic":
            return suggested
        try:
            operation = self._dispatch.solve(trade)
        except InfeasibleError:  # only an extension's constraints cannot give way
            return None
        return operation if operation.holds_limits else suggested

    def has_room_for(self, trade: Floats) -> bool:
        """By the model alone, which is far quicker than a replay."""
        with suppress(InfeasibleError, NotConvergedError):
            return self._dispatch.solve(trade).holds_limits
        return False

    def suggest(self, operator: GasOperator) -> None:
        """Remember the operation for which a trade was made."""
        if self.case.settings.at("gas.flow") != "steady":  # a dynamic flow has local optima
            trade = self.data.devices.rounded(operator.trade.read())
            self._suggested.insert(0, (trade, GasOperation.of(operator)))

    def until_held(self, negotiate: Callable[[], _Outcome]) -> _Outcome:
        """Begin again whenever the replay refutes the trade that a negotiation ends on."""
        while True:
            back_offs = self.data.back_offs
            try:
                return negotiate()
            except NotConvergedError:
                if self.data.back_offs == back_offs:
                    raise

    @property
    def position(self) -> Position:
        """With the accepted trade, as replayed."""
        operation = self._operation
        if operation is None or self.trade is None:
            raise InputError("A payment was proposed before any trade was accepted.")
        if self._position is None:
            self._position = self._replay(self.trade, operation)
        return self._position

    @cached_property
    def without_deal(self) -> Position:
        if self.extension is None:
            return self._untraded
        return with_rules_named(self._untraded, self.data, self.extension)

    @property
    def saving(self) -> float:
        """Before payment, and so negative when the trade needs more gas than it replaces."""
        return gas_saving(self.alone, self.position).bargained

    def marginal_values(
        self, trade: Floats, cost: Floats | None = None
    ) -> tuple[dict[str, Floats], dict[str, float]]:
        """Of hydrogen and of a user's rules, if each MW is paid `cost`, or as last offered."""
        cost = self._marginal_cost if cost is None else cost
        return (
            ({}, {}) if cost is None else gas_marginal_values(self.data, *self._offers, trade, cost)
        )

    def _replay(self, trade: Floats, operation: GasOperation) -> Position:
        columns = operation.columns | self.data.devices.columns(trade)
        return GasPosition.of(self.case, columns, operation.expected_states, operation.extra_cost)

    def _best_near(self, target: Floats, penalty: Floats) -> Floats:
        operator, terms, solver = self._offers
        # The same minimum, stated from within the ratings, keeps the solver's numbers small.
        nearest = target.clip(0, self.data.devices.rating_mw)
        terms.set(penalty * (nearest - target), penalty, nearest)
        with naming_forced_trade(self.case):
            solver.solve()
        self.suggest(operator)
        return operator.trade.read()

    def _table(self, rows: messages.Table) -> Floats:
        count, steps = self.data.devices.no_trade().shape
        if len(rows) != count or any(len(row) != steps for row in rows):
            raise InputError(f"A table of quantities must have {count} rows of {steps} steps.")
        return np.array(rows, float).reshape(count, steps)

    @cached_property
    def _dispatch(self) -> GasDispatch:
        return GasDispatch(self.data, self.extension)

    @cached_property
    def _offers(self) -> tuple[GasOperator, TradeTerms, RepairedProgram]:
        return gas_admm_step(self.data, self.extension)

    @cached_property
    def _commitment(self) -> Commitment:
        operator, terms, solver = self._offers
        return Commitment(solver.program, [operator.trade], terms.components)


def _releases(case: Case) -> dict[str, Floats]:
    """The set points without trade. All is idle, unless a tank is to end below its start."""
    if all(tank.end_e_mwh == tank.start_e_mwh for tank in case.settings.entries(HYDROGEN_TANK)):
        return {}
    data = GasData.of(case)
    return GasDispatch(data).solve(data.devices.no_trade()).columns


def with_rules_named(position: Position, data: GasData, extension: Extension) -> Position:
    """The position without a deal, with a notice, and with the rules that it does not meet."""
    rules: list[str] = []
    costs: list[str] = []

    def observed(block: Any) -> None:
        known = set(block.component_map(pyo.Constraint))
        extension(block)
        rules.extend(name for name in block.component_map(pyo.Constraint) if name not in known)
        costs.extend([] if block.extra_cost.polynomial_degree() == 0 else ["extra_cost"])

    dispatch = GasDispatch(data, observed)
    if not rules and not costs:
        return position
    notice = (
        f"There is no deal, and the cause may be what extend_gas adds: {listing(rules + costs)}. "
        "Run the case without extend_gas to see what the trade would be worth."
    )
    logger.warning("%s", notice)
    position = replace(position, notices=(notice,))
    try:
        dispatch.solve(data.devices.no_trade())
    except InfeasibleError:
        unmet = f"extend_gas: its rules ({listing(rules)}) are not all met without trade."
        verdict = position.forecast.validation
        verdict = replace(verdict, not_checked=[*verdict.not_checked, unmet])
        return replace(position, forecast=replace(position.forecast, validation=verdict))
    return position

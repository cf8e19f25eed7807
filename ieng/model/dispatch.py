"""Each operator's best operation once the trade is fixed."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.devices.link import LinkProgram
from ieng.devices.ports import Horizon
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import GasOperator
from ieng.model.power.data import Chosen, PowerData
from ieng.model.power.formulation import Memory
from ieng.model.power.operator import STIFF_LIMITS
from ieng.model.problems import gas_recourse, power_recourse
from ieng.solver.repair import Progress
from ieng.verdict import Entry


@dataclass(frozen=True)
class PowerOperation:
    """The repaired dispatch of one outcome."""

    trade: Floats
    deviation: Floats
    cost: float
    extra_cost: float  # the part of `cost` that an extension added
    violation: float  # how far limits gave way, summed over the steps
    unmet: dict[str, float]  # the part of `violation` in an extension's constraints, by name
    step_costs: Floats  # all but the links' costs and an extension's
    linked_mw: Floats  # [flow, step] such as each battery's power
    link_price: Floats  # what a MW more of each costs its link; only under forecast error
    slack_mw: Floats  # invented power that is left in each step
    branch_slack_mw: Floats
    columns: dict[str, Floats]
    expected_state: dict[str, Floats]
    memory: Memory
    chosen: Chosen
    rule_prices: dict[str, float]  # of an extension's constraints that bind
    marginal: dict[str, Floats]  # prices, and the costs of limits; only on the forecast
    ledger: list[Entry]  # likewise

    @property
    def severity(self) -> tuple[float, float]:
        """Any violation of a limit is worse than any cost."""
        return self.violation, self.cost


@dataclass(frozen=True)
class GasOperation:
    holds_limits: bool
    extra_cost: float
    columns: dict[str, Floats]
    expected_states: list[dict[str, Floats]]  # by outcome of the demand
    ledger: list[Entry]

    @classmethod
    def of(cls, operator: GasOperator) -> "GasOperation":
        """As in the last solve."""
        network, extra_cost = operator.network, pyo.value(operator.block.extra_cost)
        return cls(
            network.holds_limits(),
            extra_cost,
            operator.columns(),
            network.pressures(),
            operator.ledger(),
        )


class PowerDispatch:
    """The second stage: batteries, curtailment and exchange for a given trade and outcome."""

    def __init__(
        self, data: PowerData, extension: Extension | None = None, horizon: Horizon = Horizon.WHOLE
    ) -> None:
        self.data, self._horizon = data, horizon
        self._operator, self._solver = power_recourse(data, extension, horizon)
        (self._scenario,) = self._operator.scenarios
        self.network = self._scenario.network
        self._suggested: dict[bytes, Chosen] = {}

    @property
    def was_cut_short(self) -> bool:
        return self._solver.was_cut_short

    def suggest(self, trade: Floats, chosen: Iterable[tuple[Floats, Chosen]]) -> None:
        """The taps and meters, by deviation, for which this trade was made."""
        if self.data.has_choices:
            self._suggested |= {_key(trade, deviation): each for deviation, each in chosen}

    def solve(
        self, trade: Floats, deviation: Floats, memory: Memory | None = None
    ) -> PowerOperation:
        """Suggested choices stand in if the search finds none that hold the limits.

        They come first where they were made for this outcome alone, and no controller has a say.
        """
        attempts: list[Chosen | None] = [None]
        if suggested := self._suggested.get(_key(trade, deviation)):
            are_final = not (self.data.uncertainty.groups or self.data.grid.taps.watched_nodes)
            attempts = [suggested, None] if are_final else [None, suggested]
        for chosen in attempts:
            if not (operation := self._solve(trade, deviation, memory, chosen)).violation:
                break
        return operation

    def _solve(
        self, trade: Floats, deviation: Floats, memory: Memory | None, chosen: Chosen | None
    ) -> PowerOperation:
        network, steps = self.network, self.data.step_count
        self._pose(trade, deviation)
        if chosen is not None:
            network.choices.adopt(chosen)
        if memory is not None:
            network.repair.recall(memory)
        self._solver.solve(Progress.SETTLED)
        block, program = network.block, self._solver.program
        is_forecast = not deviation.any() and self._horizon is Horizon.WHOLE
        return PowerOperation(
            trade=trade,
            deviation=deviation,
            cost=self._scenario.cost(),
            extra_cost=pyo.value(block.extra_cost),
            violation=self._scenario.violation(),
            unmet=self._scenario.own.unmet(),
            step_costs=network.step_costs(),
            linked_mw=network.linked_mw(),
            link_price=self._link_price().reshape(-1, steps),
            slack_mw=network.repair.slack_mw,
            branch_slack_mw=network.repair.branch_slack_mw,
            chosen=network.choices.made(),
            rule_prices=self._operator.rule_prices(program),
            columns=network.columns(),
            expected_state=network.voltages(),
            memory=network.repair.memory(),
            marginal=network.marginal_columns(program) if is_forecast else {},
            ledger=network.ledger() if is_forecast else [],
        )

    def insist(self, operation: PowerOperation) -> PowerOperation:
        """Make sure that limits gave way because they had to, and not because it paid."""
        self._operator.set_strictness(STIFF_LIMITS)
        try:
            return self.solve(operation.trade, operation.deviation, operation.memory)
        finally:
            self._operator.set_strictness(1)

    def cost_change(self, deviations: list[Floats]) -> Floats:
        """[deviation, step]: what each would add to the last solve's cost, to first order."""
        return self.network.cost_change(self._solver.program, deviations)

    @cached_property
    def link_program(self) -> LinkProgram:
        return self.network.link_program()

    def _link_price(self) -> Floats:
        flows, data = self.network.linked_flows, self.data
        if not data.uncertainty.groups:
            return np.zeros(len(flows))
        rows = [
            row for link in self.network.linear_links for each in link.rows for row in each.values()
        ]
        own = self.link_program.cost[: len(flows)] * data.cost_scale / data.base_mw
        return own + self._solver.program.pull(rows, flows)

    def _pose(self, trade: Floats, deviation: Floats) -> None:
        self._operator.trade.assign(trade)
        self._scenario.set_outcome(deviation)


def _key(trade: Floats, deviation: Floats) -> bytes:
    return trade.tobytes() + (deviation + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


class GasDispatch:
    """The gas operator's own devices, for a given trade."""

    def __init__(self, data: GasData, extension: Extension | None = None) -> None:
        self._operator, self._solver = gas_recourse(data, extension)

    def solve(self, trade: Floats) -> GasOperation:
        self._operator.trade.assign(trade)
        self._solver.solve()
        return GasOperation.of(self._operator)

"""The power operator's problem: one trade, and a dispatch of its own for each scenario."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ieng.arrays import Floats
from ieng.devices.ports import Horizon
from ieng.model.extension import Extension, extend, rule_prices
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import LIMITS, Choices
from ieng.model.power.network import PowerNetwork
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program, add_parameter, assign
from ieng.solver.repair import Progress

STIFF_LIMITS = 100.0  # factor on the price of soft limits, if they were broken because it paid
_PEAK_PRICE = 300.0  # in cost scales: of two hopeless schedules, prefer the lower worst violation

_PRICE = 300.0  # in cost scales, of a unit that is taken to be a MW or a per-unit value
_TOLERANCE = 1e-5


class OwnConstraints:
    """Runs the extension, and lets its linear constraints give way at `block.shortfall_cost`.

    The robust search tries trades that some outcome cannot meet, and needs to see by how much.
    """

    def __init__(self, block: pyo.Block, data: PowerData, extension: Extension | None) -> None:
        self._block = block
        self.rules = extend(block, extension, "extend_power")
        self._rows = [row for row in self.rules if row.body.polynomial_degree() in (0, 1)]
        block.shortfall = pyo.Var(range(len(self._rows)), (-1, 1), within=pyo.NonNegativeReals)
        for i, row in enumerate(self._rows):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            row.set_value((lower, body + block.shortfall[i, 1] - block.shortfall[i, -1], upper))
        price = _PRICE * data.cost_scale / min(data.base_mw, 1.0)
        block.shortfall_cost = pyo.Expression(expr=price * sum(block.shortfall.values()))

    def unmet(self) -> dict[str, float]:
        """By how much each constraint that gave way did so."""
        values = np.reshape([each.value for each in self._block.shortfall.values()], (-1, 2))
        return {
            row.local_name: shortfall
            for row, shortfall in zip(self._rows, values.sum(axis=1).tolist(), strict=True)
            if shortfall > _TOLERANCE
        }


@dataclass(frozen=True)
class Scenario:
    network: PowerNetwork
    own: OwnConstraints

    def set_outcome(self, deviation: Floats) -> None:
        self.network.set_outcome(deviation)

    def cost(self) -> float:
        return pyo.value(self.network.block.cost)

    def violation(self) -> float:
        """How far limits and a user's constraints gave way, summed over the steps."""
        return float(self.network.step_violations().sum()) + sum(self.own.unmet().values())


class PowerOperator:
    """Fills `block`. `block.cost` is the dearest scenario's, and `block.penalty` steers repair."""

    def __init__(
        self,
        block: pyo.Block,
        data: PowerData,
        extension: Extension | None,
        fixed_trade: bool,
        horizon: Horizon = Horizon.WHOLE,
    ) -> None:
        self.block, self.data, self._extension, self._horizon = block, data, extension, horizon
        self.scenarios: list[Scenario] = []
        block.steps = pyo.RangeSet(0, data.step_count - 1)
        supplied = np.c_[[device.bus in data.grid.bus_node for _, device in data.devices.rows]]
        most_mw = None if fixed_trade else data.devices.rating_mw * supplied
        self.trade = TradeVariables(block, data.devices, most_mw)
        add_parameter(block, "strictness", value=1.0)
        block.worst_cost = pyo.Var()  # in cost scales
        block.cost = pyo.Expression(expr=data.cost_scale * block.worst_cost)
        block.penalty = pyo.Expression(expr=0)
        block.scenario = pyo.Block(pyo.NonNegativeIntegers)
        self.objective = block.cost + block.penalty
        self.add_scenario()

    def add_scenario(self, data: PowerData | None = None) -> Scenario:
        """A further copy of the second stage, at first for the forecast of `data`."""
        scenario = self.add_steps(self._horizon, data)
        block = scenario.network.block
        add_parameter(block, "baseline")  # only the cost above it counts
        block.no_dearer_than_worst = pyo.Constraint(
            expr=(block.cost - block.baseline) / self.data.cost_scale <= self.block.worst_cost
        )
        return scenario

    def add_mean(self, count: int) -> list[Scenario]:
        """So many further copies, whose mean cost counts as the cost of one scenario."""
        days = [self.add_steps(self._horizon) for _ in range(count)]
        mean = sum(day.network.block.cost for day in days) / (count * self.data.cost_scale)
        self.block.mean_no_dearer_than_worst = pyo.Constraint(expr=mean <= self.block.worst_cost)
        return days

    def add_steps(
        self, horizon: Horizon = Horizon.STEPS, data: PowerData | None = None
    ) -> Scenario:
        """A copy whose limits must hold, but whose cost the caller has to count."""
        operator, data = self.block, data or self.data
        block = operator.scenario[len(self.scenarios)]
        with PauseGC():
            network = PowerNetwork(block, self.trade, data, horizon)
            block.extra_cost = pyo.Expression(expr=0)
            own_costs = block.horizon_cost + block.extra_cost
            block.cost = pyo.Expression(expr=sum(block.step_cost.values()) + own_costs)
            block.peak_violation = pyo.Var(LIMITS)
            block.violation_within_peak = pyo.Constraint(
                LIMITS, block.steps, rule=lambda b, k, t: b.violation[k, t] <= b.peak_violation[k]
            )
            peak_cost = _PEAK_PRICE * data.cost_scale * sum(block.peak_violation.values())
            scenario = Scenario(network, OwnConstraints(block, data, self._extension))
            violation_cost = operator.strictness * (
                block.violation_cost + peak_cost + block.shortfall_cost
            )
            operator.penalty.set_value(operator.penalty.expr + violation_cost + block.penalty)
        self.scenarios.append(scenario)
        return scenario

    def advance(self, program: Program) -> Progress:
        return min([scenario.network.advance(program) for scenario in self.scenarios])

    @property
    def choices(self) -> list[Choices]:
        return [scenario.network.choices for scenario in self.scenarios]

    def reopen(self) -> None:
        """Call when the problem has changed: repairs restart, and choices are made anew."""
        for each in self.choices:
            each.reopen()

    def rule_prices(self, program: Program) -> dict[str, float]:
        return rule_prices(program, [row for each in self.scenarios for row in each.own.rules])

    def holds_limits(self) -> bool:
        return not any(scenario.violation() for scenario in self.scenarios)

    def set_strictness(self, factor: float) -> None:
        """Scale the price at which limits give way."""
        assign(self.block.strictness, factor)

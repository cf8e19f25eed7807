"""The power operator's problem: one trade, and a dispatch of its own for each scenario."""

from dataclasses import dataclass

import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.model.extension import Extension, OwnConstraints
from ieng.model.power.batteries import Batteries
from ieng.model.power.branch_flow import LIMITS
from ieng.model.power.data import PowerData
from ieng.model.power.network import PowerNetwork
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, building

_PEAK_PRICE = 300.0  # in cost scales: of two hopeless schedules, prefer the lower worst breach


@dataclass(frozen=True)
class Scenario:
    network: PowerNetwork
    batteries: Batteries
    own: OwnConstraints

    def set_outcome(self, deviation: Floats) -> None:
        self.network.set_outcome(deviation)
        self.batteries.restart()

    def cost(self) -> float:
        return pyo.value(self.network.block.cost)

    def breach(self) -> float:
        """How far limits and a user's constraints gave way, summed over the steps."""
        return float(self.network.breaches().sum()) + sum(self.own.unmet().values())


class PowerOperator:
    """Fills `block`. `block.cost` is the dearest scenario's, and `block.penalty` steers repair."""

    def __init__(
        self, block: pyo.Block, data: PowerData, extension: Extension | None, fixed_trade: bool
    ) -> None:
        self.block, self.data, self._extension = block, data, extension
        self.scenarios: list[Scenario] = []
        block.steps = pyo.RangeSet(0, data.step_count - 1)
        reach = None if fixed_trade else dict.fromkeys(data.grid.device_node, 1.0)
        self.trade = TradeVariables(block, data.devices, reach)
        add_parameter(block, "strictness", value=1.0)
        block.worst_cost = pyo.Var()  # in cost scales
        block.cost = pyo.Expression(expr=data.cost_scale * block.worst_cost)
        block.penalty = pyo.Expression(expr=0)
        block.scenario = pyo.Block(pyo.NonNegativeIntegers)
        self.add_scenario()

    def add_scenario(self) -> Scenario:
        """A further copy of the second stage, at first for the forecast."""
        operator, data = self.block, self.data
        block = operator.scenario[len(self.scenarios)]
        with building():
            network, batteries = PowerNetwork(block, operator, data), Batteries(block, data)
            block.extra_cost = pyo.Expression(expr=0)
            fuel_cell_wear = sum(
                cell.wear_per_mwh * data.step_h * operator.fuel_cell_mw[cell.name, t]
                for cell in data.devices.fuel_cells
                for t in block.steps
            )
            own_costs = block.battery_wear + fuel_cell_wear + block.extra_cost
            block.cost = pyo.Expression(expr=sum(block.step_cost.values()) + own_costs)
            block.no_dearer_than_worst = pyo.Constraint(
                expr=block.cost / data.cost_scale <= operator.worst_cost
            )
            block.peak_breach = pyo.Var(LIMITS)
            block.breach_within_peak = pyo.Constraint(
                LIMITS, block.steps, rule=lambda b, k, t: b.breach[k, t] <= b.peak_breach[k]
            )
            peak_cost = _PEAK_PRICE * data.cost_scale * sum(block.peak_breach.values())
            scenario = Scenario(network, batteries, OwnConstraints(block, data, self._extension))
            breach_cost = operator.strictness * (
                block.breach_cost + peak_cost + block.shortfall_cost
            )
            operator.penalty.set_value(
                operator.penalty.expr + breach_cost + block.cone_penalty + block.overlap_penalty
            )
        self.scenarios.append(scenario)
        return scenario

    def advance(self, program: Program) -> Progress:
        return min(
            min(scenario.network.repair.advance(program), scenario.batteries.advance())
            for scenario in self.scenarios
        )

    def holds_limits(self) -> bool:
        return not any(scenario.breach() for scenario in self.scenarios)

    def set_strictness(self, factor: float) -> None:
        """Scale the price at which limits give way."""
        assign(self.block.strictness, factor)

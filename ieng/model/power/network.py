"""The second stage, or recourse: the power network and its devices under one outcome."""

from collections import defaultdict
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats, Ints
from ieng.columns import column
from ieng.devices import POWER_KINDS
from ieng.devices.battery.model import BatteryModel
from ieng.devices.ports import Horizon, Injection, PowerPort
from ieng.model.power.branch_flow import LIMITS, add_branch_flow
from ieng.model.power.cone_repair import ConeRepair
from ieng.model.power.data import PowerData
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import assign, read

_BREACH_PRICES = dict(zip(LIMITS, (300.0, 300.0, 30.0, 30.0), strict=True))  # in cost scales
_BREACH_TOLERANCE = 1e-5  # within what the replay allows


class PowerNetwork:
    """Fills `block`.

    It gains `step_cost`, `horizon_cost` (what belongs to no single step), `breach_cost`, and
    `penalty`, which steers the repair and breaks ties.
    """

    def __init__(
        self, block: pyo.Block, trade: TradeVariables, data: PowerData, horizon: Horizon
    ) -> None:
        self.block, self._data = block, data
        block.steps = pyo.RangeSet(0, data.step_count - 1)
        block.node_of_bus = dict(data.grid.bus_node)
        trade.show_in(block)
        port = self._port = PowerPort(
            block, data.step_h, data.price_scale, data.over_steps, trade.flows, horizon=horizon
        )
        for kind in POWER_KINDS:
            if part := kind.module("model").add_to_power(port, data.grid.devices[kind.table]):
                port.parts[kind.table] = part
        add_branch_flow(block, data, _Injections(port, data))
        _add_costs(block, port, data)
        self.repair = ConeRepair(block, data)
        block.penalty = pyo.Expression(expr=block.cone_penalty + port.penalty())
        self.set_outcome(data.forecast())

    @property
    def batteries(self) -> BatteryModel:
        """There is none where the steps are independent."""
        return cast(BatteryModel, self._port.parts["storage"])

    def set_outcome(self, deviation: Floats) -> None:
        self.deviation = deviation
        for parameters, values in self._outcome(deviation):
            assign(parameters, values)
        self.repair.restart()
        self._port.restart(break_ties=True)

    def release(self) -> None:
        """Make the next solve the plain relaxation, until an outcome is set again."""
        self.repair.release()
        self._port.restart(break_ties=False)

    def advance(self, program: Program) -> Progress:
        return min(self.repair.advance(program), self._port.advance(program))

    def cost_change(self, program: Program, deviations: list[Floats]) -> Floats:
        """[deviation, step]: by the last solve's marginal costs, what each would add."""
        steps, now = self._data.step_count, self._outcome(self.deviation)
        slopes = [program.gradient(parameters).reshape(-1, steps) for parameters, _ in now]
        changes = np.zeros((len(deviations), steps))
        for change, deviation in zip(changes, deviations, strict=True):
            for slope, (_, old), (_, new) in zip(
                slopes, now, self._outcome(deviation), strict=True
            ):
                change += (slope * (new - old)).sum(axis=0)
        return changes

    def step_costs(self) -> Floats:
        return np.array([pyo.value(cost) for cost in self.block.step_cost.values()])

    def breaches(self) -> Floats:
        """[step]: how far the limits gave way, or zero where they hold."""
        breach = read(self.block.breach, self._data.step_count).max(axis=0)
        return np.where(breach > _BREACH_TOLERANCE, breach, 0.0)

    def columns(self) -> dict[str, Floats]:
        """The set points of the operator's own devices, named as in a schedule."""
        return self._port.columns()

    def voltages(self) -> dict[str, Floats]:
        """What the model expects of the replay, named as in its state."""
        vm_pu = np.sqrt(read(self.block.voltage_squared, self._data.step_count).clip(min=0))
        buses = self._data.grid.bus_node
        return {column("bus", bus, "vm_pu"): vm_pu[node] for bus, node in buses.items()}

    def _outcome(self, deviation: Floats) -> list[tuple[pyo.Var, Floats]]:
        uncertainty = self._data.uncertainty
        load = uncertainty.load_factor(deviation)[None]

        def factors(table: str, index: Ints) -> Floats:
            if table == "sgen":
                return uncertainty.sgen_factor(deviation, index)
            return load.repeat(len(index), axis=0)

        moved = (each for part in self._port.parts.values() for each in part.outcome(factors))
        return [(self.block.load_factor, load), *moved]


class _Injections:
    """The terms that scheduled devices add to each node's balance."""

    def __init__(self, port: PowerPort, data: PowerData) -> None:
        self._at: dict[tuple[int, bool], list[Injection]] = defaultdict(list)
        for reactive, injections in enumerate((port.active, port.reactive)):
            for each in injections:
                self._at[data.grid.bus_node[cast(int, each.node)], bool(reactive)].append(each)

    def __call__(self, node: int, step: int, reactive: bool) -> list[Any]:
        return [each.factor * each.flow[step] for each in self._at.get((node, reactive), ())]


def _add_costs(block: pyo.Block, port: PowerPort, data: PowerData) -> None:
    tariffs = (np.array([data.import_price, data.export_price]) * data.step_h).tolist()
    block.exchange_cost = pyo.Var(block.slack_nodes, block.steps)  # in cost scales

    @block.Constraint(block.slack_nodes, (0, 1), block.steps)
    def exchange_tariff(block: pyo.Block, n: int, tariff: int, t: int) -> Any:
        """Export is never dearer than import, so the cost is the greater of the two lines."""
        cost = tariffs[tariff][t] / data.cost_scale * block.import_mw[n, t]
        return cost - block.exchange_cost[n, t] <= 0

    @block.Expression(block.steps)
    def step_cost(block: pyo.Block, t: int) -> Any:
        exchange = sum(data.cost_scale * block.exchange_cost[n, t] for n in block.slack_nodes)
        return exchange + port.step_costs[t]

    block.horizon_cost = pyo.Expression(expr=port.horizon_cost)
    block.breach_cost = pyo.Expression(
        expr=sum(
            price * data.cost_scale * block.breach[limit, t]
            for limit, price in _BREACH_PRICES.items()
            for t in block.steps
        )
    )

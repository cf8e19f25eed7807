"""The second stage, or recourse: the power network and its devices under one outcome."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from ieng.arrays import Floats, Ints
from ieng.columns import column
from ieng.devices import POWER_KINDS
from ieng.devices.battery.model import BatteryModel
from ieng.devices.kind import Link
from ieng.devices.ports import Horizon, PowerPort
from ieng.errors import InputError
from ieng.model.power.choices.meter import Meter
from ieng.model.power.choices.search import Choices
from ieng.model.power.choices.tap_model import TapModel
from ieng.model.power.cones import Cones
from ieng.model.power.data import PowerData
from ieng.model.power.exchange import add_exchange
from ieng.model.power.formulation import LIMITS, Feed, Formulation, Quantity
from ieng.model.power.lost_load import LostLoad
from ieng.model.power.marginal import marginal_columns
from ieng.model.power.reactive_limits import ReactiveLimits
from ieng.model.power.reduced.formulation import Reduced
from ieng.model.power.regulation import Regulation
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
            block,
            data.step_h,
            data.price_scale,
            data.over_steps,
            trade.flows,
            horizon=horizon,
            base_mw=data.base_mw,
        )
        for kind in POWER_KINDS:
            before, port.horizon_cost = port.horizon_cost, 0
            if part := kind.module("model").add_to_power(port, data.grid.devices[kind.table]):
                port.parts[kind.table] = part
            if kind.link is Link.NONE and not is_constant(port.horizon_cost):
                raise InputError(
                    f"{kind.table} has a cost over the horizon, so its link is not NONE."
                )
            port.horizon_cost += before
        if len(data.grid.devices["lost_load"].index):
            port.parts["lost_load"] = LostLoad(port, data, lambda: self.repair.vm_pu())
        add_exchange(block, data)
        regulation = port.parts["regulation"] = Regulation(port, data)
        self._gens = ReactiveLimits(block, data)
        self.taps = TapModel(block, data)
        port.horizon_cost += self.taps.cost
        batteries = cast(BatteryModel | None, port.parts.get("storage"))
        meter = Meter(block, data, batteries)
        _add_costs(block, port, data)
        formulation = Cones if data.formulation == "cones" else Reduced
        feeds = _feeds(port, data) + regulation.feeds + self.taps.feeds()
        self.repair: Formulation = formulation(block, data, feeds)
        self.choices = Choices(data, self.taps, meter, self.repair, self.breaches, batteries)
        block.penalty = pyo.Expression(
            expr=self.repair.penalty + port.penalty() + self._gens.penalty + self.taps.penalty
        )
        self.set_outcome(data.forecast())

    @property
    def batteries(self) -> BatteryModel:
        """There is none where the steps are independent."""
        return cast(BatteryModel, self._port.parts["storage"])

    @property
    def cones(self) -> Cones:
        """Only the cones have a relaxation."""
        assert isinstance(self.repair, Cones)
        return self.repair

    def set_outcome(self, deviation: Floats) -> None:
        self.deviation = deviation
        for parameters, values in self._outcome(deviation):
            assign(parameters, values)
        self.choices.reopen()
        self._gens.restart()
        self._port.restart(break_ties=True)

    def keep(self, past: Mapping[str, Floats]) -> None:
        self._port.keep(past)

    def release(self) -> None:
        """Make the next solve the plain relaxation, until an outcome is set again."""
        self.cones.release()
        self._gens.release()
        self._port.restart(break_ties=False)

    def advance(self, program: Program) -> Progress:
        progress = self.repair.advance(program)
        if progress >= Progress.PHYSICAL:
            progress = min(progress, self._gens.advance())
        return min(progress, self._port.advance(program), self.choices.advance())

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

    def marginal_columns(self, program: Program) -> dict[str, Floats]:
        """Prices by bus, and what each limit costs, in the last solve."""
        return marginal_columns(self.block, self._data, program, self.repair.duals(program))

    def step_costs(self) -> Floats:
        return np.array([pyo.value(cost) for cost in self.block.step_cost.values()])

    def breaches(self) -> Floats:
        """[step]: how far the limits gave way, or zero where they hold."""
        breach = read(self.block.breach, self._data.step_count).max(axis=0)
        return np.where(breach > _BREACH_TOLERANCE, breach, 0.0)

    def columns(self) -> dict[str, Floats]:
        """The set points of the operator's own devices, named as in a schedule."""
        return self._port.columns() | self.taps.columns()

    def voltages(self) -> dict[str, Floats]:
        """What the model expects of the replay, named as in its state."""
        vm_pu, buses = self.repair.vm_pu(), self._data.grid.bus_node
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


def _feeds(port: PowerPort, data: PowerData) -> list[Feed]:
    """What the devices give to each node."""
    given = {Quantity.P_MW: port.active, Quantity.Q_MVAR: port.reactive}
    return [
        Feed(data.grid.bus_node[cast(int, each.node)], quantity, each.factor, each.flow)
        for quantity, injections in given.items()
        for each in injections
    ]


def _add_costs(block: pyo.Block, port: PowerPort, data: PowerData) -> None:
    @block.Expression(block.steps)
    def step_cost(block: pyo.Block, t: int) -> Any:
        exchange = sum(data.cost_scale * block.exchange_cost[n, t] for n in block.slack_nodes)
        return exchange + port.step_costs[t]

    block.horizon_cost = pyo.Expression(expr=port.horizon_cost)
    block.breach_cost = pyo.Expression(
        expr=sum(
            price * data.dearest_share * data.cost_scale * block.breach[limit, t]
            for limit, price in _BREACH_PRICES.items()
            for t in block.steps
        )
    )

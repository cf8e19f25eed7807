"""The gas operator's problem: electrolysers, tanks and fuel, within the network's limits."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.model.extension import Extension
from ieng.model.gas.cones import GasNetwork
from ieng.model.gas.data import GasData
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import building, read

# The power operator holds the ratings. Left slack here, they do not blur the marginal costs.
_REACH = 1.5
_TRICKLE_MW = 1e-6  # solver noise, which would count as pure hydrogen where no gas flows


class GasOperator:
    """Fills `block`. `block.cost` is the operator's, and `block.penalty` steers the repair."""

    def __init__(
        self, block: pyo.Block, data: GasData, extension: Extension | None, fixed_trade: bool
    ) -> None:
        self.block, self._data = block, data
        with building():
            block.steps = pyo.RangeSet(0, data.devices.step_count - 1)
            reach = None if fixed_trade else dict.fromkeys(data.junction_of, _REACH)
            self.trade = TradeVariables(block, data.devices, reach)
            _add_tanks(block, data)
            _add_injections(block, data)
            self.network = GasNetwork(block, data)
            _add_cost(block, data)
            if extension is not None:
                extension(block)

    def advance(self, program: Program) -> Progress:
        return Progress.SETTLED if self.network.advance() else Progress.UNPHYSICAL

    def columns(self) -> dict[str, Floats]:
        """The tanks' set points, named as in a schedule."""
        data, steps = self._data, self._data.devices.step_count
        tank_mw = read(self.block.tank_mw, steps)
        hydrogen = read(self.block.hydrogen_mw, steps)
        for junction, entering in zip(data.injection_junctions, hydrogen, strict=True):
            here = [row for row, tank in enumerate(data.tanks) if tank.junction == junction]
            if here:
                tank_mw[here[0]] += np.where(entering < _TRICKLE_MW, entering, 0.0)
        return {
            column("hydrogen_tank", tank.name, "p_mw"): p_mw
            for tank, p_mw in zip(data.tanks, tank_mw, strict=True)
        }


def _add_tanks(block: pyo.Block, data: GasData) -> None:
    tanks = {tank.name: tank for tank in data.tanks}
    last = block.steps.last()

    def power_bounds(_: pyo.Block, name: str, t: int) -> tuple[float | None, float | None]:
        limit = tanks[name].max_p_mw if tanks[name].junction in data.injection_junctions else 0.0
        return (None, None) if limit is None else (-limit, limit)

    def level_bounds(_: pyo.Block, name: str, t: int) -> tuple[float, float]:
        tank = tanks[name]
        return (tank.start_e_mwh, tank.start_e_mwh) if t == last else (0, tank.max_e_mwh)

    block.tanks = pyo.Set(initialize=list(tanks))
    block.tank_mw = pyo.Var(block.tanks, block.steps, bounds=power_bounds)
    block.tank_mwh = pyo.Var(block.tanks, block.steps, bounds=level_bounds)

    @block.Constraint(block.tanks, block.steps)
    def tank_energy(block: pyo.Block, name: str, t: int) -> Any:
        before = block.tank_mwh[name, t - 1] if t else tanks[name].start_e_mwh
        return block.tank_mwh[name, t] == before + data.devices.step_h * block.tank_mw[name, t]


def _add_injections(block: pyo.Block, data: GasData) -> None:
    devices = data.devices
    block.hydrogen_mw = pyo.Var(data.injection_junctions, block.steps, within=pyo.NonNegativeReals)
    block.fuel_mw = pyo.Var(data.offtake_junctions, block.steps)

    @block.Constraint(data.injection_junctions, block.steps)
    def hydrogen_balance(block: pyo.Block, junction: int, t: int) -> Any:
        """What the electrolysers make and the tanks do not take enters the network."""
        made = sum(
            device.efficiency * block.electrolyser_mw[device.name, t]
            for device in devices.electrolysers
            if device.junction == junction
        )
        kept = sum(block.tank_mw[tank.name, t] for tank in data.tanks if tank.junction == junction)
        return block.hydrogen_mw[junction, t] == made - kept

    @block.Constraint(data.offtake_junctions, block.steps)
    def fuel_balance(block: pyo.Block, junction: int, t: int) -> Any:
        return block.fuel_mw[junction, t] == sum(
            block.fuel_cell_mw[device.name, t] / device.efficiency
            for device in devices.fuel_cells
            if device.junction == junction
        )


def _add_cost(block: pyo.Block, data: GasData) -> None:
    devices, price = data.devices, data.price.tolist()
    more_gas = sum(price[t] * fuel for (_, t), fuel in block.fuel_mw.items())
    less_gas = sum(price[t] * hydrogen for (_, t), hydrogen in block.hydrogen_mw.items())
    wear = sum(
        device.wear_per_mwh * block.electrolyser_mw[device.name, t]
        for device in devices.electrolysers
        for t in block.steps
    )
    tank_cost = sum(tank.daily_cost for tank in data.tanks) * devices.step_count / 24
    block.extra_cost = pyo.Expression(expr=0)
    running = devices.step_h * (more_gas - less_gas + wear + tank_cost)
    block.cost = pyo.Expression(expr=data.standalone_cost + running + block.extra_cost)

"""The paper's Model 2: the power operator's own loop of electrolysers, tanks and fuel cells.

There is no gas network. Pure hydrogen goes from every electrolyser to every tank and fuel cell,
and none is bought, sold or vented.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case.settings import HydrogenTank
from ieng.columns import column
from ieng.model.trade import Devices
from ieng.solver.program import Program
from ieng.solver.values import read


class HydrogenPlant:
    """Fills `block`, around the converters of `operator`. `block.cost` is electrolyser wear."""

    def __init__(
        self, block: pyo.Block, operator: pyo.Block, devices: Devices, tanks: Sequence[HydrogenTank]
    ) -> None:
        self.block, self._devices = block, devices
        block.steps = pyo.RangeSet(0, devices.step_count - 1)
        _add_tanks(block, {tank.name: tank for tank in tanks}, devices.step_h)

        @block.Constraint(block.steps)
        def hydrogen_balance(block: pyo.Block, t: int) -> Any:
            """made - burnt - stored = 0"""
            made = sum(
                device.efficiency * operator.electrolyser_mw[device.name, t]
                for device in devices.electrolysers
            )
            burnt = sum(
                operator.fuel_cell_mw[device.name, t] / device.efficiency
                for device in devices.fuel_cells
            )
            return made - burnt - sum(block.tank_mw[name, t] for name in block.tanks) == 0

        block.cost = pyo.Expression(
            expr=sum(
                device.wear_per_mwh * devices.step_h * operator.electrolyser_mw[device.name, t]
                for device in devices.electrolysers
                for t in block.steps
            )
        )

    def hydrogen_mw(self, trade: Floats) -> Floats:
        """[step]: what the electrolysers make, less what the fuel cells burn."""
        return self._hydrogen_per_mw() @ trade

    def margins(self, program: Program) -> Floats:
        """[device, step]: what one more MW of each converter costs, in hydrogen and in wear."""
        devices = self._devices
        hydrogen_value = program.marginal_costs(self.block.hydrogen_balance)
        wear = [device.wear_per_mwh for device in devices.electrolysers]
        wear += [0.0] * len(devices.fuel_cells)  # theirs is in the power operator's own cost
        return devices.step_h * np.c_[wear] - np.outer(self._hydrogen_per_mw(), hydrogen_value)

    def columns(self) -> dict[str, Floats]:
        """The tanks' set points, named as in a schedule."""
        tank_mw = read(self.block.tank_mw, self._devices.step_count)
        names = (column("hydrogen_tank", name, "p_mw") for name in self.block.tanks)
        return dict(zip(names, tank_mw, strict=True))

    def _hydrogen_per_mw(self) -> Floats:
        made = [device.efficiency for device in self._devices.electrolysers]
        return np.array(made + [-1 / device.efficiency for device in self._devices.fuel_cells])


def _add_tanks(block: pyo.Block, tanks: dict[str, HydrogenTank], step_h: float) -> None:
    block.tanks = pyo.Set(initialize=list(tanks))
    block.tank_mw = pyo.Var(block.tanks, block.steps)
    block.tank_mwh = pyo.Var(block.tanks, block.steps)
    for name, tank in tanks.items():
        for t in block.steps:
            block.tank_mwh[name, t].bounds = (0, tank.max_e_mwh)
            if tank.max_p_mw is not None:
                block.tank_mw[name, t].bounds = (-tank.max_p_mw, tank.max_p_mw)
        block.tank_mwh[name, block.steps.last()].bounds = (tank.start_e_mwh, tank.start_e_mwh)

    @block.Constraint(block.tanks, block.steps)
    def tank_energy(block: pyo.Block, name: str, t: int) -> Any:
        before = block.tank_mwh[name, t - 1] if t else tanks[name].start_e_mwh
        return block.tank_mwh[name, t] == before + step_h * block.tank_mw[name, t]

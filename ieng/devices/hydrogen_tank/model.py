"""A tank takes p of its junction's hydrogen, without loss: e[t] = e[t-1] + p step."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK, HydrogenTank
from ieng.devices.link import Levels
from ieng.devices.ports import GasPort


def add_to_gas(port: GasPort, tanks: Sequence[HydrogenTank]) -> None:
    block, days = port.block, len(port.block.steps) * port.step_h / 24
    rating = {tank.name: np.inf if tank.max_p_mw is None else tank.max_p_mw for tank in tanks}
    start = np.array([tank.start_e_mwh for tank in tanks])
    end = np.array([tank.end_e_mwh for tank in tanks])
    capacity = np.reshape([tank.max_e_mwh for tank in tanks], (-1, 1))
    block.tanks = pyo.Set(initialize=list(rating))
    block.tank_mw = pyo.Var(
        block.tanks, block.steps, bounds=lambda _, name, t: (-rating[name], rating[name])
    )

    def gain_mwh(name: str, t: int) -> object:
        return port.step_h * block.tank_mw[name, t]

    Levels(block, "tank_mwh", list(rating), (0 * capacity, capacity), start, end, gain_mwh)
    for tank in tanks:
        filling_mw = port.set_point(HYDROGEN_TANK, block.tank_mw, tank.name)
        port.take_hydrogen(tank.junction, filling_mw)
        port.prefer_idle(filling_mw)
        port.horizon_cost += port.book("tank_cost", tank.daily_cost * days)

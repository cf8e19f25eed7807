"""A heat pump draws p, and its store follows e[t] = e[t-1] + (cop p + backup - demand) step."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.devices.heat_pump.spec import HEAT_PUMP, HeatPumps
from ieng.devices.link import Levels, Link
from ieng.devices.ports import PowerPort


def add_to_power(port: PowerPort, pumps: HeatPumps) -> None:
    block, names = port.block, [pump.name for pump in pumps]
    block.heat_pump_mw = pyo.Var(names, block.steps, within=pyo.NonNegativeReals)
    flows = [port.set_point(HEAT_PUMP, block.heat_pump_mw, name) for name in names]
    for pump, p_mw in zip(pumps, flows, strict=True):
        port.cap(p_mw, port.series(pump.max_p_mw))
        port.draw(pump.bus, p_mw)
    if flows:
        port.link(Link(flows, *_add_stores(port, pumps, names)) if port.is_whole else Link(flows))


def _add_stores(port: PowerPort, pumps: HeatPumps, names: list[str]) -> tuple[Any, Any]:
    """Returns their rows, and the cost of the backup."""
    block = port.block
    prices = {
        pump.name: pump.backup_price_per_mwh * port.step_h
        for pump in pumps
        if pump.backup_price_per_mwh is not None
    }
    block.backup_heat_mw = pyo.Var(list(prices), block.steps, within=pyo.NonNegativeReals)
    cop, demand_mw = (
        dict(zip(names, each.tolist(), strict=True)) for each in (pumps.cop, pumps.demand_mw)
    )

    def gain_mwh(name: str, t: int) -> Any:
        backup_mw = block.backup_heat_mw[name, t] if name in prices else 0
        heat_mw = cop[name][t] * block.heat_pump_mw[name, t] + backup_mw
        return port.step_h * (heat_mw - demand_mw[name][t])

    capacity, start = np.c_[pumps.each("max_e_mwh")], pumps.each("start_e_mwh")
    levels = Levels(block, "heat_mwh", names, (0 * capacity, capacity), start, start, gain_mwh)
    cost = pyo.quicksum(prices[name] * each for (name, _), each in block.backup_heat_mw.items())
    return [levels.balance], port.book("backup_heat", cost)

"""A controllable load draws p and q, each within its own range."""

import pyomo.environ as pyo

from ieng.devices.load.spec import LOAD, Loads
from ieng.devices.ports import PowerPort


def add_to_power(port: PowerPort, loads: Loads) -> None:
    block = port.block
    block.loads = pyo.Set(initialize=loads.active.index.tolist())
    block.load_mw = pyo.Var(block.loads, block.steps)
    block.load_mvar = pyo.Var(block.loads, block.steps)
    for row, index in enumerate(block.loads):
        p_mw = port.set_point(LOAD, block.load_mw, index)
        q_mvar = port.set_point(LOAD, block.load_mvar, index, "q_mvar")
        port.dispatch(p_mw, loads.active, row, "flexibility_cost")
        port.dispatch(q_mvar, loads.reactive, row, "flexibility_cost")
        port.draw(int(loads.active.bus[row]), p_mw, q_mvar)

"""The nodes that hold a voltage: their set points, their reactive ranges and the slacks' costs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.devices.capability_model import CapabilityModel
from ieng.devices.ports import Part, PowerPort
from ieng.grids.power.arrays import Regulator
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Feed, Quantity
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import read


class Regulation(Part):
    """`feeds` are the voltages that may move, for the formulation."""

    def __init__(self, port: PowerPort, data: PowerData) -> None:
        block = self._block = port.block
        self._port, self._data = port, data
        moving = [each for each in data.grid.regulators if each.is_free or each.lets_go]
        block.set_nodes = pyo.Set(initialize=[each.node for each in moving])
        block.set_squared = pyo.Var(block.set_nodes, block.steps)
        self.feeds = []
        for each in moving:
            flow = [block.set_squared[each.node, t] for t in block.steps]
            start = np.clip(data.grid.nodes.held_vm_pu[each.node], each.min_vm_pu, each.max_vm_pu)
            for variable in flow:
                variable.set_value(float(start) ** 2)
            self.feeds.append(Feed(each.node, Quantity.VM_SQUARED, 1.0, flow))
        self._add_voltage_ranges()
        self._capability = CapabilityModel(block, "gen")
        block.curve_mvar = pyo.VarList()
        block.reactive_range = pyo.Constraint(pyo.Any)
        for each in data.grid.regulators:
            self._add_costs(each)
            if each.node in block.reactive_slack_nodes and not each.lets_go:
                self._add_reactive_range(each)

    def restart(self) -> None:
        self._capability.restart()

    def advance(self, program: Program) -> Progress:
        return self._capability.advance()

    def columns(self) -> dict[str, Floats]:
        steps = self._data.step_count
        squared = dict(
            zip(self._block.set_nodes, read(self._block.set_squared, steps), strict=True)
        )
        return {
            name: np.sqrt(squared.get(each.node, np.ones(steps)).clip(min=0)).clip(
                each.min_vm_pu, each.max_vm_pu
            )
            for each in self._data.grid.regulators
            for name in each.columns
        }

    def _add_voltage_ranges(self) -> None:
        free = {each.node: each for each in self._data.grid.regulators if each.is_free}

        @self._block.Constraint((-1, 1), list(free), self._block.steps)
        def set_point_range(block: pyo.Block, side: int, n: int, t: int) -> Any:
            """min_vm_pu^2 <= v <= max_vm_pu^2"""
            limit = free[n].max_vm_pu if side > 0 else free[n].min_vm_pu
            return side * block.set_squared[n, t] <= side * limit**2

    def _add_reactive_range(self, regulator: Regulator) -> None:
        """min_q <= the node's supply, less that of the gens with a curve, <= max_q"""
        block, base_mw = self._block, self._data.base_mw
        rest = [block.import_mvar[regulator.node, t] for t in block.steps]
        active = self._data.grid.devices["gen"].active
        for index, curve in regulator.curves.items():
            p_mw = [block.gen_mw[index, t] for t in block.steps]
            q_mvar = [block.curve_mvar.add() for _ in block.steps]
            reach_mw = self._port.reach(active, active.index.tolist().index(index))
            self._capability.add_curve(p_mw, q_mvar, curve, reach_mw)
            rest = [total - own for total, own in zip(rest, q_mvar, strict=True)]
        for t, pair in enumerate(regulator.q_range_mvar.T.tolist()):
            for side, limit in zip((-1, 1), self._port.bounds(*pair), strict=True):
                if limit is not None:
                    excess = side * (rest[t] - limit) / base_mw
                    block.reactive_range[regulator.node, side, t] = (
                        excess <= block.breach["exchange", t]
                    )

    def _add_costs(self, regulator: Regulator) -> None:
        block, node = self._block, regulator.node
        for cost in regulator.active_costs:
            share = [block.import_mw[node, t] / regulator.slack_count for t in block.steps]
            self._port.add_stated_cost(share, cost)
        if regulator.reactive_cost:
            supply = [block.import_mvar[node, t] for t in block.steps]
            self._port.add_stated_cost(supply, regulator.reactive_cost)

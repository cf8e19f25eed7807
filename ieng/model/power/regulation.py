"""The nodes that hold a voltage: their set points, their reactive ranges and the slacks' costs.

Under `enforce_q_lims` each gen and step is in one of three states: v = v_set, or q = max_q with
v <= v_set, or q = min_q with v >= v_set. A solve holds the equality, and a state whose inequality
fails is changed. One that keeps changing has its optimum on the border, so its inequality gets a
rising price.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.devices.capability import CapabilityModel
from ieng.devices.ports import Part, PowerPort
from ieng.grids.power.arrays import Regulator
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Feed, Quantity
from ieng.model.tuning import ReactiveLimitTuning as Tuning
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress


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
            port.decisions |= dict.fromkeys(each.columns, flow)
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
                        excess <= block.violation["exchange", t]
                    )

    def _add_costs(self, regulator: Regulator) -> None:
        block, node = self._block, regulator.node
        item = "generation_cost" if self._data.grid.holders[node][0] == "gen" else "grid_cost"
        for cost in regulator.active_costs:
            share = [block.import_mw[node, t] / regulator.slack_count for t in block.steps]
            self._port.add_stated_cost(share, cost, item)
        if regulator.reactive_cost:
            supply = [block.import_mvar[node, t] for t in block.steps]
            self._port.add_stated_cost(supply, regulator.reactive_cost, item)


class ReactiveLimits:
    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self._block, self._data = block, data
        gens = [each for each in data.grid.regulators if each.lets_go]
        self._nodes = [each.node for each in gens]
        self._shape = len(gens), data.step_count
        self._set_squared = np.c_[[each.min_vm_pu**2 for each in gens]]
        self._min_q, self._max_q = (
            np.reshape([each.q_range_mvar[side] for each in gens], self._shape) for side in (0, 1)
        )
        self._state = np.zeros(self._shape)  # 1 at the upper limit, and -1 at the lower
        # Row 0 is the equality. The others are inequalities, times their price.
        add_parameter(block, "state_term", range(3), ("v", "q", "1"), self._nodes, block.steps)
        block.state_excess = pyo.Var(self._nodes, block.steps, within=pyo.NonNegativeReals)
        self.penalty = data.cost_scale * sum(block.state_excess.values())

        @block.Constraint(range(3), self._nodes, block.steps)
        def reactive_state(block: pyo.Block, row: int, n: int, t: int) -> Any:
            term = block.state_term
            value = term[row, "v", n, t] * block.set_squared[n, t] + term[row, "1", n, t]
            value += term[row, "q", n, t] * block.import_mvar[n, t]
            return value <= block.state_excess[n, t] if row else value == 0

        self.restart()

    def restart(self) -> None:
        self._changes = np.zeros(self._shape)
        self._is_released = False
        self._pose()

    def release(self) -> None:
        """Keep only the reactive limits, which hold in every state."""
        self._is_released = True
        self._pose()

    def advance(self) -> Progress:
        """Call only with a physical solution."""
        if self._is_released or not self._nodes:
            return Progress.SETTLED
        block, state = self._block, self._state
        squared, q_mvar = (
            read(variable, self._shape[1])[[nodes.ord(node) - 1 for node in self._nodes]]
            for variable, nodes in (
                (block.set_squared, block.set_nodes),
                (block.import_mvar, block.reactive_slack_nodes),
            )
        )
        self._state = np.select(
            [
                state * (squared - self._set_squared) > Tuning.VOLTAGE_TOLERANCE,
                (state == 0) & (q_mvar > self._max_q + Tuning.TOLERANCE_MVAR),
                (state == 0) & (q_mvar < self._min_q - Tuning.TOLERANCE_MVAR),
            ],
            [0.0, 1.0, -1.0],
            state,
        )
        self._changes += self._state != state
        self._pose()
        return Progress.UNPHYSICAL if (self._state != state).any() else Progress.SETTLED

    def _pose(self) -> None:
        state, zero = self._state * (not self._is_released), np.zeros(self._shape)
        voltage = np.array([zero + 1, zero, zero - self._set_squared])
        above, below = (
            np.where(np.isfinite(limit), side * np.array([zero, zero + 1, -limit]), 0.0)
            / self._data.base_mw
            for side, limit in ((1, self._max_q), (-1, self._min_q))
        )
        price = Tuning.FIRST_PRICE * Tuning.GROWTH ** (self._changes - 2) * (self._changes > 1)
        price = price.clip(max=Tuning.MOST_PRICE)
        equality = np.select([state > 0, state < 0], [above, below], voltage)
        if self._is_released:
            equality, price = 0 * equality, zero + Tuning.MOST_PRICE
        first, second = np.where(state == 0, above, state * voltage), below * (state == 0)
        assign(self._block.state_term, [equality, price * first, price * second])

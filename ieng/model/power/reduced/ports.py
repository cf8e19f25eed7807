"""The few numbers of each step through which a problem acts on the power flow.

A port is one quantity at one node, summed over the devices there. Two more scale whole arrays:
the load that forecast error moves, and all else that is given, which is 1 except on the way there.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Feed, Quantity
from ieng.model.power.reduced.power_flow import Inputs
from ieng.model.tuning import ReducedTuning as Tuning

LOAD, GIVEN = -2, -1


class Ports:
    """Their values are arrays [step, port]."""

    def __init__(self, data: PowerData, feeds: Sequence[Feed], load_factor: Sequence[Any]) -> None:
        self._nodes, self._taps, steps = data.grid.nodes, data.grid.taps, data.step_count
        self.keys = sorted({(feed.quantity, feed.node) for feed in feeds})
        self.quantity, self.node = np.array(self.keys, np.int64).reshape(-1, 2).T
        self.equation = self.quantity.clip(max=1)
        self.taps = np.flatnonzero(self.quantity == Quantity.TAP_POS)  # in the order of the gangs
        self.node[self.taps] = [data.grid.branches.to_node[g.branch[0]] for g in self._taps.gangs]
        self.shape = steps, len(self.keys) + 2
        self.symbols = [each for feed in feeds for each in feed.flow] + list(load_factor)

        position = {key: port for port, key in enumerate(self.keys)}
        ports = [position[feed.quantity, feed.node] for feed in feeds] + [len(self.keys)]
        rows = np.add.outer(ports, self.shape[1] * np.arange(steps)).ravel()
        factors = np.repeat([feed.factor for feed in feeds] + [1.0], steps)
        self.of_symbols = sparse.csr_matrix(
            (factors, (rows, np.arange(len(rows)))), shape=(np.prod(self.shape), len(rows))
        )
        self.constant = np.zeros(self.shape)
        self.constant[:, GIVEN] = 1
        self.is_movable = self.holding(np.array([not each.fixed for each in self.symbols]))

        lines, node_scale = data.grid.branches, np.zeros(len(self._nodes.shunt))
        for ends in (lines.from_node, lines.to_node):
            np.maximum.at(node_scale, ends, data.flow_scale)
        node_scale[node_scale == 0] = data.base_mw
        self.sets_voltage = self.quantity == Quantity.VM_SQUARED
        scale = np.where(self.sets_voltage, Tuning.VOLTAGE_SCALE, node_scale[self.node])
        scale[self.taps] = Tuning.TAP_SCALE
        self.scale = np.append(scale, [1.0, 1.0])
        # The power that a move by one scale shifts.
        shifted = np.where(self.sets_voltage, Tuning.VOLTAGE_SHIFT, 1.0) * node_scale[self.node]
        self.scale_mw = np.append(shifted, [data.base_mw] * 2)

    def values(self, symbols: Floats) -> Floats:
        return (self.of_symbols @ symbols[: len(self.symbols)]).reshape(self.shape) + self.constant

    def holding(self, marked: Bools) -> Bools:
        """[step, port]: whether any of the port's symbols is marked."""
        return (abs(self.of_symbols) @ marked[: len(self.symbols)]).reshape(self.shape) > 0

    def idle(self) -> Floats:
        """The values at which nothing is drawn or fed."""
        values = np.zeros(self.shape)
        voltages = np.flatnonzero(self.sets_voltage)
        values[:, voltages] = self._nodes.held_vm_pu[self.node[voltages]] ** 2
        values[:, self.taps] = self._taps.start
        return values

    def inputs(self, values: Floats, steps: Ints) -> Inputs:
        """`values` are those of these steps."""
        nodes, values = self._nodes, values.T
        injection = nodes.fixed_injection[:, steps] * values[GIVEN]
        held = np.repeat(nodes.held_vm_pu[:, None] ** 2, len(steps), axis=1)
        active, reactive, voltage, _ = (np.flatnonzero(self.quantity == each) for each in Quantity)
        injection.real[self.node[active]] += values[active]
        injection.imag[self.node[reactive]] += values[reactive]
        held[self.node[voltage]] = values[voltage]
        demand = nodes.load[:, steps] * values[LOAD] + nodes.other_demand[:, steps] * values[GIVEN]
        return Inputs(injection, demand, held, values[self.taps])

    def scaled_arrays(self, steps: Ints) -> tuple[Complexes, Complexes, Complexes]:
        """[node, step]: the demand that LOAD scales, and GIVEN's demand and injection."""
        nodes = self._nodes
        return nodes.load[:, steps], nodes.other_demand[:, steps], nodes.fixed_injection[:, steps]

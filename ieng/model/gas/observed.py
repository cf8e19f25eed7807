"""The pressures and flows that a user's extension refers to, as tangents of the true gas flow."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables

from ieng.arrays import Floats
from ieng.errors import InputError
from ieng.model.gas.data import GasData
from ieng.model.gas.limits import pressure_unit
from ieng.model.gas.state import GasPoint
from ieng.model.tuning import GasConeTuning as Tuning
from ieng.solver.program import add_parameter, assign


class Observed:
    """Adds `block.pipe_mw` and `block.pressure_squared`. Only those that are used stay."""

    def __init__(self, block: pyo.Block, data: GasData, decisions: list[list[Any]]) -> None:
        self._block, self._data, self._decisions = block, data, decisions
        flow, edges = data.flows[0], data.grid.edges
        sections = reversed(list(enumerate(zip(edges.table, edges.index.tolist(), strict=True))))
        pipes = {index: flow.flow[edge] for edge, (table, index) in sections if table == "pipe"}
        junctions = {j: flow.pressure[node] for j, node in data.grid.junction_node.items()}
        block.pipe_mw = pyo.Var(sorted(pipes), block.steps)
        block.pressure_squared = pyo.Var(list(junctions), block.steps)
        self._offered = (
            (block.pipe_mw, pipes, data.base_mw),
            (block.pressure_squared, junctions, pressure_unit(flow)),
        )
        self._rounds = 0
        self._at_rest: Floats = np.zeros(1)  # of the tangents, at no decisions
        self._slopes: Floats = np.zeros(1)

    def tie(self, expressions: list[Any]) -> Any:
        """Tie those that these refer to. Returns the penalty in cost scales, if there are any."""
        used = ComponentSet(each for whole in expressions for each in identify_variables(whole))
        found = []
        for variables, unknown, scale in self._offered:
            for (index, t), variable in list(variables.items()):
                if variable in used:
                    found.append((variable, unknown[index], t, scale))
                else:
                    del variables[index, t]
        if not found:
            return None
        if self._data.case.settings.at("gas.flow") == "dynamic" or not self._data.limits:
            raise InputError(
                "extend_gas can use pipe_mw and pressure_squared only under steady flow, in a net "
                'with a converter. Set flow = "steady" under [gas], or use min_p_bar.'
            )
        self._variables, *places = zip(*found, strict=True)
        self._unknown, self._step, self._scale = map(np.array, places)
        return self._add_tangents()

    def advance(self, point: GasPoint) -> bool:
        """Say whether the true values are those that the last solve relied on."""
        decisions = point.decisions[:, self._step].T
        actual, slopes = (
            point.state[self._unknown, self._step],
            point.slopes[self._unknown, self._step],
        )
        assumed = self._at_rest + (self._slopes * decisions).sum(axis=1)
        is_settled = bool((np.abs(actual - assumed) < Tuning.TOLERANCE * self._scale).all())
        self._rounds = 0 if is_settled else self._rounds + 1
        self._slopes, self._at_rest = slopes, actual - (slopes * decisions).sum(axis=1)
        assign(self._block.observed_tangent, np.c_[self._at_rest, slopes] / np.c_[self._scale])
        # A tangent has no curvature, so solutions can go to and fro unless moves get a price.
        overdue = self._rounds - Tuning.PATIENCE
        damping = min(Tuning.FIRST_DAMPING * Tuning.DAMPING_GROWTH**overdue, Tuning.MOST_DAMPING)
        root = np.sqrt(damping * (overdue > 0)) / self._data.largest_decision_mw
        assign(self._block.observed_damping, root)
        assign(self._block.observed_anchor, root * point.decisions)
        return is_settled

    def hold(self) -> bool:
        return all(each.value < Tuning.HELD for each in self._block.observed_miss.values())

    def _add_tangents(self) -> Any:
        block, rows, axes = self._block, range(len(self._variables)), range(len(self._decisions))
        add_parameter(block, "observed_tangent", rows, range(1 + len(axes)))
        add_parameter(block, "observed_damping")
        add_parameter(block, "observed_anchor", axes, block.steps)
        block.observed_miss = pyo.Var(rows)  # as with any limit, a hopeless trade gets a price
        block.observed_move = pyo.Var(block.steps)

        @block.Constraint(rows, (-1, 1))
        def observed(block: pyo.Block, row: int, sign: int) -> Any:
            tangent, t = block.observed_tangent, int(self._step[row])
            value = sum(tangent[row, 1 + axis] * self._decisions[axis][t] for axis in axes)
            scaled = self._variables[row] / float(self._scale[row])
            return sign * (scaled - tangent[row, 0] - value) <= block.observed_miss[row]

        @block.Constraint(block.steps)
        def observed_moves(block: pyo.Block, t: int) -> Any:
            damping, anchor = block.observed_damping, block.observed_anchor
            moves = (damping * self._decisions[axis][t] - anchor[axis, t] for axis in axes)
            return sum(move**2 for move in moves) <= block.observed_move[t]

        misses = sum(block.observed_miss.values())
        return Tuning.VIOLATION_PRICE * misses + sum(block.observed_move.values())

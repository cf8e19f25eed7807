"""The power network under one outcome of the forecast, with nothing yet that links its steps."""

from collections import defaultdict
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.model.power.branch_flow import LIMITS, add_branch_flow
from ieng.model.power.cone_repair import ConeRepair
from ieng.model.power.data import PowerData
from ieng.solver.program import Program
from ieng.solver.values import add_parameter, assign, read

_BREACH_PRICES = dict(zip(LIMITS, (300.0, 300.0, 30.0, 30.0), strict=True))  # in cost scales
_BREACH_TOLERANCE = 1e-5  # within what the replay allows


class PowerNetwork:
    """Fills `block`, whose `electrolyser_mw` and `fuel_cell_mw` are those of `operator`.

    It gains `step_cost` (exchange and curtailment), `breach_cost` and `cone_penalty`.
    """

    def __init__(self, block: pyo.Block, operator: pyo.Block, data: PowerData) -> None:
        self.block, self._data = block, data
        block.steps = pyo.RangeSet(0, data.step_count - 1)
        # Plain dictionaries, so that extensions find the trade here and Pyomo sees it only once.
        block.electrolyser_mw = dict(operator.electrolyser_mw.items())
        block.fuel_cell_mw = dict(operator.fuel_cell_mw.items())
        block.node_of_bus = dict(data.grid.bus_node)
        block.storages = pyo.Set(initialize=data.grid.batteries.index.tolist())
        block.storage_mw = pyo.Var(block.storages, block.steps)
        _add_generators(block, data)
        add_branch_flow(block, data, _Injections(block, operator, data))
        _add_costs(block, data)
        self.repair = ConeRepair(block, data)
        self.set_outcome(data.forecast())

    def set_outcome(self, deviation: Floats) -> None:
        self.deviation = deviation
        for parameters, values in self._outcome(deviation):
            assign(parameters, values)
        self.repair.restart()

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

    def step_costs(self) -> Floats:
        return np.array([pyo.value(cost) for cost in self.block.step_cost.values()])

    def breaches(self) -> Floats:
        """[step]: how far the limits gave way, or zero where they hold."""
        breach = read(self.block.breach, self._data.step_count).max(axis=0)
        return np.where(breach > _BREACH_TOLERANCE, breach, 0.0)

    def columns(self) -> dict[str, Floats]:
        """The set points of the sgens and storages, named as in a schedule."""
        block, steps, sgens = self.block, self._data.step_count, self._data.grid.generators
        available = read(block.available_mw, steps)
        p_mw = np.where(sgens.curtailable[:, None], read(block.sgen_mw, steps), available)
        p_mw = p_mw.clip(available.clip(max=0), available.clip(min=0))
        columns = {}
        for index, p, q in zip(block.sgens, p_mw, read(block.sgen_mvar, steps), strict=True):
            columns[column("sgen", index, "p_mw")] = p
            columns[column("sgen", index, "q_mvar")] = q
        for index, p in zip(block.storages, read(block.storage_mw, steps), strict=True):
            columns[column("storage", index, "p_mw")] = p
        return columns

    def voltages(self) -> dict[str, Floats]:
        """What the model expects of the replay, named as in its state."""
        vm_pu = np.sqrt(read(self.block.voltage_squared, self._data.step_count).clip(min=0))
        buses = self._data.grid.bus_node
        return {column("bus", bus, "vm_pu"): vm_pu[node] for bus, node in buses.items()}

    def _outcome(self, deviation: Floats) -> list[tuple[pyo.Var, Floats]]:
        sgens, uncertainty = self._data.grid.generators, self._data.uncertainty
        factor = uncertainty.sgen_factor(deviation, sgens.index)
        return [
            (self.block.load_factor, uncertainty.load_factor(deviation)[None]),
            (self.block.available_mw, sgens.available_mw * factor),
            (self.block.profile_mvar, sgens.q_mvar * factor),
        ]


class _Injections:
    """The terms that scheduled devices add to each node's balance."""

    def __init__(self, block: pyo.Block, operator: pyo.Block, data: PowerData) -> None:
        grid = data.grid
        self._active: dict[int, list[tuple[int, pyo.Var, Any]]] = defaultdict(list)
        self._reactive: dict[int, list[tuple[int, pyo.Var, Any]]] = defaultdict(list)
        for index, node in zip(block.sgens, grid.generators.node.tolist(), strict=True):
            self._active[node].append((1, block.sgen_mw, index))
            self._reactive[node].append((1, block.sgen_mvar, index))
        for index, node in zip(block.storages, grid.batteries.node.tolist(), strict=True):
            self._active[node].append((-1, block.storage_mw, index))
        for (kind, name), node in grid.device_node.items():
            sign = 1 if kind == "fuel_cell" else -1
            self._active[node].append((sign, operator.component(f"{kind}_mw"), name))

    def __call__(self, node: int, step: int, reactive: bool) -> list[Any]:
        terms = (self._reactive if reactive else self._active).get(node, ())
        return [sign * variable[key, step] for sign, variable, key in terms]


def _add_generators(block: pyo.Block, data: PowerData) -> None:
    sgens = data.grid.generators
    block.sgens = pyo.Set(initialize=sgens.index.tolist())
    row = {index: position for position, index in enumerate(block.sgens)}
    # No forecast error moves a zero, so a set point that has no room is stated as an equality.
    has_room = (sgens.curtailable[:, None] & (sgens.available_mw > 0)).tolist()
    free_q = sgens.free_q.tolist()
    q_range = np.column_stack([sgens.min_q_mvar, sgens.max_q_mvar]).tolist()

    def q_bounds(_: pyo.Block, g: int, t: int) -> tuple[float | None, ...]:
        return tuple(q if free_q[row[g]] and isfinite(q) else None for q in q_range[row[g]])

    add_parameter(block, "available_mw", block.sgens, block.steps)
    add_parameter(block, "profile_mvar", block.sgens, block.steps)
    block.sgen_mw = pyo.Var(
        block.sgens, block.steps, bounds=lambda _, g, t: (0 if has_room[row[g]][t] else None, None)
    )
    block.sgen_mvar = pyo.Var(block.sgens, block.steps, bounds=q_bounds)

    @block.Constraint(block.sgens, block.steps)
    def availability(block: pyo.Block, g: int, t: int) -> Any:
        excess = block.sgen_mw[g, t] - block.available_mw[g, t]
        return excess <= 0 if has_room[row[g]][t] else excess == 0

    @block.Constraint([g for g in block.sgens if not free_q[row[g]]], block.steps)
    def reactive_profile(block: pyo.Block, g: int, t: int) -> Any:
        return block.sgen_mvar[g, t] == block.profile_mvar[g, t]


def _add_costs(block: pyo.Block, data: PowerData) -> None:
    tariffs = (np.array([data.import_price, data.export_price]) * data.step_h).tolist()
    curtailment = (data.curtailment_cost * data.step_h).tolist()
    block.exchange_cost = pyo.Var(block.slack_nodes, block.steps)  # in cost scales

    @block.Constraint(block.slack_nodes, (0, 1), block.steps)
    def exchange_tariff(block: pyo.Block, n: int, tariff: int, t: int) -> Any:
        """Export is never dearer than import, so the cost is the greater of the two lines."""
        cost = tariffs[tariff][t] / data.cost_scale * block.import_mw[n, t]
        return cost - block.exchange_cost[n, t] <= 0

    @block.Expression(block.steps)
    def step_cost(block: pyo.Block, t: int) -> Any:
        cost = sum(data.cost_scale * block.exchange_cost[n, t] for n in block.slack_nodes)
        if curtailment[t]:
            unused = sum(block.available_mw[g, t] - block.sgen_mw[g, t] for g in block.sgens)
            cost += curtailment[t] * unused
        return cost

    block.breach_cost = pyo.Expression(
        expr=sum(
            price * data.cost_scale * block.breach[limit, t]
            for limit, price in _BREACH_PRICES.items()
            for t in block.steps
        )
    )

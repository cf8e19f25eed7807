"""The gas network's limits, under each outcome of the demand and by the case's kind of flow."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.model.gas.cones import SteadyNetwork
from ieng.model.gas.data import GasData
from ieng.model.gas.dynamic.limits import DynamicLimits
from ieng.model.gas.dynamic.network import DynamicNetwork
from ieng.model.tuning import GasConeTuning as Tuning
from ieng.solver.program import Program
from ieng.solver.values import read


class GasNetwork:
    """Limits `block.hydrogen_mw` and `block.fuel_mw`, by junction. Adds `block.penalty`.

    The same decisions must hold under every outcome. The first outcome is the forecast.
    """

    def __init__(self, block: pyo.Block, data: GasData) -> None:
        self._block, self._data = block, data
        rows = [(block.hydrogen_mw, junction) for junction in data.injection_junctions]
        rows += [(block.fuel_mw, junction) for junction in data.withdrawal_junctions]
        decisions = [[variable[junction, t] for t in block.steps] for variable, junction in rows]
        block.demand = pyo.Block(range(len(data.limits)))
        self._outcomes = [
            DynamicNetwork(own, decisions, limits)
            if isinstance(limits, DynamicLimits)
            else SteadyNetwork(own, decisions, limits, data)
            for own, limits in zip(block.demand.values(), data.limits, strict=True)
        ]
        breach = sum(sum(own.breach.values()) for own in block.demand.values())
        block.penalty = pyo.Expression(expr=Tuning.BREACH_PRICE * data.cost_scale * breach)

    @property
    def linepack_cost(self) -> Any:
        """What it costs that gas passes the gate in other steps than those in which it is used."""
        is_dynamic = self._outcomes and isinstance(self._outcomes[0], DynamicNetwork)
        return self._block.demand[0].linepack_cost if is_dynamic else 0

    def advance(self) -> bool:
        """Say whether the true margins are those that the last solve relied on."""
        block, steps = self._block, len(self._block.steps)
        decisions = np.vstack([read(block.hydrogen_mw, steps), read(block.fuel_mw, steps)])
        if not len(decisions):
            return True
        decisions = np.where(decisions > Tuning.LEAST_DECISION * self._data.base_mw, decisions, 0.0)
        settled = [each.advance(decisions) for each in self._outcomes]
        for each in self._outcomes if all(settled) else ():
            if isinstance(each, DynamicNetwork):
                each.conclude()
        return all(settled)

    def holds_limits(self) -> bool:
        return all(each.holds_limits() for each in self._outcomes)

    def limit_costs(self, program: Program) -> dict[str, Floats]:
        """Per hour, and summed over the outcomes. A dynamic flow has none."""
        costs: dict[str, Floats] = {}
        for each in self._outcomes:
            for name, cost in each.limit_costs(program) if isinstance(each, SteadyNetwork) else ():
                costs[name] = costs.get(name, 0.0) + cost / self._data.devices.step_h
        return costs

    def pressures(self) -> dict[str, Floats]:
        """What the model expects of the forecast's replay, named as in its state."""
        if not self._outcomes:
            return {}
        p_bar, junctions = self._outcomes[0].p_bar(), self._data.grid.junction_node
        return {column("junction", j, "p_bar"): p_bar[node] for j, node in junctions.items()}

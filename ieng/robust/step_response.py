"""What each step costs on its own, for given battery powers or at a price for them."""

from dataclasses import dataclass

import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.devices.ports import Horizon
from ieng.model.power.choices import Choices
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.model.power.network import PowerNetwork
from ieng.model.problems import compiled
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, building, read


@dataclass(frozen=True)
class StepPoints:
    """One physical operating point for each step."""

    storage_mw: Floats
    cost: Floats
    feasible: Bools
    memory: Memory


class StepResponse:
    """The network alone: batteries have their ratings but no stored energy."""

    def __init__(self, data: PowerData) -> None:
        self._data, self.formulation = data, data.formulation
        model = pyo.ConcreteModel()
        with building():
            model.steps = pyo.RangeSet(0, data.step_count - 1)
            self._trade = TradeVariables(model, data.devices, most_mw=None)
            block = model.network = pyo.Block()
            self._network = PowerNetwork(block, self._trade, data, Horizon.STEPS)
            own_cost = sum(block.step_cost.values()) + block.breach_cost + block.penalty
            self.objective = own_cost + _add_steering(block)
        self._solver = compiled(model, data, self)

    @property
    def choices(self) -> list[Choices]:
        return [self._network.choices]

    def advance(self, program: Program) -> Progress:
        return self._network.advance(program)

    def solve(
        self,
        trade: Floats,
        deviation: Floats,
        memory: Memory | None,
        price: Floats,
        target_mw: Floats,
        pull: float,
    ) -> StepPoints:
        """Charging costs `price` per MW, and straying from `target_mw` costs `pull` per MW."""
        network = self._network
        self._trade.assign(trade)
        network.set_outcome(deviation)
        if memory is not None:
            network.repair.recall(memory)
        assign(network.block.storage_price, price)
        assign(network.block.storage_target, target_mw)
        assign(network.block.pull, pull)
        self._solver.solve()
        return StepPoints(
            storage_mw=read(network.block.storage_mw, self._data.step_count),
            cost=network.step_costs(),
            feasible=network.breaches() == 0,
            memory=network.repair.memory(),
        )


def _add_steering(block: pyo.Block) -> object:
    add_parameter(block, "storage_price", block.storages, block.steps)
    add_parameter(block, "storage_target", block.storages, block.steps)
    add_parameter(block, "pull")
    block.distance = pyo.Var(block.storages, block.steps)

    @block.Constraint(block.storages, block.steps, (-1, 1))
    def distance_from_target(block: pyo.Block, s: int, t: int, sign: int) -> object:
        return sign * (block.storage_mw[s, t] - block.storage_target[s, t]) <= block.distance[s, t]

    return sum(
        block.storage_price[key] * power + block.pull * block.distance[key]
        for key, power in block.storage_mw.items()
    )

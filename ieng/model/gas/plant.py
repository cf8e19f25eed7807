"""A hydrogen plant has no pipes, so its tanks and offtakes must take all that is made."""

from typing import Any

import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.model.extension import Extension, extend
from ieng.model.gas.data import GasData
from ieng.model.tuning import GasConeTuning as Tuning
from ieng.solver.program import Program


class NoPipes:
    """Stands for a `GasNetwork`, and for `PipeCones` as it is its own relaxation."""

    linepack_cost, outcomes = 0, ()

    def __init__(self, block: pyo.Block, data: GasData) -> None:
        self._block, self._size_mw = block, data.largest_decision_mw
        left_over = sum(block.hydrogen_mw.values()) / self._size_mw
        block.penalty = pyo.Expression(expr=Tuning.VIOLATION_PRICE * data.cost_scale * left_over)

    def extend(self, extension: Extension) -> list[Any]:
        return extend(self._block, extension, "extend_gas")

    def advance(self) -> bool:
        return True

    def holds_limits(self) -> bool:
        most_mw = Tuning.LEFT_OVER * min(self._size_mw, 1.0)
        return all(each.value <= most_mw for each in self._block.hydrogen_mw.values())

    def limit_costs(self, program: Program) -> dict[str, Floats]:
        return {}

    def pressures(self) -> list[dict[str, Floats]]:
        return []

    def price_drops(self, factor: float) -> None:
        """There are none."""

    def local_rows(self) -> list[Any]:
        return []

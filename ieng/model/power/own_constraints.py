"""A user's additions to one scenario of the power operator."""

import numpy as np
import pyomo.environ as pyo

from ieng.model.extension import Extension, extend
from ieng.model.power.data import PowerData

_PRICE = 300.0  # in cost scales, of a unit that is taken to be a MW or a per-unit value
_TOLERANCE = 1e-5


class OwnConstraints:
    """Runs the extension, and lets its linear constraints give way at `block.shortfall_cost`.

    The robust search tries trades that some outcome cannot meet, and needs to see by how much.
    """

    def __init__(self, block: pyo.Block, data: PowerData, extension: Extension | None) -> None:
        self._block = block
        known = {id(each) for each in block.component_objects(pyo.Constraint)}
        extend(block, extension, "extend_power")
        self._rows = [
            row
            for constraint in block.component_objects(pyo.Constraint, active=True)
            if id(constraint) not in known
            for row in constraint.values()
            if row.body.polynomial_degree() in (0, 1) and (row.has_lb() or row.has_ub())
        ]
        block.shortfall = pyo.Var(range(len(self._rows)), (-1, 1), within=pyo.NonNegativeReals)
        for i, row in enumerate(self._rows):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            row.set_value((lower, body + block.shortfall[i, 1] - block.shortfall[i, -1], upper))
        price = _PRICE * data.cost_scale / min(data.base_mw, 1.0)
        block.shortfall_cost = pyo.Expression(expr=price * sum(block.shortfall.values()))

    def unmet(self) -> dict[str, float]:
        """By how much each constraint that gave way did so."""
        values = np.reshape([each.value for each in self._block.shortfall.values()], (-1, 2))
        return {
            row.local_name: shortfall
            for row, shortfall in zip(self._rows, values.sum(axis=1).tolist(), strict=True)
            if shortfall > _TOLERANCE
        }

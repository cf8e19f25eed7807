"""The energy balance that the models of batteries and tanks share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ieng.arrays import Floats
from ieng.solver.values import read

_LARGE_MWH = 1e3  # a higher level would cost the solver the digits that the replay checks


class Levels:
    """`block.<name>[key, t]`, the energy after step t, and `balance`: e[t] = k e[t-1] + gain[t]"""

    def __init__(
        self,
        block: pyo.Block,
        name: str,
        keys: Sequence[Any],
        limits_mwh: tuple[Floats, Floats],
        start_mwh: Floats,
        end_mwh: Floats | None,
        gain_mwh: Callable[[Any, int], Any],
        retention: ArrayLike = 1.0,
    ) -> None:
        """The limits broadcast to [key, step]. With no `end_mwh`, they hold the last level too."""
        self._steps = len(block.steps)
        self._origin = np.where(start_mwh > _LARGE_MWH, start_mwh, 0.0)
        row, origin = {key: at for at, key in enumerate(keys)}, self._origin.tolist()
        lower, upper = (limit + np.zeros((len(keys), self._steps)) for limit in limits_mwh)
        if end_mwh is not None:
            lower[:, -1] = upper[:, -1] = end_mwh
        bounds = (np.stack([lower, upper], axis=-1) - self._origin[:, None, None]).tolist()
        level = self._level = pyo.Var(keys, block.steps, bounds=lambda _, k, t: bounds[row[k]][t])
        if self._origin.any():
            block.add_component(f"{name}_above_start", level)
            stored = pyo.Expression(
                keys, block.steps, rule=lambda _, k, t: origin[row[k]] + level[k, t]
            )
        else:
            stored = level
        block.add_component(name, stored)
        start = (start_mwh - self._origin).tolist()
        kept = np.broadcast_to(retention, len(keys)).tolist()

        def balance(_: pyo.Block, key: Any, t: int) -> Any:
            at = row[key]
            left = kept[at] * (level[key, t - 1] if t else start[at]) + (kept[at] - 1) * origin[at]
            return level[key, t] == left + gain_mwh(key, t)

        self.balance = pyo.Constraint(keys, block.steps, rule=balance)
        block.add_component(f"{name}_balance", self.balance)

    def read(self) -> Floats:
        return self._origin[:, None] + read(self._level, self._steps)

"""A cost on each move of a port. It stands in for curvature that is left out, and ends swinging."""

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.model.power.reduced.ports import Ports
from ieng.model.tuning import ReducedTuning as Tuning


class Damping:
    """One level for each step, as in the Levenberg-Marquardt method."""

    def __init__(self, ports: Ports, price_per_mw: float) -> None:
        self._unit = ports.is_movable * price_per_mw * ports.scale_mw / ports.scale**2
        self.restart()

    def restart(self) -> None:
        self._level = np.full(len(self._unit), Tuning.LEAST_DAMPING)
        self._caution = np.zeros(len(self._unit))
        self._has_crept = np.zeros(len(self._unit), bool)
        self.excess = np.ones(len(self._unit))  # by which an undamped move might gain more
        self._reversals = np.zeros(len(self._unit))
        self._last_change = np.zeros_like(self._unit)

    def diagonal(self) -> Floats:
        """[step, port]: the second derivative that is added to the objective."""
        return self._level[:, None] * self._unit

    def adapt(
        self,
        change: Floats,
        unmodelled: Floats,
        stakes: Floats,
        unsettled: Bools,
        unphysical: Bools,
        failed: Bools,
        creeping: Bools,
    ) -> None:
        """`unmodelled` [step] is what the last `change` cost beyond its expansion.

        A step is `creeping` if its moves gain next to nothing, but keep it from being physical.
        """
        last, unit = self._last_change, self._unit
        size = (unit * change**2).sum(axis=1) / 2
        secant = np.divide(unmodelled, size, out=np.zeros_like(size), where=unsettled & (size > 0))
        undone = -(unit * change * last).sum(axis=1)
        swings = undone > Tuning.SWING * (unit * last**2).sum(axis=1)
        raised = Tuning.DAMPING_GROWTH * self._level
        self._caution = np.select(
            [failed, unsettled & swings, creeping],
            [
                raised.clip(min=Tuning.FAILED_DAMPING),
                raised,
                np.where(unsettled, raised, self._level).clip(min=Tuning.CREEP_DAMPING),
            ],
            self._caution * 2 / Tuning.DAMPING_GROWTH,
        )
        # Curvature lags one round behind the duals, so long and short moves can take turns.
        self._reversals = (self._reversals + (undone > 0)) * unphysical
        overdue = (self._reversals - Tuning.FREE_REVERSALS).clip(min=0)
        least = Tuning.LEAST_DAMPING * stakes * 2**overdue
        self._level = np.max([least, secant * ~failed, self._caution], axis=0)
        self._level = self._level.clip(max=Tuning.MOST_DAMPING)
        self._has_crept |= creeping
        self.excess = np.where(self._has_crept, 1.0, (self._level / least).clip(min=1))
        self._last_change = change * unsettled[:, None]

"""The vertices of the uncertainty set, step by step.

A cell is one step with one choice of deviation for every group. A vertex of the whole set picks
one cell in each step, within the budgets.
"""

from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from ieng.arrays import Bools, Floats, Ints
from ieng.model.power.data import PowerData


class Vertices:
    def __init__(self, data: PowerData) -> None:
        uncertainty = self._set = data.uncertainty
        self._shape = data.forecast().shape
        movable = ((uncertainty.up > 0) | (uncertainty.down > 0)).sum(axis=1)
        self.budget = uncertainty.budget
        self.budgeted = self.budget < movable
        # The deviations that can be a group's worst, lowest first.
        self.options: list[tuple[float, ...]] = []
        for group, harmless in enumerate(_more_is_harmless(data)):
            ends = (-1.0,) if harmless else (-1.0, 1.0)
            if not (movable[group] and self.budget[group]):
                self.options.append((0.0,))
            else:
                self.options.append(tuple(sorted((*ends, 0.0))) if self.budgeted[group] else ends)

    @property
    def pattern_count(self) -> int:
        return prod(len(options) for options in self.options)

    def plain(self, deviation: Floats) -> Floats:
        """The same outcome, with no deviation where the band is empty."""
        band = np.where(deviation > 0, self._set.up, self._set.down)
        return np.where(band > 0, deviation, 0.0)

    def uniform(self, choice: tuple[float, ...] | Floats) -> Floats:
        """Each group at one deviation in all steps, whatever the budgets."""
        return self.plain(np.broadcast_to(np.reshape(choice, (-1, 1)), self._shape))

    @cached_property
    def patterns(self) -> list[Floats]:
        """Uniform deviations that between them hold every cell."""
        return [self.uniform(choice) for choice in product(*self.options)]

    @cached_property
    def _cells(self) -> dict[tuple[float, ...], int]:
        keys = {(t, *pattern[:, t]) for pattern in self.patterns for t in range(self._shape[1])}
        return {key: cell for cell, key in enumerate(sorted(keys))}

    @cached_property
    def cell_step(self) -> Ints:
        return np.array([key[0] for key in self._cells], np.int64)

    @cached_property
    def cell_deviation(self) -> Floats:
        """[group, cell]"""
        return np.array([key[1:] for key in self._cells]).T

    @cached_property
    def cell_spending(self) -> Bools:
        """[group, cell]: whether the cell uses up a step of the group's budget."""
        return (self.cell_deviation != 0) & self.budgeted[:, None]

    def cells_of(self, deviation: Floats) -> Ints:
        """The cell of each step, or -1 where the deviation is in none."""
        return np.array([self._cells.get((t, *column), -1) for t, column in enumerate(deviation.T)])

    def heaviest_vertex(self, weight: Floats, allowed: Bools) -> Ints | None:
        """A vertex of allowed cells, taking the heaviest first. None if the budgets forbid it."""
        spending, steps = self.cell_spending, self.cell_step
        # Budget is set aside for the steps whose every allowed cell needs it.
        needed = np.ones(self._shape, bool)
        np.logical_and.at(needed.T, steps[allowed], spending.T[allowed])
        left = self.budget - needed.sum(axis=1)
        chosen = np.full(self._shape[1], -1)
        for cell in np.flatnonzero(allowed)[np.argsort(-weight[allowed], kind="stable")]:
            extra = spending[:, cell] & ~needed[:, steps[cell]]
            if chosen[steps[cell]] < 0 and (left >= extra).all():
                chosen[steps[cell]] = cell
                left = left - extra
        return chosen if (chosen >= 0).all() else None


def _more_is_harmless(data: PowerData) -> list[bool]:
    """For each group: whether its surplus can always be curtailed for nothing."""
    sgens, uncertainty = data.grid.generators, data.uncertainty
    spillable = sgens.curtailable & (sgens.available_mw >= 0).all(axis=1)
    spillable &= sgens.min_p_mw == 0  # or more generation raises what must be fed in
    spillable &= sgens.free_q | (sgens.q_mvar == 0).all(axis=1)
    group = np.array([uncertainty.sgen_group.get(index, -1) for index in sgens.index.tolist()])
    free = bool((data.curtailment_cost <= 0).all())
    of_sgens = set(uncertainty.sgen_group.values())
    return [
        free and position in of_sgens and bool(spillable[group == position].all())
        for position in range(len(uncertainty.groups))
    ]

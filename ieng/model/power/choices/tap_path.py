"""The cheapest way for one tap through the day, from sampled slopes of each step's cost."""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats, Ints


@dataclass(frozen=True)
class TapPaths:
    """A path is a row number of `positions` for each step. Costs are [position, step]."""

    positions: Floats  # the whole ones, rising
    start: float
    cost_per_move: float
    max_moves: float

    def costs(self, x: Floats, slope: Floats, against: Ints | None = None) -> Floats:
        """The integral of the samples [sample, step], up to a constant in each step.

        Between two samples the slope is their mean, or else the one of them that speaks most
        `against` a path. Beyond the samples nothing is expected to get cheaper, but against a
        path the next position may.
        """
        between = (slope[1:] + slope[:-1]) / 2
        if against is not None:
            least, most = np.minimum(slope[1:], slope[:-1]), np.maximum(slope[1:], slope[:-1])
            between = np.where(x[:-1] >= self.positions[against], least, most)
        at = self.positions[:, None]
        inside = (between[:, None] * at[None].clip(x[:-1, None], x[1:, None])).sum(axis=0)
        below = slope[0].clip(max=0) * (at - x[0]).clip(max=0)
        above = slope[-1].clip(min=0) * (at - x[-1]).clip(min=0)
        if against is not None:
            below += slope[0].clip(min=0) * (at - x[0]).clip(-1, 0)
            above += slope[-1].clip(max=0) * (at - x[-1]).clip(0, 1)
        return inside + below + above

    def cost_of(self, path: Ints, costs: Floats) -> float:
        own = costs[path, np.arange(len(path))].sum()
        return float(own + self.cost_per_move * self.moves(self.positions[path]))

    def moves(self, positions: Floats) -> float:
        return float(np.abs(np.diff(positions, prepend=self.start)).sum())

    def cheapest(self, costs: Floats) -> Ints:
        """By dynamic programming. Moves are counted only if the limit binds."""
        path = self._cheapest(costs, counted=False)
        if self.moves(self.positions[path]) <= self.max_moves:
            return path
        return self._cheapest(costs, counted=True)

    def _cheapest(self, costs: Floats, counted: bool) -> Ints:
        rows = np.arange(len(self.positions))
        distance = np.abs(rows[:, None] - rows)[..., None]  # [from, to, 1]
        # The moves that were made before a step, by those that are made after it.
        before = np.arange(int(self.max_moves) + 1 if counted else 1) - distance * counted
        toll = np.where(before < 0, np.inf, self.cost_per_move * distance)
        best = np.full((len(rows), before.shape[-1]), np.inf)  # [position, moves made]
        best[self.positions == self.start, 0] = 0
        origins = []
        for step_costs in costs.T:
            arriving = best[rows[:, None, None], before.clip(min=0)] + toll
            origins.append(arriving.argmin(axis=0))
            best = arriving.min(axis=0) + step_costs[:, None]
        row, made = np.unravel_index(best.argmin(), best.shape)
        path = []
        for origin in reversed(origins):
            path.append(row)
            row, made = origin[row, made], before[origin[row, made], row, made]
        return np.array(path[::-1], np.int64)

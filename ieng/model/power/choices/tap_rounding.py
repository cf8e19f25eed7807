"""From taps that may stand anywhere to whole positions.

Solves with the taps fixed below and above their free positions give the slopes of each step's
cost. Dynamic programming finds the best path on those, and further solves settle what is in doubt.
"""

from collections.abc import Callable

import numpy as np

from ieng.arrays import Floats, Ints
from ieng.model.power.choices.samples import Samples, Search
from ieng.model.power.choices.tap_model import TapModel
from ieng.model.power.choices.tap_path import TapPaths
from ieng.model.tuning import TapTuning as Tuning


class TapRounding:
    """Of the gangs `rows`, from the solution in which they were free."""

    def __init__(
        self,
        taps: TapModel,
        rows: Ints,
        observe: Callable[[], tuple[Floats, Floats]],
        cost_scale: float,
    ) -> None:
        """`observe` gives the last solve's slopes, and how far limits gave way in each step."""
        self._taps, self._rows, self._observe, self._cost_scale = taps, rows, observe, cost_scale
        self._free = self._last = taps.positions()[rows]
        self._paths = [
            TapPaths(
                np.arange(taps.lowest[g, 0], taps.highest[g, 0] + 1),
                taps.start[g],
                taps.cost_per_move[g] + taps.tie_per_move,
                taps.max_moves[g],
            )
            for g in rows
        ]
        slopes, self._unavoidable = observe()
        self._samples = Samples()
        self._samples.add(self._free, slopes[rows])
        self._breaches: list[tuple[float, Floats]] = []  # of the paths that could be carried out

    def search(self) -> Search:
        below, above = np.floor(self._free + Tuning.WHOLE), np.ceil(self._free - Tuning.WHOLE)
        yield from self._probe(below)
        if (above != below).any():
            yield from self._probe(above)
        for number in range(Tuning.MOST_PROBES):
            plan, rival = self._plans()
            if number < Tuning.MOST_HALVINGS and (rival != plan).any():
                tried = self._samples.in_order()[0]
                is_beyond = (rival < tried[0]) | (rival > tried[-1])
                trial = np.where(is_beyond, rival, self._samples.widest_doubt()[0])
                plan = np.where(rival != plan, trial, plan)
            elif np.array_equal(plan, self._last):
                break
            yield from self._probe(plan)
        _, best = min(reversed(self._breaches), key=lambda each: each[0])
        if not np.array_equal(best, self._last):
            yield from self._probe(best)

    def _probe(self, positions: Floats) -> Search:
        taps, rows = self._taps, self._rows
        lower, upper = taps.lower.copy(), taps.upper.copy()
        lower[rows] = upper[rows] = self._last = positions
        taps.confine(lower, upper)
        yield
        slopes, breach = self._observe()
        worse = breach > self._unavoidable
        # A limit that gives way for one tap does so for all, and hides the harm of the others.
        away = np.sign(positions - self._free) * (np.abs(positions - self._free) > Tuning.WHOLE)
        harm = away * np.maximum(away * slopes[rows], Tuning.DISTRUST * self._cost_scale)
        slopes = np.where(worse & (away != 0), harm, slopes[rows])
        self._samples.add(positions, slopes)
        if worse.any():  # however near the position the trouble begins, it rules the position out
            self._samples.add(np.where(worse, positions - Tuning.SURELY * away, positions), slopes)
        within_moves = all(
            paths.moves(row) <= paths.max_moves
            for paths, row in zip(self._paths, positions, strict=True)
        )
        if within_moves and (positions == positions.round()).all():
            self._breaches.append((round(float(breach.sum()), Tuning.BREACH_DECIMALS), positions))

    def _plans(self) -> tuple[Floats, Floats]:
        """The best paths, and those that may still be noticeably better."""
        plan, rival = np.empty((2, *self._free.shape))
        enough = Tuning.REGRET * self._cost_scale * plan.shape[1]
        x, slope = self._samples.in_order()
        for at, (g, paths) in enumerate(zip(self._rows, self._paths, strict=True)):
            own = x[:, at], slope[:, at]
            off = self._taps.pinned[g] & (paths.positions[:, None] != self._free[at])
            untried = np.abs(paths.positions[:, None] - self._free[at]).clip(min=1) - 1
            extra = np.where(off, np.inf, Tuning.UNTRIED * self._cost_scale * untried)
            path = paths.cheapest(paths.costs(*own) + extra)
            adverse = paths.costs(*own, against=path) + extra
            other = paths.cheapest(adverse)
            regret = paths.cost_of(path, adverse) - paths.cost_of(other, adverse)
            plan[at], rival[at] = paths.positions[[path, other if regret > enough else path]]
        return plan, rival

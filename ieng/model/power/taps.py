"""From taps that may stand anywhere to whole positions, and to where their controllers rest.

Solves with the taps fixed below and above their free positions give the slopes of each step's
cost. Dynamic programming finds the best path on those, and further solves settle what is in doubt.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ieng.arrays import Bools, Floats, Ints
from ieng.devices.tap.model import SET_POINT_PU, TapModel
from ieng.model.tuning import TapTuning as Tuning
from ieng.solver.repair import Samples, Search


class TapControl:
    """A discrete controller on its own is imitated: its tap is given, and has no band at first.

    Any other controlled tap is a variable that holds the band, unless it is at an end stop.
    """

    def __init__(self, taps: TapModel) -> None:
        self._taps = taps
        controlled = np.array([group.node is not None for group in taps.groups], bool)
        continuous = np.array([group.lead.is_continuous for group in taps.groups], bool)
        self.is_imitated = controlled & ~continuous & ~taps.is_scheduled
        self._is_held = controlled & ~self.is_imitated
        self._level = np.array([getattr(group.lead.control, "level", 0.0) for group in taps.groups])

    def begin(self) -> None:
        """An imitated tap starts where it last was, and every other one is free."""
        taps, given = self._taps, self.is_imitated[:, None]
        last = taps.positions()
        taps.pinned[:] = False
        self._was_pinned = taps.pinned.copy()
        taps.confine(np.where(given, last, taps.lowest), np.where(given, last, taps.highest))
        taps.hold_bands(self._is_held)

    def follow(self) -> Search:
        """Each level acts while the higher ones are still where the step before has left them."""
        taps, levels = self._taps, np.unique(self._level[self.is_imitated])
        for _ in range(Tuning.IMITATIONS if len(levels) > 1 else 0):
            reached = taps.lower.copy()
            for level in levels[:-1]:
                later = self.is_imitated & (self._level > level)
                yield from self._put(later, np.c_[taps.start, reached[:, :-1]])
                yield from self._come_to_rest(self._level == level)
            yield from self._put(later, reached)
            yield from self._come_to_rest(later)
            if np.array_equal(taps.lower, reached):
                return
        if len(levels) < 2:
            yield from self._come_to_rest(self.is_imitated)

    def _put(self, groups: Bools, positions: Floats) -> Search:
        taps = self._taps
        taps.confine(
            *(np.where(groups[:, None], positions, now) for now in (taps.lower, taps.upper))
        )
        yield

    def _come_to_rest(self, acting: Bools) -> Search:
        taps = self._taps
        for number in range(Tuning.MOST_CONTROL_ROUNDS):
            lower, upper, before = taps.lower.copy(), taps.upper.copy(), taps.pinned.copy()
            for g in np.flatnonzero(self.is_imitated & acting).tolist():
                lower[g] = upper[g] = self._imitated(g, anew=number < Tuning.IMITATIONS)
            for g in np.flatnonzero(self._is_held).tolist():
                self._mind_the_stops(g, lower[g], upper[g])
            if np.array_equal([lower, upper, taps.pinned], [taps.lower, taps.upper, before]):
                return
            taps.confine(lower, upper)
            taps.hold_bands(self._is_held)
            yield

    def finish(self) -> Search:
        """From here on the devices must keep every controller at rest."""
        taps, at_rest = self._taps, True
        moves = (np.diff(np.c_[taps.start, taps.lower]) != 0) & self.is_imitated[:, None]
        overtaken = (self._level[:, None] < self._level) @ moves  # by a higher level, in that step
        for g in np.flatnonzero(self.is_imitated).tolist():
            low, high = self._beyond_band(g)
            wanted = taps.lower[g] + self._raising(g) * (1 * low - high)
            taps.pinned[g] = (wanted < taps.lowest[g]) | (wanted > taps.highest[g])
            at_rest &= not ((low | high) & ~taps.pinned[g] & ~overtaken[g]).any()
        taps.hold_bands(self._is_held | self.is_imitated, but=overtaken)
        if not at_rest:
            yield

    def _raising(self, g: int) -> int:
        control = self._taps.groups[g].lead.control
        assert control is not None
        return control.raising

    def _beyond_band(self, g: int) -> tuple[Bools, Bools]:
        vm_pu, (low, high) = self._taps.watched_vm_pu(g), self._taps.band(g)
        return vm_pu < low, vm_pu > high

    def _imitated(self, g: int, anew: bool) -> Floats:
        """The tap moves only while the voltage is out of the band, and only as far as it must.

        Unless `anew`, each step goes on from its own last position, which ends any swinging.
        """
        taps, control = self._taps, self._taps.groups[g].lead.control
        assert control is not None
        vm_pu, solved, (low, high) = taps.watched_vm_pu(g), taps.lower[g], taps.band(g)
        path, position = solved.copy(), taps.start[g]
        for t, per_move_pu in enumerate(vm_pu * control.step_pu):
            position = position if anew else solved[t]
            expected_pu = vm_pu[t] + control.raising * (position - solved[t]) * per_move_pu
            up, down = np.ceil(np.array([low - expected_pu, expected_pu - high]) / per_move_pu)
            position += control.raising * (max(up, 0) - max(down, 0))
            path[t] = position = np.clip(position, taps.lowest[g, t], taps.highest[g, t])
        return path

    def _mind_the_stops(self, g: int, lower: Floats, upper: Floats) -> None:
        """Pin a tap that has run into a stop, and free it for good if the band is met there."""
        taps, control = self._taps, self._taps.groups[g].lead.control
        if not (control and control.has_stops and (upper > lower).any() | taps.pinned[g].any()):
            return
        position = taps.positions()[g]
        if taps.is_scheduled[g]:  # its rounding has the last word, so it is never freed
            freed = np.zeros_like(taps.pinned[g])
        else:
            vm_pu, (low, high) = taps.watched_vm_pu(g), taps.band(g)
            freed = taps.pinned[g] & (np.abs(vm_pu - vm_pu.clip(low, high)) < SET_POINT_PU)
        lower[freed], upper[freed] = taps.lowest[g, freed], taps.highest[g, freed]
        taps.pinned[g] &= ~freed
        for stop in (taps.lowest[g], taps.highest[g]):
            met = (np.abs(position - stop) < Tuning.WHOLE) & ~self._was_pinned[g]
            lower[met] = upper[met] = stop[met]
            taps.pinned[g] |= met
            self._was_pinned[g] |= met


class TapRounding:
    """Of the groups `rows`, from the solution in which they were free."""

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
        self._violations: list[tuple[float, Floats]] = []  # of the paths that could be carried out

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
        _, best = min(reversed(self._violations), key=lambda each: each[0])
        if not np.array_equal(best, self._last):
            yield from self._probe(best)

    def _probe(self, positions: Floats) -> Search:
        taps, rows = self._taps, self._rows
        lower, upper = taps.lower.copy(), taps.upper.copy()
        lower[rows] = upper[rows] = self._last = positions
        taps.confine(lower, upper)
        yield
        slopes, violation = self._observe()
        worse = violation > self._unavoidable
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
            self._violations.append(
                (round(float(violation.sum()), Tuning.VIOLATION_DECIMALS), positions)
            )

    def _plans(self) -> tuple[Floats, Floats]:
        """The best paths, and those that may still be noticeably better."""
        plan, rival = np.empty((2, *self._free.shape))
        enough = Tuning.PATH_GAP * self._cost_scale * plan.shape[1]
        x, slope = self._samples.in_order()
        for at, (g, paths) in enumerate(zip(self._rows, self._paths, strict=True)):
            own = x[:, at], slope[:, at]
            off = self._taps.pinned[g] & (paths.positions[:, None] != self._free[at])
            untried = np.abs(paths.positions[:, None] - self._free[at]).clip(min=1) - 1
            extra = np.where(off, np.inf, Tuning.UNTRIED * self._cost_scale * untried)
            extra += self._taps.cost_of_straying(g, paths.positions)
            path = paths.cheapest(paths.costs(*own) + extra)
            adverse = paths.costs(*own, against=path) + extra
            other = paths.cheapest(adverse)
            gap = paths.cost_of(path, adverse) - paths.cost_of(other, adverse)
            plan[at], rival[at] = paths.positions[[path, other if gap > enough else path]]
        return plan, rival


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

"""Unit commitment: which converters are on, off or in standby, and where on their curves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.trade import TradeVariables
from ieng.model.tuning import CommitmentTuning as Tuning
from ieng.solver.highs import Highs
from ieng.solver.outer_approximation import OuterApproximation
from ieng.solver.program import Program

Plane = tuple[Floats, Floats]
"""A cost is at least, in each step, [step] a constant plus [row, step] slopes times the trade."""

_NO_PATTERN = (
    "No schedule meets the converters' operating rules together with the other constraints. Look "
    "at initial_p_mw, which can force a device to run, and at any constraints of your own."
)


class Commitment:
    """The modes of the converters that the operators of one program own."""

    def __init__(
        self, program: Program, trades: Sequence[TradeVariables], left_out: Sequence[Any] = ()
    ) -> None:
        """`left_out` is what the program has beside its operators, such as ADMM's terms."""
        self._program, self._trade = program, trades[0]
        self._operations = [each for trade in trades for each in trade.operations if each.modes]
        modes = [mode for each in self._operations for mode in each.modes]
        self._counts = np.cumsum([len(modes), len(self._trade.flat)])
        self.outer = OuterApproximation(
            program,
            [*modes, *self._trade.flat, *(each for trade in trades for each in trade.variables)],
            [*left_out, *(row for each in self._operations for row in each.block.held.values())],
            len(self._trade.block.steps),
        )
        self.pattern: Floats | None = None  # of the modes that are held
        self.changes = 0  # how often it has been replaced
        self._bound, self._achievable = -np.inf, 0.0  # until the first survey
        self._has_unsolved = False
        self.stake: float | None = None  # what the gap is a share of, if not what trade can save

    def __bool__(self) -> bool:
        """Whether there is anything to choose."""
        return bool(self._operations)

    def hold(self, pattern: Floats | None) -> None:
        """With None, the modes may be any share between 0 and 1."""
        self.pattern, start = pattern, 0
        for each in self._operations:
            each.hold(None if pattern is None else pattern[start : start + len(each.modes)])
            start += len(each.modes)

    def search(self, solve: Callable[[], object], cuts_last: bool = True) -> float:
        """Hold the best pattern that is found, and leave its solution in the program.

        Each pattern that the integer program proposes is solved in full, and its cuts correct the
        next proposal. Returns how much cheaper the best of all patterns can be. The cuts of an
        earlier search do not last if the program has since made other choices, such as taps.
        """
        before, trials = self.pattern, _Trials(self, solve)
        is_fresh = before is None
        if before is not None:
            if not cuts_last:
                self.outer.forget()
            rise = trials.cost_of(before) - self._bound
            trials.margin = Tuning.GAP * self._achievable
            # More scenarios cannot lower the bound, so the last one still holds.
            if rise <= (Tuning.GAP if cuts_last else Tuning.RETHINK) * self._achievable:
                return self._gap(trials, rise)
            is_fresh = not cuts_last
            # A new scenario has only the cuts of the old pattern, which mislead if it matters much.
            if cuts_last and rise > Tuning.FAR * self._achievable:
                known = self._bound
                self._survey(trials)
                self._bound = max(self._bound, known)
        if is_fresh:
            self._survey(trials, cuts_last)
        self._improve(trials, is_fresh)
        if trials.best is None and trials.has_unsolved:
            raise NotConvergedError("No choice of the converters' modes could be solved.")
        if trials.best is None:
            raise InfeasibleError(_NO_PATTERN)
        if self.pattern is not trials.best:
            self.hold(trials.best)
            solve()
        self.changes += before is not trials.best
        return self._gap(trials, trials.least_cost - self._bound)

    def _gap(self, trials: "_Trials", estimate: float) -> float:
        """A pattern that was left out because its solve failed may be the best of all."""
        self._has_unsolved |= trials.has_unsolved
        return max(estimate, 0.0) if self.outer.is_outer and not self._has_unsolved else np.inf

    def answer(
        self, planes: Sequence[Plane], trade: Floats, own: Bools, solve: Callable[[Floats], object]
    ) -> Floats | None:
        """Hold the best pattern against another operator, whose cost is known only by `planes`.

        Only the rows `own` of `trade` may change, and `solve` must solve the program near a given
        trade. Returns the trade that goes with a new pattern, or None if the old one stays.
        """
        before, chosen = self.pattern, None
        gap = Tuning.LEAST_SAVING * Tuning.ANSWER_GAP
        for _ in range(Tuning.ANSWER_ROUNDS):
            milp, modes, flat = self._integer_program()
            given = ~own.repeat(trade.shape[1])
            milp.bound(flat[given], trade.ravel()[given], trade.ravel()[given])
            _add_planes(milp, flat.reshape(trade.shape), planes, self._program.cost_scale)
            staying = None
            if self.pattern is not None:
                milp.bound(modes, self.pattern, self.pattern)
                staying = milp.solve_integer(modes, gap)
                milp.bound(modes, 0, 1)
            best = milp.solve_integer(modes, gap, self.pattern)
            if best is None:
                raise InfeasibleError(_NO_PATTERN)
            if staying and staying.cost <= best.cost + gap:
                break
            chosen = best.values[flat].reshape(trade.shape)
            self.hold(best.values[modes])
            solve(chosen)
            self.outer.add_cuts()
        if before is not None and self.pattern is not None and (before == self.pattern).all():
            return None
        return chosen

    def planes(self, solves: int, rows: Bools, trade: Floats) -> list[Plane]:
        """The cost by the last `solves`, in these `rows` alone. The others stay as in `trade`."""
        return [
            (constant + (slopes * trade)[~rows].sum(axis=0), slopes * rows[:, None])
            for constant, slopes in self.outer.planes(self._trade.flat, solves)
        ]

    def _survey(self, trials: "_Trials", cuts_last: bool = True) -> None:
        """The relaxed modes and the quietest ones, between whose costs the best pattern lies."""
        self.hold(None)
        trials.solve()
        self._bound = self.outer.add_cuts()
        if not cuts_last:  # those of the quiet pattern may hide the one that is nearest to this
            milp, modes, _ = self._integer_program()
            with suppress(NotConvergedError):
                if nearest := milp.solve_integer(modes, Tuning.GAP * Tuning.LEAST_SAVING):
                    trials.cost_of(nearest.values[modes])
        self._quiet_cost = trials.cost_of(np.concatenate([e.quietest() for e in self._operations]))
        self._achievable = Tuning.LEAST_SAVING * self._program.cost_scale
        if np.isfinite(
            stake := self._quiet_cost - self._bound if self.stake is None else self.stake
        ):
            self._achievable = max(stake, self._achievable)

    def _improve(self, trials: "_Trials", is_fresh: bool) -> None:
        """Try patterns, and raise the cost that none is below."""
        scale, size = self._program.cost_scale, self._program.last_solve[0].matrix.shape[1]
        for number in range(Tuning.MOST_ROUNDS):
            is_far = is_fresh or trials.least_cost - self._bound > Tuning.FAR * self._achievable
            rounds = max(
                Tuning.LEAST_ROUNDS if is_far else Tuning.LATER_ROUNDS, Tuning.WORK // size
            )
            saved = self._quiet_cost - trials.least_cost if is_fresh else self._achievable
            allowed = Tuning.GAP * max(min(saved, self._achievable), Tuning.LEAST_SAVING * scale)
            is_spent = number >= rounds and trials.best is not None
            if is_spent or trials.least_cost - self._bound <= allowed:
                return
            milp, modes, _ = self._integer_program()
            for pattern in trials.failed:
                milp.exclude(modes, pattern)
            try:
                found = milp.solve_integer(
                    modes, Tuning.GAP * self._achievable / scale / 2, trials.best
                )
            except NotConvergedError:
                found, trials.has_unsolved = None, True
            if found is None:
                return
            self._bound = max(self._bound, scale * found.bound)
            if trials.least_cost - self._bound <= allowed or trials.has_tried(found.values[modes]):
                return
            trials.cost_of(found.values[modes])

    def _integer_program(self) -> tuple[Highs, Ints, Ints]:
        """With its columns for the modes and for the trade."""
        milp, columns = self.outer.integer_program()
        modes, flat, _ = np.split(columns, self._counts)
        milp.bound(modes, 0, 1)
        return milp, modes, flat


@dataclass
class _Trials:
    """The patterns that have been solved in full."""

    commitment: Commitment
    solve: Callable[[], object]
    best: Floats | None = None
    least_cost: float = np.inf
    margin: float = 0.0  # by which a pattern has to be cheaper to become the best
    has_unsolved: bool = False

    def __post_init__(self) -> None:
        self.failed: list[Floats] = []
        self._tried: set[bytes] = set()

    def has_tried(self, pattern: Floats) -> bool:
        return pattern.tobytes() in self._tried

    def cost_of(self, pattern: Floats) -> float:
        self._tried.add(pattern.tobytes())
        self.commitment.hold(pattern)
        try:
            self.solve()
        except (InfeasibleError, NotConvergedError) as error:
            self.has_unsolved |= isinstance(error, NotConvergedError)
            self.failed.append(pattern)
            return np.inf
        cost = self.commitment.outer.add_cuts()
        if cost < self.least_cost - self.margin:
            self.best, self.least_cost = pattern, cost
        return cost


def _add_planes(milp: Highs, trade: Ints, planes: Sequence[Plane], cost_scale: float) -> None:
    """A further cost in each step, which is at least every plane."""
    steps = trade.shape[1]
    columns = np.vstack([milp.add_columns(np.ones(steps), -np.inf, np.inf), trade])
    places = np.tile(np.arange(steps), len(columns)), columns.ravel()
    for constant, slopes in planes:
        entries = np.r_[np.ones(steps), -slopes.ravel() / cost_scale]
        matrix = sparse.csr_matrix((entries, places), shape=(steps, milp.size))
        milp.add_rows(matrix, constant / cost_scale, np.inf)

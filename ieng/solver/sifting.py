"""Sifting: solve without the variables that rest at a bound, then let in those that want to move.

Most generators of a large network give all they can in most steps. The answer is the optimum of
the whole problem, since the reduced cost of every variable that was left out is checked.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.solver.clarabel_call import Problem, Solution
from ieng.solver.conic_form import Cone

_DUAL_NOISE = 1e-7  # in cost scales per unit: a smaller reduced cost is none
_BROKEN = 1e-3  # rows are scaled to about one, and less is mended by the variables that move
_FIRMLY = 1e3  # a bound's dual over its slack, from which its variable is taken to rest there
_LEVERAGE = 0.3  # of the largest effect on a broken row: a variable with more is let in at once
# Leaving out fewer variables saves less than a second solve costs.
_LEAST_SHARE, _LEAST_COUNT = 0.3, 500
_MOST_ROUNDS = 8  # after these, all variables are let in


class Sifter:
    """For problems that begin with the rows of `matrix`, whose pattern never changes."""

    def __init__(self, matrix: sparse.csc_matrix, cones: list[tuple[Cone, int]], wanted: Bools):
        """Of the `wanted` variables, those may rest that only inequalities hold."""
        is_inequality = np.repeat([cone is Cone.NONNEGATIVE for cone, _ in cones], _sizes(cones))
        row, column = matrix.indices, np.repeat(np.arange(len(wanted)), np.diff(matrix.indptr))
        eligible = wanted & (np.bincount(column, ~is_inequality[row], len(wanted)) == 0)
        is_bound = eligible[column] & (np.bincount(row)[row] == 1)
        self._entry = np.flatnonzero(is_bound)
        self._row, self._column = row[is_bound], column[is_bound]
        self._resting: Bools | None = None  # by bound

    def predict(self, problem: Problem, values: Floats) -> tuple[Floats, Bools]:
        """The values with each resting variable at its bound, and which variables do not rest.

        At first, those rest whose value is exactly at a bound.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = problem.constants[self._row] / problem.matrix.data[self._entry]
        if self._resting is None:
            self._resting = values[self._column] == bounds
        # A variable rests at one bound, and only if its other bounds allow that.
        values, free = values.copy(), np.ones(len(values), bool)
        self._resting &= np.isfinite(bounds)
        values[self._column[self._resting]] = bounds[self._resting]
        self._coefficient = problem.matrix.data[self._entry]
        slack = problem.constants[self._row] - self._coefficient * values[self._column]
        self._resting &= ~np.isin(self._column, self._column[slack < 0])
        chosen = np.flatnonzero(self._resting)
        self._resting[:] = False
        self._resting[chosen[np.unique(self._column[chosen], return_index=True)[1]]] = True
        free[self._column[self._resting]] = False
        values[self._column[slack < 0]] = bounds[slack < 0]
        return values, free

    def solve(
        self, problem: Problem, values: Floats, solve: Callable[[Problem], Solution]
    ) -> Solution:
        """`values` are those of `predict`."""
        assert self._resting is not None
        self._resting &= ~self._needed(self._resting, problem, values)
        with suppress(InfeasibleError, NotConvergedError):
            for _ in range(_MOST_ROUNDS):
                if self._resting.sum() < max(_LEAST_SHARE * len(values), _LEAST_COUNT):
                    break
                solution = self._solve_without(self._resting, problem, values, solve)
                restless = self._resting & (solution.duals[self._row] < -_DUAL_NOISE)
                if not restless.any():
                    return self._noted(solution)
                self._resting &= ~restless
        self._resting[:] = False
        return self._noted(solve(problem))

    def _needed(self, at_rest: Bools, problem: Problem, values: Floats) -> Bools:
        """[bound]: whether leaving it does much to mend a row that these values break.

        Reduced costs alone would find these only for one row after another.
        """
        cones, slack = problem.cones, problem.constants - problem.matrix @ values
        is_inequality = np.repeat([cone is Cone.NONNEGATIVE for cone, _ in cones], _sizes(cones))
        broken = np.flatnonzero(is_inequality & (slack < -_BROKEN))
        needed, resting = np.zeros(len(self._row), bool), np.flatnonzero(at_rest)
        if len(broken) and len(resting):
            effect = problem.matrix[:, self._column[resting]][broken].tocoo()
            relief = effect.data * np.sign(self._coefficient[resting])[effect.col]
            most = np.zeros(len(broken))
            np.maximum.at(most, effect.row, relief)
            needed[resting[effect.col[relief > _LEVERAGE * most[effect.row]]]] = True
        return needed

    def _noted(self, solution: Solution) -> Solution:
        duals, slacks = solution.duals[self._row], solution.slacks[self._row]
        self._resting = self._resting | (duals > _FIRMLY * slacks + _DUAL_NOISE)
        return solution

    def _solve_without(
        self, resting: Bools, problem: Problem, values: Floats, solve: Callable[[Problem], Solution]
    ) -> Solution:
        free = np.ones(len(values), bool)
        free[self._column[resting]] = False
        kept = np.ones(len(problem.constants), bool)
        kept[self._row[~free[self._column]]] = False
        values = np.where(free, 0.0, values)
        sizes = np.diff(np.append(0, kept.cumsum())[np.append(0, _sizes(problem.cones).cumsum())])
        part = solve(
            Problem(
                problem.curvature[:, free][free],
                (problem.slopes + problem.curvature @ values)[free],
                problem.matrix[:, free][kept],
                (problem.constants - problem.matrix @ values)[kept],
                [
                    (cone, size)
                    for (cone, _), size in zip(problem.cones, sizes.tolist(), strict=True)
                ],
            )
        )
        values[free] = part.values
        duals, slacks = np.zeros(len(kept)), (problem.constants - problem.matrix @ values)
        duals[kept], slacks[kept] = part.duals, part.slacks
        reduced = problem.curvature @ values + problem.slopes + problem.matrix.T @ duals
        duals[self._row[resting]] = -reduced[self._column[resting]] / self._coefficient[resting]
        return Solution(values, duals, slacks)


def _sizes(cones: list[tuple[Cone, int]]) -> Ints:
    return np.array([size for _, size in cones], np.int64)

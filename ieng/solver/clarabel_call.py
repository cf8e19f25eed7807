"""One conic problem in matrices, and its solution by Clarabel.

Clarabel's tolerances are relative to the largest slope and constant, so the real costs could count
as rounding errors. `solve_around` therefore solves for the move from a known point, in units of
each variable's own scale.

Most generators of a large network give all they can in most steps. Sifting leaves such variables
out, and lets in those whose reduced cost shows that they want to move. The answer is the optimum of
the whole problem.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import InfeasibleError, NotConvergedError, UnboundedError
from ieng.solver.conic_form import Cone

_CONES = {
    Cone.ZERO: clarabel.ZeroConeT,
    Cone.NONNEGATIVE: clarabel.NonnegativeConeT,
    Cone.SECOND_ORDER: clarabel.SecondOrderConeT,
}
# Cones can lose their last digits. Later attempts refine their steps, or stop before that happens.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"iterative_refinement_enable": False},
    {"iterative_refinement_reltol": 1e-8, "iterative_refinement_abstol": 1e-8},
    {"equilibrate_enable": False},  # it blows up cones that are all but flat, as at hundreds of MW
    {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6, "max_step_fraction": 0.9},
)
# Clarabel's tolerances grow with the largest constant, so one placeholder would blur every row.
_LARGEST_CONSTANT = 1e3

_LARGEST_SCALE = 1e4

_DUAL_NOISE = 1e-7  # in cost scales per unit: a smaller reduced cost is none
_BROKEN = 1e-3  # rows are scaled to about one, and less is mended by the variables that move
_FIRMLY = 1e3  # a bound's dual over its slack, from which its variable is taken to rest there
_LEVERAGE = 0.3  # of the largest effect on a broken row: a variable with more is let in at once
# Leaving out fewer variables saves less than a second solve costs.
_LEAST_SHARE, _LEAST_COUNT = 0.3, 1500
_MOST_ROUNDS = 8  # after these, all variables are let in


@dataclass(frozen=True)
class Problem:
    """Minimise x' curvature x / 2 + slopes x, with constants - matrix x in the cones."""

    curvature: sparse.csc_matrix
    slopes: Floats
    matrix: sparse.csc_matrix
    constants: Floats
    cones: list[tuple[Cone, int]]

    def rows_in(self, kind: Cone) -> Bools:
        return _rows_in(self.cones, kind)

    def with_rows(self, kind: Cone, matrix: sparse.spmatrix, constants: Floats) -> "Problem":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csc"),
            constants=np.append(self.constants, constants),
            cones=[*self.cones, (kind, len(constants))],
        )

    def without(self, rows: Ints) -> "Problem":
        """A second-order cone goes as a whole."""
        cone = np.repeat(np.arange(len(self.cones)), _sizes(self.cones))
        kept = ~(np.isin(cone, cone[rows]) & self.rows_in(Cone.SECOND_ORDER))
        kept[rows] = False
        sizes = np.bincount(cone[kept], minlength=len(self.cones)).tolist()
        cones = [(kind, size) for (kind, _), size in zip(self.cones, sizes, strict=True)]
        return replace(self, matrix=self.matrix[kept], constants=self.constants[kept], cones=cones)

    def inequalities(self) -> tuple[sparse.csr_matrix, Floats]:
        """The linear rows as matrix x <= constants."""
        equal, rows = np.flatnonzero(self.rows_in(Cone.ZERO)), self.matrix.tocsr()
        linear = ~self.rows_in(Cone.SECOND_ORDER)
        constants = np.append(self.constants[linear], -self.constants[equal])
        return sparse.vstack([rows[linear], -rows[equal]], format="csr"), constants


@dataclass(frozen=True)
class Solution:
    values: Floats
    duals: Floats
    slacks: Floats


class Clarabel:
    """Solves like problems one after another, and keeps its set-up while the matrices stay."""

    def __init__(self) -> None:
        self._first_attempt = 0
        self.was_exact = False  # the last solution met the full tolerances
        self._solver: Any = None
        self._last: Problem | None = None

    def solve(self, problem: Problem, roughly: bool, is_trial: bool = False) -> Solution:
        """A trial is believed at once to be infeasible. Any other problem gets every attempt."""
        factors = _row_factors(problem)
        matrix = problem.matrix.copy()
        matrix.data *= factors[matrix.indices]
        scaled = replace(problem, matrix=matrix, constants=factors * problem.constants)
        solution = self._solve(scaled, roughly, is_trial)
        return Solution(solution.values, solution.duals * factors, solution.slacks / factors)

    def forget(self) -> None:
        """Free the set-up, where the next problem is sure to have other matrices."""
        self._solver = self._last = None

    def _solve(self, problem: Problem, roughly: bool, is_trial: bool) -> Solution:
        # Clarabel keeps the scaling it chose at the start, which new coefficients would outdate.
        if not (self._last and _same_matrices(problem, self._last)):
            self._solver = None
        self._last, self.was_exact = problem, False
        for attempt in (*range(self._first_attempt, len(_ATTEMPTS)), *range(self._first_attempt)):
            if self._solver is not None:
                self._solver.update(q=problem.slopes.tolist(), b=problem.constants.tolist())
            else:
                self._solver = _set_up(problem, attempt)
            solution = self._solver.solve()
            if str(solution.status) in (("Solved", "AlmostSolved") if roughly else ("Solved",)):
                self._solver = self._solver if attempt == self._first_attempt else None
                break
            if is_trial and "PrimalInfeasible" in str(solution.status):
                _raise_unless_nearly_solved(str(solution.status))
            # A program that has needed refinement once mostly needs it again.
            self._solver, self._first_attempt = None, 1
        else:
            _raise_unless_nearly_solved(str(solution.status))
        self.was_exact = str(solution.status) == "Solved"
        return Solution(np.array(solution.x), np.array(solution.z), np.array(solution.s))


class _Lists:
    """A compressed matrix as plain lists, which Clarabel reads far faster than arrays."""

    has_canonical_format = True

    def __init__(self, matrix: sparse.csc_matrix) -> None:
        matrix.sum_duplicates()
        self.shape, self.data = matrix.shape, matrix.data.tolist()
        self.indices, self.indptr = matrix.indices.tolist(), matrix.indptr.tolist()


def _row_factors(problem: Problem) -> Floats:
    """Powers of ten, so that the matrix stays the same while a distant limit moves a little."""
    is_limit = problem.rows_in(Cone.NONNEGATIVE)
    excess = np.where(is_limit, problem.constants / _LARGEST_CONSTANT, 1.0)
    return 10.0 ** -np.ceil(np.log10(excess.clip(min=1.0)))


def _set_up(problem: Problem, attempt: int) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.presolve_enable = False  # it would forbid updates
    settings.direct_solve_method = "qdldl"  # the fastest on networks, and repeatable to the bit
    for name, value in _ATTEMPTS[attempt].items():
        setattr(settings, name, value)
    return clarabel.DefaultSolver(
        _Lists(_upper_triangle(problem.curvature)),
        problem.slopes.tolist(),
        _Lists(problem.matrix),
        problem.constants.tolist(),
        [_CONES[cone](size) for cone, size in problem.cones if size],
        settings,
    )


def _upper_triangle(matrix: sparse.csc_matrix) -> sparse.csc_matrix:
    """As `sparse.triu`, which goes by way of another format."""
    upper = matrix.copy()
    upper.data[upper.indices > np.repeat(np.arange(upper.shape[1]), np.diff(upper.indptr))] = 0
    upper.eliminate_zeros()
    return upper


def _same_matrices(one: Problem, other: Problem) -> bool:
    return one.cones == other.cones and all(
        np.array_equal(getattr(a, name), getattr(b, name))
        for a, b in ((one.matrix, other.matrix), (one.curvature, other.curvature))
        for name in ("indptr", "indices", "data")
    )


def _raise_unless_nearly_solved(status: str) -> None:
    # The repair and the replay measure what a nearly solved program leaves undone.
    if status == "AlmostSolved":
        return
    if "PrimalInfeasible" in status:
        raise InfeasibleError("No schedule meets all the constraints of the model.")
    if "DualInfeasible" in status:
        raise UnboundedError("The cost of the model can fall without end.")
    raise NotConvergedError(f"Clarabel stopped without an optimum, with the status {status}.")


def scales_of(matrix: sparse.csc_matrix, first_row: int) -> Floats:
    """By column: the move, of at least 1, that changes a row from `first_row` on by about 1."""
    largest = np.zeros(matrix.shape[1])
    sizes = np.abs(matrix.data) * (matrix.indices >= first_row)
    np.maximum.at(largest, _by_entry(np.arange(len(largest)), matrix), sizes)
    return np.where(largest > 0, 1 / largest.clip(1 / _LARGEST_SCALE, 1), 1.0)


def solve_around(
    centre: Floats, scales: Floats, problem: Problem, solve: Callable[[Problem], Solution]
) -> Solution:
    matrix = _scaled(problem.matrix, columns=scales)
    is_linear = ~problem.rows_in(Cone.SECOND_ORDER)
    growth = _largest_by_row(matrix) / _largest_by_row(problem.matrix).clip(min=1)
    factors = np.where(is_linear, 1 / growth.clip(min=1), 1.0)
    move = solve(
        Problem(
            _scaled(problem.curvature, scales, scales),
            scales * (problem.slopes + problem.curvature @ centre),
            _scaled(matrix, rows=factors),
            factors * (problem.constants - problem.matrix @ centre),
            problem.cones,
        )
    )
    return Solution(centre + scales * move.values, move.duals * factors, move.slacks / factors)


def _scaled(
    matrix: sparse.csc_matrix, rows: Floats | None = None, columns: Floats | None = None
) -> sparse.csc_matrix:
    scaled = matrix.copy()
    if rows is not None:
        scaled.data *= rows[matrix.indices]
    if columns is not None:
        scaled.data *= _by_entry(columns, matrix)
    scaled.eliminate_zeros()
    return scaled


def _by_entry(of_columns: np.ndarray, matrix: sparse.csc_matrix) -> np.ndarray:
    return np.repeat(of_columns, np.diff(matrix.indptr))


def _largest_by_row(matrix: sparse.csc_matrix) -> Floats:
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
    return largest


class Sifter:
    """For problems that begin with the rows of `matrix`, whose pattern never changes."""

    def __init__(self, matrix: sparse.csc_matrix, cones: list[tuple[Cone, int]], wanted: Bools):
        """Of the `wanted` variables, those may rest that only inequalities hold."""
        is_inequality = _rows_in(cones, Cone.NONNEGATIVE)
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

    def solve(self, problem: Problem, values: Floats, solve: Callable[..., Solution]) -> Solution:
        """`values` are those of `predict`, and `solve` is that of `Clarabel`."""
        assert self._resting is not None
        self._resting &= ~self._needed(self._resting, problem, values)
        with suppress(InfeasibleError, NotConvergedError):
            for _ in range(_MOST_ROUNDS):
                if self._resting.sum() < max(_LEAST_SHARE * len(values), _LEAST_COUNT):
                    break
                solution = self._solve_without(
                    self._resting, problem, values, partial(solve, is_trial=True)
                )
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
        slack = problem.constants - problem.matrix @ values
        broken = np.flatnonzero(problem.rows_in(Cone.NONNEGATIVE) & (slack < -_BROKEN))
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
        rest = problem.without(np.flatnonzero(~kept))
        part = solve(
            Problem(
                problem.curvature[:, free][free],
                (problem.slopes + problem.curvature @ values)[free],
                rest.matrix[:, free],
                rest.constants - rest.matrix @ values,
                rest.cones,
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


def _rows_in(cones: list[tuple[Cone, int]], kind: Cone) -> Bools:
    return np.repeat([cone is kind for cone, _ in cones], _sizes(cones))

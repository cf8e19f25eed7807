"""One conic problem in matrices, and its solution by Clarabel."""

from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ieng.arrays import Floats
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


@dataclass(frozen=True)
class Problem:
    """Minimise x' curvature x / 2 + slopes x, with constants - matrix x in the cones."""

    curvature: sparse.csc_matrix
    slopes: Floats
    matrix: sparse.csc_matrix
    constants: Floats
    cones: list[tuple[Cone, int]]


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

    def solve(self, problem: Problem, roughly: bool) -> Solution:
        factors = _row_factors(problem)
        matrix = problem.matrix.copy()
        matrix.data *= factors[matrix.indices]
        scaled = replace(problem, matrix=matrix, constants=factors * problem.constants)
        solution = self._solve(scaled, roughly)
        return Solution(solution.values, solution.duals * factors, solution.slacks / factors)

    def _solve(self, problem: Problem, roughly: bool) -> Solution:
        # Clarabel keeps the scaling it chose at the start, which new coefficients would outdate.
        if not (self._last and _same_matrices(problem, self._last)):
            self._solver = None
        self._last, self.was_exact = problem, False
        for attempt in range(self._first_attempt, len(_ATTEMPTS)):
            if self._solver is not None:
                self._solver.update(q=problem.slopes.tolist(), b=problem.constants.tolist())
            else:
                self._solver = _set_up(problem, attempt)
            solution = self._solver.solve()
            if str(solution.status) in (("Solved", "AlmostSolved") if roughly else ("Solved",)):
                self._solver = self._solver if attempt == self._first_attempt else None
                break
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
    is_limit = np.repeat(
        [cone is Cone.NONNEGATIVE for cone, _ in problem.cones], [size for _, size in problem.cones]
    )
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

"""Solve for the move from a known point, in units of each variable's own scale.

Clarabel's tolerances are relative to the largest slope and constant. Steep curvature far from the
origin makes slopes so large, and hundreds of MW make the real costs' slopes so small, that those
costs would count as rounding errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ieng.arrays import Floats
from ieng.solver.clarabel_call import Problem, Solution
from ieng.solver.conic_form import Cone

_LARGEST_SCALE = 1e4


def scales_of(rows: sparse.spmatrix) -> Floats:
    """By column: the move, of at least 1, that changes one of these rows by about 1."""
    largest = _largest(rows, axis=0)
    return np.where(largest > 0, 1 / largest.clip(1 / _LARGEST_SCALE, 1), 1.0)


def solve_around(
    centre: Floats, scales: Floats, problem: Problem, solve: Callable[[Problem], Solution]
) -> Solution:
    columns = sparse.diags(scales)
    matrix = problem.matrix @ columns
    cones, sizes = zip(*problem.cones, strict=True)
    is_linear = np.repeat([cone is not Cone.SECOND_ORDER for cone in cones], sizes)
    growth = _largest(matrix, axis=1) / _largest(problem.matrix, axis=1).clip(min=1)
    factors = np.where(is_linear, 1 / growth.clip(min=1), 1.0)
    move = solve(
        Problem(
            (columns @ problem.curvature @ columns).tocsc(),
            scales * (problem.slopes + problem.curvature @ centre),
            (sparse.diags(factors) @ matrix).tocsc(),
            factors * (problem.constants - problem.matrix @ centre),
            problem.cones,
        )
    )
    return Solution(centre + scales * move.values, move.duals * factors, move.slacks / factors)


def _largest(matrix: sparse.spmatrix, axis: int) -> Floats:
    return abs(matrix).max(axis=axis).toarray().ravel()

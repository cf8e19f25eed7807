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
    cones, sizes = zip(*problem.cones, strict=True)
    is_linear = np.repeat([cone is not Cone.SECOND_ORDER for cone in cones], sizes)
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

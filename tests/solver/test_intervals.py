"""Interval arithmetic on linear rows, against a linear program for each end of each variable."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from ieng.solver.intervals import Intervals


def narrowed(matrix, constants):
    box = Intervals(sparse.csr_matrix(matrix), np.array(constants, float))
    while box.narrow() > 1e-9:
        pass
    return box


def test_a_sum_of_bounded_terms_is_bounded_and_a_free_one_stays_free():
    rows = [[1, 0, 0, 0], [-1, 0, 0, 0], [0, 1, 0, 0], [0, -1, 0, 0], [-1, -2, 1, 0], [1, 2, -1, 0]]
    box = narrowed(np.array(rows, float), [1, 0, 3, 1, 0, 0])
    assert box.lower.tolist() == [0, -1, -2, -np.inf] and box.upper.tolist() == [1, 3, 7, np.inf]


@pytest.mark.parametrize("seed", range(5))
def test_no_point_that_meets_the_rows_is_cut_off(seed):
    random = np.random.default_rng(seed)
    matrix = np.vstack(
        [np.eye(5), -np.eye(5), random.normal(size=(8, 5)) * (random.random((8, 5)) < 0.5)]
    )
    constants = np.r_[np.full(10, 4.0), random.random(8)]
    box = narrowed(matrix, constants)
    for unit, lower, upper in zip(np.eye(5), box.lower, box.upper, strict=True):
        least, most = (
            sign * linprog(sign * unit, matrix, constants, bounds=(None, None)).fun
            for sign in (1, -1)
        )
        assert lower - 1e-7 <= least and most <= upper + 1e-7

"""The range of each variable that linear rows allow, by interval arithmetic."""

import numpy as np
from scipy import sparse

from ieng.arrays import Floats

_ROUNDING = 1e-11  # a smaller coefficient is what is left of two that cancel


class Intervals:
    """`lower` and `upper` enclose every x with matrix x <= constants."""

    def __init__(self, matrix: sparse.spmatrix, constants: Floats) -> None:
        entries = matrix.tocoo()
        kept = np.abs(entries.data) > _ROUNDING
        self._row, self._column = entries.row[kept], entries.col[kept]
        self._coefficient, self._constants = entries.data[kept], constants
        count = matrix.shape[1]
        # The lower bounds, and then the upper ones negated, so that all can only rise.
        self._ends = np.full(2 * count, -np.inf)
        self._given = self._column + count * (self._coefficient < 0)
        self._sought = self._column + count * (self._coefficient > 0)
        self._size = np.abs(self._coefficient)

    @property
    def lower(self) -> Floats:
        return self._ends[: len(self._ends) // 2]

    @property
    def upper(self) -> Floats:
        return -self._ends[len(self._ends) // 2 :]

    def confine(self, columns: np.ndarray, lower: Floats | float, upper: Floats | float) -> None:
        for at, end in ((columns, lower), (columns + len(self._ends) // 2, -upper)):
            self._ends[at] = np.fmax(self._ends[at], end)

    def narrow(self) -> float:
        """Bound each term by the least that its row's others can be. Returns the most gained."""
        least = self._size * self._ends[self._given]
        is_open, rows = np.isinf(least), len(self._constants)
        least[is_open] = 0
        room = self._constants - np.bincount(self._row, least, rows)
        others_are_known = np.bincount(self._row, is_open, rows)[self._row] == is_open
        ends = np.where(others_are_known, -(room[self._row] + least) / self._size, -np.inf)
        before = self._ends.copy()
        np.maximum.at(self._ends, self._sought, ends)
        moved = self._ends > before
        return float((self._ends[moved] - before[moved]).max(initial=0))

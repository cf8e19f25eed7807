"""HiGHS, for linear and integer programs, beside whatever else uses it in the same process."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.errors import NotConvergedError

_ERROR = highspy.HighsStatus.kError

_INTEGER_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 500,  # unlike a limit on time, this gives the same answer on every run
    # These programs close within a few nodes, in a fifth of the time that the following would take.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_NO_SOLUTION = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
)


@dataclass(frozen=True)
class IntegerSolution:
    values: Floats
    cost: float
    bound: float  # no solution costs less


class Highs:
    """A quiet `highspy.Highs` with one thread. It raises where that only returns an error."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self.setOptionValue("output_flag", False)
        self.setOptionValue("threads", 1)

    def run(self) -> None:
        """Solve. The model's status then says whether there is an optimum."""
        # HiGHS keeps one pool of threads, and refuses a model that asks for another size. So we
        # neither take the pool of the user's last solve nor leave ours for the next.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            status = self._highs.run()
            if status == _ERROR:  # the basis of the last solve can be singular for this one
                self._highs.clearSolver()
                status = self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        if status == _ERROR:
            reason = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise NotConvergedError(f"HiGHS stopped with an error, and with the status {reason}.")

    @property
    def size(self) -> int:
        return self._highs.getNumCol()

    @property
    def is_optimal(self) -> bool:
        return self.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def add_columns(
        self,
        costs: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        matrix: sparse.spmatrix | None = None,
    ) -> Ints:
        """With their entries in the rows that are there. Returns their numbers."""
        count = len(costs)
        entries = (0, [], [], []) if matrix is None else _entries(matrix.tocsc())
        self.addCols(count, costs, *_each(count, lower, upper), *entries)
        return np.arange(self.size - count, self.size)

    def add_rows(self, matrix: sparse.spmatrix, lower: ArrayLike, upper: ArrayLike) -> None:
        count = matrix.shape[0]
        self.addRows(count, *_each(count, lower, upper), *_entries(matrix.tocsr()))

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        self.changeColsBounds(count, columns.astype(np.int32), *_each(count, lower, upper))

    def exclude(self, binaries: Ints, pattern: Floats) -> None:
        """At least one of these columns must differ from the pattern."""
        entries = 1 - 2 * pattern, (np.zeros(len(binaries), int), binaries)
        self.add_rows(sparse.csr_matrix(entries, shape=(1, self.size)), 1 - pattern.sum(), np.inf)

    def solve_integer(
        self, binaries: Ints, gap: float, start: Floats | None = None
    ) -> IntegerSolution | None:
        """To within `gap` of the optimum, from a `start` for the binaries.

        None if there is no solution. If none was found in time, that is a `NotConvergedError`.
        """
        columns = binaries.astype(np.int32)
        for name, value in _INTEGER_OPTIONS.items():
            self.setOptionValue(name, value)
        self.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        self.setOptionValue("mip_abs_gap", gap)
        # Presolve can lose every solution of a program with very small entries, and then the bound.
        for presolve in ("choose", "off"):
            self.setOptionValue("presolve", presolve)
            if start is not None:
                self.setSolution(len(columns), columns, start)
            self.run()
            if np.isfinite((info := self.getInfo()).mip_dual_bound):
                break
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            if (status := self.getModelStatus()) in _NO_SOLUTION:
                return None
            raise NotConvergedError(
                f"HiGHS found no whole solution: {self.modelStatusToString(status)}."
            )
        values = np.array(self.getSolution().col_value)
        values[binaries] = values[binaries].round() + 0.0
        return IntegerSolution(values, info.objective_function_value, info.mip_dual_bound)

    def __getattr__(self, name: str) -> Any:
        def checked(*arguments: Any, **keywords: Any) -> Any:
            answer = getattr(self._highs, name)(*arguments, **keywords)
            if isinstance(answer, highspy.HighsStatus) and answer == _ERROR:
                raise NotConvergedError(
                    f"HiGHS refused a part of the program, in {name}. Look for a price or a "
                    "rating in the case that is many orders of magnitude from the others."
                )
            return answer

        return checked


def _each(count: int, *values: ArrayLike) -> list[Floats]:
    return [np.broadcast_to(each, count).astype(float) for each in values]


def _entries(matrix: sparse.spmatrix) -> tuple[int, Ints, Ints, Floats]:
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data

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

_OPTIONS = {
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


@dataclass(frozen=True)
class IntegerSolution:
    values: Floats
    cost: float
    bound: float  # no solution costs less


class IntegerProgram:
    """Minimises `constant` + `costs` x."""

    def __init__(self, costs: Floats, constant: float, lower: Floats, upper: Floats) -> None:
        self._highs, self.size = Highs(), 0
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.changeObjectiveOffset(constant)
        self.add_columns(costs, lower, upper)

    def add_columns(self, costs: Floats, lower: ArrayLike, upper: ArrayLike) -> Ints:
        columns = np.arange(self.size, self.size + len(costs))
        self._highs.addVars(len(costs), *_each(len(costs), lower, upper))
        self._highs.changeColsCost(len(costs), columns.astype(np.int32), costs)
        self.size += len(costs)
        return columns

    def add_rows(self, matrix: sparse.csr_matrix, lower: ArrayLike, upper: ArrayLike) -> None:
        count = matrix.shape[0]
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addRows(count, *_each(count, lower, upper), *entries)

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns.astype(np.int32), *_each(count, lower, upper))

    def exclude(self, binaries: Ints, pattern: Floats) -> None:
        """At least one of these columns must differ from the pattern."""
        entries = 1 - 2 * pattern, (np.zeros(len(binaries), int), binaries)
        self.add_rows(sparse.csr_matrix(entries, shape=(1, self.size)), 1 - pattern.sum(), np.inf)

    def solve(
        self, binaries: Ints, gap: float, start: Floats | None = None
    ) -> IntegerSolution | None:
        """To within `gap` of the optimum, from a `start` for the binaries.

        None if there is no solution. If none was found in time, that is a `NotConvergedError`.
        """
        highs, columns = self._highs, binaries.astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        highs.setOptionValue("mip_abs_gap", gap)
        # Presolve can lose every solution of a program with very small entries, and then the bound.
        for presolve in ("choose", "off"):
            highs.setOptionValue("presolve", presolve)
            if start is not None:
                highs.setSolution(len(columns), columns, start)
            highs.run()
            if np.isfinite((info := highs.getInfo()).mip_dual_bound):
                break
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            if (status := highs.getModelStatus()) in _NO_SOLUTION:
                return None
            raise NotConvergedError(
                f"HiGHS found no whole solution: {highs.modelStatusToString(status)}."
            )
        values = np.array(highs.getSolution().col_value)
        values[binaries] = values[binaries].round() + 0.0
        return IntegerSolution(values, info.objective_function_value, info.mip_dual_bound)


def _each(count: int, *values: ArrayLike) -> list[Floats]:
    return [np.broadcast_to(each, count).astype(float) for each in values]

"""Clarabel as `SolverFactory("clarabel")`, for a single solve of any conic Pyomo model."""

import pyomo.environ as pyo
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ieng.errors import InfeasibleError
from ieng.solver.program import Program


class ClarabelSolver:
    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(self, model: pyo.Block, tee: bool = False) -> SolverResults:
        """Load the optimum into `model`. `tee` is accepted as by any Pyomo solver, and unused."""
        results = SolverResults()
        try:
            Program(model).solve()
        except InfeasibleError:
            results.solver.status = SolverStatus.warning
            results.solver.termination_condition = TerminationCondition.infeasible
        else:
            results.solver.status = SolverStatus.ok
            results.solver.termination_condition = TerminationCondition.optimal
        return results


def register_clarabel() -> None:
    pyo.SolverFactory.register("clarabel", doc="The Clarabel conic solver")(ClarabelSolver)

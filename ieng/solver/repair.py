"""The repair loop: solve, let each part compare the solution with its physics, solve again."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

import pyomo.environ as pyo

from ieng.errors import NotConvergedError
from ieng.solver.program import Program
from ieng.timing import phase, with_progress


class Progress(IntEnum):
    UNPHYSICAL = 0
    PHYSICAL = 1  # could be operated, but another solve may find it cheaper
    SETTLED = 2


class Repairable(Protocol):
    def advance(self, program: Program) -> Progress:
        """Judge the last solution, and set the parameters for the next solve."""


class RepairedProgram:
    """A compiled model whose solutions are repaired before anyone reads them."""

    def __init__(
        self, model: pyo.Block, parts: Sequence[Repairable], cost_scale: float, max_rounds: int
    ) -> None:
        self.program = Program(model, cost_scale)
        self._parts, self._max_rounds = parts, max_rounds

    def solve_once(self, roughly: bool = False) -> Progress:
        self.program.solve(roughly)
        with phase("repair"):
            return min([part.advance(self.program) for part in self._parts])

    def solve(self, goal: Progress = Progress.SETTLED) -> Progress:
        for _ in with_progress(range(1 + self._max_rounds), "Solving a schedule, round %(number)d"):
            if (progress := self.solve_once()) >= goal:
                return progress
        state = "still not physical" if progress is Progress.UNPHYSICAL else "still getting cheaper"
        raise NotConvergedError(
            f"The repair of the relaxation ran out of rounds: after {self._max_rounds} of them the "
            f"schedule was {state}. Raise max_repair_rounds under [solver]."
        )

"""The repair loop: solve, let each part compare the solution with its physics, solve again."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Protocol, runtime_checkable

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.messages import with_progress
from ieng.solver.program import Program

_TRIAL_ROUNDS = 12  # speed: a trial that is not repaired by then still shows which way to go

Search = Iterator[None]
"""Sets parameters, and yields whenever it wants the problem solved with them."""


class Progress(IntEnum):
    UNPHYSICAL = 0
    PHYSICAL = 1  # could be operated, but another solve may find it cheaper
    SETTLED = 2


class Repairable(Protocol):
    def advance(self, program: Program) -> Progress:
        """Judge the last solution, and set the parameters for the next solve."""


class Choosing(Protocol):
    """A search for something that no convex program can decide, by a series of solves."""

    are_open: bool

    def revise(self, program: Program) -> None:
        """Learn from the last solution, and either close or set the parameters for another."""


@runtime_checkable
class HasChoices(Protocol):
    @property
    def choices(self) -> Sequence[Choosing]: ...


class RepairedProgram:
    """A compiled model whose solutions are repaired before anyone reads them."""

    def __init__(
        self, model: pyo.Block, parts: Sequence[Repairable], cost_scale: float, max_rounds: int
    ) -> None:
        self.was_cut_short = False  # once a solution was taken that was still getting cheaper
        self.program = Program(model, cost_scale)
        self._parts, self._max_rounds = parts, max_rounds

    def solve_once(self, roughly: bool = False) -> Progress:
        self.program.solve(roughly)
        return min([part.advance(self.program) for part in self._parts])

    def solve(self, goal: Progress = Progress.SETTLED) -> Progress:
        if (progress := self._choose()) >= goal:
            return progress
        for _ in with_progress(range(1 + self._max_rounds), "Solving a schedule, round %(number)d"):
            if (progress := self.solve_once()) >= goal:
                return progress
        if progress is Progress.PHYSICAL:
            self.was_cut_short = True
            return progress
        raise NotConvergedError(
            f"The repair of the relaxation ran out of rounds: after {self._max_rounds} of them the "
            f"schedule was still not physical. Raise max_repair_rounds under [solver]."
        )

    def _choose(self) -> Progress:
        """Close every open choice. The first solution guides all others, so it must be settled."""
        choices = [
            each for part in self._parts if isinstance(part, HasChoices) for each in part.choices
        ]
        progress, goal = Progress.UNPHYSICAL, Progress.SETTLED
        while any(each.are_open for each in choices):
            for _ in range(_TRIAL_ROUNDS):
                if (progress := self.solve_once()) >= goal:
                    break
            goal = Progress.PHYSICAL
            for each in choices:
                each.revise(self.program)
        return progress


class Samples:
    """Each solve gives one point of every curve. Arrays are [curve, step]."""

    def __init__(self) -> None:
        self._points: list[tuple[Floats, Floats]] = []

    def add(self, x: Floats, y: Floats) -> None:
        self._points.append((x.copy(), y.copy()))

    def in_order(self) -> tuple[Floats, Floats]:
        """x and y as [sample, curve, step], by rising x. Of equal x, the latest y counts."""
        x, y = np.array(self._points).transpose(1, 0, 2, 3)
        for at in range(1, len(x)):
            y[:at] = np.where(x[:at] == x[at], y[at], y[:at])
        order = np.argsort(x, axis=0, kind="stable")
        return np.take_along_axis(x, order, 0), np.take_along_axis(y, order, 0)

    def widest_doubt(self) -> tuple[Floats, Floats]:
        """The middle of the interval that leaves the integral most in doubt, and by how much."""
        x, y = self.in_order()
        doubt = np.diff(x, axis=0) * np.abs(np.diff(y, axis=0))
        middle = np.take_along_axis((x[1:] + x[:-1]) / 2, doubt.argmax(axis=0)[None], 0)[0]
        return middle, doubt.max(axis=0)

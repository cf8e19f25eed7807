"""The subproblem of the robust loop: the outcome that makes a given trade dearest."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.cone_repair import RepairMemory
from ieng.robust.local_search import Descent
from ieng.robust.step_response import StepResponse
from ieng.robust.upper_bound import Certificate, Goal
from ieng.robust.vertices import Vertices

_MAX_PATTERNS = 256  # each costs several solves of the horizon


class Adversary:
    def __init__(self, dispatch: PowerDispatch, extended: bool) -> None:
        self.dispatch = dispatch
        self.vertices = Vertices(dispatch.data)
        self.is_idle = all(options == (0.0,) for options in self.vertices.options)
        self._memories: dict[int, RepairMemory] = {}
        self.obstacle = ""  # why no bound can be proven, if so
        if extended and not self.is_idle:
            self.obstacle = "an extension of the power model may link the steps"
        elif self.vertices.pattern_count > _MAX_PATTERNS:
            self.obstacle = (
                f"a step has {self.vertices.pattern_count} combinations of errors, more than the "
                f"{_MAX_PATTERNS} that the exact search takes; use fewer profile groups"
            )

    def search(self, trade: Floats, starts: Iterable[Floats] = ()) -> Descent:
        descent = Descent(self.dispatch, self.vertices, trade)
        descent.descend([*descent.corners(), *starts])
        descent.recombine()
        return descent

    def upper_bound(self, descent: Descent, goal: Goal) -> float:
        """A cost that no outcome exceeds, with all limits held; infinite if none is proven."""
        if descent.worst.breach or self.obstacle:
            return np.inf
        if self.is_idle:
            return descent.worst.cost
        certificate = Certificate(
            self.dispatch.data, self.vertices, self._response, descent, self._memories
        )
        return certificate.upper_bound(goal)

    @cached_property
    def _response(self) -> StepResponse:
        return StepResponse(self.dispatch.data)

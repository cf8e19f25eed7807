"""The subproblem of the robust loop: the outcome that makes a given trade dearest."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from ieng.arrays import Floats
from ieng.devices.kind import Link
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.formulation import Memory
from ieng.model.tuning import ReducedTuning
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, EXACT, FORESIGHT, Bound
from ieng.robust.local_search import LocalSearch
from ieng.robust.spells import search_spells
from ieng.robust.step_response import StepResponse
from ieng.robust.upper_bound import BranchAndBound, Goal
from ieng.robust.vertices import Vertices


class Subproblem:
    def __init__(self, dispatch: PowerDispatch, extended: bool) -> None:
        self.dispatch = dispatch
        self.vertices = Vertices(dispatch.data)
        self.is_idle = all(options == (0.0,) for options in self.vertices.options)
        self._memories: dict[int, Memory] = {}
        self.obstacle = ""  # why no bound can be proven, if so
        if extended and not self.is_idle:
            self.obstacle = "an extension of the power model may link the steps"
        elif (kind := dispatch.data.links.get(Link.UNKNOWN)) and not self.is_idle:
            self.obstacle = f"the devices of the kind {kind} may link the steps"
        elif dispatch.data.has_choices and not self.is_idle:
            cause = (
                "moving taps make" if dispatch.data.grid.taps.gangs else "a feed-in tariff makes"
            )
            self.obstacle = f"{cause} the cost non-convex"
        elif self.vertices.pattern_count > tuning.MAX_PATTERNS:
            self.obstacle = (
                f"a step has {self.vertices.pattern_count} combinations of errors, more than the "
                f"{tuning.MAX_PATTERNS} that the exact search takes; use fewer profile groups"
            )

    def search(self, trade: Floats, starts: Iterable[Floats] = ()) -> LocalSearch:
        search = LocalSearch(self.dispatch, self.vertices, trade)
        search.descend([*search.corners(), *starts])
        search.recombine()
        has_batteries = len(search.data.grid.batteries.index)
        if has_batteries and self.vertices.budgeted.any() and not self.obstacle:
            search_spells(search)
        return search

    def upper_bound(self, search: LocalSearch, goal: Goal) -> Bound:
        """How much more than the worst one found an outcome can cost, with all limits held."""
        if search.worst.breach or self.obstacle:
            return Bound(doubt=self.obstacle or "an outcome breaks a limit")
        if self.is_idle:
            return EXACT
        tree = BranchAndBound(
            self.dispatch.data, self.vertices, self._response, search, self._memories
        )
        margin = tree.upper_bound(goal) - search.worst.cost
        foresight = [FORESIGHT] * (Link.LEVEL in self.dispatch.data.links)
        bound = Bound.within(max(margin, 0.0), CONVEX_STEPS, *foresight)
        noise = max(goal.tight, 2 * tuning.NOISE * self.dispatch.data.cost_scale)  # in both figures
        return bound.doubted("an outcome was found above the bound", when=margin < -noise)

    @cached_property
    def _response(self) -> StepResponse:
        return StepResponse(self.for_patterns.data)

    @cached_property
    def for_patterns(self) -> PowerDispatch:
        """For work that takes a copy of the network for each pattern, and needs no relaxation."""
        data = self.dispatch.data
        size = self.vertices.pattern_count * data.grid.nodes.load.size
        is_free = data.case.settings.solver.formulation == "auto" and data.formulation == "cones"
        if is_free and size > ReducedTuning.LEAST_NODE_STEPS:
            return PowerDispatch(replace(data, formulation="reduced"))
        return self.dispatch

"""The subproblem of the robust loop: the outcome that makes a given trade dearest."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.devices.ports import Horizon
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.formulation import Memory
from ieng.model.power.operator import PowerOperator
from ieng.model.problems import power_recourse
from ieng.model.tuning import ReducedTuning
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, EXACT, FORESIGHT, Bound
from ieng.robust.least_gain import CutModel, Recourse
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import add_static_policy
from ieng.robust.policy_lp import StepResponse, Vertices
from ieng.robust.upper_bound import BranchAndBound, Goal
from ieng.solver.repair import RepairedProgram


class Subproblem:
    def __init__(self, dispatch: PowerDispatch, extended: bool) -> None:
        self.dispatch = dispatch
        self.vertices = Vertices(dispatch.data)
        self.is_idle = all(options == (0.0,) for options in self.vertices.options)
        self._memories: dict[int, Memory] = {}
        self.obstacle = "" if self.is_idle else self._obstacle(extended)

    def search(self, trade: Floats, starts: Iterable[Floats] = ()) -> LocalSearch:
        search = LocalSearch(self.dispatch, self.vertices, trade)
        search.descend([*search.corners(), *starts])
        search.recombine()
        if len(search.worst.linked_mw) and self.vertices.budgeted.any() and not self.obstacle:
            search_windows(search)
        return search

    def upper_bound(self, search: LocalSearch, goal: Goal) -> Bound:
        """How much more than the worst one found an outcome can cost, with all limits held."""
        if search.worst.violation or self.obstacle:
            return Bound(doubt=self.obstacle or "an outcome breaks a limit")
        if self.is_idle:
            return replace(EXACT, tolerance=goal.proven_within)
        tree = BranchAndBound(self._response, search, self._memories, self._static_flows)
        margin = tree.upper_bound(goal) - search.worst.cost
        foresight = [FORESIGHT] * bool(len(search.worst.linked_mw))
        bound = Bound.within(
            max(margin, 0.0), CONVEX_STEPS, *foresight, tolerance=goal.proven_within
        )
        noise = max(goal.tight, 2 * tuning.NOISE * self.dispatch.data.cost_scale)  # in both figures
        return bound.doubted("an outcome was found above the bound", when=margin < -noise)

    def _obstacle(self, extended: bool) -> str:
        """Why no bound can be proven, if so."""
        data, patterns = self.dispatch.data, self.vertices.pattern_count
        if extended:
            return "an extension of the power model may link the steps"
        if data.has_choices:
            cause = "moving taps make" if data.grid.taps.groups else "a feed-in tariff makes"
            return f"{cause} the cost non-convex"
        if patterns > tuning.MAX_PATTERNS:
            return (
                f"a step has {patterns} combinations of errors, more than the "
                f"{tuning.MAX_PATTERNS} that the exact search takes; use fewer profile groups"
            )
        kind, are_linear = self.dispatch.network.unknown_links()
        if kind:
            return f"the devices of the kind {kind} join the steps, and declare no link for it"
        return "" if are_linear else "a link between the steps is not linear in its flows"

    def _static_flows(self, trade: Floats) -> Floats:
        """The best schedule of the linked flows among those that serve every outcome."""
        operator, solver = self._static_policy
        operator.trade.assign(trade)
        operator.reopen()
        solver.solve()
        return operator.scenarios[0].network.linked_mw()

    @cached_property
    def _static_policy(self) -> tuple[PowerOperator, RepairedProgram]:
        operator, solver = power_recourse(self.for_patterns.data, None, Horizon.WHOLE)
        add_static_policy(operator, self.vertices)
        solver.program.compile_additions()
        return operator, solver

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


def search_windows(search: LocalSearch) -> None:
    """Dispatch in `search` what the cuts show to be dearer than its worst, while they show any.

    Marginal costs rank the steps one by one. So they miss a window of consecutive deviations that
    is bad only as a whole, because it outlasts a store. This search starts from every such window.
    """
    if search.worst.violation:
        return
    recourse = Recourse(search)
    noise = tuning.NOISE * search.data.cost_scale
    for _ in range(tuning.MAX_WINDOW_DISPATCHES):
        model, worst = recourse.model, search.worst
        try:
            start = max([worst.deviation, *_windows(search)], key=lambda each: model.cost(each)[0])
            cost, deviation = _climb(model, start, noise)
        except NotConvergedError:
            return  # the proof finds what this search misses, only more slowly
        deviation = search.vertices.plain(deviation)
        if cost <= worst.cost + noise or search.has_visited(deviation):
            return
        if search.descend([deviation]).violation:
            return
        recourse.learn(search)


def _windows(search: LocalSearch) -> Iterator[Floats]:
    """Each extreme, with each group's budget spent on the steps nearest to one."""
    steps = np.arange(search.data.step_count)
    for centre in np.array_split(steps, min(len(steps), tuning.GAIN_BLOCKS)):
        for extreme in search.extremes():
            yield search.within_budgets(extreme, 0 * extreme - np.abs(steps - centre[0]))


def _climb(model: CutModel, deviation: Floats, noise: float) -> tuple[float, Floats]:
    """Move the errors of one step to another, while that costs more. The budgets stay as spent."""
    highest, steps = model.cost(deviation)[0], np.arange(deviation.shape[1])
    for _ in range(tuning.MAX_GAIN_SWEEPS):
        before = highest
        for step in steps[deviation.any(axis=0)]:
            # The steps around it are the likeliest to deepen a window.
            others = steps[(deviation != deviation[:, [step]]).any(axis=0)]
            for other in others[np.argsort(np.abs(others - step))][: tuning.GAIN_BLOCKS]:
                moved = deviation.copy()
                moved[:, [step, other]] = moved[:, [other, step]]
                if (cost := model.cost(moved)[0]) > highest + noise:
                    highest, deviation = cost, moved
        if highest == before:
            break
    return highest, deviation

"""The subproblem of the robust loop: the outcome that makes a given trade dearest."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ieng.arrays import Floats
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerDispatch, PowerOperation
from ieng.model.power.data import Chosen, PowerData
from ieng.model.power.formulation import Memory
from ieng.robust import tuning
from ieng.robust.bound import CONVEX_STEPS, EXACT, FORESIGHT, Bound
from ieng.robust.least_gain import CutModel, Recourse
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import StaticPolicy
from ieng.robust.policy_lp import StepResponse, Vertices
from ieng.robust.upper_bound import BranchAndBound, Goal


class Subproblem:
    def __init__(self, dispatch: PowerDispatch, extended: bool) -> None:
        self.dispatch = dispatch
        self.vertices = Vertices(dispatch.data)
        self.is_idle = all(options == (0.0,) for options in self.vertices.options)
        self._memories: dict[int, Memory] = {}
        self._wider = _within_reach(dispatch.data)
        self.obstacle = "" if self.is_idle else self._obstacle(extended)
        # Otherwise the proof is for a harder problem: with held choices, or on a wider set.
        self.is_plain = (
            not (self.obstacle or dispatch.data.has_choices) and self._wider is dispatch.data
        )

    def search(self, trade: Floats, starts: Iterable[Floats] = ()) -> LocalSearch:
        search = LocalSearch(self.dispatch, self.vertices, trade)
        search.descend([*search.corners(), *starts])
        search.recombine()
        if len(search.worst.linked_mw) and self.vertices.budgeted.any() and self.is_plain:
            search_windows(search)
        return search

    def upper_bound(self, search: LocalSearch, goal: Goal) -> Bound:
        """How much more than the worst one found an outcome can cost, with all limits held."""
        if search.worst.violation or self.obstacle:
            return Bound(doubt=self.obstacle or "an outcome breaks a limit")
        if self.is_idle:
            return replace(EXACT, tolerance=goal.proven_within)
        highest = self._highest(search, goal) if self.is_plain else self._of_harder(search, goal)
        margin = highest - search.worst.cost
        foresight = [FORESIGHT] * bool(len(search.worst.linked_mw))
        bound = Bound.within(
            max(margin, 0.0), CONVEX_STEPS, *foresight, tolerance=goal.proven_within
        )
        if highest == np.inf and self.dispatch.data.grid.taps.groups:
            return Bound(doubt="no tap positions were found that serve the whole set")
        noise = max(goal.tight, 2 * tuning.NOISE * self.dispatch.data.cost_scale)  # in both figures
        return bound.doubted("an outcome was found above the bound", when=margin < -noise)

    def _highest(self, search: LocalSearch, goal: Goal) -> float:
        return BranchAndBound(
            self._response, search, self._memories, self._static_flows
        ).upper_bound(goal)

    def _of_harder(self, search: LocalSearch, goal: Goal) -> float:
        """Taps and meters that are the same in every outcome are a policy, and its cost is convex.

        The worst outcome of that problem may be one of this, and then goes into `search`.
        """
        for chosen in choices_of(search.operations):
            harder = Subproblem(PowerDispatch(replace(self._wider, held=chosen)), extended=False)
            found = LocalSearch(harder.dispatch, harder.vertices, search.trade)
            with suppress(InfeasibleError, NotConvergedError):
                found.descend([search.worst.deviation, *found.corners()])
                loose = replace(goal, tight=goal.loose, refuted_above=np.inf)
                highest = np.inf if found.worst.violation else harder._highest(found, loose)
                if self._wider is self.dispatch.data:
                    search.visit(found.worst.deviation)
                if highest < np.inf or search.worst.violation:
                    return highest
        return np.inf

    def _obstacle(self, extended: bool) -> str:
        """Why no bound can be proven, if so."""
        if extended:
            return "an extension of the power model may link the steps"
        if self.dispatch.data.grid.taps.watched_nodes:
            return "a tap controller follows the outcome"
        if (patterns := Vertices(self._wider).pattern_count) > tuning.MAX_PATTERNS:
            return (
                f"a step has {patterns} combinations of errors, more than the "
                f"{tuning.MAX_PATTERNS} that the exact search takes; use fewer profile groups"
            )
        kind, are_linear = self.dispatch.network.unknown_links()
        if kind:
            return f"the devices of the kind {kind} join the steps, and declare no link for it"
        return "" if are_linear else "a link between the steps is not linear in its flows"

    def _static_flows(self, trade: Floats) -> Floats:
        return self._static_policy.flows(trade)

    @cached_property
    def _static_policy(self) -> StaticPolicy:
        return StaticPolicy(self.dispatch.data, self.vertices.patterns, self.vertices.budget)

    @cached_property
    def _response(self) -> StepResponse:
        return StepResponse(self.dispatch.data)


def choices_of(operations: Sequence[PowerOperation]) -> list[Chosen]:
    """The first few that differ."""
    distinct: list[Chosen] = []
    for operation in operations:
        if not any(operation.chosen.equals(each) for each in distinct):
            distinct.append(operation.chosen)
    return distinct[: tuning.MOST_HELD_CHOICES]


def _within_reach(data: PowerData) -> PowerData:
    """The data itself or, if it has too many patterns, with the smallest groups' budgets lifted."""
    if Vertices(data).pattern_count <= tuning.MAX_PATTERNS:
        return data
    bands, sgens = data.uncertainty, data.grid.generators
    size_mw = np.full(len(bands.groups), np.inf)  # the load keeps its budget longest
    size_mw[list(bands.sgen_group.values())] = 0
    for index, available_mw in zip(sgens.index.tolist(), sgens.available_mw, strict=True):
        if (group := bands.sgen_group.get(index)) is not None:
            size_mw[group] += np.abs(available_mw) @ bands.down[group]
    for group in np.argsort(size_mw):
        budget = np.where(
            np.arange(len(size_mw)) == group, data.step_count, data.uncertainty.budget
        )
        data = replace(data, uncertainty=replace(bands, budget=budget))
        if Vertices(data).pattern_count <= tuning.WIDENED_PATTERNS:
            break
    return data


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

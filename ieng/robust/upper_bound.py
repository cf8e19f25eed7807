"""The exact search for the worst case: branch and bound over the vertices of the set.

A part of the set is closed once a policy is known that costs no more anywhere in it than the worst
outcome found, give or take the tolerance. Otherwise it is split at the step whose outcomes disagree
most about the linked flows. docs/method/robustness.md has the argument and what it assumes.
"""

import heapq
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from time import monotonic

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.errors import NotConvergedError
from ieng.model.dispatch import PowerOperation
from ieng.model.power.formulation import Memory
from ieng.robust import tuning
from ieng.robust.local_search import LocalSearch
from ieng.robust.policy_lp import PolicyBound, PolicyProgram, StepResponse


@dataclass(frozen=True)
class Goal:
    """When the search may stop. The tolerances are on the bound less the worst cost found."""

    tight: float
    loose: float
    ceiling: float  # a bound below this will do, once the tight tolerance has proved costly
    refuted_above: float  # an outcome dearer than this makes the bound needless
    deadline: float
    proven_within: float = np.inf


class BranchAndBound:
    """Bounds the cost of one trade over the whole set. Outcomes found go into `search`."""

    def __init__(
        self,
        response: StepResponse,
        search: LocalSearch,
        memories: dict[int, Memory],
        static_flows: Callable[[Floats], Floats],
    ) -> None:
        """`memories` keeps each pattern's repair from one trade to the next."""
        data, vertices = self._data, self._vertices = search.data, search.vertices
        self._response, self._search = response, search
        self._policy = PolicyProgram(data, vertices, search.dispatch.link_program)
        self._memories, self._static_flows = memories, static_flows
        self._learnt: set[bytes] = set()
        self._samples = 0
        self._everything = np.ones(len(vertices.cell_step), bool)

    def upper_bound(self, goal: Goal) -> float:
        """Infinite if the limits could not be shown to hold, or if the goal was refuted."""
        self._sample_at_power(self._search.worst.linked_mw)
        samples = self._further_samples()
        while True:
            if not self._cover_every_cell() or self._refuted(goal):
                return np.inf
            root = self._policy.bound(self._everything)
            assert root is not None
            self._evaluate_heaviest_vertex(root, self._everything, goal)
            if self._refuted(goal):
                return np.inf
            closed = root.cost <= self._enough(goal, 0)
            if closed or not samples or (monotonic() > goal.deadline and root.cost < np.inf):
                return self._branch(root, goal)
            samples.pop(0)(root)

    def _enough(self, goal: Goal, splits: int) -> float:
        """The bound that will do: a tight one, until that has proved costly."""
        worst = self._search.worst.cost
        # Each split solves a program whose size goes by the cells and the linked flows.
        work = splits * len(self._everything) * max(len(self._search.worst.linked_mw) / 2, 1) ** 2
        if self._samples > tuning.EASY_SAMPLES or work >= tuning.EASY_WORK:
            return max(worst + goal.loose, goal.ceiling)
        return worst + goal.tight

    def _further_samples(self) -> list[Callable[[PolicyBound], None]]:
        """Ever more operating points for every cell, of which the first are often enough.

        The flows' schedule must lie among the points of all cells, so the extremes come first.
        """
        data = self._data
        if not len(self._search.worst.linked_mw):
            return []
        # At this price a store goes just so far as to end both import and surplus.
        surplus_price = np.minimum(data.export_price, -data.curtailment_cost)
        between = -(data.import_price + surplus_price) / 2
        extreme = tuning.EXTREME_PRICE * data.dearest_share * data.price_scale
        are_many = len(self._search.worst.linked_mw) > tuning.SPANNED_FLOWS
        may_copy = self._vertices.pattern_count <= tuning.MAX_STATIC_PATTERNS
        return [
            *[self._sample_static] * (are_many and may_copy),
            lambda root: self._sample_at_price(-extreme, root.linked_mw),
            lambda root: self._sample_at_price(extreme, root.linked_mw),
            lambda root: self._sample_at_power(0 * root.linked_mw),
            lambda root: self._sample_at_power(root.linked_mw),
            lambda root: self._sample_at_price(between, root.linked_mw),
        ]

    def _sample_static(self, _: PolicyBound) -> None:
        """The points of many flows seldom have a schedule in common, unless one is sought."""
        with suppress(NotConvergedError):  # the other samples give a bound too, if a looser one
            self._sample_at_power(self._static_flows(self._search.trade))

    def _sample_at_power(self, linked_mw: Floats) -> None:
        """Sample every cell with the linked flows at these powers, or as near as limits allow."""
        self._sample_cells(0 * linked_mw, linked_mw, tuning.FIRM_PULL)

    def _sample_at_price(self, price_per_mwh: Floats | float, near_mw: Floats) -> None:
        """Sample every cell with the linked flows free, and at this price."""
        self._sample_cells(price_per_mwh + 0 * near_mw, near_mw, tuning.WEAK_PULL)

    def _sample_cells(self, price: Floats, target_mw: Floats, pull: float) -> None:
        step_h, pull = self._data.step_h, pull * self._data.price_scale
        self._samples += len(self._vertices.patterns)
        for position, pattern in enumerate(self._vertices.patterns):
            memory = self._memories.get(position, self._search.worst.memory)
            points = self._response.solve(
                self._search.trade, pattern, memory, price * step_h, target_mw, pull * step_h
            )
            self._memories[position] = points.memory
            cells, good = self._vertices.cells_of(pattern), points.feasible
            self._policy.add_points(cells[good], points.linked_mw[:, good], points.cost[good])
        self._learn()

    def _learn(self) -> None:
        """The steps of each dispatched outcome are operating points too."""
        for operation in self._search.operations:
            if operation.deviation.tobytes() not in self._learnt and not operation.violation:
                self._learnt.add(operation.deviation.tobytes())
                cells = self._vertices.cells_of(operation.deviation)
                known = cells >= 0
                self._policy.add_points(
                    cells[known], operation.linked_mw[:, known], operation.step_costs[known]
                )

    def _cover_every_cell(self) -> bool:
        """A cell in which no linked flows held the limits is dispatched in earnest."""
        while not self._policy.has_points.all():
            cells = self._vertices.heaviest_vertex(1.0 - self._policy.has_points, self._everything)
            if cells is None or self._search.has_visited(self._vertices.cell_deviation[:, cells]):
                return False
            if self._visit(self._vertices.cell_deviation[:, cells]).violation:
                return False
        return True

    def _branch(self, root: PolicyBound, goal: Goal) -> float:
        order = count()
        parts = [(-root.cost, next(order), self._everything, root)]
        single_outcomes, excesses = -np.inf, []
        for splits in range(tuning.MAX_SPLITS):
            if not parts or -parts[0][0] <= self._enough(goal, splits):
                break
            excesses.append(-parts[0][0] - self._enough(goal, splits))
            if monotonic() > goal.deadline or _is_hopeless(excesses):
                break
            _, _, allowed, bound = heapq.heappop(parts)
            if splits % tuning.SPLITS_PER_VERTEX == 0:
                self._evaluate_heaviest_vertex(bound, allowed, goal)
            for half in self._split(allowed, bound):
                if half.sum() == self._data.step_count:
                    single_outcomes = max(single_outcomes, self._cost_of_vertex(half, goal))
                elif part := self._policy.bound(half):
                    cost = min(part.cost, bound.cost)
                    heapq.heappush(parts, (-cost, -next(order), half, replace(part, cost=cost)))
            if self._refuted(goal):
                return np.inf
        return max(single_outcomes, -parts[0][0] if parts else -np.inf)

    def _split(self, allowed: Bools, bound: PolicyBound) -> list[Bools]:
        steps = self._vertices.cell_step
        open_steps = np.bincount(steps, allowed) > 1
        if not open_steps.any():
            return [allowed]
        here = allowed & (steps == np.where(open_steps, bound.conflict, -1).argmax())
        chosen = np.arange(len(steps)) == np.where(here, bound.weight, -1).argmax()
        return [allowed & (chosen | ~here), allowed & ~chosen]

    def _evaluate_heaviest_vertex(self, bound: PolicyBound, allowed: Bools, goal: Goal) -> None:
        if (cells := self._vertices.heaviest_vertex(bound.weight, allowed)) is not None:
            self._cost_of_vertex(np.isin(np.arange(len(allowed)), cells), goal)

    def _cost_of_vertex(self, cells: Bools, goal: Goal) -> float:
        """By the known points if they show it harmless, or else by a dispatch."""
        known = self._policy.bound(cells)
        if known is None:
            return -np.inf
        if known.cost <= self._search.worst.cost + goal.tight / 2:
            return known.cost
        operation = self._visit(self._vertices.cell_deviation[:, cells])
        return np.inf if operation.violation else operation.cost

    def _visit(self, deviation: Floats) -> PowerOperation:
        operation = self._search.visit(deviation)
        if operation is self._search.worst:
            self._search.descend([deviation])
        self._learn()
        return operation

    def _refuted(self, goal: Goal) -> bool:
        worst = self._search.worst
        return bool(worst.violation) or worst.cost > goal.refuted_above


def _is_hopeless(excesses: list[float]) -> bool:
    """Whether the splits that are left could not close the gap, even at the pace of the last."""
    if len(excesses) <= tuning.PACE_SPLITS:
        return False
    pace = (excesses[-1 - tuning.PACE_SPLITS] - excesses[-1]) / tuning.PACE_SPLITS
    return pace * (tuning.MAX_SPLITS - len(excesses)) < excesses[-1] < np.inf

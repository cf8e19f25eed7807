"""The fast search for a bad outcome: block coordinate descent, from several starts.

One block is the dispatch, which gives marginal costs; the other is the outcome that is dearest at
those marginal costs. The search ends at a local worst case and proves nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ieng.arrays import Floats
from ieng.model.dispatch import PowerDispatch, PowerOperation
from ieng.robust import tuning
from ieng.robust.policy_lp import Vertices


class _Visit(NamedTuple):
    operation: PowerOperation
    dearest: Floats  # the outcome that its marginal costs point to
    slopes: Floats


class LocalSearch:
    """Searches for one trade, and remembers every outcome that it has dispatched."""

    def __init__(self, dispatch: PowerDispatch, vertices: Vertices, trade: Floats) -> None:
        self.dispatch, self.vertices, self.trade = dispatch, vertices, trade
        self._visited: dict[bytes, _Visit] = {}
        self.data = dispatch.data
        self.descents: list[list[PowerOperation]] = []  # the iterates from each start

    def copy(self) -> "LocalSearch":
        other = LocalSearch(self.dispatch, self.vertices, self.trade)
        other.adopt(self)
        return other

    def adopt(self, other: "LocalSearch") -> None:
        self._visited = other._visited | self._visited

    @property
    def operations(self) -> list[PowerOperation]:
        """All that were found, the worst first."""
        found = (visit.operation for visit in self._visited.values())
        return sorted(found, key=lambda operation: operation.severity, reverse=True)

    @property
    def worst(self) -> PowerOperation:
        return self.operations[0]

    def has_visited(self, deviation: Floats) -> bool:
        return _key(deviation) in self._visited

    def visit(self, deviation: Floats) -> PowerOperation:
        if not self.has_visited(deviation):
            operation = self.dispatch.solve(self.trade, deviation)
            changes = self.vertices.cost_changes(self.dispatch.cost_change)
            self._visited[_key(deviation)] = _Visit(
                operation, self._dearest(changes), self._slopes(changes)
            )
        return self._visited[_key(deviation)].operation

    def slopes(self, deviation: Floats) -> Floats:
        """[group, step]: the marginal cost of each relative error, in an outcome once visited."""
        return self._visited[_key(deviation)].slopes

    def descend(self, starts: Iterable[Floats]) -> PowerOperation:
        for deviation in starts:
            iterates = []
            for _ in range(tuning.MAX_SWEEPS):
                iterates.append(self.visit(deviation))
                deviation = self._visited[_key(deviation)].dearest
                if self.has_visited(deviation):
                    iterates += (
                        [] if self.visit(deviation) is iterates[-1] else [self.visit(deviation)]
                    )
                    break
            if not any(iterates[0] is each[0] for each in self.descents):
                self.descents.append(iterates)
        return self.worst

    def recombine(self) -> PowerOperation:
        """Descend from the dearest steps of all outcomes so far, while that finds worse.

        Marginal costs cannot see across a kink, such as from import to curtailment. This can.
        """
        while len(self._visited) > 1 and not self.has_visited(start := self._dearest_steps()):
            before = self.worst
            if self.descend([start]) is before:
                break
        return self.worst

    def extremes(self) -> list[Floats]:
        """Short of power in every step, and flooded with it, whatever the budgets."""
        bands = self.data.uncertainty
        short = np.where(np.isin(range(len(bands.groups)), [*bands.sgen_group.values()]), -1.0, 1.0)
        return [self.vertices.uniform(side) for side in (short, -short)]

    def corners(self) -> list[Floats]:
        """The extremes, each in the steps where the budgets bite most."""
        data = self.data
        stress = np.tile(
            np.abs(data.grid.nodes.load).sum(axis=0), (len(data.uncertainty.groups), 1)
        )
        for index, available in zip(
            data.grid.generators.index.tolist(), data.grid.generators.available_mw, strict=True
        ):
            if index in data.uncertainty.sgen_group:
                stress[data.uncertainty.sgen_group[index]] += tuning.SGEN_STRESS * available
        return [self.within_budgets(extreme, stress) for extreme in self.extremes()]

    def _dearest_steps(self) -> Floats:
        """Steps are compared with the linked flows valued as in the worst outcome."""
        operations = self.operations
        price = operations[0].link_price
        costs = np.array([op.step_costs + (price * op.linked_mw).sum(axis=0) for op in operations])
        choices = np.array([operation.deviation for operation in operations])
        # A choice that was met more than once is worth its cheapest response.
        same = (choices[:, None] == choices[None]).all(axis=2)
        costs = np.where(same, costs[None], np.inf).min(axis=1)
        steps = np.arange(costs.shape[1])
        calmest = np.abs(choices).sum(axis=1).argmin(axis=0)
        dearest = choices[costs.argmax(axis=0), :, steps].T
        gain = costs.max(axis=0) - costs[calmest, steps]
        return self.within_budgets(dearest, np.broadcast_to(gain, dearest.shape))

    def _dearest(self, changes: Floats) -> Floats:
        dearest, gain = self.data.forecast(), self.data.forecast()
        for group, options in enumerate(self.vertices.options):
            bottom, top = changes[group].round(tuning.COST_DECIMALS)
            added = np.array([{-1: bottom, 0: 0 * top, 1: top}[int(each)] for each in options])
            dearest[group], gain[group] = np.array(options)[added.argmax(axis=0)], added.max(axis=0)
        return self.within_budgets(self.vertices.plain(dearest), gain)

    def _slopes(self, changes: Floats) -> Floats:
        span = self.data.uncertainty.up + self.data.uncertainty.down
        return np.divide(changes[:, 1] - changes[:, 0], span, out=0 * span, where=span > 0)

    def within_budgets(self, deviation: Floats, gain: Floats) -> Floats:
        """Keep each group's deviations in as many steps as its budget allows."""
        order = np.argsort(np.where(deviation != 0, -gain, np.inf), axis=1, kind="stable")
        return np.where(order.argsort(axis=1) < self.vertices.budget[:, None], deviation, 0.0)


def _key(deviation: Floats) -> bytes:
    return (deviation + 0.0).tobytes()  # adding zero turns -0.0 into 0.0

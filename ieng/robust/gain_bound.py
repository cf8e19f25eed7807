"""A saving that no outcome of the set falls below, as a sum over the steps.

Without trade the linked flows get a price and the taps are free, which can only lower the cost.
With trade the flows, taps and meters follow one schedule, which can only raise it. The steps stand
alone, and both costs are convex in the errors. The one is nowhere below its tangents, and the other
nowhere above the hull of its known points. Where one tangent is the greatest, hull less tangent is
convex, and so greatest at a corner of that region. That corner is solved, until the bound closes.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.robust import tuning
from ieng.robust.least_gain import Saving
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import StaticPolicy
from ieng.robust.policy_lp import StepResponse


def obstacle(data: PowerData) -> str:
    """Why no bound is sought, if so."""
    bands, sgens = data.uncertainty, data.grid.generators
    if len(bands.groups) > tuning.MAX_PROVEN_GROUPS:
        return f"more than {tuning.MAX_PROVEN_GROUPS} groups err"
    top = bands.sgen_factor(np.ones_like(bands.up), sgens.index)
    is_capped = any(
        (top[row] < 1 + bands.up[bands.sgen_group[index]] - tuning.NOISE)[producing].any()
        for row, (index, producing) in enumerate(
            zip(sgens.index.tolist(), sgens.available_mw != 0, strict=True)
        )
        if index in bands.sgen_group
    )
    return "a generator reaches its capacity before others of its group" if is_capped else ""


def least_saving_bound(
    alone: LocalSearch, search: LocalSearch, known: Saving, tolerance: float
) -> tuple[float, Floats]:
    """The bound for the trade of `search`, and the outcome that comes nearest to it.

    Taps and meters are those of the `known` outcome. Budgets are left out, which widens the set.
    """
    data, steps = search.data, _Steps(search, known, _typical_price(alone))
    count = len(data.uncertainty.groups)
    points = [np.c_[list(each)] + data.forecast() for each in product((0.0, 1.0), repeat=count)]
    without = [steps.without_trade(point) for point in points]
    linked = steps.follow(points, np.array([costs.min(axis=0) for costs, _ in without]))
    with_trade, gaps = [steps.with_trade(point) for point in points], list[float]()
    while True:
        positions, hull = np.array(points), np.array(with_trade) / data.cost_scale
        costs, slopes = (np.array(each) / data.cost_scale for each in zip(*without, strict=True))
        try:
            found = [
                max(
                    (
                        _step_bound(
                            positions[..., t],
                            costs[:, meter, t],
                            slopes[:, meter, :, t],
                            hull[:, t],
                        )
                        for meter in range(costs.shape[1])
                    ),
                    key=lambda each: each[0],
                )
                for t in range(data.step_count)
            ]
        except QhullError as error:
            raise NotConvergedError("The points of a step have no hull.") from error
        most, loss = np.array([bound for bound, _ in found]), hull - costs.min(axis=1)
        gaps.append(data.cost_scale * np.abs(most - loss.max(axis=0)).sum())
        least = linked - data.cost_scale * most.sum()
        # More points cannot win back what the prices and the schedule have given away.
        enough = max(tolerance, tuning.GAIN_SLACK_SHARE * (known.amount - least))
        patience = tuning.PROOF_PATIENCE
        if gaps[-1] <= enough or (len(gaps) > patience and gaps[-1] > gaps[-1 - patience] / 2):
            nearest = positions[loss.argmax(axis=0), :, np.arange(data.step_count)].T
            return least, steps.deviation(nearest)
        points.append(np.array([corner for _, corner in found]).T)
        without.append(steps.without_trade(points[-1]))
        with_trade.append(steps.with_trade(points[-1]))


def _typical_price(alone: LocalSearch) -> Floats:
    """Any price gives a bound. One from amid the set is wrong by least in its far corners."""
    outcomes = [alone.data.forecast(), *(corner / 2 for corner in alone.corners())]
    linked = len(alone.worst.linked_mw)
    return np.mean(
        [alone.visit(each).link_price for each in outcomes[: 3 if linked else 1]], axis=0
    )


class _Steps:
    """Both costs of each step. A position is 0 at the bottom of a band and 1 at its top."""

    def __init__(self, search: LocalSearch, known: Saving, price: Floats) -> None:
        self._search, self._known, data = search, known, search.data
        self._held = replace(data, held=known.trading.chosen)
        self._trading = StepResponse(self._held)
        self._alone = [self._trading]
        if data.has_choices:
            stops = [(group.lead.lowest, group.lead.highest) for group in data.grid.taps.groups]
            ends = np.reshape(stops, (-1, 2)).T[..., None] + np.zeros(data.step_count)
            free = replace(known.alone.chosen, lowest_tap_pos=ends[0], highest_tap_pos=ends[1])
            # Under a feed-in tariff the cost is the lesser of two, so both ways are tried.
            is_open = (data.export_price > data.import_price).any()
            ways = list(product((False, True) if is_open else (False,), repeat=len(free.exporting)))
            self._alone = [
                StepResponse(
                    replace(
                        data,
                        held=replace(free, exporting=np.tile(np.c_[list(way)], data.step_count)),
                    )
                )
                for way in ways
            ]
        self._price, self._flows = price, known.trading.linked_mw
        self._memories: list[Memory] = [known.alone.memory, known.trading.memory]

    def deviation(self, position: Floats) -> Floats:
        bands = self._search.data.uncertainty
        error = position * (bands.up + bands.down) - bands.down
        width = np.where(error > 0, bands.up, bands.down)
        deviation = np.divide(error, width, out=0 * error, where=width > 0)
        return deviation.round(tuning.DEVIATION_DECIMALS).clip(-1, 1)

    def without_trade(self, position: Floats) -> tuple[Floats, Floats]:
        """For each way of the meters: the steps' costs at the links' price, and their slopes."""
        search, costs, slopes = self._search, [], []
        for response in self._alone:
            found = response.solve(
                0 * search.trade,
                self.deviation(position),
                self._memories[0],
                self._price,
                self._flows,
                0.0,
            )
            if not found.feasible.all():
                raise NotConvergedError("An outcome breaks a limit without trade.")
            costs.append(found.cost + (self._price * found.linked_mw).sum(axis=0))
            slopes.append(np.diff(search.vertices.cost_changes(response.cost_change), axis=1)[:, 0])
        return np.array(costs), np.array(slopes)

    def follow(self, corners: list[Floats], without_trade: Floats) -> float:
        """Choose the flows' schedule with trade. Returns the least that the links save by it."""
        search, data = self._search, self._search.data
        if len(self._flows):
            patterns = [self.deviation(corner) for corner in corners]
            budget = np.full(len(data.uncertainty.groups), data.step_count)
            self._flows = StaticPolicy(self._held, patterns, budget).flows(
                search.trade, without_trade
            )
        links, per_mw = search.dispatch.link_program, data.base_mw / data.cost_scale
        alone = links.least_cost(-per_mw * self._price)
        trading = links.least_cost(0 * self._price, self._flows / data.base_mw)
        moves = data.grid.taps.cost_of(self._known.trading.chosen.lowest_tap_pos)
        return data.cost_scale * (alone - trading) - moves

    def with_trade(self, position: Floats) -> Floats:
        data, flows = self._search.data, self._flows
        pull = tuning.FIRM_PULL * data.dearest_share * data.price_scale * data.step_h
        found = self._trading.solve(
            self._search.trade, self.deviation(position), self._memories[1], 0 * flows, flows, pull
        )
        strayed_mw = np.abs(found.linked_mw - flows)
        if not found.feasible.all() or strayed_mw.max(initial=0) > tuning.STRAY * data.base_mw:
            raise NotConvergedError("No one schedule of the linked flows serves every outcome.")
        return found.cost + pull * strayed_mw.sum(axis=0)


def _step_bound(
    points: Floats, without: Floats, slopes: Floats, with_trade: Floats
) -> tuple[float, Floats]:
    """The most that the trade can lose in one step, and where. `points` is [point, group].

    A tangent above a known point shows a cost that is not convex, and adds to the bound.
    """
    count, size = points.shape
    offsets = without - (slopes * points).sum(axis=1)
    centre = np.full(size, 0.5)
    roof = np.abs([*without, *with_trade]).max() + np.abs(slopes).sum(axis=1).max() + 1
    unit, zeros = np.eye(size + 1), np.zeros((size, 1))
    halfspaces = [  # each row (a, b) means a . (position, cost) + b <= 0
        np.c_[slopes, -np.ones(count), offsets],
        np.c_[-unit[:size], zeros],
        np.c_[unit[:size], zeros - 1],
        np.r_[unit[size], -2 * roof],
    ]
    region = HalfspaceIntersection(np.vstack(halfspaces), np.r_[centre, roof], qhull_options="QJ")
    corners = region.intersections[:, :size].clip(0, 1)
    lifted = np.vstack([np.c_[points, with_trade], np.r_[centre, roof]])
    facets = ConvexHull(lifted, qhull_options="QJ").equations
    floor = facets[facets[:, size] < -tuning.LEAST_FACET_TILT]
    hull = (-(corners @ floor[:, :size].T + floor[:, -1]) / floor[:, size]).max(axis=1)
    loss = hull - (corners @ slopes.T + offsets).max(axis=1)
    concavity = ((points @ slopes.T + offsets).max(axis=1) - without).max()
    return float(loss.max() + concavity), corners[loss.argmax()]

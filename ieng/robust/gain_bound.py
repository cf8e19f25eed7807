"""A proof of the least gain, for steps that nothing links.

In one step both costs are convex in the errors. The cost without trade is then nowhere below its
tangents, and the cost with trade nowhere above the convex hull of its known points. Where one
tangent is the greatest, hull less tangent is convex, and so greatest at a corner of that region.
The greatest over all corners bounds the loss. That corner is dispatched, until the bound closes.
"""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ieng.arrays import Floats
from ieng.model.power.data import PowerData
from ieng.robust import tuning
from ieng.robust.least_gain import Recourse, Saving


def is_provable(data: PowerData) -> bool:
    """Devices and budgets can link the steps, and a capacity within a band bends the set."""
    bands = data.uncertainty
    producing = data.grid.generators.available_mw != 0
    top = bands.sgen_factor(np.ones_like(bands.up), data.grid.generators.index)
    capped = any(
        (top[row] < 1 + bands.up[bands.sgen_group[index]] - tuning.NOISE)[producing[row]].any()
        for row, index in enumerate(data.grid.generators.index.tolist())
        if index in bands.sgen_group
    )
    budgeted = (bands.budget < (bands.up + bands.down > 0).sum(axis=1)).any()
    linked = data.links or budgeted
    return not (linked or capped) and len(bands.groups) <= tuning.MAX_PROVEN_GROUPS


def prove_least_saving(
    alone: Recourse, trading: Recourse, tolerance: float
) -> tuple[Saving, float]:
    """The least saving found, and how much less any outcome saves: `tolerance`, or infinite."""
    data = alone.search.data
    bands, span = data.uncertainty, data.uncertainty.up + data.uncertainty.down

    def visit(position: Floats) -> Saving:
        """A position runs from 0 at the bottom of each band to 1 at its top."""
        error = position * span - bands.down
        width = np.where(error > 0, bands.up, bands.down)
        deviation = np.divide(error, width, out=0 * span, where=width > 0)
        deviation = deviation.round(tuning.DEVIATION_DECIMALS).clip(-1, 1)
        return Saving(alone.visit(deviation), trading.visit(deviation))

    positions = [np.c_[list(corner)] + 0 * span for corner in product((0.0, 1.0), repeat=len(span))]
    found, gaps = [visit(position) for position in positions], []
    while not any(each.alone.breach or each.trading.breach for each in found):
        without = np.array([each.alone.step_costs for each in found]) / data.cost_scale
        with_trade = np.array([each.trading.step_costs for each in found]) / data.cost_scale
        slopes = np.array([alone.search.slopes(each.alone.deviation) for each in found])
        tables = np.array(positions), without, slopes * span / data.cost_scale, with_trade
        try:
            steps = [_step_bound(*(a[..., t] for a in tables)) for t in range(data.step_count)]
        except QhullError:
            break
        loss = with_trade - without
        gaps.append(data.cost_scale * np.abs([b for b, _ in steps] - loss.max(axis=0)).sum())
        stalled = (
            len(gaps) > tuning.PROOF_PATIENCE and gaps[-1] > gaps[-1 - tuning.PROOF_PATIENCE] / 2
        )
        if gaps[-1] <= tolerance or stalled:
            found.append(visit(tables[0][loss.argmax(axis=0), :, np.arange(data.step_count)].T))
            return min(found, key=_amount), float(gaps[-1]) if gaps[-1] <= tolerance else np.inf
        positions.append(np.array([corner for _, corner in steps]).T)
        found.append(visit(positions[-1]))
    return min(found, key=_amount), np.inf


def _amount(saving: Saving) -> float:
    return saving.amount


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

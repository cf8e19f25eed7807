"""The rows of a dynamic gas flow in the operator's problem, and their repair."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.dynamic.limits import DynamicLimits
from ieng.model.gas.dynamic.rows import Rows
from ieng.solver.values import add_parameter, assign


class DynamicNetwork:
    """Limits `decisions` [decision][step]. Adds `block.breach` and `block.linepack_cost`.

    The rows jump when a front moves from one step to the next, so a repair can go to and fro. One
    that lasts therefore keeps the rows that it has found broken.
    """

    def __init__(self, block: pyo.Block, decisions: list[list[Any]], limits: DynamicLimits) -> None:
        self._block, self._limits, self._point = block, limits, limits.latest
        self._decisions = self._point.decisions
        self._forget()
        places = sum(len(rows.at_rest) for rows in (*self._point.groups, *self._kept))
        _add_rows(block, decisions, places, limits.lags)
        self._assign()

    def advance(self, decisions: Floats) -> bool:
        """Say whether the true margins are those that the last solve relied on."""
        last, self._decisions = self._point, decisions
        point = self._point = self._limits.near(decisions, last)
        assumed, actual = (
            np.array([rows.at(decisions).min(axis=0) for rows in each.groups])
            for each in (last, point)
        )
        broken = actual < np.minimum(assumed, 0) - tuning.TOLERANCE
        eased = (assumed < tuning.TOLERANCE) & (actual > assumed + 2 * tuning.TOLERANCE)
        settled = point.distance(decisions) <= 1 and not broken.any()
        settled &= self._rounds > 2 * tuning.PATIENCE or not eased.any()
        self._rounds += 1
        if self._rounds > tuning.PATIENCE:
            for kept, rows, steps in zip(self._kept, point.groups, broken, strict=True):
                _keep_worst(kept, rows, decisions, np.flatnonzero(steps))
        self._assign()
        return bool(settled)

    def conclude(self) -> None:
        """The repair is over under every outcome, so the next one starts with no kept rows."""
        self._forget()
        self._assign()

    def holds_limits(self) -> bool:
        return all((rows.at(self._decisions) > -tuning.HELD).all() for rows in self._point.groups)

    def p_bar(self) -> Floats:
        return self._point.p_bar

    def _forget(self) -> None:
        self._rounds = 0
        self._kept = [Rows.empty(tuning.KEPT_PLACES, rows) for rows in self._point.groups]

    def _assign(self) -> None:
        point, block = self._point, self._block
        rows = (*point.groups, *self._kept)
        assign(block.at_rest, np.concatenate([each.at_rest for each in rows]))
        assign(block.slope, np.concatenate([each.slope for each in rows]))
        assign(block.linepack_slope, point.linepack_slopes)
        at_rest = point.linepack_cost - (point.linepack_slopes * point.decisions).sum()
        assign(block.linepack_at_rest, at_rest)


def _keep_worst(kept: Rows, rows: Rows, decisions: Floats, steps: Any) -> None:
    """In the place of the kept row that has the most room."""
    worst, place = rows.at(decisions).argmin(axis=0), kept.at(decisions).argmax(axis=0)
    kept.at_rest[place[steps], steps] = rows.at_rest[worst[steps], steps].clip(min=0)
    kept.slope[place[steps], steps] = rows.slope[worst[steps], steps]


def _add_rows(block: pyo.Block, decisions: list[list[Any]], place_count: int, lags: int) -> None:
    places, axes, steps = range(place_count), range(len(decisions)), range(len(decisions[0]))
    add_parameter(block, "at_rest", places, steps)
    add_parameter(block, "slope", places, steps, axes, range(lags))
    add_parameter(block, "linepack_at_rest")
    add_parameter(block, "linepack_slope", axes, steps)
    block.breach = pyo.Var(steps, within=pyo.NonNegativeReals)

    @block.Constraint(places, steps)
    def within_limit(block: pyo.Block, place: int, t: int) -> Any:
        """The margin at rest, and what this step and the earlier ones add, is not negative."""
        added = pyo.quicksum(
            block.slope[place, t, axis, lag] * decisions[axis][t - lag]
            for axis in axes
            for lag in range(min(lags, t + 1))
        )
        return block.at_rest[place, t] + added + block.breach[t] >= 0

    moved = pyo.quicksum(block.linepack_slope[a, t] * decisions[a][t] for a in axes for t in steps)
    block.linepack_cost = pyo.Expression(expr=block.linepack_at_rest + moved)

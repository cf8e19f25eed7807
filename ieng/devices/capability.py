"""A generator's capability: p^2 + q^2 <= sn_mva^2, and q within its curve at p.

A curve need not be convex. The relaxation holds its convex hull. Where a solution leaves the curve
itself, the repair confines that step to the straight piece on which it lies.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.devices.link import Flow
from ieng.devices.opf_data import Curve
from ieng.solver.program import assign
from ieng.solver.repair import Progress

_TOLERANCE_MVAR = 2e-6  # answer: within what the replay allows
_SIDES = 4  # of a straight piece: two in p, and two in q


@dataclass(frozen=True)
class _Cuts:
    """The sides a p + b q <= c of the piece that each step is confined to."""

    curve: Curve
    p_mw: Flow
    q_mvar: Flow
    coefficients: pyo.Var  # [step, side, (a, b, c)]


class CapabilityModel:
    def __init__(self, block: pyo.Block, table: str) -> None:
        self._block = pyo.Block()
        block.add_component(f"{table}_capability", self._block)
        self._block.limits = pyo.ConstraintList()
        self._cuts: list[_Cuts] = []

    def add_rating(self, p_mw: Flow, q_mvar: Flow, sn_mva: float) -> None:
        for p, q in zip(p_mw, q_mvar, strict=True) if np.isfinite(sn_mva) else ():
            self._block.limits.add((p / sn_mva) ** 2 + (q / sn_mva) ** 2 <= 1)

    def add_curve(
        self, p_mw: Flow, q_mvar: Flow, curve: Curve, reach_mw: tuple[float, float]
    ) -> None:
        """`reach_mw` holds every active power that the generator can have."""
        self.add_rating(p_mw, q_mvar, curve.sn_mva)
        limits = self._block.limits
        for sign, bound in ((1.0, curve.max_q_mvar), (-1.0, curve.min_q_mvar)):
            for slope, offset in _upper_hull(curve.p_mw, sign * bound, reach_mw):
                for p, q in zip(p_mw, q_mvar, strict=True):
                    limits.add(sign * q <= slope * p + offset)
        sides = pyo.Var(range(len(p_mw)), range(_SIDES), range(3), initialize=0.0)
        self._block.add_component(f"sides_{len(self._cuts)}", sides)
        sides.fix()
        for t, (p, q) in enumerate(zip(p_mw, q_mvar, strict=True)):
            for side in range(_SIDES):
                limits.add(sides[t, side, 0] * p + sides[t, side, 1] * q <= sides[t, side, 2])
        self._cuts.append(_Cuts(curve, p_mw, q_mvar, sides))

    def restart(self) -> None:
        for cuts in self._cuts:
            assign(cuts.coefficients, np.tile([0.0, 0.0, 1.0], len(cuts.p_mw) * _SIDES))

    def advance(self) -> Progress:
        progress = Progress.SETTLED
        for cuts in self._cuts:
            p, q = (np.array([each.value for each in flow]) for flow in (cuts.p_mw, cuts.q_mvar))
            lower, upper = cuts.curve.q_range(p)
            for t in np.flatnonzero(np.maximum(lower - q, q - upper) > _TOLERANCE_MVAR).tolist():
                progress = Progress.UNPHYSICAL
                for side, values in enumerate(_piece(cuts.curve, p[t])):
                    for k, value in enumerate(values):
                        cuts.coefficients[t, side, k].set_value(float(value))
        return progress


def _upper_hull(p_mw: Floats, q_mvar: Floats, reach_mw: tuple[float, float]) -> list[Any]:
    """The slope and offset of each line of the least concave function above the curve."""
    low, high = reach_mw
    ends = [(p, float(np.interp(p, p_mw, q_mvar))) for p in reach_mw]
    points = [
        ends[0],
        *((p, q) for p, q in np.c_[p_mw, q_mvar].tolist() if low < p < high),
        ends[1],
    ]
    lines = [(0.0, max(q for _, q in points))]
    for (p0, q0), (p1, q1) in combinations(points, 2):
        if p1 > p0 and q1 != q0:
            slope = (q1 - q0) / (p1 - p0)
            if all(q <= q0 + slope * (p - p0) + _TOLERANCE_MVAR for p, q in points):
                lines.append((slope, q0 - slope * p0))
    return lines


def _piece(curve: Curve, p_mw: float) -> list[tuple[Any, Any, Any]]:
    """The sides of the straight piece of the curve that holds this power."""
    right = int(np.searchsorted(curve.p_mw, p_mw, side="right"))
    left, inside = right - 1, 0 < right < len(curve.p_mw)
    sides: list[tuple[Any, Any, Any]] = [
        (-1, 0, -curve.p_mw[left]) if right else (0, 0, 1),
        (1, 0, curve.p_mw[right]) if right < len(curve.p_mw) else (0, 0, 1),
    ]
    for sign, q in ((1, curve.max_q_mvar), (-1, curve.min_q_mvar)):
        slope = (q[right] - q[left]) / (curve.p_mw[right] - curve.p_mw[left]) if inside else 0.0
        at = max(left, 0)
        sides.append((-sign * slope, sign, sign * (q[at] - slope * curve.p_mw[at])))
    return sides

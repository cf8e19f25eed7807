"""Pressures and flows at the end of a sub-step, by the implicit Euler method and without inertia.

An edge obeys its steady law at the flow in its middle. What its linepack gains comes in equal
parts through its two ends. Flows and linepack are energy, so every node balances exactly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.pieces import volume_m3
from ieng.physics.gas.mixing.laws import FLOW, EdgeLaws
from ieng.physics.gas.mixing.shares import CREEP_MW

_FLOW_PRECISION = 1e-4  # of the largest flow, in a step of the iteration that is still taken
_PRESSURE_PRECISION = 1e-6  # likewise, of the largest squared pressure
_CONTRACTION = 0.2  # an iteration that gains less than this gets new derivatives
_ITERATIONS, _UNDAMPED_ITERATIONS = 100, 30
_LOWEST_SQUARED_BAR = 1e-4


class NoFlowError(ArithmeticError):
    """The pipes cannot deliver what is asked of them."""


@dataclass(frozen=True)
class Filling:
    """Hydrogen's share of the energy in each edge, and of what passes its two ends."""

    share: Floats  # [edge]
    end_share: Floats  # [end, edge]


@dataclass(frozen=True)
class Flows:
    squared_bar: Floats  # [node] absolute
    flow_mw: Floats  # [edge] in its middle
    linepack_mwh: Floats  # [edge]
    entering_mw: Floats  # [end, edge] negative where gas leaves the edge
    gate_mw: Floats  # [node]


class Hydraulics:
    """Newton's method, which keeps its derivatives for as long as they serve."""

    def __init__(self, grid: GasGrid, bypassed: Bools, duration_h: float) -> None:
        """With an infinite duration, the flow is steady."""
        self._blend, self._laws, self._duration_h = grid.blend, EdgeLaws(grid, bypassed), duration_h
        self._free = np.isnan(grid.nodes.gate_p_bar)
        self._ends, self._count = self._laws.ends, len(self._free)
        normal = NORMAL_TEMPERATURE / (NORMAL_PRESSURE * self._laws.temperature_k)
        self._m3_per_bar = volume_m3(grid) * normal
        self._factors: Any = None
        self._packing = np.zeros(self._ends.shape)  # MWh for each bar² at each end

    def solve(
        self, before_mwh: Floats, guess: Flows, net_demand_mw: Floats, filling: Filling
    ) -> Flows:
        """`before_mwh` is the linepack when the sub-step begins."""
        squared_bar, flow_mw, last_size = guess.squared_bar, guess.flow_mw, np.inf
        h2 = self._blend.volume_share(filling.share)
        # Friction follows the volume, which is the same at both ends even where the blend is not.
        at_ends = self._blend.hhv_kwh_per_m3(self._blend.volume_share(filling.end_share))
        as_filled = self._blend.hhv_kwh_per_m3(h2) / at_ends.mean(axis=0)
        for iteration in range(_ITERATIONS):
            pressures = squared_bar[self._laws.pressure_nodes]
            variables = np.array([*pressures, flow_mw * as_filled, filling.share, filling.share])
            linepack_mwh = self._linepack_mwh(squared_bar[self._ends], h2)
            entering_mw = self._entering_mw(flow_mw, linepack_mwh - before_mwh)
            lacking_mw = self._free * self._lacking_mw(entering_mw, net_demand_mw)
            error = np.concatenate([lacking_mw, self._laws.error(variables)])
            step = np.nan * error if self._factors is None else -self._factors.solve(error)
            if not self._size(step, squared_bar, flow_mw) <= _CONTRACTION * last_size:
                self._factorise(variables, as_filled, squared_bar[self._ends], h2)
                step = -self._factors.solve(error)
            last_size = self._size(step, squared_bar, flow_mw)
            if last_size > 1 and iteration >= _UNDAMPED_ITERATIONS:
                step /= 2
            squared_bar, flow_mw = squared_bar + step[: self._count], flow_mw + step[self._count :]
            if last_size <= 1:
                break
        if not (last_size <= 1 and squared_bar.min() > _LOWEST_SQUARED_BAR):
            raise NoFlowError
        # The balances are linear in this linepack, so the last step has met them to the last digit.
        linepack_mwh = linepack_mwh + (self._packing * step[self._ends]).sum(axis=0)
        entering_mw = self._entering_mw(flow_mw, linepack_mwh - before_mwh)
        gate_mw = ~self._free * self._lacking_mw(entering_mw, net_demand_mw)
        return Flows(squared_bar, flow_mw, linepack_mwh, entering_mw, gate_mw)

    def _linepack_mwh(self, squared_bar: Floats, h2: Floats) -> Floats:
        start, end = np.sqrt(np.maximum(squared_bar, _LOWEST_SQUARED_BAR))
        mean_bar = 2 / 3 * (start + end - start * end / (start + end))
        normal_m3 = self._m3_per_bar * mean_bar / self._blend.compressibility(h2, mean_bar)
        return normal_m3 * self._blend.linepack_kwh_per_m3(h2) / 1000

    def _entering_mw(self, flow_mw: Floats, gain_mwh: Floats) -> Floats:
        return np.array([flow_mw, -flow_mw]) + gain_mwh / (2 * self._duration_h)

    def _lacking_mw(self, entering_mw: Floats, net_demand_mw: Floats) -> Floats:
        return net_demand_mw + np.bincount(self._ends.ravel(), entering_mw.ravel(), self._count)

    def _size(self, step: Floats, squared_bar: Floats, flow_mw: Floats) -> float:
        """At most 1 for a step that is negligible."""
        least_mw = _FLOW_PRECISION * np.abs(flow_mw).max(initial=0) + CREEP_MW / 10
        in_flows = np.abs(step[self._count :]).max(initial=0) / least_mw
        in_pressures = np.abs(step[: self._count]).max() / np.abs(squared_bar).max()
        return float(np.maximum(in_flows, in_pressures / _PRESSURE_PRECISION))

    def _factorise(self, variables: Floats, as_filled: Floats, at_ends: Floats, h2: Floats) -> None:
        free, ends = self._free, self._ends
        nudge = 1e-6 * np.abs(at_ends).max(initial=1.0)
        here = self._linepack_mwh(at_ends, h2)
        nudged = [self._linepack_mwh(at_ends + nudge * unit[:, None], h2) for unit in np.eye(2)]
        self._packing = free[ends] * (np.array(nudged) - here) / nudge
        packing_mw = self._packing / (2 * self._duration_h)
        slopes, edge = self._laws.slopes(variables), self._count + np.arange(ends.shape[1])
        gate, (near, far) = np.flatnonzero(~free), self._laws.pressure_nodes
        blocks = [
            (gate, gate, np.ones(len(gate))),
            (ends[0], edge, 1.0 * free[ends[0]]),
            (ends[1], edge, -1.0 * free[ends[1]]),
            *((node, ends[end], free[node] * packing_mw[end]) for node in ends for end in (0, 1)),
            (edge, near, slopes[0] * free[near]),
            (edge, far, slopes[1] * free[far]),
            (edge, edge, slopes[FLOW] * as_filled),
        ]
        rows, columns, entries = (np.concatenate(part) for part in zip(*blocks, strict=True))
        if not np.isfinite(entries).all():
            raise NoFlowError
        matrix = csc_array((entries, (rows, columns)), shape=(self._count + len(edge),) * 2)
        try:
            self._factors = splu(matrix, relax=1, panel_size=1)
        except RuntimeError:  # singular, as where controls contradict each other
            raise NoFlowError from None

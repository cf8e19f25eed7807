"""One sub-step of a dynamic flow: its pressures and flows, and where the hydrogen goes.

An edge obeys its steady law at the flow in its middle. What its linepack gains comes in equal
parts through its two ends. Flows and linepack are energy, so every node balances exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats, Ints
from ieng.grids.gas.arrays import GasGrid, volume_m3
from ieng.replay.mixing import CREEP_MW, FLOW, EdgeLaws, Injections

_FLOW_PRECISION = 1e-4  # of the largest flow, in a step of the iteration that is still taken
_PRESSURE_PRECISION = 1e-6  # likewise, of the largest squared pressure
_CONTRACTION = 0.2  # an iteration that gains less than this gets new derivatives
_ITERATIONS, _UNDAMPED_ITERATIONS = 100, 30
_LOWEST_SQUARED_BAR = 1e-4

# A node holds this share of the gas in its pipes, so that it has a blend while nothing flows.
_NODE_HOLD, _LEAST_HOLD_MWH = 1e-7, 1e-13

_ALIKE = 2e-6  # neighbours whose shares round to the same multiple of this become one parcel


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


@dataclass(frozen=True)
class Parcels:
    """In the order of the edges, and in each from its from-end to its to-end. None is empty."""

    edge: Ints
    energy_mwh: Floats
    share: Floats  # hydrogen's, of the energy
    edge_count: int

    @classmethod
    def uniform(cls, linepack_mwh: Floats, share: float) -> "Parcels":
        edge = np.flatnonzero(linepack_mwh > 0)
        return cls(edge, linepack_mwh[edge], np.full(len(edge), share), len(linepack_mwh))

    @cached_property
    def linepack_mwh(self) -> Floats:
        return np.bincount(self.edge, self.energy_mwh, self.edge_count).astype(float)

    @cached_property
    def hydrogen_mwh(self) -> Floats:
        return np.bincount(self.edge, self.energy_mwh * self.share, self.edge_count).astype(float)

    def hydrogen_within(self, edge: Ints, end: Ints, depth_mwh: Floats) -> Floats:
        """The MWh of hydrogen in the gas that lies next to an end, 0 or 1, of each edge."""
        bounds, hydrogen, first = self._running_sums
        whole = self.linepack_mwh[edge]
        part = np.minimum(depth_mwh, whole) / np.where(whole > 0, whole, 1.0)
        mouth, inward = first[edge + end], 1 - 2 * end
        reached = np.interp(bounds[mouth] + inward * part, bounds, hydrogen)
        return inward * (reached - hydrogen[mouth]) * whole

    def moved(self, entering_mwh: Floats, shares: Floats) -> "Parcels":
        """After some ticks, in each of which `entering_mwh` [end, edge] came in or, if negative,
        went out. `shares` [tick, end, edge] is what lay before each end.
        """
        ticks = len(shares)
        front, back = (np.flatnonzero(mwh > 0) for mwh in entering_mwh)
        edge = np.concatenate([front.repeat(ticks), self.edge, back.repeat(ticks)])
        order = np.argsort(edge, kind="stable")
        energy_mwh = np.concatenate(
            [
                entering_mwh[0, front].repeat(ticks),
                self.energy_mwh,
                entering_mwh[1, back].repeat(ticks),
            ]
        )
        share = np.concatenate(
            [shares[::-1, 0, front].T.ravel(), self.share, shares[:, 1, back].T.ravel()]
        )
        overfull = Parcels(edge[order], energy_mwh[order], share[order], self.edge_count)
        return overfull._without(ticks * np.maximum(-entering_mwh, 0))

    def _without(self, gone_mwh: Floats) -> "Parcels":
        """Less what has left by each end, and with alike neighbours joined."""
        bounds, _, first = self._running_sums
        whole = self.linepack_mwh[self.edge]
        mouths = bounds[first]
        ahead = (bounds[:-1] - mouths[:-1][self.edge]) * whole
        behind = (mouths[1:][self.edge] - bounds[1:]) * whole
        left_mwh = self.energy_mwh - np.maximum(gone_mwh[0][self.edge] - ahead, 0)
        left_mwh -= np.maximum(gone_mwh[1][self.edge] - behind, 0)
        kept = np.flatnonzero(left_mwh > 0)
        edge, energy_mwh, share = self.edge[kept], left_mwh[kept], self.share[kept]
        starts = np.flatnonzero(np.diff(edge + np.round(share / _ALIKE) * _ALIKE / 2, prepend=-1))
        joined_mwh = np.add.reduceat(energy_mwh, starts)
        joined_share = np.add.reduceat(energy_mwh * share, starts) / joined_mwh
        return Parcels(edge[starts], joined_mwh, joined_share, self.edge_count)

    @cached_property
    def _running_sums(self) -> tuple[Floats, Floats, Ints]:
        """Of gas and of hydrogen before each parcel, and the first parcel of each edge.

        Each edge counts as one, so that a small pipe loses no digits beside a large one.
        """
        part = self.energy_mwh / self.linepack_mwh[self.edge]
        first = np.searchsorted(self.edge, np.arange(self.edge_count + 1))
        return np.append(0, part.cumsum()), np.append(0, (part * self.share).cumsum()), first


@dataclass(frozen=True)
class Contents:
    """All the gas that is in the network at one moment."""

    ends: Ints  # [end, edge] the nodes
    parcels: Parcels
    node_mwh: Floats
    node_share: Floats

    @classmethod
    def uniform(cls, ends: Ints, flows: Flows, share: float) -> "Contents":
        count = len(flows.squared_bar)
        around_mwh = np.bincount(ends.ravel(), np.tile(flows.linepack_mwh, 2), count)
        node_mwh = _NODE_HOLD * around_mwh + _LEAST_HOLD_MWH
        parcels = Parcels.uniform(flows.linepack_mwh, share)
        return cls(ends, parcels, node_mwh, np.full(count, share))

    @property
    def hydrogen_mwh(self) -> float:
        return float(self.parcels.hydrogen_mwh.sum() + self.node_mwh @ self.node_share)


class Transport:
    """One sub-step at constant flows. `shares` [tick, node] is what each node passes on."""

    def __init__(
        self, before: Contents, flows: Flows, injections: Injections, duration_h: float, ticks: int
    ) -> None:
        self._before, self._ticks = before, ticks
        tick_h, count = duration_h / ticks, len(before.node_mwh)
        self._entering_mwh = entering = flows.entering_mw * tick_h
        # Every end by which gas leaves its edge, with the node there and the node at the other end.
        self._end, self._edge = end, edge = np.nonzero(entering < 0)
        self._node, self._feeder = before.ends[end, edge], before.ends[1 - end, edge]
        self._out_mwh, fed_mwh = -entering[end, edge], np.maximum(entering[1 - end, edge], 0)
        # What is more than the edge holds passes within the tick. The rest waits its turn.
        held_mwh = before.parcels.linepack_mwh[edge]
        least_mwh = held_mwh + (ticks - 1) * np.minimum(fed_mwh - self._out_mwh, 0)
        self._direct_mwh = np.clip(self._out_mwh - least_mwh, 0, fed_mwh)
        self._queued_mwh = fed_mwh - self._direct_mwh

        fed_mw = np.maximum(flows.gate_mw, 0) + injections.source_mw + injections.hydrogen_mw
        self.throughput_mw = fed_mw + np.bincount(self._node, self._out_mwh, count) / tick_h
        self.shares = np.zeros((ticks, count))
        self._left_mwh = np.zeros(len(edge))  # of hydrogen, by each of these ends
        self._is_pure = not (injections.hydrogen_mw.any() or before.hydrogen_mwh)
        if not self._is_pure:
            self._mix(
                self.throughput_mw * tick_h + before.node_mwh, injections.hydrogen_mw * tick_h
            )

    def filling(self) -> Filling:
        """The blend in the edges after the sub-step, and of what passed their ends in it."""
        parcels, passed_mwh = self._before.parcels, self._ticks * self._entering_mwh
        end_share = self.shares.mean(axis=0)[self._before.ends]
        end_share[self._end, self._edge] = self._left_mwh / (self._ticks * self._out_mwh)
        hydrogen_mwh = parcels.hydrogen_mwh + (passed_mwh * end_share).sum(axis=0)
        end_share = end_share.clip(0, 1)
        share = np.divide(
            hydrogen_mwh,
            parcels.linepack_mwh + passed_mwh.sum(axis=0),
            out=end_share.mean(axis=0),
            where=parcels.linepack_mwh > 0,
        )
        return Filling(share.clip(0, 1), end_share)

    def after(self) -> Contents:
        before, entering_mwh = self._before, self._entering_mwh.copy()
        entering_mwh[self._end, self._edge] += self._direct_mwh
        entering_mwh[1 - self._end, self._edge] -= self._direct_mwh
        entering_mwh[:, before.parcels.linepack_mwh == 0] = 0
        if self._is_pure:
            linepack_mwh = before.parcels.linepack_mwh + self._ticks * entering_mwh.sum(axis=0)
            parcels = Parcels.uniform(linepack_mwh, 0.0)
        else:
            parcels = before.parcels.moved(entering_mwh, self.shares[:, before.ends])
        return Contents(before.ends, parcels, before.node_mwh, self.shares[-1])

    def _mix(self, total_mwh: Floats, injected_mwh: Floats) -> None:
        """A node's share is the mean of what it held and of all that arrives in the tick."""
        before, ticks, count = self._before, self._ticks, len(total_mwh)
        node, feeder, every = self._node, self._feeder, np.arange(count)
        entries = np.append(np.ones(count), -self._direct_mwh / total_mwh[node])
        places = np.append(every, node), np.append(every, feeder)
        mixing = splu(csc_array((entries, places), shape=(count, count)), relax=1, panel_size=1)

        # By the end of each tick the queue has given up old gas, and then that of earlier ticks.
        depth_mwh = np.c_[1 : ticks + 1] * (self._out_mwh - self._direct_mwh)
        old_mwh = before.parcels.hydrogen_within(self._edge, self._end, depth_mwh)
        beyond_mwh = np.maximum(depth_mwh - before.parcels.linepack_mwh[self._edge], 0)
        queued_mwh, waiting_mwh = self._queued_mwh, np.zeros(len(node))
        share, fed = before.node_share, np.zeros((ticks, len(node)))
        for tick in range(ticks):
            earlier_mwh = np.clip(beyond_mwh[tick] - np.c_[:tick] * queued_mwh, 0, queued_mwh)
            so_far_mwh = old_mwh[tick] + (earlier_mwh * fed[:tick]).sum(axis=0)
            arriving_mwh = np.bincount(node, so_far_mwh - waiting_mwh, count) + injected_mwh
            share = mixing.solve((arriving_mwh + before.node_mwh * share) / total_mwh).clip(0, 1)
            self.shares[tick], fed[tick], waiting_mwh = share, share[feeder], so_far_mwh
        self._left_mwh = waiting_mwh + self._direct_mwh * fed.sum(axis=0)

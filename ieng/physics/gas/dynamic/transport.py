"""Where the hydrogen goes during a sub-step, tick by tick. Gas mixes at nodes, and only there."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ieng.arrays import Floats, Ints
from ieng.physics.gas.dynamic.hydraulics import Filling, Flows
from ieng.physics.gas.dynamic.parcels import Parcels
from ieng.physics.gas.mixing.shares import Injections

# A node holds this share of the gas in its pipes, so that it has a blend while nothing flows.
_NODE_HOLD, _LEAST_HOLD_MWH = 1e-7, 1e-13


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

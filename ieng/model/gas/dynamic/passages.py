"""What has passed each end of each edge, as cumulative curves.

Gas keeps its order in a pipe, so the energy that went in before it is a label that it keeps. The
curves therefore tell when any gas entered, and how much hydrogen lies between two labels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Floats, Ints
from ieng.model.gas.dynamic.hydraulics import Load

SIGN = np.array([[1.0], [-1.0]])  # by end: what gas that enters does to the label there
_TRACE = 1e-9  # of the linepack at a node, held by the node itself so that it always has a blend


@dataclass(frozen=True)
class Mixed:
    """One sub-step of the blend. `mixing` solves the nodes' balances of hydrogen."""

    entering_mwh: Floats  # [end, edge]
    direct_mwh: Floats  # [end, edge] the part of what leaves that entered in the same sub-step
    hydrogen_mwh: Floats  # [end, edge] that enters
    node_share: Floats
    load: Load
    mixing: Any


class Passages:
    """Arrays are [moment, end, edge], for the moments between the sub-steps so far."""

    def __init__(self, ends: Ints, linepack_mwh: Floats, share: float, moments: int, nodes: int):
        self.ends, self.initial_share, self.now = ends, share, 0
        self.labels, self._hydrogen = np.zeros((2, moments, *ends.shape))
        self.labels[0, 1] = -linepack_mwh
        self._hydrogen[0] = share * self.labels[0]
        self._node_share = np.full(nodes, share)
        self._node_mwh = _TRACE * (self.at_nodes(np.array([linepack_mwh] * 2)) + 1e-3)

    @property
    def linepack_mwh(self) -> Floats:
        return self.labels[self.now, 0] - self.labels[self.now, 1]

    def at_nodes(self, by_end: Floats) -> Floats:
        return np.bincount(self.ends.ravel(), by_end.ravel(), len(self._node_share)).astype(float)

    def entry(self, edge: Ints, label: Floats, latest: Ints) -> tuple[Ints, Ints, Floats]:
        """The sub-step up to `latest` in which this gas last came in, the end, and the part of the
        sub-step that had gone by. The sub-step is -1 for gas that was there from the start.
        """
        moment, unknown, reach = np.full(len(edge), -1), np.flatnonzero(latest >= 0), 4
        latest = latest.copy()
        while len(unknown):
            tried = (latest[unknown, None] - np.arange(reach)).clip(min=0)
            edges, labels = edge[unknown, None], label[unknown, None]
            outside = (labels >= self.labels[tried, 0, edges]) | (
                labels <= self.labels[tried, 1, edges]
            )
            found = outside.any(axis=1)
            moment[unknown[found]] = tried[found, outside[found].argmax(axis=1)]
            latest[unknown] -= reach
            unknown, reach = unknown[~found & (latest[unknown] >= 0)], 4 * reach
        end = (label < self.labels[moment, 0, edge]).astype(np.int64)
        first, then = self.labels[moment, end, edge], self.labels[moment + 1, end, edge]
        part = np.divide(label - first, then - first, out=np.zeros(len(edge)), where=then != first)
        return moment, end, part.clip(0, 1)

    def mix(self, entering_mwh: Floats, fed_mwh: Floats, injected_mwh: Floats) -> Mixed:
        """The next sub-step, without taking it. `fed_mwh` is all that comes from outside."""
        labels, hydrogen, held_mwh = (
            self.labels[self.now],
            self._hydrogen[self.now],
            self.linepack_mwh,
        )
        leaving_mwh = (-entering_mwh).clip(min=0)
        direct_mwh = (leaving_mwh - held_mwh).clip(min=0)
        # The hydrogen in the old gas that leaves: all of it, or that up to the label that arrives.
        reached = np.where(direct_mwh > 0, hydrogen[::-1], hydrogen)
        end, edge = np.nonzero(
            (leaving_mwh > 0) & (direct_mwh == 0) & self._hydrogen[self.now].any()
        )
        reached[end, edge] = self._hydrogen_at(edge, (labels + SIGN * entering_mwh)[end, edge])
        old_mwh = SIGN * (hydrogen - reached)

        count, total_mwh = len(fed_mwh), fed_mwh + self.at_nodes(leaving_mwh) + self._node_mwh
        through, every = direct_mwh > 0, np.arange(count)
        places = np.append(every, self.ends[through]), np.append(every, self.ends[::-1][through])
        balances = sparse.csc_matrix((np.append(total_mwh, -direct_mwh[through]), places))
        mixing = splu(balances, relax=1, panel_size=1)
        known_mwh = injected_mwh + self.at_nodes(old_mwh) + self._node_mwh * self._node_share
        share = mixing.solve(known_mwh).clip(0, 1)

        at_ends = share[self.ends]
        moved_mwh = entering_mwh.clip(min=0) * at_ends - old_mwh - direct_mwh * at_ends[::-1]
        flowing = np.abs(entering_mwh) > self._node_mwh[self.ends]
        passing = np.divide(moved_mwh, entering_mwh, out=at_ends, where=flowing).mean(axis=0)
        held = np.divide(
            hydrogen[0] - hydrogen[1] + moved_mwh.sum(axis=0),
            held_mwh + entering_mwh.sum(axis=0),
            out=passing.copy(),
            where=held_mwh > 0,
        )
        load = Load(held.clip(0, 1), passing.clip(0, 1))
        return Mixed(entering_mwh, direct_mwh, moved_mwh, share, load, mixing)

    def take(self, mixed: Mixed) -> None:
        for curve, mwh in ((self.labels, mixed.entering_mwh), (self._hydrogen, mixed.hydrogen_mwh)):
            curve[self.now + 1] = curve[self.now] + SIGN * mwh
        self._node_share, self.now = mixed.node_share, self.now + 1

    def coast(self, sub_steps: int) -> None:
        """Carry the labels on past the last sub-step, at its flows and its linepack."""
        moved_mwh = (self.labels[-1] - self.labels[-2]).mean(axis=0)
        onward = self.labels[-1] + (1 + np.arange(sub_steps))[:, None, None] * moved_mwh
        self.labels = np.concatenate([self.labels, onward])

    def _hydrogen_at(self, edge: Ints, label: Floats) -> Floats:
        moment, end, part = self.entry(edge, label, np.full(len(edge), self.now - 1))
        first, then = self._hydrogen[moment, end, edge], self._hydrogen[moment + 1, end, edge]
        return np.where(moment < 0, self.initial_share * label, first + part * (then - first))

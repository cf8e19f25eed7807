"""The gas in the pipes as rows of parcels, which never mix. That keeps a front sharp."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ieng.arrays import Floats, Ints

_ALIKE = 2e-6  # neighbours whose shares round to the same multiple of this become one parcel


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

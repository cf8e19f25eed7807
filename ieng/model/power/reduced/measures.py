"""What the reduced formulation reads from a power flow: the slacks' supplies, and every limit."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, LIMITS
from ieng.model.power.reduced.power_flow import Inputs, PowerFlow
from ieng.model.tuning import ReducedTuning as Tuning

_LOW, _HIGH, _LOADING = (LIMITS.index(name) for name in ("low_voltage", "high_voltage", "loading"))


class Measures:
    """Each measure is a function of z = left V conj(right V), and is scaled to about one.

    That is its real part, or the root of it for a current, |z| for a rating in MVA, or arg z.
    The supplies come first, and the squared voltages that tap controllers watch count among them.
    A limit's measure is its excess, which is negative where it holds.
    """

    def __init__(
        self, data: PowerData, network: PowerFlow, active: Sequence[int], reactive: Sequence[int]
    ) -> None:
        """`active` and `reactive` are the nodes whose supply is measured."""
        nodes, lines = data.grid.nodes, data.grid.branches
        self._network, self.base_mw = network, data.base_mw
        watched = np.array(data.grid.taps.watched_nodes, np.int64)
        self.supply_node = np.array([*active, *reactive], np.int64)
        self.supply_equation = np.repeat([0, 1], [len(active), len(reactive)])
        self.supply_count = len(self.supply_node) + len(watched)
        self._supply_part = np.where(self.supply_equation, -1j, 1) / data.base_mw

        at = sparse.eye(*network.admittance.shape, format="csr")
        low, high = _limited_nodes(data)
        ends = np.concatenate([lines.from_node, lines.to_node])
        current = network.end_current
        by_current, loading = _rated(data, current, lines.max_from_current, lines.max_to_current)
        by_power, power = _rated(data, current, lines.max_from_mva, lines.max_to_mva)
        most_rad = np.concatenate([lines.max_angle_rad, -lines.min_angle_rad])
        by_angle = np.flatnonzero(most_rad < np.pi)
        far_ends = np.concatenate([lines.to_node, lines.from_node])
        rated = np.concatenate([by_current, by_power, by_angle]) % max(len(lines.ratio), 1)
        supply = sparse.diags(self._supply_part) @ at[self.supply_node]
        self.left = sparse.vstack(
            [
                supply,
                at[watched],
                -at[low],
                at[high],
                loading,
                at[ends[by_power]],
                at[ends[by_angle]],
            ],
            format="csr",
        )
        self.right = sparse.vstack(
            [
                network.admittance[self.supply_node],
                at[watched],
                at[low],
                at[high],
                loading,
                power,
                at[far_ends[by_angle]],
            ],
            format="csr",
        )
        self.count = self.left.shape[0]
        self.kind = np.repeat(  # a position in LIMITS, or -1 for a supply
            [-1, _LOW, _HIGH, _LOADING], [self.supply_count, len(low), len(high), len(rated)]
        )
        self._voltages = slice(self.supply_count, self.count - len(rated))
        self._currents, self._powers, self.angles = (
            slice(*pair)
            for pair in pairwise(
                np.cumsum([self._voltages.stop, *map(len, (by_current, by_power, by_angle))])
            )
        )
        self._most_rad = most_rad[by_angle, None]
        self.element = np.r_[self.supply_node, watched, low, high, rated]  # a node or a branch
        self._offset = np.concatenate([nodes.min_vm_pu[low] ** 2, -(nodes.max_vm_pu[high] ** 2)])
        self._near = np.append(Tuning.NEAR, np.inf)[self.kind, None]
        self._neighbours = self._find_neighbours(data, low, high, rated)

    def values(self, voltage: Complexes, inputs: Inputs) -> Floats:
        """[measure, step]"""
        taps = self._network.taps
        state = taps.state(voltage, taps.admittance(inputs.tap_pos))
        product = (self.left @ state) * (self.right @ state).conj()
        values = product.real.copy()
        own_use = (self._network.drawn(voltage, inputs.demand) - inputs.injection)[self.supply_node]
        values[: len(own_use)] += (self._supply_part[:, None] * own_use).real
        values[self._voltages] += self._offset[:, None]
        # Like the squared loading near its limit, but nearly linear in the set points.
        values[self._currents] = 2 * (np.sqrt(values[self._currents].clip(min=0)) - 1)
        values[self._powers] = 2 * (np.abs(product[self._powers]) - 1)
        values[self.angles] = np.angle(product[self.angles]) - self._most_rad
        return values

    def outer_slopes(self, rows: Ints, product: Complexes) -> Complexes:
        """[row, step]: c, where each of these measures changes by Re(c dz)."""
        size, least = np.abs(product), Tuning.LEAST_LOADING
        return np.select(
            [_within(rows, each) for each in (self._currents, self._powers, self.angles)],
            [
                1 / np.sqrt(size.clip(min=least**2)),
                2 * product.conj() / size.clip(min=least),
                -1j * product.conj() / size.clip(min=least) ** 2,
            ],
            1.0,
        )

    def outer_bends(self, rows: Ints, product: Complexes) -> tuple[Floats, Complexes]:
        """[row, step]: a and b, where its second derivative in z is a |dz|^2 + Re(b dz^2).

        That of a current is concave, and is left out.
        """
        size = np.abs(product).clip(min=Tuning.LEAST_LOADING)
        is_power, turn = _within(rows, self._powers), (product.conj() / size) ** 2
        return is_power / size, turn * (1j * _within(rows, self.angles) / size**2 - is_power / size)

    def are_near(self, excess: Floats) -> Bools:
        return excess > -self._near

    def to_watch(self, excess: Floats, watched: Bools) -> Bools:
        """[measure, step]: those that are watched, and the threatened limits that should be.

        Neighbouring limits are nearly the same row, so mostly the local peaks are enough.
        """
        open_excess = np.where(watched | ~self.are_near(excess), -np.inf, excess)
        if open_excess.max(initial=-np.inf) == -np.inf:
            return watched
        broken = open_excess > Tuning.LIMIT_TOLERANCE
        # A broken limit counts whatever its watched neighbours do, since those will be held.
        rivals = np.where(watched & broken.any(axis=0), -np.inf, excess)
        graph = self._neighbours
        is_peak = open_excess >= np.maximum.reduceat(rivals[graph.indices], graph.indptr[:-1])
        peaks = _highest(np.where(is_peak, open_excess, -np.inf), Tuning.MOST_NEW_PEAKS)
        others = _highest(np.where(broken & ~peaks, excess, -np.inf), Tuning.MOST_NEW_OTHERS)
        return watched | peaks | others

    def _find_neighbours(
        self, data: PowerData, low: Ints, high: Ints, rated: Ints
    ) -> sparse.csr_matrix:
        """[measure, measure]: limits of one kind at the two ends of a branch, or at one node."""
        lines, count = data.grid.branches, len(data.grid.nodes.shunt)
        at = sparse.identity(count, format="csr")
        ends = at[lines.from_node] + at[lines.to_node]
        adjacent = (ends.T @ ends + at).tocsr()
        touched = ends[rated]
        blocks = [adjacent[nodes][:, nodes] for nodes in (low, high)]
        return sparse.block_diag(
            [sparse.identity(self.supply_count), *blocks, touched @ touched.T], format="csr"
        )


def _limited_nodes(data: PowerData) -> tuple[Ints, Ints]:
    """Those whose voltage could be too low, and too high.

    A row for a set point that stays at its limit would have an arbitrary dual.
    """
    nodes = data.grid.nodes
    lowest, highest = (
        np.where(np.isnan(nodes.held_vm_pu), far, nodes.held_vm_pu) for far in (0.0, np.inf)
    )
    for each in data.grid.regulators:
        reach = (0.0, np.inf) if each.lets_go else (each.min_vm_pu, each.max_vm_pu)
        lowest[each.node], highest[each.node] = reach
    return np.flatnonzero(lowest < nodes.min_vm_pu), np.flatnonzero(highest > nodes.max_vm_pu)


def _rated(
    data: PowerData, current: sparse.csr_matrix, *ratings: Floats
) -> tuple[Ints, sparse.csr_matrix]:
    """The ends of branches whose rating is within reach, and their currents as a share of it."""
    rating, scale = np.concatenate(ratings), np.tile(data.flow_scale, 2)
    rated = np.flatnonzero(rating < BEYOND_REACH * scale)
    return rated, sparse.diags(1 / np.maximum(rating, scale / BEYOND_REACH)[rated]) @ current[rated]


def _within(rows: Ints, part: slice) -> Bools:
    return ((rows >= part.start) & (rows < part.stop))[:, None]


def _highest(values: Floats, count: int) -> Bools:
    """[row, step]: each step's `count` highest values, of those that are finite."""
    chosen = np.isfinite(values)
    for step in np.flatnonzero(chosen.sum(axis=0) > count):
        chosen[np.argsort(values[:, step], kind="stable")[:-count], step] = False
    return chosen

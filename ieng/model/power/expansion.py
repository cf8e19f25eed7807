"""The true power flow at some values of the ports, and its Taylor expansion there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, LIMITS
from ieng.model.power.power_flow import Inputs, Ports, PowerFlow, SolvedFlow
from ieng.model.tuning import PowerFlowTuning
from ieng.model.tuning import ReducedTuning as Tuning

_LOW, _HIGH, _LOADING = (LIMITS.index(name) for name in ("low_voltage", "high_voltage", "loading"))


@dataclass(frozen=True)
class _Step:
    rows: Ints  # the watched measures
    slopes: Floats  # [row, port]
    curved: Ints  # ports
    hessian: Floats  # [curved port, curved port]


@dataclass(frozen=True)
class Tangents:
    """One row for each watched measure of each step: value + slopes (ports - anchor)."""

    measure: Ints
    step: Ints
    value: Floats
    slopes: sparse.csr_matrix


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


class Expansion:
    """First order in each watched measure, and second order in their weighted sum."""

    def __init__(self, network: PowerFlow, ports: Ports, measures: Measures, most_curved: int):
        self._network, self._ports, self._measures = network, ports, measures
        self._most_curved = most_curved
        steps = ports.shape[0]
        self.anchor = ports.idle()
        self.voltage = np.repeat(network.idle_voltage()[:, None], steps, axis=1)
        self.values = np.zeros((measures.count, steps))
        self.watched = np.repeat(measures.kind[:, None] < 0, steps, axis=1)
        self._steps: dict[int, _Step] = {}
        self._picked: dict[bytes, tuple[sparse.csr_matrix, sparse.csr_matrix]] = {}
        # A set point has no effect where its node's equation is of the other kind.
        is_balance = network.is_balance[ports.node, ports.equation]
        self._acts = np.append(is_balance != ports.sets_voltage, [False, False])
        self._acts[ports.taps] = False  # a tap acts through currents, and gets no curvature

    def move(
        self, steps: Ints, target: Floats, allowed: Floats, weights: Floats, interest: Floats
    ) -> None:
        """Expand these steps anew at `target`, or as near to it as a power flow exists.

        `allowed` [kind of limit, step] is the excess that counts as none. `weights` are by measure
        and step. The ports of most `interest` [step, port] get exact curvature.
        """
        ports, measures = self._ports, self._measures
        for batch in self._batches(steps):
            start, end = self.anchor[batch], target[batch]
            inputs = ports.inputs(start, batch), ports.inputs(end, batch)
            flow, share = self._network.move(self.voltage[:, batch], *inputs)
            self.anchor[batch] = np.where(
                share[:, None] < 1, start + share[:, None] * (end - start), end
            )
            self.voltage[:, batch] = flow.voltage
            values = measures.values(flow.voltage, inputs[0].towards(inputs[1], share))
            self.values[:, batch] = values
            excess = values - allowed[:, batch][measures.kind]
            self.watched[:, batch] = measures.to_watch(excess, self.watched[:, batch])
            self._expand(flow, batch, weights, interest[batch])

    def tangents(self) -> Tangents:
        """The supplies come first."""
        steps, count = self._ports.shape
        parts = [self._steps[step] for step in range(steps)]
        measure = np.concatenate([part.rows for part in parts])
        step = np.repeat(np.arange(steps), [len(part.rows) for part in parts])
        order = np.argsort(measure >= self._measures.supply_count, kind="stable")
        measure, step = measure[order], step[order]
        entries = np.concatenate([part.slopes for part in parts])[order]
        columns = np.add.outer(step * count, np.arange(count))
        slopes = sparse.csr_matrix(
            (entries.ravel(), columns.ravel(), np.arange(len(step) + 1) * count),
            shape=(len(step), steps * count),
        )
        slopes.eliminate_zeros()
        return Tangents(measure, step, self.values[measure, step], slopes)

    def hessian(self) -> sparse.csr_matrix:
        """Over all steps' ports, with what is concave left out."""
        steps, count = self._ports.shape
        parts = [self._steps[step] for step in range(steps)]
        at = [step * count + part.curved for step, part in enumerate(parts)]
        rows = np.concatenate([each.repeat(len(each)) for each in at])
        columns = np.concatenate([np.tile(each, len(each)) for each in at])
        entries = np.concatenate([part.hessian.ravel() for part in parts])
        return sparse.csr_matrix((entries, (rows, columns)), shape=(steps * count,) * 2)

    def injection_slopes(self, weights: Floats) -> Floats:
        """[node, step]: the slope of the measures' weighted sum in the power fed at each node."""
        measures, network, slopes = self._measures, self._network, np.zeros(self.voltage.shape)
        rows = np.flatnonzero(self.watched.any(axis=1))
        for batch in self._batches(np.arange(len(self.anchor))):
            inputs = self._ports.inputs(self.anchor[batch], batch)
            flow, _ = network.move(self.voltage[:, batch], inputs, inputs)
            by_left, by_right = self._state_slopes(flow, rows)
            left, right = self._factors(rows)
            weighted = left.T @ (weights[rows][:, batch] * by_left)
            weighted += right.T @ (weights[rows][:, batch] * by_right)
            weighted = network.taps.on_voltages(weighted[..., None], flow.tapped)
            slopes[:, batch] = flow.adjoint(weighted)[:, 0, :, 0]
        active = np.flatnonzero(measures.supply_equation == 0)
        slopes[measures.supply_node[active]] = -weights[active] / measures.base_mw
        return slopes

    def _batches(self, steps: Ints) -> Iterator[Ints]:
        size = max(PowerFlowTuning.BATCH_NODES // len(self.voltage), 1)
        return (steps[first : first + size] for first in range(0, len(steps), size))

    def _factors(self, rows: Ints) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Those rows of the measures' two matrices. Mostly the same ones are asked for again."""
        if (key := rows.tobytes()) not in self._picked:
            self._picked = {key: (self._measures.left[rows], self._measures.right[rows])}
        return self._picked[key]

    def _expand(self, flow: SolvedFlow, steps: Ints, weights: Floats, interest: Floats) -> None:
        watched = self.watched[:, steps]
        rows = np.flatnonzero(watched.any(axis=1))
        left, right = self._factors(rows)
        by_left, by_right = self._state_slopes(flow, rows)
        by_state = left.toarray().T[:, None] * by_left.T + right.toarray().T[:, None] * by_right.T
        adjoint = flow.adjoint(self._network.taps.on_voltages(by_state, flow.tapped))
        slopes = self._port_slopes(flow.voltage, steps, adjoint)
        if len(self._ports.taps):
            slopes[self._ports.taps] = self._tap_slopes(flow.voltage, steps, adjoint, by_state)

        weights = weights[rows][:, steps]
        counts = (interest > 0).sum(axis=1).clip(max=self._most_curved)
        curved = np.argsort(-interest, axis=1, kind="stable")[:, : counts.max()]
        nodal = np.einsum("netr,rt->net", adjoint, weights)
        hessians = self._hessians(flow, curved, rows, weights, nodal)
        for at, (step, count) in enumerate(zip(steps.tolist(), counts.tolist(), strict=True)):
            own = watched[rows, at]
            self._steps[step] = _Step(
                rows[own], slopes[:, at, own].T, curved[at, :count], hessians[at, :count, :count]
            )

    def _tap_slopes(
        self, voltage: Complexes, steps: Ints, adjoint: Floats, by_state: Complexes
    ) -> Floats:
        """[group, step, row]: a tap's currents enter measures, and draw power from their nodes."""
        network, taps = self._network, self._network.taps
        currents = taps.slopes(voltage, self.anchor[steps][:, self._ports.taps].T)[..., None]
        node = taps.node.ravel()
        drawn = voltage[node, :, None] * currents.conj()
        by_injection = adjoint[node] * network.is_balance[node, :, None, None]
        slopes = (by_state[len(voltage) :] * currents).real
        slopes -= by_injection[:, 0] * drawn.real + by_injection[:, 1] * drawn.imag
        return (taps.of_gang @ slopes.reshape(len(node), -1)).reshape(-1, *slopes.shape[1:])

    def _state_slopes(self, flow: SolvedFlow, rows: Ints) -> tuple[Complexes, Complexes]:
        """[row, step]: a and b, where a measure changes by Re(a left dV + b right dV)."""
        state = self._network.taps.state(flow.voltage, flow.tapped)
        left, right = (factor @ state for factor in self._factors(rows))
        outer = self._measures.outer_slopes(rows, left * right.conj())
        return outer * right.conj(), (outer * left).conj()

    def _port_slopes(self, voltage: Complexes, steps: Ints, adjoint: Floats) -> Floats:
        """[port, step, row], from the slopes [node, equation, step, row] of the same measures."""
        ports, measures, network = self._ports, self._measures, self._network
        by_injection = adjoint * network.is_balance[..., None, None]
        supplies = np.arange(len(measures.supply_node))
        by_injection[measures.supply_node, measures.supply_equation, :, supplies] -= (
            1 / measures.base_mw
        )
        slopes = by_injection[ports.node, ports.equation]
        held = ports.node[ports.sets_voltage]
        slopes[ports.sets_voltage] = adjoint[held, 1] * network.is_held[held, None, None]
        load, other_demand, injection = ports.scaled_arrays(steps)
        whole = -network.drawn(voltage, load), injection - network.drawn(voltage, other_demand)
        parts = np.array([(each.real, each.imag) for each in whole])
        return np.concatenate([slopes, np.einsum("netr,went->wtr", by_injection, parts)])

    def _hessians(
        self,
        flow: SolvedFlow,
        curved: Ints,
        rows: Ints,
        weights: Floats,
        nodal: Floats,
    ) -> Floats:
        """[step, curved port, curved port] of the Lagrangian, made convex.

        Products and equations are all quadratic in V, so the voltages' slopes are all it takes.
        """
        ports, network = self._ports, self._network
        (steps, count), nodes = curved.shape, len(flow.voltage)
        if not count:
            return np.zeros((steps, 0, 0))
        causes = np.zeros((nodes, 2, steps, count))
        real = curved.clip(max=len(ports.node) - 1)
        causes[ports.node[real], ports.equation[real], *np.indices(curved.shape)] = self._acts[
            curved
        ]
        change = flow.response(causes)
        state, moved = (network.taps.state(each, flow.tapped) for each in (flow.voltage, change))

        def applied(matrix: sparse.csr_matrix) -> Complexes:
            return (matrix @ moved.reshape(len(moved), -1)).reshape(-1, steps, count)

        left, right = self._factors(rows)
        at_left, at_right = left @ state, (right @ state).conj()
        by_left, by_right, product = applied(left), applied(right), at_left * at_right
        outer = weights * self._measures.outer_slopes(rows, product)
        a, b = (weights * each / 2 for each in self._measures.outer_bends(rows, product))
        bent = (b != 0).any(axis=1)
        moves = (
            at_right[bent, :, None] * by_left[bent] + at_left[bent, :, None] * by_right[bent].conj()
        )
        prices = nodal * network.is_balance[..., None]
        held = network.is_held
        first = np.concatenate(
            [
                outer[..., None] * by_left,
                a[bent, :, None] * moves + (b[bent, :, None] * moves).conj(),
                -(prices[:, 0] - 1j * prices[:, 1])[..., None] * change,
                -nodal[held, 1, :, None] * change[held],
            ]
        )
        second = np.concatenate([by_right, moves, applied(network.admittance), change[held]])
        half = (first.transpose(1, 2, 0) @ second.conj().transpose(1, 0, 2)).real
        scale = ports.scale[curved][:, :, None] * ports.scale[curved][:, None]
        bends, directions = np.linalg.eigh((half + half.transpose(0, 2, 1)) * scale)
        return (directions * bends.clip(min=0)[:, None]) @ directions.transpose(0, 2, 1) / scale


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

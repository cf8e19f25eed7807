"""The true power flow at some values of the ports, and its Taylor expansion there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ieng.arrays import Complexes, Floats, Ints
from ieng.model.power.reduced.measures import Measures
from ieng.model.power.reduced.ports import Ports
from ieng.model.power.reduced.power_flow import Flow, PowerFlow
from ieng.model.tuning import PowerFlowTuning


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

    def _expand(self, flow: Flow, steps: Ints, weights: Floats, interest: Floats) -> None:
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
        """[gang, step, row]: a tap's currents enter measures, and draw power from their nodes."""
        network, taps = self._network, self._network.taps
        currents = taps.slopes(voltage, self.anchor[steps][:, self._ports.taps].T)[..., None]
        node = taps.node.ravel()
        drawn = voltage[node, :, None] * currents.conj()
        by_injection = adjoint[node] * network.is_balance[node, :, None, None]
        slopes = (by_state[len(voltage) :] * currents).real
        slopes -= by_injection[:, 0] * drawn.real + by_injection[:, 1] * drawn.imag
        return (taps.of_gang @ slopes.reshape(len(node), -1)).reshape(-1, *slopes.shape[1:])

    def _state_slopes(self, flow: Flow, rows: Ints) -> tuple[Complexes, Complexes]:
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
        flow: Flow,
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

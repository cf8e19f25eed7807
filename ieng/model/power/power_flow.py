"""The AC power flow of many steps at once by Newton's method, with its sensitivities.

A node has two equations. The first balances active power, or holds the angle at a slack. The
second balances reactive power, or holds the squared voltage at a slack or gen. The two unknowns
are the real and imaginary part of dV / V: the relative change in magnitude, and that in angle.

A problem acts on the flow through ports. A port is one quantity at one node, summed over the
devices there. Two more scale whole arrays: the load that forecast error moves, and all else that is
given, which is 1 except on the way there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.devices.tap.spec import Field
from ieng.errors import NotConvergedError
from ieng.grids.power.arrays import PowerGrid
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Feed, Quantity
from ieng.model.tuning import PowerFlowTuning, ReducedTuning

_NUDGE = 1e-4  # of a position, for a central difference

LOAD, GIVEN = -2, -1


@dataclass(frozen=True)
class Inputs:
    """What a power flow is given, each as [node, step]."""

    injection: Complexes  # at constant power
    demand: Complexes  # at 1 pu
    held_vm_squared: Floats
    tap_pos: Floats  # [group, step]

    def towards(self, other: "Inputs", share: Floats) -> "Inputs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Inputs(*(start + share * (end - start) for start, end in pairs))


@dataclass(frozen=True)
class SolvedFlow:
    """A solved power flow. Its sensitivities are arrays [node, equation or unknown, step, k]."""

    voltage: Complexes  # [node, step]
    factors: Any  # of the transposed Jacobian
    order: Ints  # of the nodes within it
    tapped: Complexes  # the admittance that the taps add

    def response(self, causes: Floats) -> Complexes:
        """[node, step, k]: the change in voltage when the equations' right sides rise so."""
        change = self._solve(causes, "T")
        return self.voltage[..., None] * (change[:, 0] + 1j * change[:, 1])

    def adjoint(self, weights: Complexes) -> Floats:
        """The slope of Re(weights . V) in each equation's right side. Weights: [node, step, k]."""
        relative = weights * self.voltage[..., None]
        return self._solve(np.stack([relative.real, -relative.imag], axis=1), "N")

    def _solve(self, right: Floats, transposed: str) -> Floats:
        stacked = right[self.order].transpose(3, 2, 0, 1)
        flat = self.factors.solve(stacked.reshape(len(stacked), -1).T, transposed)
        solution = np.empty_like(right)
        solution[self.order] = flat.T.reshape(stacked.shape).transpose(2, 3, 1, 0)
        return solution


class PowerFlow:
    """One network. Its matrices of currents apply to the state, as `TapCurrents` defines it."""

    def __init__(self, grid: PowerGrid) -> None:
        nodes, branches = grid.nodes, grid.branches
        self._grid, count = grid, len(nodes.shunt)
        identity = sparse.identity(count, format="csr")
        self._at_from, self._at_to = identity[branches.from_node], identity[branches.to_node]
        from_current, to_current = self._branch_admittances(with_shunts=True)
        admittance = (
            self._at_from.T @ from_current
            + self._at_to.T @ to_current
            + sparse.diags(nodes.shunt.conj())
        ).tocsr()
        taps = self.taps = TapCurrents(grid)
        self.admittance = sparse.hstack([admittance, taps.at_nodes], format="csr")
        end_current = sparse.vstack([from_current, to_current])
        self.end_current = sparse.hstack([end_current, taps.at_ends], format="csr")
        self.is_held = np.isfinite(nodes.held_vm_pu)
        is_slack = np.isin(np.arange(count), grid.slacks.node)
        self.is_balance = ~np.column_stack([is_slack, self.is_held])  # [node, equation]
        self._depends_on_voltage = nodes.constant_current.any() or nodes.constant_impedance.any()
        self._stale = (
            PowerFlowTuning.STALE_WITH_FREE_VOLTAGE
            if grid.regulators
            else PowerFlowTuning.STALE_JACOBIAN
        )

        pattern = (abs(admittance) + abs(admittance.T) + identity).tocsr()
        self._order = _elimination_order(pattern)
        pattern = pattern[self._order][:, self._order]
        pattern.sort_indices()
        self._starts, self._columns = pattern.indptr, pattern.indices
        self._row = self._order[np.repeat(np.arange(count), np.diff(pattern.indptr))]
        self._column = self._order[pattern.indices]
        self._entries = np.asarray(admittance[self._row, self._column]).reshape(-1, 1)
        self._diagonal = np.flatnonzero(self._row == self._column)[np.argsort(self._order)]
        keys, tapped = self._row * count + self._column, taps.node[:, None] * count + taps.node
        by_key = np.argsort(keys)
        self._tapped_entry = by_key[np.searchsorted(keys, tapped, sorter=by_key)]

    def idle_voltage(self) -> Complexes:
        """[node]: with no load and no shunts, which carries the ratios and phase shifts along."""
        slacks, held = self._grid.slacks, self._grid.nodes.held_vm_pu
        from_current, to_current = self._branch_admittances(with_shunts=False)
        series = (self._at_from.T @ from_current + self._at_to.T @ to_current).tocsr()
        voltage, free = np.zeros(len(held), complex), self.is_balance[:, 0]
        voltage[slacks.node] = held[slacks.node] * np.exp(1j * slacks.angle_rad)
        if free.any():
            voltage[free] = splu(series[free][:, free].tocsc()).solve(-(series @ voltage)[free])
        return np.where(self.is_held, held * np.exp(1j * np.angle(voltage)), voltage)

    def move(self, voltage: Complexes, start: Inputs, end: Inputs) -> tuple[SolvedFlow, Floats]:
        """From the flow at `start` towards `end`. Also returns the share of the way in each step.

        A step that has no solution at the end, as beyond voltage collapse, stops short of it.
        """
        share = np.ones(voltage.shape[1])
        for halving in range(PowerFlowTuning.HALVINGS + 2):
            flow, solved = self._newton(voltage, start.towards(end, share) if halving else end)
            if flow is not None and (solved := solved & self._follows(flow.voltage, voltage)).all():
                return flow, share
            share = np.where(solved, share, share / 2 * (halving < PowerFlowTuning.HALVINGS))
        raise NotConvergedError(
            "The power network has no power flow, even with its devices idle. Check the units of "
            "the loads, of the lines' impedance and charging, and of the transformers' ratings."
        )

    def drawn(self, voltage: Complexes, demand: Complexes) -> Complexes:
        """[node, step]: what a demand that is stated for 1 pu takes at this voltage."""
        if not self._depends_on_voltage:
            return demand
        magnitude = np.abs(voltage)
        return demand + self._dependent(demand, magnitude - 1, magnitude**2 - 1)

    def _follows(self, voltage: Complexes, before: Complexes) -> Bools:
        """[step]: a deep fall, or a right angle across a branch, shows a solution past the nose."""
        lines = self._grid.branches
        across = voltage[lines.from_node] * voltage[lines.to_node].conj()
        is_acute = (across * np.exp(-1j * lines.shift_rad)[:, None]).real > 0
        has_fallen = np.abs(voltage) < (1 - PowerFlowTuning.DEEPEST_FALL) * np.abs(before)
        return is_acute.all(axis=0) & ~has_fallen.any(axis=0)

    def _dependent(self, demand: Complexes, by_current: Floats, by_impedance: Floats) -> Complexes:
        nodes = self._grid.nodes
        share = nodes.constant_current[:, None] * by_current
        share += nodes.constant_impedance[:, None] * by_impedance
        return np.asarray(demand.real * share.real + 1j * demand.imag * share.imag, complex)

    def _branch_admittances(self, with_shunts: bool) -> tuple[Any, Any]:
        """[branch, node]: the current that enters at the from end, and at the to end."""
        lines, diagonal = self._grid.branches, sparse.diags
        tap = lines.ratio * np.exp(1j * lines.shift_rad)
        behind_tap = diagonal(1 / tap) @ self._at_from
        across = behind_tap - self._at_to
        from_current = diagonal(1 / lines.impedance) @ across
        to_current = diagonal(-1 / lines.reverse_impedance) @ across
        if with_shunts:
            from_current += diagonal(lines.from_admittance) @ behind_tap
            to_current += diagonal(lines.to_admittance) @ self._at_to
        return (diagonal(1 / tap.conj()) @ from_current).tocsr(), to_current.tocsr()

    def _newton(self, voltage: Complexes, inputs: Inputs) -> tuple[SolvedFlow | None, Bools]:
        size, factors = np.full(voltage.shape[1], np.inf), None
        tapped = self.taps.admittance(inputs.tap_pos)
        for iteration in range(PowerFlowTuning.ITERATIONS):
            power = voltage * (self.admittance @ self.taps.state(voltage, tapped)).conj()
            if size.max() > self._stale or iteration > PowerFlowTuning.CHORD_ITERATIONS:
                try:
                    factors = self._factorise(voltage, power, inputs.demand, tapped)
                except RuntimeError:  # singular
                    return None, size < PowerFlowTuning.TOLERANCE
            excess = inputs.injection - self.drawn(voltage, inputs.demand) - power
            residual = np.stack([excess.real, excess.imag], axis=1) * self.is_balance[..., None]
            residual[self.is_held, 1] = (inputs.held_vm_squared - abs(voltage) ** 2)[self.is_held]
            flow = SolvedFlow(voltage, factors, self._order, tapped)
            change = flow.response(residual[..., None])[..., 0]
            change /= voltage
            size = np.abs(change).max(axis=0)
            change *= PowerFlowTuning.LONGEST_STEP / size.clip(min=PowerFlowTuning.LONGEST_STEP)
            voltage = voltage * (1 + change.real) * np.exp(1j * change.imag)
            if size.max() < PowerFlowTuning.TOLERANCE:
                break
        return SolvedFlow(voltage, factors, self._order, tapped), size < PowerFlowTuning.TOLERANCE

    def _factorise(
        self, voltage: Complexes, power: Complexes, demand: Complexes, tapped: Complexes
    ) -> Any:
        """dS_i = S_i d_i + sum over j of V_i conj(Y_ij V_j d_j), where d = dV / V."""
        currents = self._entries * voltage[self._column]
        np.add.at(currents, self._tapped_entry, tapped * voltage[self.taps.node])
        by_magnitude = voltage[self._row] * currents.conj()
        by_angle = -1j * by_magnitude
        by_magnitude[self._diagonal] += power
        by_angle[self._diagonal] += 1j * power
        magnitude = np.abs(voltage)
        if self._depends_on_voltage:
            by_magnitude[self._diagonal] += self._dependent(demand, magnitude, 2 * magnitude**2)
        steps, entries = voltage.shape[1], len(self._row)
        blocks = np.empty((steps, entries, 2, 2))
        for unknown, slope in enumerate((by_magnitude.T, by_angle.T)):
            blocks[..., 0, unknown], blocks[..., 1, unknown] = slope.real, slope.imag
        blocks *= self.is_balance[self._row, :, None]
        blocks[:, self._diagonal[self._grid.slacks.node], 0, 1] = 1
        blocks[:, self._diagonal[self.is_held], 1, 0] = 2 * magnitude[self.is_held].T ** 2

        offsets = np.arange(steps)[:, None]
        columns = (self._columns + len(voltage) * offsets).ravel()
        starts = np.append(self._starts[:-1] + entries * offsets, steps * entries)
        jacobian = sparse.bsr_matrix((blocks.reshape(-1, 2, 2), columns, starts)).tocsr()
        # A network has next to no dense blocks, so SuperLU's search for them only costs time.
        return splu(jacobian.T, "NATURAL", PowerFlowTuning.PIVOT_THRESHOLD, relax=1, panel_size=1)


def _elimination_order(pattern: sparse.csr_matrix) -> Ints:
    """The nodes in an order that keeps the factors sparse. It is found once, for all steps."""
    dominant = pattern.astype(bool) + sparse.diags(np.diff(pattern.indptr).astype(float))
    return np.argsort(splu(dominant.tocsc(), "MMD_AT_PLUS_A").perm_c)


class TapCurrents:
    """A network's *state* is its voltages, followed by these currents at each tapped branch's ends.

    An *admittance* here is [end, end, branch, step]: what the taps add to a branch's 2 x 2 matrix.
    """

    def __init__(self, grid: PowerGrid) -> None:
        self._taps, lines, branch = grid.taps, grid.branches, grid.taps.branch
        self.node = np.array([lines.from_node[branch], lines.to_node[branch]])  # [end, branch]
        self._node_count, self.count = len(grid.nodes.shunt), self.node.size
        given = [getattr(lines, field.name.lower())[branch, None] for field in Field]
        self._given = _two_port(np.array(given, complex))
        self.at_nodes = _ones(self.node.ravel(), self._node_count)
        self.at_ends = _ones(np.append(branch, len(lines.ratio) + branch), 2 * len(lines.ratio))
        self.of_gang = _ones(np.tile(grid.taps.group_of_branch, 2), len(grid.taps.groups))

    def admittance(self, positions: Floats) -> Complexes:
        return _two_port(self._taps.fields(positions)) - self._given

    def slopes(self, voltage: Complexes, positions: Floats) -> Complexes:
        """[current, step]: how each changes with its tap's position, at these voltages."""
        change = self.admittance(positions + _NUDGE) - self.admittance(positions - _NUDGE)
        return self.state(voltage, change / (2 * _NUDGE))[self._node_count :]

    def state(self, voltage: Complexes, admittance: Complexes) -> Complexes:
        """From voltages, or their changes, as [node, step, ...]."""
        if not self.count:
            return voltage
        currents = np.einsum("ijbt,jbt...->ibt...", admittance, voltage[self.node])
        return np.concatenate([voltage, currents.reshape(self.count, *voltage.shape[1:])])

    def on_voltages(self, weights: Complexes, admittance: Complexes) -> Complexes:
        """Weights on the state [entry, step, k], as weights on the voltages that do the same."""
        own, others = np.split(weights, [self._node_count])
        if not self.count:
            return own
        folded = np.einsum("ijbt,ibtk->jbtk", admittance, others.reshape(2, -1, *own.shape[1:]))
        return own + (self.at_nodes @ folded.reshape(self.count, -1)).reshape(own.shape)


def _two_port(fields: Complexes) -> Complexes:
    impedance, from_admittance, to_admittance, ratio, shift_rad = fields
    tap, series = ratio * np.exp(1j * shift_rad), 1 / impedance
    return np.array(
        [
            [(series + from_admittance) / ratio**2, -series / tap.conj()],
            [-series / tap, series + to_admittance],
        ]
    )


def _ones(rows: Ints, row_count: int) -> sparse.csr_matrix:
    """With a single 1 in each column."""
    columns = np.arange(len(rows))
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (row_count, len(rows)))


class Ports:
    """Their values are arrays [step, port]."""

    def __init__(self, data: PowerData, feeds: Sequence[Feed], load_factor: Sequence[Any]) -> None:
        self._nodes, self._taps, steps = data.grid.nodes, data.grid.taps, data.step_count
        self.keys = sorted({(feed.quantity, feed.node) for feed in feeds})
        self.quantity, self.node = np.array(self.keys, np.int64).reshape(-1, 2).T
        self.equation = self.quantity.clip(max=1)
        self.taps = np.flatnonzero(self.quantity == Quantity.TAP_POS)  # in the order of the groups
        self.node[self.taps] = [data.grid.branches.to_node[g.branch[0]] for g in self._taps.groups]
        self.shape = steps, len(self.keys) + 2
        self.symbols = [each for feed in feeds for each in feed.flow] + list(load_factor)

        position = {key: port for port, key in enumerate(self.keys)}
        ports = [position[feed.quantity, feed.node] for feed in feeds] + [len(self.keys)]
        rows = np.add.outer(ports, self.shape[1] * np.arange(steps)).ravel()
        factors = np.repeat([feed.factor for feed in feeds] + [1.0], steps)
        self.of_symbols = sparse.csr_matrix(
            (factors, (rows, np.arange(len(rows)))), shape=(np.prod(self.shape), len(rows))
        )
        self.constant = np.zeros(self.shape)
        self.constant[:, GIVEN] = 1
        self.is_movable = self.holding(np.array([not each.fixed for each in self.symbols]))

        lines, node_scale = data.grid.branches, np.zeros(len(self._nodes.shunt))
        for ends in (lines.from_node, lines.to_node):
            np.maximum.at(node_scale, ends, data.flow_scale)
        node_scale[node_scale == 0] = data.base_mw
        self.sets_voltage = self.quantity == Quantity.VM_SQUARED
        scale = np.where(self.sets_voltage, ReducedTuning.VOLTAGE_SCALE, node_scale[self.node])
        scale[self.taps] = ReducedTuning.TAP_SCALE
        self.scale = np.append(scale, [1.0, 1.0])
        # The power that a move by one scale shifts.
        shifted = (
            np.where(self.sets_voltage, ReducedTuning.VOLTAGE_SHIFT, 1.0) * node_scale[self.node]
        )
        self.scale_mw = np.append(shifted, [data.base_mw] * 2)

    def values(self, symbols: Floats) -> Floats:
        return (self.of_symbols @ symbols[: len(self.symbols)]).reshape(self.shape) + self.constant

    def holding(self, marked: Bools) -> Bools:
        """[step, port]: whether any of the port's symbols is marked."""
        return (abs(self.of_symbols) @ marked[: len(self.symbols)]).reshape(self.shape) > 0

    def idle(self) -> Floats:
        """The values at which nothing is drawn or fed."""
        values = np.zeros(self.shape)
        voltages = np.flatnonzero(self.sets_voltage)
        values[:, voltages] = self._nodes.held_vm_pu[self.node[voltages]] ** 2
        values[:, self.taps] = self._taps.start
        return values

    def inputs(self, values: Floats, steps: Ints) -> Inputs:
        """`values` are those of these steps."""
        nodes, values = self._nodes, values.T
        injection = nodes.fixed_injection[:, steps] * values[GIVEN]
        held = np.repeat(nodes.held_vm_pu[:, None] ** 2, len(steps), axis=1)
        active, reactive, voltage, _ = (np.flatnonzero(self.quantity == each) for each in Quantity)
        injection.real[self.node[active]] += values[active]
        injection.imag[self.node[reactive]] += values[reactive]
        held[self.node[voltage]] = values[voltage]
        demand = nodes.load[:, steps] * values[LOAD] + nodes.other_demand[:, steps] * values[GIVEN]
        return Inputs(injection, demand, held, values[self.taps])

    def scaled_arrays(self, steps: Ints) -> tuple[Complexes, Complexes, Complexes]:
        """[node, step]: the demand that LOAD scales, and GIVEN's demand and injection."""
        nodes = self._nodes
        return nodes.load[:, steps], nodes.other_demand[:, steps], nodes.fixed_injection[:, steps]

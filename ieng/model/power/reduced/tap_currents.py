"""Taps away from their position in the net, as currents that add to those of the fixed matrix."""

import numpy as np
from scipy import sparse

from ieng.arrays import Complexes, Floats, Ints
from ieng.grids.power.arrays import PowerGrid
from ieng.grids.power.taps import Field

_NUDGE = 1e-4  # of a position, for a central difference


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
        self.of_gang = _ones(np.tile(grid.taps.gang_of_branch, 2), len(grid.taps.gangs))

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

"""What turns the cones of one scenario into a tight bound: rows to drop, and cuts to add.

A cone says l v >= P^2 + Q^2, and the physics says the opposite too. Over a box of P and Q, their
squares lie below the secant, which leaves little room for losses that do not exist. The boxes come
from the problem's own linear rows. They are those of each branch's far end, where the power does
not depend on the branch's own losses.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from ieng.arrays import Floats, Ints
from ieng.devices.tap.spec import Field
from ieng.model.power.data import PowerData
from ieng.model.power.network import PowerNetwork
from ieng.model.tuning import RelaxationTuning as Tuning
from ieng.solver.intervals import Intervals
from ieng.solver.program import Program

Rows = tuple[sparse.spmatrix, Floats]
"""matrix x <= constants"""


def obstacle(data: PowerData) -> str:
    """Why the cones of this network bound nothing, if so."""
    nodes, taps = data.grid.nodes, data.grid.taps
    sheds = len(data.grid.devices["lost_load"].index)
    if nodes.constant_current.any() or (sheds and nodes.constant_impedance.any()):
        return "a load that depends on the voltage has no relaxation"
    fields = taps.fields(_tap_reach(data))[: Field.RATIO]
    if not np.allclose(fields[..., 0], fields[..., 1], rtol=1e-9, atol=0):
        return "a tap that changes its transformer's impedance has no relaxation"
    return ""


class Cuts:
    """Of one scenario of a compiled relaxation. Arrays are flat, by branch and then by step."""

    def __init__(self, network: PowerNetwork, data: PowerData, program: Program) -> None:
        self._network, self._data, self._program = network, data, program
        block, lines, steps = network.block, data.grid.branches, data.step_count
        self._p, self._q, self._l = (
            program.columns(each.values())
            for each in (block.flow_p, block.flow_q, block.current_squared)
        )
        voltage = program.columns(block.voltage_squared.values()).reshape(-1, steps)
        sending, tapped = voltage[lines.from_node], data.grid.taps.branch
        sending[tapped] = program.columns(block.sending_squared.values()).reshape(-1, steps)
        ratio = np.where(np.isin(np.arange(len(lines.ratio)), tapped), 1.0, lines.ratio)
        self._tapped_voltages = voltage[lines.from_node[tapped]].ravel(), sending[tapped].ravel()

        self._depth = _depths(data)
        ends_far = self._ends_far = self._depth[lines.to_node] > self._depth[lines.from_node]
        self._v = np.where(ends_far[:, None], voltage[lines.to_node], sending).ravel()
        self._v_factor = np.where(ends_far, 1.0, ratio**-2).repeat(steps)
        self._loss = (ends_far * lines.impedance * data.flow_scale).repeat(steps)
        self._all = sparse.identity(len(program.symbols()[1]), format="csr")

    def local_rows(self) -> list[Any]:
        """The constraints that hold only near one solution, or for one choice."""
        block, is_open = self._network.block, self._data.export_price > self._data.import_price
        rows = [block.loop_angle, block.ideal_transformer, block.controller_band]
        tapped = set(self._data.grid.taps.branch.tolist())
        return [
            *(row for each in rows for row in each.values()),
            *(row for (*_, t), row in block.exchange_tariff.items() if is_open[t]),
            *(row for (b, *_), row in block.max_angle.items() if b in tapped),
            *(
                row
                for (b, at, _), row in block.max_current.items()
                if b in tapped and at == "start"
            ),
        ]

    def choices(self) -> Iterator[Rows]:
        """A tap may have any ratio within its reach, and a store shares a step by turns."""
        ratio = self._data.grid.taps.fields(_tap_reach(self._data))[Field.RATIO].real
        given, sending = (self._all[each] for each in self._tapped_voltages)
        for sign, end in ((1, ratio.min(axis=1)), (-1, ratio.max(axis=1))):
            factor = sparse.diags((end**-2).repeat(self._data.step_count))
            yield sign * (sending - factor @ given), np.zeros(given.shape[0])
        for link in self._network.links:
            if pairs := [(a, b) for a, b in zip(*link.either, strict=True) if a.ub and b.ub]:
                shares = (
                    sparse.diags([1 / each.ub for each in side]) @ self._program.selection(side)
                    for side in zip(*pairs, strict=True)
                )
                yield sum(shares), np.ones(len(pairs))

    def losses(self) -> sparse.csr_matrix:
        """[variable, variable]: what the flows at the branches' starts have over the far ones."""
        entries = np.r_[self._loss.real, self._loss.imag]
        places = np.r_[self._p, self._q], np.tile(self._l, 2)
        return sparse.csr_matrix((entries, places), shape=self._all.shape)

    def path_sums(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """Weights on these `rows` of the program, whose sums tie a far end's voltage to its flow.

        Intervals go from row to row, and so forget that all flows on a path rise together.
        """
        block, lines, steps = self._network.block, self._data.grid.branches, self._data.step_count
        drops, balances = (
            self._program.rows(each.values()).reshape(-1, steps)
            for each in (block.voltage_drop, block.active_balance)
        )
        flows, voltages = self._p.reshape(-1, steps), self._v.reshape(-1, steps)
        far = np.where(self._ends_far, lines.to_node, lines.from_node)
        near = lines.from_node + lines.to_node - far
        feeding = {far[b]: b for b in np.flatnonzero(self._depth[far] > self._depth[near]).tolist()}
        every = sparse.identity(rows.shape[0], format="csr")
        sums = [every[:0]]
        fed = [node for node in self._network.fed_nodes if node in feeding]
        for last in (
            feeding[node]
            for node in sorted(fed, key=lambda node: -self._depth[node])[: Tuning.MOST_PATHS]
        ):
            path = [last]
            while (b := feeding.get(near[path[-1]])) is not None:
                path.append(b)
            if path := path[1:]:
                others = np.r_[drops[path], balances[far[path]]].ravel()
                gone = rows[:, np.r_[voltages[path], flows[path]].ravel()]
                weights = spsolve(gone[others].T.tocsc(), -gone[drops[last]].T.tocsc())
                sums.append(every[drops[last]] + sparse.csr_matrix(weights.T) @ every[others])
        return sparse.vstack(sums)

    def hold_limits(self, box: Intervals) -> None:
        """A valid schedule needs no limit to give way."""
        box.confine(self._program.columns(self._network.block.violation.values()), 0.0, 0.0)
        box.confine(self._v, Tuning.LEAST_VM_PU**2, np.inf)

    def narrow(self, box: Intervals) -> None:
        """By l = (P^2 + Q^2) / v. In `box`, the flows are those at the far ends."""
        (p_low, p_high), (q_low, q_high), (v_low, v_high) = self._sides(box)
        least = np.clip(0, p_low, p_high) ** 2 + np.clip(0, q_low, q_high) ** 2
        most = np.maximum(-p_low, p_high) ** 2 + np.maximum(-q_low, q_high) ** 2
        box.confine(self._l, np.where(np.isfinite(least), least, 0) / v_high, most / v_low)

    def envelopes(self, box: Intervals) -> Iterator[Rows]:
        """l v is nowhere below its two planes of McCormick, nor above the secant."""
        sides = np.array(self._sides(box))
        kept = (np.abs(sides) < Tuning.WIDEST_BOX).all(axis=(0, 1))
        (p_low, p_high), (q_low, q_high), (v_low, v_high) = sides[..., kept]
        current, diagonal = self._all[self._l[kept]], sparse.diags
        p = self._all[self._p[kept]] - diagonal(self._loss.real[kept]) @ current
        q = self._all[self._q[kept]] - diagonal(self._loss.imag[kept]) @ current
        voltage = diagonal(self._v_factor[kept]) @ self._all[self._v[kept]]
        secant = diagonal(p_low + p_high) @ p + diagonal(q_low + q_high) @ q
        constant = Tuning.MARGIN - p_low * p_high - q_low * q_high
        for l_end, v_end in ((box.lower, v_low), (box.upper, v_high)):
            at = l_end[self._l[kept]]
            yield diagonal(v_end) @ current + diagonal(at) @ voltage - secant, constant + at * v_end

    def chords(self, box: Intervals) -> Rows | None:
        """Under a feed-in tariff the cost is concave, and above its chord. None if it has none."""
        block, data = self._network.block, self._data
        keys = [(n, t) for n, t in block.import_mw if data.export_price[t] > data.import_price[t]]
        power, cost = (
            self._program.columns(each[key] for key in keys)
            for each in (block.import_mw, block.exchange_cost)
        )
        ends = np.array([box.lower[power] - Tuning.MARGIN, box.upper[power] + Tuning.MARGIN])
        if not np.isfinite(ends).all():
            return None
        steps = [t for _, t in keys]
        prices = np.where(ends > 0, data.import_price[steps], data.export_price[steps])
        at_ends = prices * ends * data.step_h / data.cost_scale
        slope = (at_ends[1] - at_ends[0]) / (ends[1] - ends[0])
        return sparse.diags(slope) @ self._all[power] - self._all[cost], slope * ends[0] - at_ends[
            0
        ]

    def _sides(self, box: Intervals) -> list[tuple[Floats, Floats]]:
        lower, upper = box.lower, box.upper
        factors: list[tuple[Ints, Floats | float]] = [
            (self._p, 1.0),
            (self._q, 1.0),
            (self._v, self._v_factor),
        ]
        return [(factor * lower[at], factor * upper[at]) for at, factor in factors]


def _tap_reach(data: PowerData) -> Floats:
    """[group, lowest or highest]: the positions that its moves can reach."""
    taps = data.grid.taps
    stops = np.reshape([(group.lead.lowest, group.lead.highest) for group in taps.groups], (-1, 2))
    return stops.clip(np.c_[taps.start - taps.max_moves], np.c_[taps.start + taps.max_moves])


def _depths(data: PowerData) -> Floats:
    """[node]: the branches between it and the nearest slack."""
    lines, count = data.grid.branches, len(data.grid.nodes.shunt)
    ends = lines.from_node, lines.to_node
    graph = sparse.csr_matrix((np.ones(len(lines.ratio)), ends), (count, count))
    return dijkstra(graph, False, data.grid.slacks.node, unweighted=True, min_only=True)

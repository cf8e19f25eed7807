"""The cone formulation: the SOCP relaxation, and a repair that closes its gap to the physics.

The cone l >= f = (P^2 + Q^2) / v stays. The objective gains w |z| (l - tangent of f), which is
never negative and vanishes only on the cone, at the point of the tangent. Weights rise in steps
that have slack and fall back to what the cone's dual shows to be enough. This is the penalty
convex-concave procedure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Complexes, Floats
from ieng.model.power.branch_flow import add_branch_flow
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Duals, Feed
from ieng.model.tuning import MOST_ERROR_MW
from ieng.model.tuning import ConeTuning as Tuning
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress


@dataclass(frozen=True)
class _Point:
    """The branches' scaled variables, each as [branch, step]."""

    p: Floats
    q: Floats
    v: Floats  # squared voltage behind the ideal transformer

    def tangent(self, other: "_Point") -> Floats:
        """The tangent of f at this point, evaluated at `other`."""
        p, q = self.p / self.v, self.q / self.v
        return 2 * (p * other.p + q * other.q) - (p**2 + q**2) * other.v


@dataclass(frozen=True)
class ConeMemory:
    anchor: _Point
    weights: Floats


class ConeRelaxation:
    """The branch-flow model of one block, as it stands. It only measures its slack."""

    penalty: Any = 0

    def __init__(self, block: pyo.Block, data: PowerData, feeds: Sequence[Feed]) -> None:
        self.terms = add_branch_flow(block, data, feeds)
        self._block, self._data = block, data
        branches = data.grid.branches
        self._loss_mw = (np.abs(branches.impedance) * data.flow_scale**2)[:, None]  # per unit of l
        self._shape = (len(branches.ratio), data.step_count)
        self._anchor = _Point(np.zeros(self._shape), np.zeros(self._shape), np.ones(self._shape))
        self._weights = np.zeros(self._shape)
        most_mw = max(MOST_ERROR_MW, Tuning.SOLVER_NOISE * data.base_mw)
        self._tolerance_mw = min(Tuning.POWER_TOLERANCE * data.base_mw, most_mw)
        self.branch_slack_mw = np.zeros(self._shape)
        self.slack_mw = np.zeros(data.step_count)
        self.loose = np.zeros(data.step_count, bool)
        self.restart()
        self._linearise_angles(self._anchor)

    def duals(self, program: Program) -> Duals:
        block, lines, steps = self._block, self._data.grid.branches, self._data.step_count

        def summed(count: int, *constraints: pyo.Constraint) -> Floats:
            total = np.zeros((count, steps))
            for each in constraints:
                rows = np.array([(key[0], key[-1]) for key in each], np.int64).reshape(-1, 2).T
                np.add.at(total, tuple(rows), program.marginal_costs(each))
            return total

        nodes, vm_pu = len(block.nodes), self.vm_pu()
        product = vm_pu[lines.from_node] * vm_pu[lines.to_node] / lines.ratio[:, None]
        return Duals(
            load=summed(nodes, block.active_balance) / np.c_[block.balance_scales],
            low_voltage=summed(nodes, block.min_voltage),
            high_voltage=summed(nodes, block.max_voltage),
            loading=2 * summed(len(lines.ratio), block.max_current, block.max_power),
            angle=product * summed(len(lines.ratio), block.max_angle),
        )

    @property
    def _impedance(self) -> Complexes:
        """[branch, step], in the branches' scales."""
        return self.terms.impedance * self._data.flow_scale[:, None]

    def vm_pu(self) -> Floats:
        return np.sqrt(read(self._block.voltage_squared, self._data.step_count).clip(min=0))

    def memory(self) -> ConeMemory:
        return ConeMemory(self._anchor, self._weights)

    def recall(self, memory: ConeMemory) -> None:
        self._anchor, self._weights = memory.anchor, memory.weights
        self._linearise_angles(self._anchor)
        self.restart()

    def restart(self) -> None:
        self.terms.follow_taps()

    def advance(self, program: Program) -> Progress:
        self._measure()
        return Progress.UNPHYSICAL if self.loose.any() else Progress.SETTLED

    def _measure(self) -> tuple[_Point, Floats]:
        """Note the last solution's slack. Returns its point, and its squared voltages."""
        block, steps = self._block, self._data.step_count
        voltage = read(block.voltage_squared, steps).clip(min=Tuning.LEAST_VOLTAGE_SQUARED)
        sending = self.terms.sending_values(voltage)
        point = _Point(read(block.flow_p, steps), read(block.flow_q, steps), sending)
        slack = read(block.current_squared, steps) - point.tangent(point)
        self.branch_slack_mw = (self._loss_mw * slack).clip(min=0)
        self.slack_mw = (self._loss_mw * slack).sum(axis=0).clip(min=0)
        self.loose = self.slack_mw > self._tolerance_mw
        self.loose |= (np.abs(self._impedance) ** 2 * slack).sum(axis=0) > Tuning.VOLTAGE_TOLERANCE
        return point, voltage

    def _across(self, point: _Point) -> np.ndarray:
        """V_start conj(V_end) of the branches on loops, whose argument is the angle across."""
        loop = self._data.loops.branch
        return point.v[loop] - self._impedance[loop].conj() * (point.p + 1j * point.q)[loop]

    def _linearise_angles(self, point: _Point) -> None:
        loop, across = self._data.loops.branch, self._across(point)
        by_power = -self._impedance[loop].conj() / across
        by_voltage = (1 / across).imag
        self._angle_tangent = np.array([by_power.imag, by_power.real, by_voltage, np.angle(across)])
        assign(self._block.angle_tangent, self._angle_tangent)


class Cones(ConeRelaxation):
    """The same, with its repair."""

    def __init__(self, block: pyo.Block, data: PowerData, feeds: Sequence[Feed]) -> None:
        super().__init__(block, data, feeds)
        self._failures = np.zeros(data.step_count)
        add_parameter(block, "cone_price", ("l", "p", "q", "v"), block.branches, block.steps)
        price = block.cone_price
        block.cone_penalty = pyo.Expression(
            expr=pyo.quicksum(
                price[name, b, t] * variable
                for b in block.branches
                for t in block.steps
                for name, variable in (
                    ("l", block.current_squared[b, t]),
                    ("p", block.flow_p[b, t]),
                    ("q", block.flow_q[b, t]),
                    ("v", self.terms.sending(b, t)),
                )
            )
        )
        self.penalty = block.cone_penalty

    def recall(self, memory: ConeMemory) -> None:
        """Go on from where a like problem ended."""
        super().recall(memory)
        self._failures[:] = 0
        self._price_cones()

    def restart(self) -> None:
        """Call when the problem has changed, so that weights may fall again."""
        super().restart()
        self._may_fall = np.ones(self._data.step_count, bool)
        self._has_fallen = ~self._may_fall

    def advance(self, program: Program) -> Progress:
        data, (point, voltage), loose = self._data, self._measure(), self.loose
        drift = self._weights * self._loss_mw * (point.tangent(point) - self._anchor.tangent(point))
        settled = drift.sum() * data.step_h < Tuning.SETTLED * data.cost_scale * data.step_count
        tangents_hold = self._angles_hold(point) & self._magnitudes_hold(voltage)
        taps = self.terms.advance(voltage)

        self._weights = np.where(
            loose, self._raised_weights(loose), self._lowered_weights(loose, program, point.v)
        )
        self._anchor = point
        self._linearise_angles(self._anchor)
        self._price_cones()
        if loose.any() or not tangents_hold:
            return Progress.UNPHYSICAL
        return min(taps, Progress.SETTLED if settled else Progress.PHYSICAL)

    def _raised_weights(self, loose: Bools) -> Floats:
        """For the steps that have slack: the more, the longer they have had it."""
        self._failures = np.where(loose, np.minimum(self._failures + 1, Tuning.MOST_FAILURES), 0)
        highest = self._weights.max(axis=0, initial=0)
        raised = np.maximum(self._weights, Tuning.RAISED_SHARE * highest)
        raised *= 1 + self._failures**Tuning.GROWTH_EXPONENT
        resistive = np.abs(self._impedance.real) / np.abs(self._impedance)
        first = Tuning.FIRST_WEIGHT * np.interp(resistive, (0, 1), (Tuning.REACTANCE_SHARE, 1))
        scale = self._data.price_scale
        return raised.clip(first * scale, Tuning.MOST_WEIGHT * scale)

    def _lowered_weights(self, loose: Bools, program: Program, sending: Floats) -> Floats:
        """Weight beyond what closes a cone only holds the solution near the anchor."""
        data, weights = self._data, self._weights
        # A step that relapses keeps its weights, or they could rise and fall for ever.
        self._may_fall &= ~(loose & self._has_fallen)
        falling = self._may_fall & ~loose
        self._has_fallen |= falling
        cone_dual = program.marginal_costs(self._block.current_cone).reshape(self._shape)
        spare = cone_dual * sending / (self._loss_mw * data.step_h)
        enough = Tuning.HEADROOM * (weights - spare).clip(min=0)
        enough += Tuning.KEPT_SHARE * enough.max(axis=0, initial=0)
        weights = np.where(falling, np.minimum(weights, enough), weights)
        return weights.clip(min=Tuning.LEAST_WEIGHT * data.price_scale)

    def _price_cones(self) -> None:
        anchor = self._anchor
        price = self._weights * self._loss_mw * self._data.step_h
        p, q = anchor.p / anchor.v, anchor.q / anchor.v
        by_voltage = price * (p**2 + q**2)
        assign(self._block.cone_price, [price, -2 * price * p, -2 * price * q, by_voltage])

    def _angles_hold(self, point: _Point) -> bool:
        data, loop = self._data, self._data.loops.branch
        by_p, by_q, by_voltage, constant = self._angle_tangent
        voltage = point.v[loop]
        assumed = by_p * point.p[loop] + by_q * point.q[loop] + by_voltage * voltage + constant
        error = np.abs(np.angle(self._across(point)) - assumed)
        circulating_mw = error / np.abs(data.grid.branches.impedance[loop, None])
        return bool((circulating_mw < Tuning.POWER_TOLERANCE * data.base_mw).all())

    def _magnitudes_hold(self, voltage_squared: Floats) -> bool:
        magnitude = np.sqrt(voltage_squared[list(self._block.current_nodes)])
        error = np.abs(magnitude - read(self._block.magnitude, self._data.step_count))
        assign(self._block.last_magnitude, magnitude)
        return bool((error < Tuning.POWER_TOLERANCE).all())

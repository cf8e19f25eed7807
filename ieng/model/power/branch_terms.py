"""The branches as terms in the cones' variables. What a tap changes of them is a parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Complexes, Floats
from ieng.grids.power.taps import Field
from ieng.model.power.data import PowerData
from ieng.model.tuning import ConeTuning as Tuning
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, read


@dataclass(frozen=True)
class Branch:
    """One branch in plain Python numbers, which Pyomo multiplies far faster than numpy's."""

    start: int
    end: int
    z: complex
    reverse_z: complex
    start_y: complex
    end_y: complex
    ratio: float
    shift_rad: float
    scale: float


Rule = Callable[..., Sequence[float]]
"""From a branch, and any further arguments, to the coefficients of some variables."""


class BranchTerms:
    """The parameters follow the taps' last positions, at which they are exact."""

    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self._block, self._steps, self._taps = block, data.step_count, data.grid.taps
        lines, taps = data.grid.branches, data.grid.taps
        columns = (
            *(lines.from_node, lines.to_node, lines.impedance, lines.reverse_impedance),
            *(lines.from_admittance, lines.to_admittance, lines.ratio, lines.shift_rad),
            data.flow_scale,
        )
        self.branches = [Branch(*row) for row in zip(*(c.tolist() for c in columns), strict=True)]
        self._lines = lines
        self._gang = dict(zip(taps.branch.tolist(), taps.gang_of_branch.tolist(), strict=True))
        ends = np.reshape([(g.lead.lowest, g.lead.highest) for g in taps.gangs], (-1, 2))
        self._at_the_stops = self._tapped(taps.fields(ends))
        self._coefficients: dict[tuple[Any, ...], Sequence[Any]] = {}
        self._moving: list[tuple[Rule, int, tuple[Any, ...], Sequence[Any]]] = []
        self._from_voltage = np.ones((len(self._gang), self._steps))
        self._add_sending()

    def sending(self, b: int, t: int) -> Any:
        """The squared voltage behind the ideal transformer."""
        if b in self._gang:
            return self._block.sending_squared[b, t]
        branch = self.branches[b]
        return branch.ratio**-2 * self._block.voltage_squared[branch.start, t]

    def added_shift_rad(self, b: int, t: int) -> Any:
        if b not in self._gang:
            return 0
        tangent, position = self._block.tap_tangent, self._block.tap_pos[self._gang[b], t]
        return tangent["shift", b, t] + tangent["shift by tap", b, t] * position

    def combination(self, rule: Rule, b: int, t: int, side: str, *arguments: Any) -> Any:
        """`rule(branch, side, ...)` gives the factors on P, Q, l and the squared voltage there."""
        block, key = self._block, (rule, b, side, *arguments)
        if key not in self._coefficients:
            self._coefficients[key] = self._new_coefficients(rule, b, (side, *arguments))
        end = self.branches[b].end
        voltage = self.sending(b, t) if side == "start" else block.voltage_squared[end, t]
        variables = block.flow_p[b, t], block.flow_q[b, t], block.current_squared[b, t], voltage
        return sum(
            (factor[t] if isinstance(factor, list) else factor) * variable
            for factor, variable in zip(self._coefficients[key], variables, strict=True)
            if factor
        )

    def entering(self, b: int, t: int, side: str, part: str) -> Any:
        """The "real" or "imag" part of the power that enters the branch at that end."""
        return self.combination(_entering, b, t, side, part)

    def sending_values(self, voltage_squared: Floats) -> Floats:
        """[branch, step] of the last solution."""
        sending = voltage_squared[self._lines.from_node] / self._lines.ratio[:, None] ** 2
        sending[self._taps.branch] = read(self._block.sending_squared, self._steps)
        return sending.clip(min=Tuning.LEAST_VOLTAGE_SQUARED)

    def advance(self, voltage_squared: Floats) -> Progress:
        """Whether the last solution's taps were near enough to where the parameters took them."""
        if not self._gang:
            return Progress.SETTLED
        assumed = self._fields
        self._from_voltage = voltage_squared[self._lines.from_node[self._taps.branch]]
        self.follow_taps()
        true_sending = self._from_voltage / self._fields[Field.RATIO].real ** 2
        error = np.abs(true_sending - read(self._block.sending_squared, self._steps))
        if error.max() > Tuning.VOLTAGE_TOLERANCE:
            return Progress.UNPHYSICAL
        still = np.allclose(self._fields, assumed, Tuning.STILL_TAP, Tuning.STILL_TAP**2)
        return Progress.SETTLED if still else Progress.PHYSICAL

    def follow_taps(self) -> None:
        """Make the parameters exact at the values that `tap_pos` has now."""
        taps, block = self._taps, self._block
        self.impedance = np.repeat(self._lines.impedance[:, None], self._steps, axis=1)
        if not self._gang:
            return
        positions = read(block.tap_pos, self._steps)
        self._fields, slopes = taps.fields(positions), taps.fields(positions, 1).real
        self.impedance[taps.branch] = self._fields[Field.IMPEDANCE]
        ratio, shift = self._fields[Field.RATIO :].real
        at = positions[taps.gang_of_branch]
        by_tap = -2 * self._from_voltage * slopes[Field.RATIO] / ratio**3
        added = shift - self._lines.shift_rad[taps.branch, None] - slopes[Field.SHIFT_RAD] * at
        assign(block.tap_tangent, [ratio**-2, by_tap, -by_tap * at, added, slopes[Field.SHIFT_RAD]])
        branches = self._tapped(self._fields) if self._moving else {}
        for rule, b, arguments, coefficients in self._moving:
            for t, branch in enumerate(branches[b]):
                for factor, value in zip(coefficients, rule(branch, *arguments), strict=True):
                    if isinstance(factor, list):
                        factor[t].set_value(value, skip_validation=True)

    def _add_sending(self) -> None:
        block, tapped = self._block, list(self._gang)
        block.sending_squared = pyo.Var(tapped, block.steps, within=pyo.NonNegativeReals)
        parts = ("by voltage", "by tap", "constant", "shift", "shift by tap")
        add_parameter(block, "tap_tangent", parts, tapped, block.steps)

        @block.Constraint(tapped, block.steps)
        def ideal_transformer(block: pyo.Block, b: int, t: int) -> Any:
            """v_start / ratio(tap_pos)^2, as its tangent"""
            tangent = block.tap_tangent
            return block.sending_squared[b, t] == (
                tangent["by voltage", b, t] * block.voltage_squared[self.branches[b].start, t]
                + tangent["by tap", b, t] * block.tap_pos[self._gang[b], t]
                + tangent["constant", b, t]
            )

    def _new_coefficients(self, rule: Rule, b: int, arguments: tuple[Any, ...]) -> Sequence[Any]:
        """Each is a number, or a list with a parameter for each step."""
        given = rule(self.branches[b], *arguments)
        if b not in self._gang:
            return given
        lowest, highest = (rule(branch, *arguments) for branch in self._at_the_stops[b])
        coefficients: list[Any] = []
        for at, number in enumerate(given):
            if np.allclose([lowest[at], highest[at]], number, rtol=1e-12, atol=0):
                coefficients.append(number)
                continue
            name = f"tapped_factor_{len(self._moving)}_{at}"
            add_parameter(self._block, name, self._block.steps, value=number)
            coefficients.append(list(self._block.component(name).values()))
        self._moving.append((rule, b, arguments, coefficients))
        return coefficients

    def _tapped(self, fields: Complexes) -> dict[int, list[Branch]]:
        """Each tapped branch as it is in each column of `fields`."""
        return {
            b: [
                replace(
                    self.branches[b],
                    z=z,
                    reverse_z=z,
                    start_y=start_y,
                    end_y=end_y,
                    ratio=ratio.real,
                    shift_rad=shift.real,
                )
                for z, start_y, end_y, ratio, shift in fields[:, at].T.tolist()
            ]
            for at, b in enumerate(self._gang)
        }


def _entering(branch: Branch, side: str, part: str) -> list[float]:
    if side == "start":
        gain, loss, shunt = branch.scale + 0j, 0j, branch.start_y
    else:
        gain, shunt = -branch.scale * (branch.z / branch.reverse_z).conjugate(), branch.end_y
        loss = -gain * branch.z * branch.scale
    return [getattr(each, part) for each in (gain, 1j * gain, loss, shunt.conjugate())]

"""The AC power flow as branch-flow cones, for every step.

For a branch with impedance z, ratio t and flow scale s, the power entering the impedance is
s (flow_p + j flow_q) and its squared current is s^2 current_squared.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Complexes, Floats
from ieng.devices.tap.spec import Field
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, Feed, Quantity
from ieng.model.tuning import ConeTuning as Tuning
from ieng.solver.program import add_parameter, assign, read
from ieng.solver.repair import Progress

Rule = Callable[..., Sequence[float]]
"""From a branch, and any further arguments, to the coefficients of some variables."""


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
        self._gang = dict(zip(taps.branch.tolist(), taps.group_of_branch.tolist(), strict=True))
        ends = np.reshape([(g.lead.lowest, g.lead.highest) for g in taps.groups], (-1, 2))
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
        at = positions[taps.group_of_branch]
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


def add_branch_flow(block: pyo.Block, data: PowerData, feeds: Sequence[Feed]) -> BranchTerms:
    """Add the network's variables, physics and limits to `block`."""
    _add_variables(block, data)
    terms = BranchTerms(block, data)
    _add_voltage_drops(block, terms)
    _add_cones(block, terms)
    _add_balances(block, data, terms, feeds)
    _add_loop_angles(block, data, terms)
    _add_voltage_limits(block, data)
    _add_current_limits(block, data, terms)
    add_power_limits(block, data, terms)
    add_angle_limits(block, data, terms)
    return terms


def _add_variables(block: pyo.Block, data: PowerData) -> None:
    grid = data.grid
    block.nodes = pyo.RangeSet(0, len(grid.nodes.shunt) - 1)
    block.branches = pyo.Set(initialize=range(len(grid.branches.ratio)))
    block.voltage_squared = pyo.Var(block.nodes, block.steps, within=pyo.NonNegativeReals)
    block.current_squared = pyo.Var(block.branches, block.steps, within=pyo.NonNegativeReals)
    block.flow_p = pyo.Var(block.branches, block.steps)
    block.flow_q = pyo.Var(block.branches, block.steps)


def _add_voltage_drops(block: pyo.Block, terms: BranchTerms) -> None:
    def arriving(branch: Branch, side: str) -> list[float]:
        z = branch.z * branch.scale
        return [-2 * z.real, -2 * z.imag, abs(z) ** 2, 1.0]

    @block.Constraint(block.branches, block.steps)
    def voltage_drop(block: pyo.Block, b: int, t: int) -> Any:
        """v_end = v_start / t^2 - 2 (r P + x Q) + |z|^2 l"""
        at_the_end = block.voltage_squared[terms.branches[b].end, t]
        return terms.combination(arriving, b, t, "start") + -1 * at_the_end == 0

    @block.Constraint(list(block.watched_vm_squared))
    def watched_voltage(block: pyo.Block, n: int, t: int) -> Any:
        return block.watched_vm_squared[n, t] == block.voltage_squared[n, t]


def _add_cones(block: pyo.Block, terms: BranchTerms) -> None:
    @block.Constraint(block.branches, block.steps)
    def current_cone(block: pyo.Block, b: int, t: int) -> Any:
        """P^2 + Q^2 <= l v_start / t^2, which the physics meets with equality"""
        flow = block.flow_p[b, t] ** 2 + block.flow_q[b, t] ** 2
        return flow <= block.current_squared[b, t] * terms.sending(b, t)


def _add_balances(
    block: pyo.Block, data: PowerData, terms: BranchTerms, feeds: Sequence[Feed]
) -> None:
    nodes = data.grid.nodes
    ends: dict[int, list[tuple[int, str]]] = defaultdict(list)
    scales = [0.0] * len(block.nodes)
    for b, branch in enumerate(terms.branches):
        for node, side in ((branch.start, "start"), (branch.end, "end")):
            ends[node].append((b, side))
            scales[node] = max(scales[node], branch.scale)
    # The complex power that each node gains per unit of one of its own variables.
    gains = [[(-shunt, block.voltage_squared)] for shunt in nodes.shunt.tolist()]
    for node in block.slack_nodes:
        gains[node].append((1, block.import_mw))
    for node in block.reactive_slack_nodes:
        gains[node].append((1j, block.import_mvar))
    block.balance_scales = [scale or data.base_mw for scale in scales]
    _add_magnitudes(block, data)
    fed: dict[tuple[Quantity, int], list[Feed]] = defaultdict(list)
    for feed in feeds:
        fed[feed.quantity, feed.node].append(feed)

    def given(quantity: Quantity, n: int, t: int) -> list[Any]:
        return [feed.factor * feed.flow[t] for feed in fed.get((quantity, n), ())]

    def balance(part: str) -> Callable[[pyo.Block, int, int], Any]:
        load, other, fixed, by_current, by_impedance = (
            getattr(values, part).tolist()
            for values in (
                *(nodes.load, nodes.other_demand, nodes.fixed_injection),
                *(nodes.constant_current, nodes.constant_impedance),
            )
        )
        own = [
            [(getattr(gain, part), v) for gain, v in each if getattr(gain, part)] for each in gains
        ]

        def rule(block: pyo.Block, n: int, t: int) -> Any:
            """What branches, slacks and devices bring to a node is what its demand takes."""
            demand = load[n][t] * block.load_factor[t] + other[n][t]
            if by_current[n] or by_impedance[n]:
                response = by_impedance[n] * (block.voltage_squared[n, t] - 1)
                if by_current[n]:
                    response += by_current[n] * (block.magnitude[n, t] - 1)
                demand *= 1 + response
            demand += sum(terms.entering(b, t, side, part) for b, side in ends[n])
            supply = [gain * variable[n, t] for gain, variable in own[n]]
            supply += given(Quantity.Q_MVAR if part == "imag" else Quantity.P_MW, n, t)
            return (sum(supply) + fixed[n][t] - demand) / block.balance_scales[n] == 0

        return rule

    held = {n: vm for n, vm in enumerate(nodes.held_vm_pu.tolist()) if isfinite(vm)}
    block.active_balance = pyo.Constraint(block.nodes, block.steps, rule=balance("real"))
    balanced = [n for n in block.nodes if n not in held or n in block.reactive_slack_nodes]
    block.reactive_balance = pyo.Constraint(balanced, block.steps, rule=balance("imag"))

    @block.Constraint(list(held), block.steps)
    def held_voltage(block: pyo.Block, n: int, t: int) -> Any:
        """A slack or gen holds its voltage, with whatever reactive power that takes."""
        set_point = given(Quantity.VM_SQUARED, n, t) or [held[n] ** 2]
        return block.voltage_squared[n, t] == sum(set_point)


def _add_magnitudes(block: pyo.Block, data: PowerData) -> None:
    block.current_nodes = pyo.Set(
        initialize=np.flatnonzero(data.grid.nodes.constant_current).tolist()
    )
    block.magnitude = pyo.Var(block.current_nodes, block.steps)
    add_parameter(block, "last_magnitude", block.current_nodes, block.steps, value=1.0)

    @block.Constraint(block.current_nodes, block.steps)
    def magnitude_tangent(block: pyo.Block, n: int, t: int) -> Any:
        """|V| = sqrt(v), as its tangent at the last solution, for constant-current loads"""
        last = block.last_magnitude[n, t]
        return 2 * last * block.magnitude[n, t] == block.voltage_squared[n, t] + last * last


def _add_loop_angles(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    loops = data.loops
    drive = dict(zip(loops.branch.tolist(), loops.drive_rad.tolist(), strict=True))
    free = set(loops.free_nodes)
    block.angle = pyo.Var(loops.free_nodes, block.steps)
    add_parameter(block, "angle_tangent", ("p", "q", "v", "1"), list(drive), block.steps)

    @block.Constraint(list(drive), block.steps)
    def loop_angle(block: pyo.Block, b: int, t: int) -> Any:
        """The angle across the impedance, as its tangent, is the difference of the ends' angles."""
        branch, tangent = terms.branches[b], block.angle_tangent
        start, end = (block.angle[n, t] if n in free else 0 for n in (branch.start, branch.end))
        return start - end + drive[b] - terms.added_shift_rad(b, t) == (
            tangent["p", b, t] * block.flow_p[b, t]
            + tangent["q", b, t] * block.flow_q[b, t]
            + tangent["v", b, t] * terms.sending(b, t)
            + tangent["1", b, t]
        )


def _add_voltage_limits(block: pyo.Block, data: PowerData) -> None:
    low, high = (data.grid.nodes.min_vm_pu**2).tolist(), (data.grid.nodes.max_vm_pu**2).tolist()

    @block.Constraint([n for n in block.nodes if low[n] > 0], block.steps)
    def min_voltage(block: pyo.Block, n: int, t: int) -> Any:
        return block.voltage_squared[n, t] + block.violation["low_voltage", t] >= low[n]

    @block.Constraint([n for n in block.nodes if high[n] < BEYOND_REACH], block.steps)
    def max_voltage(block: pyo.Block, n: int, t: int) -> Any:
        return block.voltage_squared[n, t] + -1 * block.violation["high_voltage", t] <= high[n]


def _add_current_limits(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    lines, tapped, ratings = data.grid.branches, set(data.grid.taps.branch.tolist()), {}
    for b, branch in enumerate(terms.branches):
        start, end = float(lines.max_from_current[b]), float(lines.max_to_current[b])
        if not (branch.start_y or branch.end_y or b in tapped) and branch.z == branch.reverse_z:
            start, end = min(start, end / branch.ratio), float("inf")  # one current at both ends
        for side, rating in (("start", start), ("end", end)):
            if rating < BEYOND_REACH * branch.scale:
                ratings[b, side] = max(rating, branch.scale / BEYOND_REACH)

    def squared_loading(branch: Branch, side: str, rating: float) -> list[float]:
        if side == "start":
            k, y, drop, rating = 1 + 0j, branch.start_y, 0j, rating * branch.ratio
        else:
            k, y, drop = -branch.z / branch.reverse_z, branch.end_y, branch.z * branch.scale
        cross = 2 * k.conjugate() * y * branch.scale
        by_current = abs(k * branch.scale) ** 2 - (cross * drop).real
        return [each / rating**2 for each in (cross.real, -cross.imag, by_current, abs(y) ** 2)]

    @block.Constraint(list(ratings), block.steps)
    def max_current(block: pyo.Block, b: int, side: str, t: int) -> Any:
        """|k I + y V|^2 <= rating^2 at an end with shunt y: linear in l, P, Q and v"""
        loading = terms.combination(squared_loading, b, t, side, ratings[b, side])
        return loading - block.violation["loading", t] <= 1


def add_power_limits(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    lines = data.grid.branches
    ratings = {
        (b, side): max(rating, scale / BEYOND_REACH)
        for side, values in (("start", lines.max_from_mva), ("end", lines.max_to_mva))
        for b, (rating, scale) in enumerate(np.c_[values, data.flow_scale].tolist())
        if rating < BEYOND_REACH * scale
    }
    block.end_power = pyo.Var(list(ratings), ("real", "imag"), block.steps)  # in ratings

    @block.Constraint(list(ratings), block.steps)
    def max_power(block: pyo.Block, b: int, side: str, t: int) -> Any:
        """P^2 + Q^2 <= rating^2, for the power that enters the branch at that end"""
        parts = (block.end_power[b, side, part, t] for part in ("real", "imag"))
        return sum(each**2 for each in parts) - block.violation["loading", t] <= 1

    def end_power(block: pyo.Block, b: int, side: str, part: str, t: int) -> Any:
        power = terms.entering(b, t, side, part)
        return power / ratings[b, side] == block.end_power[b, side, part, t]

    block.end_power_is = pyo.Constraint(
        list(ratings), ("real", "imag"), block.steps, rule=end_power
    )


def add_angle_limits(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    """A limit a quarter of a turn or more from the phase shift is never reached."""
    lines = data.grid.branches
    across = {1: lines.max_angle_rad - lines.shift_rad, -1: lines.min_angle_rad - lines.shift_rad}
    limited = [
        (b, side)
        for side, limits in across.items()
        for b in np.flatnonzero(np.abs(limits) < np.pi / 2).tolist()
    ]

    def excess(branch: Branch, _: str, side: int, limit_rad: float) -> list[float]:
        turn = complex(side * np.exp(-1j * (limit_rad - branch.shift_rad)))
        drop = -turn * branch.z.conjugate() * branch.scale
        return [drop.imag, drop.real, 0.0, turn.imag]

    @block.Constraint(limited, block.steps)
    def max_angle(block: pyo.Block, b: int, side: int, t: int) -> Any:
        """Im(W exp(-j limit)) <= 0, where W = V_start conj(V_end) = v_start / t^2 - conj(z) S"""
        limit_rad = (lines.max_angle_rad if side > 0 else lines.min_angle_rad)[b]
        beyond = terms.combination(excess, b, t, "start", side, limit_rad)
        return beyond - block.violation["loading", t] <= 0


def _entering(branch: Branch, side: str, part: str) -> list[float]:
    if side == "start":
        gain, loss, shunt = branch.scale + 0j, 0j, branch.start_y
    else:
        gain, shunt = -branch.scale * (branch.z / branch.reverse_z).conjugate(), branch.end_y
        loss = -gain * branch.z * branch.scale
    return [getattr(each, part) for each in (gain, 1j * gain, loss, shunt.conjugate())]

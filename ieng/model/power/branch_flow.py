"""The AC power flow as branch-flow cones, for every step.

For a branch with impedance z, ratio t and flow scale s, the power entering the impedance is
s (flow_p + j flow_q) and its squared current is s^2 current_squared.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.model.power.branch_limits import add_angle_limits, add_power_limits
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, Feed, Quantity
from ieng.solver.values import add_parameter


@dataclass(frozen=True)
class _Branch:
    """One branch in plain Python numbers, which Pyomo multiplies far faster than numpy's."""

    start: int
    end: int
    z: complex
    reverse_z: complex
    start_y: complex
    end_y: complex
    ratio: float
    start_rating: float
    end_rating: float
    scale: float


def add_branch_flow(block: pyo.Block, data: PowerData, feeds: Sequence[Feed]) -> None:
    """Add the network's variables, physics and limits to `block`."""
    lines = data.grid.branches
    columns = (
        *(lines.from_node, lines.to_node, lines.impedance, lines.reverse_impedance),
        *(lines.from_admittance, lines.to_admittance, lines.ratio),
        *(lines.max_from_current, lines.max_to_current, data.flow_scale),
    )
    branches = [_Branch(*row) for row in zip(*(each.tolist() for each in columns), strict=True)]
    _add_variables(block, data)
    _add_voltage_drops(block, branches)
    _add_cones(block, branches)
    _add_balances(block, data, branches, feeds)
    _add_loop_angles(block, data, branches)
    _add_voltage_limits(block, data)
    _add_current_limits(block, branches)
    add_power_limits(block, data)
    add_angle_limits(block, data)


def _add_variables(block: pyo.Block, data: PowerData) -> None:
    grid = data.grid
    block.nodes = pyo.RangeSet(0, len(grid.nodes.shunt) - 1)
    block.branches = pyo.Set(initialize=range(len(grid.branches.ratio)))
    block.voltage_squared = pyo.Var(block.nodes, block.steps, within=pyo.NonNegativeReals)
    block.current_squared = pyo.Var(block.branches, block.steps, within=pyo.NonNegativeReals)
    block.flow_p = pyo.Var(block.branches, block.steps)
    block.flow_q = pyo.Var(block.branches, block.steps)


def _add_voltage_drops(block: pyo.Block, branches: list[_Branch]) -> None:
    @block.Constraint(block.branches, block.steps)
    def voltage_drop(block: pyo.Block, b: int, t: int) -> Any:
        """v_end = v_start / t^2 - 2 (r P + x Q) + |z|^2 l"""
        branch = branches[b]
        z = branch.z * branch.scale
        return (
            branch.ratio**-2 * block.voltage_squared[branch.start, t]
            + -2 * z.real * block.flow_p[b, t]
            + -2 * z.imag * block.flow_q[b, t]
            + abs(z) ** 2 * block.current_squared[b, t]
            + -1 * block.voltage_squared[branch.end, t]
        ) == 0


def _add_cones(block: pyo.Block, branches: list[_Branch]) -> None:
    @block.Constraint(block.branches, block.steps)
    def current_cone(block: pyo.Block, b: int, t: int) -> Any:
        """P^2 + Q^2 <= l v_start / t^2, which the physics meets with equality"""
        branch = branches[b]
        sending = branch.ratio**-2 * block.voltage_squared[branch.start, t]
        flow = block.flow_p[b, t] ** 2 + block.flow_q[b, t] ** 2
        return flow <= block.current_squared[b, t] * sending


def _add_balances(
    block: pyo.Block, data: PowerData, branches: list[_Branch], feeds: Sequence[Feed]
) -> None:
    nodes = data.grid.nodes
    # The complex power that each node gains per unit of a variable, by the variable's first index.
    gains: dict[int, list[tuple[complex, pyo.Var, int]]] = defaultdict(list)
    shunts, scales = nodes.shunt.tolist(), [0.0] * len(block.nodes)
    for b, branch in enumerate(branches):
        arriving = branch.scale * (branch.z / branch.reverse_z).conjugate()
        for node, gain in ((branch.start, -branch.scale), (branch.end, arriving)):
            gains[node] += [(gain, block.flow_p, b), (1j * gain, block.flow_q, b)]
            scales[node] = max(scales[node], branch.scale)
        gains[branch.end].append((-arriving * branch.z * branch.scale, block.current_squared, b))
        shunts[branch.start] += branch.start_y.conjugate() / branch.ratio**2
        shunts[branch.end] += branch.end_y.conjugate()
    for node, shunt in enumerate(shunts):
        gains[node].append((-shunt, block.voltage_squared, node))
    for node in block.slack_nodes:
        gains[node].append((1, block.import_mw, node))
    for node in block.reactive_slack_nodes:
        gains[node].append((1j, block.import_mvar, node))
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
        network = {
            node: [(getattr(gain, part), v, key) for gain, v, key in terms if getattr(gain, part)]
            for node, terms in gains.items()
        }

        def rule(block: pyo.Block, n: int, t: int) -> Any:
            """What branches, slacks and devices bring to a node is what its demand takes."""
            demand = load[n][t] * block.load_factor[t] + other[n][t]
            if by_current[n] or by_impedance[n]:
                response = by_impedance[n] * (block.voltage_squared[n, t] - 1)
                if by_current[n]:
                    response += by_current[n] * (block.magnitude[n, t] - 1)
                demand *= 1 + response
            supply = [gain * variable[key, t] for gain, variable, key in network[n]]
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


def _add_loop_angles(block: pyo.Block, data: PowerData, branches: list[_Branch]) -> None:
    loops = data.loops
    drive = dict(zip(loops.branch.tolist(), loops.drive_rad.tolist(), strict=True))
    free = set(loops.free_nodes)
    block.angle = pyo.Var(loops.free_nodes, block.steps)
    add_parameter(block, "angle_tangent", ("p", "q", "v", "1"), list(drive), block.steps)

    @block.Constraint(list(drive), block.steps)
    def loop_angle(block: pyo.Block, b: int, t: int) -> Any:
        """The angle across the impedance, as its tangent, is the difference of the ends' angles."""
        branch, tangent = branches[b], block.angle_tangent
        start, end = (block.angle[n, t] if n in free else 0 for n in (branch.start, branch.end))
        return start - end + drive[b] == (
            tangent["p", b, t] * block.flow_p[b, t]
            + tangent["q", b, t] * block.flow_q[b, t]
            + tangent["v", b, t] * block.voltage_squared[branch.start, t]
            + tangent["1", b, t]
        )


def _add_voltage_limits(block: pyo.Block, data: PowerData) -> None:
    low, high = (data.grid.nodes.min_vm_pu**2).tolist(), (data.grid.nodes.max_vm_pu**2).tolist()

    @block.Constraint([n for n in block.nodes if low[n] > 0], block.steps)
    def min_voltage(block: pyo.Block, n: int, t: int) -> Any:
        return block.voltage_squared[n, t] + block.breach["low_voltage", t] >= low[n]

    @block.Constraint([n for n in block.nodes if high[n] < BEYOND_REACH], block.steps)
    def max_voltage(block: pyo.Block, n: int, t: int) -> Any:
        return block.voltage_squared[n, t] + -1 * block.breach["high_voltage", t] <= high[n]


def _add_current_limits(block: pyo.Block, branches: list[_Branch]) -> None:
    ratings = {}
    for b, branch in enumerate(branches):
        start, end = branch.start_rating * branch.ratio, branch.end_rating
        if not (branch.start_y or branch.end_y) and branch.z == branch.reverse_z:
            start, end = min(start, end), float("inf")  # one current flows at both ends
        for side, rating in (("start", start), ("end", end)):
            if rating < BEYOND_REACH * branch.scale:
                ratings[b, side] = max(rating, branch.scale / BEYOND_REACH)

    @block.Constraint(list(ratings), block.steps)
    def max_current(block: pyo.Block, b: int, side: str, t: int) -> Any:
        """|k I + y V|^2 <= rating^2 at an end with shunt y: linear in l, P, Q and v"""
        branch = branches[b]
        if side == "start":
            k, y, drop = 1 + 0j, branch.start_y, 0j
            voltage = branch.ratio**-2 * block.voltage_squared[branch.start, t]
        else:
            k, y, drop = -branch.z / branch.reverse_z, branch.end_y, branch.z * branch.scale
            voltage = block.voltage_squared[branch.end, t]
        cross = 2 * k.conjugate() * y * branch.scale
        current = (
            (abs(k * branch.scale) ** 2 - (cross * drop).real) * block.current_squared[b, t]
            + cross.real * block.flow_p[b, t]
            + -cross.imag * block.flow_q[b, t]
            + abs(y) ** 2 * voltage
        )
        return current / ratings[b, side] ** 2 - block.breach["loading", t] <= 1

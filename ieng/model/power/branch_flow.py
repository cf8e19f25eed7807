"""The AC power flow as branch-flow cones, for every step.

For a branch with impedance z, ratio t and flow scale s, the power entering the impedance is
s (flow_p + j flow_q) and its squared current is s^2 current_squared.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.model.power.branch_limits import add_angle_limits, add_power_limits
from ieng.model.power.branch_terms import Branch, BranchTerms
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, Feed, Quantity
from ieng.solver.values import add_parameter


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
    add_parameter(block, "angles_count", value=1.0)

    @block.Constraint(list(drive), block.steps)
    def loop_angle(block: pyo.Block, b: int, t: int) -> Any:
        """The angle across the impedance, as its tangent, is the difference of the ends' angles."""
        branch, tangent = terms.branches[b], block.angle_tangent
        start, end = (block.angle[n, t] if n in free else 0 for n in (branch.start, branch.end))
        across = block.angles_count * (start - end + drive[b])
        return across - terms.added_shift_rad(b, t) == (
            tangent["p", b, t] * block.flow_p[b, t]
            + tangent["q", b, t] * block.flow_q[b, t]
            + tangent["v", b, t] * terms.sending(b, t)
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
        return loading - block.breach["loading", t] <= 1

"""The duals of a solved network, as prices by bus and as what each limit costs.

A repair term only moves a solution along the physics' own gradient, or vanishes at the optimum, so
these are the multipliers of the true problem.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case.limits import loading_limits
from ieng.columns import column
from ieng.grids.power.arrays import PowerGrid
from ieng.grids.power.ratings import switch_loading_limit
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Duals
from ieng.solver.program import Program

_NOISE = 1e-5  # in cost scales, for a limit that is scaled to about one
_EXCHANGE = {
    ("import_mw", 1): "mu_import_mw",
    ("import_mw", -1): "mu_export_mw",
    ("import_mvar", 1): "mu_max_q_mvar",
    ("import_mvar", -1): "mu_min_q_mvar",
}


def marginal_columns(
    block: pyo.Block, data: PowerData, program: Program, duals: Duals
) -> dict[str, Floats]:
    """`lam_p` per MWh, and for each limit that binds, `mu_*` per hour and unit of that limit."""
    nodes = data.grid.bus_node
    columns = {column("bus", bus, "lam_p"): duals.load[node] for bus, node in nodes.items()}
    limits: dict[str, Floats] = defaultdict(lambda: np.zeros(data.step_count))
    for name, dual, per_unit in (
        *_voltages(block, data, program, duals),
        *_branches(data, duals),
        *_supplies(block, data, program),
    ):
        limits[name] += np.where(dual > _NOISE * data.cost_scale, dual * per_unit, 0.0)
    columns |= {name: values for name, values in limits.items() if values.any()}
    return {name: values / data.step_h for name, values in columns.items()}


def by_key(program: Program, constraints: pyo.Constraint, steps: int) -> dict[tuple, Floats]:
    """The marginal costs of constraints whose last index is the step, by the other indices."""
    found: dict[tuple, Floats] = defaultdict(lambda: np.zeros(steps))
    for (*key, t), dual in zip(constraints, program.marginal_costs(constraints), strict=True):
        found[tuple(key)][t] = dual
    return found


_Limit = tuple[str, Floats, float]  # its column, its dual, and the slope of its row in the limit


def _voltages(
    block: pyo.Block, data: PowerData, program: Program, duals: Duals
) -> Iterator[_Limit]:
    """Nothing can be gained at a node whose voltage is given."""
    grid, squared = data.grid, {-1: duals.low_voltage.copy(), 1: duals.high_voltage.copy()}
    for (side, node), dual in by_key(program, block.set_point_range, data.step_count).items():
        squared[side][node] += dual
    is_given = np.isfinite(grid.nodes.held_vm_pu)
    is_given[list(block.set_nodes)] = False
    bus_of = _first_buses(grid)
    for side, name in ((-1, "min_vm_pu"), (1, "max_vm_pu")):
        binds = (squared[side] > _NOISE * data.cost_scale).any(axis=1) & ~is_given
        for node in np.flatnonzero(binds).tolist():
            limit = getattr(grid.nodes, name)[node]
            yield column("bus", bus_of[node], f"mu_{name}"), squared[side][node], 2 * limit


def _branches(data: PowerData, duals: Duals) -> Iterator[_Limit]:
    names, noise = data.grid.branches.names, _NOISE * data.cost_scale
    for branch in np.flatnonzero((duals.loading > noise).any(axis=1)).tolist():
        table, index = names[branch]
        if table == "switch":
            percent = switch_loading_limit(data.case)
        else:
            percent = loading_limits(data.case, table)[index]
        yield column(table, index, "mu_loading_percent"), duals.loading[branch], 1 / percent
    for branch in np.flatnonzero((duals.angle > noise).any(axis=1)).tolist():
        yield column(*names[branch], "mu_va_diff_degree"), duals.angle[branch], np.radians(1)


def _supplies(block: pyo.Block, data: PowerData, program: Program) -> Iterator[_Limit]:
    holder, steps = data.grid.holders, data.step_count
    for (quantity, node, side), dual in by_key(program, block.max_exchange, steps).items():
        yield column(*holder[node], _EXCHANGE[quantity, side]), dual, 1 / data.base_mw
    for (node, side), dual in by_key(program, block.reactive_range, steps).items():
        yield column(*holder[node], _EXCHANGE["import_mvar", side]), dual, 1 / data.base_mw


def _first_buses(grid: PowerGrid) -> dict[int, int]:
    return {node: bus for bus, node in reversed(grid.bus_node.items())}

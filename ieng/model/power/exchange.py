"""What both formulations share: the exchange with the upstream grid, and its limits."""

from typing import Any

import pyomo.environ as pyo

from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH, LIMITS
from ieng.solver.values import add_parameter


def add_exchange(block: pyo.Block, data: PowerData) -> None:
    """Add the components that a formulation finds in its block."""
    block.slack_nodes = pyo.Set(initialize=data.grid.slacks.node.tolist())
    block.import_mw = pyo.Var(block.slack_nodes, block.steps)
    limited = {node for quantity, node, _ in _exchange_limits(data) if quantity == "import_mvar"}
    limited |= {each.node for each in data.grid.regulators if each.counts_reactive_power}
    block.reactive_slack_nodes = pyo.Set(initialize=sorted(limited))
    block.import_mvar = pyo.Var(block.reactive_slack_nodes, block.steps)
    block.watched_vm_squared = pyo.Var(data.grid.taps.watched_nodes, block.steps)
    # Limits give way at a high price, so that a hopeless step still shows what it would need.
    block.breach = pyo.Var(LIMITS, block.steps, within=pyo.NonNegativeReals)
    add_parameter(block, "load_factor", block.steps, value=1.0)
    _add_exchange_limits(block, data)


def _add_exchange_limits(block: pyo.Block, data: PowerData) -> None:
    limits = _exchange_limits(data)

    @block.Constraint(list(limits), block.steps)
    def max_exchange(block: pyo.Block, quantity: str, n: int, direction: int, t: int) -> Any:
        excess = direction * block.component(quantity)[n, t] - limits[quantity, n, direction]
        return excess / data.base_mw <= block.breach["exchange", t]


def _exchange_limits(data: PowerData) -> dict[tuple[str, int, int], float]:
    """(variable, slack node, direction) -> the most that may flow in that direction."""
    slacks = data.grid.slacks
    return {
        (quantity, node, direction): limit
        for quantity, direction, values in (
            ("import_mw", 1, slacks.max_import_mw),
            ("import_mw", -1, slacks.max_export_mw),
            ("import_mvar", 1, slacks.max_q_mvar),
            ("import_mvar", -1, -slacks.min_q_mvar),
        )
        for node, limit in zip(slacks.node.tolist(), values.tolist(), strict=True)
        if limit < BEYOND_REACH * data.base_mw
    }

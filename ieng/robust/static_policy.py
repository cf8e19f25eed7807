"""The power operator's worst case over the whole set, if its batteries follow one fixed schedule.

The steps are then independent, so the worst case is the sum of each step's dearest choice, less
what the budgets spare. That is one conic program, with a copy of the network for each pattern.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from ieng.arrays import Floats, Ints
from ieng.model.power.operator import PowerOperator


def add_static_policy(operator: PowerOperator, patterns: Sequence[Floats], budget: Ints) -> None:
    """`operator` has only the forecast so far. `patterns` hold every choice of every step."""
    block, data = operator.block, operator.data
    (forecast,) = operator.scenarios
    plan, copies = forecast.network.block, []
    for pattern in patterns:
        scenario = operator.add_steps() if pattern.any() else forecast
        scenario.set_outcome(pattern)
        copy = scenario.network.block
        copies.append(copy)
        if copy is not plan:
            copy.same_batteries = pyo.Constraint(
                plan.storages,
                plan.steps,
                rule=lambda copy, s, t: copy.storage_mw[s, t] == plan.storage_mw[s, t],
            )
    block.worst_step_cost = pyo.Var(block.steps)  # in cost scales, as is the next
    block.budget_price = pyo.Var(range(len(budget)), within=pyo.NonNegativeReals)

    @block.Constraint(range(len(patterns)), block.steps)
    def dearest_choice(block: pyo.Block, k: int, t: int) -> Any:
        spent = sum(price for group, price in block.budget_price.items() if patterns[k][group, t])
        return copies[k].step_cost[t] / data.cost_scale - spent <= block.worst_step_cost[t]

    wear = (plan.cost - sum(plan.step_cost.values())) / data.cost_scale
    allowed = sum(int(steps) * block.budget_price[group] for group, steps in enumerate(budget))
    block.static_worst = pyo.Constraint(
        expr=sum(block.worst_step_cost.values()) + allowed + wear <= block.worst_cost
    )

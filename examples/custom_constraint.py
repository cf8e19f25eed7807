"""Add a peak charge to the power operator's model, and a hydrogen quota to the gas operator's."""

import pyomo.environ as pyo

import ieng


def peak_charge(block: pyo.Block) -> None:
    """40 per MW of the day's highest import."""
    block.peak_mw = pyo.Var(within=pyo.NonNegativeReals)
    block.below_peak = pyo.Constraint(
        block.slack_nodes, block.steps, rule=lambda b, n, t: b.import_mw[n, t] <= b.peak_mw
    )
    block.extra_cost = 40 * block.peak_mw


def hydrogen_quota(block: pyo.Block) -> None:
    """At most 1 MWh of hydrogen enters the net. The steps are hours."""
    block.quota = pyo.Constraint(expr=sum(block.hydrogen_mw.values()) <= 1)


case = ieng.load_case("meshed-town")
result = ieng.run(case, extend_power=peak_charge, extend_gas=hydrogen_quota)
print(result)
print(f"Highest import: {result.res_ext_grid.p_mw.max(axis=None):.3f} MW")
assert result.validation.passed

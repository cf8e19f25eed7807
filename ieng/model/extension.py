"""What a user may add to a model."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from ieng.errors import InputError
from ieng.messages import listing
from ieng.solver.program import Program

# A user's function that adds constraints to a block, or sets its `extra_cost`.
Extension = Callable[[Any], None]

EXTRA_COST = "extra_cost"  # its item in the ledger

_NOISE = 1e-5  # in cost scales

# The solver is given nothing else, so any other component would be dropped without a word.
_UNDERSTOOD = (
    *(pyo.Var, pyo.Param, pyo.Constraint, pyo.Expression),
    *(pyo.Set, pyo.RangeSet, pyo.Block, pyo.Piecewise, pyo.Suffix),
)


def extend(block: Any, extension: Extension | None, name: str) -> list[Any]:
    """Run the user's function, which is known to the user by `name`. Returns its constraints."""
    if extension is None:
        return []
    known = ComponentSet(block.component_objects(pyo.Constraint))
    extension(_Extensible(block))
    components = block.component_objects(active=True)
    if others := [each for each in components if each.ctype not in _UNDERSTOOD]:
        found = [
            f"{each.getname(True, relative_to=block)} ({each.ctype.__name__})" for each in others
        ]
        raise InputError(
            f"{name} adds {listing(found)}, which ieng cannot solve. Use continuous variables, "
            "convex constraints and extra_cost."
        )
    added = (each for each in block.component_objects(pyo.Constraint, True) if each not in known)
    return [
        row
        for each in added
        for row in each.values()
        if row.active and (row.has_lb() or row.has_ub())
    ]


def rule_prices(program: Program, rules: list[Any]) -> dict[str, float]:
    """What a unit more room would save, in those that bind. Copies of one rule add up."""
    prices: dict[str, float] = defaultdict(float)
    for rule, dual in zip(rules, program.duals(rules).tolist() if rules else (), strict=True):
        prices[rule.local_name] += abs(dual)
    return {name: price for name, price in prices.items() if price > _NOISE * program.cost_scale}


class _Extensible:
    """The block, but `extra_cost = variable` sets the cost. Pyomo would rename the variable."""

    def __init__(self, block: Any) -> None:
        self.__dict__["_block"] = block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "extra_cost" and value is not self._block.extra_cost:
            self._block.extra_cost.set_value(value)
        else:
            setattr(self._block, name, value)

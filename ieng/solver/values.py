"""Arrays into and out of Pyomo components whose last index is the step."""

from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ieng.arrays import Floats


def add_parameter(
    block: pyo.Block, name: str, *index_sets: Iterable[object], value: float = 0.0
) -> None:
    """Add numbers that may change between solves: variables that stay fixed."""
    parameters = pyo.Var(*index_sets, initialize=value)
    block.add_component(name, parameters)
    for each in parameters.values():
        each.fixed = True


def assign(parameters: pyo.Var, values: ArrayLike) -> None:
    for each, value in zip(parameters.values(), np.ravel(values).tolist(), strict=True):
        each.set_value(value, skip_validation=True)


def read(variables: pyo.Var, step_count: int) -> Floats:
    """The values as [element, step]."""
    return np.array([each.value for each in variables.values()], float).reshape(-1, step_count)

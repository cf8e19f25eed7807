"""Rows and costs that are worked out as matrices before each solve, and bypass Pyomo."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats

_ATTRIBUTE = "array_part"


@dataclass(frozen=True)
class Arrays:
    """With x the part's symbols: matrix x + constant >= 0, or = 0 in the first rows.

    The objective gains x' curvature x / 2 + slope x, which steers the solver and is no cost.
    """

    matrix: sparse.csr_matrix
    constant: Floats
    equality_count: int
    curvature: sparse.csr_matrix  # positive semidefinite
    slope: Floats


class ArrayPart(ABC):
    """Every `Program` on a model that holds `block` takes this part in."""

    def __init__(self, block: pyo.Block, symbols: list[Any]) -> None:
        """`symbols` are the variables and parameters that the matrices' columns stand for."""
        self.symbols = symbols
        setattr(block, _ATTRIBUTE, self)

    @abstractmethod
    def arrays(self, values: Floats, free: Bools) -> Arrays:
        """For the next solve. `free` marks the variables that are not expected at a bound."""

    @abstractmethod
    def solved(self, values: Floats, duals: Floats) -> None:
        """Take the optimum, and what a unit less of each row's constant would cost."""


def array_parts(model: pyo.Block) -> list[ArrayPart]:
    blocks = model.block_data_objects(active=True)
    return [getattr(block, _ATTRIBUTE) for block in blocks if hasattr(block, _ATTRIBUTE)]

"""A program's variables and rows by stage: one step of one block, such as a scenario's network.

What joins the stages is kept apart: the variables that the caller names, and those that carry
something from step to step, such as a store's level. A sum over many stages joins none of them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.solver.clarabel_call import Problem
from ieng.solver.conic_form import Cone
from ieng.solver.program import Program

KEPT = -1
_SHORT_ROW = 8  # a row across stages with more variables is a sum; with fewer it is a balance


class Stages:
    """`of_variable` is each variable's stage, or `KEPT`. A stage modulo the steps is its step.

    The numbers stay as they are when the program grows.
    """

    def __init__(
        self, program: Program, kept: Sequence[Any], left_out: Sequence[Any], step_count: int
    ) -> None:
        problem = program.last_solve[0]
        symbols, self._variables = program.symbols()
        self._of_symbol = _by_index(symbols, step_count)
        self._count = int(self._of_symbol.max()) + 1
        self._dropped_rows = program.rows([e for e in left_out if e.ctype is pyo.Constraint])
        self._is_dropped = np.zeros(len(self._of_symbol), bool)
        self._is_dropped[program.numbers([e for e in left_out if e.ctype is pyo.Var])] = True

        stage = self._of_symbol[self._variables]
        is_named = self._is_dropped[self._variables]
        is_named[program.columns(kept)] = True
        stage[is_named] = KEPT
        pattern = _by_unit(problem)[0]
        # A variable without a step takes the stage of its rows, if they have just one.
        lowest, highest = _span(pattern, stage, stage)
        lowest, highest = _span(pattern.T.tocsr(), lowest, highest)
        stage = np.where((stage == KEPT) & ~is_named & (lowest == highest), lowest, stage)
        lowest, highest = _span(pattern, stage, stage)
        is_short = (np.diff(pattern.indptr) <= _SHORT_ROW) | _by_unit(problem)[2]
        stage[pattern[(lowest < highest) & is_short].indices] = KEPT
        self.of_variable: Ints = stage
        # Such a variable, as the peak of all steps' breaches, may have no bound but through cuts.
        self.is_overall: Bools = (self._of_symbol[self._variables] == KEPT) & ~is_named

    def rows(self, problem: Problem) -> tuple[Ints, Bools, Bools]:
        """[row]: its stage if it has one; if it is a sum; if it is linear in what is kept."""
        pattern, unit, is_cone = _by_unit(problem)
        lowest, highest = _span(pattern, self.of_variable, self.of_variable)
        # A cone among kept variables can only be known by cuts, so it joins some stage.
        stage = np.where(is_cone & (highest == KEPT), 0, np.where(lowest == highest, lowest, KEPT))
        is_sum = (lowest < highest)[unit]
        is_copied = ((highest == KEPT) & ~is_cone)[unit]
        is_copied[self._dropped_rows] = False
        return stage[unit], is_sum, is_copied

    def is_equality(self, problem: Problem) -> Bools:
        cones, sizes = zip(*problem.cones, strict=True)
        return np.repeat([cone is Cone.ZERO for cone in cones], sizes)

    def objective(self, program: Program) -> tuple[Floats, Floats, float]:
        """In cost scales, as last solved: the kept slopes, each stage's cost, and the rest."""
        coefficients, symbols, values = program.objective_terms()
        counted = ~self._is_dropped[symbols].any(axis=0)
        coefficients, symbols = coefficients[counted] / program.cost_scale, symbols[:, counted]
        column = np.full(len(values), -1)
        column[self._variables] = np.arange(len(self._variables))
        columns = column[symbols]
        variable = columns.max(axis=0)
        # A term of parameters alone, such as a tangent's constant, counts in their stage.
        stage = np.where(
            variable >= 0, self.of_variable[variable], self._of_symbol[symbols].max(axis=0)
        )
        is_slope = (stage == KEPT) & (variable >= 0)
        other = np.where(columns[0] == variable, symbols[1], symbols[0])
        slopes = np.bincount(
            variable[is_slope], (coefficients * values[other])[is_slope], len(self._variables)
        )
        amounts = coefficients * values[symbols].prod(axis=0)
        is_own = np.isin(stage, self.of_variable) & (stage != KEPT)
        costs = np.bincount(stage[is_own], amounts[is_own], self._count)
        rest = float(amounts[~is_own & ~is_slope].sum())
        return slopes.astype(float), costs.astype(float), rest


def _by_index(symbols: Sequence[Any], step_count: int) -> Ints:
    """The stage of each symbol whose last index is a step."""
    stages, blocks = np.full(len(symbols), KEPT), dict[int, int]()
    first_stage: dict[int, int | None] = {}  # by component
    for number, symbol in enumerate(symbols[1:], start=1):
        component = symbol.parent_component()
        if id(component) not in first_stage:
            *_, last = component.index_set().subsets() if component.is_indexed() else (None,)
            first_stage[id(component)] = None
            if last is not None and last.local_name == "steps":
                block = blocks.setdefault(id(component.parent_block()), len(blocks))
                first_stage[id(component)] = block * step_count
        if (first := first_stage[id(component)]) is not None:
            index = symbol.index()
            stages[number] = first + (index[-1] if isinstance(index, tuple) else index)
    return stages


def _by_unit(problem: Problem) -> tuple[sparse.csr_matrix, Ints, Bools]:
    """A unit is a linear row, or all rows of a cone: their variables, each row's, and the cones."""
    cones, sizes = zip(*problem.cones, strict=True)
    in_cone = np.repeat([cone is Cone.SECOND_ORDER for cone in cones], sizes)
    begins = ~in_cone
    begins[np.cumsum([0, *sizes[:-1]])[np.array(sizes) > 0]] = True
    unit, matrix = np.cumsum(begins) - 1, problem.matrix.tocoo()
    shape = int(begins.sum()), matrix.shape[1]
    pattern = sparse.csr_matrix((np.ones(matrix.nnz), (unit[matrix.row], matrix.col)), shape=shape)
    return pattern, unit, in_cone[begins]


def _span(pattern: sparse.csr_matrix, lows: Ints, highs: Ints) -> tuple[Ints, Ints]:
    """[row]: the least of `lows` and the greatest of `highs` in its columns that are not kept."""
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    counted = highs[pattern.indices] != KEPT
    rows, columns = rows[counted], pattern.indices[counted]
    highest = np.full(pattern.shape[0], KEPT)
    np.maximum.at(highest, rows, highs[columns])
    lowest = highest.copy()
    np.minimum.at(lowest, rows, lows[columns])
    return lowest, highest

"""Whole numbers for a conic program, by outer approximation.

A mixed-integer linear program keeps the integers, the stores, and the linear rows among them. The
rest falls into stages, each one step of one block such as a scenario's network. A stage is known
only by Benders cuts, from the duals of each solve. So that program is small whatever the size of
the network, and its optimum is a lower bound as far as the conic program is convex.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.solver.clarabel_call import Problem
from ieng.solver.conic_form import Cone
from ieng.solver.highs import Highs
from ieng.solver.program import Program

# A column is a variable, or a stage's share of the objective or of a row that sums over stages.
# Its key is the variable's number, or the stage's with one of these tiers above it.
_TIER = 2**32
_OBJECTIVE, _FIRST_ROW = 1, 2
_REACH = 10.0  # times the largest value seen; without a bound, noise in the duals is a ray
_NOISE = 1e-9  # a smaller coefficient is an interior-point solver's way to write zero

KEPT = -1
_SHORT_ROW = 8  # a row across stages with more variables is a sum; with fewer it is a balance


@dataclass(frozen=True)
class _Cuts:
    """The cuts of one solve, `terms` x >= `least`, by stage, and the point at which they touch."""

    stages: Ints
    terms: tuple[Floats, Ints, Ints]  # coefficient, cut, key
    least: Floats
    keys: Ints
    point: Floats

    def matrix(self, keys: Ints) -> sparse.csr_matrix:
        coefficients, cuts, own = self.terms
        places = cuts, np.searchsorted(keys, own)
        return sparse.csr_matrix((coefficients, places), shape=(len(self.least), len(keys)))


class OuterApproximation:
    """Costs are in the program's own money."""

    def __init__(
        self, program: Program, kept: Sequence[Any], left_out: Iterable[Any], step_count: int
    ) -> None:
        """`kept` are variables. `left_out` are constraints, and symbols in the objective."""
        self._program, self._kept, self._left_out = program, kept, list(left_out)
        self._step_count = step_count
        self._stages: Stages | None = None
        self._cuts: list[_Cuts] = []
        self.is_outer = True  # until a cut comes from the duals of an inexact solve

    def forget(self) -> None:
        """For when a block has come to stand for something else."""
        self._cuts.clear()

    def add_cuts(self) -> float:
        """Learn from the program's last solve, and return its cost."""
        program = self._program
        problem, solution = program.last_solve
        self.is_outer &= program.was_exact
        if self._stages is None or len(self._stages.of_variable) != len(solution.values):
            self._stages = Stages(program, self._kept, self._left_out, self._step_count)
        stages, values, duals = self._stages, solution.values, solution.duals
        matrix, of_variable = problem.matrix.tocoo(), stages.of_variable
        of_row, is_sum, is_copied = stages.rows(problem)
        row, column, entry = matrix.row, matrix.col, matrix.data
        is_kept = of_variable[column] < 0

        # The rows that the integer program has, with a column for each stage's share of a sum.
        stated = (is_sum | is_copied)[row]
        is_share = stated & ~is_kept
        key = np.where(is_kept, column, (_FIRST_ROW + row.astype(np.int64)) * _TIER)
        key += np.where(is_kept, 0, of_variable[column])
        shares, first, share_of = np.unique(key[is_share], return_index=True, return_inverse=True)
        share_values = np.bincount(share_of, (entry * values[column])[is_share], len(shares))
        share_rows, direct = row[is_share][first], stated & is_kept
        self._rows = (
            np.r_[entry[direct], np.ones(len(shares))],
            np.r_[row[direct], share_rows],
            np.r_[key[direct], shares],
        )
        self._limits = problem.constants, stages.is_equality(problem)
        self._is_overall = stages.is_overall
        self._slopes, own_costs, self._constant = stages.objective(program)

        # By the duals, a stage's cost and its shares rise at least so much with what is kept.
        used = np.unique(np.r_[of_variable[of_variable >= 0], of_row[of_row >= 0]])
        enters = is_kept & (of_row[row] >= 0)
        cost_keys = _OBJECTIVE * _TIER + used
        coefficients = np.r_[np.ones(len(used)), duals[share_rows], -(duals[row] * entry)[enters]]
        cuts = np.searchsorted(used, np.concatenate([used, shares % _TIER, of_row[row[enters]]]))
        keys = np.r_[np.flatnonzero(of_variable < 0), cost_keys, shares]
        point = np.r_[values[of_variable < 0], own_costs[used], share_values]
        term_keys = np.r_[cost_keys, shares, key[enters]]
        large = np.abs(coefficients) > _NOISE
        terms = coefficients[large], cuts[large], term_keys[large]
        least = np.bincount(terms[1], terms[0] * point[np.searchsorted(keys, terms[2])], len(used))
        self._cuts.append(_Cuts(used, terms, least.astype(float), keys, point))
        cost = self._constant + self._slopes @ values + own_costs.sum()
        return float(cost) * program.cost_scale

    def integer_program(self) -> tuple[Highs, Ints]:
        """In cost scales and without its integers, and the column of each of `kept`."""
        keys = np.unique(np.concatenate([each.keys for each in self._cuts]))
        tier = keys // _TIER
        costs = np.where(tier == _OBJECTIVE, 1.0, 0.0)
        costs[tier == 0] = self._slopes[keys[tier == 0]]
        reach = np.ones(len(keys))
        for each in self._cuts:
            np.maximum.at(reach, np.searchsorted(keys, each.keys), np.abs(each.point))
        is_open = tier >= _FIRST_ROW
        is_open[tier == 0] = self._is_overall[keys[tier == 0]]
        reach = np.where(is_open, _REACH * reach, np.inf)
        milp = Highs()
        milp.changeObjectiveOffset(self._constant)
        milp.add_columns(costs, -reach, reach)
        entries, rows, own = self._rows
        numbers, rows = np.unique(rows, return_inverse=True)
        most, is_equality = (each[numbers] for each in self._limits)
        matrix = sparse.csr_matrix(
            (entries, (rows, np.searchsorted(keys, own))), shape=(len(numbers), len(keys))
        )
        milp.add_rows(matrix, np.where(is_equality, most, -np.inf), most)
        for each in self._cuts:
            milp.add_rows(each.matrix(keys), each.least, np.inf)
        return milp, np.searchsorted(keys, self._program.columns(self._kept))

    def planes(self, variables: Sequence[Any], solves: int) -> list[tuple[Floats, Floats]]:
        """What other values of these variables, which run step by step, would add to the cost.

        There is a plane for each of the last `solves`: [step] the cost where they are all zero, and
        [row, step] its slopes. Whatever else is kept stays as in the first of those solves.
        """
        base, steps, planes = self._cuts[-solves], self._step_count, []
        columns = np.searchsorted(base.keys, self._program.columns(variables))
        own_slopes = self._slopes[base.keys[columns]].reshape(-1, steps)
        at = base.point[columns].reshape(-1, steps)
        for cuts in self._cuts[-solves:]:
            matrix = cuts.matrix(base.keys)
            added = np.bincount(cuts.stages % steps, cuts.least - matrix @ base.point, steps)
            slopes = own_slopes - np.reshape(np.asarray(matrix[:, columns].sum(axis=0)), at.shape)
            scale = self._program.cost_scale
            planes.append((scale * (added - (slopes * at).sum(axis=0)), scale * slopes))
        return planes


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
        # Such a variable, as the peak of all steps' violations, may have no bound but through cuts.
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

"""Whole numbers for a conic program, by an integer program that stands in for it.

That program keeps the integers, the stores, and the linear rows among them. Everything else, such
as a network, is known to it only by Benders cuts: one for each step of each block, from the duals
of each solve. It is small whatever the size of the network, and its optimum is a lower bound as far
as the conic program is convex.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.solver.integer_program import IntegerProgram
from ieng.solver.program import Program
from ieng.solver.stages import Stages

# A column is a variable, or a stage's share of the objective or of a row that sums over stages.
# Its key is the variable's number, or the stage's with one of these tiers above it.
_TIER = 2**32
_OBJECTIVE, _FIRST_ROW = 1, 2
_REACH = 10.0  # times the largest value seen; without a bound, noise in the duals is a ray
_NOISE = 1e-9  # a smaller coefficient is an interior-point solver's way to write zero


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

    def integer_program(self) -> tuple[IntegerProgram, Ints]:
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
        stand_in = IntegerProgram(costs, self._constant, -reach, reach)
        entries, rows, own = self._rows
        numbers, rows = np.unique(rows, return_inverse=True)
        most, is_equality = (each[numbers] for each in self._limits)
        matrix = sparse.csr_matrix(
            (entries, (rows, np.searchsorted(keys, own))), shape=(len(numbers), len(keys))
        )
        stand_in.add_rows(matrix, np.where(is_equality, most, -np.inf), most)
        for each in self._cuts:
            stand_in.add_rows(each.matrix(keys), each.least, np.inf)
        return stand_in, np.searchsorted(keys, self._program.columns(self._kept))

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

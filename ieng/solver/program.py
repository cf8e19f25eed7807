"""Solve one Pyomo model again and again with Clarabel, as its parameters change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import InfeasibleError, InputError
from ieng.solver.clarabel_call import Clarabel, Problem, Sifter, Solution, scales_of, solve_around
from ieng.solver.conic_form import Cone, ConicForm, Term

_ATTRIBUTE = "array_part"

Restatement = Callable[[Problem], Problem]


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


@dataclass
class _Attached:
    """An array part, and its share of the last solve."""

    part: ArrayPart
    symbols: Ints
    to_columns: sparse.csr_matrix  # [its symbol, variable of the program]
    slopes: Floats  # of the optimal objective, by its symbols


class Program:
    """A compiled model. `cost_scale` is the size of an objective change that counts as large."""

    def __init__(self, model: pyo.Block, cost_scale: float = 1.0) -> None:
        self._form = ConicForm(model)
        self._cost_scale = cost_scale
        self._clarabel, self._rows = Clarabel(), _Terms([])
        self.compile_additions()

    def compile_additions(self) -> None:
        """Follow the model after it has grown. What was compiled before is kept."""
        form = self._form
        form.compile_additions()
        is_variable = np.array(form.is_variable)
        self._variable_symbols = np.flatnonzero(is_variable)
        self._parameter_symbols = np.flatnonzero(~is_variable)[1:]
        self._variables = [form.symbols[symbol] for symbol in self._variable_symbols]
        self._parameters = [form.symbols[symbol] for symbol in self._parameter_symbols]
        # Column -1 holds the constants.
        self._column = np.where(is_variable, np.cumsum(is_variable) - 1, -1)
        self._rows = _Terms(form.terms, self._rows)
        self._objective = _Terms(form.objective)
        form.forget_terms()
        self._row = np.repeat(np.arange(len(form.row_ends)), np.diff([0, *form.row_ends]))
        self._symbols_of: dict[int, Ints] = {}  # by the id of a set of parameters
        self._last: Floats | None = None  # the variables of the last solution
        self._lay_out_matrix()
        self._attach_parts()

    def solve(self, roughly: bool = False, restate: Restatement | None = None) -> float:
        """Put the optimum into the model's variables and return the objective's value.

        `roughly` settles for about four digits, where more would take another attempt. `restate`
        changes the rows for this solve. If it drops any, there are no marginal costs.
        """
        values = np.ones(len(self._column))
        values[self._parameter_symbols] = [parameter.value for parameter in self._parameters]
        problem = self._problem(values)
        problem = restate(problem) if restate else problem
        if self._attached:
            solution = self._solve_with_parts(problem, values, roughly)
        else:
            solution = self._clarabel.solve(problem, roughly)
            self.last_solve = problem, solution
        for variable, value in zip(self._variables, solution.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        values[self._variable_symbols] = solution.values
        self._values = values
        self._duals = solution.duals * self._cost_scale
        self._slacks = solution.slacks
        self._gradient: Floats | None = None
        return float(self._objective.evaluate(values).sum())

    @property
    def was_exact(self) -> bool:
        """False if the last program was only nearly solved, so that its optimum bounds nothing."""
        return self._clarabel.was_exact

    def marginal_costs(self, constraints: pyo.Constraint) -> Floats:
        """What each constraint costs per unit: of a higher right side, or of a tighter limit."""
        return self._row_costs()[self.rows(constraints.values())]

    def duals(self, constraints: Sequence[Any]) -> Floats:
        """As Pyomo has them: the change of the least objective with the bound that holds."""
        costs, first = np.append(self._row_costs(), 0), self.rows(constraints)
        sides = [(each.has_lb(), each.has_ub() and each.lb != each.ub) for each in constraints]
        lower, upper = np.array(sides, bool).reshape(-1, 2).T
        return lower * costs[first] - upper * costs[first + lower]

    def _row_costs(self) -> Floats:
        costs, heads = self._duals.copy(), self._form.rotated_rows
        costs[heads] *= 2 / np.maximum(self._slacks[heads], 1e-12)
        return costs

    def pull(self, constraints: Sequence[Any], variables: Sequence[Any]) -> Floats:
        """What these linear constraints add to the cost of one unit more of each variable."""
        duals, rows = np.zeros(len(self._duals)), self.rows(constraints)
        duals[rows] = self._duals[rows]
        return (self.last_solve[0].matrix.T @ duals)[self.columns(variables)]

    def gradient(self, parameters: pyo.Var) -> Floats:
        """The change of the optimal objective with each parameter. A variable has none."""
        if self._gradient is None:
            self._gradient = self._objective.slopes(self._values, 1.0)
            self._gradient -= self._rows.slopes(self._values, self._duals[self._row])
            for each in self._attached:
                np.add.at(self._gradient, each.symbols, each.slopes)
            self._gradient[self._variable_symbols] = 0
        if id(parameters) not in self._symbols_of:
            self._symbols_of[id(parameters)] = self.numbers(parameters.values())
        return self._gradient[self._symbols_of[id(parameters)]]

    @property
    def cost_scale(self) -> float:
        return self._cost_scale

    def symbols(self) -> tuple[list[Any], Ints]:
        """The number 1, then the model's variables and parameters; and each column's among them."""
        return self._form.symbols, self._variable_symbols

    def numbers(self, symbols: Iterable[Any]) -> Ints:
        return np.array([self._form.symbol_of[id(each)] for each in symbols], np.int64)

    def columns(self, variables: Iterable[Any]) -> Ints:
        return self._column[self.numbers(variables)]

    def selection(self, variables: Iterable[Any]) -> sparse.csr_matrix:
        """Takes these variables out of all."""
        return sparse.identity(len(self._variables), format="csr")[self.columns(variables)]

    def rows(self, constraints: Iterable[Any]) -> Ints:
        return np.array([self._form.first_row[id(each)] for each in constraints], np.int64)

    def objective_terms(self) -> tuple[Floats, Ints, Floats]:
        """The coefficients, [2, term] the symbols that they multiply, and each symbol's value."""
        return *self._objective.arrays(), self._values

    def _lay_out_matrix(self) -> None:
        """Find each term's place in the compressed columns, which no parameter value changes."""
        row_count, column_count = len(self._form.row_ends), len(self._variables)
        columns = self._rows.columns(self._column).max(axis=0)
        self._in_matrix = columns >= 0
        keys = columns[self._in_matrix] * row_count + self._row[self._in_matrix]
        entries, self._entry = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(entries // row_count, np.arange(column_count + 1))
        self._pattern = sparse.csc_matrix(
            (np.ones(len(entries)), entries % row_count, starts), shape=(row_count, column_count)
        )

    def _attach_parts(self) -> None:
        to_columns = sparse.identity(len(self._column), format="csr")[:, self._variable_symbols]
        self._attached = []
        in_a_part = np.zeros(len(self._column), bool)
        for part in array_parts(self._form.model):
            symbols = np.array([self._form.symbol_of[id(each)] for each in part.symbols])
            self._attached.append(_Attached(part, symbols, to_columns[symbols], 0.0 * symbols))
            in_a_part[symbols] = True
        if self._attached:
            wanted = in_a_part[self._variable_symbols]
            self._sifter = Sifter(self._pattern, self._form.cones, wanted)

    def _problem(self, parameter_values: Floats) -> Problem:
        """What the Pyomo components state."""
        coefficients = self._rows.evaluate(parameter_values)
        matrix, inside = self._pattern.copy(), self._in_matrix
        matrix.data = -np.bincount(self._entry, coefficients[inside], matrix.nnz).astype(float)
        constants = np.bincount(self._row[~inside], coefficients[~inside], matrix.shape[0])
        costs = self._objective.evaluate(parameter_values) / self._cost_scale
        first, second = self._objective.columns(self._column)
        linear = (first >= 0) != (second >= 0)
        slopes = np.bincount(np.maximum(first, second)[linear], costs[linear], matrix.shape[1])
        curvature = _curvature(first, second, costs, matrix.shape[1])
        cones = list(self._form.cones)
        return Problem(curvature, slopes.astype(float), matrix, constants.astype(float), cones)

    def _solve_with_parts(self, problem: Problem, values: Floats, roughly: bool) -> Solution:
        if self._last is None:  # a variable's value is its first guess, and None is NaN
            self._last = np.array([variable.value for variable in self._variables], float)
        expected, free_variables = self._sifter.predict(problem, self._last)
        values, free = values.copy(), np.zeros(len(values), bool)
        values[self._variable_symbols] = expected = np.nan_to_num(expected)
        free[self._variable_symbols] = free_variables
        arrays = [
            each.part.arrays(values[each.symbols], free[each.symbols]) for each in self._attached
        ]
        values[self._variable_symbols] = 0
        extended = self._extended(problem, arrays, values)
        solution = solve_around(
            expected,
            scales_of(extended.matrix, len(problem.constants)),
            extended,
            lambda moves: self._sifter.solve(
                moves, 0 * expected, partial(self._clarabel.solve, roughly=roughly)
            ),
        )
        self._clarabel.forget()
        values[self._variable_symbols] = self._last = solution.values
        starts = np.cumsum([len(problem.constants), *(len(each.constant) for each in arrays)])
        duals = np.split(solution.duals * self._cost_scale, starts)[1:]
        for each, own, dual in zip(self._attached, arrays, duals, strict=False):
            each.slopes = -(own.matrix.T @ dual)
            each.part.solved(values[each.symbols], dual)
        self.last_solve = extended, solution
        return solution

    def _extended(self, problem: Problem, arrays: list[Arrays], parameters: Floats) -> Problem:
        """`parameters` has a value for each symbol, which is zero for the variables."""
        curvature, slopes, cones = problem.curvature, problem.slopes, problem.cones
        matrices, constants = [problem.matrix.tocsr()], [problem.constants]
        for each, own in zip(self._attached, arrays, strict=True):
            given, scaled = parameters[each.symbols], each.to_columns.T / self._cost_scale
            curvature = curvature + scaled @ own.curvature @ each.to_columns
            slopes = slopes + scaled @ (own.slope + own.curvature @ given)
            matrices.append(-(own.matrix @ each.to_columns))
            constants.append(own.constant + own.matrix @ given)
            inequality_count = len(own.constant) - own.equality_count
            cones = [*cones, (Cone.ZERO, own.equality_count), (Cone.NONNEGATIVE, inequality_count)]
        matrix = sparse.vstack(matrices, format="csr").tocsc()
        return Problem(curvature.tocsc(), slopes, matrix, np.concatenate(constants), cones)


class _Terms:
    """Terms as arrays: a coefficient and two symbols each."""

    def __init__(self, terms: list[Term], earlier: "_Terms | None" = None) -> None:
        table = np.fromiter(chain.from_iterable(terms), float, 3 * len(terms)).reshape(-1, 3)
        if earlier is not None:
            table = np.vstack([np.vstack(earlier.arrays()).T, table])
        self._coefficients = table[:, 0].copy()
        self._symbols = table[:, 1:].T.astype(np.int64)

    def arrays(self) -> tuple[Floats, Ints]:
        return self._coefficients, self._symbols

    def evaluate(self, values: Floats) -> Floats:
        return self._coefficients * values[self._symbols[0]] * values[self._symbols[1]]

    def columns(self, column_of_symbol: Ints) -> Ints:
        return column_of_symbol[self._symbols]

    def slopes(self, values: Floats, weights: Floats | float) -> Floats:
        """The gradient, by symbol, of the weighted sum of the terms."""
        partials = self._coefficients * weights * values[self._symbols[::-1]]
        return np.bincount(self._symbols.ravel(), partials.ravel(), len(values)).astype(float)


def _curvature(first: Ints, second: Ints, costs: Floats, size: int) -> sparse.csc_matrix:
    """P in the objective x'Px / 2."""
    if not (square := (first >= 0) & (second >= 0)).any():
        return sparse.csc_matrix((size, size))
    half = sparse.csc_matrix((costs[square], (first[square], second[square])), shape=(size, size))
    matrix = half + half.T
    used = np.unique(matrix.indices)
    if matrix.nnz > len(used):
        lowest = np.linalg.eigvalsh(matrix[used][:, used].toarray())[0]
    else:
        lowest = matrix.data.min(initial=0) if matrix.diagonal()[used].all() else -1
    if lowest < -1e-10:
        raise InputError("The objective is not convex, so Clarabel cannot minimise it.")
    return matrix


def array_parts(model: pyo.Block) -> list[ArrayPart]:
    blocks = model.block_data_objects(active=True)
    return [getattr(block, _ATTRIBUTE) for block in blocks if hasattr(block, _ATTRIBUTE)]


class ClarabelSolver:
    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(self, model: pyo.Block, tee: bool = False) -> SolverResults:
        """Load the optimum into `model`, and the duals into its suffix `dual` if it has one.

        `tee` is accepted as by any Pyomo solver, and unused.
        """
        results, program = SolverResults(), Program(model)
        try:
            program.solve()
        except InfeasibleError:
            results.solver.status = SolverStatus.warning
            results.solver.termination_condition = TerminationCondition.infeasible
        else:
            results.solver.status = SolverStatus.ok
            results.solver.termination_condition = TerminationCondition.optimal
            if (suffix := dict(active_import_suffix_generator(model)).get("dual")) is not None:
                rows = list(model.component_data_objects(pyo.Constraint, active=True))
                (objective,) = model.component_data_objects(pyo.Objective, active=True)
                duals = float(objective.sense) * program.duals(rows)
                suffix.update(zip(rows, duals.tolist(), strict=True))
        return results


def register_clarabel() -> None:
    pyo.SolverFactory.register("clarabel", doc="The Clarabel conic solver")(ClarabelSolver)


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

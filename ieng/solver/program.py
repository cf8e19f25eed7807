"""Solve one Pyomo model again and again with Clarabel, as its parameters change."""

from typing import Any

import clarabel
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Floats, Ints
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.solver.conic_form import Cone, ConicForm
from ieng.solver.terms import Term
from ieng.timing import phase

_CONES = {
    Cone.ZERO: clarabel.ZeroConeT,
    Cone.NONNEGATIVE: clarabel.NonnegativeConeT,
    Cone.SECOND_ORDER: clarabel.SecondOrderConeT,
}
# Cones can lose their last digits. Later attempts refine their steps, or stop before that happens.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"iterative_refinement_enable": False},
    {"iterative_refinement_reltol": 1e-8, "iterative_refinement_abstol": 1e-8},
    {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6, "max_step_fraction": 0.9},
)


class Program:
    """A compiled model. `cost_scale` is the size of an objective change that counts as large."""

    def __init__(self, model: pyo.Block, cost_scale: float = 1.0) -> None:
        self._form = ConicForm(model)
        self._cost_scale = cost_scale
        self._first_attempt = 0
        self.compile_additions()

    def compile_additions(self) -> None:
        """Follow the model after it has grown. What was compiled before is kept."""
        with phase("compile"):
            form = self._form
            form.compile_additions()
            is_variable = np.array(form.is_variable)
            self._variable_symbols = np.flatnonzero(is_variable)
            self._parameter_symbols = np.flatnonzero(~is_variable)[1:]
            self._variables = [form.symbols[symbol] for symbol in self._variable_symbols]
            self._parameters = [form.symbols[symbol] for symbol in self._parameter_symbols]
            # Column -1 holds the constants.
            self._column = np.where(is_variable, np.cumsum(is_variable) - 1, -1)
            self._rows = _Terms(form.terms)
            self._objective = _Terms(form.objective)
            self._row = np.repeat(np.arange(len(form.row_ends)), np.diff([0, *form.row_ends]))
            self._lay_out_matrix()
            self._solver: Any = None

    def solve(self, roughly: bool = False) -> float:
        """Put the optimum into the model's variables and return the objective's value.

        `roughly` settles for about four digits, where more would take another attempt.
        """
        with phase("solve"):
            values = np.ones(len(self._column))
            values[self._parameter_symbols] = [parameter.value for parameter in self._parameters]
            solution = self._optimise(values, roughly)
            for variable, value in zip(self._variables, solution.x, strict=True):
                variable.set_value(value, skip_validation=True)
            values[self._variable_symbols] = solution.x
            self._values = values
            self._duals = np.array(solution.z) * self._cost_scale
            self._cone_heads = np.array(solution.s)[self._form.rotated_rows]
            return float(self._objective.evaluate(values).sum())

    def marginal_costs(self, constraints: pyo.Constraint) -> Floats:
        """What each constraint costs per unit: of a higher right side, or of a tighter limit."""
        duals = self._duals.copy()
        duals[self._form.rotated_rows] *= 2 / np.maximum(self._cone_heads, 1e-12)
        return duals[[self._form.first_row[id(each)] for each in constraints.values()]]

    def gradient(self, parameters: pyo.Var) -> Floats:
        """The change of the optimal objective with each parameter."""
        slopes = self._objective.slopes(self._values, 1.0)
        slopes -= self._rows.slopes(self._values, self._duals[self._row])
        return slopes[[self._form.symbol_of[id(each)] for each in parameters.values()]]

    def _lay_out_matrix(self) -> None:
        """Find each term's place in the compressed columns, which no parameter value changes."""
        row_count, column_count = len(self._form.row_ends), len(self._variables)
        columns = self._rows.columns(self._column).max(axis=0)
        self._in_matrix = columns >= 0
        keys = columns[self._in_matrix] * row_count + self._row[self._in_matrix]
        entries, self._entry = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(entries // row_count, np.arange(column_count + 1))
        self._matrix = sparse.csc_matrix(
            (np.ones(len(entries)), entries % row_count, starts), shape=(row_count, column_count)
        )

    def _optimise(self, parameter_values: Floats, roughly: bool) -> Any:
        coefficients = self._rows.evaluate(parameter_values)
        matrix, inside = self._matrix, self._in_matrix
        entries = -np.bincount(self._entry, coefficients[inside], matrix.nnz)
        constants = np.bincount(self._row[~inside], coefficients[~inside], matrix.shape[0])
        costs = self._objective.evaluate(parameter_values) / self._cost_scale
        first, second = self._objective.columns(self._column)
        linear = (first >= 0) != (second >= 0)
        slopes = np.bincount(np.maximum(first, second)[linear], costs[linear], matrix.shape[1])
        slopes, constants = slopes.astype(float), constants.astype(float)

        # Clarabel keeps the scaling it chose at the start, which new coefficients would outdate.
        same_matrix = np.array_equal(entries, matrix.data)
        matrix.data = entries
        for attempt in range(self._first_attempt, len(_ATTEMPTS)):
            if self._solver is not None and same_matrix:
                self._solver.update(q=slopes.tolist(), b=constants.tolist())
            else:
                curvature = _curvature(first, second, costs, matrix.shape[1])
                cones = [_CONES[cone](size) for cone, size in self._form.cones]
                self._solver = clarabel.DefaultSolver(
                    curvature, slopes, matrix, constants, cones, _settings(attempt)
                )
            solution = self._solver.solve()
            if str(solution.status) in (("Solved", "AlmostSolved") if roughly else ("Solved",)):
                self._solver = self._solver if attempt == self._first_attempt else None
                return solution
            # A program that has needed refinement once mostly needs it again.
            self._solver, self._first_attempt = None, 1
        _raise_unless_nearly_solved(str(solution.status))
        return solution


class _Terms:
    """Terms as arrays: a coefficient and two symbols each."""

    def __init__(self, terms: list[Term]) -> None:
        table = np.array(terms, dtype=float).reshape(-1, 3)
        self._coefficients = table[:, 0].copy()
        self._symbols = table[:, 1:].T.astype(np.int64)

    def evaluate(self, values: Floats) -> Floats:
        return self._coefficients * values[self._symbols[0]] * values[self._symbols[1]]

    def columns(self, column_of_symbol: Ints) -> Ints:
        return column_of_symbol[self._symbols]

    def slopes(self, values: Floats, weights: Floats | float) -> Floats:
        """The gradient, by symbol, of the weighted sum of the terms."""
        partials = self._coefficients * weights * values[self._symbols[::-1]]
        return np.bincount(self._symbols.ravel(), partials.ravel(), len(values)).astype(float)


def _curvature(first: Ints, second: Ints, costs: Floats, size: int) -> sparse.csc_matrix:
    """The upper triangle of P in the objective x'Px / 2."""
    square = (first >= 0) & (second >= 0)
    half = sparse.csc_matrix((costs[square], (first[square], second[square])), shape=(size, size))
    matrix = half + half.T
    used = np.unique(matrix.indices)
    if matrix.nnz > len(used):
        lowest = np.linalg.eigvalsh(matrix[used][:, used].toarray())[0]
    else:
        lowest = matrix.data.min(initial=0) if matrix.diagonal()[used].all() else -1
    if lowest < -1e-10:
        raise InputError("The objective is not convex, so Clarabel cannot minimise it.")
    return sparse.triu(matrix, format="csc")


def _settings(attempt: int) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.presolve_enable = False  # it would forbid updates
    settings.direct_solve_method = "qdldl"  # the fastest on networks, and repeatable to the bit
    for name, value in _ATTEMPTS[attempt].items():
        setattr(settings, name, value)
    return settings


def _raise_unless_nearly_solved(status: str) -> None:
    # The repair and the replay measure what a nearly solved program leaves undone.
    if status == "AlmostSolved":
        return
    if "PrimalInfeasible" in status:
        raise InfeasibleError("No schedule meets all the constraints of the model.")
    raise NotConvergedError(f"Clarabel stopped without an optimum, with the status {status}.")

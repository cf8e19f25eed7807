"""A Pyomo model as rows of a conic program whose coefficients may change.

Every fixed variable is a parameter, so the model is compiled once and a new value only rescales
numbers that are already there. Pyomo's own compilers would fold that value into the coefficients,
and they take three times as long on products.
"""

from collections.abc import Iterable
from enum import Enum
from math import sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import numeric_expr as kinds

from ieng.errors import InputError

ONE = 0  # the symbol that stands for the number 1
_PLAIN = (float, int, np.number)

# A coefficient and the two symbols that it multiplies. If just one of them is ONE, it is the last.
Term = tuple[float, int, int]
Square = tuple[float, list[Term]]  # a coefficient, and the sum that is squared


class Cone(Enum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2


class ConicForm:
    """Rows that must lie in cones, and an objective, all as sums of terms."""

    def __init__(self, model: pyo.Block) -> None:
        self.model = model
        self.symbols: list[Any] = [None]
        self.is_variable = [False]
        self.symbol_of: dict[int, int] = {}
        self.terms: list[Term] = []  # of the latest rows
        self.row_ends: list[int] = []
        self.cones: list[tuple[Cone, int]] = []
        self.first_row: dict[int, int] = {}
        self.rotated_rows: list[int] = []
        self.objective: list[Term] = []
        self._signed_by_a_cone: set[int] = set()

    def compile_additions(self) -> None:
        """Take in the variables and constraints that are new, and the objective as it stands."""
        with PauseGC():
            variables = self._register_new_symbols()
            for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
                if id(constraint) not in self.first_row:
                    self.first_row[id(constraint)] = len(self.row_ends)
                    self._add_constraint(constraint)
            (objective,) = self.model.component_data_objects(pyo.Objective, active=True)
            self.objective = self._expand(objective.expr, objective, float(objective.sense))
            for symbol in variables:
                self._add_bounds(symbol)

    def forget_terms(self) -> None:
        """Once they are in arrays, which take a fifth of the memory."""
        self.terms, self.objective = [], []

    def _register_new_symbols(self) -> list[int]:
        variables = []
        for symbol in self.model.component_data_objects(pyo.Var):
            if id(symbol) in self.symbol_of:
                continue
            self.symbol_of[id(symbol)] = len(self.symbols)
            if not symbol.fixed:
                variables.append(len(self.symbols))
            self.symbols.append(symbol)
            self.is_variable.append(not symbol.fixed)
        return variables

    def _expand(
        self, expression: Any, owner: Any, factor: float = 1.0, squares: list[Square] | None = None
    ) -> list[Term]:
        try:
            return expand(expression, self.symbol_of, factor, squares)
        except DegreeError:
            raise _not_conic(owner) from None

    def _add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        squares: list[Square] = []
        terms = self._expand(body, constraint, squares=squares)
        if lower is not None and lower == upper:
            if squares or not self._is_affine(terms):
                raise _not_conic(constraint)
            self._add_rows(Cone.ZERO, [[*terms, (-lower, ONE, ONE)]])
            return
        if lower is not None:
            self._add_nonnegative([*terms, (-lower, ONE, ONE)], squares, constraint)
        if upper is not None:
            opposite = [(-coefficient, base) for coefficient, base in squares]
            self._add_nonnegative([*scaled(terms, -1), (upper, ONE, ONE)], opposite, constraint)

    def _is_affine(self, terms: list[Term]) -> bool:
        is_variable = self.is_variable
        return not any(b and is_variable[a] and is_variable[b] for _, a, b in terms)

    def _add_nonnegative(self, terms: list[Term], squares: list[Square], owner: Any) -> None:
        """Require that `terms` and `squares` sum to zero or more."""
        is_variable = self.is_variable
        affine = [t for t in terms if t[0] and not (is_variable[t[1]] and is_variable[t[2]])]
        products = collected([t for t in terms if is_variable[t[1]] and is_variable[t[2]]])
        if not (products or squares):
            self._add_rows(Cone.NONNEGATIVE, [affine])
            return
        if any(coefficient > 0 or not self._is_affine(base) for coefficient, base in squares):
            raise _not_conic(owner)
        roots = [scaled(base, sqrt(-coefficient)) for coefficient, base in squares]
        gains = [term for term in products if term[0] > 0]
        if len(gains) == 1 and not affine and self._has_signed_factors(gains[0]):
            coefficient, a, b = gains[0]
            self._signed_by_a_cone.update((a, b))
            roots += _square_roots([term for term in products if term[0] < 0], owner)
            self._add_rotated_cone([(coefficient, a, ONE)], [(1.0, b, ONE)], roots)
        else:
            roots += _square_roots(products, owner)
            self._add_rotated_cone(affine, [(1.0, ONE, ONE)], roots)

    def _has_signed_factors(self, product: Term) -> bool:
        bounds = (self.symbols[symbol].lb for symbol in product[1:])
        return all(bound is not None and bound >= 0 for bound in bounds)

    def _add_rotated_cone(self, u: list[Term], v: list[Term], w: list[list[Term]]) -> None:
        """u v >= |w|^2 is the cone u + v >= |(u - v, 2 w)|."""
        self.rotated_rows.append(len(self.row_ends))
        doubled = [scaled(each, 2) for each in w]
        self._add_rows(Cone.SECOND_ORDER, [u + v, u + scaled(v, -1), *doubled])

    def _add_bounds(self, symbol: int) -> None:
        variable = self.symbols[symbol]
        if not variable.is_continuous():
            raise InputError(f"{variable.name} is not continuous; Clarabel takes no integers.")
        lower, upper = variable.bounds
        if lower is not None and lower == upper:
            self._add_rows(Cone.ZERO, [[(1.0, symbol, ONE), (-lower, ONE, ONE)]])
            return
        if lower is not None and not (lower == 0 and symbol in self._signed_by_a_cone):
            self._add_rows(Cone.NONNEGATIVE, [[(1.0, symbol, ONE), (-lower, ONE, ONE)]])
        if upper is not None:
            self._add_rows(Cone.NONNEGATIVE, [[(-1.0, symbol, ONE), (upper, ONE, ONE)]])

    def _add_rows(self, cone: Cone, rows: list[list[Term]]) -> None:
        for row in rows:
            self.terms += row
            self.row_ends.append(len(row) + (self.row_ends[-1] if self.row_ends else 0))
        if cone is not Cone.SECOND_ORDER and self.cones and self.cones[-1][0] is cone:
            self.cones[-1] = (cone, self.cones[-1][1] + len(rows))
        else:
            self.cones.append((cone, len(rows)))


def _square_roots(losses: list[Term], owner: Any) -> list[list[Term]]:
    """Linear forms whose squares add up to minus the sum of `losses`."""
    if all(a == b and coefficient < 0 for coefficient, a, b in losses):
        return [[(sqrt(-coefficient), a, ONE)] for coefficient, a, _ in losses]
    symbols = sorted({symbol for _, a, b in losses for symbol in (a, b)})
    matrix = np.zeros((len(symbols), len(symbols)))
    for coefficient, a, b in losses:
        matrix[symbols.index(a), symbols.index(b)] -= coefficient
    weights, directions = np.linalg.eigh((matrix + matrix.T) / 2)
    if weights[0] < -1e-10 * abs(weights[-1]):
        raise _not_conic(owner)
    roots = (directions * np.sqrt(weights.clip(min=0))).T
    return [[(c, s, ONE) for c, s in zip(root, symbols, strict=True)] for root in roots.tolist()]


def _not_conic(owner: Any) -> InputError:
    return InputError(
        f"{owner.name} is not linear, convex quadratic or a second-order cone, so Clarabel cannot "
        "solve it. Restate it in one of those forms."
    )


class DegreeError(ValueError):
    """The expression is no polynomial of at most second degree."""


def expand(
    expression: Any,
    symbol_of: dict[int, int],
    factor: float = 1.0,
    squares: list[Square] | None = None,
) -> list[Term]:
    """`symbol_of` numbers the variables by their id. Like terms are not collected.

    The square of a sum of products has too high a degree for terms, and goes to `squares`.
    """
    terms: list[Term] = []
    pending = [(expression, factor)]
    while pending:
        node, factor = pending.pop()
        if symbol := symbol_of.get(id(node)):
            terms.append((factor, symbol, ONE))
        elif isinstance(node, kinds.MonomialTermExpression):
            coefficient, variable = node.args
            terms.append((factor * _number(coefficient), symbol_of[id(variable)], ONE))
        elif isinstance(node, kinds.SumExpression):
            pending += [(each, factor) for each in reversed(node.args)]
        elif _is_number(node):
            terms.append((factor * _number(node), ONE, ONE))
        elif isinstance(node, kinds.ProductExpression):
            left, right = node.args
            if (a := symbol_of.get(id(left))) and (b := symbol_of.get(id(right))):
                terms.append((factor, a, b))
            else:
                terms += _product(expand(left, symbol_of, factor), expand(right, symbol_of))
        elif isinstance(node, kinds.NegationExpression):
            pending.append((node.arg(0), -factor))
        elif isinstance(node, kinds.DivisionExpression) and _is_number(node.arg(1)):
            pending.append((node.arg(0), factor / pyo.value(node.arg(1))))
        elif isinstance(node, kinds.PowExpression) and _is_square(node):
            base = expand(node.arg(0), symbol_of)
            if squares is not None and any(b for _, _, b in base):
                squares.append((factor, base))
            else:
                terms += _product(scaled(base, factor), base)
        elif node.is_named_expression_type():
            pending.append((node.expr, factor))
        else:
            raise DegreeError
    return [term for term in terms if term[0]]


def scaled(terms: Iterable[Term], factor: float) -> list[Term]:
    return [(factor * coefficient, a, b) for coefficient, a, b in terms]


def collected(terms: Iterable[Term]) -> list[Term]:
    """With like terms added up."""
    sums: dict[tuple[int, int], float] = {}
    for coefficient, a, b in terms:
        key = (a, b) if a >= b else (b, a)
        sums[key] = sums.get(key, 0.0) + coefficient
    return [(coefficient, a, b) for (a, b), coefficient in sums.items() if coefficient]


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    terms = []
    for first, a, b in left:
        for second, c, d in right:
            if (b and c) or (a and d):
                raise DegreeError
            terms.append((first * second, a, b or c) if a else (first * second, c, d))
    return terms


def _is_number(node: Any) -> bool:
    return isinstance(node, _PLAIN) or not node.is_potentially_variable()


def _number(node: Any) -> float:
    return float(node if isinstance(node, _PLAIN) else pyo.value(node))


def _is_square(power: Any) -> bool:
    return _is_number(power.arg(1)) and pyo.value(power.arg(1)) == 2

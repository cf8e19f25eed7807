"""A Pyomo expression of at most second degree as a sum of terms.

Pyomo's own compilers fold a fixed variable's value into the coefficients, where it has to stay a
symbol here, and they take three times as long on products.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as kinds

ONE = 0  # the symbol that stands for the number 1
_PLAIN = (float, int, np.number)

# A coefficient and the two symbols that it multiplies. If just one of them is ONE, it is the last.
Term = tuple[float, int, int]
Square = tuple[float, list[Term]]  # a coefficient, and the sum that is squared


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

"""The values that a case file may write: numbers, text, matrices and plain arithmetic."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ieng.arrays import Floats
from ieng.files.networks.matpower.tokens import Token

_FUNCTIONS = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MAX_CELLS = 20_000_000  # ten times the largest published table; `a = [a a]` doubles each time


class NotAppliedError(Exception):
    """The statement is more than ieng applies. The message, if any, says in what way."""


class Expressions:
    """Reads values from the front of a text. Numbers are 2-D arrays, as in MATLAB."""

    def __init__(self, tokens: Iterable[Token], variables: dict[str, Any]) -> None:
        self.variables = variables
        self._tokens = list(tokens)
        self._at = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self) -> Token:
        token = self.next
        if token.kind == "end":
            raise NotAppliedError("the file breaks off")
        self._at += 1
        return token

    def accept(self, *texts: str) -> str:
        """Take the next word if it is one of these."""
        return self.take().text if self.next.text in texts else ""

    def expect(self, text: str) -> None:
        if self.take().text != text:
            raise NotAppliedError

    def value(self, in_matrix: bool = False) -> Any:
        total = self._product(in_matrix)
        while self.next.text in ("+", "-") and not (in_matrix and self._sign_starts_cell()):
            total = _combined(total, self.take().text, self._product(in_matrix))
        return total

    def cells_of(self, name: str) -> tuple[Any, ...]:
        """The index that `(rows, columns)` stands for in a matrix."""
        rows, columns = _numbers(self._variable(name)).shape
        self.expect("(")
        chosen = self._positions(rows)
        self.expect(",")
        index = np.ix_(chosen, self._positions(columns))
        self.expect(")")
        return index

    def _positions(self, count: int) -> np.ndarray:
        if self.accept(":"):
            return np.arange(count)
        positions = _numbers(self.value()).ravel(order="F")
        if not np.isin(positions, np.arange(1, count + 1)).all():
            raise NotAppliedError("it names a row or column that the table lacks")
        _require_room(len(positions) * count)
        return positions.astype(int) - 1

    def _sign_starts_cell(self) -> bool:
        """`[1 -2]` has two cells, but `[1 - 2]` and `[1-2]` have one."""
        return self.next.follows_blank and not self._tokens[self._at + 1].follows_blank

    def _product(self, in_matrix: bool) -> Any:
        product = self._signed(in_matrix)
        while operator := self.accept("*", "/", ".*", "./"):
            product = _combined(product, operator, self._signed(in_matrix))
        return product

    def _signed(self, in_matrix: bool) -> Any:
        if sign := self.accept("+", "-"):
            return _numbers(self._signed(in_matrix)) * float(f"{sign}1")
        power = self._operand(in_matrix)
        while operator := self.accept("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                power = power if isinstance(power, list) else _numbers(power).T
            else:
                factor = float(f"{self.accept('+', '-')}1")
                power = _combined(power, operator, factor * _numbers(self._operand(in_matrix)))
        return power

    def _operand(self, in_matrix: bool) -> Any:
        kind, text, *_ = self.take()
        if kind in ("number", "row"):
            return np.array([text.lower().replace("d", "e").split()], dtype=float)
        if kind == "text":
            return text[1:-1].replace(2 * text[0], text[0])
        if kind == "name":
            if self.next.text != "(" or (in_matrix and self.next.follows_blank):
                return self._variable(text)
            if text in _FUNCTIONS and text not in self.variables:
                return _real(_FUNCTIONS[text](_numbers(self._operand(in_matrix))))
            return self._variable(text)[self.cells_of(text)]
        if text == "[":
            return _joined(self._rows("]"))
        if text == "{":
            return [row[0] for row in self._rows("}", one_to_a_row=True)]
        if text != "(":
            raise NotAppliedError
        inner = self.value()
        self.expect(")")
        return inner

    def _rows(self, closing: str, one_to_a_row: bool = False) -> list[list[Any]]:
        """Lists of names may be written across or down, so their shape is not kept."""
        rows: list[list[Any]] = [[]]
        while not self.accept(closing):
            if self.accept(";", "\n") or (one_to_a_row and rows[-1]):
                rows.append([])
                continue
            rows[-1].append(self.value(in_matrix=True))
            ends_row = self.next.text in (";", "\n", closing)
            if not (self.accept(",") or ends_row or self.next.follows_blank):
                raise NotAppliedError
        return [row for row in rows if row]

    def _variable(self, name: str) -> Any:
        if name not in self.variables:
            raise NotAppliedError(f"ieng does not know {name}")
        return self.variables[name]


def _numbers(value: Any) -> Floats:
    if not isinstance(value, np.ndarray):
        raise NotAppliedError("it has text where a number belongs")
    return value


def _real(result: Floats) -> Floats:
    if np.isnan(result).any():
        raise NotAppliedError("its result is not a real number")
    return result


def _require_room(cells: int) -> None:
    if cells > _MAX_CELLS:
        raise NotAppliedError("its result is larger than any network")


def _combined(left: Any, operator: str, right: Any) -> Floats:
    """Cell by cell. Products, quotients and powers of whole matrices are not applied."""
    is_left_scalar, is_right_scalar = _numbers(left).size == 1, _numbers(right).size == 1
    is_by_cell = {
        "*": is_left_scalar or is_right_scalar,
        "/": is_right_scalar,
        "^": is_left_scalar and is_right_scalar,
    }.get(operator, is_left_scalar or is_right_scalar or left.shape == right.shape)
    if not is_by_cell:
        raise NotAppliedError("it combines whole matrices")
    return _real(_OPERATORS[operator[-1]](left, right))


def _joined(rows: list[list[Any]]) -> Floats:
    _require_room(sum(_numbers(cell).size for row in rows for cell in row))
    blocks = [filled for row in rows if (filled := [cell for cell in row if cell.size])]
    widths = [sum(cell.shape[1] for cell in row) for row in blocks]
    for number, (row, width) in enumerate(zip(blocks, widths, strict=True), start=1):
        if width != widths[0]:
            raise NotAppliedError(f"its row {number} has {width} cells, and row 1 has {widths[0]}")
        if len({len(cell) for cell in row}) > 1:
            raise NotAppliedError(f"the parts of its row {number} differ in height")
    return np.vstack([np.hstack(row) for row in blocks]) if blocks else np.empty((0, 0))

"""The tables of a MATPOWER file. Assignments are worked out; any other statement is refused."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.errors import InputError
from ieng.files.raw import INDEX
from ieng.messages import listing, raise_problems

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

# What MATPOWER's idx_ functions return, in their order. Some is not the order of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": (1, 2, 3, 4, *range(1, 18)),
    "idx_brch": (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    "idx_gen": (*range(1, 11), *range(22, 26), *range(11, 22)),
    "idx_cost": (1, 2, *range(1, 6)),
}
_SEPARATORS = (";", ",", "\n")

_HEADERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
}
COLUMNS = {table: header.split() for table, header in _HEADERS.items()}
PQ, PV, REF, ISOLATED = 1, 2, 3, 4

_VERSION_1_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_FINITE = {
    "bus": "PD QD GS BS VA BASE_KV",
    "gen": "PG QG VG GEN_STATUS",
    "branch": "BR_R BR_X BR_B TAP SHIFT",
}
_REFUSED = {
    "DC lines or grids": "dcline busdc convdc branchdc dcbus dcconv dcbranch",
    "constraints or costs of its own": "A l u N Cw H fparm if reserves softlims userfcn",
    "elements outside MATPOWER's tables": "storage switch bus3p line3p buslink",
}
_DC_STATUS = 2  # the column of mpc.dcline
_WITHOUT_EFFECT = "version areas success et f iterations order om x mu var lin nle nli qdc raw"

_FUNCTIONS = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MAX_CELLS = 20_000_000  # ten times the largest published table; `a = [a a]` doubles each time

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""
      (?P<blank>[^\S\n]+|[%\#].*|\.\.\..*\n?)
    | (?P<newline>\n)
    | (?P<number>{_NUMBER})
    | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    | (?P<text>(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    | (?P<symbol>\.[*/^']|[=~<>]=|.)
    """,
    re.VERBOSE,
)
# Nearly all of a case is lines of plain numbers. Taking each as one word is ten times faster.
_ROW = re.compile(rf"(?:[ \t]*+(?>[-+]?{_NUMBER})(?![^ \t;%\n])){{2,}}+(?=[ \t]*[;%\n])")
_CONSTANTS |= {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "PW_LINEAR": 1, "POLYNOMIAL": 2}
_CONSTANTS |= {name: at for names in COLUMNS.values() for at, name in enumerate(names, start=1)}


def fields_of_script(text: str, path: Path) -> dict[str, Any]:
    """The case as it stands after the file's last statement."""
    script = _Script(text)
    try:
        with np.errstate(all="ignore"):
            script.apply_all()
    except (NotAppliedError, RecursionError) as error:
        reason = f", since {error}" if isinstance(error, NotAppliedError) and error.args else ""
        statement = lines_of(text)[script.first_line - 1].strip()[:100]
        last_line = script.next.line
        place = f" It was read up to line {last_line}." if last_line > script.first_line else ""
        raise InputError(
            f"{path}, line {script.first_line}: {statement!r} cannot be applied{reason}.{place} "
            "ieng reads numbers and plain arithmetic, and runs no code. Correct or delete the "
            "statement, or run the file in MATLAB or Octave and save it with savecase."
        ) from None
    return script.fields()


class Token(NamedTuple):
    kind: str  # newline, number, row, name, text, symbol or end
    text: str
    line: int
    follows_blank: bool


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


class _Script(Expressions):
    def __init__(self, text: str) -> None:
        super().__init__(tokens_of(text), {name: _scalar(n) for name, n in _CONSTANTS.items()})
        self.first_line = 1
        self._outputs = ["mpc"]

    def apply_all(self) -> None:
        if self._start_statement() and self.accept("function"):
            self._read_header()
        while self._start_statement() and not self.accept("end", "endfunction", "return"):
            self._apply_statement()
            if self.next.text not in _SEPARATORS:
                raise NotAppliedError
        while self._start_statement():
            if not self.accept("end", "endfunction"):
                raise NotAppliedError("it follows the end of the case")

    def fields(self) -> dict[str, Any]:
        if len(self._outputs) > 1:  # version 1 of the format returns the tables one by one
            names = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
            returned = zip(names, self._outputs, strict=False)
            tables = {name: self.variables[own] for name, own in returned if own in self.variables}
            return tables | {"version": "1"}
        prefix = f"{self._outputs[0]}."
        return {
            name.removeprefix(prefix): value
            for name, value in self.variables.items()
            if name.startswith(prefix)
        }

    def _start_statement(self) -> bool:
        while self.accept(*_SEPARATORS):
            pass
        self.first_line = self.next.line
        return self.next.kind != "end"

    def _read_header(self) -> None:
        self._outputs = self._names("]") if self.accept("[") else [self.take().text]
        self.expect("=")
        if not self._outputs:
            raise NotAppliedError
        while self.next.text not in (*_SEPARATORS, "("):  # names such as case-1 are common
            self.take()
        if self.accept("("):
            self._names(")")

    def _names(self, closing: str) -> list[str]:
        names = []
        while not self.accept(closing):
            if self.next.kind != "name" and self.next.text != "~":
                raise NotAppliedError
            names.append(self.take().text)
            self.accept(",")
        return names

    def _apply_statement(self) -> None:
        if self.accept("define_constants"):
            return
        if self.accept("["):
            self._name_columns(self._names("]"))
        elif self.next.kind == "name":
            self._assign(self.take().text)
        else:
            raise NotAppliedError

    def _name_columns(self, names: list[str]) -> None:
        self.expect("=")
        positions = _INDEX_FUNCTIONS.get(self.take().text, ())
        if len(names) > len(positions) or (self.accept("(") and self._names(")")):
            raise NotAppliedError
        self.variables |= {name: _scalar(at) for name, at in zip(names, positions, strict=False)}

    def _assign(self, name: str) -> None:
        cells = self.cells_of(name) if self.next.text == "(" else None
        self.expect("=")
        if cells is not None:
            self.variables[name] = _with_cells(self.variables[name], cells, self.value())
        elif any(other.startswith(f"{name}.") for other in self.variables):
            raise NotAppliedError(f"it replaces all of {name}")
        elif not self.accept("struct"):
            self.variables[name] = self.value()
        elif self.accept("("):
            self.expect(")")


def _with_cells(matrix: np.ndarray, cells: tuple[Any, ...], value: Any) -> np.ndarray:
    """A copy, since other variables may hold the same matrix."""
    shape = matrix[cells].shape
    fits = isinstance(value, np.ndarray) and (
        value.size == 1 or value.shape == shape or (1 in shape and value.T.shape == shape)
    )
    if not fits:
        raise NotAppliedError("its two sides differ in size")
    changed = matrix.copy()
    changed[cells] = value if value.size == 1 else value.reshape(shape)
    return changed


def _scalar(number: float) -> np.ndarray:
    return np.full((1, 1), float(number))


@dataclass(frozen=True)
class Tables:
    """Rows are numbered from 1, as in the file. Each table has a further column, `name`."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: Floats
    unread: list[str]

    def at_buses(self, numbers: pd.Series, column: str) -> pd.Series:
        """A column of the bus table, at the buses with these numbers."""
        return numbers.map(self.bus.set_index("BUS_I")[column])


def tables_of(fields: dict[str, Any], path: Path) -> Tables:
    filled = {name: value for name, value in fields.items() if _holds_numbers(value)}
    required = ("baseMVA", *_VERSION_1_WIDTHS)
    if missing := [f"mpc.{name}" for name in required if name not in filled]:
        raise InputError(f"{path} is not a whole MATPOWER case: it lacks {', '.join(missing)}.")
    if "dcline" in filled and not _matrix(filled, "dcline", path)[:, _DC_STATUS:][:, :1].any():
        filled = {name: value for name, value in filled.items() if not name.startswith("dcline")}
    others = dict.fromkeys(name.split(".")[0] for name in filled)
    for what, names in _REFUSED.items():
        if found := [f"mpc.{name}" for name in names.split() if name in others]:
            raise InputError(
                f"{path} has {what} ({listing(found)}), which ieng cannot model. Remove them."
            )
    base_mva = _matrix(filled, "baseMVA", path)
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(f"{path}: mpc.baseMVA must be one positive number. Correct it.")
    bus, gen, branch = (_table(fields, name, path) for name in _VERSION_1_WIDTHS)
    known = (*required, "gencost", *_WITHOUT_EFFECT.split())
    tables = Tables(
        base_mva.item(),
        bus,
        gen,
        branch,
        _matrix(filled, "gencost", path) if "gencost" in filled else np.empty((0, 0)),
        unread=[f"mpc.{name}" for name in others if name not in known],
    )
    raise_problems(
        [
            f"{path}: in row {listing(rows.index[rows])} of mpc.{table}, {fault}. Correct it."
            for table, rows, fault in _faults(tables)
            if rows.any()
        ]
    )
    return tables


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_numbers, value.values()))
    is_text = isinstance(value, str | list) or np.asarray(value).dtype.kind in "OSU"
    return not is_text and np.size(value) > 0


def _matrix(fields: dict[str, Any], name: str, path: Path) -> Floats:
    matrix = np.array(fields[name], ndmin=2)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf":
        raise InputError(f"{path}: mpc.{name} is not a table of real numbers. Correct it.")
    return matrix.astype(float)


def _table(fields: dict[str, Any], name: str, path: Path) -> pd.DataFrame:
    matrix, columns, least = _matrix(fields, name, path), COLUMNS[name], _VERSION_1_WIDTHS[name]
    if matrix.shape[1] < least:
        raise InputError(
            f"{path}: mpc.{name} has {matrix.shape[1]} columns, and needs {least}. "
            f"Add {', '.join(columns[matrix.shape[1] : least])}."
        )
    # In version 1, the columns after these hold results.
    matrix = matrix[:, : least if str(fields.get("version")) == "1" else len(columns)]
    table = pd.DataFrame(matrix, range(1, len(matrix) + 1), columns[: matrix.shape[1]])
    names = np.array(fields.get(f"{name}_name", ()), dtype=object, ndmin=1)
    is_named = names.shape == (len(table),) and all(isinstance(each, str) for each in names)
    return table.reindex(columns=columns, fill_value=0.0).assign(name=names if is_named else None)


def _faults(tables: Tables) -> Iterator[tuple[str, pd.Series, str]]:
    bus, gen, branch = tables.bus, tables.gen, tables.branch
    for name, columns in _FINITE.items():
        for column in columns.split():
            yield name, ~np.isfinite(getattr(tables, name)[column]), f"{column} is not a number"
    is_whole = bus.BUS_I.between(0, INDEX.most) & (bus.BUS_I.round() == bus.BUS_I)
    yield "bus", ~is_whole, f"BUS_I is not a whole number up to {INDEX.most:,}"
    yield "bus", bus.BUS_I.duplicated(), "BUS_I repeats that of an earlier bus"
    yield "bus", ~bus.BUS_TYPE.isin((PQ, PV, REF, ISOLATED)), "BUS_TYPE is not 1, 2, 3 or 4"
    yield "bus", bus.BASE_KV < 0, "BASE_KV is negative"
    yield "gen", ~gen.GEN_BUS.isin(bus.BUS_I), "GEN_BUS is not in mpc.bus"
    for end in ("F_BUS", "T_BUS"):
        yield "branch", ~branch[end].isin(bus.BUS_I), f"{end} is not in mpc.bus"
    yield "branch", ~branch.BR_STATUS.isin((0, 1)), "BR_STATUS is neither 0 nor 1"
    for column in ("TAP", "RATE_A"):
        yield "branch", branch[column] < 0, f"{column} is negative"


class NotAppliedError(Exception):
    """The statement is more than ieng applies. The message, if any, says in what way."""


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


def tokens_of(text: str) -> Iterator[Token]:
    code = "\n".join(_without_block_comments(text)) + "\n"
    at, line, kind = 0, 1, ""
    while at < len(code):
        row = _ROW.match(code, at) if kind == "newline" else None
        found = row or _TOKEN.match(code, at)
        assert found is not None
        follows_blank, kind = kind == "blank", found.lastgroup or "row"
        if kind != "blank":
            yield Token(kind, found[0], line, follows_blank)
        at, line = found.end(), line + found[0].endswith("\n")
    yield Token("end", "", line - 1, False)


def lines_of(text: str) -> list[str]:
    """Unlike `splitlines`, this does not end a comment at a form feed or a Unicode separator."""
    return re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))


def _without_block_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in lines_of(text):
        depth += line.strip() in ("%{", "#{")
        yield "" if depth else line
        depth -= depth > 0 and line.strip() in ("%}", "#}")

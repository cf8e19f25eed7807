"""The fields that a .m file sets. Assignments are worked out; any other statement is refused."""

from pathlib import Path
from typing import Any

import numpy as np

from ieng.errors import InputError
from ieng.files.networks.matpower.expressions import Expressions, NotAppliedError
from ieng.files.networks.matpower.tables import COLUMNS
from ieng.files.networks.matpower.tokens import lines_of, tokens_of

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "PW_LINEAR": 1, "POLYNOMIAL": 2}
_CONSTANTS |= {name: at for names in COLUMNS.values() for at, name in enumerate(names, start=1)}

# What MATPOWER's idx_ functions return, in their order. Some is not the order of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": (1, 2, 3, 4, *range(1, 18)),
    "idx_brch": (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    "idx_gen": (*range(1, 11), *range(22, 26), *range(11, 22)),
    "idx_cost": (1, 2, *range(1, 6)),
}
_SEPARATORS = (";", ",", "\n")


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

"""The tables of a MATPOWER case under MATPOWER's column names, checked for sense."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.errors import InputError
from ieng.files import limits
from ieng.messages import listing, raise_problems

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
    is_whole = bus.BUS_I.between(0, limits.INDEX.most) & (bus.BUS_I.round() == bus.BUS_I)
    yield "bus", ~is_whole, f"BUS_I is not a whole number up to {limits.INDEX.most:,}"
    yield "bus", bus.BUS_I.duplicated(), "BUS_I repeats that of an earlier bus"
    yield "bus", ~bus.BUS_TYPE.isin((PQ, PV, REF, ISOLATED)), "BUS_TYPE is not 1, 2, 3 or 4"
    yield "bus", bus.BASE_KV < 0, "BASE_KV is negative"
    yield "gen", ~gen.GEN_BUS.isin(bus.BUS_I), "GEN_BUS is not in mpc.bus"
    for end in ("F_BUS", "T_BUS"):
        yield "branch", ~branch[end].isin(bus.BUS_I), f"{end} is not in mpc.bus"
    yield "branch", ~branch.BR_STATUS.isin((0, 1)), "BR_STATUS is neither 0 nor 1"
    for column in ("TAP", "RATE_A"):
        yield "branch", branch[column] < 0, f"{column} is negative"

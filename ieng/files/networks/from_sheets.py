"""pandapower networks saved table by table: Excel workbooks and SQLite databases."""

import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.io_utils import from_dict_of_dfs

from ieng.errors import InputError
from ieng.files.networks.columns import truth_of
from ieng.files.networks.from_json import build, vet
from ieng.files.raw import masked_cells

_JSON_COLUMNS = (
    "object",
    "recycle",
    "q_max_characteristic",
    "q_min_characteristic",
    "geo",
    "points",
)


def net_from_excel(data: bytes, path: Path) -> pandapowerNet:
    """The net in a workbook written by pandapower.to_excel, not yet converted."""
    sheets = pd.read_excel(
        io.BytesIO(data),
        sheet_name=None,
        index_col=0,
        engine="calamine",
        keep_default_na=False,
        na_values=[""],
    )
    for (name, row, column), text in masked_cells(data).items():
        if not 0 < column <= len(sheets[name].columns) or name.startswith("res_"):
            continue
        # pandapower saves a name that begins with = as a formula, and no result depends on it.
        if (heading := sheets[name].columns[column - 1]) != "name":
            raise InputError(
                f"{path}: {heading} in row {row + 1} of the sheet {name} holds {text!r}. Enter a "
                "value, or let a spreadsheet calculate and save the file."
            )
    tables = {name.strip(): _tidied(sheet) for name, sheet in sheets.items()}
    return _net_from_tables(tables, path, "to_excel")


def net_from_sqlite(path: Path) -> pandapowerNet:
    """The net in a database written by pandapower.to_sqlite, not yet converted."""
    tables = {}
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("PRAGMA trusted_schema = OFF")
        names = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (name,) in names:
            quoted = name.replace('"', '""')
            table = pd.read_sql_query(f'SELECT * FROM "{quoted}"', database)
            tables[name] = table.set_index(table.columns[0]).rename_axis(None)
    return _net_from_tables(tables, path, "to_sqlite")


def _net_from_tables(tables: dict[str, pd.DataFrame], path: Path, writer: str) -> pandapowerNet:
    if not {"bus", "parameters"} <= tables.keys():
        raise InputError(
            f"{path} is not a pandapower network: it needs the tables bus and parameters, and has "
            f"{', '.join(list(tables)[:8]) or 'none'}. Save the net with pandapower.{writer}."
        )
    if "vn_kv" not in tables["bus"]:
        raise InputError(
            f"{path}: the table bus has no column vn_kv. Each sheet must start in its first cell "
            "with pandapower's column names; remove any title rows."
        )
    if any("p_kw" in table for table in tables.values()):
        raise InputError(
            f"{path} is from pandapower 1.x, which is too old: it states powers in kW. Open it "
            "with that release, and save it with to_json."
        )
    for name, table in tables.items():
        for column in table.select_dtypes("object"):
            vet(table[column].tolist(), f"{path} > {name} > {column}")
    _check_types(tables, path)
    if "parameter" in tables["parameters"]:  # early 2.x wrote one row for each
        tables["parameters"] = tables["parameters"].T.reset_index(drop=True).infer_objects()

    # pandapower would run its unguarded decoder on these columns, and trips over 2.x geodata.
    stored = {
        (name, column): table.pop(column)
        for name, table in tables.items()
        for column in _JSON_COLUMNS
        if column in table
    }
    geodata = {name: tables.pop(name) for name in ("bus_geodata", "line_geodata") if name in tables}
    if "dtypes" in tables:
        dtypes = tables["dtypes"]
        tables["dtypes"] = dtypes[dtypes["element"].isin(list(tables))]
    net = from_dict_of_dfs(tables)
    for (name, column), cells in stored.items():
        where = f"{path} > {name} > {column}"
        values = [_stored_value(cell, where) for cell in cells]
        net[name][column] = pd.Series(values, index=net[name].index, dtype=object)
    for name, table in geodata.items():
        net[name] = _geodata(table)
    if "format_version" not in tables["parameters"]:
        net.format_version = net.version
    return net


def _tidied(sheet: pd.DataFrame) -> pd.DataFrame:
    """Undo what editing by hand leaves: empty rows, and capitals or spaces in the header."""
    sheet = sheet[sheet.index.notna() | sheet.notna().any(axis=1)]
    is_shouted = all(str(name).isupper() or str(name).istitle() for name in sheet.columns)
    names = [str(name).strip().lower() if is_shouted else str(name).strip() for name in sheet]
    return sheet.set_axis(names, axis=1)


def _check_types(tables: dict[str, pd.DataFrame], path: Path) -> None:
    """pandapower forces each column into its listed type, which makes "no" true and 1.5 into 1."""
    types = tables.get("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    for at, (name, column, dtype) in enumerate(types[["element", "column", "dtype"]].to_numpy()):
        if column not in tables.get(name, ()):
            continue
        cells, dtype = tables[name][column], str(dtype)
        if dtype == "bool" and (truth := truth_of(cells)).notna().all():
            tables[name][column] = truth.astype(bool)
        elif dtype == "bool":  # left to `settle_types`, which knows the flags that may be blank
            types.iloc[at, types.columns.get_loc("dtype")] = "object"
        elif dtype.startswith(("float", "int", "uint")):
            values, wanted = pd.to_numeric(cells, errors="coerce"), "a number"
            fits = values.notna()
            if not dtype.startswith("float"):
                fits &= (values % 1 == 0) & ((values >= 0) | dtype.startswith("int"))
                wanted = "a whole number" + " from 0" * dtype.startswith("uint")
            if len(faulty := cells[cells.notna() & ~fits]):
                raise InputError(
                    f"{path}: {column} of {name} {faulty.index[0]} is {faulty.tolist()[0]!r}. "
                    f"Enter {wanted}."
                )


def _stored_value(cell: Any, where: str) -> Any:
    if not isinstance(cell, str):
        return None if pd.isna(cell) else cell
    try:
        value = json.loads(cell)
    except ValueError as error:
        raise InputError(
            f"{where} holds a cell that is cut off or is not JSON. Excel keeps only 32,767 "
            "characters of a cell, so save this net with pandapower.to_json."
        ) from error
    if where.endswith("geo") and isinstance(value, dict):
        return cell
    return build(value, where)


def _geodata(sheet: pd.DataFrame) -> pd.DataFrame:
    """Undo the flattening of each path into the columns x0, y0, x1, y1 and so on."""
    geodata = sheet.filter(["x", "y"]).copy()
    flat = sheet.filter(regex=r"^[xy]\d+$").to_numpy(dtype=float)
    paths = [row[pd.notna(row)].reshape(-1, 2).tolist() or None for row in flat]
    geodata["coords"] = pd.Series(paths, index=sheet.index, dtype=object)
    return geodata

"""The columns that a net's tables must have, and their types as the libraries need them."""

import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, time, timedelta
from typing import Any

import pandapipes
import pandapower
import pandas as pd
from pandapipes.pandapipes_net import pandapipesNet

from ieng.columns import numbers
from ieng.files.notices import remarks_of, set_remarks
from ieng.files.tables.numbers import BLANKS, to_number
from ieng.messages import listing, named, raise_problems

_POWER_COLUMNS = {
    "bus": "vn_kv in_service",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km "
    "max_i_ka df parallel in_service",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
    "shift_degree tap_pos df parallel in_service",
    "switch": "bus element et closed",
    "ext_grid": "bus vm_pu va_degree in_service",
    "load": "bus p_mw q_mvar scaling in_service",
    "sgen": "bus p_mw q_mvar scaling in_service",
    "gen": "bus p_mw vm_pu scaling slack in_service",
    "storage": "bus p_mw q_mvar scaling in_service",
}
_GAS_COLUMNS = {
    "junction": "pn_bar tfluid_k height_m in_service",
    "pipe": "from_junction to_junction length_km inner_diameter_mm k_mm loss_coefficient "
    "sections in_service",
    "valve": "junction element et inner_diameter_mm loss_coefficient opened",
    "ext_grid": "junction p_bar t_k type in_service",
    "sink": "junction mdot_kg_per_s scaling in_service",
    "source": "junction mdot_kg_per_s scaling in_service",
}
_TABLES_OF_NEWER_RELEASES = ("vsc_stacked", "vsc_bipolar")

_REQUIRED_FLAGS = ("in_service", "closed", "opened", "slack", "control_active")
_OPTIONAL_FLAGS = (
    "controllable",
    "current_source",
    "reactive_capability_curve",
    "step_dependency_table",
    "tap_at_star_point",
    "tap_dependency_table",
)
_OWNERS = {
    "closed": ("switch",),
    "opened": ("valve",),
    "slack": ("gen",),
    "control_active": ("press_control", "flow_control"),
}
_NUMBERS = re.compile(
    r"(min|max)_(vm_pu|p_mw|q_mvar|e_mwh|i_ka|loading_percent|va_diff_degree)"
    r"|p_mw|q_mvar|vm_pu|va_degree|scaling|df|in_ka|z_ohm|pfe_kw|length_km|[rxcg]_\w+_per_km"
    r"|sn_([hml]v_)?mva|vn_([hml]v_)?kv|(vkr?|vkr?_[hml]v|i0|soc|efficiency|tap_step)_percent"
    r"|tap_(pos|min|max|neutral)|shift_degree|mdot_kg_per_s|pn?_bar|t(fluid)?_k|height_m"
    r"|(inner_diameter|k)_mm|loss_coefficient"
)
_NODE = re.compile(r"((from|to|[hml]v)_)?(bus|junction)")
_STORED_AS_TEXT = (complex, bytes, date, time, timedelta)
_TRUTH = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}

_TABLE = "valve_pipe"


def settle_power_tables(net: pandapower.pandapowerNet, source: str) -> None:
    """Raise one InputError for all that is amiss. Bases that are stored as text become numbers."""
    problems = [*_table_problems(net, _POWER_COLUMNS, "bus"), *_unknown_elements(net)]
    for name in ("f_hz", "sn_mva"):
        value = to_number(str(net[name]), ".")
        if not value > 0:
            problems.append(f"{name} is {net[name]!r}. Make it a positive number.")
        net[name] = value
    raise_problems([f"{source}: {each}" for each in problems])
    settle_types(net, source)


def settle_gas_tables(net: pandapipesNet, source: str) -> None:
    """Raise one InputError for all that is amiss."""
    raise_problems([f"{source}: {each}" for each in _table_problems(net, _GAS_COLUMNS, "junction")])
    settle_types(net, source)


def _table_problems(net: Any, required: Mapping[str, str], node: str) -> Iterator[str]:
    if len(net.get(node, ())) == 0:
        yield f"the network has not a single {node}."
    for name, columns in required.items():
        table = net.get(name, pd.DataFrame())
        if not isinstance(table, pd.DataFrame):
            yield f"its {name} is not a table. Save the net again."
        elif len(table):
            if not (pd.api.types.is_integer_dtype(table.index) and table.index.is_unique):
                yield (
                    f"each row of the table {name} needs a whole number of its own as its index. "
                    "In a workbook, that is the first column."
                )
            if missing := [column for column in columns.split() if column not in table]:
                yield f"the table {name} has no column {', '.join(missing)}. Add it."


def _unknown_elements(net: pandapower.pandapowerNet) -> Iterator[str]:
    for name in _TABLES_OF_NEWER_RELEASES:
        table = net.get(name)
        if isinstance(table, pd.DataFrame) and any(table.get("in_service", [True] * len(table))):
            yield (
                f"it has elements in the table {name}, which pandapower {pandapower.__version__} "
                "does not know and would leave out. Replace them with loads or sgens, or take "
                "them out of service."
            )


def settle_types(net: Any, source: str) -> None:
    """Give flags and numbers their types, in place, and name each cell that has none.

    The libraries would take a flag of 0 or 1 for a row number, and a limit in text would be lost.
    """
    problems: list[str] = []
    for name, table in list(net.items()):
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_")):
            problems += (*_settle_flags(name, table), *_settle_numbers(name, table))
            _drop_unplaced(net, name, table)
    raise_problems([f"{source}: {problem}" for problem in problems])


def _drop_unplaced(net: Any, name: str, table: pd.DataFrame) -> None:
    """Rows out of service that have no node yet, as planned ones, on which the libraries fail."""
    nodes = [
        key
        for key, dtype in table.dtypes.items()
        if _NODE.fullmatch(str(key)) and dtype.kind in "fO"
    ]
    if not (nodes and len(table) and "in_service" in table and table["in_service"].dtype == bool):
        return
    if (is_unplaced := table[nodes].isna().any(axis="columns") & ~table["in_service"]).any():
        remark = (
            f"{named(name, table.index[is_unplaced])}: out of service and not placed, so left out."
        )
        set_remarks(net, [*remarks_of(net), remark])
        table.drop(index=table.index[is_unplaced], inplace=True)
        with suppress(TypeError, ValueError):  # a row in service that has none is named later
            table[nodes] = table[nodes].astype("int64")


def truth_of(cells: pd.Series) -> pd.Series:
    """True or False, and NaN where a cell is neither."""
    return cells.astype(str).str.strip().str.lower().map(_TRUTH)


def _settle_flags(name: str, table: pd.DataFrame) -> Iterator[str]:
    for column, dtype in table.dtypes.items():
        is_flag = column in _REQUIRED_FLAGS or column in _OPTIONAL_FLAGS
        if not is_flag or dtype == "bool" or name not in _OWNERS.get(column, (name,)):
            continue
        if table.empty:
            table[column] = table[column].astype(bool)
            continue
        truth = truth_of(table[column])
        faulty = truth.isna() & ~(_are_blank(table[column]) & (column in _OPTIONAL_FLAGS))
        if faulty.any():
            yield (
                f"{column} of {name} {listing(table.index[faulty])} is neither true nor false. "
                "Enter True or False, or 1 or 0."
            )
        elif truth.notna().all():
            table[column] = truth.astype(bool)
        else:
            table[column] = truth.astype(object).where(truth.notna(), table[column])


def _settle_numbers(name: str, table: pd.DataFrame) -> Iterator[str]:
    for column, dtype in table.dtypes.items():
        if dtype.kind != "O" or not _NUMBERS.fullmatch(str(column)):
            continue
        cells = table[column]
        if not any(isinstance(cell, str) for cell in cells):
            continue
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        if len(text := cells[values.isna() & ~_are_blank(cells)]):
            yield (
                f"{column} of {name} {text.index[0]} is {text.iloc[0]!r}. Enter a number, with a "
                "decimal point and no unit."
            )
        else:
            table[column] = values


def _are_blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | cells.astype(str).str.strip().isin(BLANKS)


@contextmanager
def room_for_rows(net: Any, *tables: str) -> Iterator[None]:
    """Let the libraries add rows to tables with columns that they do not know how to fill.

    There a new row is false in a true/false column, and blank in any other.
    """
    types = {name: net[name].dtypes for name in tables if name in net}
    for name, dtypes in types.items():
        loosened = dict.fromkeys(dtypes.index[dtypes != "float64"], object)
        net[name] = net[name].astype(loosened).rename(columns=str)  # the libraries sort the names
    yield
    for name, dtypes in types.items():
        net[name] = net[name].rename(columns={str(column): column for column in dtypes.index})
        for column, dtype in dtypes.items():
            if net[name][column].dtype != dtype:
                net[name][column] = _restored(net[name][column], dtype)


def storable(net: Any) -> Any:
    """The net with text in place of the cells that its library's JSON loses or fails on."""
    net = copy.copy(net)
    for name, table in list(net.items()):
        if isinstance(table, pd.DataFrame):
            texts = {
                column: cells.astype(object).map(_as_text)
                for column, cells in table.select_dtypes([object, "complexfloating"]).items()
                if any(isinstance(cell, _STORED_AS_TEXT) for cell in cells)
            }
            net[name] = table.copy() if texts else table
            for column, cells in texts.items():
                net[name][column] = cells
    return net


def _as_text(cell: Any) -> Any:
    return str(cell) if isinstance(cell, _STORED_AS_TEXT) and pd.notna(cell) else cell


def _restored(values: pd.Series, dtype: Any) -> pd.Series:
    if dtype.kind in "biuf":  # pandapower fills a new row's columns of objects with empty text
        values = values.mask(values.eq("").fillna(False))
    if values.hasnans and dtype == "bool":
        return values.where(values.notna(), False).astype(bool)
    if values.hasnans and dtype.kind in "iu":
        return values.astype("Int64")  # as floats, long identifiers would lose digits
    return values.astype(dtype)


def take_valve_pipes(net: pandapipesNet) -> None:
    """Each becomes a pipe, which is in service while it is open, as pipeflow takes it."""
    if _TABLE not in net:
        return
    if len(rows := net[_TABLE]):
        diameter_mm = numbers(rows, "inner_diameter_mm").fillna(1000 * numbers(rows, "diameter_m"))
        same = ("k_mm", "loss_coefficient", "sections", "name")
        pipes = pandapipes.create_pipes_from_parameters(
            net,
            *(rows[key].to_numpy() for key in ("from_junction", "to_junction", "length_km")),
            inner_diameter_mm=diameter_mm.to_numpy(),
            in_service=rows["opened"].to_numpy(bool),
            **{key: rows[key].to_numpy() for key in same},
        )
        remark = (
            f"The rows of {_TABLE} are taken as pipe {pipes[0]} to {pipes[-1]}, in their order."
        )
        set_remarks(net, [*remarks_of(net), remark])
    for name in (_TABLE, f"res_{_TABLE}", f"{_TABLE}_geodata"):
        net.pop(name, None)
    net.component_list = [each for each in net.component_list if each.table_name() != _TABLE]


def copy_of_tables(net: Any) -> Any:
    """A net whose tables and options may be changed. It shares its objects, such as controllers."""
    own = copy.copy(net)
    for name, value in net.items():
        if isinstance(value, pd.DataFrame | dict):
            own[name] = value.copy()
    return own

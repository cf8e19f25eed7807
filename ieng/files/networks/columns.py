"""What the tables of a net from a file must have, before anything else reads them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandapower
import pandas as pd
from pandapipes.pandapipes_net import pandapipesNet

from ieng.errors import InputError
from ieng.files.networks.column_types import settle_types
from ieng.files.tables.numbers import to_number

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


def settle_power_tables(net: pandapower.pandapowerNet, source: str) -> None:
    """Raise one InputError for all that is amiss. Bases that are stored as text become numbers."""
    problems = [*_table_problems(net, _POWER_COLUMNS, "bus"), *_unknown_elements(net)]
    for name in ("f_hz", "sn_mva"):
        value = to_number(str(net[name]), ".")
        if not value > 0:
            problems.append(f"{name} is {net[name]!r}. Make it a positive number.")
        net[name] = value
    _raise_all(problems, source)
    settle_types(net, source)


def settle_gas_tables(net: pandapipesNet, source: str) -> None:
    """Raise one InputError for all that is amiss."""
    _raise_all([*_table_problems(net, _GAS_COLUMNS, "junction")], source)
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


def _raise_all(problems: list[str], source: str) -> None:
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))

"""Which of pandapower's tables are modelled, and the check that a net holds nothing else."""

from collections.abc import Iterable

import pandas as pd
from pandapower import pandapowerNet

from ieng.columns import in_service
from ieng.messages import listing

MODELLED = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "switch",
    "ext_grid",
    "gen",
    "sgen",
    "storage",
    "load",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    "shunt",
    "ward",
    "xward",
)
FACTS = ("svc", "tcsc", "ssc")
DC = ("dcline", "bus_dc", "line_dc", "load_dc", "source_dc", "vsc", "b2b_vsc", "bi_vsc")
NO_ELEMENTS = ("controller", "group", "measurement", "poly_cost", "pwl_cost")


def refusals(net: pandapowerNet) -> list[str]:
    """One message for each table with elements in service that cannot be scheduled."""
    messages = []
    for name, table in net.items():
        if not _holds_elements(name, table) or name in MODELLED:
            continue
        active = in_service(table)
        if not active.any():
            continue
        kind = "FACTS devices" if name in FACTS else "DC elements" if name in DC else ""
        messages.append(
            f"{named(name, table.index[active])}: {kind or 'elements of this unknown table'} "
            "are not modelled. Take them out of service, or replace them by loads and sgens."
        )
    return messages


def named(table: object, keys: Iterable[object]) -> str:
    """A list of elements for a message, such as "line 3, 4"."""
    return f"{table} {listing(keys)}"


def _holds_elements(name: str, table: object) -> bool:
    """Nets also carry results, curves and profiles. An element is a row that connects to a bus."""
    if not isinstance(table, pd.DataFrame) or name.startswith(("res_", "_")) or name in NO_ELEMENTS:
        return False
    connects = any("bus" in str(column).split("_") for column in table.columns)
    return name in FACTS or name in DC or connects or "in_service" in table

"""The check that a power net holds no element that is not modelled."""

from collections.abc import Iterable

import pandas as pd
from pandapower import pandapowerNet

from ieng.columns import in_service
from ieng.grids.inventory.entries import Refused
from ieng.grids.inventory.power import DC, FACTS, POWER
from ieng.messages import listing

_ACCOUNTED_FOR = {
    table for entry in POWER if not isinstance(entry, Refused) for table in entry.tables.split()
}


def refusals(net: pandapowerNet) -> list[str]:
    """One message for each table with elements in service that cannot be scheduled."""
    messages = []
    for name, table in net.items():
        if name in _ACCOUNTED_FOR or not _holds_elements(name, table):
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
    if not isinstance(table, pd.DataFrame) or name.startswith(("res_", "_")):
        return False
    connects = any("bus" in str(column).split("_") for column in table.columns)
    return name in FACTS or name in DC or connects or "in_service" in table

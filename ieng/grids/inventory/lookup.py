"""The rows of a case's nets that the inventory has something to say about."""

import re
from collections.abc import Iterator
from typing import TypeVar

import pandas as pd

from ieng.case.case import Case
from ieng.case.series import Carrier, elements
from ieng.columns import in_service
from ieng.grids.inventory.entries import WHOLE_TABLE, Notice, Unenforced
from ieng.grids.inventory.gas import GAS
from ieng.grids.inventory.power import POWER
from ieng.messages import listing

INVENTORY = {"power": POWER, "gas": GAS}

_Reported = TypeVar("_Reported", Notice, Unenforced)


def column_notices(case: Case, carrier: Carrier) -> list[str]:
    """What the net asks for and does not get."""
    return [
        sentence(carrier, table, _labels(rows), entry.text)
        for entry, table, rows in marked_rows(case, carrier, Notice)
    ]


def marked_rows(
    case: Case, carrier: Carrier, kind: type[_Reported]
) -> Iterator[tuple[_Reported, str, pd.DataFrame]]:
    """Each entry of one kind, with a table and those of its rows in service that it marks."""
    for entry in INVENTORY[carrier]:
        if not isinstance(entry, kind):
            continue
        for table in entry.tables.split():
            rows = elements(case, carrier, table)
            present = any(name in rows for name in entry.columns.split())
            if len(rows) and (present or entry.columns == WHOLE_TABLE):
                rows = rows[in_service(rows)]
                rows = rows[pd.Series(entry.where(case, rows), index=rows.index, dtype=bool)]
                if len(rows):
                    yield entry, table, rows


def own_limits(case: Case, carrier: Carrier) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Table, column and rows, for each column that is named like a limit and is no library's."""
    known: dict[str, set[str]] = {}
    for entry in INVENTORY[carrier]:
        for table in entry.tables.split():
            known.setdefault(table, set()).update(entry.columns.split())
    for table, columns in known.items():
        rows = elements(case, carrier, table)
        for name in () if WHOLE_TABLE in columns else rows.columns:
            if name not in columns and re.match(r"(?i)(min|max)[_ .]", str(name)):
                yield table, name, rows[in_service(rows)]


def sentence(carrier: Carrier, table: str, keys: pd.Index | list[str], text: str) -> str:
    """Such as "gen 3, 4: sn_mva is not enforced."."""
    return f"{'Gas ' * (carrier == 'gas')}{table} {listing(keys)}: {text}."


def _labels(rows: pd.DataFrame) -> pd.Index | list[str]:
    """A controller is known by its class."""
    if "recycle" not in rows:
        return rows.index
    return [f"{index} ({type(each).__name__})" for index, each in rows["object"].items()]

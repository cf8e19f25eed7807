"""The rows of a case's nets that the inventory has something to say about."""

import re
from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import Carrier, elements
from ieng.columns import in_service, numbers
from ieng.grids.inventory.entries import WHOLE_TABLE, Judged, Notice, Unchecked
from ieng.grids.inventory.gas import GAS
from ieng.grids.inventory.power import POWER
from ieng.messages import listing, raise_problems

INVENTORY = {"power": POWER, "gas": GAS}

_Reported = TypeVar("_Reported", Notice, Judged)
_LIKE_A_LIMIT = re.compile(r"(?i)(min|max)[_ .]")
_OF_A_FLOW = re.compile(
    r"(?i).*_(m?var|[km]?va|[km]?w|k?a|k?v|pu|percent|m?bar|(m|kg|m3)_per_[sh])"
)


def column_notices(case: Case, carrier: Carrier) -> list[str]:
    """What the net asks for and does not get."""
    raise_problems(list(_unknown_flow_limits(case, carrier)))
    return [
        sentence(carrier, table, rows.index, entry.text)
        for entry, table, rows in marked_rows(case, carrier, Notice)
    ]


def marked_rows(
    case: Case, carrier: Carrier, kind: type[_Reported]
) -> Iterator[tuple[_Reported, str, pd.DataFrame]]:
    """Each entry of one kind, with a table and those of its rows in service that it marks."""
    for entry in INVENTORY[carrier]:
        if type(entry) is not kind:
            continue
        for table in entry.tables.split():
            rows = elements(case, carrier, table)
            present = any(name in rows for name in entry.columns.split())
            if len(rows) and (present or entry.columns == WHOLE_TABLE):
                rows = rows[in_service(rows)]
                rows = rows[pd.Series(entry.where(case, rows), index=rows.index, dtype=bool)]
                if len(rows):
                    yield entry, table, rows


def not_checked(case: Case, carrier: Carrier) -> list[str]:
    """What lies outside the simulators' reach. An unknown limit on a flow is an `InputError`."""
    raise_problems(list(_unknown_flow_limits(case, carrier)))
    text = "the column {} looks like a limit, but ieng does not know it"
    return [
        *(
            sentence(carrier, table, rows.index, entry.text)
            for entry, table, rows in marked_rows(case, carrier, Unchecked)
        ),
        *(
            sentence(carrier, table, index, text.format(name))
            for table, name, index in _unknown_limits(case, carrier)
        ),
    ]


def _unknown_flow_limits(case: Case, carrier: Carrier) -> Iterator[str]:
    for table, name, index in _unknown_limits(case, carrier):
        if _OF_A_FLOW.fullmatch(name):
            text = (
                f"the column {name} states a limit that ieng cannot hold. State it in a column "
                "that the manual lists for this table, or delete the column"
            )
            yield f"{getattr(case.origins, carrier)}: {sentence(carrier, table, index, text)}"


def _unknown_limits(case: Case, carrier: Carrier) -> Iterator[tuple[str, str, pd.Index]]:
    """Table, column and rows, for each column that is named like a limit and is no library's."""
    known: dict[str, set[str]] = {}
    for entry in INVENTORY[carrier]:
        for table in entry.tables.split():
            known.setdefault(table, set()).update(entry.columns.split())
    for table, columns in known.items():
        rows = elements(case, carrier, table)
        for name in () if WHOLE_TABLE in columns else rows.columns:
            if name not in columns and _LIKE_A_LIMIT.match(str(name)):
                stated = rows.index[in_service(rows) & np.isfinite(numbers(rows, name))]
                if len(stated):
                    yield table, str(name), stated


def sentence(carrier: Carrier, table: str, keys: pd.Index | list[str], text: str) -> str:
    """Such as "gen 3, 4: it cannot run."."""
    return f"{'Gas ' * (carrier == 'gas')}{table} {listing(keys)}: {text}."

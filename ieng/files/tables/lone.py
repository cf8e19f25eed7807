"""Tables named on the command line, which have no entry in a case.toml to say how they read."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from ieng.errors import InputError
from ieng.files.ambiguity import AmbiguityError
from ieng.files.tables.read import TableFormat, read_time_table
from ieng.files.tables.units import element_targets, in_units

_EDITS = {
    "where": "Keep the rows of one series only.",
    "stamps": 'Put "start" or "end" into that header.',
    "timezone": 'Put the zone into the header of the times, as in "time (Europe/Berlin)".',
}
_PLAIN_SPELLING = (
    "Save the file with dates like 2025-04-03, decimal points, no marks between thousands, and "
    "commas between its cells."
)


def read_lone_table(
    path: Path,
    day: date | None,
    table_format: TableFormat | None = None,
    remedies: Mapping[str, str] = _EDITS,
) -> tuple[pd.DataFrame, bool | None]:
    """The table, and the `day_first` under which it holds `day` if its dates are ambiguous.

    `remedies` tell what to do in place of setting each key of a file table.
    """
    table_format = table_format or TableFormat()
    try:
        return _read(path, table_format), None
    except AmbiguityError as error:
        doubt = error
    for day_first in (True, False) if day and doubt.key == "day_first" else ():
        try:
            table = _read(path, replace(table_format, day_first=day_first))
        except AmbiguityError as error:
            doubt = error
        else:
            if day in table.index.date:
                return table, day_first
    raise InputError(f"{doubt.args[0]} {remedies.get(doubt.key, _PLAIN_SPELLING)}")


def _read(path: Path, table_format: TableFormat) -> pd.DataFrame:
    table = read_time_table(path, table_format)
    return in_units(table, element_targets(table), str(path))

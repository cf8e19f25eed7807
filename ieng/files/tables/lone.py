"""Tables named on the command line, which have no entry in a case.toml to say how they read."""

from datetime import date
from pathlib import Path

import pandas as pd

from ieng.errors import InputError
from ieng.files.tables.flaws import AmbiguityError
from ieng.files.tables.read import TableFormat, read_time_table


def read_lone_table(path: Path, day: date | None) -> tuple[pd.DataFrame, bool | None]:
    """The table, and the `day_first` under which it holds `day` if its dates are ambiguous."""
    try:
        return read_time_table(path), None
    except AmbiguityError as error:
        cause = error.args[0]
    for day_first in (True, False) if day else ():
        try:
            table = read_time_table(path, TableFormat(day_first=day_first))
        except AmbiguityError as error:
            cause = error.args[0]
        else:
            if day in table.index.date:
                return table, day_first
    raise InputError(
        f"{cause} Save the file with dates like 2025-04-03, decimal points, no marks between "
        "thousands, and commas between its cells."
    )

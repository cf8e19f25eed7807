"""What could not be read in a table. A flaw leaves a NaN, and is told only if that is needed."""

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

LineFlaw = tuple[int, str | None, str]
"""A line of a file, the column (None: all) and a message."""

FLAWS_KEPT = 1000

_KEY = "ieng_flaws"


@dataclass(frozen=True)
class Flaw:
    """A message about the row at `time`, in one column or (None) in all."""

    time: pd.Timestamp
    column: str | None
    message: str


@dataclass(frozen=True)
class UnitLabel:
    """Words with a column's unit. They are the user's, the column's own, or for the whole file."""

    text: str
    origin: Literal["user", "column", "file"]
    currency: str = ""
    """What a column headed "Currency" says."""


@dataclass(frozen=True, eq=False)
class Flaws:
    """The flaws of a table, and for each column that holds only text, a message that says so."""

    cells: tuple[Flaw, ...] = ()
    text_columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, UnitLabel] = field(default_factory=dict)
    """Of the columns that are not converted yet."""
    repeats: str = ""
    """Why times are repeated, if the file shows it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Flaws":
        return self  # pandas copies a frame's attrs in every operation

    def explain(self, column: str, start: pd.Timestamp, end: pd.Timestamp) -> str | None:
        """The message of a flaw in a column from `start` up to `end`, if there is one."""
        for flaw in self.cells:
            if flaw.column in (column, None):
                span = (start, end) if flaw.time.tz else (t.tz_localize(None) for t in (start, end))
                first, last = span
                if (flaw.time.tz is None) == (first.tz is None) and first <= flaw.time < last:
                    return flaw.message
        return None


def flaws_of(table: pd.DataFrame) -> Flaws:
    """The flaws that travel with a table."""
    return table.attrs.get(_KEY, Flaws())


def with_flaws(table: pd.DataFrame, flaws: Flaws) -> pd.DataFrame:
    """The same table, now carrying `flaws`."""
    is_empty = not (flaws.cells or flaws.text_columns or flaws.units or flaws.repeats)
    table.attrs = {} if is_empty else {_KEY: flaws}
    return table

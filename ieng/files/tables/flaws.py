"""What could not be read in a table. A flaw leaves a NaN, and is told only if that is needed."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ieng.errors import InputError

_KEY = "ieng_flaws"


class AmbiguityError(InputError):
    """A file reads in two ways. The arguments are the cause, and how a case.toml settles it."""

    def __str__(self) -> str:
        return " ".join(self.args)


@dataclass(frozen=True)
class Flaw:
    """A message about the row at `time`, in one column or (None) in all."""

    time: pd.Timestamp
    column: str | None
    message: str


@dataclass(frozen=True, eq=False)
class Flaws:
    """The flaws of a table, and for each column that holds only text, a message that says so."""

    cells: tuple[Flaw, ...] = ()
    text_columns: dict[str, str] = field(default_factory=dict)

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
    table.attrs = {_KEY: flaws} if flaws.cells or flaws.text_columns else {}
    return table

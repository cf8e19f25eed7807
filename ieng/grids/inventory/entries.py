"""The kinds of entry in the inventory. Each says what becomes of some columns of some tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ieng.case.case import Case

WHOLE_TABLE = "*"

Selector = Callable[[Case, pd.DataFrame], pd.Series | bool]
"""Marks, among the rows of a table that are in service, those that an entry speaks of.

It sees the case, so a setting that honours a column simply leaves that column's rows unmarked.
"""


def every_row(case: Case, rows: pd.DataFrame) -> bool:
    return True


@dataclass(frozen=True)
class Entry:
    """`tables` and `columns` are names with spaces between. `text` is for the user to read."""

    use: ClassVar[str]
    tables: str
    columns: str
    text: str


class Honoured(Entry):
    """The optimiser and the judge both follow it."""

    use = "honoured"


class NoEffect(Entry):
    """It neither changes nor limits a flow."""

    use = "no effect"


class Refused(Entry):
    """A row in service is an error."""

    use = "refused"


@dataclass(frozen=True)
class Notice(Entry):
    """An intent that is not followed. `text` is a notice on the rows that `where` marks."""

    use = "notice"
    where: Selector = every_row


class Unchecked(Notice):
    """What the simulators do not compute. `text` is a sentence of `Validation.not_checked`."""

    use = "not checked"


@dataclass(frozen=True)
class Judged(Entry):
    """A limit that the replay alone watches, on the rows that state it and that `where` marks.

    `columns` are the upper limit of `quantity`, or the lower and the upper.
    """

    use = "judged"
    quantity: str
    where: Selector = every_row

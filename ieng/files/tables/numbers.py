"""Numbers as people spell them, with either decimal mark, and the cells that are none."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

BLANKS = (
    *("", "-", "--", "\u2013", "\u2014", "n/e", "N/E", "n/a", "N/A", "#N/A", "#NV", "NA", "na"),
    *("NaN", "nan", "NAN", "null", "NULL", "None", "none", "n.a.", "k.A."),
)
_DECORATION = re.compile(r"""^="|^'|["€$£\u200b\ufeff]""")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPELLING = {
    ".": re.compile(rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}"),
}

LineFlaw = tuple[int, str | None, str]
"""A line of a file, the column (None: all) and a message."""

FLAWS_KEPT = 1000

_KEY = "ieng_flaws"


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or holds one of the usual signs for "no value"."""
    if isinstance(cell, str):
        return cell.strip() in BLANKS
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(not math.isnan(to_number(cell, mark)) for mark in ".,")


def to_number(cell: Any, decimal: str) -> float:
    """The finite number in a cell, or NaN. The other mark may group thousands."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) and math.isfinite(cell) else math.nan
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", cell).strip()).strip()
    text = _SPACED_GROUP.sub("", text.replace("\u2212", "-").replace("\u2013", "-"))
    divisor = 1
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _SPELLING[decimal].fullmatch(text):
        return math.nan
    grouping = "," if decimal == "." else "."
    number = float(text.replace(grouping, "").replace(",", ".")) / divisor
    return number if math.isfinite(number) else math.nan


def evident_decimal(cells: Iterable[Any]) -> str | None:
    """The decimal mark that most cells need. 1,234 and 12 do not show one; 0,234 and 1,5 do."""
    lead = 0
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            lead += math.isnan(to_number(cell, ",")) - math.isnan(to_number(cell, "."))
            if abs(lead) > 50:
                break
    return None if lead == 0 else "." if lead > 0 else ","


def is_ambiguous(cell: Any) -> bool:
    """Whether a cell is a different number under each decimal mark."""
    return abs(to_number(cell, ".") - to_number(cell, ",")) > 0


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

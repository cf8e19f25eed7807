"""Numbers as people spell them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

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

"""The names that users give to columns, groups and devices, and when two are the same name."""

import unicodedata
from functools import lru_cache

_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")


def one_line(name: str) -> str:
    """As the header of a CSV file can hold it."""
    return " ".join(name.splitlines()).strip()


def tidy(name: str) -> str:
    """With composed letters, and single plain spaces between its words."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


@lru_cache(maxsize=2**16)  # a utility's case looks up the same 20,000 columns again and again
def fold(name: str) -> str:
    """Equal for names that differ only in letter case or spacing, which editors change freely."""
    return tidy(name).casefold()

"""What the user says about a file, and how a header is found from the user's words."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ieng.errors import InputError
from ieng.schema import fold

ENTRY = "in this file's entry in case.toml"


@dataclass(frozen=True)
class TableFormat:
    """What a file cannot always show by itself. Whatever is left out is detected."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    time_column: tuple[str, ...] = ()
    stamps: Literal["start", "middle", "end"] | None = None
    where: Mapping[str, str | float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    """By header."""
    case_timezone: str | None = None
    """Unlike `timezone`, it yields to whatever the file says about its zone."""
    step_minutes: float | None = None
    """With it, the rows may have numbers in place of times."""


def headers_like(wanted: str, headers: Iterable[str]) -> list[str]:
    """The header itself, else those that differ in letter case, else those that start so."""
    names = list(dict.fromkeys(headers))
    key = fold(wanted)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if fold(name) == key]
        or [name for name in names if fold(name).startswith(key)]
    )


def header_like(wanted: str, headers: Iterable[str], source: str) -> str:
    """The one header that `wanted` stands for."""
    names = list(filter(None, headers))
    matches = headers_like(wanted, names)
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(map(repr, (matches or names)[:30]))
    problem = "several columns that start with" if matches else "no column"
    raise InputError(f"{source} has {problem} {wanted!r}. Choose one of: {listed}.")

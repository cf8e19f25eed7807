"""A schedule as any tool writes it: elements by name, any unit, and rows on any steps."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ieng.case import schedule
from ieng.case.case import Case
from ieng.case.data import numbered_rows, time_table
from ieng.case.element_words import ElementWords
from ieng.errors import InputError
from ieng.files.clock import localise, looks_shifted
from ieng.files.profiles import combine_profiles, pick_columns, require_complete
from ieng.files.tables.numbers import UnitLabel, flaws_of, with_flaws
from ieng.files.tables.read import read_lone_table
from ieng.files.tables.table_format import TableFormat, header_like
from ieng.files.tables.units import element_targets, in_units, without_unit
from ieng.messages import moment
from ieng.schema import fold
from ieng.steps import is_dated

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_HEADER = re.compile(r"(\w+\..+)\.(\w+)")
_IN_ANY_UNIT = {r"_[kmg]?wh?$": "_mw", r"_[kmg]?varh?$": "_mvar"}


def read_schedule(
    case: Case,
    source: Source,
    columns: Mapping[str, str] | None = None,
    fallback: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A table, a file or a result folder as `conform` gives it. The case settles date and zone.

    `columns` maps names to headers. With it, any other header that names nothing is passed over.
    """
    origin, table = _table(case, source)
    known = {fold(name) for name in schedule.columns(case)}
    headers = [*table, *flaws_of(table).text_columns]
    if columns or not known.issuperset(map(fold, headers)):
        names = _names(case, headers, columns or {}, known, origin)
        table = _renamed(table, names, origin)
    table = _on_steps(case, in_units(table, element_targets(table), origin), origin)
    if not isinstance(source, pd.DataFrame):
        headers = [*table, *flaws_of(table).text_columns]
        require_complete(table, [name for name in headers if fold(name) in known], origin)
    return schedule.conform(case, table, origin, fallback)


def _table(case: Case, source: Source) -> tuple[str, pd.DataFrame]:
    if isinstance(source, pd.DataFrame):
        if (rows := numbered_rows(source)) is not None:
            return "schedule", time_table(_by_number(case, rows, "schedule"), "schedule")
        return "schedule", time_table(source, "schedule")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A schedule is a table or a path, not a {type(source).__name__}.")
    path = Path(source)
    path = path / "schedule.csv" if path.is_dir() else path
    # Times that would be in doubt elsewhere are compared with the case's own below.
    stamps = "start" if looks_shifted(case.times) else None
    table_format = TableFormat(stamps=stamps, step_minutes=60 * case.step_h)  # type: ignore[arg-type]
    table, _ = read_lone_table(path, case.times[0].date(), table_format)
    if not is_dated(table.index):
        return str(path), _by_number(case, table, str(path))
    if table.index.tz is None and case.times.tz is not None:
        table = localise(table, case.times.tz, str(path))
    return str(path), table


def _by_number(case: Case, rows: pd.DataFrame, origin: str) -> pd.DataFrame:
    if len(rows) != len(case.times) or rows.index.has_duplicates:
        raise InputError(
            f"{origin}: it has {len(rows.index.unique())} numbered steps, but the case has "
            f"{len(case.times)}. Give one row per step."
        )
    return rows.set_axis(case.times)


def _names(
    case: Case, headers: list[str], stated: Mapping[str, str], known: set[str], origin: str
) -> dict[str, str]:
    """The header of each column."""
    words = ElementWords(case, origin)
    names = {_name(words, new): header_like(old, headers, origin) for new, old in stated.items()}
    for header in [each for each in headers if each not in names.values()]:
        name = header if fold(header) in known else _name(words, header)
        if stated and (fold(name) not in known or name in names):
            continue
        if names.setdefault(name, header) != header:
            raise InputError(
                f"{origin}: both {names[name]!r} and {header!r} give {name}. Drop one."
            )
    return names


def _name(words: ElementWords, header: str) -> str:
    if not (parts := _HEADER.fullmatch(without_unit(header))):
        return header
    quantity = fold(parts[2])
    for ending, usual in _IN_ANY_UNIT.items():
        quantity = re.sub(ending, usual, quantity)
    return f"{words.element(parts[1])}.{quantity}"


def _renamed(table: pd.DataFrame, names: dict[str, str], origin: str) -> pd.DataFrame:
    flaws = flaws_of(table)
    units = {header: UnitLabel(header, "column") for header in table} | flaws.units
    table = with_flaws(table, replace(flaws, units=units))
    renamed = pick_columns(table, {new: old for new, old in names.items() if old in table}, origin)
    texts = {new: flaws.text_columns[old] for new, old in names.items() if old not in table}
    return with_flaws(renamed, replace(flaws_of(renamed), text_columns=texts))


def _on_steps(case: Case, table: pd.DataFrame, origin: str) -> pd.DataFrame:
    """The rows that the case's horizon needs. A coarser row holds until the next."""
    times, own = case.times, table.index
    if len(own) == len(times):
        return table
    if own.tz is None or times.tz is None:
        table, times = table.tz_localize(None), times.tz_localize(None)
    start, end = times[0], times[-1] + pd.Timedelta(hours=case.step_h)
    rows = table[(table.index >= table.index[table.index <= start].max()) & (table.index < end)]
    if rows.empty or times.has_duplicates:
        return table
    step = np.searchsorted(times, rows.index, "right") - 1
    if len(rows) > len(times) and (varies := rows.groupby(step).nunique() > 1).any(axis=None):
        name = varies.any().idxmax()
        raise InputError(
            f"{origin}: {name!r} changes within the case's step at "
            f"{moment(times[varies[name].idxmax()])}, and its mean could hide a violation. Give "
            "the case the schedule's step_minutes."
        )
    held = combine_profiles({origin: rows}, needed=(), step_minutes=60 * case.step_h)
    return held[(held.index >= start) & (held.index < end)]

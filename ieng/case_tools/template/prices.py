"""The prices of a new case, from the user's export."""

import re
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from ieng.errors import InputError
from ieng.files.notices import collected_notices
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.currency import currencies_in
from ieng.files.tables.flaws import flaws_of
from ieng.files.tables.lone import read_lone_table
from ieng.files.tables.read import read_time_table
from ieng.files.tables.table_format import TableFormat, header_like
from ieng.files.tables.units import PRICE, in_units, unit_in
from ieng.files.times.clock import zone_shown_by_clock_change
from ieng.messages import listing

_PRICE_HEADER = re.compile(r"(?i)/ ?[km]wh|_mwh|pri[sc]|preis|prix|prijs|pre[cç]i?o|prezz|\bpun\b")
_OPTIONS = {
    "where": "Choose one with --where COLUMN=VALUE.",
    "decimal": 'Give its decimal mark with --decimal "." or --decimal ",".',
    "stamps": "Say which with --stamps start or --stamps end.",
    "timezone": "Give the zone of its times with --timezone, such as Europe/Berlin.",
}


@dataclass(frozen=True)
class Prices:
    """One day of one column of the user's price file."""

    values: pd.Series
    header: str
    other_headers: tuple[str, ...]
    currency: str | None
    timezone: str | None
    table_format: TableFormat


def read_prices(
    path: Path, day: date | None, column: str | None = None, stated: TableFormat | None = None
) -> Prices:
    """`column`, or else the likeliest price column, on `day` or else on the first whole day."""
    with collected_notices():
        table, day_first = read_lone_table(path, day, stated, _OPTIONS)
        table_format = replace(stated or TableFormat(), day_first=day_first)
        header, *others = [_named(table, column, path)] if column else _likely(table, path)
        timezone = getattr(table.index.tz or zone_shown_by_clock_change(table.index), "key", None)
        if timezone and table.index.tz is None:
            table = read_time_table(path, replace(table_format, case_timezone=timezone))
        label = flaws_of(table).units.get(header)
        table = pick_columns(table, {header: header}, str(path))
        table = in_units(table, {header: PRICE}, str(path))
        if day is None:
            known = table.index[table[header].notna()]
            known = known if len(known) else table.index
            day = next((time for time in known if time == time.normalize()), known[0]).date()
        values = combine_profiles({str(path): table}, needed=[header], day=day)[header]
    codes = currencies_in(f"{header} {label.text} {label.currency}" if label else header)
    currency = min(codes) if len(codes) == 1 else None
    return Prices(values, header, tuple(others), currency, timezone, table_format)


def _named(table: pd.DataFrame, column: str, path: Path) -> str:
    return header_like(column, [*table, *flaws_of(table).text_columns], str(path))


def _likely(table: pd.DataFrame, path: Path) -> list[str]:
    labels = flaws_of(table).units
    filled = list(table.columns[table.notna().any()])
    targets = {name: unit.target for name in labels if (unit := unit_in(labels[name].text))}
    headers = [
        name
        for name in filled
        if targets.get(name) == PRICE or (_PRICE_HEADER.search(name) and not _is_volume(name))
    ]
    if not headers and len(filled) == 1 and filled[0] not in targets:
        return filled
    if not headers:
        raise InputError(
            f"{path} has no column that is headed as a price; its columns of numbers are: "
            f"{listing(filled)}. Name the right one with --price-column."
        )
    return headers


def _is_volume(header: str) -> bool:
    return bool(re.search(r"(?i)volum|load|consum|verbrauch|energ(y|[ií]a)_", header)) and not (
        re.search("(?i)pri[sc]|preis", header)
    )

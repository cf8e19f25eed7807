"""A charging operator's export: a row for each session, with two times, an energy and a power."""

import re
from collections.abc import Mapping
from datetime import timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.clock import on_clock, zone_in
from ieng.files.dates import clock_text, parse_times, resembles_time
from ieng.files.tables.cells import Cells
from ieng.files.tables.numbers import is_blank
from ieng.files.tables.read import read_cells, rows_where, unit_labels, value_columns
from ieng.files.tables.table_format import ENTRY, TableFormat, header_like
from ieng.files.tables.units import MW, unit_in, words

_WORDS = {
    "start": r"start\w*|begin\w*|arriv\w*|connect\w*|plug\w* ?in|from|von|ankunft|\w+beginn",
    "end": r"end|ended|\w*ende|stop\w*|depart\w*|disconnect\w*|unplug\w*|plug\w* ?out|to|bis",
    "e_mwh": r"energ\w*|\w*[km] ?wh|lademenge|verbrauch",
    "max_p_mw": r"(max\w*|rated|peak)\b.*\b(power|p|[km] ?w|\w*leistung)",
}
_ROLES = {
    "start": "the start",
    "end": "the end",
    "e_mwh": "the energy",
    "max_p_mw": "the rating",
}


def read_sessions(
    path: Path, table_format: TableFormat, columns: Mapping[str, str]
) -> dict[str, dict[str, Any]]:
    """Each session's keys, by its place in the file. A time has a zone if the file gives one."""
    if unknown := set(columns) - set(_WORDS):
        raise InputError(f"{path}: columns has {min(unknown)!r}. Use {', '.join(_WORDS)}.")
    cells = rows_where(read_cells(path, table_format), table_format.where)
    table = _amounts(cells, table_format, columns).join(_times(cells, table_format, columns))
    # A plug that gave nothing often has no proper times either.
    is_timed = [None not in pair and pair[0] < pair[1] for pair in table[["start", "end"]].values]
    table = table[np.array(is_timed, bool) | (table["e_mwh"] != 0)]
    for key in ("start", "end", "e_mwh"):
        if (blank := table[key].isna()).any():
            raise InputError(
                f"{cells.place(blank.idxmax())}: {_ROLES[key]} of this session is blank or cannot "
                "be read. Fill it in, or delete the row."
            )
    return {
        cells.place(line): {key: value for key, value in row.items() if not pd.isna(value)}
        for line, row in table.to_dict("index").items()
    }


def _headers(cells: Cells, key: str, names: list[str], columns: Mapping[str, str]) -> list[str]:
    if key in columns:
        return [header_like(columns[key], cells.layout.names, cells.source)]
    pattern = re.compile(rf"(?i)\b({_WORDS[key]})\b")
    found = [name for name in names if pattern.search(words(name).replace("_", " "))]
    return [key] if key in names else found


def _not_one(cells: Cells, key: str, found: list[str]) -> InputError:
    listed = ", ".join(map(repr, found or filter(None, cells.layout.names)))
    return InputError(
        f"{cells.source} has {'several columns' if found else 'no column'} for {_ROLES[key]} of a "
        f'session. Name one of {listed} with columns = {{ {key} = "..." }} {ENTRY}.'
    )


def _amounts(cells: Cells, table_format: TableFormat, columns: Mapping[str, str]) -> pd.DataFrame:
    values, flaws, texts = value_columns(cells, cells.body, table_format.decimal)
    labels, table = unit_labels(cells, values, table_format.units), {}
    for key in ("e_mwh", "max_p_mw"):
        found = _headers(cells, key, list(values), columns)
        units = {name: unit_in(labels[name].text) for name in found if name in values}
        fitting = [
            name
            for name, unit in units.items()
            if unit and unit.target == MW and unit.is_per_step == (key == "e_mwh")
        ]
        if not found and key == "max_p_mw":
            continue
        if len(found := fitting or found) != 1:
            raise _not_one(cells, key, found)
        unreadable = [text for _, name, text in flaws if name == found[0]]
        if unreadable := unreadable or [texts[name] for name in found if name in texts]:
            raise InputError(f"{unreadable[0]} Correct it.")
        if not fitting or (unit := units[found[0]]) is None:
            example = "kWh" if key == "e_mwh" else "kW"
            raise InputError(
                f"{cells.source}: {found[0]!r} states no unit for {_ROLES[key]} of a session. Set "
                f'units = {{ {key} = "{example}" }} {ENTRY}.'
            )
        table[key] = values[found[0]] / round(1 / unit.scale, 9)
    return pd.DataFrame(table, cells.body.index)


def _times(cells: Cells, table_format: TableFormat, columns: Mapping[str, str]) -> pd.DataFrame:
    """Both are read together, as either may show whether the day comes first."""
    (start, starts), (end, ends) = (_time_cells(cells, key, columns) for key in ("start", "end"))
    spelt = [cell for pair in zip(starts, ends, strict=True) for cell in pair]
    stamps, table = parse_times(spelt, table_format.day_first, cells.source), {}
    for at, (key, header) in enumerate((("start", start), ("end", end))):
        own, zone = stamps.iloc[at::2], zone_in(words(header)) or table_format.timezone
        wall = pd.DatetimeIndex(own["day"] + own["clock"])
        local = on_clock(wall, zone, are_starts=key == "start")
        table[key] = [
            None if time is pd.NaT else time if pd.isna(offset) else _at_offset(naive, offset)
            for time, naive, offset in zip(local, wall, own["offset"], strict=True)
        ]
    return pd.DataFrame(table, cells.body.index, dtype=object)


def _at_offset(wall: pd.Timestamp, offset: pd.Timedelta) -> pd.Timestamp:
    return wall.tz_localize(timezone(offset.to_pytimedelta()))


def _time_cells(cells: Cells, key: str, columns: Mapping[str, str]) -> tuple[str, list[Any]]:
    """A header and its cells. A date may have its time of day in a column beside it."""
    names = [name for at, name in enumerate(cells.layout.names) if name and at in cells.body]
    body = {name: cells.body[cells.layout.names.index(name)] for name in names}
    first = {name: next((c for c in own if not is_blank(c)), "") for name, own in body.items()}
    found = _headers(cells, key, names, columns)
    clocks = [name for name in found if clock_text(first[name])]
    dated = [name for name in found if name not in clocks and resembles_time(first[name])]
    if len(dated := found if key in columns else dated) != 1:
        raise _not_one(cells, key, dated)
    own = body[dated[0]].tolist()
    if (
        len(clocks) == 1
        and clocks != dated
        and ":" not in str(first[dated[0]]).removesuffix(" 00:00:00")
    ):
        pairs = zip(own, body[clocks[0]], strict=True)
        own = [f"{str(day).split()[0]} {clock_text(clock) or '?'}" for day, clock in pairs]
    return dated[0], own

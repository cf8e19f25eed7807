"""Put time tables of any resolution and zone on one regular index. No gap is ever filled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.clock import (
    SET_TIMEZONE,
    localise,
    midnight,
    resample,
    row_ends,
    row_steps,
    usual_step,
    zone_shown_by_clock_change,
)
from ieng.files.notices import notify
from ieng.files.raw import CELLS, STEPS
from ieng.files.tables.numbers import Flaw, Flaws, flaws_of, with_flaws
from ieng.files.tables.table_format import ENTRY, header_like, headers_like
from ieng.messages import moment, raise_problems

_HOUR = pd.Timedelta(hours=1)
_PROBLEMS_SHOWN = 10


@dataclass(frozen=True)
class _Source:
    """A table with one row for each time, and the step and the end of each row."""

    name: str
    table: pd.DataFrame
    steps: pd.TimedeltaIndex
    ends: pd.DatetimeIndex

    @property
    def span(self) -> str:
        return f"{self.name} runs from {moment(self.table.index[0])} to {moment(self.ends[-1])}"


def combine_profiles(
    tables: dict[str, pd.DataFrame],
    *,
    needed: Collection[str] | None = None,
    day: date | None = None,
    step_minutes: float | None = None,
) -> pd.DataFrame:
    """One regular table over the span that the tables share, or over one local day.

    The step is `step_minutes`, else the finest there is: finer values are averaged and coarser
    ones held. A gap in a `needed` column (None: in any) is an error; other gaps stay NaN.
    """
    if not tables:
        raise InputError("There are no profiles. Name at least one file.")
    step = None if step_minutes is None else pd.Timedelta(minutes=step_minutes).round("s")
    day = None if day is None else pd.Timestamp(day).date()
    tables = _with_distinct_columns(tables, needed)
    sources = [_source(name, table, step or _HOUR) for name, table in in_one_zone(tables, day)]
    # A file that nothing uses has no say in the span or the step.
    deciding = [s for s in sources if not s.table.columns.intersection(list(needed or ())).empty]
    decisive = {source.name for source in deciding or sources}
    edges = _edges(deciding or sources, day, step)
    width = sum(len(source.table.columns) for source in sources)
    CELLS.require((len(edges) - 1) * width, _described(edges[0], edges[-1], edges[1] - edges[0]))

    parts, problems, cells = [], [], []
    texts: dict[str, str] = {}
    for source in sources:
        part = resample(source.table, source.ends, edges)
        problems += _straddling(source, edges) if source.name in decisive else []
        _mention_uneven_rows(source, edges)
        flaws = flaws_of(source.table)
        reach = max(source.steps.max(), edges[1] - edges[0])
        columns = part.columns if needed is None else needed
        problems += _gaps(with_flaws(part, flaws), columns, source.name, reach, source.table.index)
        parts.append(with_flaws(part, Flaws()))
        cells += [
            replace(flaw, column=column)
            for flaw in flaws.cells
            for column in (part.columns if flaw.column is None else [flaw.column])
        ]
        texts |= flaws.text_columns
    combined = pd.concat(parts, axis=1)
    problems += [texts[name] for name in needed or () if name in texts and name not in combined]
    _raise_all(problems)
    return with_flaws(combined, Flaws(tuple(cells), texts))


def require_complete(frame: pd.DataFrame, columns: Collection[str], source: str) -> None:
    """Raise InputError if any of `columns` that the frame's file has lacks a number anywhere."""
    texts = flaws_of(frame).text_columns
    problems = [texts[name] for name in columns if name in texts and name not in frame]
    reach = usual_step(frame.index) or _HOUR
    _raise_all(problems + _gaps(frame, columns, source, reach, frame.index))


def pick_columns(table: pd.DataFrame, names: Mapping[str, str], source: str) -> pd.DataFrame:
    """Columns under new names. `names` maps each new name to a header, or the start of one."""
    flaws = flaws_of(table)
    headers = {new: _header_like(table, old, source) for new, old in names.items()}
    picked = table[list(headers.values())].set_axis(list(headers), axis=1)
    cells = [flaw for flaw in flaws.cells if flaw.column is None]
    for new, header in headers.items():
        cells += [replace(flaw, column=new) for flaw in flaws.cells if flaw.column == header]
    units = {new: flaws.units[header] for new, header in headers.items() if header in flaws.units}
    return with_flaws(picked, Flaws(tuple(cells), {}, units, flaws.repeats))


def _header_like(table: pd.DataFrame, wanted: str, source: str) -> str:
    flaws = flaws_of(table)
    alike = headers_like(wanted, [*table, *flaws.text_columns])
    if alike and not set(alike).intersection(table):
        raise InputError(flaws.text_columns[alike[0]])
    if not headers_like(wanted, table):  # the row below the names may say "Price (EUR/MWh)"
        below = [name for name, unit in flaws.units.items() if headers_like(wanted, [unit.text])]
        if len(below) == 1:
            return below[0]
    return header_like(wanted, table, source)


def _with_distinct_columns(
    tables: dict[str, pd.DataFrame], needed: Collection[str] | None
) -> dict[str, pd.DataFrame]:
    owners: dict[str, str] = {}
    distinct = {}
    for name, table in tables.items():
        if not isinstance(table.index, pd.DatetimeIndex) or table.index.hasnans or not len(table):
            raise InputError(f"{name} needs at least one row, and a time for each as its index.")
        repeated = [column for column in table if owners.setdefault(column, name) != name]
        for column in repeated:
            if not needed or column in needed:
                raise InputError(
                    f"Both {owners[column]} and {name} have a column {column!r}. Rename one, or "
                    "say which to take with columns in the profiles entries of case.toml."
                )
        table = table.drop(columns=repeated) if repeated else table
        table = table.set_axis(table.index.as_unit("ns"), copy=False)
        distinct[name] = (
            table if table.index.is_monotonic_increasing else table.sort_index(kind="stable")
        )
    return distinct


def _source(name: str, table: pd.DataFrame, default_step: pd.Timedelta) -> _Source:
    if table.index.has_duplicates:
        table = _blank_repeats(table, name)
    if not len(table):
        raise InputError(f"{name} has no row at a time that exists in its timezone.")
    steps = row_steps(table.index, default_step)
    return _Source(name, table, steps, row_ends(table.index, steps))


def _blank_repeats(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Keep one row for each time. A repeated time has no value, since either row may be wrong."""
    repeated = table.index[table.index.duplicated()].unique()
    hint = "" if table.index.tz else f" If the clocks went back then, {SET_TIMEZONE}."
    flaws = flaws_of(table)
    message = "{} lists {} more than once. Remove the extra row.{}"
    repeats = tuple(
        Flaw(time, None, flaws.repeats or message.format(name, moment(time), hint))
        for time in repeated
    )
    single = table[~table.index.duplicated()].astype(float)
    single.loc[repeated] = np.nan
    return with_flaws(single, replace(flaws, cells=flaws.cells + repeats))


def _straddling(source: _Source, edges: pd.DatetimeIndex) -> list[str]:
    """Rows that lie half a step off would each be blurred with their neighbour."""
    step, first = edges[1] - edges[0], source.table.index[0]
    if (source.steps != step).any() or (first - edges[0]) % step != step / 2:
        return []
    return [
        f"{source.name} has its rows half a step off the case's steps, as at {moment(first)}. "
        f'If they are the middles of their steps, set stamps = "middle" {ENTRY}. '
        f"If they are starts, set step_minutes = {step.total_seconds() / 120:g}."
    ]


def _mention_uneven_rows(source: _Source, edges: pd.DatetimeIndex) -> None:
    times = source.table.index
    is_short = (source.ends - times < source.steps) & (source.steps <= _HOUR)
    uneven = source.ends[is_short & (times >= edges[0]) & (times < edges[-1])]
    if len(uneven):
        notify(
            f"{source.name} has a row at {moment(uneven[0])}, between its usual steps. Each row "
            "counts until the next starts."
        )


def _day_span(day: date, zone: tzinfo | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    start = pd.Timestamp(day).normalize()
    return midnight(start, zone), midnight(start + pd.Timedelta(days=1), zone)


def _edges(sources: list[_Source], day: date | None, step: pd.Timedelta | None) -> pd.DatetimeIndex:
    """The start of each step, and the end of the last."""
    start = max(source.table.index[0] for source in sources)
    end = min(source.ends[-1] for source in sources)
    spans = "; ".join(source.span for source in sources)
    if day is not None:
        first, last = _day_span(day, start.tz)
        if last <= start or first >= end:
            raise InputError(f"The profiles do not cover {day}: {spans}. Choose another day.")
        start, end = first, last
    elif start >= end:
        raise InputError(f"The profiles have no time in common: {spans}.")
    else:
        _mention_short_files(sources, start, end)
    if step is None:
        used = [s.steps[(s.table.index < end) & (s.ends > start)] for s in sources]
        step = min((steps.min() for steps in used if len(steps)), default=_HOUR)
        if end - start < 2 * step:  # one row could not show how long it is
            step = min(end - start, _HOUR)
    count, rest = divmod(end - start, step)
    STEPS.require(count, _described(start, end, step))
    if rest:
        raise InputError(
            f"{_described(start, end, step)} has no whole number of steps. Check the times of the "
            "profiles, choose a day, or set step_minutes in case.toml. If a file's times are the "
            f'middles of their steps, set stamps = "middle" {ENTRY}.'
        )
    return start + pd.to_timedelta(np.arange(count + 1) * step.value, unit="ns")


def _described(start: pd.Timestamp, end: pd.Timestamp, step: pd.Timedelta) -> str:
    minutes = step.total_seconds() / 60
    return f"The horizon from {moment(start)} to {moment(end)} in steps of {minutes:g} minutes"


def _mention_short_files(sources: list[_Source], start: pd.Timestamp, end: pd.Timestamp) -> None:
    first, last = min(s.table.index[0] for s in sources), max(s.ends[-1] for s in sources)
    short = [s for s in sources if first < start == s.table.index[0] or s.ends[-1] == end < last]
    if short:
        notify(
            f"{' and '.join(source.span for source in short)}, which shortens the horizon. "
            f"Together the profiles reach from {moment(first)} to {moment(last)}."
        )


def _gaps(
    frame: pd.DataFrame, columns: Collection[str], source: str, reach: pd.Timedelta,
    listed: pd.DatetimeIndex,
) -> list[str]:  # fmt: skip
    """A message for the first gap of each column. `listed` holds the times that have a row."""
    is_missing = frame.isna()
    problems = []
    for column in frame.columns[is_missing.any().to_numpy() & frame.columns.isin(list(columns))]:
        missing = frame.index[is_missing[column]]
        first = missing[0]
        more = f" ({len(missing)} steps in all)" if len(missing) > 1 else ""
        what = f"value in column {column!r}" if first in listed else "row"
        hint = ""
        is_sunday_night = first.tz is None and first.dayofweek == 6 and first.hour < 4
        if first not in listed and is_sunday_night and first + _HOUR in listed:
            hint = f" If the clocks went forward then, {SET_TIMEZONE}."
        if first not in listed and len(missing) > len(listed) and listed[-1] > first:
            following = moment(listed[listed > first][0])
            hint = f" If the next row, at {following}, is mistyped, correct it."
        problems.append(
            flaws_of(frame).explain(column, first - reach, first + reach)
            or f"{source} has no {what} for the step at {moment(first)}{more}. "
            f"Gaps are never filled in: add the values, or choose another day.{hint}"
        )
    return problems


def _raise_all(problems: list[str]) -> None:
    distinct = list(dict.fromkeys(problems))
    if len(distinct) > _PROBLEMS_SHOWN:
        distinct[_PROBLEMS_SHOWN:] = [f"And {len(distinct) - _PROBLEMS_SHOWN} more like these."]
    raise_problems(distinct)


def in_one_zone(
    tables: dict[str, pd.DataFrame], day: date | None
) -> list[tuple[str, pd.DataFrame]]:
    """The tables with their times in one zone, or all without a zone."""
    zone = _common_zone(tables, day)
    if zone is None:
        return list(tables.items())
    zoned = []
    for name, table in tables.items():
        if table.index.tz is None:
            table = localise(_around(table, day), zone, name)
        zoned.append((name, table.tz_convert(zone)))
    return zoned


def _common_zone(tables: dict[str, pd.DataFrame], day: date | None) -> tzinfo | None:
    """The zone in which days are counted and times without an offset are read."""
    naive = [name for name, table in tables.items() if table.index.tz is None]
    zones = {name: table.index.tz for name, table in tables.items() if name not in naive}
    if zones:
        # A zone with rules says more than a fixed offset, and that more than UTC.
        owner = max(zones, key=lambda name: _locality(zones[name]))
        if naive and _locality(zones[owner]) == 0:
            raise InputError(
                f"{owner} gives its times in UTC, but {naive[0]} does not say what its times are. "
                f'To settle it, {SET_TIMEZONE} (or "UTC").'
            )
        for name in naive:
            notify(
                f"{name} has no UTC offsets, so it is read in the local time of {owner}. "
                f"If that is wrong, {SET_TIMEZONE}."
            )
        return zones[owner]
    for name, table in tables.items():
        times = table.index if day is None else table.index[table.index.date == day]
        if zone := zone_shown_by_clock_change(times):
            notify(
                f"{name} skips or repeats the hour in which the clocks of {zone} change, so times "
                "are read in that zone. To confirm or change that, set timezone in case.toml."
            )
            return zone
    return None


def _locality(zone: tzinfo) -> int:
    offset = zone.utcoffset(None)
    return 2 if offset is None else int(offset != timedelta(0))


def _around(table: pd.DataFrame, day: date | None) -> pd.DataFrame:
    """The rows near the day, so that notices speak only of what matters to it."""
    if day is None:
        return table
    margin = 2 * max(usual_step(table.index) or pd.Timedelta(0), pd.Timedelta(days=1))
    near = table[abs(table.index - pd.Timestamp(day)) <= margin]
    return near if len(near) > 1 else table

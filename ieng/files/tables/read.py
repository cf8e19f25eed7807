"""Read a table of values over time from CSV or Excel, and write one as CSV."""

import logging
import re
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files import raw
from ieng.files.folders import write_atomically
from ieng.files.tables import numbers
from ieng.files.tables.cells import ENTRY, Cells, csv_cells, workbook_cells
from ieng.files.tables.flaws import AmbiguityError, Flaw, Flaws, with_flaws
from ieng.files.tables.layout import FORMULA_STARTS
from ieng.files.times import clock
from ieng.files.times import parse as times

logger = logging.getLogger(__name__)

_FLAWS_KEPT_PER_COLUMN = 1000
_ZONES_IN_HEADERS = {
    r"cet\W+cest|mez\W+mesz": clock.CENTRAL_EUROPE,
    r"eet\W+eest": clock.EASTERN_EUROPE,
    r"wet\W+west": clock.WESTERN_EUROPE,
    r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])": "UTC",
}


@dataclass(frozen=True)
class TableFormat:
    """What a file cannot always show by itself. Whatever is left as None is detected."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: str | None = None


_DETECT = TableFormat()


def read_time_table(path: Path | str, table_format: TableFormat = _DETECT) -> pd.DataFrame:
    """A file's columns of numbers, in order of time, with NaN where a cell holds no number.

    Columns of text are left out. `profiles.require_complete` tells why a value is missing.
    """
    cells = _read_cells(Path(path), table_format)
    wall, offsets, flaws = _row_times(cells, table_format.day_first)
    body = cells.body.loc[wall.index]
    is_shifted = _shifted_rows(cells, body)
    wall_times = pd.DatetimeIndex(wall, name="time")
    index = _zoned(wall_times, pd.TimedeltaIndex(offsets), cells, table_format.timezone)
    time_of_line = pd.Series(index, index=body.index)

    columns, unreadable, text_columns = _value_columns(cells, body, table_format.decimal)
    table = pd.DataFrame(columns, index=index, columns=list(columns), dtype=float)
    table.loc[is_shifted] = np.nan
    for line in body.index[is_shifted][:_FLAWS_KEPT_PER_COLUMN]:
        message = (
            f"{cells.source}, line {line}, has more cells than the header. If its numbers hold "
            "commas, put them in quotes or divide the cells by semicolons."
        )
        flaws.append((line, None, message))
    found = tuple(
        Flaw(time_of_line.loc[:line].iloc[-1], column, message)
        for line, column, message in flaws + unreadable
    )
    table = _in_order(table)
    if table.index.tz is None and (zone := _declared_zone(cells) or table_format.timezone):
        table = clock.localise(table, zone, cells.source)
    if table_format.timezone:
        table = table.tz_convert(clock.zone_named(table_format.timezone))
    return with_flaws(table, Flaws(found, text_columns))


def write_csv(frame: pd.DataFrame, path: Path | str) -> None:
    """Write UTF-8 CSV with ISO times. No text in it is taken for a formula by a spreadsheet."""
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(frame.index.name or "time")
    has_labels = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    table = frame.reset_index(drop=not has_labels, allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if pd.api.types.is_datetime64_any_dtype(dtype):
            table.isetitem(position, _iso_times(table.iloc[:, position]))
        elif not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].map(formula_safe))
    header = [formula_safe(str(name)) for name in table.columns]
    write_atomically(path, table.to_csv(index=False, header=header, lineterminator="\n"))


def formula_safe(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_risky = isinstance(value, str) and value.lstrip("' ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_risky else value


def _iso_times(column: pd.Series) -> list[str]:
    precision = "seconds" if column.dt.second.any() else "minutes"
    return ["" if pd.isna(time) else time.isoformat(timespec=precision) for time in column]


def _read_cells(path: Path, table_format: TableFormat) -> Cells:
    if table_format.decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal must be "." or ",", not {table_format.decimal!r}.')
    data = raw.read_bytes(path)
    if data.startswith(raw.ZIP_START):
        raw.check_workbook(data, path)
    if data.startswith((raw.ZIP_START, raw.OLD_EXCEL_START)):
        return workbook_cells(data, path, table_format.sheet)
    remedy = f'Save it as UTF-8, or set encoding (such as "cp1250") {ENTRY}.'
    text = raw.decode(data, path, table_format.encoding, remedy)
    del data
    if re.match(r"\s*(<[!?a-zA-Z]+[^,;\n]*>\s*[<\n]|\{\s*\")", text):
        raise InputError(f"{path} holds HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
    return csv_cells(text, path, table_format.separator, table_format.decimal)


_LineFlaw = tuple[int, str | None, str]


def _row_times(
    cells: Cells, day_first: bool | None
) -> tuple[pd.Series, pd.Series, list[_LineFlaw]]:
    """Clock time and UTC offset by line, for the lines that have a time."""
    body, layout = cells.body, cells.layout
    if layout.has_only_ends:
        raise InputError(
            f"{cells.source}: the column {layout.time_header!r} seems to tell when each step ends. "
            'Add a column with the time at which it starts, or if it is that, head it "time".'
        )
    spelt = body[layout.time_column]
    if layout.clock_column is not None:
        pairs = zip(spelt, body[layout.clock_column], strict=True)
        joined = [
            f"{str(day).removesuffix(' 00:00:00')} {times.clock_text(hour) or '?'}"
            for day, hour in pairs
        ]
        spelt = spelt.astype(object).where(spelt.map(numbers.is_blank), joined)
    wall, offsets = times.parse_times(spelt.tolist(), day_first, cells.source)
    lines = body.index[wall.notna()]
    flaws: list[_LineFlaw] = []
    for line, cell in spelt[wall.isna()].items():
        is_inside = len(lines) > 0 and lines[0] < line < lines[-1]
        if times.resembles_time(cell) and not is_inside:
            hint = "" if day_first is None else f", or check day_first {ENTRY}"
            raise InputError(
                f"{cells.source}, line {line}: {cell!r} is not a time. Correct it{hint}."
            )
        if len(flaws) < _FLAWS_KEPT_PER_COLUMN and any(
            map(numbers.is_number, body.loc[line].dropna())
        ):
            what = "the time is blank" if numbers.is_blank(cell) else f"{cell!r} is not a time"
            flaws.append((line, None, f"{cells.source}, line {line}: {what}."))
    if lines.empty:
        raise InputError(f"{cells.source} has no row with a readable time.")
    if flaws:
        logger.warning("%s Rows without a time are left out (%d).", flaws[0][2], len(flaws))
    flaws = [flaw for flaw in flaws if flaw[0] > lines[0]]
    return pd.Series(wall, body.index)[lines], pd.Series(offsets, body.index)[lines], flaws


def _zoned(
    wall: pd.DatetimeIndex, offsets: pd.TimedeltaIndex, cells: Cells, timezone: str | None
) -> pd.DatetimeIndex:
    """Apply the offsets that the rows give. Times without any stay as they are."""
    if offsets.isna().all():
        return wall
    utc = (wall - offsets).tz_localize(UTC).rename("time")
    if offsets.hasnans:  # ENTSO-E marks only the hours around a clock change
        name = _declared_zone(cells) or timezone
        if name is None:
            raise InputError(
                f"{cells.source}: some times have a UTC offset and others, such as "
                f"{clock.show(wall[offsets.isna()][0])}, have none. Add it, or "
                f"{clock.SET_TIMEZONE}."
            )
        zone = clock.zone_named(name)
        local = wall.tz_localize(zone, ambiguous=~wall.duplicated(), nonexistent="shift_forward")
        return utc.tz_convert(zone).where(offsets.notna(), local)
    shown = clock.zone_with_offsets(wall, utc)
    if shown is None and timezone is None:
        logger.warning(
            "%s mixes the offsets of several time zones, so days are counted in UTC. "
            "For local days, %s.",
            cells.source,
            clock.SET_TIMEZONE,
        )
    return utc.tz_convert(shown or UTC)


def _declared_zone(cells: Cells) -> str | None:
    """The zone that the header of the time column names, as in "MTU (CET/CEST)"."""
    header = cells.layout.time_header.lower()
    return next((zone for text, zone in _ZONES_IN_HEADERS.items() if re.search(text, header)), None)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by time, keeping the two rows of a repeated hour in the order in which they passed."""
    steps = np.diff(table.index.asi8)
    is_newest_first = (steps < 0).sum() > (steps > 0).sum()
    return (table.iloc[::-1] if is_newest_first else table).sort_index(kind="stable")


def _shifted_rows(cells: Cells, body: pd.DataFrame) -> np.ndarray:
    """Rows of a text file with numbers past the last named column: their cells have slipped."""
    if cells.separator is None:
        return np.zeros(len(body), dtype=bool)
    named = [at for at, name in enumerate(cells.layout.names) if name]
    beyond = body.iloc[:, max(*named, cells.layout.time_column, 0) + 1 :].dropna(axis=1, how="all")
    return beyond.map(numbers.is_number).any(axis=1).to_numpy(dtype=bool)


def _value_columns(
    cells: Cells, body: pd.DataFrame, decimal: str | None
) -> tuple[dict[str, np.ndarray], list[_LineFlaw], dict[str, str]]:
    """The numbers of each named column, the cells that are none, and the columns of text."""
    layout = cells.layout
    named = [
        (name, body[at])
        for at, name in enumerate(layout.names)
        if name and at not in (layout.time_column, layout.clock_column)
    ]
    spelt = [column.unique() for _, column in named if column.dtype == object]
    file_mark = decimal or cells.decimal or numbers.evident_decimal(c for u in spelt for c in u)
    columns: dict[str, np.ndarray] = {}
    flaws: list[_LineFlaw] = []
    text_columns = {}
    for name, column in named:
        values, is_unreadable = _numbers(column, decimal, file_mark, cells)
        messages = [
            (line, name, f"{cells.source}, line {line}: {str(cell)[:60]!r} in column "
             f"{name!r} is not a number.")
            for line, cell in column[is_unreadable].head(_FLAWS_KEPT_PER_COLUMN).items()
        ]  # fmt: skip
        if messages and np.isnan(values).all():
            text_columns[name] = messages[0][2]
        elif name in columns and not np.array_equal(values, columns[name], equal_nan=True):
            raise InputError(f"{cells.source} has two columns named {name!r}. Rename one.")
        else:
            columns[name] = values
            flaws += messages
    return columns, flaws, text_columns


def _numbers(
    column: pd.Series, set_mark: str | None, file_mark: str | None, cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and which of its cells are neither a number nor blank."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    codes, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    mark = set_mark or numbers.evident_decimal(distinct) or file_mark
    if mark is None:
        _refuse_ambiguous(column, distinct, cells)
    values = np.array([numbers.to_number(cell, mark or ".") for cell in distinct], dtype=float)
    is_unreadable = np.isnan(values)
    is_unreadable[is_unreadable] = [not numbers.is_blank(cell) for cell in distinct[is_unreadable]]
    return values[codes], is_unreadable[codes]


def _refuse_ambiguous(column: pd.Series, distinct: np.ndarray, cells: Cells) -> None:
    for cell in filter(numbers.is_ambiguous, distinct):
        if "," in cell or cells.separator != ",":
            raise AmbiguityError(
                f"{cells.source}, line {column.index[column == cell][0]}: {cell!r} is ambiguous.",
                f'Set decimal = "." {ENTRY} if it means {numbers.to_number(cell, "."):g}, or '
                f'decimal = "," if it means {numbers.to_number(cell, ","):g}.',
            )

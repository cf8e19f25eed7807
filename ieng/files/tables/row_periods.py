"""When the step of each row starts, in a table that gives a date and a number."""

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.ambiguity import AmbiguityError
from ieng.files.notices import notify
from ieng.files.tables.cells import Cells
from ieng.files.tables.flaws import LineFlaw
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.files.tables.time_columns import names_ends, names_hours
from ieng.files.tables.zone import zone_of
from ieng.files.times import clock, periods


def counted_starts(
    cells: Cells, days: pd.Series, is_filled: np.ndarray, table_format: TableFormat
) -> tuple[pd.Series, list[LineFlaw]]:
    """The starts by line, and a flaw for each line that cannot be placed."""
    at = cells.layout.times.clock
    assert at is not None
    header, labels = cells.layout.names[at], cells.body.loc[days.index, at]
    found = labels.map({label: periods.period(label) for label in labels.dropna().unique()})
    if (is_unread := found.isna() & is_filled).any():
        line = is_unread.idxmax()
        raise InputError(
            f"{cells.place(line)}: {str(labels[line])!r} in the column {header!r} is not the "
            "number of a step. Correct it."
        )
    found = found.dropna()
    number = found.map(lambda each: each.number)
    first = 0 if number.min() == 0 else 1
    rows = pd.DataFrame({"day": days[found.index], "count": number + 1 - first})
    rows["is_repeat"] = found.map(lambda each: each.is_repeat)
    rows["minutes"] = periods.step_minutes(rows["day"], rows["count"])
    are_hours = names_hours(header) and bool(number.max() <= 25)
    if are_hours:
        rows["minutes"] = 60.0
    elif rows["minutes"].hasnans:
        raise InputError(
            f"{cells.source}: the column {header!r} counts to {number.max()}, which does not show "
            "how long a step is. Give whole days, or the time at which each step starts."
        )
    stamps = table_format.stamps or ("end" if names_ends(header) else None)
    if are_hours and stamps is None and first and number.max() < 23 + (number.min() > 1):
        raise AmbiguityError(
            f"{cells.source}: the column {header!r} has neither 0 nor 24, so hour {number.min()} "
            f"may start or end at {number.min():02}:00.",
            f'Set stamps = "start" or stamps = "end" {ENTRY}.',
            key="stamps",
        )
    if is_filled.any():
        rows = rows[rows.index.isin(days.index[is_filled]) | ~periods.may_not_exist(rows)]
    zone = zone_of(cells, table_format, pd.DatetimeIndex(rows["day"].unique()))
    starts, is_unplaced = periods.period_starts(rows, zone)
    if are_hours and stamps == ("start" if first else "end"):
        starts += pd.Timedelta(hours=1 if first else -1)
    elif first and stamps is None:
        hint = f' If it starts at 01:00, set stamps = "start" {ENTRY}.' * are_hours
        notify(
            f"{cells.source}: the column {header!r} counts steps of "
            f"{rows['minutes'].iloc[0]:g} minutes, and number 1 starts at midnight.{hint}"
        )
    flaws: list[LineFlaw] = []
    for day, unplaced in rows[is_unplaced].groupby("day"):
        cause = f"If the clocks changed then, {clock.SET_TIMEZONE}."
        if zone is not None:
            cause = (
                f"That does not fit this day in {zone}. Check the rows, or set timezone {ENTRY}."
            )
        message = f"{cells.source}: {header!r} has {len(unplaced)} steps on {day:%Y-%m-%d}. {cause}"
        if not flaws:
            notify(message)
        flaws += [(line, None, message) for line in unplaced.index]
    return starts, flaws

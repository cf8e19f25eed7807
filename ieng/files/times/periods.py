"""Steps that are given by a date and a number, as markets count them."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ieng.files.times import clock

MINUTES_A_DAY = 1440

_LABEL = re.compile(
    r"(?:(?:hour|hora|ora|heure|stunde|period[eo]?|he|sp|qh|[hqp])[ _.]?)?"
    r"(?P<number>\d{1,3})(?:\.0)? ?(?:h|(?P<letter>[abx*]))?(?:[ _]?q(?P<quarter>[1-4]))?"
)
_STEP_MINUTES = (60, 30, 15, 10, 5)
_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
_SUNDAY = 6


@dataclass(frozen=True)
class Period:
    number: int
    is_repeat: bool
    """Marked as the second run of the hour that is repeated in autumn, as "3B" is."""


def period(cell: Any) -> Period | None:
    """The period in a cell such as 7, "H07", "Hour 3B" or "H2Q3"."""
    found = _LABEL.fullmatch(str(cell).strip().lower())
    if found is None:
        return None
    number = int(found["number"])
    if found["quarter"]:
        number = 4 * (number - 1) + int(found["quarter"])
    return Period(number, found["letter"] not in (None, "a"))


def step_minutes(days: pd.Series, counts: pd.Series) -> pd.Series:
    """The step of each row, from how far its day counts; NaN if no day is whole.

    Markets move to finer steps and never back, so a day that counts less far is incomplete.
    """
    highest = counts.groupby(days).max()
    steps = pd.Series(np.nan, highest.index)
    for minutes in _STEP_MINUTES:
        steps[abs(highest * minutes - MINUTES_A_DAY) <= 60] = minutes
    steps = steps.cummin().ffill().bfill()
    return days.map(steps.where(highest * steps <= MINUTES_A_DAY + 60))


def may_not_exist(rows: pd.DataFrame) -> pd.Series:
    """Periods that files list with no value to keep their layout: a 25th hour, or a skipped one."""
    is_extra = rows["is_repeat"] | rows.duplicated(["day", "count"], keep=False)
    is_extra |= rows["count"] * rows["minutes"] > MINUTES_A_DAY
    return is_extra | _may_change_clocks(rows["day"])


def _may_change_clocks(days: pd.Series) -> pd.Series:
    return days.dt.month.isin(_MONTHS_OF_CLOCK_CHANGES) & (days.dt.dayofweek == _SUNDAY)


def period_starts(rows: pd.DataFrame, zone: tzinfo | None) -> tuple[pd.Series, pd.Series]:
    """When each period starts, and whether it is on a day whose periods cannot be placed.

    `rows` has the columns day, count (from 1), is_repeat and minutes. When clocks change, some
    files count on to 23 or 25, and others skip or repeat a number. Both list the steps in order.
    """
    wall = rows["day"] + pd.to_timedelta((rows["count"] - 1) * rows["minutes"], unit="min")
    is_beyond = rows["count"] * rows["minutes"] > MINUTES_A_DAY
    wall = wall.mask(is_beyond, rows["day"])
    is_unplaced = is_beyond.groupby(rows["day"]).transform("any")
    if zone is None:
        covered = rows["minutes"].groupby(rows["day"]).transform("sum")
        may_change = _may_change_clocks(rows["day"])
        return wall, is_unplaced | (may_change & (abs(covered - MINUTES_A_DAY) == 60))
    is_summer = np.ones(len(wall), dtype=bool)
    starts = wall.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward").copy()
    for day, of_day in rows.groupby("day"):
        first, last = (clock.midnight(day + pd.Timedelta(days=n), zone) for n in (0, 1))
        if last - first != pd.Timedelta(days=1):
            step = pd.Timedelta(minutes=of_day["minutes"].iloc[0])
            steps = pd.date_range(first, last, freq=step, inclusive="left")
            is_unplaced[of_day.index] = len(steps) != len(of_day)
            if len(steps) == len(of_day):
                starts[_in_order(of_day)] = steps
    return starts, is_unplaced


def _in_order(day: pd.DataFrame) -> pd.Index:
    """The rows of a day with a clock change, in the order in which their steps passed."""
    if day["count"].diff().median() < 0:
        day = day.iloc[::-1]
    hour = (day["count"] - 1) * day["minutes"] // 60
    # Some files call the repeated hour 25, and list it where it happened.
    before = hour.mask(hour == 24).ffill()
    is_inserted = (
        (hour == 24) & before.isin((1, 2)) & day["count"][hour < 24].is_monotonic_increasing
    )
    is_repeat = day["is_repeat"] | is_inserted
    if not is_repeat.any():
        is_repeat = day["count"].duplicated()
    return day.index[np.lexsort((day["count"], is_repeat, hour.mask(is_inserted, before)))]

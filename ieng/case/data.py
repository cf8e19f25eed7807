"""The parts of a case, and its tables over time as users hand them over in memory."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from numbers import Number
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet
from pydantic import AfterValidator

from ieng.case.settings import Settings
from ieng.errors import InputError
from ieng.files.raw import FIRST_YEAR, LAST_YEAR, LONGEST_STEP_MINUTES, SHORTEST_STEP_MINUTES
from ieng.files.tables.cells import STEP_HEADER
from ieng.files.tables.numbers import UnitLabel
from ieng.files.tables.table_format import TableFormat
from ieng.messages import listing, moment
from ieng.schema import Section, fold, one_line
from ieng.steps import UNDATED


def _usable_step(minutes: float) -> float:
    if not SHORTEST_STEP_MINUTES <= minutes <= LONGEST_STEP_MINUTES:
        raise ValueError(f"must be from one second to {LONGEST_STEP_MINUTES:,.0f} minutes")
    return minutes


StepMinutes = Annotated[float, AfterValidator(_usable_step)]


class Steps(Section):
    step_minutes: StepMinutes


@dataclass(frozen=True)
class Origins:
    """What to call each part of a case in a message: its file, if it came from one."""

    settings: str = "settings"
    power: str = "power net"
    gas: str = "gas net"
    profiles: str = "profiles"
    history: str = "history"
    columns: Mapping[str, str] = field(default_factory=dict)
    formats: Mapping[Path, TableFormat] = field(default_factory=dict)
    """How each table was read, so that it reads alike when it is named elsewhere."""
    units: Mapping[str, UnitLabel] = field(default_factory=dict)
    """By profile column, what its file or the user said of its unit."""
    notices: tuple[str, ...] = ()
    """What was assumed or converted in reading. It was logged then."""

    def of_column(self, name: str) -> str:
        return self.columns.get(name, self.profiles)


class CaseData:
    power: pandapowerNet | None
    gas: pandapipesNet | None
    history: pd.DataFrame | None
    settings: Settings
    origins: Origins
    step_h: float

    @property
    def profiles(self) -> pd.DataFrame:
        return self._profiles

    @profiles.setter
    def profiles(self, frame: pd.DataFrame) -> None:
        table = time_table(frame, self.origins.profiles)
        # A single step keeps the length of the steps that it was cut from.
        self.step_h = step_hours(table.index, self.origins.profiles) or self.step_h
        self._profiles = table

    def worked_out(self, key: Hashable, work: Callable[[], Any]) -> Any:
        """A user may edit the nets in place at any time, so only a `PreparedCase` keeps this."""
        return work()

    @property
    def times(self) -> pd.DatetimeIndex:
        """The time at which each step starts."""
        return self.profiles.index


def time_table(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """A copy with float columns and an index "time", taken from the index or the first column."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{what} must be a pandas DataFrame, not {type(frame).__name__}.")
    if len(frame) == 0:
        raise InputError(f"{what}: there are no rows. Give one row per step.")
    if pd.api.types.is_numeric_dtype(frame.index) and len(frame.columns):
        named = [name for name in frame.columns if fold(str(name)) == "time"]
        frame = frame.set_index(named[0] if named else frame.columns[0])
    names = pd.Index([one_line(str(name)) for name in frame.columns], dtype=object)
    repeated = names[names.map(fold).duplicated(keep=False)]
    if len(repeated):
        raise InputError(
            f"{what}: the columns {listing(repeated)} share a name, as letter case and "
            "spacing do not count. Rename or drop one."
        )
    table = _numbers(frame.set_axis(names, axis="columns"), what)
    return table.set_axis(_times(frame.index, what), axis="index")


def single_step() -> pd.DataFrame:
    """The profiles of a case that has none."""
    return pd.DataFrame(index=pd.DatetimeIndex([UNDATED], name="time"))


def numbered_rows(frame: pd.DataFrame) -> pd.DataFrame | None:
    """The values of a table whose index or first column counts from 0 or 1, if it does."""
    if not isinstance(frame, pd.DataFrame) or not pd.api.types.is_integer_dtype(frame.index):
        return None
    if len(frame.columns) and STEP_HEADER.fullmatch(str(frame.columns[0])):
        frame = frame.set_index(frame.columns[0])
    if not all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        return None
    counts = (pd.RangeIndex(first, first + len(frame)) for first in (0, 1))
    return frame if any(map(frame.index.equals, counts)) else None


def counted_times(count: int, step_minutes: float, start: object = None) -> pd.DatetimeIndex:
    try:
        first = UNDATED if start is None else pd.Timestamp(start)
        return pd.date_range(first, periods=count, freq=pd.Timedelta(minutes=step_minutes))
    except (TypeError, ValueError):
        raise InputError(f"start = {start!r} is not a time. Write it as 2025-04-15.") from None


def step_hours(times: pd.DatetimeIndex, what: str) -> float | None:
    """The length of the steps, which must be equal; None for a single step."""
    if len(times) == 1:
        return None
    steps = times[1:] - times[:-1]
    odd = (steps != steps[0]) | (steps <= pd.Timedelta(0))
    if odd.any():
        at = int(odd.argmax())
        raise InputError(
            f"{what}: times must rise in equal steps, but {moment(times[at + 1])} follows "
            f"{moment(times[at])}. Sort the rows and add any that are missing; across a clock "
            "change, give the times a time zone."
        )
    return float(steps[0] / pd.Timedelta(hours=1))


def as_date(day: date | str) -> date:
    try:
        found = day if isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"The day {day!r} is not a date. Write it as 2019-06-08.") from None
    _require_year(found.year, f"The day {found}")
    return found.date() if isinstance(found, datetime) else found


def _require_year(year: int, subject: str) -> None:
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(
            f"{subject} lies outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct its year."
        )


def _numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    try:
        return frame.astype(float)
    except (TypeError, ValueError):
        text = [name for name, values in frame.items() if not _is_numeric(values)]
        raise InputError(
            f"{what}: the column {listing(text)} holds something other than numbers. "
            "Convert or drop it."
        ) from None


def _is_numeric(values: pd.Series) -> bool:
    try:
        values.astype(float)
    except (TypeError, ValueError):
        return False
    return True


def _times(labels: pd.Index, what: str) -> pd.DatetimeIndex:
    advice = (
        f"{what}: the index or the first column must hold the time at which each step starts, "
        "as timestamps or as text such as 2025-04-15T13:00. Steps that are numbered from 0 need "
        "step_minutes."
    )
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if not isinstance(labels, pd.DatetimeIndex):
        if isinstance(labels[0], Number):
            raise InputError(advice)
        try:
            # Offsets change with the clocks, so such times are read as instants first.
            zone = pd.Timestamp(labels[0]).tz
            labels = pd.to_datetime(labels, format="ISO8601", utc=zone is not None)
            labels = labels if zone is None else labels.tz_convert(zone)
        except (TypeError, ValueError):
            raise InputError(advice) from None
    if labels.hasnans:
        raise InputError(advice)
    for time in (labels.min(), labels.max()):
        _require_year(time.year, f"{what}: the time {moment(time)}")
    if zone_name := getattr(labels.tz, "key", None):
        # pandas' own kind of zone, because two kinds of the same zone do not compare equal.
        labels = labels.tz_convert(zone_name)
    return pd.DatetimeIndex(labels, name="time", freq=None).as_unit("ns")

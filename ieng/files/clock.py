"""The times of a table: their zone, the days on which clocks change, and their steps."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.notices import AmbiguityError
from ieng.messages import moment

CENTRAL_EUROPE, EASTERN_EUROPE, WESTERN_EUROPE = "CET", "EET", "WET"
_EUROPE = (CENTRAL_EUROPE, WESTERN_EUROPE, EASTERN_EUROPE)
_ELSEWHERE = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
SET_TIMEZONE = 'set timezone in case.toml, for example timezone = "Europe/Berlin"'

_IANA = re.compile(
    r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)(?:/[A-Za-z][\w+-]*)+"
)
_OFFSET = re.compile(r"(?i)(?<![a-z])(?:utc|gmt) ?([+-]) ?(\d\d?)(?::?(\d\d))?(?!\d)")
_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt|universal time|greenwich mean time)(?![a-z])")
_WITH_SUMMER_TIME = {
    r"cet[\W_]+cest|mez[\W_]+mesz": CENTRAL_EUROPE,
    r"eet[\W_]+eest": EASTERN_EUROPE,
    r"wet[\W_]+west": WESTERN_EUROPE,
    r"gmt[\W_]+bst": "Europe/London",
}
# Most who write one of these mean the local clock, summer or winter.
_ABBREVIATIONS = {
    r"(?i:ces?t|mes?z|central european (summer )?time)": CENTRAL_EUROPE,
    r"(?i:mitteleuropäische (sommer)?zeit)": CENTRAL_EUROPE,
    r"EES?T": EASTERN_EUROPE,
    r"BST": "Europe/London",
    r"E[SDP]T": "America/New_York",
    r"P[SDP]T": "America/Los_Angeles",
}

_DAY = pd.Timedelta(days=1)
_ROWS_OF_A_WHOLE_DAY = 23

_HOUR = pd.Timedelta(hours=1)
_SECOND = pd.Timedelta(seconds=1)

MINUTES_A_DAY = 1440
_DRIFT = 0.02  # of a step: a logger's clock, or solar time, moves by a minute and leaves no gap

_LABEL = re.compile(
    r"(?:(?:hour|hora|ora|heure|stunde|period[eo]?|he|sp|qh|[hqp])[ _.]?)?"
    r"(?P<number>\d{1,3})(?:\.0)? ?(?:h|(?P<letter>[abx*]))?(?:[ _]?q(?P<quarter>[1-4]))?"
)
_STEP_MINUTES = (60, 30, 15, 10, 5)
_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
_SUNDAY = 6


def zone_named(name: str) -> tzinfo:
    """The time zone with an IANA name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        close = get_close_matches(name.title(), sorted(available_timezones()), n=1, cutoff=0.5)
        raise InputError(
            f'The timezone "{name}" is unknown. Use a name such as '
            f'"{close[0] if close else "Europe/Berlin"}".'
        ) from error


def zone_with_offsets(wall: pd.DatetimeIndex, utc: pd.DatetimeIndex) -> tzinfo | None:
    """A zone whose clocks show `wall` at the instants `utc`, so that days stay local days."""
    offsets = (wall - utc.tz_localize(None)).unique()
    if len(offsets) == 1:
        return timezone(offsets[0].to_pytimedelta())
    sample = slice(None, None, max(1, len(utc) // 500))
    for name in _zone_names():
        zone = ZoneInfo(name)
        parts = (sample, slice(None))
        if all(utc[part].tz_convert(zone).tz_localize(None).equals(wall[part]) for part in parts):
            return zone
    return None


def zone_shown_by_clock_change(times: pd.DatetimeIndex) -> tzinfo | None:
    """The European zone whose clock changes are just the hours that `times` skips or repeats.

    Europe changes at one instant, so the local hour tells the zone. Elsewhere it does not.
    """
    distinct = times.unique()
    if len(distinct) < 3:
        return None
    step = (distinct[1:] - distinct[:-1]).min()
    if not timedelta(minutes=1) <= step <= timedelta(hours=1):
        return None
    is_before_gap = distinct[1:] - distinct[:-1] == step + timedelta(hours=1)
    odd = times[times.duplicated()].union(distinct[:-1][is_before_gap] + step)
    for zone in map(ZoneInfo, _EUROPE):
        if is_in_clock_change(odd, zone).any():
            listed = times[is_in_clock_change(times, zone)]
            if listed.duplicated(keep=False).all():
                return zone
    return None


def localise(table: pd.DataFrame, zone: tzinfo | str, source: str) -> pd.DataFrame:
    """Read local clock times in a zone. Of a repeated time, the first row is summer time."""
    zone = zone_named(zone) if isinstance(zone, str) else zone
    times = table.index.tz_localize(zone, ambiguous=~table.index.duplicated(), nonexistent="NaT")
    skipped = table[times.isna()]
    # Exports that keep 24 rows on that day fill the hour with blanks or zeros.
    if len(skipped := skipped[skipped.fillna(0).any(axis="columns")]):
        raise AmbiguityError(
            f"{source} has values for {moment(skipped.index[0])}, a time that clocks skip in "
            f"{zone}.",
            'If the file keeps winter time all year, give it a fixed timezone, such as "Etc/GMT-1" '
            "for UTC+1. Otherwise delete that row.",
            key="timezone",
        )
    return table.set_axis(times)[times.notna()].sort_index(kind="stable")


def midnight(day: pd.Timestamp, zone: tzinfo | None) -> pd.Timestamp:
    """The instant at which a local day starts."""
    return day.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def is_in_clock_change(times: pd.DatetimeIndex, zone: tzinfo) -> np.ndarray:
    return times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()


def _zone_names() -> Iterable[str]:
    yield from _EUROPE + _ELSEWHERE
    yield from sorted(available_timezones())


def zone_in(text: str) -> tzinfo | None:
    """The zone in words such as "Europe/Berlin", "MTU (CET/CEST)", "GMT+2" or "time in UTC"."""
    for name in _IANA.findall(text):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue
    for words, name in _WITH_SUMMER_TIME.items():
        if re.search(words, text, re.IGNORECASE):
            return ZoneInfo(name)
    if name := _abbreviated(text):
        return ZoneInfo(name)
    if (found := _OFFSET.search(text)) and int(found[2]) <= 14:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    return ZoneInfo(str(UTC)) if _UTC.search(text) else None


def is_beyond_doubt(text: str) -> bool:
    """Whether the words say if there is summer time. "CET" and "UTC+1" are used loosely."""
    if _IANA.search(text) or any(re.search(w, text, re.IGNORECASE) for w in _WITH_SUMMER_TIME):
        return True
    return not (_abbreviated(text) or _OFFSET.search(text))


def _abbreviated(text: str) -> str | None:
    for words, name in _ABBREVIATIONS.items():
        if re.search(rf"(?<![A-Za-z])(?:{words})(?![A-Za-z])", text):
            return name
    return None


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The commonest distance between times (the shortest, in a tie); None for a single time."""
    distinct = times.unique()
    return pd.Series(distinct[1:] - distinct[:-1]).mode().iloc[0] if len(distinct) > 1 else None


def row_steps(times: pd.DatetimeIndex, default: pd.Timedelta) -> pd.TimedeltaIndex:
    """The step of each row: the table's usual one, unless a whole day keeps to another.

    Price exports change from hours to quarter-hours in mid-file, which is not a gap.
    """
    usual = usual_step(times) or default
    days = times.tz_localize(None).normalize()
    to_next = pd.Series(times).groupby(days).diff(-1).abs().groupby(days)
    shortest, longest = to_next.transform("min"), to_next.transform("max")
    is_whole = (shortest == longest) & (to_next.transform("size") >= _ROWS_OF_A_WHOLE_DAY)
    return pd.TimedeltaIndex(shortest.where(is_whole, usual))


def row_ends(times: pd.DatetimeIndex, steps: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """When each row stops holding: after its step, or when the next starts if that is near."""
    ends = times + steps
    if times.tz is not None and steps.min() >= _DAY:  # a daily value covers 23 or 25 hours too
        wall = times.tz_localize(None) + steps
        is_summer = np.ones(len(wall), dtype=bool)
        ends = wall.tz_localize(times.tz, ambiguous=is_summer, nonexistent="shift_forward")
    following = times[1:].append(ends[-1:])
    return ends.where(
        ends + _DRIFT * steps.where(steps < _DAY, pd.Timedelta(0)) < following, following
    )


def resample(table: pd.DataFrame, ends: pd.DatetimeIndex, edges: pd.DatetimeIndex) -> pd.DataFrame:
    """The mean over time between each two edges; NaN if any part of that step has no value."""
    starts, stops, grid = table.index.asi8, ends.asi8, edges.asi8
    cuts = np.sort(np.concatenate([grid, starts, stops]), kind="stable")  # np.unique is far slower
    cuts = cuts[np.append(True, cuts[1:] > cuts[:-1]) & (cuts >= grid[0]) & (cuts <= grid[-1])]
    rows = np.searchsorted(starts, cuts[:-1], side="right") - 1
    pieces = table.to_numpy(dtype=float)[rows]
    pieces[(rows < 0) | (cuts[:-1] >= stops[rows])] = np.nan
    if len(cuts) > len(grid):
        pieces *= (np.diff(cuts) / (grid[1] - grid[0]))[:, np.newaxis]
        pieces = np.add.reduceat(pieces, np.searchsorted(cuts, grid[:-1]), axis=0)
    return pd.DataFrame(pieces, index=edges[:-1].rename("time"), columns=table.columns)


def starts_of(ends: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """The start of each step. `ends` are instants, or the clock times of `zone` as they passed."""
    inside = ends.unique().sort_values() - _SECOND
    steps = pd.Series(row_steps(inside, _HOUR), inside)[ends - _SECOND]
    if ends.tz is not None and steps.min() >= pd.Timedelta(days=1):
        return (ends.tz_localize(None) - steps.to_numpy()).tz_localize(ends.tz)
    starts = ends - steps.to_numpy()
    if zone is None or ends.tz is not None:
        return starts
    # The step that ends just as the clocks change may be stamped by the new time or by the old.
    is_summer = np.ones(len(starts), dtype=bool)
    is_skipped = starts.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").isna()
    starts = starts.where(~is_skipped | (starts - _HOUR).isin(starts), starts - _HOUR)
    is_set_back = is_in_clock_change(ends, zone) & ~is_in_clock_change(starts, zone)
    return starts.where(~(is_set_back & starts.duplicated()), starts + _HOUR)


def looks_shifted(times: pd.DatetimeIndex) -> bool:
    """Whether the times fill whole days only if they are ends, as 00:15 to 00:00 do."""
    first, last = times.min(), times.max()
    if last != last.normalize() or not pd.Timedelta(0) < first - first.normalize() <= _HOUR:
        return False
    return bool(first - first.normalize() == usual_step(times.sort_values()))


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
        first, last = (midnight(day + pd.Timedelta(days=n), zone) for n in (0, 1))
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


def on_clock(times: pd.DatetimeIndex, zone: tzinfo | str | None, are_starts: bool) -> pd.Index:
    """The ends of spans. In an hour that comes twice, a span has what both readings give it."""
    is_summer = np.full(len(times), not are_starts)
    return times.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")

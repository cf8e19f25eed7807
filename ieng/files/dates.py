"""Dates and times as people spell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from dateutil.parser import parser, parserinfo

from ieng.files.notices import AmbiguityError

_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3,
}  # fmt: skip
_WORD = r"[^\W\d_]"
_DATE = (
    rf"\d{{1,4}}[-./] ?\d{{1,2}}[-./] ?\d{{1,4}}\.?|(?:19|20)\d{{6}}"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.)?[- /]?{_WORD}{{3,10}}\.?[- /,]*\d\d(?:\d\d)?"
    rf"|{_WORD}{{3,10}}\.?[- ]\d{{1,2}}(?:st|nd|rd|th)?[-, ]+\d{{4}}"
    rf"|\d{{4}}[- /]{_WORD}{{3,10}}[- /]\d{{1,2}}|\d{{4}}年\d{{1,2}}月\d{{1,2}}日"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
)
_ZONE = (
    rf"\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?"
)
_STAMP = re.compile(
    rf"(?:{_WORD}{{2,10}}\.?,? )??(?P<date>{_DATE})(?:(?:[t_,: ]+| at )?{_CLOCK} ?{_ZONE})?"
)
_RANGE_MARK = re.compile(
    r" (?:-|to|bis) (?=\d|[^\W\d_]{3})|(?<=:\d\d)/(?=\d)|(?<=[z)])/|(?<=:\d\d)-(?=\d+[-./]\d+[-./])"
)
_CLOCK_CELL = re.compile(
    r"(?P<start>\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?[ab])?"
    r"(?P<end> ?(?:-|to|bis) ?\d{1,2}:\d\d.*)?(?: uhr)?"
    r"|(?P<hour>[01]?\d|2[0-3])[hab]? ?- ?(?:[01]?\d|2[0-4])(?: ?[hab]| uhr)?"
)
_LOOSE_CLOCK = re.compile(r"(\d{1,2})(?:[.h]?([0-5]\d))?( ?[ap]m)?")
_BARE_RANGE = re.compile(r"(?P<start>.* \d\d?(?::\d\d)?)-(?P<end>\d\d?(?::\d\d)?)")
_DATE_LIKE = re.compile(r"\W*\d+[-./:]\w+[-./:]")
_WHOLE_DATE = re.compile(r"\d{4}[-./]\d\d[-./]\d\d|\d\d[-./]\d\d[-./]\d{4}")
_DATE_WIDTH = 10
_EXCEL_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class _Stamp:
    date: str
    seconds: float
    offset_minutes: int | None


def is_time(cell: Any) -> bool:
    """Whether a cell is spelt like a date, with or without a time of day."""
    return isinstance(cell, date) or (isinstance(cell, str) and _split(cell) is not None)


def resembles_time(cell: Any) -> bool:
    """Whether a cell was meant as a time, even if it is mistyped or cut off."""
    return is_time(cell) or bool(_DATE_LIKE.match(str(cell)))


def is_counted_time(cell: Any) -> bool:
    """Whether a cell is a spreadsheet's day number or a Unix time."""
    return _from_count(cell) is not None


def clock_text(cell: Any) -> str | None:
    """The time of day in a cell that holds nothing else, or the start of such a range."""
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(cell, time):
        return cell.isoformat()
    found = _CLOCK_CELL.fullmatch(_tidy(cell)) if isinstance(cell, str) else None
    return found and (found["start"] or f"{found['hour']}:00")


def loose_clock_text(cell: Any) -> str | None:
    """As `clock_text`, in a column that is known to hold times: also 1300, 13.00 and 1 PM."""
    text = _tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))
    found = _LOOSE_CLOCK.fullmatch(text.zfill(4) if text.isdigit() else text)
    return clock_text(cell) or (found and f"{found[1]}:{found[2] or '00'}{found[3] or ''}")


def date_text(cell: Any) -> str:
    """The date in a cell without its time of day; empty if there is none."""
    stamp = _stamp(cell)
    return stamp.date if stamp else ""


def is_midnight(cell: Any) -> bool:
    """Whether a cell holds a date, with no time of day but 00:00."""
    stamp = _stamp(cell) if is_time(cell) or is_counted_time(cell) else None
    return stamp is not None and stamp.seconds == 0


def is_range(cell: Any) -> bool:
    """Whether a cell gives both the start and the end of a step."""
    text = _tidy(str(cell))
    found = _CLOCK_CELL.fullmatch(text)
    return bool(found["end"] or found["hour"]) if found else _start_of(text) != text


def is_offset(text: str) -> bool:
    """Whether a cell holds only an offset from UTC, such as "+02:00" or "CEST"."""
    return bool(text.strip()) and re.fullmatch(_ZONE, _tidy(text)) is not None


def parse_times(cells: Sequence[Any], day_first: bool | None, source: str) -> pd.DataFrame:
    """The day, the clock (up to 24:00) and the UTC offset of each cell; NaT where it has none."""
    dates, seconds, minutes = _stamps(_with_ranges_spaced(cells))
    codes, spellings = pd.factorize(dates)
    clock = pd.to_timedelta(np.round(seconds).astype(np.int64), unit="s")
    offsets = (minutes * 60).astype("timedelta64[s]").astype("timedelta64[ns]")

    def read(is_day_first: bool) -> pd.DatetimeIndex:
        days = [_day(spelling, is_day_first) for spelling in spellings]
        return pd.DatetimeIndex(days, dtype="datetime64[ns]")[codes]

    days = read(day_first is not False)
    # No country writes the month first with dots.
    is_dotted = all("." in spelling for spelling in spellings if spelling) and days.notna().any()
    if day_first is None and not is_dotted and not days.equals(other := read(False)):
        days = _likelier_order(days, other, cells, source)
    return pd.DataFrame({"day": days, "clock": clock, "offset": offsets})


def _stamps(cells: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dates, seconds and offsets. Most dates have ten characters, and are read once a day."""
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    day, heads = pd.factorize(np.array([text[:_DATE_WIDTH] for text in texts], dtype=object))
    time, tails = pd.factorize(np.array([text[_DATE_WIDTH:] for text in texts], dtype=object))
    is_date = np.array([bool(_WHOLE_DATE.fullmatch(head) and _split(head)) for head in heads])
    clocks = [_split(f"2000-01-01{tail}") if tail[:1] in " T" else None for tail in tails]
    dates = heads[day]
    seconds = np.array([stamp and stamp.seconds for stamp in clocks], dtype=float)[time]
    minutes = np.array([stamp and stamp.offset_minutes for stamp in clocks], dtype=float)[time]
    for at in np.flatnonzero(~is_date[day] | np.isnan(seconds)).tolist():
        stamp = _stamp(cells[at]) or _Stamp("", 0.0, None)
        dates[at], seconds[at], minutes[at] = stamp.date, stamp.seconds, stamp.offset_minutes
    return dates, seconds, minutes


def _likelier_order(
    day_first: pd.DatetimeIndex, month_first: pd.DatetimeIndex, cells: Sequence[Any], source: str
) -> pd.DatetimeIndex:
    """The reading in which more dates exist, or else the one in which the days follow on."""
    readings = (day_first, month_first)
    if day_first.isna().sum() != month_first.isna().sum():
        return min(readings, key=lambda times: times.isna().sum())
    unbroken = [t for t in readings if abs(t.dropna().diff()[1:]).max() <= timedelta(days=1)]
    # With one row for each date, they may as well be the first days of months.
    if len(unbroken) == 1 and (day_first.dropna().has_duplicates or _has_clock(cells)):
        return unbroken[0]
    row = int(np.argmax((day_first != month_first) & day_first.notna()))
    raise AmbiguityError(
        f"{source}: the date in {str(cells[row]).strip()!r} is ambiguous.",
        f"In this file's entry in case.toml, set day_first = true for "
        f"{day_first[row]:%d %B %Y}, or day_first = false if the month comes first. "
        "Dates like 2025-04-03 need no setting.",
        key="day_first",
    )


def _has_clock(cells: Sequence[Any]) -> bool:
    return not all(is_midnight(cell) for cell in cells if is_time(cell))


def _stamp(cell: Any) -> _Stamp | None:
    if isinstance(cell, date):
        return _split(cell.isoformat())
    stamp = _split(cell) if isinstance(cell, str) else None
    return stamp or _from_count(cell)


def _tidy(text: str) -> str:
    text = text.replace("\u2013", "-").replace("\u2212", "-").replace("\u200b", "")
    return " ".join(text.lower().split()).strip("='\"\ufeff")


def _start_of(text: str) -> str:
    return _RANGE_MARK.split(text, maxsplit=1)[0]


def _with_ranges_spaced(cells: Sequence[Any]) -> Sequence[Any]:
    """In "2025-04-15 03:00-04:00" the end is an offset, unless it moves on from row to row."""
    found = (_BARE_RANGE.fullmatch(str(cell).strip()) for cell in cells[:200])
    if len({each["end"] for each in found if each}) <= 2:
        return cells
    return [_BARE_RANGE.sub(r"\g<start> - \g<end>", str(cell)) for cell in cells]


def _split(text: str) -> _Stamp | None:
    if len(text) > 120:
        return None
    text = _tidy(text)
    found = _STAMP.fullmatch(_start_of(text))
    if found is None or not (_day(found["date"], True) or _day(found["date"], False)):
        return None
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 60 or seconds > 86_400:
        return None
    offset = 60 * _ZONE_HOURS[found["zone"]] if found["zone"] else None
    if found["sign"]:
        size = 60 * int(found["hours"]) + int(found["minutes"] or 0)
        if size > 14 * 60:
            return None
        offset = size if found["sign"] == "+" else -size
    return _Stamp(found["date"], seconds, offset)


def _from_count(cell: Any) -> _Stamp | None:
    try:
        count = float(str(cell).replace(",", "."))
    except ValueError:
        return None
    if 30_000 <= count < 80_000:
        moment, offset = _EXCEL_EPOCH + timedelta(minutes=round(count * 1440)), None
    elif 9e8 <= count < 4e9 or 9e11 <= count < 4e12:
        moment = datetime(1970, 1, 1) + timedelta(seconds=count if count < 4e9 else count / 1000)
        offset = 0
    else:
        return None
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return _Stamp(moment.date().isoformat(), seconds, offset)


class _Calendar(parserinfo):
    def month(self, name: str) -> int | None:
        return next((n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, name)), None)


_DATES = parser(_Calendar())


@lru_cache(maxsize=4096)
def _day(spelling: str, day_first: bool) -> date | None:
    """None if there is no such day in this order, where dateutil would try the other order."""
    first = re.match(r"(\d\d?)\W+\d", spelling)  # without it, the order is evident
    words = re.sub(r"[-./,年月日]", " ", spelling)
    try:
        day = _DATES.parse(words, dayfirst=day_first and bool(first)).date()
    except (ValueError, OverflowError):
        return None
    is_in_order = not first or int(first[1]) == (day.day if day_first else day.month)
    return day if is_in_order and 1900 <= day.year <= 2200 else None

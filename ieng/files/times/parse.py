"""Dates and times as people spell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ieng.files.tables.flaws import AmbiguityError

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
    rf"(?:{_WORD}{{2,10}}\.?,? )??(?P<date>{_DATE})(?:(?:[t_, ]+| at )?{_CLOCK} ?{_ZONE})?"
)
_RANGE_MARK = re.compile(r" (?:-|to|bis) (?=\d|[^\W\d_]{3})")
_CLOCK_CELL = re.compile(r"(\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?- ?\d{1,2}:\d\d.*| uhr)?")
_DATE_LIKE = re.compile(r"\W*\d+[-./:]\w+[-./:]")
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
    return found[1] if found else None


def parse_times(
    cells: Sequence[Any], day_first: bool | None, source: str
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """The clock time of each cell and its offset from UTC; NaT where a cell has none."""
    stamps = [_stamp(cell) or _Stamp("", 0.0, None) for cell in cells]
    codes, spellings = pd.factorize(np.array([stamp.date for stamp in stamps], dtype=object))
    clock = pd.to_timedelta(np.round([stamp.seconds for stamp in stamps]), unit="s")
    offsets = pd.to_timedelta(np.array([s.offset_minutes for s in stamps], dtype=float), unit="min")

    def read(is_day_first: bool) -> pd.DatetimeIndex:
        days = [_day(spelling, is_day_first) for spelling in spellings]
        return pd.DatetimeIndex(days, dtype="datetime64[ns]")[codes] + clock

    if day_first is not None:
        return read(day_first), offsets
    # No country writes the month first with dots.
    is_dotted = all("." in spelling for spelling in spellings if spelling)
    one, other = read(True), read(False)
    if one.equals(other) or (is_dotted and one.notna().any()):
        return one, offsets
    return _likelier_order(one, other, cells, source), offsets


def _likelier_order(
    day_first: pd.DatetimeIndex, month_first: pd.DatetimeIndex, cells: Sequence[Any], source: str
) -> pd.DatetimeIndex:
    """The reading in which more dates exist, or else the one in which the days follow on."""
    readings = (day_first, month_first)
    if day_first.isna().sum() != month_first.isna().sum():
        return min(readings, key=lambda times: times.isna().sum())
    unbroken = [t for t in readings if abs(t.dropna().diff()[1:]).max() <= timedelta(hours=12)]
    if len(unbroken) == 1:
        return unbroken[0]
    row = int(np.argmax((day_first != month_first) & day_first.notna()))
    raise AmbiguityError(
        f"{source}: the date in {str(cells[row]).strip()!r} is ambiguous.",
        f"In this file's profiles entry in case.toml, set day_first = true for "
        f"{day_first[row]:%d %B %Y}, or day_first = false if the month comes first. "
        "Dates like 2025-04-03 need no setting.",
    )


def _stamp(cell: Any) -> _Stamp | None:
    if isinstance(cell, date):
        return _split(cell.isoformat())
    stamp = _split(cell) if isinstance(cell, str) else None
    return stamp or _from_count(cell)


def _tidy(text: str) -> str:
    text = text.replace("\u2013", "-").replace("\u2212", "-").replace("\u200b", "")
    return " ".join(text.lower().split()).strip("='\"\ufeff")


def _split(text: str) -> _Stamp | None:
    if len(text) > 120:
        return None
    text = _tidy(text)
    found = _STAMP.fullmatch(_RANGE_MARK.split(text, maxsplit=1)[0])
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


@lru_cache(maxsize=4096)
def _day(spelling: str, day_first: bool) -> date | None:
    numbers = re.findall(r"\d+", spelling)
    word = re.search(rf"{_WORD}{{3,}}", spelling)
    if word:
        named = [n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, word[0])]
        if len(numbers) != 2 or not named:
            return None
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        month = str(named[0])
    elif len(numbers) == 1:
        year, month, day = spelling[:4], spelling[4:6], spelling[6:]
    elif len(numbers) != 3:
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        return date(full_year, int(month), int(day)) if 1900 <= full_year <= 2200 else None
    except ValueError:
        return None

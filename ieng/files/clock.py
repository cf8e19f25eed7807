"""Time zones, their names, and the two days a year on which clocks change."""

import re
from collections.abc import Iterable
from datetime import UTC, timedelta, timezone, tzinfo
from difflib import get_close_matches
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

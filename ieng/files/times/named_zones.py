"""The time zones that headers and comments name."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ieng.files.times.clock import CENTRAL_EUROPE, EASTERN_EUROPE, WESTERN_EUROPE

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

"""The zone of a table's clock times, from whatever the file says about it."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from ieng.files.ambiguity import AmbiguityError
from ieng.files.notices import notify
from ieng.files.tables.cells import Cells
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.files.tables.time_columns import words
from ieng.files.times import clock
from ieng.files.times.named_zones import is_beyond_doubt, zone_in

# These zones belong to another time: "Created 12:00 UTC" and "Created (UTC): 12:00".
_STAMP_WITH_ZONE = re.compile(
    r"\d:\d\d(?::\d\d)?[\s(]*(?:[AP]M )?[A-Z]{3,4}(?:[+-][\d:]+)?"
    r"|(?i:created|generated|exported|updated|downloaded|erstellt)\W*(?:at|on|am)?\W*[A-Z]{3,4}"
)


def zone_of(cells: Cells, table_format: TableFormat, filled: pd.DatetimeIndex) -> tzinfo | None:
    """The zone of times without an offset. `filled` has the clock times that have values."""
    header = words(cells.layout.time_header)
    zone = zone_in(header)
    if zone and is_beyond_doubt(header):
        return zone
    own, usual = table_format.timezone, table_format.case_timezone
    said = {zone: f"the header {cells.layout.time_header!r}"} if zone else _said_elsewhere(cells)
    if own:
        zone = clock.zone_named(own)
        for other, witness in said.items():
            if not _agree(zone, other, filled):
                notify(f"{cells.source} is read in {own}, as set, but {witness} means {other}.")
        return zone
    if not said:
        return clock.zone_named(usual) if usual else None
    (zone, witness), *others = said.items()
    for other, second in others:
        if not _agree(zone, other, filled):
            raise AmbiguityError(
                f"{cells.source} names two zones for the column {cells.layout.time_header!r}: "
                f"{witness} and {second}.",
                f"Set timezone {ENTRY}.",
                key="timezone",
            )
    zone = _as_the_rows_show(zone, filled)
    if not (usual and _agree(zone, clock.zone_named(usual), filled)):
        notify(
            f"{cells.source}: times are read in {zone}, because of {witness}. If that is wrong, "
            f"set timezone {ENTRY}."
        )
    return zone


def is_from_pvgis(cells: Cells) -> bool:
    """PVGIS alone spells times as 20230711:0010."""
    first = cells.body[cells.layout.times.date].iloc[0]
    return bool(re.fullmatch(r"\d{8}:\d{4}", str(first)))


def _said_elsewhere(cells: Cells) -> dict[tzinfo, str]:
    """Each zone that the file names outside the header, with the words that name it."""
    layout = cells.layout
    if layout.times.zone is not None:
        named = {zone_in(str(cell)) for cell in cells.body[layout.times.zone].dropna().unique()}
        return {zone: f"the column {layout.names[layout.times.zone]!r}" for zone in named if zone}
    for keys, values in pairwise(layout.notes):
        seconds = str(dict(zip(keys, values, strict=False)).get("utc_offset_seconds", ""))
        if re.fullmatch(r"-?\d{1,5}", seconds) and abs(int(seconds)) < 86_400:
            return {timezone(timedelta(seconds=int(seconds))): "utc_offset_seconds"}
    lines = [_STAMP_WITH_ZONE.sub("", line) for line in cells.comments]
    name = re.escape(layout.names[layout.times.date] or "time")
    about_column = re.compile(rf"(?i)(?<![\w]){name}\"?(?: is in| is| in|:) \"?([\w/+:-]+)")
    for found in filter(None, map(about_column.search, lines)):
        if zone := zone_in(found[1]):
            return {zone: f"the comment {found[0]!r}"}
    said = {zone: f"the comment {line[:80]!r}" for line in lines if (zone := zone_in(line))}
    if said:
        return said
    if layout.time_header.upper().startswith("MESS_DATUM") and "WOZ" not in layout.time_header:
        return {UTC: "the header MESS_DATUM, under which the DWD gives UTC"}
    if is_from_pvgis(cells):
        return {UTC: "their spelling, in which PVGIS gives UTC"}
    if any(re.match("OMIE|MARGINALPDBC", line) for line in lines):
        return {clock.zone_named("Europe/Madrid"): "the title, which is OMIE's"}
    return {}


def _as_the_rows_show(zone: tzinfo, filled: pd.DatetimeIndex) -> tzinfo:
    """ "CET" may stand for winter time all year, and "UTC+1" for the local clock."""
    offset = zone.utcoffset(None)
    if offset is not None:
        shown = clock.zone_shown_by_clock_change(filled.sort_values())
        is_same = shown and offset in {shown.utcoffset(filled[at]) for at in (0, -1)}
        return shown if shown and is_same else zone
    is_summer = np.ones(len(filled), dtype=bool)
    skipped = filled[filled.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").isna()]
    if len(skipped) and (winter := zone.utcoffset(skipped[0] - timedelta(days=1))) is not None:
        return timezone(winter)
    return zone


def _agree(one: tzinfo, other: tzinfo, times: pd.DatetimeIndex) -> bool:
    days = times.normalize().unique() + timedelta(hours=12)
    return all(one.utcoffset(noon) == other.utcoffset(noon) for noon in days)

"""When the step of each row starts, and in which time zone."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.clock import (
    SET_TIMEZONE,
    is_beyond_doubt,
    looks_shifted,
    may_not_exist,
    period,
    period_starts,
    starts_of,
    step_minutes,
    usual_step,
    zone_in,
    zone_named,
    zone_shown_by_clock_change,
    zone_with_offsets,
)
from ieng.files.dates import (
    date_text,
    is_offset,
    is_range,
    loose_clock_text,
    parse_times,
    resembles_time,
)
from ieng.files.notices import AmbiguityError, notify
from ieng.files.tables import numbers
from ieng.files.tables.cells import Cells
from ieng.files.tables.layout import names_ends, names_hours, whole_hour
from ieng.files.tables.numbers import FLAWS_KEPT, LineFlaw
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.files.tables.units import words
from ieng.messages import moment

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_LAST_HOURS = 22  # an hour 0 after this one, under the same date, ends the day
_DAY_FROM = re.compile(r"(\d\d?:\d\d) ?(?:-|\u2013|to|bis) ?\1")  # as in "Gas day (06:00-06:00)"
_DATE_IN_TEXT = re.compile(r"\d\d?[-/]\d\d?[-/]\d{4}")
_LEAD = pd.Timedelta(days=7)  # a file's title is dated within this of its first day
_RADIATION = re.compile(r"(?i)radiation|irradia|strahlung")
_WIDEST_OFFSET = pd.Timedelta(hours=14)
_SAYS_STARTS = re.compile("(?i)start|begin|from|von")
_SAYS_ENDS = re.compile(
    r"(?i)(hour|period|interval)[ -]end(ing)?\b"
    r"|end of (the |each )?(\S+ )?(hour|period|interval|step)"
    r"|ende des (intervalls|zeitraums)|intervallende"
)

# These zones belong to another time: "Created 12:00 UTC" and "Created (UTC): 12:00".
_STAMP_WITH_ZONE = re.compile(
    r"\d:\d\d(?::\d\d)?[\s(]*(?:[AP]M )?[A-Z]{3,4}(?:[+-][\d:]+)?"
    r"|(?i:created|generated|exported|updated|downloaded|erstellt)\W*(?:at|on|am)?\W*[A-Z]{3,4}"
)


def read_stamps(cells: Cells, day_first: bool | None) -> tuple[pd.DataFrame, list[LineFlaw]]:
    """By line, for the lines that have a time: the date, the time of day and the UTC offset."""
    body, spelt = cells.body, _spelt(cells)
    stamps = _parsed(cells, spelt.tolist(), day_first).set_axis(body.index)
    if (begins := _DAY_FROM.search(cells.layout.time_header)) and not stamps["clock"].any():
        stamps["clock"] = pd.Timedelta(f"{begins[1]}:00")
    has_time = stamps["day"].notna().to_numpy()
    lines = body.index[has_time]
    flaws: list[LineFlaw] = []
    for line, cell in spelt[~has_time].head(FLAWS_KEPT).items():
        is_inside = len(lines) > 0 and lines[0] < line < lines[-1]
        if resembles_time(cell) and not is_inside:
            hint = "" if day_first is None else f", or check day_first {ENTRY}"
            raise InputError(f"{cells.place(line)}: {cell!r} is not a time. Correct it{hint}.")
        if any(map(numbers.is_number, body.loc[line].dropna())):
            what = "the time is blank" if numbers.is_blank(cell) else f"{cell!r} is not a time"
            flaws.append((line, None, f"{cells.place(line)}: {what}."))
    if lines.empty:
        header = cells.layout.time_header
        raise InputError(f"{cells.source} has no row with a readable time under {header!r}.")
    if flaws:
        notify(f"{flaws[0][2]} Rows without a time are left out ({len(flaws)}).")
    return stamps[has_time], [flaw for flaw in flaws if flaw[0] > lines[0]]


def _parsed(cells: Cells, spelt: list, day_first: bool | None) -> pd.DataFrame:
    """Dates that read in two ways take the order in which the title's dates lie near them."""
    try:
        return parse_times(spelt, day_first, cells.source)
    except AmbiguityError:
        dates = [spelt[0], *_DATE_IN_TEXT.findall(" ".join(cells.comments))]
        days = {order: parse_times(dates, order, cells.source)["day"] for order in (True, False)}
        near = [
            order
            for order, each in days.items()
            if each.notna().all() and pd.Timedelta(0) < each.max() - each.min() <= _LEAD
        ]
        if len(near) != 1:
            raise
    return parse_times(spelt, near[0], cells.source)


def _spelt(cells: Cells) -> pd.Series:
    """Each row's date, time of day and offset in one cell."""
    body, columns = cells.body, cells.layout.times
    spelt = body[columns.date]
    if columns.clock is not None:
        is_blank = spelt.map(numbers.is_blank)
        has_step = ~body[columns.clock].map(numbers.is_blank)
        # Merged cells give the date in the first row of each day only.
        spelt = spelt.mask(is_blank & has_step, spelt.mask(is_blank).ffill())
    if columns.clock is not None and not columns.is_counted:
        pairs = zip(spelt, body[columns.clock], strict=True)
        joined = [f"{date_text(day)} {loose_clock_text(hour) or '?'}" for day, hour in pairs]
        spelt = spelt.astype(object).where(spelt.map(date_text) == "", joined)
    if columns.zone is not None and not columns.is_counted:
        zones = body[columns.zone].astype(str)
        offsets = zones[zones.map(is_offset)]
        if offsets.nunique() > 1 or not any(map(zone_in, offsets.unique())):
            spelt = spelt.astype(object).copy()
            spelt[offsets.index] = spelt[offsets.index].astype(str) + " " + offsets
    return spelt


def clock_starts(
    cells: Cells, stamps: pd.DataFrame, is_filled: np.ndarray, table_format: TableFormat
) -> tuple[pd.Series, tzinfo | None]:
    """The starts by line, in the order in which they passed, and the zone of any without one."""
    steps = np.diff((stamps["day"] + stamps["clock"]).to_numpy()).astype(np.int64)
    if (steps < 0).sum() > (steps > 0).sum():
        stamps, is_filled = stamps.iloc[::-1], is_filled[::-1]
    stamps = stamps.assign(clock=_with_closing_midnights(stamps))
    wall = pd.DatetimeIndex(stamps["day"] + stamps["clock"], name="time")
    reason = _why_ends(cells, stamps["clock"], wall) if table_format.stamps is None else None
    are_ends = table_format.stamps == "end" or reason is not None
    if reason:
        notify(
            f"{cells.source}: the times in {cells.layout.time_header!r} are read as the ends of "
            f'their steps, because {reason}. If they are starts, set stamps = "start" {ENTRY}.'
        )
    offsets = pd.TimedeltaIndex(stamps["offset"])
    if offsets.isna().all():
        offsets = _offsets_from_twin(cells, stamps, table_format)
        if (ahead := _local_lead(cells, stamps, table_format)) is not None:
            wall, offsets = wall + ahead, ahead
    if are_ends and _stop_short(stamps["clock"]):
        wall = wall.ceil("5min")
    if is_from_pvgis(cells) and usual_step(wall) == _HOUR and wall[0].minute:
        notify(f"{cells.source}: a value stamped {wall[0]:%H:%M} is taken for that whole hour.")
        wall = wall.floor("h")
    elif table_format.stamps is None and not are_ends and _are_off_the_hour(cells, wall):
        raise _doubted_starts(cells, wall)
    if table_format.stamps == "middle":
        wall -= (usual_step(wall) or _HOUR) / 2
    zone = None
    if offsets.hasnans:
        inside = wall - pd.Timedelta(seconds=1) if are_ends else wall
        shown = inside[is_filled & ~(are_ends & (wall.minute == 0))]
        zone = zone_of(cells, table_format, shown if len(shown) else wall.normalize())
    if offsets.notna().any():
        wall, zone = _instants(wall, offsets, zone, cells.source, table_format), None
    if are_ends:
        starts = starts_of(wall, zone)
        if wall.tz is None and zone is None:
            _refuse_clock_change(cells, wall, starts)
        wall = starts
    return pd.Series(wall, stamps.index), zone


def _with_closing_midnights(stamps: pd.DataFrame) -> pd.Series:
    """A 00:00 that follows 23:45 under the same date is 24:00, unless the next day has its own."""
    time, day = stamps["clock"], stamps["day"]
    is_closing = (time == pd.Timedelta(0)) & (day == day.shift()) & (time.shift() >= _DAY - _HOUR)
    is_closing &= (day != day.shift(-1)) & (time.shift(2) < time.shift())
    is_closing &= time.shift(-1) != pd.Timedelta(0)
    return time.mask(is_closing, _DAY)


def _stop_short(time: pd.Series) -> bool:
    """Whether the times are such as 00:14:59, 00:29:59 and 00:44:59."""
    return len(time) > 1 and (time.dt.seconds % 300).isin((240, 299)).all()


def _are_off_the_hour(cells: Cells, wall: pd.DatetimeIndex) -> bool:
    """No hour of a market or a meter starts at 11:09. Such a time is that of a measurement."""
    is_hourly = usual_step(wall.sort_values()) == _HOUR
    return is_hourly and not cells.layout.is_own and bool((wall.minute % 15).all())


def doubted_sums(cells: Cells, names: Iterable[str], table_format: TableFormat) -> dict[str, str]:
    """Why these columns cannot be used: weather services stamp radiation at its interval's end."""
    header = cells.layout.time_header
    if (
        table_format.stamps
        or cells.layout.is_own
        or names_ends(header)
        or _SAYS_STARTS.search(header)
    ):
        return {}
    return {
        name: f"{cells.source}: {name!r} is radiation, whose time often is the end of its step. "
        f'Set stamps = "end" or stamps = "start" {ENTRY}.'
        for name in names
        if _RADIATION.search(name) and "instant" not in name.casefold()
    }


def _why_ends(cells: Cells, time: pd.Series, wall: pd.DatetimeIndex) -> str | None:
    """What shows that the times are ends, if anything does."""
    layout, header = cells.layout, cells.layout.time_header
    first = cells.body.iloc[0]
    if any(is_range(first[at]) for at in (layout.times.date, layout.times.clock) if at is not None):
        return None
    if names_ends(header) and not _DAY_FROM.search(header):
        return "the header says so"
    if (time == _DAY).any() and not (time == pd.Timedelta(0)).any():
        return "the days run to 24:00"
    if _stop_short(time) and (time.dt.seconds % 3600 >= 3540).any():
        return f"they stop just short of the next, as {wall[0]:%H:%M:%S} does"
    if not _SAYS_STARTS.search(header):
        if said := next(filter(None, map(_SAYS_ENDS.search, cells.comments)), None):
            return f"a comment says {said[0]!r}"
        if not layout.is_own and (looks_shifted(wall) or (time == _DAY).any()):
            raise _doubted_starts(cells, wall)
    return None


def _doubted_starts(cells: Cells, wall: pd.DatetimeIndex) -> AmbiguityError:
    return AmbiguityError(
        f"{cells.source}: the times in {cells.layout.time_header!r} run from "
        f"{moment(wall.min())} to {moment(wall.max())}, so they may be the ends of their "
        "steps.",
        f'Set stamps = "end" or stamps = "start" {ENTRY}.',
        key="stamps",
    )


def _refuse_clock_change(cells: Cells, *readings: pd.DatetimeIndex) -> None:
    if any(zone_shown_by_clock_change(each.sort_values()) for each in readings):
        raise AmbiguityError(
            f"{cells.source}: the ends of steps in {cells.layout.time_header!r} pass a clock "
            "change, and do not show their zone.",
            f"To settle it, {SET_TIMEZONE}.",
            key="timezone",
        )


def _offsets_from_twin(
    cells: Cells, stamps: pd.DataFrame, table_format: TableFormat
) -> pd.TimedeltaIndex:
    """The offsets that a second column of the same times shows, if that is in UTC or has any."""
    layout, wall = cells.layout, stamps["day"] + stamps["clock"]
    twins = _twins(cells, stamps, table_format) if zone_in(layout.time_words) is None else ()
    for at, twin, lead in twins:
        name = layout.names[at]
        if twin["offset"].notna().all():
            return pd.TimedeltaIndex(lead + twin["offset"])
        other = replace(
            cells, layout=replace(layout, times=replace(layout.times, date=at, clock=None))
        )
        if zone := zone_in(other.layout.time_words):
            local = pd.DatetimeIndex(wall - lead)
            known = local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
            if not known.hasnans:
                return pd.DatetimeIndex(wall) - known.tz_convert(None)
        is_settled = table_format.time_column or table_format.timezone
        if lead.any() and not is_settled and not any(map(zone_in, cells.comments)):
            raise AmbiguityError(
                f"{cells.source} has other times in the column {name!r} than in "
                f"{layout.time_header!r}, and does not say what the zone of either is.",
                f'Set time_column = "{name}" {ENTRY}, or set timezone there, such as "UTC".',
                key="timezone",
            )
    return pd.TimedeltaIndex(stamps["offset"])


def _local_lead(
    cells: Cells, stamps: pd.DataFrame, table_format: TableFormat
) -> pd.TimedeltaIndex | None:
    """How far a second column of the same times is ahead of one in UTC. Days are local ones."""
    if str(zone_in(cells.layout.time_words)) != "UTC" or table_format.time_column:
        return None
    leads = (lead for *_, lead in _twins(cells, stamps, table_format) if lead.any())
    return next((-pd.TimedeltaIndex(lead) for lead in leads), None)


def _twins(
    cells: Cells, stamps: pd.DataFrame, table_format: TableFormat
) -> Iterator[tuple[int, pd.DataFrame, pd.Series]]:
    """Each column that has the same times in another zone, and how far it is behind."""
    for at in cells.layout.times.twins:
        try:
            spelt = cells.body.loc[stamps.index, at].tolist()
            twin = parse_times(spelt, table_format.day_first, cells.source).set_axis(stamps.index)
        except AmbiguityError:
            continue
        lead = stamps["day"] + stamps["clock"] - twin["day"] - twin["clock"]
        is_twin = lead.notna().all() and lead.nunique() <= 3 and lead.abs().max() <= _WIDEST_OFFSET
        if is_twin and not (lead.dt.seconds % 900).any():
            yield at, twin, lead


def _instants(
    wall: pd.DatetimeIndex,
    offsets: pd.TimedeltaIndex,
    zone: tzinfo | None,
    source: str,
    table_format: TableFormat,
) -> pd.DatetimeIndex:
    """Apply the offsets that the rows give."""
    utc = (wall - offsets).tz_localize(UTC).rename("time")
    if offsets.hasnans:  # ENTSO-E marks only the hours around a clock change
        if zone is None:
            raise InputError(
                f"{source}: some times have a UTC offset and others, such as "
                f"{moment(wall[offsets.isna()][0])}, have none. Add it, or "
                f"{SET_TIMEZONE}."
            )
        local = wall.tz_localize(zone, ambiguous=~wall.duplicated(), nonexistent="shift_forward")
        return utc.tz_convert(zone).where(offsets.notna(), local)
    shown = zone_with_offsets(wall, utc)
    if shown is None and not (table_format.timezone or table_format.case_timezone):
        notify(
            f"{source} mixes the offsets of several time zones, so days are counted in UTC. "
            f"For local days, {SET_TIMEZONE}."
        )
    return utc.tz_convert(shown or UTC)


def counted_starts(
    cells: Cells, days: pd.Series, is_filled: np.ndarray, table_format: TableFormat
) -> tuple[pd.Series, list[LineFlaw]]:
    """The starts by line, and a flaw for each line that cannot be placed."""
    at = cells.layout.times.clock
    assert at is not None
    header, labels = cells.layout.names[at], cells.body.loc[days.index, at]
    found = labels.map(
        {label: period(label) or whole_hour(label) for label in labels.dropna().unique()}
    )
    if (is_unread := found.isna() & is_filled).any():
        line = is_unread.idxmax()
        raise InputError(
            f"{cells.place(line)}: {str(labels[line])!r} in the column {header!r} is not the "
            "number of a step. Correct it."
        )
    found = found.dropna()
    number = found.map(lambda each: each.number)
    day, before = days[found.index], number.shift()
    is_closing = (number == 0) & (day == day.shift()) & (before >= _LAST_HOURS)
    number = number.mask(is_closing & names_ends(header), before + 1).astype(int)
    first = 0 if number.min() == 0 else 1
    if (part := cells.layout.times.part) is not None:
        within = cells.body.loc[found.index, part].astype(float).astype(int)
        number, first = (number - first) * within.max() + within, 1
    rows = pd.DataFrame({"day": day, "count": number + 1 - first})
    rows["is_repeat"] = found.map(lambda each: each.is_repeat)
    rows["minutes"] = step_minutes(rows["day"], rows["count"])
    are_hours = part is None and names_hours(header) and bool(number.max() <= 25)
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
        rows = rows[rows.index.isin(days.index[is_filled]) | ~may_not_exist(rows)]
    zone = zone_of(cells, table_format, pd.DatetimeIndex(rows["day"].unique()))
    starts, is_unplaced = period_starts(rows, zone)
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
        cause = f"If the clocks changed then, {SET_TIMEZONE}."
        if zone is not None:
            cause = (
                f"That does not fit this day in {zone}. Check the rows, or set timezone {ENTRY}."
            )
        message = f"{cells.source}: {header!r} has {len(unplaced)} steps on {day:%Y-%m-%d}. {cause}"
        if not flaws:
            notify(message)
        flaws += [(line, None, message) for line in unplaced.index]
    return starts, flaws


def zone_of(cells: Cells, table_format: TableFormat, filled: pd.DatetimeIndex) -> tzinfo | None:
    """The zone of times without an offset. `filled` has the clock times that have values."""
    header = words(cells.layout.time_header)
    zone = zone_in(header)
    if zone and is_beyond_doubt(header):
        return zone
    own, usual = table_format.timezone, table_format.case_timezone
    said = {zone: f"the header {cells.layout.time_header!r}"} if zone else _said_elsewhere(cells)
    if own:
        zone = zone_named(own)
        for other, witness in said.items():
            if not _agree(zone, other, filled):
                notify(f"{cells.source} is read in {own}, as set, but {witness} means {other}.")
        return zone
    if not said:
        return zone_named(usual) if usual else None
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
    if not (usual and _agree(zone, zone_named(usual), filled)):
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
        return {zone_named("Europe/Madrid"): "the title, which is OMIE's"}
    return {}


def _as_the_rows_show(zone: tzinfo, filled: pd.DatetimeIndex) -> tzinfo:
    """ "CET" may stand for winter time all year, and "UTC+1" for the local clock."""
    offset = zone.utcoffset(None)
    if offset is not None:
        shown = zone_shown_by_clock_change(filled.sort_values())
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

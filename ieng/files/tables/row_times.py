"""When the step of each row starts."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from ieng.errors import InputError
from ieng.files.ambiguity import AmbiguityError
from ieng.files.notices import notify
from ieng.files.tables import numbers
from ieng.files.tables.cells import Cells
from ieng.files.tables.flaws import FLAWS_KEPT, LineFlaw
from ieng.files.tables.table_format import ENTRY, TableFormat
from ieng.files.tables.time_columns import names_ends
from ieng.files.tables.zone import is_from_pvgis, zone_of
from ieng.files.times import clock, ends, resampling
from ieng.files.times import parse as times
from ieng.files.times.named_zones import zone_in

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_WIDEST_OFFSET = pd.Timedelta(hours=14)
_SAYS_ENDS = re.compile(
    r"(?i)(hour|period|interval)[ -]end(ing)?\b"
    r"|end of (the |each )?(\S+ )?(hour|period|interval|step)"
    r"|ende des (intervalls|zeitraums)|intervallende"
)


def read_stamps(cells: Cells, day_first: bool | None) -> tuple[pd.DataFrame, list[LineFlaw]]:
    """By line, for the lines that have a time: the date, the time of day and the UTC offset."""
    body, spelt = cells.body, _spelt(cells)
    stamps = times.parse_times(spelt.tolist(), day_first, cells.source).set_axis(body.index)
    has_time = stamps["day"].notna().to_numpy()
    lines = body.index[has_time]
    flaws: list[LineFlaw] = []
    for line, cell in spelt[~has_time].head(FLAWS_KEPT).items():
        is_inside = len(lines) > 0 and lines[0] < line < lines[-1]
        if times.resembles_time(cell) and not is_inside:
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
        joined = [
            f"{times.date_text(day)} {times.loose_clock_text(hour) or '?'}" for day, hour in pairs
        ]
        spelt = spelt.astype(object).where(spelt.map(times.date_text) == "", joined)
    if columns.zone is not None and not columns.is_counted:
        zones = body[columns.zone].astype(str)
        offsets = zones[zones.map(times.is_offset)]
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
    if are_ends and _stop_short(stamps["clock"]):
        wall = wall.ceil("5min")
    if is_from_pvgis(cells) and resampling.usual_step(wall) == _HOUR and wall[0].minute:
        notify(f"{cells.source}: a value stamped {wall[0]:%H:%M} is taken for that whole hour.")
        wall = wall.floor("h")
    if table_format.stamps == "middle":
        wall -= (resampling.usual_step(wall) or _HOUR) / 2
    zone = None
    if offsets.hasnans:
        inside = wall - pd.Timedelta(seconds=1) if are_ends else wall
        shown = inside[is_filled & ~(are_ends & (wall.minute == 0))]
        zone = zone_of(cells, table_format, shown if len(shown) else wall.normalize())
    if offsets.notna().any():
        wall, zone = _instants(wall, offsets, zone, cells.source, table_format), None
    if are_ends:
        starts = ends.starts_of(wall, zone)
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


def _why_ends(cells: Cells, time: pd.Series, wall: pd.DatetimeIndex) -> str | None:
    """What shows that the times are ends, if anything does."""
    layout, header = cells.layout, cells.layout.time_header
    first = cells.body.iloc[0]
    if any(
        times.is_range(first[at])
        for at in (layout.times.date, layout.times.clock)
        if at is not None
    ):
        return None
    if names_ends(header):
        return "the header says so"
    if (time == _DAY).any() and not (time == pd.Timedelta(0)).any():
        return "the days run to 24:00"
    if _stop_short(time) and (time.dt.seconds % 3600 >= 3540).any():
        return f"they stop just short of the next, as {wall[0]:%H:%M:%S} does"
    if not re.search("(?i)start|begin|from|von", header):
        if said := next(filter(None, map(_SAYS_ENDS.search, cells.comments)), None):
            return f"a comment says {said[0]!r}"
        if not layout.is_own and (ends.looks_shifted(wall) or (time == _DAY).any()):
            raise _doubted_starts(cells, wall)
    return None


def _doubted_starts(cells: Cells, wall: pd.DatetimeIndex) -> AmbiguityError:
    return AmbiguityError(
        f"{cells.source}: the times in {cells.layout.time_header!r} run from "
        f"{clock.show(wall.min())} to {clock.show(wall.max())}, so they may be the ends of their "
        "steps.",
        f'Set stamps = "end" or stamps = "start" {ENTRY}.',
        key="stamps",
    )


def _refuse_clock_change(cells: Cells, *readings: pd.DatetimeIndex) -> None:
    if any(clock.zone_shown_by_clock_change(each.sort_values()) for each in readings):
        raise AmbiguityError(
            f"{cells.source}: the ends of steps in {cells.layout.time_header!r} pass a clock "
            "change, and do not show their zone.",
            f"To settle it, {clock.SET_TIMEZONE}.",
            key="timezone",
        )


def _offsets_from_twin(
    cells: Cells, stamps: pd.DataFrame, table_format: TableFormat
) -> pd.TimedeltaIndex:
    """The offsets that a second column of the same times shows, if that is in UTC or has any."""
    layout, wall = cells.layout, stamps["day"] + stamps["clock"]
    for at in layout.times.twins if zone_in(layout.time_words) is None else ():
        name = layout.names[at]
        try:
            spelt = cells.body.loc[stamps.index, at].tolist()
            twin = times.parse_times(spelt, table_format.day_first, cells.source)
        except AmbiguityError:
            continue
        twin = twin.set_axis(stamps.index)
        lead = wall - twin["day"] - twin["clock"]
        is_twin = lead.notna().all() and lead.nunique() <= 3 and lead.abs().max() <= _WIDEST_OFFSET
        if not is_twin or (lead.dt.seconds % 900).any():
            continue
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
                f"{clock.show(wall[offsets.isna()][0])}, have none. Add it, or "
                f"{clock.SET_TIMEZONE}."
            )
        local = wall.tz_localize(zone, ambiguous=~wall.duplicated(), nonexistent="shift_forward")
        return utc.tz_convert(zone).where(offsets.notna(), local)
    shown = clock.zone_with_offsets(wall, utc)
    if shown is None and not (table_format.timezone or table_format.case_timezone):
        notify(
            f"{source} mixes the offsets of several time zones, so days are counted in UTC. "
            f"For local days, {clock.SET_TIMEZONE}."
        )
    return utc.tz_convert(shown or UTC)

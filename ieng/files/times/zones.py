"""Bring tables with and without UTC offsets into one time zone."""

from datetime import date, timedelta, tzinfo

import pandas as pd

from ieng.errors import InputError
from ieng.files.notices import notify
from ieng.files.times import clock, resampling


def in_one_zone(
    tables: dict[str, pd.DataFrame], day: date | None
) -> list[tuple[str, pd.DataFrame]]:
    """The tables with their times in one zone, or all without a zone."""
    zone = _common_zone(tables, day)
    if zone is None:
        return list(tables.items())
    zoned = []
    for name, table in tables.items():
        if table.index.tz is None:
            table = clock.localise(_around(table, day), zone, name)
        zoned.append((name, table.tz_convert(zone)))
    return zoned


def _common_zone(tables: dict[str, pd.DataFrame], day: date | None) -> tzinfo | None:
    """The zone in which days are counted and times without an offset are read."""
    naive = [name for name, table in tables.items() if table.index.tz is None]
    zones = {name: table.index.tz for name, table in tables.items() if name not in naive}
    if zones:
        # A zone with rules says more than a fixed offset, and that more than UTC.
        owner = max(zones, key=lambda name: _locality(zones[name]))
        if naive and _locality(zones[owner]) == 0:
            raise InputError(
                f"{owner} gives its times in UTC, but {naive[0]} does not say what its times are. "
                f'To settle it, {clock.SET_TIMEZONE} (or "UTC").'
            )
        for name in naive:
            notify(
                f"{name} has no UTC offsets, so it is read in the local time of {owner}. "
                f"If that is wrong, {clock.SET_TIMEZONE}."
            )
        return zones[owner]
    for name, table in tables.items():
        times = table.index if day is None else table.index[table.index.date == day]
        if zone := clock.zone_shown_by_clock_change(times):
            notify(
                f"{name} skips or repeats the hour in which the clocks of {zone} change, so times "
                "are read in that zone. To confirm or change that, set timezone in case.toml."
            )
            return zone
    return None


def _locality(zone: tzinfo) -> int:
    offset = zone.utcoffset(None)
    return 2 if offset is None else int(offset != timedelta(0))


def _around(table: pd.DataFrame, day: date | None) -> pd.DataFrame:
    """The rows near the day, so that notices speak only of what matters to it."""
    if day is None:
        return table
    margin = 2 * max(resampling.usual_step(table.index) or pd.Timedelta(0), pd.Timedelta(days=1))
    near = table[abs(table.index - pd.Timestamp(day)) <= margin]
    return near if len(near) > 1 else table

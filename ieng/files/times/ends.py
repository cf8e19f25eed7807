"""Times that tell when each step ends."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ieng.files.times import clock, resampling

_HOUR = pd.Timedelta(hours=1)
_SECOND = pd.Timedelta(seconds=1)


def starts_of(ends: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """The start of each step. `ends` are instants, or the clock times of `zone` as they passed."""
    inside = ends.unique().sort_values() - _SECOND
    steps = pd.Series(resampling.row_steps(inside, _HOUR), inside)[ends - _SECOND]
    if ends.tz is not None and steps.min() >= pd.Timedelta(days=1):
        return (ends.tz_localize(None) - steps.to_numpy()).tz_localize(ends.tz)
    starts = ends - steps.to_numpy()
    if zone is None or ends.tz is not None:
        return starts
    # The step that ends just as the clocks change may be stamped by the new time or by the old.
    is_summer = np.ones(len(starts), dtype=bool)
    is_skipped = starts.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").isna()
    starts = starts.where(~is_skipped | (starts - _HOUR).isin(starts), starts - _HOUR)
    is_set_back = clock.is_in_clock_change(ends, zone) & ~clock.is_in_clock_change(starts, zone)
    return starts.where(~(is_set_back & starts.duplicated()), starts + _HOUR)


def looks_shifted(times: pd.DatetimeIndex) -> bool:
    """Whether the times fill whole days only if they are ends, as 00:15 to 00:00 do."""
    first, last = times.min(), times.max()
    if last != last.normalize() or not pd.Timedelta(0) < first - first.normalize() <= _HOUR:
        return False
    return bool(first - first.normalize() == resampling.usual_step(times.sort_values()))

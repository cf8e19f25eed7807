"""Bring a table to another step length. Each row holds from its time until its step ends."""

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)
_ROWS_OF_A_WHOLE_DAY = 23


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
    """When each row stops holding: after its step, or sooner if the next row starts."""
    ends = times + steps
    if times.tz is not None and steps.min() >= _DAY:  # a daily value covers 23 or 25 hours too
        wall = times.tz_localize(None) + steps
        is_summer = np.ones(len(wall), dtype=bool)
        ends = wall.tz_localize(times.tz, ambiguous=is_summer, nonexistent="shift_forward")
    following = times[1:].append(ends[-1:])
    return ends.where(ends <= following, following)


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

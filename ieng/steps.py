"""The steps of a horizon: those that have only numbers, and how any are named."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import pandas as pd

UNDATED = pd.Timestamp("2000-01-01")
"""Where numbered steps start. The date means nothing, and is never shown."""

_MOST_SPANS = 6


def is_dated(times: pd.Index) -> bool:
    return bool(times[0] != UNDATED)


def time_of(times: pd.Index, step: int) -> pd.Timestamp | None:
    return times[step] if is_dated(times) else None


def step_names(times: pd.DatetimeIndex) -> list[str]:
    """As short as they can be and still differ: with the date or the offset only if needed."""
    if not is_dated(times):
        return [f"step {step}" for step in range(len(times))]
    form = "%H:%M" if times[0].date() == times[-1].date() else "%Y-%m-%d %H:%M"
    is_twice = times.tz_localize(None).duplicated(keep=False)
    return list(times.strftime(form).where(~is_twice, times.strftime(f"{form} %z")))


def spans(steps: Iterable[int], names: Sequence[str]) -> str:
    """Such as "02:00 to 05:00, 09:00": the names of the first and last step of each stretch."""
    stretches = [
        [step for _, step in group]
        for _, group in groupby(enumerate(sorted(set(steps))), lambda each: each[1] - each[0])
    ]
    texts = [" to ".join(dict.fromkeys([names[each[0]], names[each[-1]]])) for each in stretches]
    more = f" and {len(texts) - _MOST_SPANS} more" * (len(texts) > _MOST_SPANS)
    return ", ".join(texts[:_MOST_SPANS]) + more

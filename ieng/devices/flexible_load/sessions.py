"""A session, and what the sessions of one load ask of a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Number
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, NonNegativeFloat, model_validator
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from ieng.arrays import Bools, Floats, Ints
from ieng.files.clock import on_clock
from ieng.files.raw import FIRST_YEAR, LAST_YEAR
from ieng.schema import Section

_STEPS_OF_FLOW = 2**30  # scipy's flows are whole numbers of 32 bits


def _spelt(value: Any) -> Any:
    if isinstance(value, Number) or value is pd.NaT or value == "":
        raise ValueError("must be a date and a time, such as 2025-04-15T17:00")
    return value.to_pydatetime(warn=False) if isinstance(value, pd.Timestamp) else value


def _to_the_second(time: datetime) -> datetime:
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise ValueError(f"must lie in the years {FIRST_YEAR} to {LAST_YEAR}")
    return time.replace(microsecond=0)


Moment = Annotated[datetime, BeforeValidator(_spelt), AfterValidator(_to_the_second)]


class Session(Section):
    start: Moment
    """From this time on it can draw. Without a UTC offset, it is on the clock of the profiles."""
    end: Moment
    """By this time it must have its energy."""
    e_mwh: NonNegativeFloat
    """The energy that it draws."""
    max_p_mw: NonNegativeFloat | None = None
    """Its own rating. Default: the load's."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError("give a UTC offset in both start and end, or in neither")
        if pd.Timestamp(self.end) <= pd.Timestamp(self.start):
            raise ValueError(f"the session from {self} does not end after its start")
        return self

    def __str__(self) -> str:
        end = "%H:%M" if self.start.date() == self.end.date() else "%Y-%m-%d %H:%M"
        return f"{self.start:%Y-%m-%d %H:%M} to {self.end:{end}}"


@dataclass(frozen=True)
class Needs:
    """The sessions that reach into a horizon. A place is one step of one session."""

    number: Ints  # [session] its position among all of the load's
    e_mwh: Floats  # [session] the share of its energy that its time within the horizon has
    is_cut: Bools  # [session]
    last_step: Ints  # [session]
    session: Ints  # [place]
    step: Ints  # [place]
    most_mwh: Floats  # [place]

    @classmethod
    def of(
        cls, sessions: Sequence[Session], max_p_mw: float, times: pd.DatetimeIndex, step_h: float
    ) -> "Needs":
        start = _hours([each.start for each in sessions], times, are_starts=True) / step_h
        end = _hours([each.end for each in sessions], times, are_starts=False) / step_h
        e_mwh = np.array([each.e_mwh for each in sessions], float)
        rating_mw = np.fmin(np.array([each.max_p_mw for each in sessions], float), max_p_mw)
        number = np.flatnonzero((start < len(times)) & (np.maximum(start, end) > 0) & (e_mwh > 0))
        start, end = start[number], np.maximum(start, end)[number]
        since, until = start.clip(min=0), end.clip(max=len(times))
        is_cut = (since > start) | (until < end)
        share = np.divide(until - since, end - start, out=np.ones(len(number)), where=is_cut)
        first = np.floor(since).astype(np.int64)
        counts = np.maximum(np.ceil(until).astype(np.int64) - first, 1)
        session = np.repeat(np.arange(len(number)), counts)
        step = first[session] + np.arange(len(session)) - np.searchsorted(session, session)
        present = np.minimum(until[session], step + 1) - np.maximum(since[session], step)
        most_mwh = present * step_h * rating_mw[number][session]
        return cls(
            number, e_mwh[number] * share, is_cut, first + counts - 1, session, step, most_mwh
        )

    def served(self, offered_mwh: Floats) -> Floats:
        """[place]: a split of each step's energy that serves most, by a maximum flow."""
        count, steps = len(self.e_mwh), len(offered_mwh)
        if not count:
            return np.zeros(0)
        taken_mwh = np.minimum(self.most_mwh, self.e_mwh[self.session])
        offered_mwh = offered_mwh.clip(0, np.bincount(self.step, taken_mwh, steps))
        capacity = np.r_[self.e_mwh, taken_mwh, offered_mwh]
        unit, source, sink = capacity.max() / _STEPS_OF_FLOW, count + steps, count + steps + 1
        tails = np.r_[np.full(count, source), self.session, count + np.arange(steps)]
        heads = np.r_[np.arange(count), count + self.step, np.full(steps, sink)]
        whole = np.round(capacity / unit).astype(np.int32)
        graph = sparse.csr_matrix((whole, (tails, heads)), (sink + 1, sink + 1))
        flow = maximum_flow(graph, source, sink).flow
        return unit * np.asarray(flow[self.session, count + self.step], float).ravel()

    def short_mwh(self, served_mwh: Floats) -> Floats:
        """[session]"""
        return (self.e_mwh - np.bincount(self.session, served_mwh, len(self.e_mwh))).clip(min=0)


def _hours(moments: list[datetime], times: pd.DatetimeIndex, are_starts: bool) -> Floats:
    """Since the first step."""
    wall = pd.DatetimeIndex([each.replace(tzinfo=None) for each in moments], dtype="M8[ns]")
    if times.tz is None:
        return ((wall - times[0]) / pd.Timedelta(hours=1)).to_numpy()
    offsets = pd.TimedeltaIndex([each.utcoffset() for each in moments])
    local = on_clock(wall, times.tz, are_starts).tz_convert(None)
    in_utc = local.where(offsets.isna(), wall - offsets)
    return ((in_utc - times[0].tz_convert(None)) / pd.Timedelta(hours=1)).to_numpy()

"""The band of forecast error of each uncertain group: as stated, or fitted from a history."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.data import CaseData, time_table
from ieng.case.settings import UncertainGroup, Uncertainty
from ieng.columns import in_service
from ieng.errors import InputError
from ieng.files.clock import usual_step
from ieng.messages import moment
from ieng.schema import fold

LOAD = "load"

MIN_ROWS = 48
# Near a forecast of zero, as at dawn, relative errors are huge and stand for almost no power.
MIN_FORECAST_SHARE = 0.05
_HELD_OUT_SHARE = 0.25


def group_members(case: CaseData) -> dict[str, list[int]]:
    """Every group that could be uncertain, with its sgens. Sgens with no `profile` are "sgen"."""
    if case.power is None:
        return {}
    members: dict[str, list[int]] = {LOAD: []}
    spelling = series.column_spelling(case)
    rows = case.power.sgen.drop(series.dispatched(case, "sgen"))
    for index, name in series.profile_names(rows[in_service(rows)]).items():
        group = spelling.setdefault(fold(name), name) or "sgen"
        members.setdefault("sgen_load" if fold(group) == LOAD else group, []).append(index)
    return members


@dataclass(frozen=True)
class FittedBand:
    up_percent: float
    down_percent: float
    coverage_percent: float  # of the rows that it was fitted on
    held_out_coverage_percent: float  # of the last quarter, by a band fitted on the rows before
    rows: int


def fitted_bands(case: CaseData) -> dict[str, FittedBand]:
    """The band of each group in the case's history, from the rows before the first step."""
    settings = case.settings.uncertainty
    if settings is None or settings.coverage_percent is None or case.history is None:
        return {}
    return {
        name: fit_band(
            case.history,
            name,
            settings.coverage_percent,
            before=case.times[0],
            days=settings.history_days,
        )
        for name in group_members(case)
        if has_group(case.history, name) and group_settings(settings, name).percent is None
    }


def stated_band(case: CaseData, group: str, fit: FittedBand | None) -> tuple[Floats, Floats]:
    """Fractions up and down by step: the group's own keys, else its fit, else the general key."""
    settings = case.settings.uncertainty
    assert settings is not None
    own = group_settings(settings, group)
    general = settings.load_percent if group == LOAD else settings.sgen_percent
    up = first_given(own.up_percent, own.percent, fit.up_percent if fit else general)
    down = first_given(own.down_percent, own.percent, fit.down_percent if fit else general)
    return series.price(case, up) / 100, series.price(case, down) / 100


def first_given(*values: Any) -> Any:
    return next(value for value in values if value is not None)


def group_settings(settings: Uncertainty, group: str) -> UncertainGroup:
    by_name = {fold(name): own for name, own in settings.group.items()}
    return by_name.get(fold(group), UncertainGroup())


def fit_band(
    history: pd.DataFrame,
    group: str,
    coverage_percent: float,
    *,
    before: pd.Timestamp | None = None,
    days: int | None = None,
) -> FittedBand:
    """The band that leaves equally many past errors above it and below it.

    `history` has the columns `<group>_forecast` and `<group>_actual`, in any one unit. Only rows
    earlier than `before` count, and with `days` only the last so many days of them.
    """
    if not 0 < coverage_percent <= 100:
        raise InputError(f"coverage_percent must be above 0 and at most 100: {coverage_percent}.")
    errors = relative_errors(history, group, before=before, days=days)
    tail = (1 - coverage_percent / 100) / 2
    needed = max(MIN_ROWS, math.ceil(round(1 / tail, 6)) if tail else 0)
    if len(errors) < needed:
        period = "" if before is None else f" before {moment(pd.Timestamp(before))}"
        raise InputError(
            f"The history of '{group}' is too short to fit: it has {len(errors)} usable "
            f"rows{period}, and {coverage_percent:g} % coverage needs {needed}. Give a longer "
            "history, or state the band in percent."
        )
    up, down = _band(errors, tail)
    earlier, later = np.split(errors, [round(len(errors) * (1 - _HELD_OUT_SHARE))])
    return FittedBand(
        up_percent=100 * up,
        down_percent=100 * down,
        coverage_percent=covered_percent(errors, up, down),
        held_out_coverage_percent=covered_percent(later, *_band(earlier, tail)),
        rows=len(errors),
    )


def relative_errors(
    history: pd.DataFrame,
    group: str,
    *,
    before: pd.Timestamp | None = None,
    days: int | None = None,
) -> Floats:
    """actual / forecast - 1 in order of time, without blanks and forecasts near zero."""
    table = time_table(history, "history").rename(columns=fold).sort_index()
    if not has_group(table, group):
        raise InputError(f"The history needs the columns {group}_forecast and {group}_actual.")
    if before is not None:
        before = pd.Timestamp(before)
        if before.tz is None or table.index.tz is None:
            table, before = table.tz_localize(None), before.tz_localize(None)
        table = table[table.index < before]
    if days is not None and len(table):
        end = table.index[-1] if before is None else before
        table = table[(end - table.index) / pd.Timedelta(days=1) <= days]
    forecast, actual = (table[name] for name in column_names(group))
    usable = np.isfinite(forecast) & np.isfinite(actual)
    usable &= forecast > max(MIN_FORECAST_SHARE * forecast[usable].max(), 0.0)
    return np.maximum((actual[usable] / forecast[usable]).to_numpy() - 1, -1.0)


def by_day(
    history: pd.DataFrame, groups: list[str], times: pd.DatetimeIndex, step_h: float
) -> Floats:
    """[forecast or actual, day, group, step], blank where the history has no figure.

    Day 0 is `times` itself. The others are at the same times on the clock, ever longer before.
    """
    table = time_table(history, "history").rename(columns=fold).sort_index()
    if table.index.tz is not None and times.tz is not None:
        table = table.tz_convert(times.tz)
    table, times = table.tz_localize(None), times.tz_localize(None)
    step, day = pd.Timedelta(hours=step_h), pd.Timedelta(days=1)
    own_step = usual_step(table.index.unique()) or step
    table = table[[name for group in groups for name in column_names(group)]]
    table = table.groupby(times[0] + (table.index - times[0]) // step * step).mean()
    period = math.ceil((times[-1] + step - times[0]) / day) * day
    count = 1 + max((times[0] - table.index[0]) // period, 0)
    wanted = times.append([times - number * period for number in range(1, count)])
    # A history in longer steps holds its values through them.
    rows = table.reindex(wanted, method="ffill", tolerance=max(own_step - step, 0 * step))
    return rows.to_numpy(float).reshape(count, len(times), len(groups), 2).transpose(3, 0, 2, 1)


def covered_percent(errors: Floats, up: float, down: float) -> float:
    """The share of relative errors within a band, which is given in fractions."""
    return float(100 * np.mean((errors <= up) & (errors >= -down)))


def has_group(history: pd.DataFrame, group: str) -> bool:
    return set(column_names(group)) <= {fold(name) for name in history.columns}


def column_names(group: str) -> tuple[str, str]:
    return f"{fold(group)}_forecast", f"{fold(group)}_actual"


def _band(errors: Floats, tail: float) -> tuple[float, float]:
    """Both ends are observed errors, rounded outward, and the band holds the forecast itself."""
    top = float(np.quantile(errors, 1 - tail, method="higher"))
    bottom = float(np.quantile(errors, tail, method="lower"))
    return max(top, 0.0), max(-bottom, 0.0)

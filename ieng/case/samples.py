"""Days of forecast error, as deviations: drawn at random, or as they happened in the history."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ieng.arrays import Floats
from ieng.case import fitting, series
from ieng.case.uncertainty import UncertaintySet
from ieng.errors import InputError
from ieng.names import fold

HOURLY_CORRELATION = 0.8
_PLANNING_SEED = 2310  # not a simulation's default, which must not meet the days planned for
_SAME_UNIT = 2.0  # a history whose forecast stays below this many times the profile's is a factor


def draw_deviations(bands: UncertaintySet, count: int, seed: int, coverage: float) -> Floats:
    """[sample, group, step]: errors that persist for hours, and are independent between groups.

    They are normal, with the share `coverage` of them within the band. A coverage of 1 makes them
    uniform in the band and scales them to the budget. More samples keep the earlier ones.
    """
    errors = np.random.default_rng(seed).standard_normal((count, *bands.up.shape))
    kept = HOURLY_CORRELATION**bands.case.step_h
    for step in range(1, errors.shape[-1]):
        errors[..., step] = kept * errors[..., step - 1] + np.sqrt(1 - kept**2) * errors[..., step]
    if coverage < 1:
        to_zero = -1 / np.maximum(bands.down, 1e-12)
        return np.maximum(errors / ndtri((1 + coverage) / 2), to_zero)
    deviations = 2 * ndtr(errors) - 1
    return within_set(bands, deviations * (np.where(deviations > 0, bands.up, bands.down) > 0))


def planning_days(bands: UncertaintySet) -> Floats:
    """[day, group, step]: the days that a mean is taken over.

    A group with a history takes its latest errors, which may lie outside the set. The others are
    drawn within the set, in pairs of opposite errors, so that few days give a fair mean.
    """
    case, settings = bands.case, bands.case.settings.uncertainty
    assert settings is not None
    drawn = draw_deviations(bands, -(-settings.scenarios // 2), _PLANNING_SEED, 1.0)
    days = np.stack([drawn, -drawn], axis=1).reshape(-1, *bands.up.shape)[: settings.scenarios]
    if case.history is not None:
        rows = [g for g, name in enumerate(bands.groups) if fitting.has_group(case.history, name)]
        if rows:
            errors = _past_errors(bands, case.history, [bands.groups[row] for row in rows])
            days = days[: len(errors)]
            errors = errors[: len(days)]
            width = np.where(errors > 0, bands.up[rows], bands.down[rows])
            days[:, rows] = np.divide(errors, width, out=np.zeros_like(errors), where=width > 0)
    return days * (np.where(days > 0, bands.up, bands.down) > 0) + 0.0


def within_set(bands: UncertaintySet, deviation: Floats) -> Floats:
    """Cut to the bands, and scaled down to the budgets."""
    deviation = deviation.clip(-1, 1)
    spent = np.abs(deviation).sum(axis=-1, keepdims=True)
    return deviation * np.minimum(bands.budget[:, None] / np.maximum(spent, 1e-12), 1)


def _past_errors(bands: UncertaintySet, history: pd.DataFrame, groups: list[str]) -> Floats:
    """[day, group, step], latest first: each complete day's errors, as shares of this forecast.

    An error is carried over as a difference if this forecast is known in the history's unit, and
    as a ratio otherwise.
    """
    case, spelling = bands.case, series.column_spelling(bands.case)
    forecast, actual = fitting.by_day(history, groups, case.times, case.step_h)
    today, forecast, actual = forecast[0], forecast[1:], actual[1:]
    complete = np.isfinite(forecast + actual).all(axis=(1, 2))
    if not complete.any():
        raise InputError(
            "expected_gain takes its days from the history, but that has no whole day before the "
            "first step. Give a longer history without gaps, or none."
        )
    forecast, actual = forecast[complete], actual[complete]
    base = forecast.copy()
    for row, group in enumerate(groups):
        peak, name = forecast[:, row].max(), spelling.get(fold(group))
        if np.isfinite(today[row]).all():
            base[:, row] = today[row]
        elif name and _is_same_unit(peak, own := case.profiles[name].to_numpy()):
            base[:, row] = own
        else:
            base[:, row] *= forecast[:, row] > fitting.MIN_FORECAST_SHARE * peak
    errors = np.divide(actual - forecast, base, out=np.zeros_like(base), where=base > 0)
    return errors.clip(min=-1)


def _is_same_unit(history_peak: float, profile: Floats) -> bool:
    return profile.max() / _SAME_UNIT <= history_peak <= _SAME_UNIT * max(profile.max(), 1)

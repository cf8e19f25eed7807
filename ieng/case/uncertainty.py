"""The set of outcomes that a robust plan must survive.

A deviation is an array [group, step] in [-1, 1]: +1 is the top of the band and -1 its bottom.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ieng.arrays import Bools, Floats, Ints
from ieng.case import series
from ieng.case.case import Case
from ieng.case.fitting import (
    LOAD,
    MIN_FORECAST_SHARE,
    FittedBand,
    by_day,
    first_given,
    fitted_bands,
    group_members,
    group_settings,
    has_group,
    stated_band,
)
from ieng.columns import column, numbers
from ieng.errors import InputError
from ieng.schema import fold

LOAD_TABLES = ("load", "asymmetric_load")

HOURLY_CORRELATION = 0.8
_PLANNING_SEED = 2310  # not a simulation's default, which must not meet the days planned for
_SAME_UNIT = 2.0  # a history whose forecast stays below this many times the profile's is a factor


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    groups: tuple[str, ...]  # "load" first, then the sgens' profile groups
    up: Floats  # [group, step] fraction of the forecast; 0 where nothing can move
    down: Floats
    budget: Ints  # [group] the most steps that deviate
    sgen_group: dict[int, int]  # position in `groups`, for each uncertain sgen
    sgen_ceiling: dict[int, Floats] = field(repr=False)  # [step] the factor that reaches capacity
    fitted: dict[str, FittedBand]  # the groups whose band comes from the history
    case: Case = field(repr=False)

    def group_factor(self, deviation: Floats) -> Floats:
        """[group, step] the factor on each group's forecast, before any capacity is reached."""
        deviation = np.asarray(deviation, dtype=float)
        return 1 + deviation * np.where(deviation > 0, self.up, self.down)

    def load_factor(self, deviation: Floats) -> Floats:
        """[step] the factor on every load's P and Q."""
        if LOAD not in self.groups:
            return np.ones(self.up.shape[1])
        return self.group_factor(deviation)[0]

    def sgen_factor(self, deviation: Floats, indices: Iterable[int]) -> Floats:
        """[sgen, step] the factor on P and Q of these sgens, capped at their capacity."""
        indices = list(indices)
        by_group = self.group_factor(deviation)
        factor = np.ones((len(indices), self.up.shape[1]))
        for row, index in enumerate(indices):
            if index in self.sgen_group:
                factor[row] = np.minimum(by_group[self.sgen_group[index]], self.sgen_ceiling[index])
        return factor

    def outcome(self, deviation: Floats) -> Case:
        """The same case with this outcome as its profiles, and no uncertainty."""
        load = self.load_factor(deviation)
        sgens = self.sgen_factor(deviation, self.sgen_group)
        factors = {("sgen", index): row for index, row in zip(self.sgen_group, sgens, strict=True)}
        for table in LOAD_TABLES:
            rows = series.elements(self.case, "power", table).index
            given = rows.difference(series.controllable(self.case, table))
            factors |= {(table, index): load for index in given}
        return self.case.replace(
            profiles=scaled_profiles(self.case, factors),
            settings=self.case.settings.model_copy(update={"uncertainty": None}),
        )


def uncertainty_set(case: Case) -> UncertaintySet:
    """The case's set. A group that can move at no step is left out."""
    steps = len(case.times)
    settings = case.settings.uncertainty
    members = group_members(case) if settings else {}
    ceiling, producing = _sgen_headroom(case) if members else ({}, {})
    groups: list[str] = []
    up, down, budget = [], [], []
    fitted = fitted_bands(case)
    for name, sgens in members.items():
        assert settings is not None
        above, below = stated_band(case, name, fitted.get(name))
        if name == LOAD:
            moving, room = _load_steps(case), np.inf
        else:
            moving = np.any([producing[index] for index in sgens], axis=0)
            room = np.max([np.where(producing[i], ceiling[i] - 1, 0.0) for i in sgens], axis=0)
        above, below = np.minimum(above, room) * moving, np.minimum(below, 1.0) * moving
        if above.any() or below.any():
            groups.append(name)
            up.append(above)
            down.append(below)
            budget.append(
                min(
                    first_given(group_settings(settings, name).budget, settings.budget, steps),
                    steps,
                )
            )
    sgen_group = {index: at for at, name in enumerate(groups) for index in members[name]}
    return UncertaintySet(
        groups=tuple(groups),
        up=np.reshape(up, (len(groups), steps)),
        down=np.reshape(down, (len(groups), steps)),
        budget=np.array(budget, dtype=np.int64),
        sgen_group=sgen_group,
        sgen_ceiling=ceiling,
        fitted=fitted,
        case=case.replace(),
    )


def sgen_capacity_mw(case: Case) -> pd.Series:
    """Each sgen's max_p_mw, else its sn_mva, else infinity."""
    rows = series.elements(case, "power", "sgen")
    rated, apparent = numbers(rows, "max_p_mw"), numbers(rows, "sn_mva")
    return rated.where(rated > 0, apparent.where(apparent > 0)).fillna(np.inf)


def _load_steps(case: Case) -> Bools:
    values = [
        series.element_values(case, "power", table, quantity).to_numpy()
        for table in LOAD_TABLES
        for quantity in series.PROFILED[table].quantities
    ]
    return np.any(np.hstack(values) != 0, axis=1)


def _sgen_headroom(case: Case) -> tuple[dict[int, Floats], dict[int, Bools]]:
    """By sgen and step: the factor that reaches its capacity, and whether it produces at all."""
    forecast = series.element_values(case, "power", "sgen", "p_mw")
    ceiling = (sgen_capacity_mw(case) / forecast.where(forecast > 0)).fillna(np.inf).clip(lower=1)
    return (
        {index: values.to_numpy() for index, values in ceiling.items()},
        {index: values.to_numpy() != 0 for index, values in forecast.items()},
    )


def scaled_profiles(case: Case, factors: dict[tuple[str, int], Floats]) -> pd.DataFrame:
    """Profiles under which each element's values are its forecast times its factor.

    A column is scaled where all that read it move alike. Other elements get absolute columns.
    """
    one = np.ones(len(case.times))
    elements = series.all_followers(case)
    readers = defaultdict(list)
    for name in case.settings.column_keys().values():
        readers[fold(name)].append(one)
    for element in elements:
        for name in filter(None, [element.factor, *element.absolute.values()]):
            readers[fold(name)].append(factors.get((element.table, element.index), one))
    alike = {name for name, rows in readers.items() if (np.array(rows) == rows[0]).all()}

    values = {name: case.profiles[name].to_numpy() for name in case.profiles.columns}
    for name in values:
        if fold(name) in alike:
            values[name] = values[name] * readers[fold(name)][0]
    forecasts: dict[tuple[str, str], pd.DataFrame] = {}
    for element in elements:
        factor = factors.get((element.table, element.index), one)
        if (factor == 1).all() or fold(element.factor or "") in alike:
            continue
        for quantity in series.PROFILED[element.table].quantities:
            key = (element.table, quantity)
            if key not in forecasts:
                carrier = series.PROFILED[element.table].carrier
                forecasts[key] = series.element_values(case, carrier, *key)
            name = element.absolute.get(quantity, column(element.table, element.index, quantity))
            values[name] = forecasts[key][element.index].to_numpy() * factor
    return pd.DataFrame(values, index=case.times)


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
        rows = [g for g, name in enumerate(bands.groups) if has_group(case.history, name)]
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
    forecast, actual = by_day(history, groups, case.times, case.step_h)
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
            base[:, row] *= forecast[:, row] > MIN_FORECAST_SHARE * peak
    errors = np.divide(actual - forecast, base, out=np.zeros_like(base), where=base > 0)
    return errors.clip(min=-1)


def _is_same_unit(history_peak: float, profile: Floats) -> bool:
    return profile.max() / _SAME_UNIT <= history_peak <= _SAME_UNIT * max(profile.max(), 1)


def sink_band(case: Case) -> Floats:
    """[step] the share of the forecast on each side. All zero without `sink_percent`."""
    return series.price(case, case.settings.at("gas.uncertainty.sink_percent") or 0.0) / 100


def demand_outcomes(case: Case, swinging: bool) -> dict[str, Case]:
    """The outcomes that come closest to the limits, by name. There are none without a band.

    Low demand dilutes hydrogen least, and high demand lowers the pressure most. Where pipes hold
    gas, what was blended at one end of the band may be drawn at the other, which `swinging` adds.
    """
    if not sink_band(case).any():
        return {}
    ones = np.ones(len(case.times))
    deviations = {"gas-demand-low": -ones, "gas-demand-high": ones}
    if (price := series.gas_cost(case)).min() < 0 < price.max():
        deviations["gas-demand-dearest"] = np.sign(price)
    if swinging and len(ones) > 1:
        deviations["gas-demand-low-high"] = (-ones).cumprod()
        deviations["gas-demand-high-low"] = -(-ones).cumprod()
    return {name: with_demand(case, each) for name, each in deviations.items()}


def with_demand(case: Case, deviation: Floats) -> Case:
    """The case at one outcome, with no uncertainty. A deviation of 1 is the top of the band."""
    factor = (1 + deviation * sink_band(case)).clip(min=0)
    factors = {("sink", index): factor for index in series.elements(case, "gas", "sink").index}
    return case.replace(
        profiles=scaled_profiles(case, factors), settings=case.settings.without_uncertainty()
    )

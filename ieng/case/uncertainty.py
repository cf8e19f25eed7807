"""The set of outcomes that a robust plan must survive.

A deviation is an array [group, step] in [-1, 1]: +1 is the top of the band and -1 its bottom.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ieng.arrays import Bools, Floats, Ints
from ieng.case import series
from ieng.case.bands import (
    LOAD,
    first_given,
    fitted_bands,
    group_members,
    group_settings,
    stated_band,
)
from ieng.case.case import Case
from ieng.case.fitting import FittedBand
from ieng.columns import column, numbers
from ieng.names import fold

LOAD_TABLES = ("load", "asymmetric_load")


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

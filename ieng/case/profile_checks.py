"""What makes the profiles of a case unusable."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from ieng.arrays import Bools
from ieng.case import series
from ieng.case.data import CaseData
from ieng.case.fitting import fitted_bands
from ieng.case.inputs import CaseInputs
from ieng.devices import KINDS
from ieng.devices.tariff.spec import tariff_problems
from ieng.errors import InputError
from ieng.messages import listing, moment, raise_problems, suggestion
from ieng.schema import fold

_ABSOLUTE_COLUMN = re.compile(r"([a-z_]+)\.(-?\d+)\.(\w+)")
_MOST_NAMED = 20  # each suggestion compares a name with every column


def check_profiles(case: CaseData) -> None:
    """As `check_case`, for only what depends on the steps."""
    raise_problems([*column_problems(case)] or [*step_problems(case)])


def column_problems(case: CaseData) -> Iterator[str]:
    spelling, known = series.column_spelling(case), case.profiles.columns
    absent = f"but {case.origins.profiles} has no such column."
    for key, name in case.settings.column_keys().items():
        if fold(name) not in spelling:
            advice = suggestion(name, known)
            yield f"{case.origins.settings}: {key} names '{name}', {absent} {advice}"
    lost = defaultdict(list)
    for element in series.all_followers(case):
        if element.factor is not None and fold(element.factor) not in spelling:
            lost[element.table, element.factor].append(element.index)
    for (table, name), indices in islice(lost.items(), _MOST_NAMED):
        yield (
            f"{getattr(case.origins, series.PROFILED[table].carrier)}: {table} {listing(indices)} "
            f"has the profile '{name}', {absent} {suggestion(name, known)}"
        )
    if len(lost) > _MOST_NAMED:
        yield f"And {len(lost) - _MOST_NAMED:,} more profiles of elements are missing there."
    yield from _absolute_column_problems(case)


def _absolute_column_problems(case: CaseData) -> Iterator[str]:
    indices = {
        name: set(series.elements(case, table.carrier, name).index.tolist())
        for name, table in series.PROFILED.items()
        if getattr(case, table.carrier) is not None
    }
    for folded, name in series.column_spelling(case).items():
        if (match := _ABSOLUTE_COLUMN.fullmatch(folded)) and (table := match[1]) in indices:
            quantities = series.PROFILED[table].quantities
            if int(match[2]) not in indices[table]:
                fault = f"is for a {table} that the net lacks. Correct the index, or drop it"
            elif match[3] not in quantities:
                fault = f"must end in one of {listing(quantities)}. Convert and rename it"
            else:
                continue
            yield f"{case.origins.of_column(name)}: the column '{name}' {fault}."


def step_problems(case: CaseData) -> Iterator[str]:
    yield from _gap_problems(case)
    for check in (_device_problems, _sign_problems, _generation_problems):
        # These can fail only on a missing column, which is reported with its readers.
        with suppress(InputError):
            yield from check(case)
    try:
        fitted_bands(case)
    except InputError as error:
        yield f"{case.origins.history}: {error}"


def _device_problems(case: CaseData) -> Iterator[str]:
    for find in (tariff_problems, *(kind.horizon_problems for kind in KINDS)):
        for problem in find(CaseInputs(case)):
            yield f"{case.origins.settings}: {problem}"


def _gap_problems(case: CaseData) -> Iterator[str]:
    blank = ~np.isfinite(case.profiles[series.used_columns(case)])
    alike = defaultdict(list)
    for name in blank.columns[blank.any()]:
        alike[case.origins.of_column(name), _when(case, blank[name])].append(f"'{name}'")
    for (file, when), names in alike.items():
        yield (
            f"{file}: the column {listing(names)} is blank {when}. Gaps are never filled in: "
            "enter the values, or choose another day."
        )


def _sign_problems(case: CaseData) -> Iterator[str]:
    for key, name in case.settings.column_keys().items():
        if not (negative := series.price(case, name) < 0).any():
            continue
        if ".max_" in key:
            yield (
                f"{case.origins.profiles}: the limit '{name}' ({key}) is negative "
                f"{_when(case, negative)}. Enter 0 or more."
            )
        elif key.startswith(("uncertainty.", "gas.uncertainty.")):
            yield (
                f"{case.origins.profiles}: the band '{name}' ({key}) is negative "
                f"{_when(case, negative)}. A band is a distance from the forecast: drop the sign."
            )


def _generation_problems(case: CaseData) -> Iterator[str]:
    if case.settings.power is None:
        return
    available = series.element_values(case, "power", "sgen", "p_mw")
    negative = available.drop(columns=list(case.settings.power.fixed_sgens), errors="ignore") < 0
    if series.uses_opf_data(case):
        curtailed = series.controllable(case, "sgen").intersection(series.following(case, "sgen"))
        negative = negative[curtailed]
    if negative.any(axis=None):
        yield (
            f"{case.origins.power}: sgen {listing(negative.columns[negative.any()])} draws power "
            f"{_when(case, negative.any(axis=1))}, so it cannot be curtailed. Correct the sign of "
            "p_mw or of its profile, make it a load, or list it in fixed_sgens under [power]."
        )


def _when(case: CaseData, found: Bools | pd.Series) -> str:
    times = case.times[np.asarray(found)]
    others = f" and {len(times) - 1} more steps" if len(times) > 1 else ""
    return f"at {moment(times[0])}{others}"

"""The outcome that really came, from a file or a table."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ieng.case import series
from ieng.case.case import Case
from ieng.case.column_doubts import misread_columns
from ieng.case.column_units import gas_equivalents, profile_targets
from ieng.case.frames import time_table
from ieng.case.profile_checks import check_profiles
from ieng.errors import InputError
from ieng.files.notices import collected_notices
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.flaws import flaws_of
from ieng.files.tables.lone import read_lone_table
from ieng.files.tables.table_format import TableFormat
from ieng.files.tables.units import element_targets, in_units, without_unit
from ieng.files.times.clock import localise
from ieng.files.times.resampling import usual_step
from ieng.messages import listing, moment, raise_problems
from ieng.names import fold
from ieng.studies.simulation.plans import describe_steps

Actual: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_OF_ONE_ELEMENT = re.compile(rf"({'|'.join(series.PROFILED)})\.-?\d+\.\w+")
_WRONG_UNIT = 10  # times the greater of 1 and the forecast: no forecast of a factor errs so far


def actual_outcome(case: Case, actual: Actual, notices: list[str]) -> Case:
    """The case with the actual values in place of the forecast, and no uncertainty.

    Finer steps are averaged, and other times are ignored. What is not given stays as forecast.
    """
    with collected_notices() as told:
        if isinstance(actual, str | os.PathLike):
            source, table = str(actual), _read(case, Path(actual))
        else:
            source, table = "actual", time_table(actual, "actual").sort_index(kind="stable")
        headers = _headers(case, table, source)
        picked = pick_columns(table, headers, source)
        targets = profile_targets(case) | element_targets(headers)
        given = _on_steps(case, in_units(picked, targets, source, gas_equivalents(case)), source)
    notices += told
    _require_factors(case, given, source)

    outcome = case.replace(
        profiles=case.profiles.assign(**dict(given.items())),
        settings=case.settings.model_copy(update={"uncertainty": None}),
    )
    units = {**case.origins.units, **flaws_of(picked).units}
    outcome.origins = replace(case.origins, profiles=source, columns={}, units=units)
    check_profiles(outcome)
    raise_problems([*_unread(case, table, headers, source), *misread_columns(outcome)])
    if kept := [name for name in _power_factors(outcome) if name not in given]:
        notices.append(f"{source} has no column {listing(kept)}, so that is taken as forecast.")
    return outcome


def _read(case: Case, path: Path) -> pd.DataFrame:
    """A file that the case itself names is read with the keys that it has there."""
    zone = getattr(case.times.tz, "key", None) or getattr(case.times.tz, "zone", None)
    table_format = case.origins.formats.get(path.resolve(), TableFormat(case_timezone=zone))
    return read_lone_table(path, case.times[0].date(), table_format)[0]


def _headers(case: Case, table: pd.DataFrame, source: str) -> dict[str, str]:
    """The file's header for each profile column. A history's `<name>_actual` counts as `<name>`."""
    used = {fold(name): name for name in series.used_columns(case)}
    headers: dict[str, str] = {}
    for header in (*table.columns, *flaws_of(table).text_columns):
        name = fold(header if fold(header) in used else without_unit(header)).removesuffix(
            "_actual"
        )
        if name not in used and not _OF_ONE_ELEMENT.fullmatch(name):
            continue
        if (first := headers.setdefault(used.get(name, name), header)) != header:
            raise InputError(f"{source} has both '{first}' and '{header}'. Keep one.")
    if not headers:
        raise InputError(
            f"{source} has none of the case's profile columns, only {listing(table.columns)}. "
            f"Name its columns as in the case: {listing(used.values())}."
        )
    return headers


def _unread(case: Case, table: pd.DataFrame, headers: dict[str, str], source: str) -> Iterator[str]:
    """A column that the case does not know may be the measurement of one that is missing."""
    known = {
        fold(name) for name in (*case.profiles, *(() if case.history is None else case.history))
    }
    unread = [
        header
        for header in table
        if header not in headers.values() and fold(header) not in known
        if not fold(header).endswith("_forecast") and table[header].notna().any()
    ]
    missing = [name for name in series.used_columns(case) if name not in headers]
    if unread and missing:
        yield (
            f"{source}: the case has no use for the column {listing(unread)}, and the file lacks "
            f"{listing(missing)}, which would be taken as forecast. Rename that column, or drop it."
        )


def _on_steps(case: Case, table: pd.DataFrame, source: str) -> pd.DataFrame:
    times, step = case.times, pd.Timedelta(hours=case.step_h)
    if times.tz is None:
        table = table.tz_localize(None)
    elif table.index.tz is None:
        table = localise(table, times.tz, source)
    else:
        table = table.tz_convert(times.tz)
    within = table[(table.index >= times[0]) & (table.index < times[-1] + step)]
    own_step = usual_step(within.index) or step
    missing = times.difference(within.index)
    if len(missing):
        more = f" and {len(missing) - 1} more" * (len(missing) > 1)
        raise InputError(
            f"{source} does not match the plan's {describe_steps(case)}: it has no row at "
            f"{moment(missing[0])}{more}. Its rows run from "
            f"{moment(table.index[0])} to {moment(table.index[-1])}. Give a row for every step."
        )
    if within.index[-1] + own_step < times[-1] + step:
        raise InputError(
            f"{source} ends within the plan's last step, at {moment(within.index[-1] + own_step)}. "
            "Add the missing rows."
        )
    return combine_profiles({source: within}, step_minutes=60 * case.step_h).set_axis(times)


def _require_factors(case: Case, given: pd.DataFrame, source: str) -> None:
    for name in given.columns.intersection(_power_factors(case)):
        peak, forecast = given[name].abs().max(), case.profiles[name].abs().max()
        if peak > _WRONG_UNIT * max(forecast, 1):
            raise InputError(
                f"{source}: '{name}' reaches {peak:g}, and its forecast only {forecast:g}. The "
                "column is a factor on the table values: convert it from MW or percent."
            )


def _power_factors(case: Case) -> list[str]:
    factors = {
        fold(element.factor or "")
        for element in series.all_followers(case)
        if series.PROFILED[element.table].carrier == "power"
    }
    return [name for name in case.profiles if fold(name) in factors]

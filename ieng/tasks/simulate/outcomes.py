"""The outcomes that a plan meets: actual or sampled, of power and of the gas demand."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.column_units import gas_equivalents, profile_targets
from ieng.case.data import time_table
from ieng.case.doubts import misread_columns
from ieng.case.fitting import LOAD, group_members
from ieng.case.profile_checks import check_profiles
from ieng.case.schedule import columns_of
from ieng.case.settings import GasUncertainty
from ieng.case.uncertainty import (
    LOAD_TABLES,
    UncertaintySet,
    draw_deviations,
    sink_band,
    with_demand,
)
from ieng.columns import column
from ieng.devices import GAS_KINDS
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.files.clock import localise, usual_step
from ieng.files.notices import collected_notices
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.numbers import flaws_of
from ieng.files.tables.read import read_lone_table
from ieng.files.tables.table_format import TableFormat
from ieng.files.tables.units import element_targets, in_units, without_unit
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.blend import Constituent
from ieng.grids.gas.convert import gas_side
from ieng.messages import listing, moment, raise_problems
from ieng.model.extension import EXTRA_COST, Extension
from ieng.model.gas.data import GasData
from ieng.model.problems import gas_recourse
from ieng.replay.gas import replay_gas
from ieng.schema import fold
from ieng.tasks.simulate.plans import describe_steps
from ieng.verdict import Validation, charge, merge

Actual: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_OF_ONE_ELEMENT = re.compile(rf"({'|'.join(series.PROFILED)})\.-?\d+\.\w+")
_WRONG_UNIT = 10  # times the greater of 1 and the forecast: no forecast of a factor errs so far

GAS_DEMAND = "gas demand"
_ROUNDING = 1e-4  # of an element's peak, as files keep few digits

_OWN_STREAM = 2**64  # added to the seed, so that gas and power err independently
_BAND = "gas.uncertainty.sink_percent"  # as a profile column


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


@dataclass(frozen=True, eq=False)
class Placing:
    groups: dict[str, pd.DataFrame]  # by step: the forecast, its band and the outcome
    within_set: bool


class SetGauge:
    """Judges outcomes by their megawatts and prices, so samples and measurements alike."""

    def __init__(self, bands: UncertaintySet) -> None:
        self._bands = bands
        ones = np.ones(bands.up.shape)
        self._forecast = _by_group(bands.case)
        self._low, self._high = (_by_group(bands.outcome(sign * ones)) for sign in (-1, 1))

    def place(self, outcome: Case) -> Placing:
        actual, bands = _by_group(outcome), self._bands
        tables, deviation = {}, np.zeros(bands.up.shape)
        for group, forecast in self._forecast.items():
            ends = np.array([self._low[group], self._high[group]])
            slack = _ROUNDING * np.abs(ends).max(axis=(0, 1))
            inside = np.abs(actual[group] - actual[group].clip(*np.sort(ends, axis=0))) <= slack
            totals = {
                "forecast": forecast,
                "low": ends[0],
                "high": ends[1],
                "actual": actual[group],
            }
            columns = {f"{name}_mw": values.sum(axis=1) for name, values in totals.items()}
            tables[group] = pd.DataFrame(
                columns | {"within_band": inside.all(axis=1)}, outcome.times
            )
            if group in bands.groups:
                row = bands.groups.index(group)
                deviation[row] = _deviation(forecast, actual[group], bands.up[row], bands.down[row])
        nearest = bands.outcome(deviation)
        if sink_band(bands.case).any():
            tables[GAS_DEMAND], demand = _place_demand(bands.case, outcome)
            nearest = with_demand(nearest, demand)
        # In the set, the elements of a group move together, and nothing else moves at all.
        within_set = (
            all(table["within_band"].all() for table in tables.values())
            and (np.abs(deviation).sum(axis=1) <= bands.budget + 0.01).all()
            and _are_alike(nearest, outcome)
        )
        return Placing(tables, bool(within_set))


def gas_inputs(case: Case) -> list[Floats]:
    """All that the gas network takes from the profiles."""
    return [] if case.gas is None else [*_elements(case, "gas"), series.gas_cost(case)]


def _place_demand(planned: Case, outcome: Case) -> tuple[pd.DataFrame, Floats]:
    """The table of the sinks, and their deviation."""
    band, net = sink_band(planned), gas_side(planned)[0]
    hhv = Constituent.of(net.fluid, planned.settings.at("gas.hhv_kwh_per_kg")).hhv_kwh_per_kg
    forecast, actual = (
        series.element_values(case, "gas", "sink", "mdot_kg_per_s")
        .set_axis(outcome.times)
        .fillna(0.0)
        * MJ_PER_KWH
        * hhv
        for case in (planned, outcome)
    )
    slack = _ROUNDING * forecast.abs().max()
    inside = (actual - forecast).abs() <= forecast.abs().mul(band, axis="index") + slack
    total = forecast.sum(axis="columns")
    table = {
        "forecast_mw": total,
        "low_mw": total * (1 - band).clip(min=0),
        "high_mw": total * (1 + band),
        "actual_mw": actual.sum(axis="columns"),
        "within_band": inside.all(axis="columns"),
    }
    deviation = _deviation(forecast.to_numpy(), actual.to_numpy(), band, band)
    return pd.DataFrame(table), deviation


def _by_group(case: Case) -> dict[str, Floats]:
    """[step, element] in MW."""
    loads = [
        series.element_values(case, "power", table, quantity).to_numpy()
        for table in LOAD_TABLES
        for quantity in series.PROFILED[table].quantities
        if quantity.startswith("p_")
    ]
    sgens = series.element_values(case, "power", "sgen", "p_mw")
    return {
        group: np.hstack(loads) if group == LOAD else sgens[members].to_numpy()
        for group, members in group_members(case).items()
    }


def _deviation(forecast: Floats, actual: Floats, up: Floats, down: Floats) -> Floats:
    """That of the element that moved most, as the others may have met their capacity."""
    moved = actual - forecast
    telling = np.abs(forecast) > _ROUNDING * np.abs(forecast).max(initial=0)
    errors = np.divide(moved, forecast, out=np.zeros_like(moved), where=telling)
    error = errors.max(axis=1, initial=0) + errors.min(axis=1, initial=0)
    width = np.where(error > 0, up, down)
    return np.divide(error, width, out=np.zeros_like(error), where=width > 0).clip(-1, 1)


def _are_alike(first: Case, second: Case) -> bool:
    def inputs(case: Case) -> list[Floats]:
        prices = (series.import_price, series.export_price, series.curtailment_cost)
        return [*_elements(case, "power"), *(price(case) for price in prices), *gas_inputs(case)]

    ours, theirs = _named_columns(first), _named_columns(second)
    pairs = [*zip(inputs(first), inputs(second), strict=True)]
    pairs += [(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()]
    return all(
        a.shape == b.shape and (np.abs(a - b) <= 2 * _ROUNDING * np.abs(a).max(initial=0)).all()
        for a, b in pairs
    )


def _named_columns(case: Case) -> dict[str, Floats]:
    """By key, those that bear on the operation, such as an availability or a demand for heat."""
    return {
        key: series.price(case, name)
        for key, name in case.settings.column_keys().items()
        if not key.startswith(("uncertainty.", "gas.uncertainty.", "bargaining."))
    }


def _elements(case: Case, carrier: series.Carrier) -> list[Floats]:
    return [
        series.element_values(case, carrier, table.name, quantity).to_numpy()
        for table in series.PROFILED.values()
        if table.carrier == carrier
        for quantity in table.quantities
    ]


def draw_demand(case: Case, count: int, seed: int, coverage: float) -> Floats:
    """[sample, step] deviations in the band of the sinks, drawn as those of the loads are."""
    band = sink_band(case)[None]
    bands = UncertaintySet(("sink",), band, band, np.array([band.size]), {}, {}, {}, case)
    return draw_deviations(bands, count, seed + _OWN_STREAM, coverage)[:, 0]


def operate_gas(
    forecast: Case, outcome: Case, schedule: pd.DataFrame, extension: Extension | None = None
) -> tuple[pd.DataFrame, Validation]:
    """As `_carried_out`, with the cost of an extension, which applies only with trade."""
    schedule, verdict = _carried_out(forecast, outcome, schedule, extension)
    if extension is None:
        return schedule, verdict
    data = GasData.of(outcome)
    if not (trade := data.devices.trade_of(schedule)).any():
        return schedule, verdict
    operator, solver = gas_recourse(data, extension, {n: v.to_numpy() for n, v in schedule.items()})
    operator.trade.assign(trade)
    solver.program.solve()
    return schedule, merge(verdict, charge("gas", EXTRA_COST, pyo.value(operator.block.extra_cost)))


def _carried_out(
    forecast: Case, outcome: Case, schedule: pd.DataFrame, extension: Extension | None
) -> tuple[pd.DataFrame, Validation]:
    """The schedule as it is carried out, and its replay. The trade stays as it was agreed.

    Tanks and offtakes keep to the plan until the demand of a step would break a limit. They are
    then planned anew from that step on, knowing the demand so far and only the forecast after it.
    """
    verdict = replay_gas(outcome, schedule)
    own = [name for kind in GAS_KINDS if not kind.product for name in columns_of(forecast, kind)]
    if not own or not sink_band(forecast).any():
        return schedule, verdict
    for step in range(len(schedule)):
        for with_band in (True, False):  # a plan for the whole band may be out of reach by now
            if _holds(verdict, step):
                break
            with suppress(InfeasibleError, NotConvergedError):
                known = _as_known(forecast, outcome, step, with_band)
                renewed = _replanned(known, schedule, step, extension)
                if _holds(judged := replay_gas(outcome, renewed), step):
                    schedule, verdict = renewed, judged
    return schedule, verdict


def _holds(verdict: Validation, step: int) -> bool:
    return all(each.step != step for each in verdict.violations)


def _as_known(forecast: Case, outcome: Case, step: int, with_band: bool) -> Case:
    """The gas operator's case with the outcome up to `step`, and the forecast after it."""
    is_past = np.arange(len(forecast.times)) <= step
    known = {_BAND: 100 * sink_band(forecast) * (~is_past & with_band)}
    for table in ("sink", "source"):
        came, expected = (
            series.element_values(case, "gas", table, "mdot_kg_per_s")
            for case in (outcome, forecast)
        )
        for index, values in expected.items():
            known[column(table, index, "mdot_kg_per_s")] = np.where(is_past, came[index], values)
    band: dict[str, Any] = {"uncertainty": GasUncertainty(sink_percent=_BAND)}
    gas = forecast.settings.at("gas").model_copy(update=band)
    return forecast.replace(
        power=None,
        profiles=pd.DataFrame(dict(forecast.profiles.items()) | known, forecast.times),
        settings=forecast.settings.model_copy(update={"gas": gas}),
    )


def _replanned(
    known: Case, schedule: pd.DataFrame, step: int, extension: Extension | None
) -> pd.DataFrame:
    data = GasData.of(known)
    past = {name: values.to_numpy()[:step] for name, values in schedule.items()}
    while True:
        operator, solver = gas_recourse(data, extension, past)
        operator.trade.assign(data.devices.trade_of(schedule))
        solver.solve()
        renewed = schedule.assign(**operator.columns())
        renewed.iloc[:step] = schedule.iloc[:step]
        if not data.back_offs or not operator.network.holds_limits():
            return renewed
        verdict = replay_gas(known, renewed)
        ahead = tuple(each for each in verdict.violations if (each.step or 0) >= step)
        if not ahead:
            return renewed
        data.back_off([replace(verdict, violations=ahead)])

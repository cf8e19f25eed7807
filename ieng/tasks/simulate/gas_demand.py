"""The gas operator under uncertain demand: samples of it, and tanks that adapt to it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.schedule import columns_of
from ieng.case.settings import GasUncertainty
from ieng.case.uncertainty import UncertaintySet, draw_deviations, sink_band
from ieng.columns import column
from ieng.devices import GAS_KINDS
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.extension import EXTRA_COST, Extension
from ieng.model.gas.data import GasData
from ieng.model.problems import gas_recourse
from ieng.replay.gas import replay_gas
from ieng.verdict import Validation, charge, merge

_OWN_STREAM = 2**64  # added to the seed, so that gas and power err independently
_BAND = "gas.uncertainty.sink_percent"  # as a profile column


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

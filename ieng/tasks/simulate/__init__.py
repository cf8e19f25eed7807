"""Operate an agreed trade step by step, and let the simulators judge every step."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain, product
from numbers import Integral, Real

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.schedule import conform, day_ahead_columns
from ieng.case.uncertainty import draw_deviations, sink_band, uncertainty_set, with_demand
from ieng.errors import InputError
from ieng.grids.idle import idle_schedule
from ieng.model.extension import EXTRA_COST, Extension
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.replay.power import replay_powers
from ieng.result.result import Result
from ieng.tasks.simulate.outcomes import (
    Actual,
    SetGauge,
    actual_outcome,
    draw_demand,
    gas_inputs,
    operate_gas,
)
from ieng.tasks.simulate.plans import Plan, case_of_plan, plan_notices, plans_to_compare
from ieng.tasks.simulate.rolling import Operated, Run, dispatch_step_by_step
from ieng.tasks.simulate.tables import Simulation, Tally
from ieng.verdict import Validation, charge, merge
from ieng.workers import require_count, spread, using

logger = logging.getLogger(__name__)

_SAMPLES, _MAX_SAMPLES = 20, 10_000
_COVERAGE_PERCENT = 95.0
_PLAIN = Extensions()
_PART = 25  # outcomes that are operated together. It is fixed, so that workers change no result

_Judged = tuple[pd.DataFrame, Validation, tuple[int, ...]]
"""A run's schedule, its verdict, and the steps in which no plan was found."""


@dataclass(frozen=True)
class _Sampling:
    samples: int
    seed: int
    coverage_percent: float


def simulate(
    case: Case,
    result: Result,
    actual: Actual | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    coverage_percent: float | None = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
    workers: int | None = None,
) -> Simulation:
    """Operate the trade of `result`, the deterministic trade and none, under the same outcomes.

    The outcome is `actual`, a file or table of profiles. Without it, `samples` outcomes (20) are
    drawn from `seed` (0) so that the case's bands hold `coverage_percent` of their steps (that of
    a fitted band, else 95). With 100, every sample lies in the set.

    A result that was made with `extend_power` or `extend_gas` needs the same functions here.
    With `workers`, up to so many processes share the samples, where that is quicker.
    """
    require_count(workers)
    case = case_of_plan(case, result)
    extensions = Extensions(extend_power, extend_gas)
    if missing := [
        each for each in result.summary.get("extensions", ()) if each not in extensions.names
    ]:
        raise InputError(
            f"The plan was made with {' and '.join(missing)}, which a result does not store. Pass "
            "the same to ieng.simulate."
        )
    notices = list(plan_notices(case, result))
    forecast = PowerData.of(case, extended=extend_power is not None)
    sampling, demands = None, {}
    if actual is None:
        sampling = _sampling(forecast, samples, seed, coverage_percent)
        basis, coverage = forecast, sampling.coverage_percent / 100
        drawn = draw_deviations(forecast.uncertainty, sampling.samples, sampling.seed, coverage)
        deviations = {f"sample-{number}": each for number, each in enumerate(drawn, start=1)}
        if sink_band(case).any():
            drawn = draw_demand(case, sampling.samples, sampling.seed, coverage)
            demands = dict(zip(deviations, drawn, strict=True))
    elif (samples, seed, coverage_percent) == (None, None, None):
        basis = PowerData.of(
            actual_outcome(case, actual, notices), extended=extend_power is not None
        )
        deviations = {"actual": basis.forecast()}
    else:
        raise InputError("Give either actual profiles or the settings of samples, not both.")
    plans = plans_to_compare(case, result, notices, extensions)
    for notice in notices:
        logger.warning("%s", notice)

    # A promise is for the set that it was made on, whichever bands the samples come from.
    bands = uncertainty_set(result.case) if result.summary["robust"] else forecast.uncertainty
    tally = Tally(plans, SetGauge(bands), forecast.cost_scale)
    with using(workers):
        operate(forecast, basis, plans, deviations, tally, demands, extensions)
    return tally.close(case, result, asdict(sampling) if sampling else None, notices)


def operate(
    forecast: PowerData,
    basis: PowerData,
    plans: dict[str, Plan],
    deviations: dict[str, Floats],
    tally: Tally,
    demands: dict[str, Floats] | None = None,
    extensions: Extensions = _PLAIN,
) -> None:
    """`demands` has the deviation of the gas demand for each of the `deviations`, if it has one."""
    twins = dict(_twins(forecast.case, plans))
    distinct = [name for name, twin in twins.items() if twin == name]
    outcomes = [(label, each, (demands or {}).get(label)) for label, each in deviations.items()]
    parts = [outcomes[first : first + _PART] for first in range(0, len(outcomes), _PART)]
    work = partial(
        _operate_part, forecast, basis, {name: plans[name] for name in distinct}, extensions
    )
    for done, (label, outcome, judged) in enumerate(chain.from_iterable(spread(work, parts)), 1):
        logger.info("Operated outcome %d of %d", done, len(deviations))
        tally.add_outcome(label, outcome)
        for name, twin in twins.items():
            tally.add_run(label, name, *judged[twin])


def _operate_part(
    forecast: PowerData,
    basis: PowerData,
    plans: dict[str, Plan],
    extensions: Extensions,
    outcomes: Sequence[tuple[str, Floats, Floats | None]],
) -> list[tuple[str, Case, dict[str, _Judged]]]:
    """Each outcome has its label, its deviation, and that of the gas demand or none."""
    trades = [forecast.devices.trade_of(plan.schedule) for plan in plans.values()]
    runs = [Run(trade, deviation) for _, deviation, _ in outcomes for trade in trades]
    operated = dispatch_step_by_step(forecast, basis, runs, extensions.power)
    cases = [basis.uncertainty.outcome(deviation) for _, deviation, _ in outcomes]
    cases = [
        case if demand is None else with_demand(case, demand)
        for case, (*_, demand) in zip(cases, outcomes, strict=True)
    ]
    days = [(*day, own) for day, own in zip(product(cases, plans.values()), operated, strict=True)]
    judged = iter(_judge(forecast.case, days, extensions.gas))
    return [
        (label, case, {name: next(judged) for name in plans})
        for (label, *_), case in zip(outcomes, cases, strict=True)
    ]


def _judge(
    forecast: Case, days: Sequence[tuple[Case, Plan, Operated]], extend_gas: Extension | None
) -> Iterator[_Judged]:
    """The nonlinear replay of both networks. Gas is replayed again only if its inputs change."""
    schedules, settled = [_as_operated(*day) for day in days], day_ahead_columns(forecast)
    replays = [(day[0], conform(day[0], each)) for day, each in zip(days, schedules, strict=True)]
    on_gas: dict[tuple[Plan, bytes], tuple[pd.DataFrame, Validation]] = {}
    for (outcome, plan, operated), schedule, verdict in zip(
        days, schedules, replay_powers(replays), strict=True
    ):
        own = replace(charge("power", EXTRA_COST, operated.extra_cost), violations=operated.unmet)
        verdicts = [verdict, own]
        if outcome.gas is not None:
            key = plan, b"".join(values.tobytes() for values in gas_inputs(outcome))
            if key not in on_gas:
                on_gas[key] = operate_gas(forecast, outcome, schedule, extend_gas)
            schedule[settled] = on_gas[key][0][settled]
            verdicts.append(on_gas[key][1])
        yield schedule, merge(*verdicts), operated.unplanned_steps


def _as_operated(outcome: Case, plan: Plan, operated: Operated) -> pd.DataFrame:
    columns = dict(operated.set_points.items()) | dict(
        plan.schedule[day_ahead_columns(outcome)].items()
    )
    blank = np.full(len(outcome.times), np.nan)
    values = np.column_stack([columns.get(name, blank) for name in plan.schedule.columns])
    schedule = pd.DataFrame(values, outcome.times, plan.schedule.columns)
    return schedule.fillna(idle_schedule(outcome)) if np.isnan(values).any() else schedule


def _twins(case: Case, plans: dict[str, Plan]) -> Iterator[tuple[str, str]]:
    """Each plan, and the first that settles the same: without a deal, all are one."""
    settled = {
        name: plan.schedule[day_ahead_columns(case)].to_numpy() for name, plan in plans.items()
    }
    for name, own in settled.items():
        yield name, next(twin for twin, other in settled.items() if np.array_equal(own, other))


def _sampling(
    forecast: PowerData, samples: int | None, seed: int | None, coverage_percent: float | None
) -> _Sampling:
    case, bands = forecast.case, forecast.uncertainty
    if not bands.groups and not sink_band(case).any():
        raise InputError(
            f"{case.name} has no band to draw samples from. Set load_percent or sgen_percent under "
            "[uncertainty], or sink_percent under [gas.uncertainty], or give actual profiles."
        )
    samples, seed = _SAMPLES if samples is None else samples, 0 if seed is None else seed
    if coverage_percent is None:
        coverage_percent = case.settings.at("uncertainty.coverage_percent") or _COVERAGE_PERCENT
    if not (isinstance(samples, Integral) and 1 <= samples <= _MAX_SAMPLES):
        raise InputError(f"samples must be a whole number from 1 to {_MAX_SAMPLES}: {samples!r}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more: {seed!r}.")
    if not (isinstance(coverage_percent, Real) and 1 <= coverage_percent <= 100):
        raise InputError(f"coverage_percent must be from 1 to 100: {coverage_percent!r}.")
    return _Sampling(int(samples), int(seed), float(coverage_percent))

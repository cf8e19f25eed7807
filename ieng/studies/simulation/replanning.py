"""Dispatch step by step where the steps are linked in ways that ieng does not know.

An extension speaks of the whole horizon. So each step solves all of it anew, with the set points
of the past held, the outcome known up to that step, and the forecast after it.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.model.problems import power_recourse
from ieng.robust.tuning import STIFF_LIMITS
from ieng.studies.simulation.outlook import outlook
from ieng.studies.simulation.rolling import Operated, Run
from ieng.verdict import Violation


def replan_each_step(
    forecast: PowerData, basis: PowerData, run: Run, extension: Extension | None
) -> Operated:
    if forecast.grid.taps.gangs:
        raise InputError(
            "simulate cannot operate moving taps together with extend_power, or with a kind of "
            "device that links the steps. Leave out one of the two."
        )
    count, unplanned = forecast.step_count, []
    plan: dict[str, Floats] = {}
    extra_cost, unmet = 0.0, {}
    for step in range(count):
        past = {name: values[:step] for name, values in plan.items()}
        known = outlook(forecast, basis, 0, step, count)
        operator, solver = power_recourse(known, extension, past=past)
        (scenario,) = operator.scenarios
        operator.trade.assign(run.trade)
        operator.set_strictness(STIFF_LIMITS)
        scenario.set_outcome(run.deviation * (np.arange(count) <= step))
        try:
            solver.solve()
        except (InfeasibleError, NotConvergedError):
            unplanned.append(step)
            continue
        renewed = scenario.network.columns()
        plan = {
            name: np.r_[past.get(name, each[:step]), each[step:]] for name, each in renewed.items()
        }
        extra_cost, unmet = pyo.value(scenario.network.block.extra_cost), scenario.own.unmet()
    missed = (Violation("extend_power", name, None, None, by, 0.0) for name, by in unmet.items())
    return Operated(pd.DataFrame(plan, range(count)), tuple(unplanned), extra_cost, tuple(missed))

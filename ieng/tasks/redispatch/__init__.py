"""The nearest valid schedule."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ieng import api, replay
from ieng.bargaining.diagnosis import diagnose, naming_forced_trade
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.position import as_schedule
from ieng.bargaining.power_agent import PowerAgent
from ieng.case.case import Case
from ieng.case.schedule import redispatch_weights
from ieng.case.schedule_files import Source
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.grids.power.prepare import shared_preparation
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.nearest import NearestModel
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.replay.power import tap_hint
from ieng.replay.power_flow import with_controlled_taps
from ieng.result.result import Result, as_result
from ieng.result.unbargained import Judged, mended_result
from ieng.robust.master import CentralMaster
from ieng.tasks.redispatch.causes import changes_of
from ieng.verdict import Validation, is_dynamic
from ieng.workers import using

logger = logging.getLogger(__name__)

_NOISE = 1e-6  # MW, Mvar or pu: the solver stops this close to a set point that it leaves alone


def redispatch(
    case: Case,
    schedule: Source,
    *,
    columns: Mapping[str, str] | None = None,
    missing: api.Missing = "error",
    resolution_kw: float | None = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
    workers: int | None = None,
) -> Result:
    """The valid schedule that is nearest to a given one, on the forecast.

    It has the fewest MWh of change in active power, then the least change of reactive power and
    taps, and then the least cost. `changes` lists them, each with the limit that forced it. The
    schedule and the first three keywords are as in `validate`, and the others as in `run`.
    """
    api.require_whole(case)
    case, notices = api.prepare(case, deterministic=True)
    extensions, resolution_mw = Extensions(extend_power, extend_gas), api.in_mw(resolution_kw)
    table = api.given_schedule(case, schedule, columns, missing)
    table = with_controlled_taps(case, shared_preparation(case), table)
    with using(workers):
        given = mended = Judged(table, replay.validate(case, table, resolution_mw))
        if extensions.names or not given.validation.passed:
            mended = _mended(case, table, extensions)
        changes = changes_of(case, given, mended, resolution_mw)
    return as_result(
        mended_result(case, given, mended, changes, notices, extensions.names, resolution_kw)
    )


def _mended(case: Case, given: pd.DataFrame, extensions: Extensions) -> Judged:
    logger.info("Looking for the nearest valid schedule")
    try:
        power = PowerData.of(case, extended=extensions.power is not None)
        gas = None if case.gas is None else GasData.of(case)
        while True:
            model = NearestModel(power, gas, extensions, given, redispatch_weights(case))
            schedule = _solve(model, given)
            verdict = replay.validate(case, schedule)
            holds = model.power.holds_limits()
            if verdict.passed or not (holds and gas and gas.back_offs and is_dynamic(verdict)):
                break
            logger.info("The dynamic replay refutes the schedule, so the limits are drawn in")
            gas.back_off([verdict])
    except (InfeasibleError, NotConvergedError):
        _require_feasible_alone(case)
        raise
    if not verdict.passed:
        _diagnose(case, schedule, verdict, holds)
    if unmet := model.power.scenarios[0].own.unmet():
        raise InfeasibleError(
            f"Infeasible: no schedule meets the constraint {max(unmet, key=unmet.__getitem__)} of "
            "extend_power. Ease it."
        )
    return Judged(schedule, verdict)


def _solve(model: NearestModel, given: pd.DataFrame) -> pd.DataFrame:
    case, master = model.power.data.case, CentralMaster(model)
    master.add_forecast()
    master.commitment.stake = 0.0  # a change may be tiny beside what the converters trade
    with naming_forced_trade(case):
        master.solve(0.0)
    found = as_schedule(case, model.columns())
    found = found.mask(found.abs() < _NOISE, 0.0)
    return found.mask(np.abs(found - given) < _NOISE, given)


def _diagnose(case: Case, closest: pd.DataFrame, verdict: Validation, holds: bool) -> None:
    """Raises, unless the optimiser took the schedule for valid and the gas network can be."""
    if case.gas is not None:
        GasAgent(case)
    if not holds:
        found = verdict.violations
        headline = "Infeasible: no schedule holds the limits. The one that comes closest leaves:"
        raise InfeasibleError(
            diagnose(case, headline, found) + tap_hint(case, closest, found), found
        )


def _require_feasible_alone(case: Case) -> None:
    if case.gas is not None:
        GasAgent(case)
    PowerAgent(case).stand_alone()

"""The plans that a simulation operates, and the check that a result belongs to a case."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ieng import api
from ieng.case import schedule, series
from ieng.case.case import Case, PreparedCase, require_case
from ieng.case.checks import check_case
from ieng.case.fitting import group_members
from ieng.case.uncertainty import LOAD_TABLES
from ieng.errors import IengError, InputError
from ieng.messages import listing, moment
from ieng.model.problems import Extensions
from ieng.result.data import is_mended
from ieng.result.phrases import counted
from ieng.result.result import Result
from ieng.schema import fold

logger = logging.getLogger(__name__)

PLAN, DETERMINISTIC, NO_TRADE = "plan", "deterministic", "no_trade"
_NO_PART_OF_PROMISE: Any = {"uncertainty": True, "solver": True, "bargaining": {"criterion"}}


@dataclass(frozen=True, eq=False)
class Plan:
    """What is settled the day before, and so stays as it is whatever the outcome."""

    schedule: pd.DataFrame  # of which only the trade and the tanks count
    payment_to_gas: float
    promised_cost: dict[str, float]  # of each operator whose network is known, with the payment


def case_of_plan(case: Case, result: Result) -> Case:
    """The checked case on the result's steps, which may be one day out of its many."""
    require_case(case)
    if not isinstance(result, Result):
        raise InputError("The plan must be a Result. Make one with ieng.run or ieng.load_result.")
    if is_mended(result):
        raise InputError(
            "simulate tests the promise of a deal, and a redispatch makes none. To judge its "
            "schedule under other profiles, give `ieng validate` a case with those."
        )
    planned = result.case
    if case.power is None or planned.power is None:
        raise InputError(
            "Forecast error is the power operator's, so a simulation needs its network in both the "
            "case and the result. Run it on that operator's side."
        )
    case = PreparedCase(case.replace(profiles=case.profiles.iloc[_rows_of(planned, case)]))
    check_case(case)
    if differing := sorted(_parts(case) ^ _parts(planned)):
        raise InputError(
            f"The result was made for another case than {case.name}: only one of the two has "
            f"{listing(differing)}. Name the case that was run, such as the "
            "folder `case` in the result."
        )
    return case


def plan_notices(case: Case, result: Result) -> Iterator[str]:
    """Why the promise of the result may not apply."""
    if not result.validation.passed:
        yield "The plan failed its own validation."
    planned = result.case
    ours, theirs = (
        each.settings.model_dump(exclude=_NO_PART_OF_PROMISE) for each in (case, planned)
    )
    changed = [f"the settings of '{key}'" for key in ours if ours[key] != theirs[key]]
    changed += [f"the table '{name}'" for name in _changed_tables(case, planned)]
    spelling = series.column_spelling(case)
    changed += [
        f"the forecast of '{name}'"
        for name in series.used_columns(planned)
        if fold(name) not in spelling
        or not np.allclose(series.price(case, name), planned.profiles[name])
    ]
    if changed:
        yield (
            f"The case differs from the one that the plan was made for, in {listing(changed)}. "
            "The plan's promise is for the other case."
        )


def plans_to_compare(
    case: Case, result: Result, notices: list[str], extensions: Extensions
) -> dict[str, Plan]:
    """The given plan, the deterministic one unless that is the given one, and no trade."""
    plans = {PLAN: agreed_plan(result)}
    if result.summary["robust"]:
        logger.info("Making the deterministic plan")
        try:
            plans[DETERMINISTIC] = agreed_plan(
                api.run(
                    case.replace(settings={"solver": {"bound": False}}),
                    deterministic=True,
                    extend_power=extensions.power,
                    extend_gas=extensions.gas,
                )
            )
        except IengError as error:
            notices.append(f"There is no deterministic plan to compare with. {error}")
    return plans | {NO_TRADE: plan_without_trade(result)}


def plan_without_trade(result: Result) -> Plan:
    summary, case = result.summary, result.case
    promise = _promise(summary["standalone_cost"], summary.get("standalone_margin"), case)
    return Plan(result.standalone.schedule, 0.0, promise)


def agreed_plan(result: Result) -> Plan:
    summary = result.summary
    bound = summary["upper_bound"]
    margin = None if bound is None else bound - sum(summary["cost"].values())
    promise = _promise(summary["cost"], margin, result.case)
    return Plan(result.schedule, summary["payment_to_gas"], promise)


def _promise(cost: dict[str, float | None], margin: float | None, case: Case) -> dict[str, float]:
    """A proven bound lies `margin` above the worst case found, and that is the power operator's."""
    operators = ("power",) if case.gas is None else ("power", "gas")
    promise = {name: np.nan if (amount := cost[name]) is None else amount for name in operators}
    promise["power"] += margin or 0.0
    return promise


def _parts(case: Case) -> set[str]:
    """What a schedule or an outcome speaks of."""
    parts = set(schedule.columns(case)) | ({"a gas network"} if case.gas is not None else set())
    for table in LOAD_TABLES:
        parts |= {f"{table} {index}" for index in series.elements(case, "power", table).index}
    for group, members in group_members(case).items():
        parts |= {f"sgen {index} in the group '{group}'" for index in members}
    return parts


def _changed_tables(case: Case, planned: Case) -> Iterator[str]:
    """By their numbers only, as saving a net may change the form of the rest."""
    for ours, theirs in ((case.power, planned.power), (case.gas, planned.gas)):
        if ours is None or theirs is None:
            continue
        for name, table in ours.items():
            if not isinstance(table, pd.DataFrame) or name.startswith(("_", "res_")):
                continue
            a, b = (
                each.select_dtypes(["number", "bool"]).astype(float).sort_index()
                for each in (table, theirs.get(name, pd.DataFrame()))
            )
            shared = a.columns.intersection(b.columns)
            if len(a) != len(b) or not np.allclose(a[shared], b[shared], equal_nan=True):
                yield name


def _rows_of(planned: Case, case: Case) -> slice:
    wanted, times = planned.times, case.times
    if wanted.tz is None or times.tz is None:
        wanted, times = wanted.tz_localize(None), times.tz_localize(None)
    start = int(np.argmax(times == wanted[0]))
    rows = slice(start, start + len(wanted))
    if case.step_h != planned.step_h or list(times[rows]) != list(wanted):
        raise InputError(
            f"The result has {describe_steps(planned)}, but the case {case.name} has "
            f"{describe_steps(case)}. Name the case that was run, such as the folder `case` in "
            "the result."
        )
    return rows


def describe_steps(case: Case) -> str:
    steps = counted(len(case.times), "step")
    return f"{steps} of {60 * case.step_h:g} minutes from {moment(case.times[0])}"

"""The calls that do the work: run a case, validate a schedule, build the model."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from numbers import Real
from typing import Literal, get_args

import pandas as pd
import pyomo.environ as pyo

from ieng import replay
from ieng.bargaining.settlement import settle
from ieng.case.case import Case, PreparedCase, require_case, with_criterion
from ieng.case.checks import case_notices, check_case, horizon_notices, require_solvable
from ieng.case.schedule_files import Source, read_schedule
from ieng.case.settings import CriterionName
from ieng.errors import InputError
from ieng.grids.gas.convert import gas_notices
from ieng.grids.idle import idle_schedule
from ieng.grids.power.convert import power_notices
from ieng.messages import listing
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.model.readable import joint_model, operator_model
from ieng.result.assembly import assemble
from ieng.result.judgement import Verdict
from ieng.result.result import Result, as_result
from ieng.solver.program import register_clarabel
from ieng.workers import using

logger = logging.getLogger(__name__)

Missing = Literal["error", "net"]


def run(
    case: Case,
    method: Literal["central", "admm"] = "central",
    deterministic: bool = False,
    *,
    criterion: CriterionName | None = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
    workers: int | None = None,
) -> Result:
    """Schedule, bargain and validate. Robust if the case has uncertainty, unless `deterministic`.

    `criterion` takes the place of the case's: "worst_cost", "sure_gain" or "expected_gain".
    `extend_power` is called with the Pyomo block of each scenario of the power operator, and
    `extend_gas` with the gas operator's. They may add constraints, and set `block.extra_cost`.
    With `workers`, up to so many processes share the replays, where that is quicker.
    """
    if method not in ("central", "admm"):
        raise InputError(f"The method must be 'central' or 'admm', not {method!r}.")
    require_whole(case)
    case, notices = prepare(with_criterion(case, criterion), deterministic)
    with using(workers):
        settlement = settle(case, method, Extensions(extend_power, extend_gas))
    return as_result(assemble(settlement, notices))


def validate(
    case: Case,
    schedule: Source,
    *,
    columns: Mapping[str, str] | None = None,
    missing: Missing = "error",
    resolution_kw: float | None = None,
) -> Verdict:
    """Judge a schedule by nonlinear power and gas flow: a table, a file or a result folder.

    A header may name its element and state its unit, as "sgen.Windpark Nord.p_mw [kW]" does.
    `columns` maps such names to other headers. With `missing="net"`, an element without a column
    does what the net and the profiles say. `resolution_kw` is what the set points were rounded
    to, and what that rounding can cause is then no violation.
    """
    check_case(prepared := PreparedCase(require_case(case)))
    table = given_schedule(prepared, schedule, columns, missing)
    found = replay.validate(prepared, table, in_mw(resolution_kw))
    return Verdict.of(found, prepared, table, resolution_kw)


def given_schedule(
    case: Case, source: Source, columns: Mapping[str, str] | None, missing: Missing
) -> pd.DataFrame:
    if missing not in get_args(Missing):
        raise InputError(f"missing must be 'error' or 'net', not {missing!r}.")
    return read_schedule(case, source, columns, idle_schedule(case) if missing == "net" else None)


def in_mw(resolution_kw: float | None) -> float:
    if not (isinstance(resolution_kw or 0, Real) and 0 <= (resolution_kw or 0) < inf):
        raise InputError(f"resolution_kw must be a number, 0 or more: {resolution_kw!r}.")
    return (resolution_kw or 0) / 1000


def build_model(
    case: Case,
    problem: Literal["joint", "power", "gas", "master"] = "joint",
    *,
    outcomes: Sequence[pd.DataFrame] | None = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
) -> pyo.ConcreteModel:
    """A problem as the cone relaxation that `run` solves for its bound.

    "joint" has both operators, on the forecast. "power" and "gas" are one operator's step of ADMM.
    "master" has a second stage for each of `outcomes`, whose columns replace those of the profiles.
    """
    if problem not in (known := ("joint", "power", "gas", "master")):
        raise InputError(f"There is no problem {problem!r}. Choose one of {listing(known)}.")
    if (problem == "master") != (outcomes is not None):
        raise InputError('Give outcomes, a list of profile tables, with problem="master" only.')
    if problem in ("joint", "master"):
        require_whole(case)
    elif getattr(require_case(case), problem) is None:
        raise InputError(f"{case.name} has no [{problem}] section, so it has no such problem.")
    require_solvable(case)
    check_case(case := PreparedCase(case))
    register_clarabel()
    extensions = Extensions(extend_power, extend_gas)
    if problem in ("power", "gas"):
        return operator_model((PowerData if problem == "power" else GasData).of(case), extensions)
    scenarios = [PowerData.of(each) for each in _outcome_cases(case, outcomes)]
    return joint_model(scenarios, None if case.gas is None else GasData.of(case), extensions)


def _outcome_cases(case: Case, outcomes: Sequence[pd.DataFrame] | None) -> Iterator[Case]:
    if outcomes is None:
        yield case
        return
    if isinstance(outcomes, pd.DataFrame) or not len(outcomes):
        raise InputError("outcomes must be a list of at least one table of profiles.")
    for number, table in enumerate(outcomes):
        if not isinstance(table, pd.DataFrame) or not table.index.equals(case.times):
            raise InputError(
                f"outcomes[{number}] must be a table with the case's steps as its index."
            )
        kept = case.profiles.drop(columns=table.columns, errors="ignore")
        check_case(outcome := case.replace(profiles=pd.concat([kept, table], axis="columns")))
        yield outcome


def prepare(case: Case, deterministic: bool) -> tuple[Case, list[str]]:
    """The checked case as it will be run, and its notices, which are also logged."""
    case = PreparedCase(case)
    if deterministic:
        case.settings = case.settings.without_uncertainty()
    # A result states its own criterion and flow, so that no later default can change them.
    case = with_criterion(case, case.settings.bargaining.criterion)
    if (gas := case.settings.gas) is not None:
        stated = gas.model_copy(update={"flow": gas.flow})
        case.settings = case.settings.model_copy(update={"gas": stated})
    require_solvable(case)
    check_case(case)
    notices = [*horizon_notices(case), *case_notices(case)]
    notices += [] if case.power is None else power_notices(case)
    notices += [] if case.gas is None else gas_notices(case)
    for notice in notices:
        logger.warning("%s", notice)
    return case, [*case.origins.notices, *notices]


def require_whole(case: Case) -> None:
    require_case(case)
    if case.power is None or (case.gas is None and case.settings.has_trade):
        missing = "power" if case.power is None else "gas"
        raise InputError(
            f"{case.name} has no [{missing}] section, so it is one operator's half of a trade. "
            "Add that network, or bargain with `ieng serve` or `ieng connect`."
        )

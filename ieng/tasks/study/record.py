"""One day of a study: run it, and keep only the few figures that the study is about."""

from collections import Counter
from dataclasses import dataclass, field, replace
from enum import StrEnum
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from ieng.api import run
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.columns import column
from ieng.devices import KINDS, TRADED_KINDS
from ieng.devices.converter.replay import converted_mw
from ieng.devices.electrolyser.spec import ELECTROLYSER
from ieng.devices.given import Given
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.model.problems import Extensions
from ieng.result import phrases, quantities
from ieng.result.findings import grouped, telling
from ieng.result.result import Result
from ieng.tasks.study.peaks import Peaks, first_peaks, settled
from ieng.verdict import DEVICE_TOLERANCE

_SHOWN_VIOLATIONS = 3
_NAMED_ELEMENTS = 3


DayTables = dict[str, pd.DataFrame]

Carried = dict[str, dict[str, float]]
"""By a converter's column, the keys with which it begins the next day."""


class Status(StrEnum):
    VALID = "valid"
    PARTIAL = "partial"  # left out, and no failure
    FAILED_VALIDATION = "failed validation"
    BAD_INPUT = "bad input"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not converged"
    ERROR = "error"


_STATUS_OF = {
    InputError: Status.BAD_INPUT,
    InfeasibleError: Status.INFEASIBLE,
    NotConvergedError: Status.NOT_CONVERGED,
}


@dataclass(frozen=True)
class Binding:
    limit: str  # such as "voltage at 1.05 pu"
    hours: float  # in which it binds anywhere
    elements: dict[str, float]  # those where it binds longest, with their hours


@dataclass(frozen=True)
class DayRecord:
    """Only a valid day has figures."""

    status: Status
    reason: str = ""
    figures: dict[str, float | bool | None] = field(default_factory=dict)
    binding: list[Binding] = field(default_factory=list)
    run_time_s: float = 0.0
    not_checked: list[str] = field(default_factory=list)
    ends: Carried = field(default_factory=dict)
    peaks: Peaks = field(default_factory=dict)


def run_day(case: Case, extensions: Extensions, peaks: Peaks) -> tuple[DayRecord, DayTables]:
    """Never raises: whatever goes wrong is that day's reason."""
    start, tables = perf_counter(), {}
    try:
        result = run(case, extend_power=extensions.power, extend_gas=extensions.gas)
        record, tables = record_of(result), {"schedule": result.schedule, "prices": result.prices}
        if record.status is Status.VALID:
            figures, peaks = settled(result, record.figures, peaks, extensions)
            record = replace(record, figures=figures | _peak_figures(result), peaks=peaks)
    except Exception as error:
        record = failure(error)
    return replace(record, run_time_s=perf_counter() - start), tables


def failure(error: BaseException) -> DayRecord:
    text = " ".join(str(error).split()).removeprefix("Infeasible: ")  # the status says that
    for kind, status in _STATUS_OF.items():
        if isinstance(error, kind):
            return DayRecord(status, text)
    return DayRecord(Status.ERROR, f"{type(error).__name__}: {text}")


def record_of(result: Result) -> DayRecord:
    if violations := result.validation.violations:
        shown = "; ".join(
            str(each.worst) for each in telling(grouped(violations), _SHOWN_VIOLATIONS)
        )
        reason = f"The simulation finds {phrases.counted(len(violations), 'violation')}: {shown}."
        return DayRecord(Status.FAILED_VALIDATION, reason)
    figures = _money(result) | _energy(result) | _device_use(result)
    if shed := result.summary.get("shed_mwh"):
        figures |= {"shed_mwh": shed["forecast"], "most_shed_mwh": shed["most"]}
        figures["standalone_shed_mwh"] = shed["standalone_forecast"]
    if result.summary["co2_t"] is not None:
        figures |= {"co2_t": result.summary["co2_t"]}
        figures |= {"standalone_co2_t": result.summary["standalone_co2_t"]}
    not_checked = result.validation.not_checked
    return DayRecord(
        Status.VALID,
        "",
        figures,
        _binding(result),
        not_checked=not_checked,
        ends=ends_of(result.case, result.schedule),
    )


def _money(result: Result) -> dict[str, float | bool | None]:
    summary = result.summary
    figures = {"agreement": summary["agreement"], "surplus": sum(summary["gain"].values())}
    for key in ("gain", "standalone_cost", "cost"):
        figures |= {f"{operator}_{key}": amount for operator, amount in summary[key].items()}
    proof = {"gap": summary["gap"], "worst_case_proven": summary["worst_case_proven"]}
    proof["least_gain_proven"] = summary["least_gain_proven"]
    proof["power_least_gain"] = summary["least_gain"]["power"]
    proof["power_forecast_gain"] = summary["forecast_gain"]["power"]
    return (
        figures
        | {"payment_to_gas": summary["payment_to_gas"]}
        | (proof if summary["robust"] else {})
    )


def _peak_figures(result: Result) -> dict[str, float]:
    charges = result.bill[result.bill["item"] == "peak_charge"].set_index("operator")["with_deal"]
    charged = first_peaks(result.case).get("with_deal", ())
    return {f"{name}_peak_charge": float(charges.get(name, 0.0)) for name in charged}


def _energy(result: Result) -> dict[str, float]:
    case = result.case
    made_mw = converted_mw(Given(ELECTROLYSER, CaseInputs(case), result.schedule))
    alone, dealt = (
        _mwh(case, quantities.total(state, "sgen", "curtailed_mw"))
        for state in (result.standalone.state, result.state)
    )
    return {
        "hydrogen_mwh": float(case.step_h * made_mw.to_numpy().sum()),
        "standalone_curtailment_mwh": alone,
        "curtailment_mwh": dealt,
        "curtailment_avoided_mwh": alone - dealt,
    }


def _device_use(result: Result) -> dict[str, float]:
    """What converters turn over on their electric side, and what stores give out."""
    return {
        column(kind.table, key, "use_mwh"): _mwh(
            result.case, -p_mw if "e_mwh" in kind.states and kind.power_table != "load" else p_mw
        )
        for kind in KINDS
        if kind.look.use
        for key, p_mw in quantities.by_element(result.schedule, kind.table, "p_mw").items()
    }


def _binding(result: Result) -> list[Binding]:
    step_h, limits = result.case.step_h, []
    for limit, found in phrases.network_limits(result.validation.binding).items():
        longest = Counter(each.element for each in found).most_common(_NAMED_ELEMENTS)
        hours = step_h * len({each.step for each in found})
        limits.append(Binding(limit, hours, {name: step_h * steps for name, steps in longest}))
    return limits


def _mwh(case: Case, p_mw: pd.Series) -> float:
    """Of the positive part, without the solver's noise."""
    return float(case.step_h * p_mw[p_mw > DEVICE_TOLERANCE].sum())


def links_days(case: Case) -> bool:
    entries = (device for kind in TRADED_KINDS for device in case.settings.entries(kind))
    return any(device.rules.links_days for device in entries)


def ends_of(case: Case, schedule: pd.DataFrame) -> Carried:
    ends = {}
    for kind in TRADED_KINDS:
        for device in (each for each in case.settings.entries(kind) if each.rules.links_days):
            rules, name = device.rules, column(kind.table, device.name, "p_mw")
            p_mw = np.r_[rules.initial_p_mw, schedule[name]]
            mode = np.digitize(p_mw - DEVICE_TOLERANCE, [0, rules.standby_p_mw])  # off, standby, on
            changes = np.flatnonzero(np.diff(mode))
            steps = len(schedule) - (changes[-1] if len(changes) else 0)
            hours = steps * case.step_h + (0 if len(changes) else rules.initial_h)
            last_mw = (0.0, rules.standby_p_mw, np.clip(p_mw[-1], rules.lowest_mw, rules.max_p_mw))
            ends[name] = {
                "initial_p_mw": float(last_mw[mode[-1]]),
                "initial_h": float(min(hours, max(rules.min_up_h, rules.min_down_h))),
            }
    return ends


def beginning_as(case: Case, ends: Carried) -> Case:
    settings = case.settings
    for kind in TRADED_KINDS if ends else ():
        entries = (
            each.model_copy(update=ends.get(column(kind.table, each.name, "p_mw")))
            for each in settings.entries(kind)
        )
        settings = settings.with_entries(kind, entries)
    return case.replace(settings=settings)


@dataclass(frozen=True, eq=False, repr=False)
class StudyData:
    case: Case
    days: pd.DataFrame
    binding: pd.DataFrame
    summary: dict[str, Any]

    @property
    def failed(self) -> pd.DataFrame:
        """The status and the reason of each day that was run and is not valid."""
        failed = ~self.days["status"].isin([Status.VALID, Status.PARTIAL])
        return self.days.loc[failed, ["status", "reason"]]

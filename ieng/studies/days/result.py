"""The result of a study: a table of days, and what the valid ones add up to."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

import pandas as pd

from ieng.case.case import Case
from ieng.studies.days.data import StudyData
from ieng.studies.days.record import Binding, DayRecord, Status
from ieng.verdict import one_of_each_kind

FORMAT = 1
_FLAGS = ("agreement", "worst_case_proven", "least_gain_proven")
_FIGURES = (
    *("agreement", "surplus", "power_gain", "gas_gain"),
    *("power_standalone_cost", "gas_standalone_cost", "power_cost", "gas_cost", "payment_to_gas"),
    *("hydrogen_mwh", "standalone_curtailment_mwh", "curtailment_mwh", "curtailment_avoided_mwh"),
)
_NAMED_ELEMENTS = 3


class Study(StudyData):
    """What `study` returns.

    `days` has a row for each day. A day that is not valid has a reason, and no figures.
    `binding` and the totals in `summary` cover the valid days.
    """

    def __repr__(self) -> str:
        from ieng.studies.days.report import summary_text

        return summary_text(self)


def gather(
    case: Case, hours: Mapping[date, float], records: Mapping[date, DayRecord], notices: list[str]
) -> Study:
    rows = [
        {"status": records[day].status.value, "hours": hours[day]} | records[day].figures
        for day in hours
    ]
    days = pd.DataFrame(rows, pd.DatetimeIndex(list(hours), name="day"))
    figures = [*_FIGURES, *days.columns[2:].difference(_FIGURES, sort=False)]
    days = days.reindex(columns=["status", "hours", *figures])
    days = days.astype({name: "boolean" if name in _FLAGS else float for name in figures})
    days["reason"] = [records[day].reason for day in hours]

    valid = days[days["status"] == Status.VALID]
    # A day that lacks a figure, such as a gap that is not proven, leaves its total unknown.
    totals = valid[["hours", *figures]].astype(float).sum(skipna=False, min_count=1)
    summary = {
        "format": FORMAT,
        "complete": True,
        "case": case.name,
        "currency": case.settings.currency,
        "robust": case.settings.is_uncertain,
        "criterion": case.settings.bargaining.criterion,
        "days": dict(Counter(days["status"])),
        "total": {name: None if pd.isna(value) else value for name, value in totals.items()},
        "not_checked": one_of_each_kind(text for day in hours for text in records[day].not_checked),
        "notices": notices,
    }
    binding = _binding_table(each for day in hours for each in records[day].binding)
    return Study(case, days, binding, summary)


def _binding_table(found: Iterable[Binding]) -> pd.DataFrame:
    by_limit: dict[str, list[Binding]] = defaultdict(list)
    for each in found:
        by_limit[each.limit].append(each)
    rows = []
    for limit, days in by_limit.items():
        elements: Counter[str] = sum((Counter(day.elements) for day in days), Counter())
        where = ", ".join(name for name, _ in elements.most_common(_NAMED_ELEMENTS))
        rows.append((limit, len(days), sum(day.hours for day in days), where))
    table = pd.DataFrame(rows, columns=["limit", "days", "hours", "mostly_at"]).set_index("limit")
    return table.sort_values("hours", ascending=False, kind="stable")

"""The verdict on a schedule as users get it: in words, as a page and as a folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ieng.case.assumptions import assumption_notices
from ieng.case.case import Case
from ieng.files.folders import SUMMARY, of_kind, replacing_folder, write_atomically, write_json
from ieng.files.tables.read import write_csv
from ieng.result import phrases, terminal
from ieng.result.findings import Labels, grouped, limit_name
from ieng.result.summary import FORMAT, number, versions
from ieng.result.unbargained import CHANGES, Judged, mended_result
from ieng.verdict import Validation, accounts

if TYPE_CHECKING:
    from ieng.result.page import Page

KIND = "validation"
_COLUMNS = ["element", "quantity", "step", "time", "value", "limit"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Validation):
    """A `Validation` that knows its case and its schedule."""

    case: Case
    schedule: pd.DataFrame
    resolution_kw: float | None = None

    @classmethod
    def of(
        cls, found: Validation, case: Case, schedule: pd.DataFrame, resolution_kw: float | None
    ) -> "Verdict":
        own = {"case": case, "schedule": schedule, "resolution_kw": resolution_kw}
        return cls(**vars(found) | own)

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json. `violations` is by element and limit."""
        labels = Labels(self.case)
        return {
            "format": FORMAT,
            "kind": KIND,
            "case": self.case.name,
            "currency": self.case.settings.currency,
            "passed": self.passed,
            "resolution_kw": self.resolution_kw,
            "cost": {name: number(cost) for name, cost in self.cost.items()},
            "violations": [
                {
                    "element": group.worst.element,
                    "quantity": group.worst.quantity,
                    "limit": number(group.worst.limit),
                    "worst": number(group.worst.value),
                    "steps": group.steps,
                    "text": f"{limit_name(group.worst)}, {labels.when(group)}",
                }
                for group in grouped(self.violations)
            ],
            "not_checked": self.not_checked,
            "versions": versions(),
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the verdict, its tables and its report whole, or leave what was there as it is."""
        from ieng.result.page import render

        rows = (vars(each) for group in grouped(self.violations) for each in group.members)
        with replacing_folder(Path(folder), of_kind(KIND)) as draft:
            write_json(self.summary, draft / SUMMARY)
            write_csv(pd.DataFrame(rows, columns=_COLUMNS), draft / "violations.csv")
            write_csv(self.schedule, draft / "schedule.csv")
            write_csv(self.state, draft / "state.csv")
            write_atomically(draft / "report.html", render(self._page(with_plots=True)))

    def __repr__(self) -> str:
        currency, ending = self.case.settings.currency, phrases.rounding(self.resolution_kw)
        lines = terminal.verdict_lines(self.case, self, "the schedule", self._assumed(), ending)
        lines += terminal.binding_limits(self.case, self)
        lines += [
            f"Cost to the {operator} operator, before payment: {cost:,.2f} {currency}"
            for operator, cost in self.cost.items()
        ]
        if round(lost := accounts(self.ledger).get(("power", "lost_load_cost"), 0.0), 2) > 0:
            lines.append(
                f"The schedule sheds load, which makes {lost:,.2f} {currency} of its cost."
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from ieng.result.page import render_fragment

        return render_fragment(self._page(with_plots=False))

    def _assumed(self) -> list[str]:
        return list(assumption_notices(self.case.assumptions, self.case.settings))

    def _page(self, with_plots: bool) -> "Page":
        from ieng.result.report import verdict_page

        judged, none = Judged(self.schedule, self), pd.DataFrame(columns=CHANGES)
        notices, rounded = self._assumed(), self.resolution_kw
        return verdict_page(
            mended_result(self.case, judged, judged, none, notices, (), rounded), with_plots
        )

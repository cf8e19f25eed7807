"""What a simulation returns, and its folder."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ieng.files.folders import check_replaceable, replacing_folder
from ieng.files.tables.read import write_csv
from ieng.studies.simulation.plans import PLAN
from ieng.studies.simulation.text import summary_text

if TYPE_CHECKING:
    import plotly.graph_objects as go

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Each plan under each outcome. The plans are "plan", "deterministic" and "no_trade"."""

    summary: dict[str, Any]
    costs: pd.DataFrame  # by outcome and plan, with the payment
    violations: pd.DataFrame
    outcomes: pd.DataFrame  # by outcome, group and time, beside the forecast and its band
    schedules: pd.DataFrame  # by outcome, plan and time
    states: pd.DataFrame  # likewise

    @property
    def passed(self) -> bool:
        """Whether the given plan held every limit under every outcome."""
        return not self.summary["plans"][PLAN]["violations"]

    def figures(self) -> dict[str, "go.Figure"]:
        """The plots of the report, by name."""
        from ieng.studies.simulation.plots import all_figures

        return all_figures(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the summary and the report whole, or leave what was there as it is."""
        from ieng.report.page import render
        from ieng.studies.simulation.page import simulation_page

        with replacing_folder(Path(folder), _is_simulation) as draft:
            for name in (each.name for each in fields(self) if each.name != "summary"):
                write_csv(getattr(self, name), draft / f"{name}.csv")
            summary = json.dumps(self.summary, indent=1, ensure_ascii=False, allow_nan=False)
            (draft / "summary.json").write_text(summary + "\n", encoding="utf-8")
            (draft / "report.html").write_text(render(simulation_page(self)), encoding="utf-8")

    def __repr__(self) -> str:
        return summary_text(self)


def check_simulation_folder(folder: str | os.PathLike[str]) -> None:
    """Raise now, before the work, if a simulation could not be saved there."""
    check_replaceable(Path(folder), _is_simulation)


def _is_simulation(folder: Path) -> bool:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return summary["kind"] == "simulation" and {"format", "plans"} <= set(summary)
    except (OSError, ValueError, TypeError, KeyError):
        return False

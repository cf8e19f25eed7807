"""What a simulation returns, and its folder."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from ieng.files.folders import check_replaceable, replacing_folder
from ieng.files.tables.read import write_csv
from ieng.studies.simulation.data import SimulationData
from ieng.studies.simulation.text import summary_text

if TYPE_CHECKING:
    import plotly.graph_objects as go

FORMAT = 1


class Simulation(SimulationData):
    """Each plan under each outcome. The plans are "plan", "deterministic" and "no_trade"."""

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

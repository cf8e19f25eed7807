"""The study of Zhang et al., section V, on any case: three models against four kinds of error."""

import json
import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from ieng.api import prepare
from ieng.case.case import Case, editable, require_case, with_criterion
from ieng.case.folder import save_case
from ieng.case.settings import CriterionName, Uncertainty
from ieng.case.uncertainty import sink_band
from ieng.errors import InputError
from ieng.files.folders import (
    SUMMARY,
    of_kind,
    replacing_folder,
    write_atomically,
    write_json,
)
from ieng.files.tables.read import write_csv
from ieng.messages import listing
from ieng.model.extension import Extension
from ieng.model.problems import Extensions
from ieng.result.data import Scenario
from ieng.result.page import render, render_fragment
from ieng.result.summary import versions
from ieng.tasks.compare.report import comparison_page, comparison_text, study_figures
from ieng.tasks.compare.solving import Runs, solve_study
from ieng.tasks.compare.tables import ComparisonData, study_tables
from ieng.verdict import one_of_each_kind
from ieng.workers import using

logger = logging.getLogger(__name__)

FORMAT = 1
_PAPERS_BANDS = Uncertainty(load_percent=5.0, sgen_percent=15.0)
_BANDS_ASSUMED = (
    "The case has no [uncertainty], so the paper's bands are assumed: 5 % on load and 15 % on "
    "generation. Set load_percent and sgen_percent under [uncertainty] for your own."
)
_GAS_BAND = (
    "Model 1 holds the gas limits over the band of the gas demand in every Case, also in Case 1. "
    "All gas costs are those of the forecast demand."
)
_OTHER_CRITERION = (
    "The robust plans of Models 1 and 2 are chosen for {}, and the tables show their worst costs. "
    "Other plans can have lower ones: the criterion worst_cost finds those, as the paper does."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonData):
    """`tables` holds "table_1" to "table_5", "runs" and "violations", as in the CSV files."""

    _runs: Runs = field(repr=False)

    def scenarios(self, model: int, case: int, plan: str = "robust") -> dict[str, Scenario]:
        """The replayed outcomes behind one row of "runs": "forecast", "worst" and any others."""
        for key, run in self._runs.items():
            if key == (model, case, plan):
                return {name: run.scenario(replay) for name, replay in run.replays.items()}
        raise InputError(
            f"There is no run {(model, case, plan)}. Give a model from 1 to 3, a Case from 1 to 4, "
            "and the plan 'robust', 'deterministic' or 'no-redispatch'."
        )

    def plot(self, name: str) -> Figure:
        """One of the report's plots, "figure_4a" to "figure_7d", as a Plotly figure."""
        figures = study_figures(self.case, self._runs, self.tables["runs"])
        if name not in figures:
            raise InputError(f"A comparison has no plot {name!r}. It has {', '.join(figures)}.")
        return figures[name]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the comparison whole, or leave what was there as it is."""
        files = dict(self.tables)
        for key, run in self._runs.items():
            if run.is_distinct:
                for outcome, scenario in self.scenarios(*key).items():
                    files |= {f"{run.name}/{outcome}/{k}": v for k, v in vars(scenario).items()}
        with replacing_folder(Path(folder), of_kind("comparison")) as draft:
            for path, table in files.items():
                write_csv(table, draft / f"{path}.csv")
            save_case(self.case, draft / "case")
            figures = study_figures(self.case, self._runs, self.tables["runs"])
            write_atomically(draft / "report.html", render(comparison_page(self, figures)))
            write_json(self.summary, draft / SUMMARY)

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        return render_fragment(comparison_page(self, {}))


def compare(
    case: Case,
    *,
    criterion: CriterionName | None = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
    workers: int | None = None,
) -> Comparison:
    """Cooperation, an own hydrogen plant and batteries alone, each under four kinds of error.

    A case without uncertainty gets the paper's bands. Every schedule is replayed, and one that
    fails is kept and marked: see `Comparison.passed`. `criterion` takes the place of the case's.
    `extend_power` holds in every model, and `extend_gas` in Model 1, which alone has a trade.
    `workers` is as in `ieng.run`.
    """
    _require_trade(case)
    case, notices = prepare(with_criterion(case, criterion), deterministic=False)
    if case.settings.uncertainty is None:
        case = case.replace(
            settings=case.settings.model_copy(update={"uncertainty": _PAPERS_BANDS})
        )
        notices.append(_BANDS_ASSUMED)
        logger.warning("%s", _BANDS_ASSUMED)
    if (chosen := case.settings.bargaining.criterion) != "worst_cost":
        notices.append(_OTHER_CRITERION.format(chosen))
    if sink_band(case).any():
        notices.append(_GAS_BAND)
    with using(workers):
        runs = solve_study(case, Extensions(extend_power, extend_gas))
    if shedding := [run.name for run in runs.values() if run.is_distinct and run.sheds]:
        notices.append(f"Load is shed to hold the limits in {listing(shedding)}.")
    tables = study_tables(case, runs)
    summary = _summary(case, runs, tables["table_5"], notices)
    return Comparison(editable(case), tables, summary, runs)


def _require_trade(case: Case) -> None:
    require_case(case)
    for carrier in ("power", "gas"):
        if getattr(case, carrier) is None:
            raise InputError(
                f"{case.name} has no [{carrier}] section, and the study compares trade between two "
                "networks with doing without it. Add that network."
            )
    if not case.settings.has_trade:
        raise InputError(
            f"{case.name} has no electrolyser and no other converter, so the study's three models "
            "are one. Add one, or schedule it with `ieng run`."
        )
    for tank in case.settings.at("gas.hydrogen_tank"):
        if tank.end_e_mwh != tank.start_e_mwh:
            raise InputError(
                f"hydrogen_tank '{tank.name}' does not end where it starts, so the study's models "
                "would end with different amounts of hydrogen. Leave out its end_soc_percent."
            )


def _summary(case: Case, runs: Runs, robust: pd.DataFrame, notices: list[str]) -> dict[str, Any]:
    distinct = [run for run in runs.values() if run.is_distinct]
    verdicts = [replay.validation for run in distinct for replay in run.position.replays]
    verdicts += [run.commitment.validation for run in distinct]
    return {
        "format": FORMAT,
        "kind": "comparison",
        "case": case.name,
        "currency": case.settings.currency,
        "criterion": case.settings.bargaining.criterion,
        "costs": json.loads(robust.reset_index().to_json(orient="records")),
        "worst_case_proven": bool(robust["worst_case_proven"].all()),
        "validation": {
            "passed": all(run.valid for run in distinct),
            "not_checked": one_of_each_kind(text for each in verdicts for text in each.not_checked),
            "runs": len(distinct),
            "failed": [run.name for run in distinct if not run.valid],
        },
        "notices": notices,
        "inputs": [str(source) for source in case.sources],
        "versions": versions(),
    }

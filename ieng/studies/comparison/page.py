"""A comparison in words: as a page, and for the terminal."""

from collections.abc import Mapping
from typing import cast

import pandas as pd
import plotly.graph_objects as go

from ieng.report.page import KeyFigure, Page, Section
from ieng.report.phrases import assumed, counted, reservation, unchecked
from ieng.report.run.assumptions import assumptions
from ieng.results.data import ResultData
from ieng.studies.comparison.data import ComparisonData
from ieng.studies.comparison.runs import CASES, MODELS, run_name

_HEADINGS = {
    "power_cost": "Power operator",
    "gas_cost": "Gas operator",
    "joint_cost": "Both",
    "power_gain": "Power operator's gain",
    "gas_gain": "Gas operator's gain",
    "conversion_loss_percent": "Conversion loss, %",
    "marginal_cost_per_mwh": "Marginal cost per MWh",
    "grid_cost": "Import less export",
    "curtailment_cost": "Curtailment",
    "lost_load_cost": "Lost load",
    "natural_gas_cost": "Natural gas",
    "tank_cost": "Tanks",
    "payment_to_gas": "Payment to the gas operator",
    "power_cost_without_redispatch": "Power operator, held",
    "power_cost_with_redispatch": "Power operator, redispatched",
    "saving_percent": "Saving, %",
    "valid_without_redispatch": "Replay, held",
    "valid_with_redispatch": "Replay, redispatched",
    "worst_case_proven": "Worst case proven",
    "valid": "Replay",
}
_STATISTICS = {"mean": "Mean", "std": "Standard deviation"}
_VERDICTS = {True: "valid", False: "FAILS"}
_NOTHING = 0.005  # a gain that rounds to no money


def comparison_text(comparison: ComparisonData) -> str:
    robust = comparison.tables["table_5"]
    cells = robust.joint_cost.map(_amount) + robust.valid.map({True: " ", False: "!"})
    lines = [
        f"{comparison.case.name}: both operators' cost in {comparison.summary['currency']}, "
        "in the worst outcome",
        "",
        f"{'':<24}" + "".join(f"{f'Model {model} ':>20}" for model in MODELS),
        f"{'':<24}" + "".join(f"{words + ' ':>20}" for words in MODELS.values()),
    ]
    for case, words in CASES.items():
        lines.append(f"{f'Case {case}, {words}':<24}" + "".join(f"{c:>20}" for c in cells[case]))
    lines += ["", _headline(comparison), *_findings(comparison), _verdict(comparison)]
    lines += [f"  {each}" for each in _failures(comparison)]
    return "\n".join(line.rstrip() for line in lines)


def comparison_page(comparison: ComparisonData, figures: Mapping[str, go.Figure]) -> Page:
    case, tables, currency = comparison.case, comparison.tables, comparison.summary["currency"]

    def panels(number: int) -> list[go.Figure]:
        return [each for name, each in figures.items() if name.startswith(f"figure_{number}")]

    ingredients = _shown(tables["table_2"].drop(columns="valid")).T.rename_axis(currency)
    sections = [
        Section(
            "With an exact forecast",
            [
                "In Model 1 the two operators trade and share the surplus. In Model 2 the power "
                "operator runs the same converters and tanks on its own hydrogen. "
                "In Model 3 it has only its batteries. In Case 1 the forecast is exact; in Case 2 "
                "the load errs, in Case 3 the generation, and in Case 4 both.",
                f"Costs are in {currency} and include the payment. The conversion loss is the "
                "share of the energy that the converters take from the networks and do not give "
                "back. The marginal cost is that of one more MWh made from gas. "
                "(Tables I and II and Figure 4 of the paper.)",
            ],
            [_shown(tables["table_1"]), ingredients],
            panels(4),
        ),
        Section(
            "Battery redispatch",
            [
                "Each model keeps the plan that it made for an exact forecast, and meets its worst "
                "outcome. The batteries either hold their schedule or are redispatched, knowing "
                "the whole outcome. Curtailment and import adapt in both. (Table III.)"
            ],
            [_shown(tables["table_3"].drop(index=1, level="case"))],
        ),
        Section(
            "Robust against deterministic",
            [
                "Model 1 with a deal made for each Case, against the deal made for Case 1. Each "
                "meets its own worst outcome, with redispatch. (Table IV.)"
            ],
            [_of_plan(tables["table_4"], plan) for plan in ("robust", "deterministic")],
        ),
        Section(
            "The models under error",
            [
                "Every model plans robustly for every Case. A gain is what an operator saves "
                "against Model 3, worst outcome against worst outcome. (Table V, Figures 5 and 6.)"
            ],
            [_shown(tables["table_5"])],
            panels(5) + panels(6),
        ),
        Section(
            "The worst day",
            [
                "Models 1 and 2 when both load and generation err. Supply beyond the load line "
                "goes to the electrolysers, the batteries, export and losses. The marginal cost "
                "of power from gas includes what scarce hydrogen or pipe capacity is worth. "
                "(Figure 7.)"
            ],
            figures=panels(7),
        ),
        Section("Validation", [_verdict(comparison)], items=_failures(comparison)),
        assumptions(cast(ResultData, comparison)),  # it reads only the case and the summary
    ]
    return Page(
        title=f"{case.name}: three models compared",
        subtitle=(
            f"{counted(len(case.times), 'step')} of {case.step_h:g} h from "
            f"{case.times[0]:%Y-%m-%d %H:%M}. After Zhang et al., arXiv 2310.05999, section V."
        ),
        headline=_headline(comparison),
        tone="bad"
        if not tables["table_5"].valid.all()
        else "good"
        if comparison.passed
        else "warning",
        lead=[" ".join(_findings(comparison)), _verdict(comparison)],
        key_figures=_key_figures(comparison),
        sections=sections,
    )


def _headline(comparison: ComparisonData) -> str:
    robust, currency = comparison.tables["table_5"], comparison.summary["currency"]
    if not robust.valid.all():
        return "A model's own plan fails its replay, so the models cannot be ranked."
    cooperation, plant = (_surplus(robust, 1, model) for model in (1, 2))
    first = (
        f"saves {_amount(cooperation)} {currency}" if cooperation > _NOTHING else "saves nothing"
    )
    second = f"{_amount(plant)} {currency}" if plant > _NOTHING else "nothing"
    return f"With an exact forecast, cooperation {first}, and an own hydrogen plant {second}."


def _findings(comparison: ComparisonData) -> list[str]:
    robust, currency = comparison.tables["table_5"], comparison.summary["currency"]
    if not robust.valid.all():
        return []
    cooperation, plant = (_amount(_surplus(robust, 4, model)) for model in (1, 2))
    lines = [f"In the worst outcome of both errors they save {cooperation} and {plant} {currency}."]
    runs = comparison.tables["runs"].loc[1]
    if runs.valid[4, "deterministic"] and (loss := -runs.power_gain[4, "deterministic"]) > _NOTHING:
        lines.append(
            f"There, the deterministic deal leaves the power operator {_amount(loss)} {currency} "
            "worse off than no deal."
        )
    if not comparison.summary["worst_case_proven"]:
        lines.append("Some worst cases are the worst found, and not proven.")
    return lines


def _key_figures(comparison: ComparisonData) -> list[KeyFigure]:
    tables, currency = comparison.tables, comparison.summary["currency"]
    robust, held, plans = tables["table_5"], tables["table_3"].loc[1, 4], tables["table_4"].loc["4"]
    if not robust.valid.all():
        return []
    alone = abs(robust.joint_cost[1, 3])
    share = f"{100 * _surplus(robust, 1, 1) / alone:z.2f} %" if alone else "none"
    redispatch = held.power_cost_without_redispatch - held.power_cost_with_redispatch
    robustness = plans.deterministic_joint_cost - plans.robust_joint_cost

    def worth(value: float, comparable: bool) -> str:
        return f"{_amount(value)} {currency}" if comparable else "limits broken"

    both_valid = held.valid_without_redispatch and held.valid_with_redispatch
    return [
        KeyFigure("Surplus of cooperation", share, "of both costs, with an exact forecast"),
        KeyFigure(
            "Worth of a robust deal",
            worth(robustness, plans.deterministic_valid),
            "to both, in the worst outcome of Case 4",
        ),
        KeyFigure(
            "Worth of redispatch",
            worth(redispatch, both_valid),
            "in the deterministic deal's worst outcome",
        ),
    ]


def _verdict(comparison: ComparisonData) -> str:
    verdict = comparison.summary["validation"]
    if verdict["passed"]:
        return (
            f"Valid: the nonlinear simulation of all {verdict['runs']} runs breaks no limit"
            f"{reservation(verdict['not_checked'])}."
        )
    return (
        f"NOT VALID: {len(verdict['failed'])} of {verdict['runs']} runs break a limit in the "
        "nonlinear simulation, so their costs cannot be had."
    )


def _failures(comparison: ComparisonData) -> list[str]:
    """What is not checked or is assumed, and the first violation of each run that has any."""
    lines = unchecked(comparison.summary["validation"]["not_checked"])
    lines += assumed(comparison.summary["notices"])
    for run, found in comparison.tables["violations"].groupby(["model", "case", "plan"]):
        more = f", and {len(found) - 1} more" if len(found) > 1 else ""
        lines.append(f"{run_name(*run)}/{found.outcome.iloc[0]}: {found.finding.iloc[0]}{more}")
    return lines


def _surplus(robust: pd.DataFrame, case: int, model: int) -> float:
    return robust.joint_cost[case, 3] - robust.joint_cost[case, model]


def _amount(value: float) -> str:
    return "unknown" if pd.isna(value) else f"{value:z,.2f}"


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """With words for its verdicts, and for the names of its rows and columns."""
    verdicts = {name: table[name].map(_VERDICTS) for name in table.filter(like="valid")}
    rows = [
        _STATISTICS.get(keys[0])
        or ",\N{NO-BREAK SPACE}".join(
            f"{kind.title()}\N{NO-BREAK SPACE}{key}"
            for kind, key in zip(table.index.names, keys, strict=True)
        )
        for keys in table.index.to_frame().itertuples(index=False)
    ]
    return table.assign(**verdicts).set_axis(rows).rename(columns=_heading)


def _of_plan(table: pd.DataFrame, plan: str) -> pd.DataFrame:
    columns = table.filter(like=plan).rename(columns=lambda name: name.removeprefix(f"{plan}_"))
    return _shown(columns).rename_axis(f"{plan.title()} deal")


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " ").capitalize())

"""A comparison as a page with the counterparts of the paper's Figures 4-7, and for the terminal."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.devices import TRADED_KINDS
from ieng.devices.battery.figures import battery_table
from ieng.model.trade import Converters
from ieng.result import quantities
from ieng.result.page import KeyFigure, Page, Section
from ieng.result.phrases import amount, assumed, counted, reservation, unchecked
from ieng.result.plots import style
from ieng.result.plots.operation import FLOW_COLOURS
from ieng.result.report import assumptions
from ieng.steps import is_dated
from ieng.tasks.compare.solving import CASES, MODELS, Run, Runs, run_name
from ieng.tasks.compare.tables import ComparisonData, marginal_cost_per_mwh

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

_CASE_LINES = {
    1: (style.GREY, "solid"),
    2: (style.POWER, "dash"),
    3: (style.HYDROGEN, "dot"),
    4: (style.GAS, "solid"),
}
_CASE_LABELS = [f"Case {number}<br>{words}" for number, words in CASES.items()]
_IDLE_MW = 1e-5
_SOME_SHARE = 0.01  # of its output: less is the solver's noise


def comparison_text(comparison: ComparisonData) -> str:
    robust = comparison.tables["table_5"]
    cells = robust.joint_cost.map(amount) + robust.valid.map({True: " ", False: "!"})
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
        assumptions(case, comparison.summary),
    ]
    return Page(
        title=f"{case.name}: three models compared",
        subtitle=(
            f"{counted(len(case.times), 'step')} of {case.step_h:g} h"
            + f" from {case.times[0]:%Y-%m-%d %H:%M}" * is_dated(case.times)
            + ". After Zhang et al., arXiv 2310.05999, section V."
        ),
        headline=_headline(comparison),
        tone="bad"
        if not tables["table_5"].valid.all()
        else "good"
        if comparison.passed and not _cautions(comparison)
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
    first = f"saves {amount(cooperation)} {currency}" if cooperation > _NOTHING else "saves nothing"
    second = f"{amount(plant)} {currency}" if plant > _NOTHING else "nothing"
    finding = f"With an exact forecast, cooperation {first}, and an own hydrogen plant {second}."
    return " ".join([finding, *_cautions(comparison)])


def _cautions(comparison: ComparisonData) -> list[str]:
    """What makes a saving less than it seems."""
    runs, currency, lines = comparison.tables["runs"], comparison.summary["currency"], []
    deals = runs.xs((1, "robust"), level=("model", "plan"))["forecast_power_gain"]
    if (loss := -deals.min()) > _NOTHING:
        lines.append(
            f"If the forecast comes true, the power operator loses {amount(loss)} {currency} by "
            f"the robust deal of Case {deals.idxmin()}."
        )
    plant = runs.xs((2, "robust"), level=("model", "plan"))
    if (plant["both_ways_mwh"] > _SOME_SHARE * plant["fuel_cell_mwh"] + _IDLE_MW).any():
        lines.append(
            "The own plant runs its electrolyser and its fuel cell at once, so it saves by "
            "wasting power."
        )
    return lines


def _findings(comparison: ComparisonData) -> list[str]:
    robust, currency = comparison.tables["table_5"], comparison.summary["currency"]
    if not robust.valid.all():
        return []
    cooperation, plant = (amount(_surplus(robust, 4, model)) for model in (1, 2))
    lines = [f"In the worst outcome of both errors they save {cooperation} and {plant} {currency}."]
    runs = comparison.tables["runs"].loc[1]
    if runs.valid[4, "deterministic"] and (loss := -runs.power_gain[4, "deterministic"]) > _NOTHING:
        lines.append(
            f"There, the deterministic deal leaves the power operator {amount(loss)} {currency} "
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
        return f"{amount(value)} {currency}" if comparable else "limits broken"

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


def study_figures(case: Case, runs: Runs, table: pd.DataFrame) -> dict[str, go.Figure]:
    """`table` has a row for each run. Panels that stand side by side share their scale."""
    robust = table.xs("robust", level="plan")
    panels = {
        "4": [_conversion(case, runs[model, 1, "robust"]) for model in (1, 2)],
        "5": [_gains(case, model, robust.loc[model]) for model in (1, 2)],
        "7": [_operation(case, runs[model, 4, "robust"]) for model in (1, 2)],
    }
    costs = [_marginal_costs(case, runs[model, 4, "robust"]) for model in (1, 2)]
    for pair in (*panels.values(), costs):
        _share_scale(pair)
    panels["6"] = [_gas_margin(case, robust.loc[1]), _gas_sold(case, runs)]
    panels["7"] += costs
    return {
        f"figure_{number}{letter}": figure
        for number in sorted(panels)
        for letter, figure in zip("abcd", panels[number], strict=False)
    }


def _conversion(case: Case, run: Run) -> go.Figure:
    figure = style.time_figure(_title(run, "conversion"), "MW into the power network", case.times)
    flows = _flows(run)[[kind.look.plural for kind in TRADED_KINDS if case.settings.entries(kind)]]
    figure.add_traces(_stacked(case, flows))
    if not run.commitment.trade.any():
        _note(figure, "No converter runs: it would save nothing.")
    return figure


def _operation(case: Case, run: Run) -> go.Figure:
    title = _title(run, "worst outcome of Case 4")
    figure = style.time_figure(title, "MW into the power network", case.times)
    figure.update_layout(height=420)
    flows = _flows(run)
    figure.add_traces(_stacked(case, flows.loc[:, (flows.abs() > _IDLE_MW).any()]))
    load = quantities.load_mw(run.position.worst.case)
    return figure.add_trace(style.steps(_edges(case), load, "Load", style.INK))


def _marginal_costs(case: Case, run: Run) -> go.Figure:
    title = _title(run, "marginal costs in Case 4")
    figure, edges = style.time_figure(title, _per_mwh(case), case.times), _edges(case)
    figure.add_trace(style.steps(edges, series.import_price(case), "Import", style.POWER))
    if np.isfinite(cost := marginal_cost_per_mwh(case, run.commitment)).any():
        figure.add_trace(_broken_steps(edges, cost, "Power from gas, while it runs", style.GAS))
    if len(batteries := battery_table(CaseInputs(case))):
        wear = (batteries.wear_cost_per_mwh * (1 + batteries.efficiency**-2)).min()
        name = "Batteries, wear alone"
        figure.add_trace(style.steps(edges, [wear] * len(case.times), name, style.STORAGE, "dash"))
    return figure


def _gains(case: Case, model: int, by_case: pd.DataFrame) -> go.Figure:
    title = f"Model {model} ({MODELS[model]}): gain over Model 3"
    figure = style.new_figure(title, case.settings.currency)
    figure.add_trace(_bars(by_case.power_gain, by_case.valid, "Power operator", style.POWER))
    if model == 1:
        figure.add_trace(_bars(by_case.gas_gain, by_case.valid, "Gas operator", style.GAS))
    return figure.update_layout(bargap=0.2 if model == 1 else 0.6)


def _gas_margin(case: Case, by_case: pd.DataFrame) -> go.Figure:
    figure = style.new_figure("Model 1: gas operator's margin on the fuel sold", _per_mwh(case))
    name = "Agreed price less marginal cost"
    figure.add_trace(_bars(by_case.gas_margin_per_mwh, by_case.valid, name, style.GAS))
    if by_case.gas_margin_per_mwh.isna().all():
        _note(figure, "No fuel is sold.")
    return figure.update_layout(bargap=0.6)


def _gas_sold(case: Case, runs: Runs) -> go.Figure:
    figure = style.time_figure("Model 1: fuel sold", "MW of gas", case.times)
    for number, (colour, dash) in reversed(_CASE_LINES.items()):
        sold = Converters.of(case).energy_mwh(runs[1, number, "robust"].commitment.trade)[1]
        line = style.steps(_edges(case), sold / case.step_h, f"Case {number}", colour, dash)
        figure.add_trace(line.update(legendrank=number))
    return figure.update_yaxes(rangemode="tozero")


def _flows(run: Run) -> pd.DataFrame:
    worst = run.position.worst
    return quantities.power_flows(worst.case, worst.schedule, worst.validation.state)


def _stacked(case: Case, flows: pd.DataFrame) -> list[go.Scatter]:
    """What feeds the network piles up from zero, and what draws from it piles down."""
    traces = []
    absent = {kind.look.plural for kind in TRADED_KINDS if not case.settings.entries(kind)}
    for name, values in flows.items():
        colour = FLOW_COLOURS[name]
        parts = {"in": values.clip(lower=0), "out": values.clip(upper=0)}
        shown = [side for side, part in parts.items() if (part.abs() > _IDLE_MW).any()]
        if not shown and name not in absent:
            shown = ["in"]
        for side in shown:
            trace = style.steps(_edges(case), parts[side], name, colour)
            trace.update(stackgroup=side, fillcolor=style.tint(colour, 0.75), line_width=0)
            traces.append(trace.update(legendgroup=name, showlegend=side == shown[0]))
    return traces


def _broken_steps(edges: Sequence[str], values: ArrayLike, name: str, colour: str) -> go.Scatter:
    """Each step has both its ends, so that one between two gaps is still drawn."""
    return go.Scatter(
        x=np.repeat(edges, 2)[1:-1],
        y=np.repeat(values, 2),
        name=name,
        mode="lines",
        line={"color": colour, "width": 3},
    )


def _bars(by_case: pd.Series, valid: pd.Series, name: str, colour: str) -> go.Bar:
    labels = [
        ("" if np.isnan(value) else f"{value:z,.1f}") + ("" if passed else "<br>not valid")
        for value, passed in zip(by_case, valid, strict=True)
    ]
    return go.Bar(
        x=_CASE_LABELS,
        y=by_case.to_numpy(),
        name=name,
        marker_color=colour,
        text=labels,
        textposition="outside",
        cliponaxis=False,
    )


def _share_scale(figures: Sequence[go.Figure]) -> None:
    ends = [0.0]
    for figure in figures:
        piles: dict[object, np.ndarray] = {}
        for position, trace in enumerate(figure.data):
            pile = getattr(trace, "stackgroup", None) or position
            piles[pile] = piles.get(pile, 0) + np.nan_to_num(trace.y)
        ends += [end for values in piles.values() for end in (values.min(), values.max())]
    room = 0.1 * (max(ends) - min(ends)) or 1.0
    for figure in figures:
        figure.update_yaxes(range=[min(ends) - room * (min(ends) < 0), max(ends) + room])


def _note(figure: go.Figure, text: str) -> None:
    figure.add_annotation(text=text, x=0.5, y=0.7, xref="paper", yref="paper", showarrow=False)


def _title(run: Run, subject: str) -> str:
    return f"Model {run.model}: {subject}{'' if run.valid else ' (NOT VALID)'}"


def _edges(case: Case) -> list[str]:
    return style.step_edges(case.times, case.step_h)


def _per_mwh(case: Case) -> str:
    return f"{case.settings.currency}/MWh"

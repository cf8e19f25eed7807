"""The counterparts of the paper's Figures 4-7."""

from collections.abc import Sequence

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
from ieng.report.plots import style
from ieng.report.plots.operation import FLOW_COLOURS
from ieng.results import quantities
from ieng.studies.comparison.runs import CASES, MODELS, Run, Runs
from ieng.studies.comparison.tables import marginal_cost_per_mwh

_CASE_LINES = {
    1: (style.GREY, "solid"),
    2: (style.POWER, "dash"),
    3: (style.HYDROGEN, "dot"),
    4: (style.GAS, "solid"),
}
_CASE_LABELS = [f"Case {number}<br>{words}" for number, words in CASES.items()]
_IDLE_MW = 1e-5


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
    return quantities.power_flows(worst.schedule, worst.validation.state)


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

"""The plots of a simulation."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.report.plots import style
from ieng.studies.simulation.data import SimulationData
from ieng.studies.simulation.plans import DETERMINISTIC, NO_TRADE, PLAN
from ieng.studies.simulation.sets import GAS_DEMAND
from ieng.studies.simulation.text import operators, plan_names

_COLOURS = {PLAN: style.POWER, DETERMINISTIC: style.GAS, NO_TRADE: style.GREY}
_DRAWN_SAMPLES = 30


def all_figures(simulation: SimulationData) -> dict[str, go.Figure]:
    """Named `<operator>_cost`, `outcome.<group>`, or for what is operated."""
    figures = {}
    for operator in operators(simulation.summary):
        costs = simulation.costs[f"{operator}_cost"].groupby("plan")
        if operator == "power" or costs.std().max() > 0.01:
            figures[f"{operator}_cost"] = _costs(simulation, operator)
    for group, steps in simulation.outcomes.groupby("group", sort=False):
        if steps[["forecast_mw", "actual_mw"]].any(axis=None):
            figures[f"outcome.{group}"] = _outcomes(simulation, group, steps)
    states = simulation.states
    has_band = GAS_DEMAND in simulation.outcomes.index.unique("group")
    blend = states[["max_h2_percent"] if has_band else []]
    for name, title, unit, values in (
        ("import", "Import", "MW", states.filter(regex=r"^ext_grid\.")),
        ("curtailment", "Curtailment", "MW", states[["curtailed_mw"]]),
        ("storage", "Batteries after each step", "MWh", states.filter(regex=r"^storage\.")),
        ("min_voltage", "Lowest voltage", "pu", states[["min_vm_pu"]]),
        ("max_voltage", "Highest voltage", "pu", states[["max_vm_pu"]]),
        ("max_hydrogen", "Most hydrogen", "% by volume", blend),
    ):
        if len(values.columns):
            total = values.sum(axis="columns", min_count=1).round(5)
            figures[name] = _operation(simulation, title, unit, total)
    if len(simulation.violations):
        figures["violations"] = _violations(simulation)
    return figures


def _costs(simulation: SimulationData, operator: str) -> go.Figure:
    summary, names = simulation.summary, plan_names(simulation.summary)
    title = f"The {operator} operator's cost, with the payment"
    figure = style.new_figure(title, "", summary["currency"], height=150 + 70 * len(names))
    rows = {key: -row for row, key in enumerate(names)}
    runs = simulation.costs.reset_index().dropna(subset=f"{operator}_cost")
    # Each outcome keeps its own height in every row, so that no point hides another.
    lift = pd.factorize(runs["outcome"])[0] * 0.618 % 1 - 0.5 if summary["outcomes"] > 1 else 0
    runs["height"] = runs["plan"].map(rows) + 0.5 * lift
    broken = runs["violations"] > 0
    for name, chosen, marker in (
        ("Holds every limit", runs[~broken], {"color": style.tint(style.POWER, 0.75)}),
        ("Breaks a limit", runs[broken], {"color": style.LIMIT, "symbol": "x"}),
    ):
        if len(chosen):
            figure.add_scatter(
                x=chosen[f"{operator}_cost"],
                y=chosen["height"],
                text=chosen["outcome"],
                name=name,
                mode="markers",
                marker=marker | {"size": 9},
                hovertemplate="%{text}: %{x:,.2f}<extra></extra>",
            )
    figure.add_scatter(
        x=[summary["plans"][key]["promised_cost"][operator] for key in names],
        y=list(rows.values()),
        name="Promised",
        mode="markers",
        marker={"symbol": "line-ns", "size": 32, "line": {"width": 2.5, "color": style.INK}},
        hovertemplate="Promised: %{x:,.2f}<extra></extra>",
    )
    figure.update_yaxes(
        tickvals=list(rows.values()),
        ticktext=[f"{name} " for name in names.values()],
        range=[0.5 - len(rows), 0.5],
        zeroline=False,
    )
    return figure.update_layout(hovermode="closest")


def _outcomes(simulation: SimulationData, group: str, steps: pd.DataFrame) -> go.Figure:
    figure, edges = _over_time(simulation, f"{group}: forecast and outcome", "MW")
    outcomes = [each for _, each in steps.groupby("outcome", sort=False)][:_DRAWN_SAMPLES]
    first, is_single = outcomes[0], len(outcomes) == 1
    figure.add_traces(style.band(edges, first["low_mw"], first["high_mw"], "Band", style.POWER))
    name = "Outcome" if is_single else f"{len(outcomes)} samples"
    for outcome in outcomes:
        line = style.steps(edges, outcome["actual_mw"].round(5), name, style.INK)
        if not is_single:
            line.update(legendgroup=name, showlegend=outcome is first, hoverinfo="skip")
            line.update(line={"width": 1, "color": style.tint(style.INK, 0.25)})
        figure.add_trace(line)
    figure.add_trace(style.steps(edges, first["forecast_mw"], "Forecast", style.POWER, "dash"))
    return figure


def _operation(simulation: SimulationData, title: str, unit: str, values: pd.Series) -> go.Figure:
    varies = simulation.summary["outcomes"] > 1
    figure, edges = _over_time(simulation, title + ": median and range" * varies, unit)
    for key, name in reversed(plan_names(simulation.summary).items()):
        by_step = values.xs(key, level="plan").groupby("time")
        if varies:
            area = style.band(edges, by_step.min(), by_step.max(), name, _COLOURS[key])
            figure.add_traces([each.update(showlegend=False, hoverinfo="skip") for each in area])
        line = style.steps(edges, by_step.median(), name, _COLOURS[key])
        figure.add_trace(line.update(legendgroup=name, line_dash="solid" if key == PLAN else "dot"))
    if values.max() - values.min() < 1e-3:  # or the axis would zoom in on the solver's last digits
        figure.update_yaxes(range=[values.mean() - 0.01, values.mean() + 0.01])
    return figure.update_layout(legend_traceorder="reversed")


def _violations(simulation: SimulationData) -> go.Figure:
    figure, edges = _over_time(simulation, "Outcomes that break a limit, by step", "Outcomes")
    found = simulation.violations.drop_duplicates(["outcome", "plan", "step"])
    for key, name in plan_names(simulation.summary).items():
        steps = found["step"][found["plan"] == key].dropna().astype(int)
        counts = np.bincount(steps, minlength=len(edges) - 1)
        dash = "solid" if key == PLAN else "dot"
        figure.add_trace(style.steps(edges, counts, name, _COLOURS[key]).update(line_dash=dash))
    most = found.groupby(["plan", "step"]).size().max()
    return figure.update_yaxes(dtick=1 + most // 6)


def _over_time(simulation: SimulationData, title: str, unit: str) -> tuple[go.Figure, list[str]]:
    times = simulation.schedules.index.unique("time")
    edges = style.step_edges(times, simulation.summary["step_minutes"] / 60)
    return style.time_figure(title, unit, times), edges

"""How the result was reached: worst case, repair and convergence. None is nothing to show."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.case.case import Case
from ieng.case.uncertainty import uncertainty_set
from ieng.report.plots import style
from ieng.results.data import ResultData
from ieng.results.quantities import available_mw, load_mw

_ZERO_RESIDUAL = 1e-9  # where a logarithmic axis draws an exact agreement


def worst_load(result: ResultData) -> go.Figure | None:
    return _worst(result, "Load", load_mw, style.INK)


def worst_generation(result: ResultData) -> go.Figure | None:
    return _worst(result, "Available generation", available_mw, style.POWER)


def cone_slack(result: ResultData) -> go.Figure | None:
    if (slack := result.history.get("repair")) is None:
        return None
    case = result.case
    figure = style.time_figure("Losses that the relaxation invents", "kW", case.times)
    edges = style.step_edges(case.times, case.step_h)
    schedules = {"": ("", "solid")}
    if result.summary["agreement"]:
        schedules["standalone_"] = (", without trade", "dot")
    for prefix, (which, dash) in schedules.items():
        for when, colour in (("before", style.LIMIT), ("after", style.HYDROGEN)):
            slack_kw = 1000 * slack[f"{prefix}slack_{when}_mw"]
            name = f"{when.capitalize()} repair{which}"
            figure.add_trace(style.steps(edges, slack_kw, name, colour, dash))
    top_kw = max(1000 * slack.max(axis=None), 1.0)  # the solver's noise should not fill the plot
    return figure.update_yaxes(range=[-0.04 * top_kw, 1.05 * top_kw])


def admm(result: ResultData) -> go.Figure | None:
    if (rounds := result.history.get("admm")) is None:
        return None
    residuals = rounds.clip(lower=_ZERO_RESIDUAL)
    lines = {
        "Quantities, MW": residuals["primal_residual_mw"],
        f"Marginal values, {result.summary['currency']} per MWh": residuals[
            "dual_residual_per_mwh"
        ],
    }
    figure = _by_round("ADMM: how far the operators are apart", "Residual", lines)
    return figure.update_yaxes(type="log", exponentformat="power")


def robust_search(result: ResultData) -> go.Figure | None:
    if len(rounds := result.history.get("robust", pd.DataFrame())) < 2:
        return None
    lines = {
        "By the scenarios so far": rounds["master_surplus"].round(2),
        "By the worst outcome found": rounds["found_surplus"].round(2),
    }
    title = "Robust search: its estimate of the surplus"
    return _by_round(title, result.summary["currency"], lines)


def _worst(
    result: ResultData, title: str, p_mw: Callable[[Case], pd.Series], colour: str
) -> go.Figure | None:
    case = result.case
    if "worst" not in result.scenarios or not (forecast := p_mw(case)).any():
        return None
    outcomes = uncertainty_set(case)
    low, high = (p_mw(outcomes.outcome(np.full_like(outcomes.up, side))) for side in (-1, 1))
    worst = p_mw(case.replace(profiles=result.scenarios["worst"].profiles))
    edges = style.step_edges(case.times, case.step_h)
    return style.time_figure(f"{title} in the worst case", "MW", case.times).add_traces(
        [
            *style.band(edges, low, high, "Band of forecast error", style.GREY),
            style.steps(edges, forecast, "Forecast", colour, "dot"),
            style.steps(edges, worst, "Worst case", style.LIMIT),
        ]
    )


def _by_round(title: str, unit: str, lines: dict[str, pd.Series]) -> go.Figure:
    figure = style.new_figure(title, unit, "Round")
    for name, values in lines.items():
        figure.add_scatter(x=values.index, y=values, name=style.label(name), mode="lines+markers")
        figure.update_xaxes(tick0=0, dtick=1 + len(values) // 12)
    return figure.update_yaxes(hoverformat=".5~g")

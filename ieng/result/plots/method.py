"""Plots of the method itself: its exactness and its convergence."""

import pandas as pd
import plotly.graph_objects as go

from ieng.result.data import ResultData
from ieng.result.plots import style
from ieng.steps import step_names

_ZERO_RESIDUAL = 1e-9  # where a logarithmic axis draws an exact agreement
_MOST_STARTS = 8


def voltage_error(result: ResultData) -> go.Figure | None:
    return _against_simulator(result, "power", "voltage", "pu", style.POWER)


def pressure_error(result: ResultData) -> go.Figure | None:
    return _against_simulator(result, "gas", "pressure", "bar", style.GAS)


def descent(result: ResultData) -> go.Figure | None:
    """The starts that end dearest."""
    if (iterates := result.history.get("descent")) is None:
        return None
    ends = iterates.groupby("start")["power_cost"].max().nlargest(_MOST_STARTS).sort_index()
    lines = {
        f"Start {start}": iterates.loc[[start]].set_index("iterate")["power_cost"].round(2)
        for start in ends.index
    }
    title = "Search for the worst outcome: the power operator's cost"
    return _by_round(title, result.summary["currency"], lines).update_xaxes(title_text="Iterate")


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
    residuals = rounds.filter(like="residual").clip(lower=_ZERO_RESIDUAL)
    lines = {
        "Quantities, MW": residuals["primal_residual_mw"],
        f"Marginal values, {result.summary['currency']} per MWh": residuals[
            "dual_residual_per_mwh"
        ],
    }
    figure = _by_round("ADMM: how far the operators are apart", "Residual", lines)
    for first in rounds.index[rounds.get("restart", 0 * rounds.iloc[:, 0]).diff() > 0]:
        figure.add_vline(first - 0.5, line={"color": style.GREY, "dash": "dot", "width": 1})
    return figure.update_yaxes(type="log", exponentformat="power")


def robust_search(result: ResultData) -> go.Figure | None:
    if (rounds := result.history.get("robust")) is None:
        return None
    lines = {
        "At most, by the scenarios so far": rounds["master_surplus"].round(2),
        "Delivered in the worst outcome found": rounds["found_surplus"].round(2),
    }
    title = "Robust search: both bounds on the surplus"
    return _by_round(title, result.summary["currency"], lines)


def _by_round(title: str, unit: str, lines: dict[str, pd.Series]) -> go.Figure:
    figure = style.new_figure(title, unit, "Round")
    for name, values in lines.items():
        figure.add_scatter(x=values.index, y=values, name=style.label(name), mode="lines+markers")
    figure.update_xaxes(tick0=0, dtick=1 + max(map(len, lines.values()), default=0) // 12)
    return figure.update_yaxes(hoverformat=".5~g")


def _against_simulator(
    result: ResultData, network: str, quantity: str, unit: str, colour: str
) -> go.Figure | None:
    """A point for each step of each schedule, at the node where the two differ most."""
    if result.exactness.empty:
        return None
    rows = result.exactness[result.exactness["network"] == network].dropna(subset="error")
    if len(rows) < 2:
        return None
    figure = style.new_figure(
        f"Model against simulator: {quantity}", f"Model, {unit}", f"Simulator, {unit}"
    )
    times = result.case.times
    ends = [rows["simulator"].min(), rows["simulator"].max()]
    figure.add_scatter(x=ends, y=ends, name="Equal", mode="lines", line_color=style.GREY)
    figure.add_scatter(
        x=rows["simulator"],
        y=rows["model"],
        text=rows["node"]
        + ", "
        + rows["schedule"]
        + ", "
        + rows["time"].map(dict(zip(times, step_names(times), strict=True))),
        name="The node that differs most, in each step",
        mode="markers",
        marker_color=colour,
    )
    return figure.update_layout(hovermode="closest")

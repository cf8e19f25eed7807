"""Prices by place and time."""

import pandas as pd
import plotly.graph_objects as go

from ieng.report.plots import maps, style
from ieng.report.plots.positions import power_drawing
from ieng.results.data import ResultData
from ieng.results.quantities import by_element

_MOST_APART = 6  # more junctions than this are drawn as a band


def power_prices(result: ResultData) -> go.Figure | None:
    prices = by_element(result.marginal, "bus", "lam_p")
    if prices.empty or len(prices) == 1:
        return None
    figure, edges = _time_figure(result, "Marginal cost of load")
    figure.add_traces(
        style.band(edges, prices.min(axis=1), prices.max(axis=1), "All buses", style.SKY)
    )
    mean = prices.mean()
    for bus, word, colour in (
        (mean.idxmax(), "dearest", style.LIMIT),
        (mean.idxmin(), "cheapest", style.POWER),
    ):
        figure.add_trace(style.steps(edges, prices[bus], f"Bus {bus}, the {word}", colour))
    return figure


def hydrogen_values(result: ResultData) -> go.Figure | None:
    values = by_element(result.marginal, "junction", "lam_h2")
    if values.empty:
        return None
    figure, edges = _time_figure(result, "Marginal value of hydrogen")
    if values.shape[1] > _MOST_APART:
        low, high = values.min(axis=1), values.max(axis=1)
        return figure.add_traces(style.band(edges, low, high, "All junctions", style.HYDROGEN))
    for (junction, row), colour in zip(values.items(), style.COLOURS[2:], strict=False):
        figure.add_trace(style.steps(edges, row, f"Junction {junction}", colour))
    return figure


def price_map(result: ResultData) -> go.Figure | None:
    prices = by_element(result.marginal, "bus", "lam_p")
    if prices.empty or (net := result.case.power) is None:
        return None
    title = "Marginal cost of load" + ", mean of all steps" * (len(prices) > 1)
    unit = style.label(f"{result.case.settings.currency}/MWh")
    return maps.node_map(power_drawing(net), title, net.bus, "bus", prices.mean(), "lam_p", unit)


def _time_figure(result: ResultData, title: str) -> tuple[go.Figure, list[str]]:
    case = result.case
    figure = style.time_figure(title, f"{case.settings.currency} per MWh", case.times)
    figure.update_yaxes(rangemode="tozero")  # or a constant price would show the solver's noise
    return figure, style.step_edges(pd.DatetimeIndex(case.times), case.step_h)

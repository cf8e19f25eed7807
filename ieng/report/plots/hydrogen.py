"""The hydrogen on its way through the pipes, under dynamic flow. None is nothing to show."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.physics.gas.dynamic.day import CHANGE_MINUTES
from ieng.report.plots import style
from ieng.report.plots.maps import gas_map
from ieng.results.customers import customers, follows_hydrogen
from ieng.results.data import ResultData
from ieng.results.quantities import by_element

_MOST_COLOURS = 300_000  # junctions times positions of the slider: more make the page slow


def hydrogen_network(result: ResultData) -> go.Figure | None:
    """It opens at the step in which the share differs most along the network."""
    if not follows_hydrogen(result):
        return None
    percent, times = by_element(result.state, "junction", "h2_percent"), result.case.times
    shown = range(0, len(times), -(-percent.size // _MOST_COLOURS))
    opening = int(np.nan_to_num(percent.iloc[shown].std(axis="columns")).argmax())
    title = "Gas network: hydrogen, as the mean of a step"
    figure = gas_map(result, title, percent.iloc[shown[opening]], "h2_percent", "%")
    (trace,) = (at for at, each in enumerate(figure.data) if each.marker.colorscale)
    figure.data[trace].update(
        marker={"cmin": 0, "cmax": percent.max(axis=None)},
        hovertemplate="%{text}<br>%{marker.color:.2f} %<extra></extra>",
    )
    clock = "%H:%M" if times[0].date() == times[-1].date() else "%d %b %H:%M"
    positions = [
        {
            "label": f"{times[step]:{clock}}",
            "method": "restyle",
            "args": [{"marker.color": [percent.iloc[step].round(2).tolist()]}, [trace]],
        }
        for step in shown
    ]
    slider = {
        "steps": positions,
        "active": opening,
        "currentvalue": {"prefix": "Step from ", "font": {"size": 12}},
        "font": {"size": 10},
        "pad": {"t": 4, "b": 30},
    }
    return figure.update_layout(sliders=[slider], height=500)


def hydrogen_at_customers(result: ResultData) -> go.Figure | None:
    if not follows_hydrogen(result):
        return None
    reached = customers(result).dropna()
    if reached.empty:
        return None
    times = result.case.times
    figure = style.time_figure("Customers: arrival, peak and fastest change", "% by volume", times)
    arrival = times[0].tz_localize(None) + pd.to_timedelta(reached["h2_arrival_h"], unit="h")
    for quantity, name, colour, symbol in (
        ("h2_change_percent", f"Largest change in {CHANGE_MINUTES} minutes", style.GAS, "diamond"),
        ("max_h2_percent", "Peak", style.HYDROGEN, "circle"),
    ):
        figure.add_scatter(
            x=arrival.dt.round("min").dt.strftime("%Y-%m-%d %H:%M").tolist(),
            y=reached[quantity].round(2).to_numpy(),
            text=[style.label(each) for each in reached.index],
            hovertemplate="%{text}<br>arrival %{x|%H:%M}<br>%{y:.2f}<extra></extra>",
            name=name,
            mode="markers",
            marker={
                "color": colour,
                "symbol": symbol,
                "size": np.clip(90 / np.sqrt(len(reached)), 4, 9),
            },
        )
    figure.update_xaxes(title_text=figure.layout.xaxis.title.text.replace("Time", "Arrival"))
    return figure.update_yaxes(rangemode="tozero").update_layout(hovermode="closest", height=500)

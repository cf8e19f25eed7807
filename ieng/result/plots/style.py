"""The look that all plots share, and the traces that they are made of."""

import html
from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from ieng.steps import is_dated, step_names

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
POWER, GAS, HYDROGEN, STORAGE = "#0072b2", "#d98a00", "#009e73", "#b5649a"
LIMIT, SKY, GREY, INK = "#c93c1e", "#56b4e9", "#8793a0", "#1c2733"
COLOURS = (POWER, GAS, HYDROGEN, STORAGE, SKY, LIMIT, GREY, INK)
_GRID = "#e7ebef"
_EDGE = "%Y-%m-%d %H:%M:%S"
_MOST_TICKS = 5  # of names that are given, which Plotly cannot thin out on a narrow page


def label(text: object) -> str:
    """Plotly reads tags in its labels, so a user's text goes through here."""
    return html.escape(str(text), quote=False)


def new_figure(title: str, y_title: str, x_title: str = "", height: int = 330) -> go.Figure:
    """An empty figure. The titles are plain text, and those of the axes should name the unit."""
    axis = {"gridcolor": _GRID, "linecolor": "#c3cbd3", "automargin": True}
    return go.Figure(
        layout={
            "template": {},
            "title": {
                "text": label(title),
                "font": {"size": 14, "weight": 600},
                "x": 0.01,
                "y": 1,
                "yanchor": "top",
                "pad": {"t": 12},
            },
            "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "color": INK},
            "height": height,
            "margin": {"l": 60, "r": 20, "t": 42, "b": 40},
            "colorway": COLOURS,
            "xaxis": axis | {"title": {"text": label(x_title), "standoff": 6}, "zeroline": False},
            "yaxis": axis
            | {"title": {"text": label(y_title), "standoff": 8}, "zerolinecolor": "#c3cbd3"},
            "showlegend": True,
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 0,
                "yref": "container",
                "yanchor": "bottom",
            },
            "hovermode": "x unified",
            "hoverlabel": {"namelength": -1},
        }
    )


def time_figure(title: str, y_title: str, times: pd.DatetimeIndex) -> go.Figure:
    """An empty figure for traces along `step_edges(times, step_h)`.

    Where the axis's own clock is not that of the tables, the steps are labelled by their names.
    """
    figure = new_figure(title, y_title).update_layout(xaxis_type="date", yaxis_hoverformat=".5~g")
    if is_dated(times) and times[0].utcoffset() == times[-1].utcoffset():
        zone = "" if times.tz is None else f" (UTC{times[0].isoformat()[-6:]})"
        return figure.update_xaxes(title_text=f"Time{zone}")
    starts = (times[0].tz_localize(None) + (times - times[0])).strftime(_EDGE).tolist()
    names, every = step_names(times), -(-len(times) // _MOST_TICKS)
    return figure.update_xaxes(
        title_text="Local time" if is_dated(times) else "",
        tickvals=starts[::every],
        ticktext=names[::every],
        hoverformat=_EDGE,
        labelalias=dict(zip(starts, names, strict=True)),
    )


def step_edges(times: pd.DatetimeIndex, step_h: float) -> list[str]:
    """The start of each step and the end of the last.

    Plotly knows no time zones, so all are on the first step's clock and no hour comes twice.
    """
    start = times[0].tz_localize(None)
    edges = start + pd.to_timedelta(np.arange(len(times) + 1) * step_h, unit="h")
    return list(edges.round("s").strftime(_EDGE))


def steps(
    edges: Sequence[str], values: ArrayLike, name: str, colour: str, dash: str = "solid"
) -> go.Scatter:
    """A value that holds through each step. The name is plain text."""
    held = np.asarray(values, dtype=float)
    return go.Scatter(
        x=list(edges),
        y=np.append(held, held[-1]),
        name=label(name),
        mode="lines",
        line={"shape": "hv", "color": colour, "dash": dash, "width": 2 if dash == "solid" else 1.5},
    )


def band(
    edges: Sequence[str], low: ArrayLike, high: ArrayLike, name: str, colour: str
) -> list[go.Scatter]:
    """The area between two values that hold through each step."""
    bottom, top = steps(edges, low, f"{name}, low", colour), steps(edges, high, name, colour)
    bottom.update(showlegend=False, legendgroup=label(name), line_width=0)
    top.update(fill="tonexty", fillcolor=tint(colour), legendgroup=label(name), line_width=0)
    return [bottom, top]


def limit_lines(edges: Sequence[str], levels: Sequence[float]) -> go.Scatter:
    """A dashed line across the horizon at each level."""
    return go.Scatter(
        x=[edges[0], edges[-1], None] * len(levels),
        y=[y for level in levels for y in (level, level, None)],
        name="Limit",
        mode="lines",
        hoverinfo="skip",
        line={"color": LIMIT, "dash": "dash", "width": 1.5},
    )


def tint(colour: str, opacity: float = 0.18) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"

"""When each converter is on, in standby or off, and when it starts."""

import numpy as np
import plotly.graph_objects as go

from ieng.report.plots import style
from ieng.results.data import ResultData
from ieng.results.modes import converter_modes

_ROW_PX = 30
_OFF = "#e7ebef"


def modes(result: ResultData) -> go.Figure | None:
    if not (converters := converter_modes(result.case, result.state)):
        return None
    case, step_ms = result.case, result.case.step_h * 3_600_000
    edges = np.array(style.step_edges(case.times, case.step_h))
    figure = style.time_figure("On, standby and off", "", case.times)
    shown: set[str] = set()
    for each in converters:
        name, colour = style.label(each.title), each.kind.look.colour
        for label, steps, shade in (
            (f"{each.kind.look.label} on", each.on, colour),
            ("Standby", each.standby, style.SKY),
            ("Off", ~each.on & ~each.standby, _OFF),
        ):
            begins, ends = np.flatnonzero(np.diff([0, *steps.astype(int), 0])).reshape(-1, 2).T
            if len(begins):
                figure.add_bar(
                    y=[name] * len(begins),
                    x=(ends - begins) * step_ms,
                    base=edges[begins],
                    orientation="h",
                    name=label,
                    legendgroup=label,
                    showlegend=label not in shown,
                    marker={"color": shade, "line": {"width": 0}},
                    hovertext=[
                        f"{label}, {edges[a][11:16]} to {edges[b][11:16]}"
                        for a, b in zip(begins, ends, strict=True)
                    ],
                    hoverinfo="text",
                )
                shown.add(label)
    starts = [(each, step) for each in converters for step in np.flatnonzero(each.starts)]
    figure.add_scatter(
        x=[edges[step] for _, step in starts],
        y=[style.label(each.title) for each, _ in starts],
        name="Start",
        mode="markers",
        marker={"symbol": "triangle-right", "size": 11, "color": style.INK},
    )
    return figure.update_layout(
        barmode="overlay",
        bargap=0.35,
        hovermode="closest",
        height=max(150 + _ROW_PX * len(converters), 240),
        xaxis_range=[edges[0], edges[-1]],
        yaxis={"type": "category", "autorange": "reversed"},
    )

"""Each operator's gain across the outcomes of the forecast error."""

import plotly.graph_objects as go

from ieng.report.plots import style
from ieng.results.data import ResultData

_COLOURS = {"power": style.POWER, "gas": style.GAS}
_DAYS = "Days planned for"


def gain_by_outcome(result: ResultData) -> go.Figure | None:
    """Bars for the outcomes that have a name, and a point for each day of a mean."""
    if (gains := result.history.get("gain")) is None:
        return None
    is_day = gains.index.str.startswith("day ")
    named, days = gains[~is_day].sort_values("power", kind="stable"), gains[is_day]
    title = "Gain against no trade under the same outcome"
    figure = style.new_figure(title, "", result.summary["currency"], height=380)
    for name, colour in _COLOURS.items():
        if name not in gains:
            continue
        common = {"marker_color": colour, "name": f"{name.capitalize()} operator"}
        common |= {"orientation": "h", "offsetgroup": name, "legendgroup": name}
        figure.add_bar(
            x=named[name].round(2),
            y=named.index.str.capitalize(),
            texttemplate="%{x:,.2f}",
            textposition="auto",
            **common,
        )
        if len(days):
            figure.add_scatter(
                x=days[name].round(2), y=[_DAYS] * len(days), text=days.index, **common
            ).update_traces(mode="markers", opacity=0.6, showlegend=False, selector=-1)
    figure.update_xaxes(zeroline=True, zerolinecolor=style.INK)
    figure.update_yaxes(autorange="reversed", showgrid=False)
    return figure.update_layout(hovermode="closest", scattermode="group")

"""Each network drawn at the step that comes closest to a limit, with its devices."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.arrays import Floats
from ieng.columns import in_service
from ieng.devices import KIND_OF
from ieng.devices.kind import Look
from ieng.grids.gas.convert import gas_side
from ieng.report.plots import style
from ieng.report.plots.positions import Drawing, gas_drawing, power_drawing
from ieng.results.data import ResultData
from ieng.results.quantities import by_element, limits, nameplates

Devices = list[tuple[int, str]]  # the node and the name of each

_MOST_MARKED = 30  # more devices of one kind would hide the network
_SUPPLY = Look("Supply", "Supply", style.INK, "square")
_SCALES = {  # dark is low
    "vm_pu": ["#08306b", "#2b8cc9", "#a9d6f0"],
    "lam_p": ["#2166ac", "#c9ccd1", "#c93c1e"],  # and here red is dear
    "p_bar": ["#662506", "#d97a00", "#fbd27a"],
    "h2_percent": ["#d5dbe1", "#3fb58f", "#00402f"],  # but here dark is rich
}


def power_network(result: ResultData) -> go.Figure | None:
    if (net := result.case.power) is None:
        return None
    devices = {_SUPPLY: _in_table(net.ext_grid, "ext_grid", "bus")} | _devices(result, "bus")
    devices.pop(KIND_OF["ext_grid"].look, None)
    devices[KIND_OF["gen"].look] = _in_table(net.gen, "gen", "bus")
    drawing = power_drawing(net)
    title, values = _at_tightest_step(result, "Power network: voltage", "bus", "vm_pu")
    figure = node_map(drawing, title, net.bus, "bus", values, "vm_pu", "pu")
    return figure.add_traces(list(_marks(drawing, devices)))


def gas_network(result: ResultData) -> go.Figure | None:
    if result.case.gas is None:
        return None
    title, values = _at_tightest_step(result, "Gas network: pressure", "junction", "p_bar")
    return gas_map(result, title, values, "p_bar", "bar")


def gas_map(
    result: ResultData, title: str, values: pd.Series, quantity: str, unit: str
) -> go.Figure:
    """With `values` by junction."""
    net = gas_side(result.case)[0]
    supply = _in_table(net.ext_grid, "ext_grid", "junction")
    devices = {_SUPPLY: supply} | _devices(result, "junction")
    drawing = gas_drawing(net)
    figure = node_map(drawing, title, net.junction, "junction", values, quantity, unit)
    return figure.add_traces(list(_marks(drawing, devices)))


def _at_tightest_step(
    result: ResultData, title: str, table: str, quantity: str
) -> tuple[str, pd.Series]:
    values = by_element(result.state, table, quantity)
    step = _tightest_step(values, limits(result.case, table, quantity))
    return f"{title} at {values.index[step]:%Y-%m-%d %H:%M %Z}".rstrip(), values.iloc[step]


def node_map(
    drawing: Drawing,
    title: str,
    nodes: pd.DataFrame,
    table: str,
    values: pd.Series,
    quantity: str,
    unit: str,
) -> go.Figure:
    figure = style.new_figure(title, "", height=400)
    figure.update_layout(
        legend_tracegroupgap=0, hovermode="closest", margin={"l": 24, "r": 10, "t": 52, "b": 20}
    )
    figure.update_xaxes(visible=False).update_yaxes(visible=False)
    if drawing.aspect is not None:
        figure.update_yaxes(scaleanchor="x", scaleratio=drawing.aspect)
    for closed in (False, True):
        if routes := [route for each, route in drawing.routes.items() if each.closed == closed]:
            figure.add_trace(_branches(routes, closed))
    places = drawing.nodes.loc[nodes.index]
    names = nodes["name"].astype(str).where(nodes["name"].notna(), "")
    return figure.add_scatter(
        x=places["x"].to_numpy(),
        y=places["y"].to_numpy(),
        text=[style.label(f"{table} {index} {name}".strip()) for index, name in names.items()],
        hovertemplate=f"%{{text}}<br>%{{marker.color:.4f}} {unit}<extra></extra>",
        mode="markers",
        showlegend=False,
        marker={
            "color": values.reindex(nodes.index).to_numpy(),
            "colorscale": _SCALES[quantity],
            "colorbar": {"title": unit, "thickness": 10, "len": 0.6, "outlinewidth": 0},
            "size": np.clip(90 / np.sqrt(len(nodes)), 3, 10),
        },
    )


def _tightest_step(values: pd.DataFrame, stated: pd.DataFrame) -> int:
    """By the nodes whose value moves. Of steps equally close, that with the widest spread."""
    moving = values.loc[:, values.max() - values.min() > 1e-9]
    room = np.fmin(moving - stated["lower"], stated["upper"] - moving).min(axis="columns")
    spread = values.max(axis="columns") - values.min(axis="columns")
    return int(np.lexsort([-spread, room.round(4)])[0])


def _branches(routes: list[Floats], closed: bool) -> go.Scatter:
    lifted = np.full((1, 2), np.nan)
    x, y = np.vstack([part for route in routes for part in (route, lifted)]).T
    return go.Scatter(
        x=x,
        y=y,
        name="Closed" if closed else "Open",
        showlegend=not closed,
        mode="lines",
        hoverinfo="skip",
        line={
            "color": style.GREY,
            "width": 1.4 if closed else 0.8,
            "dash": None if closed else "dot",
        },
    )


def _in_table(table: pd.DataFrame, kind: str, node: str) -> Devices:
    return [(at, f"{kind} {index}") for index, at in table.loc[in_service(table), node].items()]


def _devices(result: ResultData, node: str) -> dict[Look, Devices]:
    return {
        kind.look: [
            (int(at), f"{kind.table} {key}" if kind.in_net else key)
            for key, at in plates[node].dropna().items()
        ]
        for kind, plates in nameplates(result.case).items()
    }


def _marks(drawing: Drawing, devices: Mapping[Look, Devices]) -> Iterator[go.Scatter]:
    """A symbol beside each node that has a device. Each kind has its own side of the node."""
    shown = [(look, members) for look, members in devices.items() if members]
    for side, (look, members) in enumerate(shown, start=1):
        names = defaultdict(list)
        for node, name in members:
            if node in drawing.nodes.index:
                names[node].append(style.label(name))
        if not names:
            continue
        kind, angle = look.plural, side * 360 / max(len(shown), 4)
        places = drawing.nodes.loc[list(names)]
        shared = {
            "name": kind,
            "legendgroup": kind,
            "mode": "markers",
            "visible": len(names) <= _MOST_MARKED or "legendonly",
            "marker": {
                "symbol": look.symbol,
                "color": look.colour,
                "size": 13,
                "angle": angle,
                "line": {"color": "white", "width": 1},
            },
        }
        # The legend would shift its symbol too, so it shows a trace without points.
        yield go.Scatter(x=[None], y=[None], **shared)
        yield go.Scatter(
            x=places["x"].to_numpy(),
            y=places["y"].to_numpy(),
            text=[f"{kind}: {', '.join(each)}" for each in names.values()],
            hoverinfo="text",
            showlegend=False,
            cliponaxis=False,
            marker_standoff=14,
            **shared,
        )

"""Each network with its devices, its limits and its prices."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.arrays import Floats
from ieng.case.plant import is_plant
from ieng.columns import in_service
from ieng.devices import KIND_OF
from ieng.devices.kind import Look
from ieng.grids.gas.convert import gas_side
from ieng.replay.dynamic_gas import CHANGE_MINUTES
from ieng.result.data import ResultData
from ieng.result.findings import Labels
from ieng.result.phrases import as_label
from ieng.result.plots import style
from ieng.result.plots.drawing import Drawing, gas_drawing, power_drawing
from ieng.result.plots.limit_marks import Finding, findings_by_step, mark_limits
from ieng.result.quantities import by_element, customers, follows_hydrogen, limits, nameplates
from ieng.steps import is_dated

Devices = list[tuple[int, str]]  # the node and the name of each

_MOST_MARKED = 30  # more devices of one kind would hide the network
_SUPPLY = Look("Supply", "Supply", style.INK, "square")
_SCALES = {  # dark is low
    "vm_pu": ["#08306b", "#2b8cc9", "#a9d6f0"],
    "lam_p": ["#2166ac", "#c9ccd1", "#c93c1e"],  # and here red is dear
    "p_bar": ["#662506", "#d97a00", "#fbd27a"],
    "h2_percent": ["#d5dbe1", "#3fb58f", "#00402f"],  # but here dark is rich
}


_SHOWN = {
    "power": ("bus", "vm_pu", "voltage", "pu"),
    "gas": ("junction", "p_bar", "pressure", "bar"),
}

_MOST_APART = 6  # more junctions than this are drawn as a band

_MOST_COLOURS = 300_000  # junctions times positions of the slider: more make the page slow


def power_network(result: ResultData) -> go.Figure | None:
    return next(limit_maps(result, "power"), None)


def gas_network(result: ResultData) -> go.Figure | None:
    return next(limit_maps(result, "gas"), None)


def limit_maps(result: ResultData, carrier: str) -> Iterator[go.Figure]:
    """As many steps as it takes to mark every limit that binds or breaks, or else the tightest."""
    net = getattr(result.case, carrier)
    if net is None or (carrier == "gas" and is_plant(result.case)):
        return
    table, quantity, words, unit = _SHOWN[carrier]
    values, labels = by_element(result.state, table, quantity), Labels(result.case)
    drawing = power_drawing(net) if carrier == "power" else gas_drawing(net)
    steps: dict[int, list[Finding]] = findings_by_step(result, carrier, drawing)
    for step in steps or [_tightest_step(values, limits(result.case, table, quantity))]:
        when = f" {'at' if is_dated(values.index) else 'in'} {labels.step_names[step]}"
        title = f"{carrier.capitalize()} network: {words}" + when * (len(values) > 1)
        figure = node_map(drawing, title, labels, table, values.iloc[step], quantity, unit)
        figure.add_traces(list(_marks(drawing, _devices(result, carrier))))
        mark_limits(figure, steps.get(step, []), labels, drawing)
        yield figure


def node_map(
    drawing: Drawing,
    title: str,
    labels: Labels,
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
    nodes = labels.rows(table)
    places = drawing.nodes.loc[nodes.index]
    return figure.add_scatter(
        x=places["x"].to_numpy(),
        y=places["y"].to_numpy(),
        text=[style.label(labels(f"{table} {index}")) for index in nodes.index],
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


def _devices(result: ResultData, carrier: str) -> dict[Look, Devices]:
    net, node = getattr(result.case, carrier), _SHOWN[carrier][0]
    devices = {_SUPPLY: _in_table(net.ext_grid, "ext_grid", node)} | {
        kind.look: [
            (int(at), f"{kind.table} {key}" if kind.in_net else key)
            for key, at in plates[node].dropna().items()
        ]
        for kind, plates in nameplates(result.case).items()
        if kind.table != "ext_grid"
    }
    if carrier == "power":
        devices[KIND_OF["gen"].look] = _in_table(net.gen, "gen", "bus")
    return devices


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
        name = as_label(f"{Labels(result.case)(f'bus {bus}')}, the {word}")
        figure.add_trace(style.steps(edges, prices[bus], name, colour))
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
    return node_map(
        power_drawing(net), title, Labels(result.case), "bus", prices.mean(), "lam_p", unit
    )


def _time_figure(result: ResultData, title: str) -> tuple[go.Figure, list[str]]:
    case = result.case
    figure = style.time_figure(title, f"{case.settings.currency} per MWh", case.times)
    figure.update_yaxes(rangemode="tozero")  # or a constant price would show the solver's noise
    return figure, style.step_edges(pd.DatetimeIndex(case.times), case.step_h)


def hydrogen_network(result: ResultData) -> go.Figure | None:
    """It opens at the step in which the share differs most along the network."""
    if not follows_hydrogen(result):
        return None
    percent, times = by_element(result.state, "junction", "h2_percent"), result.case.times
    shown = range(0, len(times), -(-percent.size // _MOST_COLOURS))
    opening = int(np.nan_to_num(percent.iloc[shown].std(axis="columns")).argmax())
    title = "Gas network: hydrogen, as the mean of a step"
    drawing, labels = gas_drawing(gas_side(result.case)[0]), Labels(result.case)
    values = percent.iloc[shown[opening]]
    figure = node_map(drawing, title, labels, "junction", values, "h2_percent", "%")
    figure.add_traces(list(_marks(drawing, _devices(result, "gas"))))
    (trace,) = (at for at, each in enumerate(figure.data) if each.marker.colorscale)
    figure.data[trace].update(
        marker={"cmin": 0, "cmax": percent.max(axis=None)},
        hovertemplate="%{text}<br>%{marker.color:.2f} %<extra></extra>",
    )
    positions = [
        {
            "label": labels.step_names[step],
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
            text=[
                f"{style.label(name)}<br>arrival after {hours:.2f} h"
                for name, hours in reached["h2_arrival_h"].items()
            ],
            hovertemplate="%{text}<br>%{y:.2f}<extra></extra>",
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

"""Each network drawn at the step that comes closest to a limit, with its devices."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import cos, radians

import networkx as nx
import numpy as np
import pandas as pd
import plotly.graph_objects as go
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.arrays import Floats
from ieng.columns import in_service
from ieng.devices import KIND_OF
from ieng.devices.kind import Look
from ieng.grids.gas.convert import gas_side
from ieng.grids.gas.layout import BRANCH_TABLES, active_rows, rows
from ieng.replay.dynamic_gas import CHANGE_MINUTES
from ieng.result.data import ResultData
from ieng.result.plots import style
from ieng.result.quantities import by_element, customers, follows_hydrogen, limits, nameplates

Devices = list[tuple[int, str]]  # the node and the name of each

_MOST_MARKED = 30  # more devices of one kind would hide the network
_SUPPLY = Look("Supply", "Supply", style.INK, "square")
_SCALES = {  # dark is low
    "vm_pu": ["#08306b", "#2b8cc9", "#a9d6f0"],
    "lam_p": ["#2166ac", "#c9ccd1", "#c93c1e"],  # and here red is dear
    "p_bar": ["#662506", "#d97a00", "#fbd27a"],
    "h2_percent": ["#d5dbe1", "#3fb58f", "#00402f"],  # but here dark is rich
}

Point = tuple[float, float]

_POWER_ENDS = (
    ("line", "from_bus", "to_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
)
_SWITCHED = {"line": "l", "trafo": "t"}
_LARGEST_SPAN_DEGREES = 3.0

_MOST_APART = 6  # more junctions than this are drawn as a band

_MOST_COLOURS = 300_000  # junctions times positions of the slider: more make the page slow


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


@dataclass(frozen=True)
class Branch:
    table: str
    index: int
    start: int
    end: int
    closed: bool


@dataclass(frozen=True)
class Drawing:
    """`aspect` is the length of a unit of y in units of x. A schematic has none."""

    nodes: pd.DataFrame  # x and y by bus or junction
    routes: dict[Branch, Floats]  # [point, 2]
    aspect: float | None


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


def power_drawing(net: pandapowerNet) -> Drawing:
    opened = net.switch[~net.switch["closed"].astype(bool)]
    cut = set(zip(opened["et"], opened["element"], strict=True))
    branches = [
        Branch(table, index, start, end, bool(live) and (_SWITCHED.get(table), index) not in cut)
        for table, *ends in _POWER_ENDS
        for index, start, end, live in net[table][[*ends, "in_service"]].itertuples()
    ]
    couplers = net.switch.loc[net.switch["et"] == "b", ["bus", "element", "closed"]]
    branches += [Branch("switch", *row) for row in couplers.itertuples()]
    places = {bus: tuple(points[0]) for bus, points in _geometries(net.bus).items()}
    trajectories = {("line", index): points for index, points in _geometries(net.line).items()}
    return _drawing(net.bus.index, branches, net.ext_grid["bus"], places, trajectories)


def gas_drawing(net: pandapipesNet) -> Drawing:
    branches = []
    for table in BRANCH_TABLES:
        if len(frame := rows(net, table)):
            is_valve, live = table == "valve", active_rows(net, table).index
            ends = frame[["junction", "element"] if is_valve else ["from_junction", "to_junction"]]
            ends = ends[frame["et"] == "ju"] if is_valve else ends
            branches += [
                Branch(table, i, start, end, i in live) for i, start, end in ends.itertuples()
            ]
    geodata = rows(net, "junction_geodata").reindex(columns=["x", "y"])
    geodata = geodata.apply(pd.to_numeric, errors="coerce").replace([np.inf, -np.inf], np.nan)
    places = {junction: (x, y) for junction, x, y in geodata.dropna().itertuples()}
    trajectories = {
        ("pipe", index): points
        for index, coordinates in rows(net, "pipe_geodata").get("coords", {}).items()
        if (points := _points(coordinates)) is not None
    }
    return _drawing(net.junction.index, branches, net.ext_grid["junction"], places, trajectories)


def _drawing(
    nodes: pd.Index,
    branches: list[Branch],
    supplies: Iterable[int],
    places: dict[int, Point],
    trajectories: dict[tuple[str, int], Floats],
) -> Drawing:
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    branches = [each for each in branches if each.start in graph and each.end in graph]
    graph.add_edges_from((each.start, each.end) for each in branches if each.closed)
    places = {node: place for node, place in places.items() if node in graph}
    aspect = None
    if 2 * len(places) >= len(nodes) and len(set(places.values())) > 1:
        places, aspect = _completed(graph, places), _aspect(np.array(list(places.values())))
    else:
        places, trajectories = _schematic(graph, supplies), {}
    routes = {
        each: _route(
            places[each.start], places[each.end], trajectories.get((each.table, each.index))
        )
        for each in branches
    }
    return Drawing(pd.DataFrame.from_dict(places, "index", columns=["x", "y"]), routes, aspect)


def _route(start: Point, end: Point, trajectory: Floats | None) -> Floats:
    """A trajectory may hold only the bends, and may run either way."""
    ends = np.array([start, end])
    if trajectory is None:
        return ends
    detours = [np.hypot(*(way[[0, -1]] - ends).T).sum() for way in (trajectory, trajectory[::-1])]
    points = np.vstack([start, trajectory if detours[0] <= detours[1] else trajectory[::-1], end])
    return points[np.append(True, np.diff(points, axis=0).any(axis=1))]


def _completed(graph: nx.Graph, places: dict[int, Point]) -> dict[int, Point]:
    """A node without a place takes that of the nearest one that has, or else the middle."""
    middle = tuple(np.mean(list(places.values()), axis=0))
    places = dict(places)
    for layer in nx.bfs_layers(graph, list(places)):
        for node in layer:
            if node not in places:
                places[node] = next(places[near] for near in graph[node] if near in places)
    return {node: places.get(node, middle) for node in graph}


def _schematic(graph: nx.Graph, supplies: Iterable[int]) -> dict[int, Point]:
    """A tree from each supply: the longest feeder runs straight on, and others get a row below."""
    places: dict[int, Point] = {}
    row = 0
    for root in (*supplies, *graph):
        if root in places or root not in graph:
            continue
        tree = nx.bfs_tree(graph, root)
        reach: dict[int, int] = {}
        for node in nx.dfs_postorder_nodes(tree, root):
            reach[node] = 1 + max((reach[child] for child in tree[node]), default=0)
        pending = [(root, 0)]
        while pending:
            node, depth = pending.pop()
            places[node] = (depth, -row)
            pending += [(child, depth + 1) for child in sorted(tree[node], key=reach.__getitem__)]
            row += not tree[node]
    return places


def _aspect(points: Floats) -> float:
    """Degrees of longitude shrink towards the poles. A small net far from zero is in degrees."""
    longitude, latitude = np.abs(points.mean(axis=0))
    is_small = np.ptp(points, axis=0).max() < _LARGEST_SPAN_DEGREES
    return 1 / cos(radians(latitude)) if is_small and longitude <= 180 and 15 < latitude < 80 else 1


def _geometries(table: pd.DataFrame) -> dict[int, Floats]:
    """The points of each row's GeoJSON, where it has any that can be read."""
    found = {}
    for index, geo in table.get("geo", {}).items():
        with suppress(ValueError, TypeError, KeyError):
            shape = json.loads(geo) if isinstance(geo, str) else geo
            if (points := _points(shape["coordinates"])) is not None:
                found[index] = points
    return found


def _points(coordinates: object) -> Floats | None:
    try:
        points = np.atleast_2d(np.array(coordinates, dtype=float))[:, :2]
    except (ValueError, TypeError):
        return None
    return points if points.shape[1:] == (2,) and np.isfinite(points).all() else None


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
    return node_map(power_drawing(net), title, net.bus, "bus", prices.mean(), "lam_p", unit)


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

"""Where nodes and branches are drawn: by the geodata, or else as a schematic."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import cos, radians

import networkx as nx
import numpy as np
import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.arrays import Floats
from ieng.grids.gas.layout import BRANCH_TABLES, active_rows, rows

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

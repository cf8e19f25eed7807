"""The nodes and edges that pipeflow would solve, as two tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ieng.columns import numbers
from ieng.errors import InputError
from ieng.fluids import friction_model
from ieng.grids.gas.arrays import EdgeKind

# The sign of each table's mass flow, counted as a withdrawal.
WITHDRAWAL_SIGN = {"sink": 1.0, "source": -1.0, "mass_storage": 1.0}
BRANCH_TABLES = ("pipe", "valve", "compressor", "pump", "press_control", "flow_control")
MODELLED_TABLES = ("junction", "ext_grid", *WITHDRAWAL_SIGN, *BRANCH_TABLES)
FRICTION_MODELS = ("nikuradse", "colebrook", "swamee-jain")

_ENDS = ("from_junction", "to_junction")
_JUNCTION_COLUMNS = {
    **dict.fromkeys(("ext_grid", "valve", *WITHDRAWAL_SIGN), ("junction",)),
    **dict.fromkeys(("pipe", "compressor", "pump", "flow_control"), _ENDS),
    "press_control": (*_ENDS, "controlled_junction"),
}
_NUMBER, _NOT_NEGATIVE, _POSITIVE = "a number", "zero or more", "above zero"
_REQUIRED_VALUES = (
    ("junction", "height_m", _NUMBER),
    ("junction", "tfluid_k", _POSITIVE),
    ("ext_grid", "p_bar", _NUMBER),
    ("pipe", "length_km", _NOT_NEGATIVE),
    ("pipe", "inner_diameter_mm", _POSITIVE),
    ("pipe", "k_mm", _NOT_NEGATIVE),
    ("pipe", "loss_coefficient", _NOT_NEGATIVE),
    ("pipe", "sections", _POSITIVE),
    ("valve", "inner_diameter_mm", _POSITIVE),
    ("valve", "loss_coefficient", _NOT_NEGATIVE),
    ("compressor", "pressure_ratio", _POSITIVE),
    ("press_control", "controlled_p_bar", _NUMBER),
    ("press_control", "loss_coefficient", _NOT_NEGATIVE),
    ("flow_control", "controlled_mdot_kg_per_s", _NUMBER),
)
_FLUID_PROPERTIES = ("density", "viscosity", "compressibility", "der_compressibility")

_IS_RECENT = tuple(map(int, version("pandapipes").split(".")[:2])) >= (0, 18)

NIKURADSE_OFFSET = 2 * math.log10(3.71) if _IS_RECENT else 1.14
HAS_REGULATOR_DIAMETER = _IS_RECENT
USUAL_DIAMETER_MM = 100.0  # of a branch that has none of its own


@dataclass(frozen=True, slots=True)
class Node:
    junction: int
    height_m: float
    temperature_k: float
    gate_p_bar: float = np.nan


@dataclass(frozen=True, slots=True)
class Edge:
    """The defaults are the ones that pandapipes gives to branches other than pipes."""

    table: str
    index: int
    from_node: int
    to_node: int
    outlet_temperature_k: float
    kind: EdgeKind = EdgeKind.PIPE
    length_m: float = 0.0
    diameter_m: float = USUAL_DIAMETER_MM / 1000
    roughness_m: float = 0.001
    loss_coefficient: float = 0.0
    set_point: float = np.nan
    controlled_node: int = -1


def supplied_layout(net: pandapipesNet) -> tuple[list[Node], list[Edge]]:
    """What the gates reach. The edges of an element run from its from-end to its to-end."""
    layout = _Layout(net)
    layout.add_valves()
    layout.add_pipes()
    layout.add_stations()
    return layout.supplied()


class _Layout:
    def __init__(self, net: pandapipesNet) -> None:
        self.net = net
        self.nodes = _junction_nodes(net)
        self.edges: list[Edge] = []
        self.node_of = {node.junction: position for position, node in enumerate(self.nodes)}
        self.stored_temperature_k = net.junction.tfluid_k.to_dict()
        self.behind_valve: dict[tuple[int, int], int] = {}  # (pipe, junction) -> node

    def add_valves(self) -> None:
        for valve in rows(self.net, "valve").itertuples():
            if valve.et == "ju":
                far_junction, far_node = valve.element, self.node_of[valve.element]
            else:
                far_junction, far_node = valve.junction, self._pipe_end(valve)
            if valve.opened:
                self._add_edge(
                    Edge(
                        "valve",
                        valve.Index,
                        self.node_of[valve.junction],
                        far_node,
                        self.stored_temperature_k[far_junction],
                        diameter_m=valve.inner_diameter_mm / 1000,
                        loss_coefficient=valve.loss_coefficient,
                    )
                )

    def add_pipes(self) -> None:
        for pipe in active_rows(self.net, "pipe").itertuples():
            start, end, sections = pipe.from_junction, pipe.to_junction, int(pipe.sections)
            path = [
                self.behind_valve.get((pipe.Index, start), self.node_of[start]),
                *(self._add_point(start, end, cut / sections) for cut in range(1, sections)),
                self.behind_valve.get((pipe.Index, end), self.node_of[end]),
            ]
            for section in range(sections):
                self._add_edge(
                    Edge(
                        "pipe",
                        pipe.Index,
                        path[section],
                        path[section + 1],
                        self.stored_temperature_k[end],
                        length_m=pipe.length_km * 1000 / sections,
                        diameter_m=pipe.inner_diameter_mm / 1000,
                        roughness_m=pipe.k_mm / 1000,
                        loss_coefficient=pipe.loss_coefficient,  # per section, as in pandapipes
                    )
                )

    def add_stations(self) -> None:
        for table in ("compressor", "pump", "press_control", "flow_control"):
            for row in active_rows(self.net, table).itertuples():
                ends = self.node_of[row.from_junction], self.node_of[row.to_junction]
                idle = Edge(table, row.Index, *ends, self.stored_temperature_k[row.to_junction])
                self._add_edge(self._at_work(idle, row))

    def supplied(self) -> tuple[list[Node], list[Edge]]:
        reached = self._reached()
        renumbered = np.where(reached, np.cumsum(reached) - 1, -1).tolist()
        nodes = [node for node, keep in zip(self.nodes, reached, strict=True) if keep]
        edges = [edge for edge in self.edges if reached[edge.from_node] and reached[edge.to_node]]
        self._check_pressure_controls(edges, renumbered)
        if reached.all():
            return nodes, edges
        renumbered.append(-1)  # where "no controlled node" leads
        return nodes, [
            replace(
                edge,
                from_node=renumbered[edge.from_node],
                to_node=renumbered[edge.to_node],
                controlled_node=renumbered[edge.controlled_node],
            )
            for edge in edges
        ]

    def _at_work(self, idle: Edge, row: Any) -> Edge:
        match idle.table:
            case "compressor":
                return replace(idle, kind=EdgeKind.COMPRESSOR, set_point=row.pressure_ratio)
            case "pump":
                return replace(idle, kind=EdgeKind.PUMP)
            case "press_control" if row.control_active:
                return replace(
                    idle,
                    kind=EdgeKind.PRESSURE_CONTROL,
                    set_point=row.controlled_p_bar,
                    controlled_node=self.node_of[row.controlled_junction],
                )
            case "press_control":
                mm = np.nan_to_num(getattr(row, "inner_diameter_mm", np.nan), nan=USUAL_DIAMETER_MM)
                return replace(idle, diameter_m=mm / 1000, loss_coefficient=row.loss_coefficient)
            case "flow_control" if row.control_active:
                flow = row.controlled_mdot_kg_per_s
                return replace(idle, kind=EdgeKind.FLOW_CONTROL, set_point=flow)
        return idle

    def _pipe_end(self, valve: Any) -> int:
        key = (valve.element, valve.junction)
        if key not in self.behind_valve:
            self.behind_valve[key] = self._add_point(valve.junction, valve.junction, 0.0)
        return self.behind_valve[key]

    def _add_point(self, start: int, end: int, fraction: float) -> int:
        """A node part of the way between two junctions."""
        heights = [self.nodes[self.node_of[junction]].height_m for junction in (start, end)]
        temperatures = [self.stored_temperature_k[junction] for junction in (start, end)]
        return self._add_node(
            float(np.interp(fraction, [0, 1], heights)),
            float(np.interp(fraction, [0, 1], temperatures)),
        )

    def _add_node(self, height_m: float, temperature_k: float) -> int:
        self.nodes.append(Node(-1, height_m, temperature_k))
        return len(self.nodes) - 1

    def _add_edge(self, edge: Edge) -> None:
        """Add an edge, so that the temperatures of its nodes are those that pandapipes uses.

        pandapipes ends every section of a pipe at the `tfluid_k` of its to-junction, even where
        the next node has another temperature. A lossless edge then bridges the difference.
        """
        end = self.nodes[edge.to_node]
        if edge.kind != EdgeKind.PIPE or abs(end.temperature_k - edge.outlet_temperature_k) < 1e-9:
            self.edges.append(edge)
            return
        outlet = self._add_node(end.height_m, edge.outlet_temperature_k)
        self.edges.append(replace(edge, to_node=outlet))
        self.edges.append(replace(edge, from_node=outlet, length_m=0.0, loss_coefficient=0.0))

    def _reached(self) -> np.ndarray:
        """As in pipeflow: never through a flow control, and one way through a pressure control."""
        passable = [edge for edge in self.edges if edge.kind != EdgeKind.FLOW_CONTROL]
        arcs = [(edge.from_node, edge.to_node) for edge in passable]
        arcs += [(e.to_node, e.from_node) for e in passable if e.table != "press_control"]
        tails, heads = np.array(arcs, dtype=np.int32).reshape(-1, 2).T
        graph = coo_array((np.ones(len(arcs)), (tails, heads)), shape=(len(self.nodes),) * 2)
        live = set(active_rows(self.net, "junction").index)
        starts = [
            self.node_of[junction] for junction in live.intersection(gates(self.net).junction)
        ]
        return np.isfinite(dijkstra(graph, indices=starts, unweighted=True, min_only=True))

    def _check_pressure_controls(self, edges: list[Edge], renumbered: list[int]) -> None:
        held = {at for at, node in enumerate(self.nodes) if not np.isnan(node.gate_p_bar)}
        for edge in (edge for edge in edges if edge.kind == EdgeKind.PRESSURE_CONTROL):
            if edge.controlled_node in held:
                fault = "whose pressure an ext_grid or another press_control already holds"
            elif renumbered[edge.controlled_node] < 0:
                fault = "which is cut off"
            else:
                held.add(edge.controlled_node)
                continue
            raise InputError(
                f"Gas network: press_control {edge.index} controls junction "
                f"{self.nodes[edge.controlled_node].junction}, {fault}. "
                "Change its controlled_junction or take it out of service."
            )


def _junction_nodes(net: pandapipesNet) -> list[Node]:
    """Several ext_grids at one junction average their pressures and their temperatures."""
    ext_grids = active_rows(net, "ext_grid")
    heated = ext_grids[ext_grids["type"].isin(["t", "pt"])]
    index = net.junction.index
    table = pd.DataFrame(
        {
            "height_m": net.junction.height_m,
            "t_k": heated.groupby("junction").t_k.mean().reindex(index),
            "p_bar": gates(net).groupby("junction").p_bar.mean().reindex(index),
        },
        dtype=float,
    )
    table["t_k"] = table.t_k.fillna(net.junction.tfluid_k)
    return [Node(*row) for row in table.itertuples()]


def rows(net: pandapipesNet, table: str) -> pd.DataFrame:
    """A table of the net. pandapipes leaves out those that were never used."""
    return net[table] if table in net else pd.DataFrame()


def active_rows(net: pandapipesNet, table: str) -> pd.DataFrame:
    """The rows that are in service, or for valves open."""
    frame = rows(net, table)
    flag = "opened" if table == "valve" else "in_service"
    active = frame[flag].to_numpy(bool) if flag in frame else np.True_
    return frame if active.all() else frame[active]


def gates(net: pandapipesNet) -> pd.DataFrame:
    """The ext_grids that hold a pressure, and so supply gas."""
    ext_grids = active_rows(net, "ext_grid")
    return ext_grids[ext_grids["type"].isin(["p", "pt"])] if len(ext_grids) else ext_grids


def name_rows(table: str, indices: pd.Index) -> str:
    """Such as "pipe 3, 4, 7", shortened where there are many."""
    shown = ", ".join(str(index) for index in indices[:8])
    return f"{table} {shown}" + (f" and {len(indices) - 8} more" if len(indices) > 8 else "")


def check_gas_net(net: pandapipesNet, hhv_kwh_per_kg: float | None) -> None:
    """Raise one InputError that lists everything in the net that cannot be used."""
    problems = [
        *_fluid_problems(net, hhv_kwh_per_kg),
        *_unmodelled_elements(net),
        *_friction_problems(net),
        *_missing_references(net),
        *_valve_problems(net),
        *_bad_values(net),
        *_ignored_diameters(net),
    ]
    if problems:
        raise InputError("\n".join(f"Gas network: {problem}" for problem in problems))


def _fluid_problems(net: pandapipesNet, hhv_kwh_per_kg: float | None) -> Iterator[str]:
    fluid = net.get("fluid")
    remedy = 'Give it a gas, such as pandapipes.create_fluid_from_lib(net, "hgas").'
    if fluid is None:
        yield f"it has no fluid. {remedy}"
        return
    if not fluid.is_gas:
        yield f"its fluid {fluid.name!r} is not a gas. {remedy}"
        return
    if missing := [name for name in _FLUID_PROPERTIES if name not in fluid.all_properties]:
        yield f"its fluid {fluid.name!r} has no {', '.join(missing)}. {remedy}"
    if hhv_kwh_per_kg is None and "hhv" not in fluid.all_properties:
        yield (
            f"its fluid {fluid.name!r} has no heating value. Set hhv_kwh_per_kg under [gas]: "
            "pandapipes' library has 14.62 for H-gas and 11.79 for L-gas."
        )


def _unmodelled_elements(net: pandapipesNet) -> Iterator[str]:
    for table in (component.table_name() for component in net.component_list):
        if table not in MODELLED_TABLES and len(found := active_rows(net, table)):
            yield (
                f"{name_rows(table, found.index)} cannot be scheduled: heat and custom elements "
                "are not modelled. Remove it or take it out of service."
            )


def _friction_problems(net: pandapipesNet) -> Iterator[str]:
    if (name := friction_model(net)) not in FRICTION_MODELS:
        nearest = get_close_matches(name.lower(), FRICTION_MODELS, n=1, cutoff=0)[0]
        yield (
            f"user_pf_options names the friction_model {name!r}, which ieng does not "
            f"know. Did you mean {nearest!r}? Known: {', '.join(FRICTION_MODELS)}."
        )


def _missing_references(net: pandapipesNet) -> Iterator[str]:
    junctions = rows(net, "junction")
    for table, columns in _JUNCTION_COLUMNS.items():
        if len(frame := rows(net, table)):
            lost = frame.index[np.any([~frame[each].isin(junctions.index) for each in columns], 0)]
            if len(lost):
                yield f"{name_rows(table, lost)} names a junction that does not exist."
    live = active_rows(net, "junction").index
    if not len(found := gates(net)) or not found.junction.isin(live).any():
        yield (
            'nothing supplies it. Add an ext_grid of type "p" or "pt", in service and at a '
            "junction in service."
        )
    if len(pumps := active_rows(net, "pump")):
        known = list(net.get("std_types", {}).get("pump", {}))
        if len(lost := pumps.index[~pumps.std_type.isin(known)]):
            yield f"{name_rows('pump', lost)} has a std_type that is not in net.std_types."


def _valve_problems(net: pandapipesNet) -> Iterator[str]:
    pipes = rows(net, "pipe")
    for valve in rows(net, "valve").itertuples():
        if valve.et == "ju":
            if valve.element not in net.junction.index:
                yield f"valve {valve.Index} leads to junction {valve.element}, which is missing."
        elif valve.et != "pi":
            yield f'valve {valve.Index} has et = {valve.et!r}. Use "ju" or "pi".'
        elif valve.element not in pipes.index:
            yield f"valve {valve.Index} sits on pipe {valve.element}, which is missing."
        elif valve.junction not in (pipes.at[valve.element, end] for end in _ENDS):
            yield (
                f"valve {valve.Index} sits at junction {valve.junction}, which is not an end of "
                f"its pipe {valve.element}."
            )


def _ignored_diameters(net: pandapipesNet) -> Iterator[str]:
    controls = active_rows(net, "press_control")
    if HAS_REGULATOR_DIAMETER or "inner_diameter_mm" not in controls:
        return
    matters = ~controls.control_active.astype(bool) & (controls.loss_coefficient > 0)
    differs = numbers(controls, "inner_diameter_mm").fillna(USUAL_DIAMETER_MM) != USUAL_DIAMETER_MM
    if len(found := controls.index[matters & differs]):
        yield (
            f"the inner_diameter_mm of {name_rows('press_control', found)} counts only from "
            "pandapipes 0.18 on. Upgrade pandapipes."
        )


def _bad_values(net: pandapipesNet) -> Iterator[str]:
    for table, column, need in _REQUIRED_VALUES:
        frame = _rows_that_matter(net, table, column)
        if not len(frame):
            continue
        values = numbers(frame, column).to_numpy()
        in_range = {_NUMBER: True, _NOT_NEGATIVE: values >= 0, _POSITIVE: values > 0}[need]
        if len(bad := frame.index[~(np.isfinite(values) & in_range)]):
            yield f"{column} of {name_rows(table, bad)} must be {need}."


def _rows_that_matter(net: pandapipesNet, table: str, column: str) -> pd.DataFrame:
    if table == "junction":  # pipeflow may put any of them back in service
        return rows(net, table)
    frame = gates(net) if table == "ext_grid" else active_rows(net, table)
    if len(frame) and column.startswith("controlled_"):
        return frame[frame.control_active.astype(bool)]
    return frame

"""A gas network and its day as arrays, holding only what a gate supplies.

A node is a junction, or a point inside a pipe that has several sections or a valve.
Pressures are gauge unless named absolute, and energy is on the higher heating value.
"""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from math import ceil

import numpy as np
import pandas as pd

from ieng.arrays import Floats, Ints
from ieng.grids.gas.blend import Blend

TICKS = 5  # in a sub-step. Pressures move by sub-steps, and the blend by ticks.
_LONGEST_PIECE_M = 3000.0  # pressure spreads along this in well under a sub-step
# Above this pressure, linepack takes hours to settle and swings by tens of bar. On the Yamal pipe
# sub-steps of a minute err by 0.1 bar, and those of five minutes by 0.4.
_DISTRIBUTION_BAR = 16.0
_SUB_STEP_MINUTES = {"distribution": 5.0, "transmission": 1.0}

_LEAST_SHARE = 0.02  # of a move: less would stall the iteration


class EdgeKind(IntEnum):
    PIPE = 0  # friction and height only: pipe sections, open valves, controls that are switched off
    COMPRESSOR = 1
    PUMP = 2
    PRESSURE_CONTROL = 3
    FLOW_CONTROL = 4


@dataclass(frozen=True)
class GasNodes:
    junction: Ints  # index in the user's net, or -1 inside a pipe
    height_m: Floats
    temperature_k: Floats
    ambient_bar: Floats  # absolute pressure = gauge + ambient
    gate_p_bar: Floats  # NaN where there is no ext_grid
    demand_mw: Floats  # [node, step] not negative; met from the local blend
    source_mw: Floats  # [node, step] not negative; natural gas


@dataclass(frozen=True)
class GasEdges:
    table: tuple[str, ...]  # with `index`, the element that the edge belongs to
    index: Ints
    kind: Ints
    from_node: Ints
    to_node: Ints
    length_m: Floats
    diameter_m: Floats  # positive for every edge
    roughness_m: Floats
    loss_coefficient: Floats
    set_point: Floats  # compressor: ratio; pressure control: bar; flow control: kg/s; else NaN
    controlled_node: Ints  # of a pressure control, else -1
    pump_curves: dict[int, Floats]  # by edge: lift in bar as a polynomial of m3/h at the inlet


@dataclass(frozen=True)
class GasGrid:
    nodes: GasNodes
    edges: GasEdges
    blend: Blend
    friction_model: str  # "nikuradse", "colebrook" or "swamee-jain"
    junction_node: dict[int, int]  # every supplied junction of the user's net
    p_limits: pd.DataFrame  # of those junctions, in the same order
    most_h2: Floats  # likewise: the share by volume up to which each holds every limit


def most_h2_at(grid: GasGrid, nodes: Ints) -> Floats:
    """The nodes must be junctions."""
    return grid.most_h2[np.searchsorted(list(grid.junction_node.values()), nodes)]


def sub_step_count(grid: GasGrid, step_h: float) -> int:
    level = (
        "transmission" if np.nanmax(grid.nodes.gate_p_bar) > _DISTRIBUTION_BAR else "distribution"
    )
    return ceil(60 * step_h / _SUB_STEP_MINUTES[level] - 1e-9)


def volume_m3(grid: GasGrid) -> Floats:
    """By edge. Valves and stations hold no gas."""
    return np.pi / 4 * grid.edges.diameter_m**2 * grid.edges.length_m


def in_pieces(grid: GasGrid) -> GasGrid:
    """The grid with long edges cut up. Every node keeps its number, and so does a first piece."""
    nodes, edges = grid.nodes, grid.edges
    count = np.ceil(edges.length_m / _LONGEST_PIECE_M).clip(min=1).astype(np.int64)
    cut = np.repeat(np.arange(len(count)), count - 1)  # the edge that each new node lies in
    if not len(cut):
        return grid
    rank = np.arange(len(cut)) - np.searchsorted(cut, cut) + 1
    new_node = len(nodes.junction) + np.arange(len(cut))

    def along(values: Floats) -> Floats:
        start, end = values[edges.from_node[cut]], values[edges.to_node[cut]]
        return start + (end - start) * rank / count[cut]

    no_flow = np.zeros((len(cut), nodes.demand_mw.shape[1]))
    inner = GasNodes(
        junction=np.full(len(cut), -1),
        height_m=along(nodes.height_m),
        temperature_k=along(nodes.temperature_k),
        ambient_bar=along(nodes.ambient_bar),
        gate_p_bar=np.full(len(cut), np.nan),
        demand_mw=no_flow,
        source_mw=no_flow,
    )
    whole = np.concatenate([np.arange(len(count)), cut])  # the edge that each piece is part of
    first_end = edges.to_node.copy()
    first_end[cut[rank == 1]] = new_node[rank == 1]
    later_end = np.where(rank + 1 < count[cut], new_node + 1, edges.to_node[cut])
    alike = ("index", "kind", "diameter_m", "roughness_m", "set_point", "controlled_node")
    return replace(
        grid,
        nodes=GasNodes(
            *(np.concatenate([getattr(n, f.name) for n in (nodes, inner)]) for f in fields(nodes))
        ),
        edges=replace(
            edges,
            **{name: getattr(edges, name)[whole] for name in alike},
            table=tuple(edges.table[edge] for edge in whole),
            from_node=np.concatenate([edges.from_node, new_node]),
            to_node=np.concatenate([first_end, later_end]),
            length_m=(edges.length_m / count)[whole],
            loss_coefficient=(edges.loss_coefficient / count)[whole],
        ),
    )


def residence_h(grid: GasGrid, demand_mw: float) -> float:
    """About how long gas stays in the pipes at this demand."""
    nodes = grid.nodes
    held_m3 = volume_m3(grid).sum() * np.nanmax(nodes.gate_p_bar + nodes.ambient_bar)
    return float(held_m3 * grid.blend.gas.hhv_kwh_per_m3 / 1000 / max(demand_mw, 1e-9))


class Relaxation:
    def __init__(self) -> None:
        self._share = 1.0
        self._move: Floats | None = None

    def towards(self, guess: Floats, answer: Floats) -> Floats:
        """The next guess, part of the way to the answer that `guess` gave."""
        move = answer - guess
        if self._move is not None and (turn := move - self._move).any():
            share = -self._share * np.vdot(self._move, turn) / np.vdot(turn, turn)
            self._share = float(np.clip(share, _LEAST_SHARE, 1)) if share > 0 else 0.5
        self._move = move
        return guess + self._share * move

"""A gas network and its day as arrays, holding only what a gate supplies.

A node is a junction, or a point inside a pipe that has several sections or a valve.
Pressures are gauge unless named absolute, and energy is on the higher heating value.
"""

from dataclasses import dataclass
from enum import IntEnum

import pandas as pd

from ieng.arrays import Floats, Ints
from ieng.grids.gas.blend import Blend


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

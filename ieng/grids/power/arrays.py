"""A power network and its day as arrays, holding only what a slack supplies.

A node is what pandapower solves for: buses fused by switches share one, and open line ends,
three-winding transformers and extended wards add one. Impedances, admittances and currents are
per unit on 1 MVA, so per-unit power reads as MW and Mvar. Complex power is P + jQ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ieng.arrays import Complexes, Floats, Ints
from ieng.devices.battery.spec import Batteries
from ieng.devices.opf_data import Cost, Curve
from ieng.devices.sgen.spec import Sgens
from ieng.devices.tap.spec import Taps


@dataclass(frozen=True)
class Nodes:
    min_vm_pu: Floats  # 0 where the node is no bus of the user's
    max_vm_pu: Floats  # infinite there
    held_vm_pu: Floats  # set point of a slack or gen, whose reactive power is free; else NaN
    shunt: Complexes  # power consumed at 1 pu, which grows with the squared voltage
    constant_current: Complexes  # share of the demand: of P in the real part, of Q in the other
    constant_impedance: Complexes
    load: Complexes  # [node, step] demand at 1 pu that the load forecast error scales
    other_demand: Complexes  # [node, step] the rest of the demand at 1 pu
    fixed_injection: Complexes  # [node, step] what gens and storages give that is no decision


@dataclass(frozen=True)
class Branches:
    """Pi sections behind an ideal transformer at the from end."""

    from_node: Ints
    to_node: Ints
    impedance: Complexes
    reverse_impedance: Complexes  # as seen from the to end; differs only in `impedance` elements
    from_admittance: Complexes
    to_admittance: Complexes
    ratio: Floats
    shift_rad: Floats
    max_from_current: Floats  # on the node's side of the ideal transformer; infinite if unlimited
    max_to_current: Floats
    max_from_mva: Floats  # likewise, where the rating is one of apparent power
    max_to_mva: Floats
    min_angle_rad: Floats  # of the from node, less that of the to node
    max_angle_rad: Floats
    names: list[tuple[str, int]]  # the table and index that each stands for


@dataclass(frozen=True)
class Slacks:
    """One entry per node with an ext_grid or a slack gen."""

    node: Ints
    angle_rad: Floats
    max_import_mw: Floats
    max_export_mw: Floats
    min_q_mvar: Floats  # of the reactive power that it gives to the net; infinite if unlimited
    max_q_mvar: Floats


@dataclass(frozen=True)
class Regulator:
    """The gens and ext_grids of one node, which hold its voltage together."""

    node: int
    columns: tuple[str, ...]  # of a schedule, which all hold its voltage set point
    min_vm_pu: float  # of that set point
    max_vm_pu: float
    q_range_mvar: Floats  # [lowest or highest, step] of the gens not in `curves`; none at a slack
    curves: dict[int, Curve]  # by index, of the gens whose active power is a decision
    lets_go: bool  # of its voltage at a reactive limit, as under `enforce_q_lims`
    active_costs: list[Cost]  # of its slacks, each on an equal share
    slack_count: int
    reactive_cost: Cost | None

    @property
    def is_free(self) -> bool:
        return self.min_vm_pu < self.max_vm_pu

    @property
    def counts_reactive_power(self) -> bool:
        is_limited = np.isfinite(self.q_range_mvar).any()
        return bool(is_limited or self.curves or self.reactive_cost)


@dataclass(frozen=True)
class PowerGrid:
    nodes: Nodes
    branches: Branches
    slacks: Slacks
    devices: dict[str, Any]  # by kind, as it reads those that are in service and supplied
    bus_node: dict[int, int]  # every supplied bus of the user's net
    holders: dict[int, tuple[str, int]]  # by node, the table and index of its first slack or gen
    regulators: tuple[Regulator, ...] = ()

    @property
    def generators(self) -> Sgens:
        return self.devices["sgen"]

    @property
    def taps(self) -> Taps:
        return self.devices["tap"]

    @property
    def batteries(self) -> Batteries:
        return self.devices["storage"]

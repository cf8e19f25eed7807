"""What each position of a tap makes of its transformer's branches, as pandapower has it."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.interpolate import CubicSpline

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.devices.tap.spec import Tap, moving_taps
from ieng.grids.power.circuit import Circuit, quiet_pandapower, read_circuit
from ieng.grids.power.prepare import prepare_power_net

_SAME_DECIMALS = 9


class Field(IntEnum):
    """The fields of `Branches` that a tap may change."""

    IMPEDANCE = 0
    FROM_ADMITTANCE = 1
    TO_ADMITTANCE = 2
    RATIO = 3
    SHIFT_RAD = 4


@dataclass(frozen=True)
class Gang:
    """Taps that share one position: a single one, or like transformers in parallel."""

    taps: tuple[Tap, ...]
    branch: Ints  # positions in `Branches`
    fields: CubicSpline  # position -> [field, branch], exact at whole positions
    base_kv: float  # of the high side
    node: int | None  # whose voltage a controller watches

    @property
    def lead(self) -> Tap:
        return self.taps[0]


@dataclass(frozen=True)
class Taps:
    """Positions are arrays [gang, step]."""

    gangs: tuple[Gang, ...] = ()
    idle: tuple[Tap, ...] = ()  # cut off or bridged, so that they stay where they are

    @property
    def branch(self) -> Ints:
        return np.array([each for gang in self.gangs for each in gang.branch], np.int64)

    @property
    def gang_of_branch(self) -> Ints:
        return np.array([at for at, gang in enumerate(self.gangs) for _ in gang.branch], np.int64)

    @property
    def start(self) -> Floats:
        return np.array([gang.lead.start for gang in self.gangs], float)

    @property
    def max_moves(self) -> Floats:
        limits = [gang.lead.entry and gang.lead.entry.max_moves for gang in self.gangs]
        return np.array([np.inf if limit is None else limit for limit in limits], float)

    @property
    def cost_per_move(self) -> Floats:
        entries = [[tap.entry for tap in gang.taps if tap.entry] for gang in self.gangs]
        return np.array([sum(entry.cost_per_move for entry in own) for own in entries], float)

    @property
    def link_steps(self) -> Bools:
        """[gang]: whether its position in one step bears on the cost of later ones."""
        return (self.max_moves < np.inf) | (self.cost_per_move > 0)

    def columns(self, positions: Floats) -> dict[str, Floats]:
        """Named as in a schedule."""
        rows = zip(self.gangs, positions + 0.0, strict=True)
        columns = {tap.column: row for gang, row in rows for tap in gang.taps}
        return columns | {tap.column: np.full(positions.shape[1], tap.start) for tap in self.idle}

    @property
    def watched_nodes(self) -> list[int]:
        return sorted({gang.node for gang in self.gangs if gang.node is not None})

    def fields(self, positions: Floats, derivative: int = 0) -> Complexes:
        """[field, tapped branch, step]"""
        parts = [
            gang.fields(row, derivative).transpose(1, 2, 0)
            for gang, row in zip(self.gangs, positions, strict=True)
        ]
        return np.concatenate([np.zeros((len(Field), 0, positions.shape[1]), complex), *parts], 1)


def read_taps(case: Case, circuit: Circuit, kept: Bools) -> Taps:
    """`kept` marks the rows of the circuit that `Branches` has."""
    if not (taps := moving_taps(CaseInputs(case))):
        return Taps()
    elements, ends = (
        circuit.elements[kept].reset_index(drop=True),
        (circuit.from_node[kept], circuit.to_node[kept]),
    )
    tables = _tabulate(prepare_power_net(case).net, taps, elements)
    gangs: dict[object, Gang] = {}
    values: dict[object, Complexes] = {}
    idle = []
    for tap in taps:
        positions = np.arange(tap.lowest, tap.highest + 1)
        own = np.flatnonzero((elements["table"] == tap.table) & (elements["index"] == tap.index))
        table = tables[: len(positions), :, own]
        changes = (table != table[0]).any(axis=(0, 1))
        own, table = own[changes], table[..., changes]
        node = circuit.bus_node.get(tap.control.bus) if tap.control else None
        if not len(own) or (node is None and tap.entry is None):
            idle.append(tap)
            continue
        key = (
            *(tuple(each[own]) for each in ends),
            table[:, Field.RATIO :].round(_SAME_DECIMALS).tobytes(),
            (tap.start, tap.lowest, tap.entry and (tap.entry.max_moves,), node),
            tap.control and replace(tap.control, controller=0, bus=0),
        )
        members: tuple[Tap, ...] = (tap,)
        if other := gangs.get(key):
            members, own = (*other.taps, tap), np.append(other.branch, own)
            table = np.concatenate([values[key], table], axis=-1)
        values[key], base_kv = table, float(circuit.base_kv[ends[0][own]].max())
        node = None if node is None else int(node)
        gangs[key] = Gang(members, own, CubicSpline(positions, table), base_kv, node)
    return Taps(tuple(gangs.values()), tuple(idle))


def _tabulate(net: pandapowerNet, taps: list[Tap], elements: pd.DataFrame) -> Complexes:
    """[k, field, branch] with every tap k positions above its lowest, or at its highest."""
    wanted, tables = pd.MultiIndex.from_frame(elements), []
    for k in range(max(tap.highest - tap.lowest for tap in taps) + 1):
        for tap in taps:
            net[tap.table].loc[tap.index, "tap_pos"] = min(tap.lowest + k, tap.highest)
        with quiet_pandapower():
            circuit = read_circuit(net)
        rows = pd.MultiIndex.from_frame(circuit.elements).get_indexer(wanted)
        tables.append([getattr(circuit, field.name.lower())[rows] for field in Field])
    return np.array(tables, complex)

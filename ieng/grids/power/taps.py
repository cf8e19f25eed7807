"""What each position of a tap makes of its transformer's branches, as pandapower has it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.interpolate import CubicSpline

from ieng.arrays import Bools, Complexes
from ieng.case.case import Case
from ieng.devices.tap.spec import Field, Tap, TapGroup, Taps
from ieng.files.notices import quiet_libraries
from ieng.grids.power.circuit import Circuit, read_circuit
from ieng.grids.power.prepare import prepare_power_net

_SAME_DECIMALS = 9


def group_taps(case: Case, taps: list[Tap], circuit: Circuit, kept: Bools) -> Taps:
    """`kept` marks the rows of the circuit that `Branches` has."""
    if not taps:
        return Taps()
    elements, ends = (
        circuit.elements[kept].reset_index(drop=True),
        (circuit.from_node[kept], circuit.to_node[kept]),
    )
    tables = _tabulate(prepare_power_net(case).net, taps, elements)
    groups: dict[object, TapGroup] = {}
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
        if other := groups.get(key):
            members, own = (*other.taps, tap), np.append(other.branch, own)
            table = np.concatenate([values[key], table], axis=-1)
        values[key], base_kv = table, float(circuit.base_kv[ends[0][own]].max())
        node = None if node is None else int(node)
        groups[key] = TapGroup(members, own, CubicSpline(positions, table), base_kv, node)
    return Taps(tuple(groups.values()), tuple(idle))


def _tabulate(net: pandapowerNet, taps: list[Tap], elements: pd.DataFrame) -> Complexes:
    """[k, field, branch] with every tap k positions above its lowest, or at its highest."""
    wanted, tables = pd.MultiIndex.from_frame(elements), []
    for k in range(max(tap.highest - tap.lowest for tap in taps) + 1):
        for tap in taps:
            net[tap.table].loc[tap.index, "tap_pos"] = min(tap.lowest + k, tap.highest)
        with quiet_libraries():
            circuit = read_circuit(net)
        rows = pd.MultiIndex.from_frame(circuit.elements).get_indexer(wanted)
        tables.append([getattr(circuit, field.name.lower())[rows] for field in Field])
    return np.array(tables, complex)

"""From a case's pandapower net and profiles to the arrays that the optimiser works on."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.interpolate import CubicSpline

from ieng.arrays import Bools, Complexes, Floats
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs, voltage_limits
from ieng.case.series import element_values
from ieng.columns import in_service, numbers
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.devices.tap.spec import Field, Tap, TapGroup, Taps
from ieng.files.notices import quiet_libraries
from ieng.grids.inventory import column_notices
from ieng.grids.power.arrays import Branches, Nodes, PowerGrid, Slacks
from ieng.grids.power.circuit import Circuit, read_circuit
from ieng.grids.power.prepare import (
    PreparedNet,
    power_circuit,
    prepare_power_net,
    shared_preparation,
)
from ieng.grids.power.ratings import max_angles, max_flows, rated_line_ka
from ieng.grids.power.sources import (
    regulators,
    slack_table,
    source_notices,
    source_problems,
    source_table,
)
from ieng.messages import named, raise_problems

DEMAND_TABLES = ("load", "motor", "asymmetric_load", "ward", "xward")
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")

_SAME_DECIMALS = 9


def power_grid(case: Case) -> PowerGrid:
    """The supplied part of the power net. Raises `InputError` for what cannot be modelled."""
    circuit = power_circuit(case)
    bus_node = dict(zip(circuit.bus_node.index.tolist(), circuit.bus_node.tolist(), strict=True))
    _require_usable_sources(case, circuit)
    nodes = _nodes(case, circuit)
    sources = source_table(case, circuit).sort_values("is_slack", ascending=False, kind="stable")
    devices = {kind.table: kind.read(CaseInputs(case, bus_node)) for kind in POWER_KINDS}
    devices["tap"] = group_taps(case, devices["tap"], circuit, ~_is_self_loop(circuit))
    return PowerGrid(
        nodes=nodes,
        branches=_branches(case, circuit),
        slacks=_slacks(case, circuit),
        devices=devices,
        bus_node=bus_node,
        holders={node: key for key, node in sources["node"].iloc[::-1].items()},
        regulators=regulators(case, circuit, nodes),
    )


def power_notices(case: Case) -> list[str]:
    """Everything in the power net that is changed, cut off or not applied."""
    if case.power is None:
        return []
    prepared = shared_preparation(case)
    _require_usable_sources(case, prepared.circuit)
    return [*prepared.notices, *traps(case, prepared), *source_notices(case, prepared.circuit)]


def _require_usable_sources(case: Case, circuit: Circuit) -> None:
    raise_problems([f"{case.origins.power}: {each}" for each in source_problems(case, circuit)])


def _nodes(case: Case, circuit: Circuit) -> Nodes:
    assert case.power is not None
    count = len(circuit.base_kv)
    limits = voltage_limits(case).loc[circuit.bus_node.index]
    min_vm_pu, max_vm_pu = np.zeros(count), np.full(count, np.inf)
    np.fmax.at(min_vm_pu, circuit.bus_node.to_numpy(), limits["min_vm_pu"].to_numpy(dtype=float))
    np.fmin.at(max_vm_pu, circuit.bus_node.to_numpy(), limits["max_vm_pu"].to_numpy(dtype=float))

    def total(table: str, column: str) -> Floats:
        return _sum_by_node(case, circuit, table, column)

    load = total("load", "p_mw") + 1j * total("load", "q_mvar")
    for phase in "abc" if len(case.power.asymmetric_load) else "":
        load += total("asymmetric_load", f"p_{phase}_mw")
        load += total("asymmetric_load", f"q_{phase}_mvar") * 1j
    return Nodes(
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        held_vm_pu=circuit.held_vm_pu,
        shunt=circuit.shunt + _self_loop_shunt(circuit),
        # runpp books the demand at a slack at its nominal value, whatever the voltage there.
        constant_current=np.where(circuit.is_slack, 0, circuit.constant_current),
        constant_impedance=np.where(circuit.is_slack, 0, circuit.constant_impedance),
        load=load,
        other_demand=np.repeat(circuit.other_demand[:, None], len(case.times), axis=1),
        fixed_injection=total("gen", "p_mw")
        - total("storage", "p_mw")
        - 1j * total("storage", "q_mvar"),
    )


def _sum_by_node(case: Case, circuit: Circuit, table: str, column: str) -> Floats:
    """Of the rows for which that power is no decision."""
    assert case.power is not None
    total = np.zeros((len(circuit.base_kv), len(case.times)))
    if case.power[table].empty:
        return total
    rows = circuit.supplied(case.power[table])
    decided = KIND_OF[table].columns(CaseInputs(case)) if table in KIND_OF else ()
    rows = rows[~rows.index.isin([index for index, name in decided if name == column])]
    if table == "gen":
        rows = rows[~rows["slack"].astype(bool)]
    if len(rows):
        np.add.at(total, circuit.nodes_of(rows), _values(case, table, column, rows.index))
    return total


def _values(case: Case, table: str, column: str, index: pd.Index) -> Floats:
    return element_values(case, "power", table, column)[index].to_numpy(dtype=float).T


def _is_self_loop(circuit: Circuit) -> Bools:
    """Closed switches can bridge a branch, which then joins a node to itself."""
    return circuit.from_node == circuit.to_node


def _self_loop_shunt(circuit: Circuit) -> Complexes:
    tap = circuit.ratio * np.exp(1j * circuit.shift_rad)
    from_end = ((1 / tap - 1) / circuit.impedance + circuit.from_admittance / tap) / tap.conj()
    to_end = (1 - 1 / tap) / circuit.reverse_impedance + circuit.to_admittance
    shunt = np.zeros_like(circuit.shunt)
    loops = _is_self_loop(circuit)
    np.add.at(shunt, circuit.from_node[loops], (from_end + to_end).conj()[loops])
    return shunt


def _branches(case: Case, circuit: Circuit) -> Branches:
    kept = ~_is_self_loop(circuit)
    current, mva = (each[:, kept] for each in max_flows(case, circuit))
    angle, names = max_angles(case, circuit)[:, kept], circuit.elements[kept]
    return Branches(
        from_node=circuit.from_node[kept],
        to_node=circuit.to_node[kept],
        impedance=circuit.impedance[kept],
        reverse_impedance=circuit.reverse_impedance[kept],
        from_admittance=circuit.from_admittance[kept],
        to_admittance=circuit.to_admittance[kept],
        ratio=circuit.ratio[kept],
        shift_rad=circuit.shift_rad[kept],
        max_from_current=current[0],
        max_to_current=current[1],
        max_from_mva=mva[0],
        max_to_mva=mva[1],
        min_angle_rad=angle[0],
        max_angle_rad=angle[1],
        names=list(zip(names["table"], names["index"].tolist(), strict=True)),
    )


def _slacks(case: Case, circuit: Circuit) -> Slacks:
    limits = ["max_import_mw", "max_export_mw", "min_q_mvar", "max_q_mvar"]
    table = slack_table(case, circuit)
    node, of_row = np.unique(table["node"].to_numpy(np.int64), return_inverse=True)
    return Slacks(
        node=node,
        angle_rad=circuit.angle_rad[node],
        **{name: np.bincount(of_row, table[name].to_numpy(float)).astype(float) for name in limits},
    )


def traps(case: Case, prepared: PreparedNet) -> list[str]:
    net = case.power
    return [
        *_cut_off(case, prepared.circuit),
        *_ignored_taps(net),
        *_missing_ratings(prepared.net),
        *_half_ranges(net),
        *column_notices(case, "power"),
    ]


def _cut_off(case: Case, circuit: Circuit) -> list[str]:
    assert case.power is not None
    notices = []
    for name in (*DEMAND_TABLES, "sgen", "storage", "gen", "asymmetric_sgen"):
        table = case.power[name]
        dead = table.index[in_service(table) & ~table["bus"].isin(circuit.bus_node.index)]
        if len(dead):
            outcome = "cannot be served" if name in DEMAND_TABLES else "cannot run"
            notices.append(f"{named(name, dead)}: cut off from every slack, and {outcome}.")
    for kind in POWER_KINDS:
        devices = () if kind.in_net else kind.entries(CaseInputs(case))
        if names := [each.name for each in devices if each.bus not in circuit.bus_node.index]:
            notices.append(f"{named(kind.table, names)}: cut off from every slack, and cannot run.")
    return notices


def _ignored_taps(net: pandapowerNet) -> list[str]:
    notices = []
    for name, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        table = net[name]
        position, neutral = numbers(table, f"{tap}_pos"), numbers(table, f"{tap}_neutral")
        moved = in_service(table) & position.notna() & (position != neutral.fillna(0))
        if not moved.any():
            continue
        blank = pd.Series(None, index=table.index, dtype=object)
        step = numbers(table, f"{tap}_step_percent").fillna(numbers(table, f"{tap}_step_degree"))
        stepped = table.get(f"{tap}_changer_type", blank).isin(_TAP_CHANGERS)
        stepped &= step.notna() & neutral.notna()
        tabulated = table.get(f"{tap}_dependency_table", blank).isin([True])
        sided = table.get(f"{tap}_side", blank).isin(["hv", "mv", "lv"])
        ignored = moved & ~(sided & (stepped | tabulated))
        if ignored.any():
            notices.append(
                f"{named(name, table.index[ignored])}: pandapower ignores {tap}_pos, and so does "
                f'ieng. To apply it, set {tap}_changer_type (usually "Ratio"), {tap}_side, '
                f"{tap}_neutral and {tap}_step_percent."
            )
    return notices


def _missing_ratings(net: pandapowerNet) -> list[str]:
    unrated = net.line.index[in_service(net.line) & rated_line_ka(net.line).isna()]
    if unrated.empty:
        return []
    return [f"{named('line', unrated)}: max_i_ka is blank or 0, so loading is not limited."]


def _half_ranges(net: pandapowerNet) -> list[str]:
    stated = [numbers(net.sgen, f"{side}_q_mvar").notna() for side in ("min", "max")]
    halved = net.sgen.index[in_service(net.sgen) & (stated[0] != stated[1])]
    if halved.empty:
        return []
    return [
        f"{named('sgen', halved)}: only one of min_q_mvar and max_q_mvar is given, so reactive "
        "power follows the profile."
    ]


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

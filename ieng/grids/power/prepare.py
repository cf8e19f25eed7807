"""The runnable copy of the user's power net that conversion, replay and write-back all share."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from scipy.cluster.hierarchy import DisjointSet

from ieng.case.case import Case, PreparedCase, once_per_net
from ieng.case.inputs import CaseInputs, enforces_q_lims
from ieng.case.series import controllable, uses_opf_data
from ieng.columns import in_service, numbers
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.errors import InputError
from ieng.files.networks.columns import copy_of_tables, room_for_rows, settle_types
from ieng.files.notices import quiet_libraries
from ieng.grids.inventory import DC, FACTS, POWER, Refused
from ieng.grids.power.circuit import Circuit, read_circuit
from ieng.grids.power.ratings import PLACEHOLDER_KA, SWITCH_ELEMENTS, derating, rated_switch_ka
from ieng.messages import listing, named, raise_problems

MAX_ITERATIONS = 50  # voltage-dependent loads make Newton's method converge only linearly
_PLACEHOLDER_MW = 1e4  # no device is as large, and runpp's tolerance grows with its base power
_LINK_X_PU = 1e-6  # any smaller, and rounding errors reach runpp's default tolerance

SHARE_COLUMNS = (
    "const_i_p_percent",
    "const_i_q_percent",
    "const_z_p_percent",
    "const_z_q_percent",
)
HONOURED_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
_TINY_X_PER_R = 1e-6
_LEAST_Z_PU = 2e-7  # below it, the rounding error of a flow exceeds runpp's tolerance of 1e-8
_SWITCH_Z_PU = 1e-6  # so that its reactance, which is less than half, stays above that

_NOT_NEGATIVE = {  # a negative rating gives a negative loading, which would pass every limit
    "line": ("length_km", "max_i_ka", "df"),
    "trafo": ("sn_mva",),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    "switch": ("in_ka",),
}

_ACCOUNTED_FOR = {
    table for entry in POWER if not isinstance(entry, Refused) for table in entry.tables.split()
}


@dataclass(frozen=True)
class PreparedNet:
    """`net` is a private copy. `circuit` describes it before any device was added or moved."""

    net: pp.pandapowerNet
    circuit: Circuit
    device_index: dict[tuple[str, str], int]  # (kind, name) -> row of the table that stands in
    notices: tuple[str, ...]


def prepare_power_net(case: Case) -> PreparedNet:
    """A copy that `runpp` solves with its default options, with idle coupling devices added."""
    shared = shared_preparation(case)
    return replace(shared, net=copy.deepcopy(shared.net))


def power_circuit(case: Case) -> Circuit:
    """The same circuit, for callers that need no net."""
    return _mended(case).circuit


@once_per_net
def shared_preparation(case: Case) -> PreparedNet:
    """As `prepare_power_net`, for callers that leave the net as it is."""
    mended = _mended(case)
    with quiet_libraries():
        net = copy_of_tables(mended.net)
        device_index = _add_devices(net, case)
        notices = _shield_devices(net, case, mended.circuit, device_index)
    return PreparedNet(net, mended.circuit, device_index, (*mended.notices, *notices))


@once_per_net
def _mended(case: Case) -> PreparedNet:
    if case.power is None:
        raise InputError("The case has no power network: add [power] network to it.")
    raise_problems([f"{case.origins.power}: {each}" for each in power_net_problems(case.power)])
    with quiet_libraries():
        net = copy_of_tables(case.power)
        if not isinstance(case, PreparedCase):  # which has done so
            settle_types(net, case.origins.power)
        notices = mend(net)
        if enforces_q_lims(case):
            net.user_pf_options["enforce_q_lims"] = True
        _share_voltages(net, case)
        circuit = read_circuit(net)
        notices += settle_voltage_dependence(net, circuit)
    if circuit.constant_current.any() or circuit.constant_impedance.any():
        net.user_pf_options["max_iteration"] = MAX_ITERATIONS
    return PreparedNet(net, circuit, {}, tuple(notices))


def _share_voltages(net: pp.pandapowerNet, case: Case) -> None:
    """runpp refuses two set points at one node. To runopp, a controllable one is only a start."""
    if not uses_opf_data(case):
        return
    held: dict[int, float] = {}
    fused = net.switch[
        (net.switch["et"] == "b") & net.switch["closed"] & ~(net.switch["z_ohm"] > 0)
    ]
    nodes = DisjointSet(net.bus.index)
    for ends in zip(fused["bus"], fused["element"], strict=True):
        nodes.merge(*ends)
    for is_free in (False, True):
        for table in ("ext_grid", "gen"):
            rows, free = net[table][in_service(net[table])], controllable(case, table)
            for row in rows[rows.index.isin(free) == is_free].itertuples():
                vm_pu = held.setdefault(nodes[row.bus], row.vm_pu)
                if is_free:
                    net[table].at[row.Index, "vm_pu"] = vm_pu


def _add_devices(net: pp.pandapowerNet, case: Case) -> dict[tuple[str, str], int]:
    device_index: dict[tuple[str, str], int] = {}
    for kind in (each for each in POWER_KINDS if each.power_table and not each.in_net):
        devices, create = case.settings.entries(kind), getattr(pp, f"create_{kind.power_table}s")
        names, buses = [each.name for each in devices], [each.bus for each in devices]
        raise_problems(
            [
                f"{kind.table} '{name}': the power net has no bus {bus}. Give an index of net.bus."
                for name, bus in zip(names, buses, strict=True)
                if bus not in net.bus.index
            ]
        )
        if devices:
            with room_for_rows(net, str(kind.power_table)):
                rows = create(net, buses, p_mw=0.0, name=names, type=kind.table)
            device_index |= {
                (kind.table, name): int(row) for name, row in zip(names, rows, strict=True)
            }
    return device_index


def _shield_devices(
    net: pp.pandapowerNet, case: Case, circuit: Circuit, device_index: dict[tuple[str, str], int]
) -> list[str]:
    """Keep scheduled devices at constant power: runpp scales all that shares a bus with a load.

    They move behind a reactance that takes no active power, and a millionth of their own in
    reactive power at most.
    """
    dependent = (circuit.constant_current != 0) | (circuit.constant_impedance != 0)
    buses = circuit.bus_node.index[dependent[circuit.bus_node.to_numpy()]]
    if buses.empty:
        return []
    loads = [row for (kind, _), row in device_index.items() if KIND_OF[kind].power_table == "load"]
    scheduled = {"sgen": net.sgen, "storage": net.storage, "load": net.load.loc[loads]}
    moving = {
        name: table["bus"][in_service(table) & table["bus"].isin(buses)]
        for name, table in scheduled.items()
    }
    homes = sorted({int(bus) for at in moving.values() for bus in at})
    if not homes:
        return []
    net.sn_mva = max(net.sn_mva, _device_peak_mw(case))
    names = [f"devices at {bus}" for bus in homes]
    with room_for_rows(net, "bus", "impedance"):
        own_buses = pp.create_buses(net, len(homes), net.bus["vn_kv"][homes].to_numpy(), name=names)
        pp.create_impedances(net, homes, own_buses, 0.0, _LINK_X_PU, net.sn_mva)
    for name, at in moving.items():
        new_bus = at.map(dict(zip(homes, own_buses, strict=True)))
        net[name].loc[at.index, "bus"] = new_bus.astype(net[name]["bus"].dtype)
    return [
        f"{named('bus', homes)}: runpp would scale the scheduled devices there along with a "
        "voltage-dependent load. They are moved to a bus of their own behind a tiny reactance."
    ]


def _device_peak_mw(case: Case) -> float:
    sizes = np.concatenate([kind.nameplates(CaseInputs(case))["max_p_mw"] for kind in POWER_KINDS])
    return float(sizes[sizes < _PLACEHOLDER_MW].max(initial=0.0))


def mend(net: pp.pandapowerNet) -> list[str]:
    """Mend `net` in place."""
    for name in (*FACTS, *DC):  # even out of service, these change how runpp solves
        net[name] = net[name].iloc[:0]
    for column in SHARE_COLUMNS:
        net.load[column] = numbers(net.load, column).fillna(0.0)
    for name in ("line", "trafo"):
        net[name]["df"] = derating(net[name])
    _unfuse_rated_switches(net)
    _lengthen_lines(net)
    return [
        *_keep_network_options(net),
        *_lift_near_zero(net),
        *_add_reactance(net),
    ]


def settle_voltage_dependence(net: pp.pandapowerNet, circuit: Circuit) -> list[str]:
    """Name the loads whose own voltage dependence `runpp` replaces by one for their node.

    Among fused buses it takes the mean of whichever bus it visits last. That one is written to
    all their loads, so that adding an element elsewhere cannot change the choice.
    """
    loads = circuit.supplied(net.load)
    stated = loads[list(SHARE_COLUMNS)].to_numpy()
    if not stated.any() or not net.user_pf_options.get("voltage_depend_loads", True):
        return []
    node = circuit.nodes_of(loads)
    current, impedance = circuit.constant_current[node], circuit.constant_impedance[node]
    applied = 100 * np.column_stack([current.real, current.imag, impedance.real, impedance.imag])
    overruled = ~np.isclose(stated, applied).all(axis=1)
    if not overruled.any():
        return []
    fused = loads["bus"].groupby(node).transform("nunique").to_numpy() > 1
    net.load.loc[loads.index[fused], list(SHARE_COLUMNS)] = applied[fused]
    return [
        f"{named('load', loads.index[overruled])}: loads at one bus differ in voltage dependence. "
        "As in runpp, one unweighted mean applies to all demand there."
    ]


def _keep_network_options(net: pp.pandapowerNet) -> list[str]:
    stored = dict(net.get("user_pf_options") or {})
    net["user_pf_options"] = {key: stored[key] for key in stored if key in HONOURED_OPTIONS}
    others = [f"{key}={stored[key]!r}" for key in stored if key not in HONOURED_OPTIONS]
    if not others:
        return []
    return [f"The net's user_pf_options {', '.join(others)} are not applied."]


def _unfuse_rated_switches(net: pp.pandapowerNet) -> None:
    """runpp gives no current for a switch between buses unless it has an impedance."""
    switch = net.switch
    fused = (switch["et"] == "b") & ~(numbers(switch, "z_ohm") > 0)
    if (rated := fused & (rated_switch_ka(switch) < PLACEHOLDER_KA)).any():
        base_ohm = switch["bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva
        switch["z_ohm"] = numbers(switch, "z_ohm").mask(rated, _SWITCH_Z_PU * base_ohm)


def _lengthen_lines(net: pp.pandapowerNet) -> None:
    """A line of no length is a line of no impedance."""
    if (short := net.line["length_km"] == 0).any():
        net.line.loc[short, ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
        net.line.loc[short, "length_km"] = 1.0


def _lift_near_zero(net: pp.pandapowerNet) -> list[str]:
    """Files often stand in for a switch by a tiny impedance. The branch keeps its rating."""
    line, trafo, impedance = net.line, net.trafo, net.impedance
    base_ohm = line["from_bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva
    notices = []
    for name, sizes, reactances, one_pu in (
        (
            "line",
            ("r_ohm_per_km", "x_ohm_per_km"),
            ["x_ohm_per_km"],
            base_ohm * line["parallel"] / line["length_km"],
        ),
        (
            "trafo",
            ("vk_percent",),
            ["vk_percent"],
            100 * trafo["sn_mva"] * trafo["parallel"] / net.sn_mva,
        ),
        ("impedance", ("rft_pu", "xft_pu"), ["xft_pu", "xtf_pu"], impedance["sn_mva"] / net.sn_mva),
    ):
        if (table := net[name]).empty:
            continue
        least = _LEAST_Z_PU * one_pu.astype(float)
        size = np.sqrt(sum(numbers(table, column) ** 2 for column in sizes))
        tiny = in_service(table) & ((size > 0) | (name == "line")) & (size < least)
        if tiny.any():
            for column in reactances:
                table[column] = table[column].mask(tiny, least)
            notices.append(
                f"{named(name, table.index[tiny])}: the impedance is too near zero for runpp. "
                f"A reactance of {_LEAST_Z_PU:g} pu is used."
            )
    return notices


def _add_reactance(net: pp.pandapowerNet) -> list[str]:
    """The DC power flow that `runpp` starts from divides by every branch's reactance."""
    notices = []
    for name, r, x in (
        ("line", "r_ohm_per_km", "x_ohm_per_km"),
        ("impedance", "rft_pu", "xft_pu"),
        ("xward", "r_ohm", "x_ohm"),
    ):
        table: pd.DataFrame = net[name]
        resistive = in_service(table) & (table[x] == 0) & (table[r] != 0)
        if resistive.any():
            table[x] = table[x].mask(resistive, _TINY_X_PER_R * table[r])
            notices.append(
                f"{named(name, table.index[resistive])}: no reactance, which runpp cannot start "
                "from. A millionth of the resistance is used."
            )
    return notices


def power_net_problems(net: pp.pandapowerNet) -> list[str]:
    """What is not modelled, and what pandapower solves without meaning or refuses namelessly."""
    problems = refusals(net)
    live = net.bus.index[in_service(net.bus)]
    slacks = (net.ext_grid, net.gen[net.gen["slack"].astype(bool)])
    if not any((in_service(table) & table["bus"].isin(live)).any() for table in slacks):
        problems.append("no slack is in service. Add an ext_grid, or a gen with slack=True.")
    for name, columns in _NOT_NEGATIVE.items():
        for column in columns:
            if (negative := in_service(net[name]) & (numbers(net[name], column) < 0)).any():
                rows = named(name, negative.index[negative])
                problems.append(f"{rows}: {column} is negative. Correct the row.")
    problems += _switch_problems(net)
    for name, faulty, remedy in (
        ("trafo", net.trafo["df"] <= 0, "df must be above 0"),
        ("gen", in_service(net.gen) & net.gen["vm_pu"].isna(), "vm_pu is blank"),
    ):
        if faulty.any():
            problems.append(f"{named(name, faulty.index[faulty])}: {remedy}. Correct the row.")
    return problems


def _switch_problems(net: pp.pandapowerNet) -> Iterator[str]:
    """runpp passes over a switch of an unknown kind, and opens the wrong end for a stray one."""
    switches = net.switch
    if len(unknown := switches.index[~switches["et"].isin(list(SWITCH_ELEMENTS))]):
        kinds = listing(SWITCH_ELEMENTS)
        yield f"{named('switch', unknown)}: et must be one of {kinds}. Correct it."
    for kind, rows in switches[switches["et"].isin(list(SWITCH_ELEMENTS))].groupby("et"):
        table = SWITCH_ELEMENTS[str(kind)]
        found = rows["element"].isin(net[table].index) & rows["bus"].isin(net.bus.index)
        if not found.all():
            yield (
                f"{named('switch', rows.index[~found])}: its bus or its {table} is missing. "
                "Correct bus and element."
            )
        elif table != "bus":
            ends = net[table].filter(regex="^(from|to|[hml]v)_bus$").loc[rows["element"]]
            at_end = (ends.to_numpy() == rows[["bus"]].to_numpy()).any(axis=1)
            if len(stray := rows.index[~at_end & ~rows["closed"].astype(bool)]):
                yield f"{named('switch', stray)}: its bus is no end of its {table}. Correct bus."


def refusals(net: pandapowerNet) -> list[str]:
    """One message for each table with elements in service that cannot be scheduled."""
    messages = []
    for name, table in net.items():
        if name in _ACCOUNTED_FOR or not _holds_elements(name, table):
            continue
        active = in_service(table)
        if not active.any():
            continue
        kind = "FACTS devices" if name in FACTS else "DC elements" if name in DC else ""
        messages.append(
            f"{named(name, table.index[active])}: {kind or 'elements of this unknown table'} "
            "are not modelled. Take them out of service, or replace them by loads and sgens."
        )
    return messages


def _holds_elements(name: str, table: object) -> bool:
    """Nets also carry results, curves and profiles. An element is a row that connects to a bus."""
    if not isinstance(table, pd.DataFrame) or name.startswith(("res_", "_")):
        return False
    connects = any("bus" in str(column).split("_") for column in table.columns)
    return name in FACTS or name in DC or connects or "in_service" in table

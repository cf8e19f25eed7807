"""The runnable copy of the user's power net that conversion, replay and write-back all share."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
from scipy.cluster.hierarchy import DisjointSet

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import enforces_q_lims
from ieng.case.series import controllable, uses_opf_data
from ieng.columns import in_service
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.errors import InputError
from ieng.files.networks.column_types import room_for_rows, settle_types
from ieng.grids.power.circuit import Circuit, read_circuit
from ieng.grids.power.elements import named
from ieng.grids.power.normalise import mend, settle_voltage_dependence
from ieng.grids.power.problems import power_net_problems
from ieng.grids.power.quiet import quiet_pandapower
from ieng.messages import raise_problems
from ieng.reuse import reused

MAX_ITERATIONS = 50  # voltage-dependent loads make Newton's method converge only linearly
_PLACEHOLDER_MW = 1e4  # no device is as large, and runpp's tolerance grows with its base power
_LINK_X_PU = 1e-6  # any smaller, and rounding errors reach runpp's default tolerance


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


@reused
def shared_preparation(case: Case) -> PreparedNet:
    """As `prepare_power_net`, for callers that leave the net as it is."""
    mended = _mended(case)
    with quiet_pandapower():
        net = copy.deepcopy(mended.net)
        with room_for_rows(net, "load", "sgen"):
            device_index = _add_devices(net, case)
        notices = _shield_devices(net, case, mended.circuit, device_index)
    return PreparedNet(net, mended.circuit, device_index, (*mended.notices, *notices))


@reused
def _mended(case: Case) -> PreparedNet:
    if case.power is None:
        raise InputError("The case has no power network: add [power] network to it.")
    raise_problems([f"{case.origins.power}: {each}" for each in power_net_problems(case.power)])
    with quiet_pandapower():
        net = copy.deepcopy(case.power)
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
    for kind in (each for each in POWER_KINDS if not each.in_net):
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

"""The circuit that pandapower builds from a net. No other file touches pandapower's internals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet, runpp
from pandapower.auxiliary import _init_runpp_options
from pandapower.build_bus import _calc_pq_elements_and_add_on_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from scipy import sparse

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.errors import InputError
from ieng.messages import named, raise_problems

_VARYING_TABLES = ("load", "asymmetric_load", "sgen", "storage")


@dataclass(frozen=True)
class Circuit:
    """The supplied nodes and the branches between them, per unit on 1 MVA.

    The fields mean what their namesakes in `ieng.grids.power.arrays` do.
    """

    bus_node: pd.Series  # by bus, for the supplied ones
    base_kv: Floats
    is_slack: Bools
    held_vm_pu: Floats
    angle_rad: Floats
    shunt: Complexes
    constant_current: Complexes
    constant_impedance: Complexes
    other_demand: Complexes  # of motors, wards and asymmetric sgens

    elements: pd.DataFrame  # by branch: table, index and, of a trafo3w, the winding
    from_node: Ints
    to_node: Ints
    impedance: Complexes
    reverse_impedance: Complexes
    from_admittance: Complexes
    to_admittance: Complexes
    ratio: Floats
    shift_rad: Floats

    def supplied(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of an element table that are in service at a supplied bus."""
        live = (
            table["in_service"].to_numpy(bool) & table["bus"].isin(self.bus_node.index).to_numpy()
        )
        return table if live.all() else table[live]

    def nodes_of(self, table: pd.DataFrame) -> Ints:
        return self.bus_node.loc[table["bus"].to_numpy()].to_numpy(dtype=np.int64)


def read_circuit(net: pandapowerNet) -> Circuit:
    """Let pandapower set up its power flow without solving it, so no load is too heavy."""
    ppc = _set_up(net)
    bus, branch, base_mva = ppc["bus"], ppc["branch"], float(ppc["baseMVA"])
    node = pd.Series(net._pd2ppc_lookups["bus"][net.bus.index], index=net.bus.index)
    kind = bus[:, idx_bus.BUS_TYPE]
    impedance = _complex(branch, idx_brch.BR_R, idx_brch.BR_X)
    admittance = _complex(branch, idx_brch.BR_G, idx_brch.BR_B)
    impedance_skew = _complex(branch, idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)
    admittance_skew = _complex(branch, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)
    circuit = Circuit(
        bus_node=node[node < len(bus)],  # pandapower moves dead nodes to the end
        base_kv=bus[:, idx_bus.BASE_KV],
        is_slack=kind == idx_bus.REF,
        held_vm_pu=np.where(kind == idx_bus.PQ, np.nan, bus[:, idx_bus.VM]),
        angle_rad=np.radians(bus[:, idx_bus.VA]),
        shunt=_complex(bus, idx_bus.GS, idx_bus.BS).conj(),
        constant_current=_complex(bus, idx_bus.CID_P, idx_bus.CID_Q),
        constant_impedance=_complex(bus, idx_bus.CZD_P, idx_bus.CZD_Q),
        other_demand=_complex(bus, idx_bus.PD, idx_bus.QD),
        elements=_branch_elements(net)[ppc["internal"]["branch_is"]].reset_index(drop=True),
        from_node=branch[:, idx_brch.F_BUS].astype(np.int64),
        to_node=branch[:, idx_brch.T_BUS].astype(np.int64),
        impedance=impedance / base_mva,
        reverse_impedance=(impedance + impedance_skew) / base_mva,
        from_admittance=admittance / 2 * base_mva,
        to_admittance=(admittance + admittance_skew) / 2 * base_mva,
        ratio=branch[:, idx_brch.TAP],
        shift_rad=np.radians(branch[:, idx_brch.SHIFT]),
    )
    net._pd2ppc_lookups.clear()  # as long as the highest index, in every copy of the net
    _check_numbers(circuit)
    return circuit


@dataclass(frozen=True)
class Solved:
    """pandapower's own matrices and state, as `runpp` has left them. Per unit on `base_mva`."""

    base_mva: float
    admittance: sparse.csr_matrix  # [node, node]
    end_admittances: tuple[sparse.csr_matrix, ...]  # from and to, each [branch, node]
    end_nodes: Ints  # [from or to, branch]
    base_kv: Floats
    voltage: Complexes
    demand: Complexes  # at 1 pu
    constant_current: Complexes
    constant_impedance: Complexes
    slacks: Ints
    free: Ints  # the nodes that hold no voltage
    bus_node: Ints  # by position in net.bus. A dead bus has a number beyond the last node
    branch_of: dict[str, Ints]  # by table and row, and -1 for a dead one. A trafo3w has three rows

    @classmethod
    def of(cls, net: pandapowerNet) -> "Solved | None":
        """None for a net of slacks alone, where `runpp` has nothing to solve."""
        own, lookups = net._ppc["internal"], net._pd2ppc_lookups
        if "pq" not in own:
            return None
        bus, is_live = own["bus"], own["branch_is"]
        position = np.where(is_live, is_live.cumsum() - 1, -1)
        branch_of = {table: position[slice(*rows)] for table, rows in lookups["branch"].items()}
        if "switch" in branch_of:
            with_impedance, branch_of["switch"] = branch_of["switch"], np.full(len(net.switch), -1)
            branch_of["switch"][net._impedance_bb_switches] = with_impedance
        depends = bool(net._options["voltage_depend_loads"])
        return cls(
            base_mva=own["baseMVA"],
            admittance=own["Ybus"].tocsr(),
            end_admittances=(own["Yf"].tocsr(), own["Yt"].tocsr()),
            end_nodes=own["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64).T,
            base_kv=bus[:, idx_bus.BASE_KV],
            voltage=own["V"],
            demand=_complex(bus, idx_bus.PD, idx_bus.QD) / own["baseMVA"],
            constant_current=_complex(bus, idx_bus.CID_P, idx_bus.CID_Q) * depends,
            constant_impedance=_complex(bus, idx_bus.CZD_P, idx_bus.CZD_Q) * depends,
            slacks=own["ref"],
            free=own["pq"],
            bus_node=lookups["bus"][net.bus.index],
            branch_of=branch_of,
        )


def run_again(net: pandapowerNet, start: Complexes | None = None) -> None:
    """`runpp` on the set-up of its last call, for other injections, and from these voltages."""
    options, bus = net._options, net._ppc["bus"]
    # The shares of voltage dependence stay as they are. Finding them takes quadratic time.
    net["_options"] = options | {"voltage_depend_loads": False}
    _calc_pq_elements_and_add_on_ppc(net, net._ppc)
    net["_options"] = options
    if start is not None:
        bus[: len(start), idx_bus.VM] = np.abs(start)
        bus[: len(start), idx_bus.VA] = np.angle(start, deg=True)
    recycle = {"bus_pq": False, "gen": True, "trafo": False}
    runpp(net, recycle=recycle, numba=False, lightsim2grid=False)


def _set_up(net: pandapowerNet) -> dict:
    """The active part of the ppc, with a demand that leaves out the tables that vary in time."""
    tables = {name: net[name] for name in _VARYING_TABLES}
    try:
        for name, table in tables.items():
            powers = [key for key in table if str(key).startswith(("p_", "q_"))]
            if len(table):
                net[name] = table.assign(scaling=0.0, **dict.fromkeys(powers, 0.0))
        _init_runpp_options(
            net,
            algorithm="nr",
            calculate_voltage_angles=True,
            init="flat",
            max_iteration="auto",
            tolerance_mva=1e-8,
            trafo_model="t",
            trafo_loading="current",
            enforce_q_lims=False,
            check_connectivity=True,
            voltage_depend_loads=True,
            passed_parameters={},
            numba=False,
            lightsim2grid=False,
        )
        net._pd2ppc_lookups = dict.fromkeys(
            ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"), np.array([], np.int64)
        )
        return _pd2ppc(net)[1]
    except (UserWarning, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(f"pandapower cannot set up the power network: {error}") from error
    finally:
        net.update(tables)


def _complex(matrix: Floats, real: int, imaginary: int) -> Complexes:
    return matrix[:, real] + 1j * matrix[:, imaginary]


def _branch_elements(net: pandapowerNet) -> pd.DataFrame:
    """What each row of the full branch matrix stands for."""
    rows: list[tuple[str, int, str]] = []
    for table in net._pd2ppc_lookups["branch"]:
        index = net[table].index
        if table == "switch":
            index = index[net._impedance_bb_switches]
        for winding in ("hv", "mv", "lv") if table == "trafo3w" else ("",):
            rows += [(table, key, winding) for key in index]
    return pd.DataFrame(rows, columns=["table", "index", "winding"])


def _check_numbers(circuit: Circuit) -> None:
    """pandapower passes blanks on, and would only fail to converge."""
    branch_sum = circuit.reverse_impedance + circuit.to_admittance + circuit.ratio
    unusable = ~np.isfinite(branch_sum + circuit.shift_rad)
    unusable |= (circuit.impedance == 0) | (circuit.reverse_impedance == 0)
    problems = [
        f"{named(str(table), rows['index'].unique())}: a parameter is blank, or the impedance is "
        "zero. Complete the row, or take it out of service."
        for table, rows in circuit.elements[unusable].groupby("table")
    ]
    node_sum = circuit.shunt + circuit.other_demand + circuit.angle_rad
    blank = ~np.isfinite(node_sum) | (circuit.is_slack & np.isnan(circuit.held_vm_pu))
    if blank.any():
        buses = circuit.bus_node.index[blank[circuit.bus_node.to_numpy()]]
        problems.append(
            f"{named('bus', buses)}: an ext_grid, shunt, ward, motor or asymmetric sgen there "
            "has a blank value. Complete its row."
        )
    raise_problems(problems)

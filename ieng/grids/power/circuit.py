"""The circuit that pandapower builds from a net. No other file touches pandapower's internals."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import _init_runpp_options
from pandapower.build_bus import _calc_pq_elements_and_add_on_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from scipy.sparse.linalg import SuperLU, splu

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.errors import InputError
from ieng.messages import named, raise_problems

_VARYING_TABLES = ("load", "asymmetric_load", "sgen", "storage")
_MAX_GAUSS_ITERATIONS = 40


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


class WarmStart:
    """The set-up of a net that `runpp` has just solved, for steps that differ only in injections.

    Call `update`, then `runpp(net, recycle=WarmStart.RECYCLE)`.
    """

    RECYCLE: ClassVar = {"bus_pq": False, "gen": True, "trafo": False}

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._factors: SuperLU | None = None
        solved = net._ppc["internal"]
        # runpp would accept a start that solves the net at constant power, so voltage-dependent
        # loads get no prediction. Nor do gens, which Gauss's method does not hold.
        if "pq" not in solved or len(solved["pv"]) or net._options["voltage_depend_loads"]:
            return
        self._free, slacks = solved["pq"], solved["ref"]
        admittance = solved["Ybus"].tocsr()[self._free]
        with suppress(RuntimeError):  # singular, as at a resonance
            self._factors = splu(admittance[:, self._free].tocsc())
            self._unloaded = -self._factors.solve(admittance[:, slacks] @ solved["V"][slacks])

    def update(self) -> None:
        """Take the demand from the net's tables, and start the next power flow near its end."""
        options = self._net._options
        # The shares of voltage dependence stay as they are. Finding them takes quadratic time.
        self._net["_options"] = options | {"voltage_depend_loads": False}
        _calc_pq_elements_and_add_on_ppc(self._net, self._net._ppc)
        self._net["_options"] = options
        if self._factors is not None:
            self._predict_voltages(self._factors)

    def _predict_voltages(self, factors: SuperLU) -> None:
        """Gauss iterations save Newton's method its Jacobians. Only `runpp` judges the outcome."""
        bus, free = self._net._ppc["bus"], self._free
        demand = _complex(bus, idx_bus.PD, idx_bus.QD)[free] / self._net.sn_mva
        voltage = bus[free, idx_bus.VM] * np.exp(1j * np.radians(bus[free, idx_bus.VA]))
        for _ in range(_MAX_GAUSS_ITERATIONS):
            last, voltage = voltage, self._unloaded - factors.solve((demand / voltage).conj())
            if np.abs(voltage - last).max() < 1e-12:
                bus[free, idx_bus.VM] = np.abs(voltage)
                bus[free, idx_bus.VA] = np.angle(voltage, deg=True)
                return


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

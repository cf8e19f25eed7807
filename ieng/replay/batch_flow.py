"""The power flows of many steps at once, on the matrices of one step that `runpp` has solved.

The admittance matrix Y of the nodes that hold no voltage is factorised once. All steps are then the
columns of one fixed-point iteration, the Z-bus method:

    V <- W - inverse(Y) conj(S / V)        S: the demand, W: the voltages with no demand
"""

from collections.abc import Container, Iterator

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Complexes, Floats, Ints
from ieng.grids.power.circuit import Solved

Key = tuple[str, str]  # a table and one of its columns

_MISMATCH_PU = 1e-10  # a hundredth of runpp's, since here every node has about as much
_MOST_ITERATIONS = 40  # a step that needs more is near collapse, and is left to Newton's method
_DEMAND_SIGN = {"load": 1, "asymmetric_load": 1, "storage": 1, "sgen": -1}


class BatchFlow:
    """Arrays are [node or row, step]."""

    def __init__(self, net: pandapowerNet, solved: Solved) -> None:
        """Raises RuntimeError if the matrix is singular, as at a resonance."""
        self._net, self._solved = net, solved
        rows, slacks = solved.admittance[solved.free], solved.slacks
        self._factors = splu(
            rows[:, solved.free].tocsc(),
            permc_spec="MMD_AT_PLUS_A",  # with the next two, a tree's factors get no further entry
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        self._unloaded = -self._factors.solve(rows[:, slacks] @ solved.voltage[slacks])[:, None]
        self._feeds = {table: self._incidence(table) for table in (*_DEMAND_SIGN, "ext_grid")}

    @staticmethod
    def applies(net: pandapowerNet) -> bool:
        """Whether the ext_grids alone hold a voltage."""
        return not any(net[table]["in_service"].any() for table in ("gen", "xward"))

    def demand(self, changes: dict[Key, Floats], count: int) -> Complexes:
        """`changes` are the set points in MW or Mvar, less those of the step that was solved."""
        added = np.zeros((len(self._solved.voltage), count), complex)
        for (table, quantity), change in changes.items():
            if table in _DEMAND_SIGN:
                part = added.real if quantity.startswith("p_") else added.imag
                part += _DEMAND_SIGN[table] * (self._feeds[table] @ change)
        return added / self._solved.base_mva + self._solved.demand[:, None]

    def solve(self, demand: Complexes) -> Complexes:
        """The voltages, which are NaN in a step that does not converge."""
        solved, free = self._solved, self._solved.free
        nominal, now = np.asfortranarray(demand[free]), solved.voltage[free, None]
        drawn = self._at(now, nominal)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                current = drawn / now
                now = self._unloaded - self._factors.solve(current.conj())
                drawn = self._at(now, nominal)
                is_met = np.abs(current * now - drawn).max(axis=0) < _MISMATCH_PU
                if is_met.all():
                    break
        voltage = np.tile(solved.voltage[:, None], demand.shape[1])
        voltage[free] = now
        voltage[:, ~is_met] = np.nan
        return voltage

    def results(
        self, voltage: Complexes, demand: Complexes, wanted: Container[Key]
    ) -> Iterator[tuple[Key, Ints, Floats]]:
        """pandapower's result columns, each with the rows of its table that are live."""
        solved, size = self._solved, np.abs(voltage)
        live = np.flatnonzero(solved.bus_node < len(voltage))
        yield ("bus", "vm_pu"), live, size[solved.bus_node[live]]
        yield ("bus", "va_degree"), live, np.angle(voltage, deg=True)[solved.bus_node[live]]

        nodes, grids = self._feeds["ext_grid"].nonzero()
        fed = voltage[nodes] * (solved.admittance[nodes] @ voltage).conj() + demand[nodes]
        yield ("ext_grid", "p_mw"), grids, solved.base_mva * fed.real
        yield ("ext_grid", "q_mvar"), grids, solved.base_mva * fed.imag

        currents = [each @ voltage for each in solved.end_admittances]
        base_ka = solved.base_mva / np.sqrt(3) / solved.base_kv[solved.end_nodes, None]
        ka = [np.abs(each) * base for each, base in zip(currents, base_ka, strict=True)]
        yield from self._currents(ka)
        if ("switch", "i_ka") in wanted:
            yield from self._switches(ka)
        rows, branches = self._live("impedance")
        for end, nodes, current in zip(("from", "to"), solved.end_nodes, currents, strict=True):
            mva = solved.base_mva * voltage[nodes[branches]] * current[branches].conj()
            yield ("impedance", f"p_{end}_mw"), rows, mva.real
            yield ("impedance", f"q_{end}_mvar"), rows, mva.imag

    @property
    def shares_a_slack(self) -> bool:
        """Then it is for `runpp` to divide its power among the ext_grids."""
        return self._feeds["ext_grid"].nnz != len(self._solved.slacks)

    def _currents(self, ka: list[Floats]) -> Iterator[tuple[Key, Ints, Floats]]:
        def stated(table: str, column: str) -> Floats:
            return self._net[table][column].to_numpy(float)[rows, None]

        for table, ends in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
            rows, branches = self._live(table)
            first, second = (each[branches] for each in ka)
            yield (table, f"i_{ends[0]}_ka"), rows, first
            yield (table, f"i_{ends[1]}_ka"), rows, second
            if table == "line":
                used, rating = np.maximum(first, second), stated(table, "max_i_ka")
            else:
                by_end = first * stated(table, "vn_hv_kv"), second * stated(table, "vn_lv_kv")
                used, rating = np.sqrt(3) * np.maximum(*by_end), stated(table, "sn_mva")
            rating = rating * stated(table, "df") * stated(table, "parallel")
            with np.errstate(all="ignore"):
                yield (
                    (table, "loading_percent"),
                    rows,
                    np.where(rating, 100 * used / rating, np.inf),
                )
        for winding, side in enumerate(("hv", "mv", "lv")):
            rows, branches = self._live("trafo3w", winding)
            yield ("trafo3w", f"i_{side}_ka"), rows, ka[side != "hv"][branches]

    def _switches(self, ka: list[Floats]) -> Iterator[tuple[Key, Ints, Floats]]:
        """One at a transformer has the current of its side, and others that of the fuller end."""
        net, key, fuller = self._net, ("switch", "i_ka"), np.maximum(*ka)
        rows, branches = self._live("switch")
        yield key, rows, fuller[branches]
        for et, table in (("l", "line"), ("t", "trafo")):
            rows = np.flatnonzero((net.switch["et"] == et) & net.switch["closed"])
            if len(rows):
                at = net[table].index.get_indexer(net.switch["element"].iloc[rows])
                branches = self._solved.branch_of[table][at]
                current = fuller[branches]
                if table == "trafo":
                    is_hv = net.switch["bus"].to_numpy()[rows] == net.trafo["hv_bus"].to_numpy()[at]
                    current = np.where(is_hv[:, None], ka[0][branches], ka[1][branches])
                yield key, rows[branches >= 0], current[branches >= 0]

    def _live(self, table: str, winding: int = 0) -> tuple[Ints, Ints]:
        """The rows of a table that are branches, and those branches."""
        count = len(self._net[table])
        branches = self._solved.branch_of.get(table, np.array([], np.int64))
        branches = branches[winding * count : (winding + 1) * count]
        return np.flatnonzero(branches >= 0), branches[branches >= 0]

    def _incidence(self, table: str) -> sparse.csr_matrix:
        """[node, row]: 1 where a row in service is connected."""
        rows, count = self._net[table], len(self._solved.voltage)
        node = self._solved.bus_node[self._net.bus.index.get_indexer(rows["bus"])]
        live = np.flatnonzero(rows["in_service"].to_numpy(bool) & (node < count))
        return sparse.csr_matrix((np.ones(len(live)), (node[live], live)), (count, len(rows)))

    def _at(self, voltage: Complexes, nominal: Complexes) -> Complexes:
        """What the free nodes draw at these voltages."""
        solved = self._solved
        if not (solved.constant_current.any() or solved.constant_impedance.any()):
            return nominal
        size = np.abs(voltage)
        change = solved.constant_current[solved.free, None] * (size - 1)
        change += solved.constant_impedance[solved.free, None] * (size**2 - 1)
        return nominal + nominal.real * change.real + 1j * nominal.imag * change.imag

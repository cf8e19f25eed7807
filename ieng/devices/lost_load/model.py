"""A load sheds 0 <= shed <= demand at the price of lost load, and keeps its power factor."""

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.columns import column
from ieng.devices.lost_load.spec import SHED, SheddableLoads
from ieng.devices.ports import Factors, Injection, Part, PowerPort
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress

_NOISE = 1e-6  # answer: of the network's power; less is no shedding, and no error in it


def add_to_power(port: PowerPort, loads: SheddableLoads) -> "LostLoad | None":
    return LostLoad(port, loads) if len(loads.index) else None


class LostLoad(Part):
    """The network is relieved of what the shed part would have drawn at the voltage there."""

    _relief: Floats
    _varies: Bools
    _depends_on_voltage: bool

    def __init__(self, port: PowerPort, loads: SheddableLoads) -> None:
        block = self._block = port.block
        self._port, self._loads = port, loads
        rows = range(len(loads.index))
        block.shed_mw = pyo.Var(rows, block.steps, within=pyo.NonNegativeReals, initialize=0.0)
        add_parameter(block, "demand_mw", rows, block.steps)
        block.shed_within_demand = pyo.Constraint(
            rows, block.steps, rule=lambda b, i, t: b.shed_mw[i, t] <= b.demand_mw[i, t]
        )
        price = port.series(loads.price_per_mwh)
        for row, index in enumerate(loads.index.tolist()):
            shed_mw = [block.shed_mw[row, t] for t in block.steps]
            port.decisions[column("load", index, SHED)] = shed_mw
            port.add_cost(shed_mw, price, "lost_load_cost")
        self._add_relief(port)

    def outcome(self, factors: Factors) -> list[tuple[pyo.Var, Floats]]:
        return [(self._block.demand_mw, self._loads.demand_mw * factors("load", self._loads.index))]

    def advance(self, program: Program) -> Progress:
        if not self._depends_on_voltage:
            return Progress.SETTLED
        assumed, self._relief = (
            self._relief,
            self._relief_at(self._port.network.vm_pu(self._loads.bus)),
        )
        assign(self._block.relief_per_mw, self._relief[self._varies])
        error_mw = np.abs(self._relief - assumed) * self._shed_mw()
        is_exact = error_mw.sum(axis=1).max() < _NOISE * self._port.base_mw
        return Progress.SETTLED if is_exact else Progress.UNPHYSICAL

    def columns(self) -> dict[str, Floats]:
        names = (column("load", index, SHED) for index in self._loads.index.tolist())
        return dict(zip(names, self._shed_mw(), strict=True))

    def _shed_mw(self) -> Floats:
        shed, most = (
            read(each, len(self._block.steps))
            for each in (self._block.shed_mw, self._block.demand_mw)
        )
        noise = _NOISE * self._port.base_mw / len(shed)
        return np.where(shed < noise, 0.0, np.minimum(shed, most))

    def _relief_at(self, vm_pu: Floats) -> Floats:
        """[P or Q, load, step] for each MW that is shed."""
        current, impedance = self._port.network.voltage_dependence(self._loads.bus)
        share = current[:, None] * (vm_pu - 1) + impedance[:, None] * (vm_pu**2 - 1)
        return np.array([1 + share.real, (1 + share.imag) * self._loads.mvar_per_mw])

    def _add_relief(self, port: PowerPort) -> None:
        """A relief that is one multiple of the shed power in every step needs no variable."""
        block, ones = self._block, np.ones_like(self._loads.demand_mw)
        self._relief = self._relief_at(ones)
        by_voltage = (self._relief_at(0.9 * ones) != self._relief).any(axis=2)
        self._depends_on_voltage = bool(by_voltage.any())
        self._varies = by_voltage | ~np.isclose(self._relief, self._relief[..., :1]).all(axis=2)
        varying = [tuple(key) for key in np.argwhere(self._varies).tolist()]
        add_parameter(block, "relief_per_mw", varying, block.steps)
        assign(block.relief_per_mw, self._relief[self._varies])
        block.relief = pyo.Var(varying, block.steps, initialize=0.0)

        @block.Constraint(varying, block.steps)
        def relief_by_shedding(block: pyo.Block, kind: int, row: int, t: int) -> object:
            per_mw = block.relief_per_mw[kind, row, t]
            return block.relief[kind, row, t] == per_mw * block.shed_mw[row, t]

        for kind, injections in enumerate((port.active, port.reactive)):
            for row, bus in enumerate(self._loads.bus.tolist()):
                if self._varies[kind, row]:
                    flow, factor = [block.relief[kind, row, t] for t in block.steps], 1.0
                else:
                    flow = [block.shed_mw[row, t] for t in block.steps]
                    factor = float(self._relief[kind, row, 0])
                injections.append(Injection(bus, flow, factor))

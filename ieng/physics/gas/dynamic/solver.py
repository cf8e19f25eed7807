"""The dynamic solver: it takes a gas network through its steps, sub-step by sub-step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.blend import MJ_PER_KWH
from ieng.grids.gas.pieces import TICKS, in_pieces, sub_step_count
from ieng.grids.gas.relaxation import Relaxation
from ieng.physics.gas.dynamic.hydraulics import Filling, Flows, Hydraulics, NoFlowError
from ieng.physics.gas.dynamic.transport import Contents, Transport
from ieng.physics.gas.mixing.shares import CREEP_MW, Injections
from ieng.physics.gas.mixing.solver import GasFlow, solve_gas_flow

# Flows and blends depend on each other, most of all where hydrogen's buoyancy drives a loop. They
# are solved in turn until the flows move by less than this share of the largest. What is left over
# is made up in the next sub-step.
_SETTLED, _MOST_TURNS = 0.01, 40


@dataclass(frozen=True)
class SubStep:
    flows: Flows
    shares: Floats  # [tick, node] hydrogen's, of the energy
    throughput_mw: Floats
    mdot_kg_per_s: Floats  # into each edge at its from-end


class DynamicSolver:
    """Raises NoFlowError where it finds no flow. Arrays are by node and edge of `self.grid`."""

    def __init__(self, grid: GasGrid, step_h: float, first: Injections, initial_h2: float) -> None:
        """It starts from the steady flow of `first`, in pipes that hold the share `initial_h2`."""
        self.grid = in_pieces(grid)
        self.sub_steps = sub_step_count(grid, step_h)
        self._duration_h = step_h / self.sub_steps
        edges, first = self.grid.edges, self._on_pieces(first)
        self._is_machine = np.isin(edges.kind, [EdgeKind.COMPRESSOR, EdgeKind.PUMP])
        if (steady := self._steady(first)) is None:
            raise NoFlowError
        self._bypassed = self._runs_backward(steady)
        ends = np.array([edges.from_node, edges.to_node])
        share, nothing = float(grid.blend.energy_share(initial_h2)), np.zeros(ends.shape)
        guess = Flows(
            (steady.p_bar + self.grid.nodes.ambient_bar) ** 2,
            steady.mdot_kg_per_s * grid.blend.gas.hhv_kwh_per_kg * MJ_PER_KWH,
            nothing[0],
            nothing,
            steady.gate_mw,
        )
        self._filling = Filling(nothing[0] + share, nothing + share)
        self.flows = Hydraulics(self.grid, self._bypassed, np.inf).solve(
            nothing[0], guess, first.net_demand_mw, self._filling
        )
        self.contents = Contents.uniform(ends, self.flows, share)

    def step(self, injections: Injections) -> Iterator[SubStep]:
        injections = self._on_pieces(injections)
        # A machine runs for the whole step, unless the step's steady flow would bypass it.
        if self._is_machine.any() and (steady := self._steady(injections)):
            self._bypassed = self._runs_backward(steady)
        hydraulics = Hydraulics(self.grid, self._bypassed, self._duration_h)
        for number in range(self.sub_steps):
            flows = self._next_flows(hydraulics, injections, is_first=number == 0)
            transport = Transport(self.contents, flows, injections, self._duration_h, TICKS)
            self.flows, self.contents, self._filling = flows, transport.after(), transport.filling()
            h2 = self.grid.blend.volume_share(self._filling.end_share[0])
            mdot = flows.entering_mw[0] / (self.grid.blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH)
            yield SubStep(flows, transport.shares, transport.throughput_mw, mdot)

    def _next_flows(self, hydraulics: Hydraulics, injections: Injections, is_first: bool) -> Flows:
        before_mwh, demand_mw = self.contents.parcels.linepack_mwh, injections.net_demand_mw
        flows = self.flows
        has_hydrogen = injections.hydrogen_mw.any() or self.contents.hydrogen_mwh > 0
        if is_first or not has_hydrogen:
            flows = hydraulics.solve(before_mwh, flows, demand_mw, self._filling)
        guess, relaxation = flows, Relaxation()
        for _ in range(_MOST_TURNS if has_hydrogen else 0):
            foreseen = Transport(self.contents, guess, injections, self._duration_h, 1).filling()
            flows = hydraulics.solve(before_mwh, flows, demand_mw, foreseen)
            moved_mw = np.abs(flows.entering_mw - guess.entering_mw).max(initial=0)
            if moved_mw <= _SETTLED * np.abs(flows.entering_mw).max(initial=0) + CREEP_MW:
                break
            entering_mw = relaxation.towards(guess.entering_mw, flows.entering_mw)
            guess = replace(flows, entering_mw=entering_mw)
        return flows

    def _steady(self, injections: Injections) -> GasFlow | None:
        """With natural gas in the place of hydrogen."""
        fed_mw = injections.source_mw + injections.hydrogen_mw
        return solve_gas_flow(
            self.grid, replace(injections, source_mw=fed_mw, hydrogen_mw=0 * fed_mw)
        )

    def _runs_backward(self, steady: GasFlow) -> Bools:
        mj_per_kg = self.grid.blend.gas.hhv_kwh_per_kg * MJ_PER_KWH
        return self._is_machine & (steady.mdot_kg_per_s * mj_per_kg < -CREEP_MW)

    def _on_pieces(self, injections: Injections) -> Injections:
        added = len(self.grid.nodes.junction) - len(injections.demand_mw)
        return Injections(*(np.pad(mw, (0, added)) for mw in vars(injections).values()))

"""Dynamic gas flow: it takes a network through its steps, sub-step by sub-step."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import TICKS, EdgeKind, GasGrid, Relaxation, in_pieces, sub_step_count
from ieng.grids.gas.convert import gas_side
from ieng.replay.gas_setpoints import GasSetpoints
from ieng.replay.mixing import CREEP_MW, GasFlow, Injections, solve_gas_flow
from ieng.replay.steady_gas import GasDay, day_of_steps, rise_bar
from ieng.replay.substep import Contents, Filling, Flows, Hydraulics, NoFlowError, Transport

ARRIVED_PERCENT = 0.1  # points above the initial share
CHANGE_MINUTES = 15  # a sharp front has no finite rate, so a change is measured over this time

# Flows and blends depend on each other, most of all where hydrogen's buoyancy drives a loop. They
# are solved in turn until the flows move by less than this share of the largest. What is left over
# is made up in the next sub-step.
_SETTLED, _MOST_TURNS = 0.01, 40


def dynamic_day(setpoints: GasSetpoints) -> GasDay:
    """Once a step has no solution, the pipes' state is unknown, and no later step has one."""
    case, grid = setpoints.case, setpoints.grid
    initial_h2 = gas_side(case)[1].initial_h2_percent / 100
    record = _Record(grid, len(case.times), case.step_h, initial_h2)
    with suppress(NoFlowError), np.errstate(all="ignore"):
        solver = DynamicSolver(grid, case.step_h, setpoints.injections(0), initial_h2)
        for step in range(len(case.times)):
            before_mwh = solver.flows.linepack_mwh.sum()
            record.add(step, list(solver.step(setpoints.injections(step))), solver, before_mwh)
    return record.day()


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


class _Record:
    """Keeps what lies on the whole grid. A piece of a pipe stands for it at its from-end."""

    def __init__(self, grid: GasGrid, steps: int, step_h: float, initial_h2: float) -> None:
        self._grid, self._step_h, self._initial_percent = grid, step_h, 100 * initial_h2
        self._nodes, self._edges = len(grid.nodes.junction), len(grid.edges.kind)
        self._flows: dict[Callable[..., Floats], list[GasFlow | None]] = {
            reduce: [None] * steps for reduce in (np.mean, np.min, np.max)
        }
        self._rise_bar = np.full((2, self._edges, steps), np.nan)
        self._change_percent, self._arrival_h = np.full((2, self._nodes, steps), np.nan)
        self._linepack_mwh, self._hydrogen_mwh, self._packing_mw = np.full((3, steps), np.nan)
        self._recent_percent = np.full((1, self._nodes), self._initial_percent)

    def add(
        self, step: int, parts: list[SubStep], solver: DynamicSolver, before_mwh: float
    ) -> None:
        def by_node(values: list[Floats]) -> Floats:
            return np.vstack(values)[:, : self._nodes]

        grid = self._grid
        p_bar = (
            np.sqrt(by_node([each.flows.squared_bar for each in parts])) - grid.nodes.ambient_bar
        )
        shares = by_node([each.shares for each in parts])
        others = (
            by_node([each.flows.gate_mw for each in parts]),
            by_node([each.throughput_mw for each in parts]),
            np.array([each.mdot_kg_per_s[: self._edges] for each in parts]),
        )
        for reduce, flows in self._flows.items():
            # The mean is by energy, so it is the blend of all that a customer draws in the step.
            h2 = grid.blend.volume_share(reduce(shares, axis=0))
            flows[step] = GasFlow(reduce(p_bar, axis=0), h2, *(reduce(v, axis=0) for v in others))
        rise = rise_bar(grid, p_bar.T)
        self._rise_bar[:, :, step] = rise.min(axis=1), rise.max(axis=1)
        self._linepack_mwh[step] = solver.flows.linepack_mwh.sum()
        self._hydrogen_mwh[step] = solver.contents.hydrogen_mwh
        self._packing_mw[step] = (self._linepack_mwh[step] - before_mwh) / self._step_h
        self._follow(step, 100 * grid.blend.volume_share(shares))

    def day(self) -> GasDay:
        mean, lowest, highest = (day_of_steps(self._grid, flows) for flows in self._flows.values())
        solved = np.isfinite(self._packing_mw)
        return GasDay(
            solved,
            mean,
            lowest,
            highest,
            (self._rise_bar[0], self._rise_bar[1]),
            np.nan_to_num(self._packing_mw),
            of_network={
                "by_pipeflow": np.zeros(len(solved)),
                "linepack_mwh": self._linepack_mwh,
                "hydrogen_mwh": self._hydrogen_mwh,
                "packing_mw": self._packing_mw,
            },
            of_nodes={
                "min_p_bar": lowest.p_bar,
                "max_p_bar": highest.p_bar,
                "max_h2_percent": 100 * highest.h2,
                "h2_change_percent": self._change_percent,
                "h2_arrival_h": self._arrival_h,
            },
        )

    def _follow(self, step: int, percent: Floats) -> None:
        """When hydrogen first arrives, and how fast its share changes. `percent` is by tick."""
        ticks = len(percent)
        tick_h = self._step_h / ticks
        arrived = percent > self._initial_percent + ARRIVED_PERCENT
        now_h = np.where(
            arrived.any(axis=0), (step * ticks + arrived.argmax(axis=0)) * tick_h, np.nan
        )
        self._arrival_h[:, step] = np.fmin(now_h, self._arrival_h[:, step - 1])

        reach = max(round(CHANGE_MINUTES / 60 / tick_h), 1)
        missing = reach - len(self._recent_percent)
        recent = np.vstack([np.pad(self._recent_percent, ((missing, 0), (0, 0)), "edge"), percent])
        changes = (
            np.abs(percent - recent[back : back + ticks]).max(axis=0) for back in range(reach)
        )
        self._change_percent[:, step] = np.max(list(changes), axis=0)
        self._recent_percent = recent[-reach:]

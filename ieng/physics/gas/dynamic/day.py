"""The steps as a dynamic flow: each one's means and extremes, and how the blend changes."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ieng.arrays import Floats
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.convert import gas_side
from ieng.physics.gas.day import GasDay, rise_bar, stacked
from ieng.physics.gas.dynamic.hydraulics import NoFlowError
from ieng.physics.gas.dynamic.solver import DynamicSolver, SubStep
from ieng.physics.gas.mixing.solver import GasFlow
from ieng.physics.gas.setpoints import GasSetpoints

ARRIVED_PERCENT = 0.1  # points above the initial share
CHANGE_MINUTES = 15  # a sharp front has no finite rate, so a change is measured over this time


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
        mean, lowest, highest = (stacked(self._grid, flows) for flows in self._flows.values())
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

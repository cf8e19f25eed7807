"""The steps as steady flows.

pipeflow judges each step whose blend is the same everywhere, and the mixing solver the rest.
"""

import logging

import numpy as np

from ieng.physics.gas.day import GasDay, rise_bar, stacked
from ieng.physics.gas.mixing.solver import GasFlow, solve_gas_flow
from ieng.physics.gas.pipeflow import run_pipeflows
from ieng.physics.gas.setpoints import GasSetpoints

logger = logging.getLogger(__name__)

_UNIFORM_SPREAD = 1e-6  # of the hydrogen share


def steady_day(setpoints: GasSetpoints) -> GasDay:
    flows, by_pipeflow = zip(*_solve_steps(setpoints), strict=True)
    day = stacked(setpoints.grid, flows)
    rise = rise_bar(setpoints.grid, day.p_bar)
    solved = np.array([flow is not None for flow in flows])
    judge = {"by_pipeflow": np.array(by_pipeflow, float)}
    return GasDay(solved, day, day, day, (rise, rise), np.zeros(len(flows)), judge)


def _solve_steps(setpoints: GasSetpoints) -> list[tuple[GasFlow | None, bool]]:
    """Each step's flow, if there is one, and whether it is pipeflow that found it."""
    grid, steps = setpoints.grid, range(len(setpoints.case.times))
    mixed = {
        step: solve_gas_flow(grid, setpoints.injections(step))
        for step in steps
        if not setpoints.is_plainly_uniform(step)
    }
    uneven = {
        step for step, flow in mixed.items() if flow is None or np.ptp(flow.h2) > _UNIFORM_SPREAD
    }
    h2 = {step: setpoints.mean_h2(step, mixed.get(step)) for step in steps if step not in uneven}
    judged = run_pipeflows(setpoints, h2)
    # pipeflow also fails on some sound nets, such as one with an idle pump.
    for step in (step for step, flow in judged.items() if flow is None):
        mixed[step] = mixed.get(step) or solve_gas_flow(grid, setpoints.injections(step))
        if mixed[step]:
            logger.warning(
                "pipeflow does not converge in step %d: the mixing solver judges it.", step
            )
    return [(judged[step], True) if judged.get(step) else (mixed[step], False) for step in steps]

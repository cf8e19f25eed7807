"""The peak charge: price (peak - so far), where no step buys more than the peak.

On the power side each step has a ceiling of its own, and a link makes them all the peak. A proof
can then give every outcome the same ceiling, although each has another import.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.devices.link import Link, Steering
from ieng.devices.ports import GasPort, Horizon, Part, PowerPort
from ieng.devices.tariff.spec import BOUGHT, Peak
from ieng.solver.program import Program, add_parameter, assign, read

_FARTHEST = 10.0  # times the network's power: beyond any import, and still well scaled
_IMPORT = BOUGHT.format("power")


def add_gas_peak(port: GasPort, peak: Peak, bought_mw: Sequence[Any]) -> None:
    block = port.block
    block.above_peak_mw = pyo.Var(within=pyo.NonNegativeReals)
    block.within_peak = pyo.Constraint(
        block.steps, rule=lambda _, t: bought_mw[t] - block.above_peak_mw <= peak.so_far_mw
    )
    port.horizon_cost += port.book("peak_charge", peak.price_per_mw * block.above_peak_mw)


class PowerPeak(Part):
    """Its state in a simulation is the peak so far."""

    is_linked = True

    def __init__(self, port: PowerPort, peak: Peak) -> None:
        block = self._block = port.block
        farthest_mw = _FARTHEST * port.base_mw * len(block.slack_nodes)
        so_far_mw, self._steps = min(peak.so_far_mw, farthest_mw), len(block.steps)
        self.first_state, self._port = np.array([so_far_mw]), port
        block.bought_mw = pyo.Var(block.slack_nodes, block.steps, within=pyo.NonNegativeReals)
        block.ceiling_mw = pyo.Var(block.steps)
        block.import_is_bought = pyo.Constraint(
            list(block.bought_mw), rule=lambda b, n, t: b.import_mw[n, t] <= b.bought_mw[n, t]
        )
        block.within_ceiling = pyo.Constraint(
            block.steps,
            rule=lambda b, t: sum(b.bought_mw[n, t] for n in b.slack_nodes) <= b.ceiling_mw[t],
        )
        ceiling = list(block.ceiling_mw.values())
        if port.horizon is Horizon.STEPS:
            for each in ceiling:
                each.bounds = so_far_mw, 2 * farthest_mw
            port.link(Link([ceiling]))
        elif port.horizon is Horizon.APART:
            add_parameter(block, "so_far_mw", block.steps)
            block.above_so_far = pyo.Constraint(
                block.steps, rule=lambda b, t: b.so_far_mw[t] <= b.ceiling_mw[t]
            )
            self._steering = Steering(block, "peak_steering", ceiling)
            port.link(Link([ceiling], cost=self._steering.cost, resumable=self))
        else:
            add_parameter(block, "so_far_mw", [0])
            start_mw = so_far_mw if port.is_whole else block.so_far_mw[0]
            block.above_peak_mw = pyo.Var(within=pyo.NonNegativeReals)
            block.same_peak = pyo.Constraint(
                block.steps, rule=lambda b, t: b.ceiling_mw[t] - b.above_peak_mw - start_mw == 0
            )
            cost = port.book("peak_charge", peak.price_per_mw * block.above_peak_mw)
            port.link(Link([ceiling], [block.same_peak], cost, resumable=self))

    def columns(self) -> dict[str, Floats]:
        """No set point, but what a simulation has to remember of a step."""
        return {_IMPORT: read(self._block.import_mw, self._steps).clip(min=0).sum(axis=0)}

    def resume(self, state: Floats, trajectory: Floats | None = None) -> None:
        assign(self._block.so_far_mw, state)
        if trajectory is not None:
            self._steering.follow(trajectory, self._port.price_scale * self._port.step_h)

    def trajectory(self, program: Program) -> Floats:
        ceiling_mw = read(self._block.ceiling_mw, self._steps)[0]
        rows = self._block.component("same_peak")
        price = 0 * ceiling_mw if rows is None else -program.marginal_costs(rows)
        return np.array([ceiling_mw, price])[:, None]

    def keeps_to(self, planned: Floats, found: Floats) -> Bools:
        return Steering.keeps_to(planned, found)

    def state_after(self, state: Floats, set_points: dict[str, float]) -> Floats:
        return np.maximum(state, set_points.get(_IMPORT, 0.0))

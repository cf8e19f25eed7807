"""An sgen feeds min(min_p_mw, available) <= p <= available, and q within its capability.

One that is dispatched has no forecast, and feeds min_p_mw <= p <= max_p_mw.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.devices.capability import CapabilityModel
from ieng.devices.ports import REACTIVE_TIE, Factors, Part, PowerPort
from ieng.devices.sgen.spec import SGEN, Sgens
from ieng.solver.program import Program, add_parameter, read
from ieng.solver.repair import Progress

_FARTHEST_OUTCOME = 10.0  # speed: times the forecast, which no band reaches


def add_to_power(port: PowerPort, sgens: Sgens) -> "SgenModel":
    return SgenModel(port, sgens)


class SgenModel(Part):
    def __init__(self, port: PowerPort, sgens: Sgens) -> None:
        block = self._block = port.block
        self._sgens = sgens
        # No forecast error moves a zero, so a set point that has no room is a parameter.
        self._has_room = sgens.curtailable[:, None] & (SGEN.idle(sgens)["p_mw"] > 0)
        block.sgens = pyo.Set(initialize=sgens.index.tolist())
        block.sgen_mw = pyo.Var(block.sgens, block.steps)
        # Most sgens of a large network have no reactive power, and get no variables unless asked.
        self._has_q = (
            sgens.free_q | SGEN.idle(sgens)["q_mvar"].any(axis=1) | sgens.q_mvar.any(axis=1)
        )
        self._has_q |= not port.is_lean
        block.sgen_mvar = pyo.Var(
            block.sgens, block.steps, dense=False, bounds=(0, 0), initialize=0
        )
        self._reactive: dict[tuple[int, int], Any] = {}
        add_parameter(block, "available_mw", block.sgens, block.steps)
        self._has_floor = self._has_room.any(axis=1) & (sgens.min_p_mw != 0)
        add_parameter(block, "least_mw", sgens.index[self._has_floor].tolist(), block.steps)
        block.sgen_limits = pyo.ConstraintList()
        self._capability = CapabilityModel(block, "sgen")
        self._dispatched = {index: row for row, index in enumerate(sgens.dispatched.index.tolist())}
        for row, index in enumerate(block.sgens):
            p_mw = port.set_point(SGEN, block.sgen_mw, index)
            q_mvar = (
                port.set_point(SGEN, block.sgen_mvar, index, "q_mvar") if self._has_q[row] else None
            )
            port.feed(int(sgens.bus[row]), p_mw, q_mvar)
            if index in self._dispatched:
                port.dispatch(p_mw, sgens.dispatched, self._dispatched[index], "generation_cost")
            else:
                self._add_active(port, row, index, p_mw)
            if q_mvar is not None:
                self._add_reactive(port, row, index, p_mw, q_mvar)
                self._reactive |= {(index, t): each for t, each in enumerate(q_mvar)}

    def outcome(self, factors: Factors) -> list[tuple[pyo.Var, Floats]]:
        sgens, block = self._sgens, self._block
        factor = factors(SGEN.table, sgens.index)
        idle = SGEN.idle(
            replace(sgens, available_mw=sgens.available_mw * factor, q_mvar=sgens.q_mvar * factor)
        )
        # To a set point that is a variable, its value here is a first guess.
        return [
            (block.available_mw, idle["p_mw"]),
            (block.least_mw, np.minimum(idle["p_mw"], sgens.min_p_mw[:, None])[self._has_floor]),
            (block.sgen_mw, idle["p_mw"]),
            (self._reactive, idle["q_mvar"][self._has_q]),
        ]

    def restart(self) -> None:
        self._capability.restart()

    def advance(self, program: Program) -> Progress:
        return self._capability.advance()

    def columns(self) -> dict[str, Floats]:
        """Without the solver's noise, which would pass what is available."""
        block, steps = self._block, len(self._block.steps)
        p_mw, available = read(block.sgen_mw, steps), read(block.available_mw, steps)
        least = np.minimum(available, self._sgens.min_p_mw[:, None])
        p_mw = np.where(self._has_room, p_mw.clip(least, available), available)
        return {
            column(SGEN.table, index, "p_mw"): row
            for index, row in zip(self._block.sgens, p_mw, strict=True)
            if index not in self._dispatched
        } | {
            column(SGEN.table, index, "q_mvar"): np.zeros(steps)
            for index in self._sgens.index[~self._has_q].tolist()
        }

    def _add_active(self, port: PowerPort, row: int, index: int, p_mw: Any) -> None:
        block, has_room = self._block, self._has_room[row].tolist()
        available = [block.available_mw[index, t] for t in block.steps]
        port.ceilings[column(SGEN.table, index, "p_mw")] = available
        for t in block.steps:
            if not has_room[t]:
                p_mw[t].fixed = True
                continue
            block.sgen_limits.add(p_mw[t] <= available[t])
            if self._has_floor[row]:
                block.sgen_limits.add(block.least_mw[index, t] <= p_mw[t])
            else:
                p_mw[t].setlb(0)
        price = port.series(self._sgens.curtailment_cost)
        port.add_cost(available, price, "curtailment_cost")
        port.add_cost(p_mw, -price, "curtailment_cost")
        if cost := self._sgens.active_costs.get(index):
            port.add_stated_cost(p_mw, cost, "generation_cost")
        port.prefer_less([p for p, room in zip(p_mw, has_room, strict=True) if room], -1.0)

    def _add_reactive(self, port: PowerPort, row: int, index: int, p_mw: Any, q_mvar: Any) -> None:
        sgens = self._sgens
        if not sgens.free_q[row]:
            for each in q_mvar:
                each.fixed, each.bounds = True, (None, None)
            return
        for each in q_mvar:
            each.bounds = port.bounds(float(sgens.min_q_mvar[row]), float(sgens.max_q_mvar[row]))
        if np.isfinite(ratio := float(sgens.q_mvar_per_mw[row])):
            for p, q in zip(p_mw, q_mvar, strict=True):
                self._block.sgen_limits.add(q - ratio * p == 0)
        if cost := sgens.reactive_costs.get(index):
            port.add_stated_cost(q_mvar, cost, "generation_cost")
        self._capability.add_rating(p_mw, q_mvar, float(sgens.sn_mva[row]))
        if curve := sgens.curves.get(row):
            forecast = sgens.available_mw[row]
            most_mw = min(sgens.max_p_mw[row], _FARTHEST_OUTCOME * forecast.max())
            reach_mw = float(min(_FARTHEST_OUTCOME * forecast.min(), 0)), float(max(most_mw, 0))
            if index in self._dispatched:
                reach_mw = port.reach(sgens.dispatched, self._dispatched[index])
            self._capability.add_curve(p_mw, q_mvar, curve, reach_mw)
        port.prefer_idle(q_mvar, REACTIVE_TIE)

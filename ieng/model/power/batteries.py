"""Batteries over the horizon, and the repair of one that charges and discharges at once."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.model.power.data import PowerData
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, read

_LOST_MWH = 2e-6  # over the horizon; the replay recomputes the level from net power alone
_TIE_BREAK = 1e-4  # of the price scale, so that cycling for no reason is never optimal


class Batteries:
    """Ties `block.storage_mw` to stored energy. Adds `battery_wear` and `overlap_penalty`."""

    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self._block, self._data = block, data
        _add_energy_balance(block, data)
        add_parameter(block, "overlap_price", ("charge", "discharge"), block.storages, block.steps)
        block.overlap_penalty = pyo.Expression(
            expr=sum(
                block.overlap_price["charge", s, t] * block.charge_mw[s, t]
                + block.overlap_price["discharge", s, t] * block.discharge_mw[s, t]
                for s in block.storages
                for t in block.steps
            )
        )
        self.restart()

    def restart(self) -> None:
        shape = (len(self._block.storages), self._data.step_count)
        self._weights = np.zeros(shape)
        self._charging = np.zeros(shape, bool)
        self._price_overlap()

    def advance(self) -> Progress:
        """Where energy was burnt, choose one direction and make the other dearer."""
        data = self._data
        charge = read(self._block.charge_mw, data.step_count)
        discharge = read(self._block.discharge_mw, data.step_count)
        efficiency = data.grid.batteries.efficiency[:, None]
        lost_mwh = np.minimum(charge, discharge) * (1 / efficiency - efficiency) * data.step_h
        burning = lost_mwh.sum(axis=1, keepdims=True) > _LOST_MWH
        overlapping = burning & (lost_mwh > _LOST_MWH / data.step_count)
        filled, drained = charge * efficiency * data.step_h, discharge / efficiency * data.step_h
        charging = np.where(np.abs(filled - drained) > _LOST_MWH, filled > drained, self._charging)
        charging = np.where(overlapping, self._in_turns(filled, drained, overlapping), charging)
        turned = (charging != self._charging) & (self._weights > 0)
        self._charging = charging
        raised = np.maximum(4 * self._weights, 0.01 * data.price_scale)
        self._weights = np.where(overlapping, raised, self._weights)
        self._price_overlap()
        if burning.any():
            return Progress.UNPHYSICAL
        return Progress.PHYSICAL if turned.any() else Progress.SETTLED

    def _in_turns(self, filled: Floats, drained: Floats, overlapping: Bools) -> Bools:
        """[battery, step]: whether to charge, so that the level stays near the one just solved.

        Where losing energy pays, a real battery can do so by charging and discharging in turns.
        """
        table = self._data.grid.batteries
        most = np.minimum(table.max_charge_mw, table.max_discharge_mw) * self._data.step_h
        wanted = table.start_e_mwh[:, None] + (filled - drained).cumsum(axis=1)
        level, charging = table.start_e_mwh, np.zeros_like(overlapping)
        for t in range(self._data.step_count):
            swing = np.minimum(filled[:, t] + drained[:, t], most)
            up = np.minimum(level + swing, table.max_e_mwh)
            down = np.maximum(level - swing, table.min_e_mwh)
            gap = wanted[:, t] - level
            charging[:, t] = np.where(
                np.abs(gap) > 0.01 * swing, gap > 0, up - level > level - down
            )
            level = np.where(overlapping[:, t], np.where(charging[:, t], up, down), wanted[:, t])
        return charging

    def _price_overlap(self) -> None:
        prices = np.array([self._weights * ~self._charging, self._weights * self._charging])
        prices += _TIE_BREAK * self._data.price_scale
        assign(self._block.overlap_price, prices * self._data.step_h)


def _add_energy_balance(block: pyo.Block, data: PowerData) -> None:
    table = data.grid.batteries
    charge, discharge, lowest, highest, start, efficiency, wear = (
        dict(zip(block.storages, column.tolist(), strict=True))
        for column in (
            *(table.max_charge_mw, table.max_discharge_mw),
            *(table.min_e_mwh, table.max_e_mwh, table.start_e_mwh),
            *(table.efficiency, table.wear_cost_per_mwh),
        )
    )
    last = block.steps.last()
    block.charge_mw = pyo.Var(block.storages, block.steps, bounds=lambda _, s, t: (0, charge[s]))
    block.discharge_mw = pyo.Var(
        block.storages, block.steps, bounds=lambda _, s, t: (0, discharge[s])
    )
    block.stored_mwh = pyo.Var(
        block.storages,
        block.steps,
        bounds=lambda _, s, t: (start[s], start[s]) if t == last else (lowest[s], highest[s]),
    )

    @block.Constraint(block.storages, block.steps)
    def net_charge(block: pyo.Block, s: int, t: int) -> Any:
        return block.charge_mw[s, t] - block.discharge_mw[s, t] - block.storage_mw[s, t] == 0

    @block.Constraint(block.storages, block.steps)
    def battery_energy(block: pyo.Block, s: int, t: int) -> Any:
        """e[t] = e[t-1] + (efficiency charge - discharge / efficiency) step"""
        before = block.stored_mwh[s, t - 1] if t else start[s]
        gained = efficiency[s] * block.charge_mw[s, t] - block.discharge_mw[s, t] / efficiency[s]
        return block.stored_mwh[s, t] == before + data.step_h * gained

    block.battery_wear = pyo.Expression(
        expr=sum(
            wear[s] * data.step_h * (block.charge_mw[s, t] + block.discharge_mw[s, t])
            for s in block.storages
            for t in block.steps
        )
    )

"""A battery draws p = charge - discharge, and its energy follows `balance`.

The relaxation may charge and discharge at once, which burns energy. The repair ends that.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.devices.battery.figures import Flexible
from ieng.devices.battery.spec import BATTERY, Batteries
from ieng.devices.capability_model import CapabilityModel
from ieng.devices.ports import Horizon, Injection, Part, PowerPort
from ieng.devices.store import Levels
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, read

_LOST_MWH = 2e-6  # answer: what may be burnt over the horizon, since the replay sees net power only
_FIRST_PRICE = 0.01  # speed: of the price scale, on the direction that is to stop
_GROWTH = 4.0  # speed: of that price, in each round that still burns energy
_ON_COURSE = 0.01  # answer: of a step's swing; a level this near its course may go either way


def balance(batteries: Batteries, step_h: float) -> tuple[Floats, Floats]:
    """The MWh that a MW adds by charging, and takes by discharging, in one step."""
    return step_h * batteries.efficiency, step_h / batteries.efficiency


def add_to_power(port: PowerPort, batteries: Batteries) -> "BatteryModel | None":
    block = port.block
    block.storages = pyo.Set(initialize=batteries.index.tolist())
    block.storage_mw = pyo.Var(block.storages, block.steps)
    for row, index in enumerate(block.storages):
        p_mw = port.set_point(BATTERY, block.storage_mw, index)
        port.draw(int(batteries.bus[row]), p_mw)
        if cost := batteries.flexible.active_costs.get(index):
            port.add_stated_cost(p_mw, cost)
        for each in p_mw if port.horizon is Horizon.STEPS else ():
            each.bounds = (
                -float(batteries.max_discharge_mw[row]),
                float(batteries.max_charge_mw[row]),
            )
    _add_ranges(port, batteries.flexible)
    if port.horizon is Horizon.HELD:
        block.storage_mw.fix(0.0)
    return None if port.horizon in (Horizon.STEPS, Horizon.HELD) else BatteryModel(port, batteries)


def _add_ranges(port: PowerPort, flexible: Flexible) -> None:
    """The powers that nothing links from step to step."""
    for quantity, power, injections in (
        ("p_mw", flexible.momentary, port.active),
        ("q_mvar", flexible.reactive, port.reactive),
    ):
        variable = pyo.Var(power.index.tolist(), port.block.steps)
        port.block.add_component(f"storage_{quantity}", variable)
        for row, index in enumerate(power.index.tolist()):
            flow = port.set_point(BATTERY, variable, index, quantity)
            port.dispatch(flow, power, row)
            injections.append(Injection(int(power.bus[row]), flow, -1.0))
    block, inverters = port.block, CapabilityModel(port.block, "storage")
    for index, sn_mva in zip(flexible.reactive.index.tolist(), flexible.sn_mva, strict=True):
        active = block.storage_mw if index in block.storages else block.storage_p_mw
        p_mw, q_mvar = (
            [each[index, t] for t in block.steps] for each in (active, block.storage_q_mvar)
        )
        inverters.add_rating(p_mw, q_mvar, float(sn_mva))


class BatteryModel(Part):
    """Ties `block.storage_mw` to stored energy."""

    def __init__(self, port: PowerPort, batteries: Batteries) -> None:
        self._port, self._block, self._batteries = port, port.block, batteries
        self._steps, self.from_mwh = len(port.block.steps), batteries.start_e_mwh
        self._add_directions()
        self._add_energy()
        if port.horizon is Horizon.WINDOW:
            self._add_aim()
        self.restart()

    def aim(self, from_mwh: Floats, to_mwh: Floats, price: Floats, miss_price: Floats) -> None:
        """For a window: each MWh at its end costs `price`, and each off `to_mwh` `miss_price`."""
        batteries, block = self._batteries, self._block
        fill, _ = balance(batteries, self._port.step_h)
        least_mwh = batteries.floor_mwh[:, 0] - fill * batteries.max_charge_mw
        kept_mwh = (batteries.retention * from_mwh).clip(least_mwh, batteries.max_e_mwh)
        self.from_mwh = kept_mwh / batteries.retention
        assign(block.head_start_mwh, kept_mwh - batteries.retention * batteries.start_e_mwh)
        assign(block.aim_mwh, to_mwh)
        assign(block.level_price, price)
        assign(block.miss_price, miss_price)

    def restart(self) -> None:
        shape = (len(self._block.storages), self._steps)
        self._weights = np.zeros(shape)
        self._charging = np.zeros(shape, bool)
        self._price_overlap()

    def advance(self, program: Program) -> Progress:
        """Where energy was burnt, choose one direction and make the other dearer."""
        charge, discharge = (
            read(each, self._steps) for each in (self._block.charge_mw, self._block.discharge_mw)
        )
        fill, drain = (each[:, None] for each in balance(self._batteries, self._port.step_h))
        lost_mwh = np.minimum(charge, discharge) * (drain - fill)
        burning = lost_mwh.sum(axis=1, keepdims=True) > _LOST_MWH
        overlapping = burning & (lost_mwh > _LOST_MWH / self._steps)
        filled, drained = charge * fill, discharge * drain
        charging = np.where(np.abs(filled - drained) > _LOST_MWH, filled > drained, self._charging)
        charging = np.where(overlapping, self._in_turns(filled, drained, overlapping), charging)
        turned = (charging != self._charging) & (self._weights > 0)
        self._charging = charging
        raised = np.maximum(_GROWTH * self._weights, _FIRST_PRICE * self._port.price_scale)
        self._weights = np.where(overlapping, raised, self._weights)
        self._price_overlap()
        if burning.any():
            return Progress.UNPHYSICAL
        return Progress.PHYSICAL if turned.any() else Progress.SETTLED

    def _add_directions(self) -> None:
        port, block, batteries = self._port, self._block, self._batteries
        block.charge_mw = pyo.Var(block.storages, block.steps, within=pyo.NonNegativeReals)
        block.discharge_mw = pyo.Var(block.storages, block.steps, within=pyo.NonNegativeReals)
        add_parameter(block, "overlap_price", ("charge", "discharge"), block.storages, block.steps)
        for direction, variable, ratings in (
            ("charge", block.charge_mw, batteries.max_charge_mw),
            ("discharge", block.discharge_mw, batteries.max_discharge_mw),
        ):
            for s, rating, wear in zip(
                block.storages, ratings, batteries.wear_cost_per_mwh.tolist(), strict=True
            ):
                flow = [variable[s, t] for t in block.steps]
                port.cap(flow, np.full(self._steps, rating))
                port.prefer_less(flow)
                port.horizon_cost += wear * port.step_h * sum(flow)
                port.repair_cost += sum(
                    block.overlap_price[direction, s, t] * flow[t] for t in block.steps
                )

        @block.Constraint(block.storages, block.steps)
        def net_charge(block: pyo.Block, s: int, t: int) -> Any:
            return block.charge_mw[s, t] - block.discharge_mw[s, t] - block.storage_mw[s, t] == 0

    def _add_energy(self) -> None:
        block, batteries, keys = self._block, self._batteries, list(self._block.storages)
        fill, drain = (
            dict(zip(keys, each.tolist(), strict=True))
            for each in balance(batteries, self._port.step_h)
        )
        add_parameter(block, "head_start_mwh", block.storages)

        def gain_mwh(s: int, t: int) -> Any:
            gained = fill[s] * block.charge_mw[s, t] - drain[s] * block.discharge_mw[s, t]
            return gained if t else gained + block.head_start_mwh[s]

        limits, start = (batteries.floor_mwh, batteries.max_e_mwh[:, None]), batteries.start_e_mwh
        end = batteries.end_e_mwh if self._port.horizon is Horizon.WHOLE else None
        self.levels = Levels(
            block, "stored_mwh", keys, limits, start, end, gain_mwh, batteries.retention
        )

    def _add_aim(self) -> None:
        block, last = self._block, self._steps - 1
        for name in ("aim_mwh", "level_price", "miss_price"):
            add_parameter(block, name, block.storages)
        block.missed_mwh = pyo.Var(block.storages)

        @block.Constraint(block.storages, (-1, 1))
        def miss(block: pyo.Block, s: int, sign: int) -> Any:
            return sign * (block.stored_mwh[s, last] - block.aim_mwh[s]) <= block.missed_mwh[s]

        self._port.repair_cost += sum(
            block.level_price[s] * block.stored_mwh[s, last]
            + block.miss_price[s] * block.missed_mwh[s]
            for s in block.storages
        )

    def _in_turns(self, filled: Floats, drained: Floats, overlapping: Bools) -> Bools:
        """[battery, step]: whether to charge, so that the level stays near the one just solved.

        Where losing energy pays, a real battery can do so by charging and discharging in turns.
        """
        table = self._batteries
        most = np.minimum(table.max_charge_mw, table.max_discharge_mw) * self._port.step_h
        wanted, level, charging = self.levels.read(), self.from_mwh, np.zeros_like(overlapping)
        for t in range(self._steps):
            level = table.retention * level
            swing = np.minimum(filled[:, t] + drained[:, t], most)
            up = np.minimum(level + swing, table.max_e_mwh)
            down = np.maximum(level - swing, table.floor_mwh[:, t])
            gap = wanted[:, t] - level
            charging[:, t] = np.where(
                np.abs(gap) > _ON_COURSE * swing, gap > 0, up - level > level - down
            )
            level = np.where(overlapping[:, t], np.where(charging[:, t], up, down), wanted[:, t])
        return charging

    def _price_overlap(self) -> None:
        prices = np.array([self._weights * ~self._charging, self._weights * self._charging])
        assign(self._block.overlap_price, prices * self._port.step_h)

"""A battery draws p = charge - discharge, and its energy follows `balance`.

The relaxation may charge and discharge at once, which burns energy. The repair ends that.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.columns import column
from ieng.devices.battery.figures import Flexible
from ieng.devices.battery.spec import BATTERY, Batteries
from ieng.devices.capability import CapabilityModel
from ieng.devices.link import LEAST_GAIN, Flow, Levels, Link, Steering
from ieng.devices.ports import Horizon, Injection, Part, PowerPort
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress

_LOST_MWH = 2e-6  # answer: what may be burnt over the horizon, since the replay sees net power only
_FIRST_PRICE = 0.01  # speed: of the price scale, on the direction that is to stop
_GROWTH = 4.0  # speed: of that price, in each round that still burns energy
_ON_TRACK = 0.01  # answer: of a step's swing; a level this near its trajectory may go either way
# answer: times what a stored MWh can cost; dearer than any gain, and cheaper than a broken limit.
_END_LEVEL_PRICE = 4.0
_AIM = "aim_mwh", "level_price", "miss_price"  # of the last level, and per MWh off that aim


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
            port.add_stated_cost(p_mw, cost, "flexibility_cost")
        for each in p_mw if port.horizon is Horizon.STEPS else ():
            each.bounds = (
                -float(batteries.max_discharge_mw[row]),
                float(batteries.max_charge_mw[row]),
            )
    _add_ranges(port, batteries.flexible)
    if port.horizon is Horizon.HELD:
        block.storage_mw.fix(0.0)
    elif port.horizon is Horizon.STEPS:
        port.link(Link(_by_battery(block.storage_mw)))
    else:
        return BatteryModel(port, batteries)
    return None


def _by_battery(variable: pyo.Var) -> list[Flow]:
    block = variable.parent_block()
    return [[variable[s, t] for t in block.steps] for s in block.storages]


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
            port.dispatch(flow, power, row, "flexibility_cost")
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
        self._steps, self.from_mwh = len(port.block.steps), batteries.start_e_mwh[:, None]
        self._is_window = port.horizon in (Horizon.WINDOW, Horizon.APART)
        self._length = 1 if port.horizon is Horizon.APART else self._steps  # of each window
        self._firsts = range(0, self._steps, self._length)
        self.first_state, self.is_linked = batteries.start_e_mwh, True
        wear = self._add_directions()
        self._add_energy()
        if self._is_window:
            self._add_aim()
        block = port.block
        rows = block.net_charge, self.levels.balance
        either = list(block.charge_mw.values()), list(block.discharge_mw.values())
        if len(block.storages):
            port.link(Link(_by_battery(block.storage_mw), rows, wear, either, resumable=self))
        self.restart()

    def resume(self, state: Floats, trajectory: Floats | None = None) -> None:
        """Along a trajectory, its price of energy takes the place of the later steps."""
        batteries, block, port = self._batteries, self._block, self._port
        fill, _ = balance(batteries, port.step_h)
        least_mwh = batteries.floor_mwh[:, self._firsts] - np.c_[fill * batteries.max_charge_mw]
        retention = batteries.retention[:, None]
        kept_mwh = (retention * state).clip(least_mwh, batteries.max_e_mwh[:, None])
        self.from_mwh = kept_mwh / retention
        assign(block.head_start_mwh, kept_mwh - retention * batteries.start_e_mwh[:, None])
        if trajectory is None:
            dearest = port.dearest_price + batteries.wear_cost_per_mwh + batteries.fee_per_mwh
            dearest /= batteries.efficiency
            aim = [batteries.end_e_mwh, 0 * dearest, _END_LEVEL_PRICE * dearest]
        else:
            aim = [*trajectory, np.full(state.shape, LEAST_GAIN * port.price_scale)]
        for name, values in zip(_AIM, aim, strict=True):
            assign(block.component(name), values)

    def trajectory(self, program: Program) -> Floats:
        """The level after each step, and what one more MWh then adds to the later steps' cost."""
        gained = program.marginal_costs(self.levels.balance).reshape(-1, self._steps)
        before = gained * self._batteries.retention[:, None]
        return np.array([self.levels.read(), np.pad(before[:, 1:], ((0, 0), (0, 1)))])

    def keeps_to(self, planned: Floats, found: Floats) -> Bools:
        return Steering.keeps_to(planned, found)

    def state_after(self, state: Floats, set_points: dict[str, float]) -> Floats:
        """The level follows the set points, so the solver's last digits cannot add up."""
        names = (column(BATTERY.table, index, "p_mw") for index in self._batteries.index)
        p_mw = np.array([set_points.get(name, 0.0) for name in names])
        gained_mwh = p_mw * np.where(p_mw > 0, *balance(self._batteries, self._port.step_h))
        return self._batteries.retention * state + gained_mwh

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
        if overlapping.any():
            charging = np.where(overlapping, self._in_turns(filled, drained, overlapping), charging)
        turned = (charging != self._charging) & (self._weights > 0)
        self._charging = charging
        raised = np.maximum(_GROWTH * self._weights, _FIRST_PRICE * self._port.price_scale)
        self._weights = np.where(overlapping, raised, self._weights)
        self._price_overlap()
        if burning.any():
            return Progress.UNPHYSICAL
        return Progress.PHYSICAL if turned.any() else Progress.SETTLED

    def _add_directions(self) -> Any:
        """Returns the cost of wear and fees."""
        port, block, batteries, cost = self._port, self._block, self._batteries, 0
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
                cost += port.book("battery_wear", wear * port.step_h * sum(flow))
                port.repair_cost += sum(
                    block.overlap_price[direction, s, t] * flow[t] for t in block.steps
                )

        for s, fee in zip(block.storages, batteries.fee_per_mwh.tolist(), strict=True):
            cost += port.book("fees", fee * port.step_h * sum(block.charge_mw[s, :])) if fee else 0

        @block.Constraint(block.storages, block.steps)
        def net_charge(block: pyo.Block, s: int, t: int) -> Any:
            return block.charge_mw[s, t] - block.discharge_mw[s, t] - block.storage_mw[s, t] == 0

        return cost

    def _add_energy(self) -> None:
        block, batteries, keys = self._block, self._batteries, list(self._block.storages)
        fill, drain = (
            dict(zip(keys, each.tolist(), strict=True))
            for each in balance(batteries, self._port.step_h)
        )
        resumed = self._firsts if self._is_window else ()
        add_parameter(block, "head_start_mwh", block.storages, resumed)

        def gain_mwh(s: int, t: int) -> Any:
            gained = fill[s] * block.charge_mw[s, t] - drain[s] * block.discharge_mw[s, t]
            return gained + block.head_start_mwh[s, t] if t in resumed else gained

        limits, start = (batteries.floor_mwh, batteries.max_e_mwh[:, None]), batteries.start_e_mwh
        end = None if self._is_window else batteries.end_e_mwh
        self.levels = Levels(
            block,
            "stored_mwh",
            keys,
            limits,
            start,
            end,
            gain_mwh,
            batteries.retention,
            self._firsts,
        )

    def _add_aim(self) -> None:
        block, lasts = self._block, [first + self._length - 1 for first in self._firsts]
        for name in _AIM:
            add_parameter(block, name, block.storages, lasts)
        block.missed_mwh = pyo.Var(block.storages, lasts)

        @block.Constraint(block.storages, lasts, (-1, 1))
        def miss(block: pyo.Block, s: int, t: int, sign: int) -> Any:
            return sign * (block.stored_mwh[s, t] - block.aim_mwh[s, t]) <= block.missed_mwh[s, t]

        self._port.repair_cost += sum(
            block.level_price[key] * block.stored_mwh[key] + block.miss_price[key] * missed
            for key, missed in block.missed_mwh.items()
        )

    def _in_turns(self, filled: Floats, drained: Floats, overlapping: Bools) -> Bools:
        """[battery, step]: whether to charge, so that the level stays near the one just solved.

        Where losing energy pays, a real battery can do so by charging and discharging in turns.
        """
        table = self._batteries
        most = np.minimum(table.max_charge_mw, table.max_discharge_mw) * self._port.step_h
        wanted, level, charging = self.levels.read(), self.from_mwh, np.zeros_like(overlapping)
        for t in range(self._steps):
            window, within = divmod(t, self._length)
            level = table.retention * (level if within else self.from_mwh[:, window])
            swing = np.minimum(filled[:, t] + drained[:, t], most)
            up = np.minimum(level + swing, table.max_e_mwh)
            down = np.maximum(level - swing, table.floor_mwh[:, t])
            gap = wanted[:, t] - level
            charging[:, t] = np.where(
                np.abs(gap) > _ON_TRACK * swing, gap > 0, up - level > level - down
            )
            level = np.where(overlapping[:, t], np.where(charging[:, t], up, down), wanted[:, t])
        return charging

    def _price_overlap(self) -> None:
        prices = np.array([self._weights * ~self._charging, self._weights * self._charging])
        assign(self._block.overlap_price, prices * self._port.step_h)

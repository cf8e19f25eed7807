"""The verdict on the converters' operating rules. Their power alone says which mode they are in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from ieng.arrays import Bools, Floats
from ieng.columns import column
from ieng.devices.converter.spec import MODES, Rules
from ieng.devices.given import Given
from ieng.verdict import DEVICE_TOLERANCE, Validation, charge


def converted_mw(given: Given) -> pd.DataFrame:
    """The gas that each converter makes or burns. It is linear between the points of a curve."""
    gas_mw = given.p_mw.copy()
    for device in given.devices:
        rules, p_mw = device.rules, given.p_mw[device.name].to_numpy()
        points = [point for point in rules.efficiency_curve or () if point[0]]
        load, percent = np.transpose(points or [(100, device.efficiency_percent)])
        gas_per_mw = 100 / percent if device.burns_gas else percent / 100
        gas = p_mw * gas_per_mw[-1]
        if points:
            at_mw = device.max_p_mw * load / 100
            on_curve = np.interp(p_mw, [0, *at_mw], [0, *(at_mw * gas_per_mw)])
            gas = np.where(p_mw > device.max_p_mw, gas, on_curve)
        gas_mw[device.name] = np.where(_Day(rules, p_mw).standby[1:], 0.0, gas)
    return gas_mw


def fees(given: Given) -> Validation:
    if not (price := given.each("fee_per_mwh", absent=0.0)).any():
        return Validation()
    drawn_mw = converted_mw(given) if given.kind.gas == "fuel" else given.p_mw
    return given.cost("fees", drawn_mw.clip(lower=0), price)


def check_reactive_power(given: Given) -> Iterator[Validation]:
    if not any(device.has_reactive_power for device in given.devices):
        return
    names = [column(given.kind.table, name, "q_mvar") for name in given.p_mw]
    q_mvar = given.schedule.reindex(columns=names, fill_value=0.0).set_axis(
        given.p_mw.columns, axis=1
    )
    lower, upper = (given.each(key, absent=0.0) for key in ("min_q_mvar", "max_q_mvar"))
    yield given.within("q_mvar", q_mvar, lower, upper, q_mvar.abs() > DEVICE_TOLERANCE)
    yield given.within("s_mva", np.hypot(given.p_mw, q_mvar), upper=given.each("sn_mva"))


def check_rules(given: Given) -> Iterator[Validation]:
    start_costs = []
    for device in given.devices:
        if not (rules := device.rules).apply:
            continue
        p_mw = given.p_mw[[device.name]]
        day = _Day(rules, p_mw.to_numpy().ravel())
        available_mw = rules.max_p_mw * given.inputs.series(rules.availability)
        for quantity, values, lower, upper in day.limits(available_mw, given.inputs.step_h):
            judged = pd.DataFrame(np.c_[values], p_mw.index, p_mw.columns)
            yield given.within(quantity, judged, np.c_[lower], np.c_[upper], ~day.off[1:, None])
        if rules.switches:
            modes = day.on[1:], day.standby[1:], day.starts
            for quantity, mode in zip(MODES, modes, strict=True):
                yield given.state(quantity, pd.DataFrame(1.0 * mode, p_mw.index, p_mw.columns))
        if rules.start_cost:
            start_costs.append(rules.start_cost * day.starts.sum())
    if start_costs:
        yield charge(given.kind.owner, "starts", sum(start_costs))


@dataclass(frozen=True)
class _Day:
    """One converter's schedule. The powers and the modes begin with those before the first step."""

    rules: Rules
    scheduled_mw: Floats

    @cached_property
    def p_mw(self) -> Floats:
        return np.r_[self.rules.initial_p_mw, self.scheduled_mw]

    @cached_property
    def off(self) -> Bools:
        return self.p_mw <= DEVICE_TOLERANCE

    @cached_property
    def standby(self) -> Bools:
        return ~self.off & (np.abs(self.p_mw - self.rules.standby_p_mw) <= DEVICE_TOLERANCE)

    @cached_property
    def on(self) -> Bools:
        return ~self.off & ~self.standby

    @property
    def starts(self) -> Bools:
        return self.off[:-1] & self.on[1:]

    def limits(
        self, available_mw: Floats, step_h: float
    ) -> Iterator[tuple[str, Floats, Floats, Floats]]:
        """Quantities by step, with their lower and upper limits. NaN is where none applies."""
        rules, p_mw, on = self.rules, self.p_mw, self.on
        none = np.full(len(available_mw), np.inf)

        def only(where: Bools, values: Floats) -> Floats:
            return np.where(where, values, np.nan)

        def every(limit: float) -> Floats:
            return np.full(len(available_mw), limit)

        lowest_mw = max(rules.min_p_mw, rules.standby_p_mw)
        yield "p_mw", only(on[1:], p_mw[1:]), every(lowest_mw), none
        yield "p_mw", only(available_mw < rules.max_p_mw, p_mw[1:]), -none, available_mw
        yield (
            "standby_after_off_mw",
            only(self.off[:-1] & self.standby[1:], p_mw[1:]),
            -none,
            every(0),
        )
        ramp_mw = rules.max_ramp_mw_per_h * step_h
        jump_mw = every(max(ramp_mw, rules.lowest_mw))
        yield "ramp_mw", only(on[:-1] & on[1:], np.abs(np.diff(p_mw))), -none, every(ramp_mw)
        yield "start_p_mw", only(~on[:-1] & on[1:], p_mw[1:]), -none, jump_mw
        yield "stop_p_mw", only(on[:-1] & ~on[1:], p_mw[:-1]), -none, jump_mw
        yield (
            "up_h",
            step_h * _ended_spells(on, rules.initial_h / step_h),
            every(rules.min_up_h),
            none,
        )
        yield (
            "down_h",
            step_h * _ended_spells(self.off, rules.initial_h / step_h),
            every(rules.min_down_h),
            none,
        )


def _ended_spells(mode: Bools, steps_before: float) -> Floats:
    """[step]: the up or down time that this step ends. `mode` begins before the horizon."""
    lengths, end = np.full(len(mode) + 1, np.nan), 0
    for is_in_mode, steps in groupby(mode):
        begin, end = end, end + len(list(steps))
        if is_in_mode:
            lengths[end] = end - begin if begin else end - 1 + steps_before
    return lengths[1:-1]

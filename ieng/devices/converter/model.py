"""A converter's operating rules as linear rows, in modes that are whole numbers.

The solver takes no integers. So the modes are continuous here, and are either free between 0 and 1
or held at a pattern that an integer program has chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.devices.capability import CapabilityModel
from ieng.devices.converter.spec import Converter, whole_steps
from ieng.devices.kind import DeviceKind
from ieng.devices.link import Flow
from ieng.devices.ports import REACTIVE_TIE, ConverterFlows, Injection, PowerPort
from ieng.solver.program import add_parameter, assign
from ieng.solver.repair import Progress

_OFF_CURVE_MW = 1e-6  # answer: a tenth of what the replay allows in a hydrogen balance
_LONGEST_SUM = 12  # speed: in steps; a longer one would make the solver's factors dense
_SPARE_MVA = 2e-6  # answer: within what the replay allows; at full load the circle keeps an inside


def add_reactive_power(port: PowerPort, kind: DeviceKind, devices: Sequence[Converter]) -> None:
    """The power operator feeds min_q_mvar <= q <= max_q_mvar, with p^2 + q^2 <= sn_mva^2."""
    if not (able := [device for device in devices if device.has_reactive_power]):
        return
    variable = pyo.Var([device.name for device in able], port.block.steps, initialize=0.0)
    port.block.add_component(f"{kind.table}_mvar", variable)
    inverters = CapabilityModel(port.block, kind.table)
    for device in able:
        q_mvar = port.set_point(kind, variable, device.name, "q_mvar")
        for each in q_mvar:
            each.bounds = port.bounds(device.min_q_mvar or 0.0, device.max_q_mvar or 0.0)
        port.reactive.append(Injection(device.bus, q_mvar, 1.0))
        port.prefer_idle(q_mvar, REACTIVE_TIE)
        sn_mva = (device.sn_mva or np.inf) + _SPARE_MVA
        inverters.add_rating(port.traded(kind, device), q_mvar, sn_mva)


@dataclass(frozen=True)
class Characteristic:
    """A converter's electric power, against its nominal power.

    That is the power which would make or burn the same gas at the efficiency of full load. The gas
    is proportional to it whatever the curve, so only the owner's model has to know the curve.
    """

    p_mw: Floats
    nominal_mw: Floats
    threshold_mw: float  # between standing still and being on
    standby_mw: float

    @classmethod
    def of(cls, device: Converter) -> "Characteristic":
        rules = device.rules
        points = [point for point in rules.efficiency_curve or () if point[0]] or [(100.0, 1.0)]
        load, efficiency = np.array([(0.0, points[0][1]), *points]).T
        p_mw = device.max_p_mw * load / 100
        nominal_mw = p_mw * (efficiency / efficiency[-1]) ** (-1 if device.burns_gas else 1)
        return cls(p_mw, nominal_mw, (rules.standby_p_mw + rules.lowest_mw) / 2, rules.standby_p_mw)

    @property
    def is_plain(self) -> bool:
        return len(self.p_mw) == 2 and not self.standby_mw

    def nominal(self, p_mw: Floats) -> Floats:
        if self.is_plain:
            return p_mw
        idles = (p_mw < self.threshold_mw) & bool(self.standby_mw)
        return np.where(idles, 0.0, np.interp(p_mw, self.p_mw, self.nominal_mw))

    def electric(self, nominal_mw: Floats) -> Floats:
        return nominal_mw if self.is_plain else np.interp(nominal_mw, self.nominal_mw, self.p_mw)

    def starts(self, p_mw: Floats, initial_p_mw: float) -> Floats:
        """[step]: 1 where a device that was off is on."""
        off_mw = self.standby_mw / 2 or self.threshold_mw
        return np.diff(np.r_[initial_p_mw > 0, p_mw > off_mw].astype(float)).clip(min=0)


class Operation:
    """Fills `block` with the rules of one converter, for flows that the caller has made."""

    def __init__(
        self,
        block: pyo.Block,
        device: Converter,
        flows: ConverterFlows,
        available_mw: Floats,
        step_h: float,
    ) -> None:
        self.block, self._rules, self._step_h = block, device.rules, step_h
        self._curve, self._available_mw = Characteristic.of(device), available_mw.tolist()
        self._p_mw, self._nominal_mw, self._starts = flows
        self._steps = range(len(available_mw))
        block.share, block.rows = pyo.VarList(bounds=(0, 1)), pyo.ConstraintList()
        self._modes: list[Flow] = []
        self._on: Flow = self._add_mode() if self._rules.switches else [1] * len(self._steps)
        standby_mw = self._rules.standby_p_mw
        self._standby: Flow = self._add_mode() if standby_mw else [0] * len(self._steps)
        self._load_mw = [p - standby_mw * s for p, s in zip(self._p_mw, self._standby, strict=True)]
        self._switch_count = len(self._modes)
        self._add_range()
        self._add_ramps(*self._add_spells())
        if not self._curve.is_plain:
            self._add_curve()
        self.modes = [each for mode in self._modes for each in mode]
        self._add_hold()
        self.hold(None)

    @property
    def variables(self) -> list[Any]:
        return list(self.block.share.values())

    def hold(self, pattern: Floats | None) -> None:
        """Hold on, off and standby at these values of `modes`, or set them free with None.

        A segment of the curve is held only once a solution has left the curve in that step.
        """
        shape = (len(self._modes), len(self._steps))
        self._pattern = None if pattern is None else pattern.reshape(shape)
        self._is_held = np.zeros(shape, bool)
        self._is_held[: self._switch_count] = pattern is not None
        self._set_bounds()

    def quietest(self) -> Floats:
        """The pattern that stops as soon as it may, and never starts."""
        return self._pattern_of(self._rules.run_down_mw(self._step_h, len(self._steps)), 0.0)

    def hold_as_in(self, p_mw: Floats) -> None:
        """Hold the modes that this schedule shows, unless some are held already."""
        if self._pattern is None:
            self.hold(self._pattern_of(p_mw, self._curve.threshold_mw))

    def advance(self) -> Progress:
        """A relaxed curve lets gas be wasted where that pays, or be had too cheaply."""
        if self._pattern is None or len(self._modes) == self._switch_count:
            return Progress.SETTLED
        p_mw, nominal_mw = (
            np.array([each.value for each in flow]) for flow in (self._p_mw, self._nominal_mw)
        )
        astray = np.abs(self._curve.nominal(p_mw) - nominal_mw) > _OFF_CURVE_MW
        if self._is_held[:, astray].all():
            return Progress.SETTLED
        self._is_held[:, astray] = True
        self._set_bounds()
        return Progress.UNPHYSICAL

    def _pattern_of(self, p_mw: Floats, on_above_mw: float) -> Floats:
        on = p_mw > on_above_mw
        switches = np.array([on, ~on & (p_mw > 0)])[: self._switch_count]
        segments = p_mw > np.c_[self._corners_mw()[1:-1]]
        return np.vstack([switches, segments]).astype(float).ravel()

    def _add_range(self) -> None:
        """lowest on <= load <= available on, where load is the power without that for standby."""
        rules = self._rules
        for t, available_mw in enumerate(self._available_mw):
            self._require(rules.lowest_mw * self._on[t] - self._load_mw[t])
            self._require(self._load_mw[t] - available_mw * self._on[t])
            if available_mw < rules.standby_p_mw:
                self._require(self._standby[t])

    def _add_spells(self) -> tuple[Flow, Flow]:
        """Minimum times, after Rajan and Takriti (2005). Returns the steps into and out of on."""
        rules, on, standby = self._rules, self._on, self._standby
        if not rules.switches:
            return standby, standby
        # Standby is warm too: only a device that is warm can enter it, and leaving it is no start.
        warm = [each + other for each, other in zip(on, standby, strict=True)]
        was_warm = float(rules.initial_p_mw > 0)
        stops = self._add_changes(warm, was_warm, self._starts)
        rises, falls = self._starts, stops
        if rules.standby_p_mw:
            rises = self._add_shares()
            falls = self._add_changes(on, float(rules.was_on), rises)
        up, down = (whole_steps(each, self._step_h) for each in (rules.min_up_h, rules.min_down_h))
        lately_risen, lately_stopped = self._recent(rises, up), self._recent(stops, down)
        for t in self._steps[: rules.held_steps(self._step_h)]:
            self._require(1 - on[t] if rules.was_on else warm[t])
        for t in self._steps:
            self._require(lately_risen[t] - on[t])
            self._require(lately_stopped[t] + warm[t] - 1)
            if rules.standby_p_mw:
                self._require(standby[t] - (warm[t - 1] if t else was_warm))
                self._require(self._starts[t] - rises[t])
                self._require(falls[t] + on[t] - 1)
        return rises, falls

    def _recent(self, changes: Flow, count: int) -> Flow:
        """[step]: how many changes the last `count` steps have."""
        if count <= _LONGEST_SUM:
            return [sum(_last(changes, t, count)) for t in self._steps]
        recent = self._add_shares()
        for t in self._steps:
            leaving = changes[t - count] if t >= count else 0
            self.block.rows.add(recent[t] == (recent[t - 1] if t else 0) + changes[t] - leaving)
        return recent

    def _add_changes(self, state: Flow, initial: float, entries: Flow) -> Flow:
        """state[t] - state[t-1] = entries[t] - exits[t]. Returns the exits."""
        exits = self._add_shares()
        for t in self._steps:
            self.block.rows.add(
                state[t] - (state[t - 1] if t else initial) == entries[t] - exits[t]
            )
        return exits

    def _add_ramps(self, rises: Flow, falls: Flow) -> None:
        """The load changes by at most a ramp while on, and by at most a jump into or out of on."""
        rules, on, load = self._rules, self._on, self._load_mw
        ramp, jump = rules.ramps_mw(self._step_h)
        if ramp >= rules.max_p_mw:
            return
        up = whole_steps(rules.min_up_h, self._step_h)
        for t in self._steps:
            change = load[t] - (load[t - 1] if t else rules.initial_p_mw * rules.was_on)
            steady = ramp * (on[t] - rises[t])
            # Only an initial power can be below the lowest.
            least = rules.lowest_mw if t else 0.0
            self._require(change - steady - jump * rises[t] + least * falls[t])
            self._require(-change - steady - jump * falls[t] + rules.lowest_mw * rises[t])
            if rules.switches:
                # These follow for whole numbers, and keep the relaxation close to them.
                short = (self._available_mw[t] - jump - ramp * np.arange(up)).clip(min=0).tolist()
                for changes in (_last(rises, t, up)[::-1], falls[t + 1 : t + 1 + up]):
                    lost = sum(mw * each for mw, each in zip(short, changes, strict=False) if mw)
                    self._require(load[t] + lost - self._available_mw[t] * on[t])

    def _add_curve(self) -> None:
        """The load fills the curve's segments in turn: each may begin once the last is full."""
        corners = self._corners_mw()
        nominal = np.interp(corners, self._curve.p_mw, self._curve.nominal_mw)
        filled = [self._add_shares() for _ in corners[1:]]
        begun = [self._on, *(self._add_mode() for _ in corners[2:])]
        for t in self._steps:
            for flow, values in ((self._load_mw, corners), (self._nominal_mw, nominal)):
                widths = zip(np.diff(values).tolist(), filled, strict=True)
                added = sum(width * share[t] for width, share in widths)
                self.block.rows.add(flow[t] == float(values[0]) * self._on[t] + added)
            for k, share in enumerate(filled):
                self._require(share[t] - begun[k][t])
                if k + 1 < len(filled):
                    self._require(begun[k + 1][t] - share[t])

    def _corners_mw(self) -> Floats:
        lowest_mw, p_mw = self._rules.lowest_mw, self._curve.p_mw
        return np.r_[lowest_mw, p_mw[(p_mw > lowest_mw) & ~np.isclose(p_mw, lowest_mw)]]

    def _add_hold(self) -> None:
        block, places = self.block, range(len(self.modes))
        add_parameter(block, "least", places)
        add_parameter(block, "most", places)
        block.held = pyo.ConstraintList()
        for place, mode in enumerate(self.modes):
            block.held.add(block.least[place] <= mode)
            block.held.add(mode <= block.most[place])

    def _set_bounds(self) -> None:
        pattern = 0.0 if self._pattern is None else self._pattern
        assign(self.block.least, np.where(self._is_held, pattern, 0.0))
        assign(self.block.most, np.where(self._is_held, pattern, 1.0))

    def _add_shares(self) -> Flow:
        return [self.block.share.add() for _ in self._steps]

    def _add_mode(self) -> Flow:
        self._modes.append(self._add_shares())
        return self._modes[-1]

    def _require(self, excess: Any) -> None:
        self.block.rows.add(excess <= 0)


def _last(flow: Sequence[Any], t: int, count: int) -> Sequence[Any]:
    """Step t and those before it, `count` in all, as far as the horizon has them."""
    return flow[max(t + 1 - count, 0) : t + 1]

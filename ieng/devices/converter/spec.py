"""The data that all devices between the two networks share, with their operating rules."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from math import ceil
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonPositiveFloat,
    PositiveFloat,
    model_validator,
)

from ieng.arrays import Floats
from ieng.columns import column
from ieng.devices.kind import Device, DeviceKind, Inputs
from ieng.schema import Efficiency, Percent, Price, as_percent

KEYS = (
    *("min_p_mw", "max_ramp_mw_per_h", "start_cost", "min_up_h", "min_down_h"),
    *("initial_p_mw", "initial_h", "availability", "technology"),
)
"""Those that only the owner needs to know."""

REACTIVE_KEYS = ("min_q_mvar", "max_q_mvar", "sn_mva")
"""Those that only the power operator needs to know."""

OWN_KEYS = ("wear_cost_per_mwh", "fee_per_mwh", "investment_per_mw", "lifetime_h", *KEYS)
_SAME_PERCENT = 0.05  # two efficiencies that differ by less are one figure, rounded

MODES = ("on", "standby", "start")
"""The columns of a state that the rules add, each 0 or 1."""

Points = tuple[tuple[float, float], ...]

# A schedule shows that a device is on only by its power, so "on" must be clearly above "off".
_LEAST_LOAD, _LEAST_MW = 1e-3, 1e-4
_ROUNDING = 1e-9


def _rising_loads(points: Points) -> Points:
    loads = [load for load, _ in points]
    if sorted(set(loads)) != loads:
        raise ValueError("must list its loads in rising order, each once")
    if loads[-1] != 100:
        raise ValueError("must end at a load of 100; both figures of a point are in percent")
    if any(load and not efficiency for load, efficiency in points):
        raise ValueError("must have an efficiency above 0 at every load above 0")
    if max(efficiency for _, efficiency in points) <= 1:
        return tuple((load, as_percent(efficiency)) for load, efficiency in points)
    return points


Curve = Annotated[
    tuple[tuple[Percent, Percent], ...], Field(min_length=1), AfterValidator(_rising_loads)
]


@dataclass(frozen=True)
class Technology:
    """Published defaults. The manual's page on operating rules credits them."""

    min_load_percent: float
    standby_percent: float = 0.0
    start_cost_per_mw: float = 0.0  # in euros
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    efficiency_curve: Points | None = None


@dataclass(frozen=True)
class Rules:
    """The stated keys over the defaults of a technology. A rule that is absent never binds."""

    max_p_mw: float
    min_p_mw: float = 0.0
    standby_p_mw: float = 0.0
    max_ramp_mw_per_h: float = np.inf
    start_cost: float = 0.0
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    initial_p_mw: float = 0.0
    initial_h: float = np.inf  # for which it has been on, or off, before the first step
    availability: float | str = 1.0
    efficiency_curve: Points | None = None

    @property
    def apply(self) -> bool:
        none = Rules(self.max_p_mw, initial_p_mw=self.initial_p_mw, initial_h=self.initial_h)
        return self.max_p_mw > 0 and self != none

    @property
    def switches(self) -> bool:
        """Whether being off differs from running at a very low load."""
        limits = (self.min_p_mw, self.standby_p_mw, self.start_cost, self.min_up_h, self.min_down_h)
        return any(limits)

    @property
    def is_discrete(self) -> bool:
        """Whether the owner has a choice that no convex problem can make."""
        bends = sum(load > 0 for load, _ in self.efficiency_curve or ()) > 1
        return self.max_p_mw > 0 and (self.switches or bends)

    @property
    def lowest_mw(self) -> float:
        """The least power at which a device is scheduled while it is on."""
        least_mw = self.standby_p_mw + max(_LEAST_LOAD * self.max_p_mw, _LEAST_MW)
        return min(max(self.min_p_mw, least_mw), self.max_p_mw) if self.switches else 0.0

    @property
    def was_on(self) -> bool:
        return self.initial_p_mw > self.standby_p_mw + _ROUNDING

    def ramps_mw(self, step_h: float) -> tuple[float, float]:
        """The most that the power may change in a step: while on, and at a start or a stop."""
        ramp_mw = min(self.max_ramp_mw_per_h * step_h, self.max_p_mw)
        return ramp_mw, max(ramp_mw, self.lowest_mw)

    @property
    def links_days(self) -> bool:
        """Whether the end of one day limits, or prices, the start of the next."""
        carried = (self.standby_p_mw, self.start_cost, self.min_up_h, self.min_down_h)
        return self.apply and (any(carried) or self.max_ramp_mw_per_h < np.inf)

    def held_steps(self, step_h: float) -> int:
        """For how many more steps a minimum time keeps it on, or off, as it begins."""
        least_h = self.min_up_h if self.was_on else 0.0 if self.initial_p_mw else self.min_down_h
        return (
            whole_steps(least_h - self.initial_h, step_h)
            if least_h > self.initial_h + _ROUNDING
            else 0
        )

    def run_down_mw(self, step_h: float, step_count: int) -> Floats:
        """The least power in each step, on the quickest way from the initial one to a stop."""
        ramp_mw, jump_mw = self.ramps_mw(step_h)
        before = self.initial_p_mw - ramp_mw * np.arange(step_count)
        is_held = np.arange(step_count) < min(self.held_steps(step_h), step_count)
        must_run = self.was_on & ((before > jump_mw + _ROUNDING) | is_held)
        return np.where(must_run, np.maximum(before - ramp_mw, self.lowest_mw), 0.0)

    def faults(self) -> Iterator[str]:
        for key in ("min_p_mw", "initial_p_mw"):
            if (value := getattr(self, key)) > self.max_p_mw:
                yield f"{key} ({value:g}) is above max_p_mw ({self.max_p_mw:g})"
        standby, ceiling = self.standby_p_mw, self.min_p_mw or self.max_p_mw
        if standby > ceiling or 0 < standby == self.max_p_mw:
            key = "min_p_mw" if self.min_p_mw else "max_p_mw"
            yield f"standby_p_mw ({standby:g}) must be below {key} ({ceiling:g})"
        is_a_state = np.isclose(self.initial_p_mw, [0, standby, self.min_p_mw]).any()
        if not is_a_state and self.initial_p_mw < max(self.min_p_mw, standby):
            yield (
                f"initial_p_mw ({self.initial_p_mw:g}) is below the minimum load; give 0, the "
                f"standby power, or at least {max(self.min_p_mw, standby):g}"
            )
        if not isinstance(self.availability, str) and not 0 <= self.availability <= 1:
            yield f"availability ({self.availability:g}) must be a share, from 0 to 1"


class Converter(Device):
    """Power, load, wear and investment are on the electric side."""

    series_keys: ClassVar[tuple[str, ...]] = ("availability",)
    burns_gas: ClassVar[bool] = True
    technologies: ClassVar[dict[str, Technology]] = {}

    bus: int | None = None
    """An index of `net.bus`. Default: required with a power net."""
    junction: int | None = None
    """An index of `net.junction`. Default: required with a gas net."""
    max_p_mw: NonNegativeFloat
    """Electric rating."""
    efficiency_percent: Efficiency
    """At full load, on the higher heating value. Default: required without a curve."""
    wear_cost_per_mwh: NonNegativeFloat | None = None
    """Per electric MWh. Default: 0."""
    fee_per_mwh: NonNegativeFloat | None = None
    """Network fees and levies on the power or gas that it draws. Its owner pays. Default: 0."""
    investment_per_mw: NonNegativeFloat | None = None
    """Derives the wear, with `lifetime_h`."""
    lifetime_h: PositiveFloat | None = None
    """Hours at full load."""
    technology: str | None = None
    """Gives defaults for the keys below: `"sofc"`, or `"alkaline"`, `"pem"` or `"soec"`."""
    min_p_mw: NonNegativeFloat | None = None
    """The device is off, or has at least this power. Default: 0."""
    max_ramp_mw_per_h: PositiveFloat | None = None
    """How fast the power may change while the device is on."""
    start_cost: NonNegativeFloat | None = None
    """For each start from off. Default: 0."""
    min_up_h: NonNegativeFloat | None = None
    """The shortest time of being on. Default: 0."""
    min_down_h: NonNegativeFloat | None = None
    """The shortest time of being off. Default: 0."""
    initial_p_mw: NonNegativeFloat | None = None
    """The power before the first step. Default: 0."""
    initial_h: NonNegativeFloat | None = None
    """For how many hours it has been on, or off, before the first step. Default: long enough."""
    efficiency_curve: Curve | None = None
    """Points `[load_percent, efficiency_percent]`, which end at a load of 100."""
    availability: Price | None = None
    """The share of `max_p_mw` that is available: a number or a column. Default: 1."""
    min_q_mvar: NonPositiveFloat | None = None
    """The most reactive power that it can take, as a negative number. Default: 0."""
    max_q_mvar: NonNegativeFloat | None = None
    """The most reactive power that it can feed. Default: 0."""
    sn_mva: PositiveFloat | None = None
    """The limit on its apparent power, at least `max_p_mw`."""

    @model_validator(mode="before")
    @classmethod
    def _efficiency_of_curve(cls, keys: Any) -> Any:
        """A curve makes `efficiency_percent` optional. What is wrong with it is told later."""
        if isinstance(keys, dict) and "efficiency_percent" not in keys:
            preset = cls.technologies.get(str(keys.get("technology")))
            match keys.get("efficiency_curve", preset and preset.efficiency_curve):
                case [*_, [_, full_load]]:
                    return keys | {"efficiency_percent": full_load}
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_together("investment_per_mw", "lifetime_h")
        self._require_apart("wear_cost_per_mwh", "investment_per_mw")
        self._require_order("max_p_mw", "sn_mva")
        if self.technology is not None and self.technology not in self.technologies:
            known = ", ".join(map(repr, self.technologies))
            remedy = f"choose from {known}" if known else "there is none, so state the rules"
            raise ValueError(f"technology {self.technology!r} is not one for this kind; {remedy}")
        rules = self.rules
        for fault in (*rules.faults(), *self._curve_faults(rules.efficiency_curve or ())):
            raise ValueError(fault)
        return self

    @property
    def rules(self) -> Rules:
        stated = {each.name: getattr(self, each.name, None) for each in fields(Rules)}
        return Rules(**self._defaults() | {k: v for k, v in stated.items() if v is not None})

    @property
    def efficiency(self) -> float:
        """At full load."""
        curve = self.efficiency_curve
        return (curve[-1][1] if curve else self.efficiency_percent) / 100

    @property
    def wear_per_mwh(self) -> float:
        """As given, or the investment spread over the full-load hours of a lifetime."""
        if self.investment_per_mw is not None and self.lifetime_h is not None:
            return self.investment_per_mw / self.lifetime_h
        return self.wear_cost_per_mwh or 0.0

    @property
    def fee_per_electric_mwh(self) -> float:
        """At full load."""
        return (self.fee_per_mwh or 0.0) / (self.efficiency if self.burns_gas else 1.0)

    @property
    def running_cost_per_mwh(self) -> float:
        return self.wear_per_mwh + self.fee_per_electric_mwh

    @property
    def has_reactive_power(self) -> bool:
        return bool(self.min_q_mvar or self.max_q_mvar)

    def _defaults(self) -> dict[str, Any]:
        """Those of the technology. Its curve is scaled to the stated efficiency at full load."""
        if self.technology is None:
            return {}
        preset, rating = self.technologies[self.technology], self.max_p_mw
        curve, standby_mw = preset.efficiency_curve, rating * preset.standby_percent / 100
        factor = self.efficiency_percent / curve[-1][1] if curve else 1.0
        return {
            "min_p_mw": rating * preset.min_load_percent / 100,
            "standby_p_mw": 0.0 if (self.min_p_mw or rating) < standby_mw else standby_mw,
            "start_cost": rating * preset.start_cost_per_mw,
            "min_up_h": preset.min_up_h,
            "min_down_h": preset.min_down_h,
            "efficiency_curve": curve and tuple((load, factor * each) for load, each in curve),
        }

    def _curve_faults(self, curve: Points) -> Iterator[str]:
        if any(percent > 100 for _, percent in curve):
            yield (
                f"the curve of {self.technology!r} would pass 100 % at this efficiency_percent; "
                "state it for full load, or give an efficiency_curve"
            )
        power = -1 if self.burns_gas else 1
        if (np.diff([load * percent**power for load, percent in curve if load]) <= 0).any():
            yield "by its efficiency_curve a higher load would mean less gas; check the points"


class ConverterKind(DeviceKind):
    def table_sign(self, quantity: str) -> int:
        """Positive reactive power always feeds, as an sgen's does."""
        return self.power_sign if quantity == "q_mvar" else 1

    def columns(self, inputs: Inputs) -> list[tuple[str, str]]:
        entries = self.entries(inputs) if inputs.setting("power") else ()
        reactive = [(each.name, "q_mvar") for each in entries if each.has_reactive_power]
        return super().columns(inputs) + reactive

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        return {
            column(self.table, *each): 0.0 for each in self.columns(inputs) if "q_mvar" in each[1:]
        }

    def horizon_problems(self, inputs: Inputs) -> Iterator[str]:
        for device in self.entries(inputs) if inputs.setting(self.owner) else ():
            rules, name = device.rules, f"{self.table} '{device.name}'"
            share = inputs.series(rules.availability)
            least_mw = rules.run_down_mw(inputs.step_h, len(share))
            if (outside := (share < 0) | (share > 1)).any():
                yield (
                    f"the availability '{rules.availability}' of {name} is {share[outside][0]:g} "
                    f"in step {outside.argmax()}. Give a share of max_p_mw, from 0 to 1."
                )
            elif (short := least_mw > share * rules.max_p_mw + 1e-9).any():
                yield (
                    f"{name} cannot ramp down from its initial_p_mw to what is available in step "
                    f"{short.argmax()}. Lower initial_p_mw, or raise max_ramp_mw_per_h."
                )

    def notices(self, inputs: Inputs) -> Iterator[str]:
        for device in self.entries(inputs):
            yield from _rule_notices(device, inputs)


def _rule_notices(device: Converter, inputs: Inputs) -> Iterator[str]:
    rules, name = device.rules, f"'{device.name}'"
    if abs(100 * device.efficiency - device.efficiency_percent) > _SAME_PERCENT:
        yield (
            f"{name} follows its efficiency_curve, with {100 * device.efficiency:g} % at full "
            f"load. Its efficiency_percent of {device.efficiency_percent:g} is not used."
        )
    if rules.switches and not rules.min_p_mw:
        yield (
            f"{name} has no min_p_mw, so it can avoid a stop by idling at {rules.lowest_mw:g} MW. "
            "Give its minimum load."
        )
    horizon_h = inputs.step_h * len(inputs.series(0.0))
    if device.initial_p_mw is None and rules.min_down_h >= horizon_h:
        yield (
            f"{name} needs {rules.min_down_h:g} h between a stop and a start. It is taken to be "
            "off and ready to start; if it is running, give its initial_p_mw."
        )


def whole_steps(hours: float, step_h: float) -> int:
    """How many steps it takes to last that long: at least one."""
    return max(ceil(hours / step_h - _ROUNDING), 1)

"""The data that all devices between the two networks share."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from ieng.devices.kind import Device, DeviceKind, Inputs
from ieng.devices.operating_rules import KEYS, Curve, Points, Rules, Technology
from ieng.schema import Efficiency, Price

OWN_KEYS = ("wear_cost_per_mwh", "investment_per_mw", "lifetime_h", *KEYS)
_SAME_PERCENT = 0.05  # two efficiencies that differ by less are one figure, rounded


class Converter(Device):
    """Power, load, wear and investment are on the electric side."""

    series_keys: ClassVar[tuple[str, ...]] = ("availability",)
    burns_gas: ClassVar[bool] = True
    technologies: ClassVar[dict[str, Technology]] = {}

    bus: int | None = None
    junction: int | None = None
    max_p_mw: NonNegativeFloat
    efficiency_percent: Efficiency
    wear_cost_per_mwh: NonNegativeFloat | None = None
    investment_per_mw: NonNegativeFloat | None = None
    lifetime_h: PositiveFloat | None = None
    technology: str | None = None
    min_p_mw: NonNegativeFloat | None = None
    max_ramp_mw_per_h: PositiveFloat | None = None
    start_cost: NonNegativeFloat | None = None
    min_up_h: NonNegativeFloat | None = None
    min_down_h: NonNegativeFloat | None = None
    initial_p_mw: NonNegativeFloat | None = None
    initial_h: NonNegativeFloat | None = None
    efficiency_curve: Curve | None = None
    availability: Price | None = None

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
    def series_problems(self, inputs: Inputs) -> Iterator[str]:
        """What is wrong with the availability, once its column is known to have numbers."""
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

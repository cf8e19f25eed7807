"""A hydrogen tank's data."""

import math
from collections.abc import Iterator
from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from ieng.devices.kind import Device, DeviceKind, Inputs, Look
from ieng.schema import Percent

DAYS_PER_YEAR = 365
_ROUNDING_MWH = 1e-9


class HydrogenTank(Device):
    junction: int | None = None
    """The electrolysers at this junction fill it. Default: required with a gas net."""
    max_e_mwh: NonNegativeFloat
    """Capacity."""
    soc_percent: Percent = 50.0
    """The level at the start."""
    end_soc_percent: Percent | None = None
    """The level at the end. Default: as at the start."""
    max_p_mw: NonNegativeFloat | None = None
    """The limit on filling and on emptying."""
    daily_cost: NonNegativeFloat = 0.0
    """Due only when there is trade."""
    investment_per_mwh: NonNegativeFloat | None = None
    """Derives the daily cost, with `lifetime_years`."""
    lifetime_years: PositiveFloat | None = None
    """The years over which the investment is spread."""

    @model_validator(mode="after")
    def _derive_daily_cost(self) -> Self:
        self._require_together("investment_per_mwh", "lifetime_years")
        if self.investment_per_mwh is None or self.lifetime_years is None:
            return self
        derived = self.investment_per_mwh * self.max_e_mwh / (self.lifetime_years * DAYS_PER_YEAR)
        if self.daily_cost and not math.isclose(self.daily_cost, derived):
            raise ValueError("give either daily_cost or investment_per_mwh, not both")
        object.__setattr__(self, "daily_cost", derived)  # the model is frozen from here on
        return self

    @property
    def start_e_mwh(self) -> float:
        return self.max_e_mwh * self.soc_percent / 100

    @property
    def end_e_mwh(self) -> float:
        if self.end_soc_percent is None:
            return self.start_e_mwh
        return self.max_e_mwh * self.end_soc_percent / 100

    def without_trade(self) -> Self:
        """Only traded power can fill a tank, so none is asked to end above its start."""
        is_filled = self.end_e_mwh > self.start_e_mwh
        return self.model_copy(update={"end_soc_percent": None}) if is_filled else self


class _Tanks(DeviceKind):
    def horizon_problems(self, inputs: Inputs) -> Iterator[str]:
        """The stated end levels for which the horizon is too short."""
        hours = len(inputs.series(0.0)) * inputs.step_h
        for tank in self.entries(inputs):
            change_mwh = tank.end_e_mwh - tank.start_e_mwh
            most_mw = math.inf if tank.max_p_mw is None else tank.max_p_mw
            if change_mwh > 0:
                own = [
                    each
                    for each in inputs.setting("electrolyser")
                    if each.junction == tank.junction
                ]
                most_mw = min(most_mw, sum(each.max_p_mw * each.efficiency for each in own))
            if abs(change_mwh) > most_mw * hours + _ROUNDING_MWH:
                yield (
                    f"hydrogen_tank '{tank.name}' cannot reach its end_soc_percent. That is "
                    f"{abs(change_mwh):.4g} MWh from its start, and its rating or its "
                    f"electrolysers allow {most_mw * hours:.4g} MWh. Ask for less, or raise the "
                    "rating."
                )

    def notices(self, inputs: Inputs) -> Iterator[str]:
        for tank in self.entries(inputs):
            if tank.end_e_mwh > tank.start_e_mwh:
                yield (
                    f"hydrogen_tank '{tank.name}' is to end above its start, and only a deal can "
                    "fill it. The schedule without trade, against which the gains are counted, "
                    "misses that level."
                )


HYDROGEN_TANK = _Tanks(
    package="ieng.devices.hydrogen_tank",
    table="hydrogen_tank",
    key="gas.hydrogen_tank",
    owner="gas",
    nets=("gas",),
    gas="hydrogen",
    states=("e_mwh",),
    look=Look("Tank", "Hydrogen tanks", "#b5649a", "diamond", "hydrogen released"),
)

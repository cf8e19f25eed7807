"""A hydrogen tank's data."""

import math
from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from ieng.devices.kind import Device, DeviceKind, Look
from ieng.schema import Percent

DAYS_PER_YEAR = 365


class HydrogenTank(Device):
    junction: int
    max_e_mwh: NonNegativeFloat
    soc_percent: Percent = 50.0
    max_p_mw: NonNegativeFloat | None = None
    daily_cost: NonNegativeFloat = 0.0
    investment_per_mwh: NonNegativeFloat | None = None
    lifetime_years: PositiveFloat | None = None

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


HYDROGEN_TANK = DeviceKind(
    package="ieng.devices.hydrogen_tank",
    table="hydrogen_tank",
    key="gas.hydrogen_tank",
    owner="gas",
    nets=("gas",),
    gas="hydrogen",
    states=("e_mwh",),
    look=Look("Tank", "Hydrogen tanks", "#b5649a", "diamond", "hydrogen released"),
)

"""The data that all devices between the two networks share."""

from collections.abc import Iterator
from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from ieng.devices.kind import Device, DeviceKind, Inputs
from ieng.schema import Efficiency

COSTS = ("wear_cost_per_mwh", "investment_per_mw", "lifetime_h")


class Converter(Device):
    """Power, wear and investment are on the electric side."""

    bus: int | None = None
    junction: int | None = None
    max_p_mw: NonNegativeFloat
    efficiency_percent: Efficiency
    wear_cost_per_mwh: NonNegativeFloat | None = None
    investment_per_mw: NonNegativeFloat | None = None
    lifetime_h: PositiveFloat | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_together("investment_per_mw", "lifetime_h")
        self._require_apart("wear_cost_per_mwh", "investment_per_mw")
        return self

    @property
    def efficiency(self) -> float:
        return self.efficiency_percent / 100

    @property
    def wear_per_mwh(self) -> float:
        """As given, or the investment spread over the full-load hours of a lifetime."""
        if self.investment_per_mw is not None and self.lifetime_h is not None:
            return self.investment_per_mw / self.lifetime_h
        return self.wear_cost_per_mwh or 0.0


class ConverterKind(DeviceKind):
    def notices(self, inputs: Inputs) -> Iterator[str]:
        for device in self.entries(inputs):
            for key, percent in device:
                if key.endswith("efficiency_percent") and percent is not None and percent <= 1:
                    yield (
                        f"'{device.name}' has an efficiency of {percent:g} %. If "
                        f"{100 * percent:g} % was meant, write that."
                    )

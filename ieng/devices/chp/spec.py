"""The data of a combined heat and power unit."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from ieng.devices.converter.spec import OWN_KEYS, Converter, ConverterKind
from ieng.devices.kind import Inputs, Limit, Look
from ieng.schema import Efficiency, Price


class Chp(Converter):
    """The keys on heat are blank in the gas operator's half of a case."""

    series_keys = (*Converter.series_keys, "heat_price_per_mwh", "max_heat_mw")

    heat_efficiency_percent: Efficiency | None = None
    """Heat over fuel. Default: required with a power net."""
    heat_price_per_mwh: Price | None = None
    """What the heat earns. Default: required with a power net."""
    max_heat_mw: Limit | None = None
    """The most heat that can be sold: a number or a column."""

    @model_validator(mode="after")
    def _conserves_energy(self) -> Self:
        best = max(
            (each for _, each in self.efficiency_curve or ()), default=self.efficiency_percent
        )
        if best + (self.heat_efficiency_percent or 0) > 100:
            raise ValueError(
                "efficiency_percent and heat_efficiency_percent add up to more than 100; "
                "state both on the higher heating value"
            )
        return self


class _Chps(ConverterKind):
    def problems(self, inputs: Inputs) -> Iterator[str]:
        for unit in self.entries(inputs) if inputs.setting("power") else ():
            for key in ("heat_efficiency_percent", "heat_price_per_mwh"):
                if getattr(unit, key) is None:
                    yield f"chp '{unit.name}' has no {key}. Add it."


CHP = _Chps(
    package="ieng.devices.chp",
    table="chp",
    key="chp",
    owner="power",
    nets=("power", "gas"),
    product="gas",
    private=(*OWN_KEYS, "heat_efficiency_percent", "heat_price_per_mwh", "max_heat_mw"),
    power_table="sgen",
    gas="fuel",
    states=("heat_mw",),
    look=Look("CHP", "CHP units", "#a6451a", "hexagon", "power made"),
)

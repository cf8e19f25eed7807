"""The settings of a case. They mirror case.toml, less the keys that name files."""

import math
from typing import Annotated, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from ieng.schema import Band, Efficiency, Name, Percent, Price, Section

DAYS_PER_YEAR = 365


class Converter(Section):
    """An electrolyser or a fuel cell. Power, wear and investment are on the electric side."""

    name: Name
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


class HydrogenTank(Section):
    name: Name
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


class Storage(Section):
    """What a row of `net.storage` does not say, or says wrongly."""

    index: int
    efficiency_percent: Efficiency | None = None
    wear_cost_per_mwh: NonNegativeFloat | None = None
    investment_per_mwh: NonNegativeFloat | None = None
    investment_per_mw: NonNegativeFloat | None = None
    cycle_life: PositiveFloat | None = None
    max_e_mwh: NonNegativeFloat | None = None
    min_e_mwh: NonNegativeFloat | None = None
    soc_percent: Percent | None = None
    max_p_mw: NonNegativeFloat | None = None
    min_p_mw: Annotated[float, Field(le=0)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_apart("wear_cost_per_mwh", "investment_per_mwh")
        self._require_apart("wear_cost_per_mwh", "investment_per_mw")
        if self.cycle_life and self.investment_per_mwh is None and self.investment_per_mw is None:
            raise ValueError("cycle_life needs investment_per_mwh or investment_per_mw")
        return self


class PowerSettings(Section):
    import_price_per_mwh: Price
    export_price_per_mwh: Price | None = None
    max_export_mw: NonNegativeFloat | None = None
    curtailment_cost_per_mwh: Price = 0.0
    min_vm_pu: NonNegativeFloat | None = None
    max_vm_pu: PositiveFloat | None = None
    max_loading_percent: PositiveFloat | None = None
    fixed_sgens: tuple[int, ...] = ()
    storage: tuple[Storage, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_vm_pu", "max_vm_pu")
        return self


class GasSettings(Section):
    price_per_mwh: Price
    max_h2_percent: Percent | None = None
    min_p_bar: NonNegativeFloat = 0.0
    max_p_bar: PositiveFloat | None = None
    hhv_kwh_per_kg: PositiveFloat | None = None
    min_hhv_kwh_per_m3: PositiveFloat | None = None
    min_wobbe_kwh_per_m3: PositiveFloat | None = None
    max_export_mw: NonNegativeFloat = 0.0
    hydrogen_tank: tuple[HydrogenTank, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_p_bar", "max_p_bar")
        return self


class UncertainGroup(Section):
    percent: Band | None = None
    up_percent: Band | None = None
    down_percent: Band | None = None
    budget: NonNegativeInt | None = None


class Uncertainty(Section):
    load_percent: Band = 0.0
    sgen_percent: Band = 0.0
    budget: NonNegativeInt | None = None
    group: dict[str, UncertainGroup] = Field(default_factory=dict)
    coverage_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    history_days: PositiveInt | None = None
    gap_percent: NonNegativeFloat | None = None
    time_limit_s: PositiveFloat | None = None


class Bargaining(Section):
    power_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    reference_power_price_per_mwh: Price | None = None
    reference_gas_price_per_mwh: Price | None = None
    min_price_per_mwh: float = 0.0
    max_price_per_mwh: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_price_per_mwh", "max_price_per_mwh")
        return self


class Solver(Section):
    max_admm_rounds: PositiveInt = 300
    max_repair_rounds: NonNegativeInt = 60
    max_robust_rounds: PositiveInt = 60


class Settings(Section):
    currency: Name = "EUR"
    power: PowerSettings | None = None
    gas: GasSettings | None = None
    electrolyser: tuple[Converter, ...] = ()
    fuel_cell: tuple[Converter, ...] = ()
    uncertainty: Uncertainty | None = None
    bargaining: Bargaining = Bargaining()
    solver: Solver = Solver()

    def column_keys(self) -> dict[str, str]:
        """The profile column that each setting names, by the setting's dotted key."""
        sections: dict[str, Section | None] = {
            "power": self.power,
            "gas": self.gas,
            "bargaining": self.bargaining,
            "uncertainty": self.uncertainty,
        }
        if self.uncertainty:
            for name, group in self.uncertainty.group.items():
                sections[f"uncertainty.group.{name}"] = group
        return {
            f"{title}.{key}": value
            for title, section in sections.items()
            for key, value in section or ()
            if isinstance(value, str)
        }

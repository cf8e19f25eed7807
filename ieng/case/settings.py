"""The settings of a case. They mirror case.toml, less the keys that name files."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from ieng.devices import KINDS, TRADED_KINDS
from ieng.devices.battery.spec import Storage
from ieng.devices.chp.spec import Chp
from ieng.devices.electrolyser.spec import Electrolyser
from ieng.devices.flexible_load.spec import FlexibleLoad
from ieng.devices.fuel_cell.spec import FuelCell
from ieng.devices.heat_pump.spec import HeatPump
from ieng.devices.hydrogen_offtake.spec import HydrogenOfftake
from ieng.devices.hydrogen_tank.spec import HydrogenTank
from ieng.devices.kind import Device, DeviceKind
from ieng.devices.tap.spec import TapChanger
from ieng.schema import Band, Name, Percent, Price, Section

CriterionName = Literal["worst_cost", "sure_gain", "expected_gain"]
Flow = Literal["auto", "steady", "dynamic"]
_MOST_SCENARIOS = 200  # each is a copy of the network in one program


class RedispatchCost(Section):
    element: Name
    """Such as `"sgen.3"`, `"sgen.Windpark Nord"` or `"electrolyser.north"`."""
    up_cost_per_mwh: NonNegativeFloat = 1.0
    """The weight of a MWh by which its `p_mw` rises."""
    down_cost_per_mwh: NonNegativeFloat = 1.0
    """The weight of a MWh by which its `p_mw` falls."""


class PowerSettings(Section):
    import_price_per_mwh: Price | None = None
    """At each slack, in place of its own cost. Default: required, unless `use_opf_data`."""
    export_price_per_mwh: Price | None = None
    """At each slack. Default: the column `export_price`; else 0, or a lower import price."""
    max_export_mw: NonNegativeFloat | None = None
    """What each ext_grid may take back. Default: minus its `min_p_mw`, else no limit."""
    peak_price_per_mw: NonNegativeFloat = 0.0
    """Due once in the horizon, on the highest import above `peak_so_far_mw`."""
    peak_so_far_mw: NonNegativeFloat = 0.0
    """The import that is paid for already."""
    co2_t_per_mwh: Price | None = None
    """Of imported power: a number or a column. Export earns no credit."""
    curtailment_cost_per_mwh: Price = 0.0
    """For generation that is available and not used."""
    lost_load_cost_per_mwh: Price | None = None
    """For load shed to hold the limits. It must exceed every price. Default: none is shed."""
    min_vm_pu: NonNegativeFloat | None = None
    """At every bus. Default: the bus's own, else 0.9."""
    max_vm_pu: PositiveFloat | None = None
    """At every bus. Default: the bus's own, else 1.1."""
    max_loading_percent: PositiveFloat | None = None
    """Of every line and transformer. Default: the element's own, else 100."""
    fixed_sgens: tuple[int, ...] = ()
    """Indices of the sgens that cannot be curtailed."""
    use_opf_data: bool = False
    """The net's costs, ranges and controllable elements count, as in `runopp`."""
    loading: Literal["current", "power"] | None = None
    """What ratings limit. Default: `"power"` for MATPOWER with `use_opf_data`, else `"current"`."""
    storage: tuple[Storage, ...] = ()
    tap_changer: tuple[TapChanger, ...] = ()
    flexible_load: tuple[FlexibleLoad, ...] = ()
    heat_pump: tuple[HeatPump, ...] = ()
    redispatch: tuple[RedispatchCost, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_vm_pu", "max_vm_pu")
        if self.import_price_per_mwh is None and not self.use_opf_data:
            raise ValueError("import_price_per_mwh is required, unless use_opf_data is true")
        if self.import_price_per_mwh is None and self.export_price_per_mwh is not None:
            raise ValueError("export_price_per_mwh needs an import_price_per_mwh")
        return self


class GasUncertainty(Section):
    sink_percent: Band = 0.0
    """The band on each side of the forecast, for all sinks together."""


class GasSettings(Section):
    price_per_mwh: Price
    """At each ext_grid, on the higher heating value."""
    peak_price_per_mw: NonNegativeFloat = 0.0
    """Due once in the horizon, on the highest supply of all gates above `peak_so_far_mw`."""
    peak_so_far_mw: NonNegativeFloat = 0.0
    """The supply that is paid for already."""
    co2_t_per_mwh: Price | None = None
    """Of the gas that is bought, on the higher heating value: a number or a column."""
    flow: Flow = "auto"
    """`"steady"`, `"dynamic"`, or `"auto"`, which plans by the first and judges by both."""
    initial_h2_percent: Percent = 0.0
    """By volume, in the pipes before the first step. Only under dynamic flow."""
    max_h2_percent: Percent | None = None
    """By volume, at every junction, unless its own is lower. An electrolyser needs a limit."""
    min_p_bar: NonNegativeFloat | None = None
    """Gauge pressure at every junction, unless its own is higher. Default: the pressure floor."""
    max_p_bar: PositiveFloat | None = None
    """Gauge pressure at every junction, unless its own is lower."""
    hhv_kwh_per_kg: PositiveFloat | None = None
    """Higher heating value of the net's gas. Default: the fluid's; required if it has none."""
    min_hhv_kwh_per_m3: PositiveFloat | None = None
    """Of the blend at every junction, per normal cubic metre."""
    min_wobbe_kwh_per_m3: PositiveFloat | None = None
    """Of the blend at every junction, per normal cubic metre."""
    max_wobbe_kwh_per_m3: PositiveFloat | None = None
    """Of the blend at every junction, per normal cubic metre."""
    min_relative_density: PositiveFloat | None = None
    """Of the blend at every junction, relative to air."""
    max_relative_density: PositiveFloat | None = None
    """Of the blend at every junction, relative to air."""
    max_export_mw: NonNegativeFloat = 0.0
    """What each ext_grid may take back."""
    hydrogen_tank: tuple[HydrogenTank, ...] = ()
    hydrogen_offtake: tuple[HydrogenOfftake, ...] = ()
    uncertainty: GasUncertainty | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_p_bar", "max_p_bar")
        self._require_order("min_wobbe_kwh_per_m3", "max_wobbe_kwh_per_m3")
        self._require_order("min_relative_density", "max_relative_density")
        self._require_order("initial_h2_percent", "max_h2_percent")
        if self.initial_h2_percent and self.flow != "dynamic":
            raise ValueError('initial_h2_percent needs flow = "dynamic": steady pipes hold no gas')
        return self


class UncertainGroup(Section):
    percent: Band | None = None
    """The band on both sides. Default: the fitted band, else that of `[uncertainty]`."""
    up_percent: Band | None = None
    """The band above the forecast. Default: `percent`."""
    down_percent: Band | None = None
    """The band below the forecast. Default: `percent`."""
    budget: NonNegativeInt | None = None
    """The most steps in which this group deviates. Default: that of `[uncertainty]`."""


class Uncertainty(Section):
    load_percent: Band = 0.0
    """The band on each side of the forecast."""
    sgen_percent: Band = 0.0
    """The band on each side of the forecast."""
    budget: NonNegativeInt | None = None
    """The most steps that deviate, in each group. Default: every step."""
    group: dict[str, UncertainGroup] = Field(default_factory=dict)
    coverage_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    """Fit the bands so that they cover this share of the history."""
    history_days: PositiveInt | None = None
    """Use only so many days of history before the first step. Default: all."""
    gap_percent: NonNegativeFloat | None = None
    """The search stops at this gap, as a share of the surplus. Default: 1; with a budget, 5."""
    time_limit_s: PositiveFloat | None = None
    """After this time the best plan so far is returned, with its gap."""
    scenarios: Annotated[int, Field(ge=1, le=_MOST_SCENARIOS)] = 20
    """How many days of forecast error `expected_gain` takes its mean over, up to 200."""


class Bargaining(Section):
    criterion: CriterionName = "sure_gain"
    """What a robust deal splits: `"sure_gain"`, `"expected_gain"` or `"worst_cost"`."""
    power_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The power operator's share of the surplus."""
    reference_power_price_per_mwh: Price | None = None
    """The traded price of power stays nearest to it. Default: the import price."""
    reference_gas_price_per_mwh: Price | None = None
    """The traded price of gas stays nearest to it. Default: the gas price."""
    min_price_per_mwh: float = 0.0
    """Of the traded prices. What they cannot carry is a side payment."""
    max_price_per_mwh: float | None = None
    """Of the traded prices."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_order("min_price_per_mwh", "max_price_per_mwh")
        return self


class Solver(Section):
    formulation: Literal["auto", "cones", "reduced"] = "auto"
    """How the power network is stated: `"cones"`, `"reduced"`, or `"auto"` for the reduced one
    unless you pass `extend_power`."""
    bound: bool | None = None
    """Whether to solve the relaxation too, for its slack and its bound. Default: under `"cones"`,
    and under `"auto"` up to 2,000 nodes times steps."""
    max_admm_rounds: PositiveInt = 300
    """The most rounds of ADMM."""
    max_repair_rounds: NonNegativeInt = 60
    """The most rounds in which the cones are made tight."""
    max_robust_rounds: PositiveInt = 60
    """The most rounds of the robust search."""


class Settings(Section):
    currency: Name = "EUR"
    """A label; nothing is converted. Default: the one that the price columns name, else EUR."""
    co2_price_per_t: Price = 0.0
    """Each operator pays it on what it buys, by its `co2_t_per_mwh`: a number or a column."""
    power: PowerSettings | None = None
    gas: GasSettings | None = None
    electrolyser: tuple[Electrolyser, ...] = ()
    fuel_cell: tuple[FuelCell, ...] = ()
    chp: tuple[Chp, ...] = ()
    uncertainty: Uncertainty | None = None
    bargaining: Bargaining = Bargaining()
    solver: Solver = Solver()

    def at(self, key: str) -> Any:
        """The value of a dotted key, or None if its section is absent."""
        value: Any = self
        for part in key.split("."):
            value = getattr(value, part, None)
        return value

    def entries(self, kind: DeviceKind) -> tuple[Any, ...]:
        return self.at(kind.key) or ()

    def with_entries(self, kind: DeviceKind, entries: Iterable[Section]) -> "Settings":
        section, _, name = kind.key.rpartition(".")
        update: dict[str, Any] = {name: tuple(entries)}
        if section:
            update = {section: self.at(section).model_copy(update=update)}
        return self.model_copy(update=update)

    @property
    def has_trade(self) -> bool:
        """Whether any device joins the two networks."""
        return any(self.entries(kind) for kind in TRADED_KINDS)

    @property
    def is_uncertain(self) -> bool:
        """Whether either operator plans for forecast error."""
        return self.uncertainty is not None or bool(self.at("gas.uncertainty.sink_percent"))

    def without_uncertainty(self) -> "Settings":
        gas = self.gas and self.gas.model_copy(update={"uncertainty": None})
        return self.model_copy(update={"uncertainty": None, "gas": gas})

    def column_keys(self) -> dict[str, str]:
        """The profile column that each setting names, by the setting's dotted key."""
        sections: dict[str, Section | None] = {
            "power": self.power,
            "gas": self.gas,
            "gas.uncertainty": self.gas and self.gas.uncertainty,
            "bargaining": self.bargaining,
            "uncertainty": self.uncertainty,
        }
        if self.uncertainty:
            for name, group in self.uncertainty.group.items():
                sections[f"uncertainty.group.{name}"] = group
        values = {
            f"{title}.{key}": value
            for title, section in sections.items()
            for key, value in section or ()
            if key not in ("criterion", "flow", "loading")  # words of their own
        }
        values["co2_price_per_t"] = self.co2_price_per_t
        for kind in KINDS:
            for device in self.entries(kind):
                for key in device.series_keys if isinstance(device, Device) else ():
                    if getattr(self, kind.owner) or key not in kind.private:
                        values[f"{kind.key}.{device.name}.{key}"] = getattr(device, key)
        return {key: value for key, value in values.items() if isinstance(value, str)}

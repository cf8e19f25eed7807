"""A heat pump's data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat

from ieng.arrays import Floats
from ieng.devices.kind import Device, DeviceKind, Inputs, Limit, Look
from ieng.schema import Percent

_HIGHEST_COP = 20.0  # far above any real one, and far below the same figure in percent
_ROUNDING_MWH = 1e-9


class HeatPump(Device):
    series_keys = ("cop", "demand_mw")

    bus: int
    """An index of `net.bus`."""
    max_p_mw: NonNegativeFloat
    """Electric rating."""
    cop: Limit
    """The heat that it makes of each MWh of power: a number or a column."""
    demand_mw: Limit
    """The heat that must be supplied: a number or a column."""
    max_e_mwh: NonNegativeFloat = 0.0
    """The capacity of its heat store."""
    soc_percent: Percent = 50.0
    """The level of the store at the start, and at the end."""
    backup_price_per_mwh: NonNegativeFloat | None = None
    """Of heat from elsewhere. Default: there is no backup."""

    @property
    def start_e_mwh(self) -> float:
        return self.max_e_mwh * self.soc_percent / 100


@dataclass(frozen=True)
class HeatPumps:
    """Arrays are [pump, step]."""

    pumps: tuple[HeatPump, ...]
    cop: Floats
    demand_mw: Floats

    def __iter__(self) -> Iterator[HeatPump]:
        return iter(self.pumps)

    def each(self, key: str) -> Floats:
        """[pump]"""
        return np.array([getattr(pump, key) for pump in self.pumps], float)


class _HeatPumps(DeviceKind):
    def read(self, inputs: Inputs) -> HeatPumps:
        pumps, steps = tuple(super().read(inputs)), len(inputs.times)
        cop, demand_mw = (
            np.reshape([inputs.series(getattr(pump, key)) for pump in pumps], (-1, steps))
            for key in HeatPump.series_keys
        )
        return HeatPumps(pumps, cop, demand_mw)

    def idle(self, devices: HeatPumps) -> dict[str, Floats]:
        """Each follows its demand, as far as it can."""
        wanted_mw = devices.demand_mw / np.where(devices.cop > 0, devices.cop, np.inf)
        return {"p_mw": np.minimum(wanted_mw, np.c_[devices.each("max_p_mw")])}

    def dearest_price(self, inputs: Inputs) -> float:
        devices = self.read(inputs)
        price = np.nan_to_num(devices.each("backup_price_per_mwh"))
        return float((np.c_[price] * devices.cop).max(initial=0))

    def horizon_problems(self, inputs: Inputs) -> Iterator[str]:
        devices = self.read(inputs)
        for pump, cop, demand_mw in zip(devices, devices.cop, devices.demand_mw, strict=True):
            name = f"heat_pump '{pump.name}'"
            if (odd := (cop < 0) | (cop > _HIGHEST_COP)).any():
                yield (
                    f"the cop of {name} is {cop[odd][0]:g} in step {odd.argmax()}. Give the heat "
                    "for each unit of power, such as 3.2."
                )
            elif (odd := demand_mw < 0).any():
                yield f"the demand_mw of {name} is negative in step {odd.argmax()}. Drop the sign."
            elif pump.backup_price_per_mwh is None:
                gain_mwh = (cop * pump.max_p_mw - demand_mw) * inputs.step_h
                yield from _cold_spell(pump, gain_mwh)


def _cold_spell(pump: HeatPump, gain_mwh: Floats) -> Iterator[str]:
    """At full power the store gains this, until it is full."""
    level_mwh = pump.start_e_mwh + gain_mwh.cumsum()
    level_mwh -= np.maximum.accumulate((level_mwh - pump.max_e_mwh).clip(min=0))
    level_mwh[-1] -= pump.start_e_mwh
    if (short := level_mwh < -_ROUNDING_MWH).any():
        yield (
            f"heat_pump '{pump.name}' cannot meet its demand and refill its store. By step "
            f"{short.argmax()} it lacks {-level_mwh[short][0]:.4g} MWh of heat. Raise max_p_mw or "
            "max_e_mwh, or set backup_price_per_mwh."
        )


HEAT_PUMP = _HeatPumps(
    package="ieng.devices.heat_pump",
    table="heat_pump",
    key="power.heat_pump",
    owner="power",
    nets=("power",),
    power_table="load",
    states=("e_mwh", "heat_mw", "backup_mw"),
    look=Look("Heat pump", "Heat pumps", "#a6452b", "pentagon", "power drawn"),
)

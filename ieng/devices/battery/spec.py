"""Batteries: the rows of `net.storage`, completed by the entries of `[[power.storage]]`."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ieng.arrays import Floats, Ints
from ieng.columns import column, numbers
from ieng.devices.battery.checks import battery_notices, battery_problems
from ieng.devices.battery.figures import (
    Flexible,
    as_fraction,
    battery_rows,
    battery_table,
    flat_out,
    flexible,
)
from ieng.devices.controllable import nameplates_of
from ieng.devices.kind import NAMEPLATE, Inputs, Link, Look, NetKind
from ieng.reuse import reused
from ieng.schema import Efficiency, Percent, Section

_Rows = int | Annotated[tuple[int, ...], Field(min_length=1)] | None


def _rows(value: Any) -> Any:
    try:
        return None if value == "all" else TypeAdapter(_Rows).validate_python(value)
    except ValidationError:
        raise ValueError("must be an index of net.storage or a list of them") from None


class Storage(Section):
    """What rows of `net.storage` do not say, or say wrongly. With no index, it is for all."""

    index: Annotated[_Rows, BeforeValidator(_rows)] = None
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
    symmetric_rating: bool | None = None
    end_soc_percent: Percent | None = None
    self_discharge_percent_per_day: Annotated[float, Field(ge=0, lt=100)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_apart("wear_cost_per_mwh", "investment_per_mwh")
        self._require_apart("wear_cost_per_mwh", "investment_per_mw")
        if self.cycle_life and self.investment_per_mwh is None and self.investment_per_mw is None:
            raise ValueError("cycle_life needs investment_per_mwh or investment_per_mw")
        return self

    @property
    def indices(self) -> tuple[int, ...] | None:
        return (self.index,) if isinstance(self.index, int) else self.index


@dataclass(frozen=True)
class Batteries:
    index: Ints
    bus: Ints
    max_charge_mw: Floats
    max_discharge_mw: Floats  # not negative
    min_e_mwh: Floats
    max_e_mwh: Floats
    start_e_mwh: Floats
    end_e_mwh: Floats
    efficiency: Floats  # one way, as a fraction
    retention: Floats  # the share of its energy that self-discharge leaves after one step
    wear_cost_per_mwh: Floats
    floor_mwh: Floats  # [battery, step] min_e_mwh, or as near to it as charging can have come
    flexible: Flexible


class _Batteries(NetKind):
    def keys(self, inputs: Inputs) -> list[int]:
        if inputs.setting("power.use_opf_data"):
            return inputs.controllable(self.table).tolist()
        return super().keys(inputs)

    def working_keys(self, inputs: Inputs) -> list[int]:
        return inputs.working_rows(self.table).index.intersection(self.keys(inputs)).tolist()

    def columns(self, inputs: Inputs) -> list[tuple[int, str]]:
        quantities = self.set_points if inputs.setting("power.use_opf_data") else ("p_mw",)
        return [(key, quantity) for key in self.keys(inputs) for quantity in quantities]

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        reactive = inputs.values(self.table, "q_mvar")[inputs.controllable(self.table)]
        return {column(self.table, index, "q_mvar"): q for index, q in reactive.items()}

    def read(self, inputs: Inputs) -> Batteries:
        """No step moves more than the usable energy, so a higher rating is never reached."""
        table, rows = battery_table(inputs), battery_rows(inputs)
        floor_mwh = np.minimum(flat_out(table, inputs)[1], table.min_e_mwh.to_numpy()[:, None])
        lowest_mwh = table.retention * np.minimum(table.min_e_mwh, table.start_e_mwh)
        swing_mw = (table.max_e_mwh - lowest_mwh) / inputs.step_h
        table["max_charge_mw"] = np.minimum(table.max_charge_mw, swing_mw / table.efficiency)
        table["max_discharge_mw"] = np.minimum(table.max_discharge_mw, swing_mw * table.efficiency)
        figures = (table[each.name].to_numpy(float) for each in fields(Batteries)[2:-2])
        index, bus = rows.index.to_numpy(np.int64), rows["bus"].to_numpy(np.int64)
        return Batteries(index, bus, *figures, floor_mwh=floor_mwh, flexible=_flexible(inputs))  # type: ignore[misc]

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        table = battery_table(inputs)
        plates = table.assign(
            bus=numbers(battery_rows(inputs), "bus"),
            max_p_mw=np.maximum(table.max_charge_mw, table.max_discharge_mw),
            wear_per_mwh=table.wear_cost_per_mwh,
        ).reindex(columns=NAMEPLATE)
        momentary = nameplates_of(_flexible(inputs).momentary)
        return pd.concat([plates.astype(float), momentary]) if len(momentary) else plates

    def problems(self, inputs: Inputs) -> list[str]:
        return battery_problems(inputs)

    def notices(self, inputs: Inputs) -> list[str]:
        return battery_notices(inputs)


BATTERY = _Batteries(
    package="ieng.devices.battery",
    table="storage",
    key="power.storage",
    owner="power",
    nets=("power",),
    power_table="storage",
    set_points=("p_mw", "q_mvar"),
    states=("e_mwh",),
    link=Link.LEVEL,
    look=Look("Storage", "Batteries", "#b5649a", "diamond", "power discharged"),
)


@reused
def _flexible(inputs: Inputs) -> Flexible:
    percent = numbers(inputs.rows("storage"), "efficiency_percent")
    return flexible(inputs, as_fraction(percent))

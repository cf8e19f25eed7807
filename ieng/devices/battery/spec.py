"""Batteries: the rows of `net.storage`, completed by the entries of `[[power.storage]]`."""

import math
from collections import Counter
from collections.abc import Iterator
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
from ieng.devices.battery.figures import (
    DEFAULT_EFFICIENCY_PERCENT,
    Flexible,
    as_fraction,
    battery_rows,
    battery_table,
    completed,
    flat_out,
    flexible,
    stated_figures,
)
from ieng.devices.kind import NAMEPLATE, Inputs, Look, NetKind, once_per_case
from ieng.devices.opf_data import nameplates_of, opf_problems
from ieng.messages import listing
from ieng.schema import Efficiency, Percent, Section

_Rows = int | Annotated[tuple[int, ...], Field(min_length=1)] | None

_ROUNDING_MWH = 1e-9


def _rows(value: Any) -> Any:
    try:
        return None if value == "all" else TypeAdapter(_Rows).validate_python(value)
    except ValidationError:
        raise ValueError("must be an index of net.storage or a list of them") from None


class Storage(Section):
    """What rows of `net.storage` do not say, or say wrongly. With no index, it is for all."""

    index: Annotated[_Rows, BeforeValidator(_rows)] = None
    """A row of `net.storage`, or a list of rows. Default: all rows."""
    efficiency_percent: Efficiency | None = None
    """One way. Default: the row's, else 95."""
    wear_cost_per_mwh: NonNegativeFloat | None = None
    """Per MWh charged and per MWh discharged. Default: 0."""
    fee_per_mwh: NonNegativeFloat | None = None
    """Network fees and levies on each MWh that it charges. Default: 0."""
    investment_per_mwh: NonNegativeFloat | None = None
    """Derives the wear."""
    investment_per_mw: NonNegativeFloat | None = None
    """Derives the wear."""
    cycle_life: PositiveFloat | None = None
    """Full cycles in a lifetime. Default: from the depth of discharge."""
    max_e_mwh: NonNegativeFloat | None = None
    """Capacity. Default: the row's."""
    min_e_mwh: NonNegativeFloat | None = None
    """The least stored energy. Default: the row's, else 0."""
    soc_percent: Percent | None = None
    """Share of `max_e_mwh` at the start. Default: the row's, else halfway between the limits."""
    max_p_mw: NonNegativeFloat | None = None
    """Charging limit, capped by `sn_mva`. Default: the row's, else as for discharging."""
    min_p_mw: Annotated[float, Field(le=0)] | None = None
    """Discharging limit, as a negative number. Default: the row's, else as for charging."""
    symmetric_rating: bool | None = None
    """The larger of the two limits rates both directions. Default: `false`."""
    end_soc_percent: Percent | None = None
    """Share of `max_e_mwh` at the end. Default: the start, or `min_e_mwh` if that is higher."""
    self_discharge_percent_per_day: Annotated[float, Field(ge=0, lt=100)] | None = None
    """Share of the stored energy that is lost in 24 hours. Default: SimBench's, else 0."""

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
    fee_per_mwh: Floats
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

    def horizon_problems(self, inputs: Inputs) -> list[str]:
        return unreachable_ends(inputs)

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
    look=Look("Storage", "Batteries", "#b5649a", "diamond", "power discharged"),
)


@once_per_case
def _flexible(inputs: Inputs) -> Flexible:
    percent = numbers(inputs.rows("storage"), "efficiency_percent")
    return flexible(inputs, as_fraction(percent))


def battery_problems(inputs: Inputs) -> list[str]:
    counts = Counter(entry.indices for entry in inputs.setting("power.storage") or ())
    repeated = [
        f"index {listing(rows)}" if rows else "all rows" for rows, n in counts.items() if n > 1
    ]
    problems = [f"power.storage has several entries for {rows}. Keep one." for rows in repeated]
    if inputs.rows("storage").empty:
        return problems
    return [
        *problems,
        *value_problems(completed(stated_figures(inputs))),
        *opf_problems(inputs, "storage"),
        *_unscheduled_ends(inputs),
    ]


def battery_notices(inputs: Inputs) -> list[str]:
    stated = stated_figures(inputs)
    table = completed(stated)
    doubts = {
        f"has no efficiency_percent, so {DEFAULT_EFFICIENCY_PERCENT:g} % each way is assumed": (
            stated.efficiency_percent.isna()
        ),
        "has an efficiency_percent of at most 1, which is read as a fraction": (
            stated.efficiency_percent <= 1
        ),
        "has no soc_percent, so it starts and ends halfway between its limits": (
            stated.soc_percent.isna()
        ),
        "lacks max_p_mw or min_p_mw, so the other one, or else sn_mva, rates both directions": (
            (stated.max_p_mw.isna() | stated.min_p_mw.isna()) & table.max_charge_mw.notna()
        ),
        "cannot charge (max_p_mw = 0, as in SimBench), so it stays idle": (
            (table.max_charge_mw == 0) & table.stated_end_mwh.isna()
        ),
        "cannot discharge (min_p_mw = 0), so it stays idle": (
            (table.max_discharge_mw == 0) & table.stated_end_mwh.isna()
        ),
    }
    notices = [
        f"Storage {listing(table.index[found])} {doubt}. Set it under [[power.storage]]."
        for doubt, found in doubts.items()
        if found.any()
    ]
    if (short := table.start_e_mwh < table.min_e_mwh - _ROUNDING_MWH).any():
        notices.append(
            f"Storage {listing(table.index[short])} starts below min_e_mwh, so it charges at "
            "full power until it is back there."
        )
    return notices


def unreachable_ends(inputs: Inputs) -> list[str]:
    """The stated end levels for which the horizon is too short."""
    if inputs.rows("storage").empty:
        return []
    table = battery_table(inputs)
    emptiest, fullest = (each[:, -1] for each in flat_out(table, inputs))
    nearest = table.stated_end_mwh.clip(emptiest, fullest)
    return [
        f"storage {index} cannot reach its end_soc_percent. At full power in every step it gets to "
        f"{100 * nearest[index] / table.max_e_mwh[index]:.4g} %. Ask for less, or raise its rating."
        for index in table.index[(nearest - table.stated_end_mwh).abs() > _ROUNDING_MWH]
    ]


def value_problems(table: pd.DataFrame) -> list[str]:
    """Of some rows of `battery_table`."""
    start, lowest, highest = table.start_e_mwh, table.min_e_mwh, table.max_e_mwh
    faults = {
        "has no capacity. Give max_e_mwh": ~highest.between(0, math.inf, inclusive="left"),
        "has no power rating. Give max_p_mw (charging) and min_p_mw (discharging, negative)": (
            table.max_charge_mw.isna()
        ),
        "cannot stand idle. Give a max_p_mw of at least 0 and a min_p_mw of at most 0": (
            (table.max_charge_mw < 0) | (table.max_discharge_mw < 0)
        ),
        "has a min_e_mwh below 0 or above max_e_mwh. Correct it": (lowest < 0) | (lowest > highest),
        "starts below 0 or above max_e_mwh. Correct soc_percent": (lowest <= highest)
        & ((start < 0) | (start > highest + _ROUNDING_MWH)),
        "is to end below min_e_mwh. Correct end_soc_percent": (
            table.stated_end_mwh < lowest - _ROUNDING_MWH
        ),
        "has a self-discharge outside 0-100 %. Correct self_discharge_percent_per_day": (
            ~table.self_discharge.between(0, 1, inclusive="left")
        ),
        "has an efficiency outside 0-100 %. Correct efficiency_percent": (
            ~table.efficiency.between(0, 1, inclusive="right")
        ),
    }
    return [
        f"storage {listing(table.index[found])} {fault} in net.storage or "
        "under [[power.storage]], or take the storage out of service."
        for fault, found in faults.items()
        if found.any()
    ]


def _unscheduled_ends(inputs: Inputs) -> Iterator[str]:
    """An end level that is stated only for rows whose level nobody follows would go unmet."""
    scheduled = battery_rows(inputs).index
    idle = inputs.working_rows("storage").index.difference(scheduled)
    for entry in inputs.setting("power.storage") or ():
        meant = entry.indices or (idle if scheduled.empty else ())
        if entry.end_soc_percent is not None and len(unmet := idle.intersection(meant)):
            yield (
                f"storage {listing(unmet)} has an end_soc_percent, but under use_opf_data it is "
                "not controllable. Set controllable in net.storage, or leave that key out."
            )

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
from ieng.devices.battery.flexible import Flexible, battery_rows, flexible
from ieng.devices.controllable import nameplates_of, opf_problems
from ieng.devices.kind import NAMEPLATE, Inputs, Look, NetKind
from ieng.messages import listing
from ieng.reuse import reused
from ieng.schema import Efficiency, Percent, Section

DEFAULT_EFFICIENCY_PERCENT = 95.0

_NET_COLUMNS = (
    *("max_e_mwh", "min_e_mwh", "soc_percent"),
    *("max_p_mw", "min_p_mw", "sn_mva", "efficiency_percent"),
)
_WEAR_KEYS = ("wear_cost_per_mwh", "investment_per_mwh", "investment_per_mw", "cycle_life")
_SIMBENCH_SELF_DISCHARGE = "self-discharge_percent_per_day"
_ROUNDING_MWH = 1e-9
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
        floor_mwh = np.minimum(_flat_out(table, inputs)[1], table.min_e_mwh.to_numpy()[:, None])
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
        counts = Counter(entry.indices for entry in self.entries(inputs))
        repeated = [
            f"index {listing(rows)}" if rows else "all rows" for rows, n in counts.items() if n > 1
        ]
        problems = [f"power.storage has several entries for {rows}. Keep one." for rows in repeated]
        return [
            *problems,
            *value_problems(_completed(_stated(inputs))),
            *opf_problems(inputs, self.table),
            *_unscheduled_ends(inputs),
        ]

    def notices(self, inputs: Inputs) -> list[str]:
        stated = _stated(inputs)
        table = _completed(stated)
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


@reused
def battery_table(inputs: Inputs) -> pd.DataFrame:
    """Ratings, energy, losses and wear of each storage that can run.

    With no stated end, it ends at its start or its reserve, as far as it can charge to there.
    """
    stated = _stated(inputs)
    table = _completed(stated)
    table["retention"] = (1 - table.self_discharge.clip(0, 1)) ** (inputs.step_h / 24)
    fullest_mwh = _flat_out(table, inputs)[1][:, -1]
    usual_end_mwh = np.maximum(table.start_e_mwh, table.min_e_mwh).clip(upper=fullest_mwh)
    table["end_e_mwh"] = table.stated_end_mwh.fillna(usual_end_mwh)
    return table.assign(wear_cost_per_mwh=_wear_per_mwh(stated, table))


def unreachable_ends(inputs: Inputs) -> list[str]:
    """The stated end levels for which the horizon is too short."""
    table = battery_table(inputs)
    emptiest, fullest = (each[:, -1] for each in _flat_out(table, inputs))
    nearest = table.end_e_mwh.clip(emptiest, fullest)
    return [
        f"storage {index} cannot reach its end_soc_percent. At full power in every step it gets to "
        f"{100 * nearest[index] / table.max_e_mwh[index]:.4g} %. Ask for less, or raise its rating."
        for index in table.index[(nearest - table.end_e_mwh).abs() > _ROUNDING_MWH]
    ]


def _unscheduled_ends(inputs: Inputs) -> Iterator[str]:
    """An end level that is stated only for rows whose level nobody follows would go unmet."""
    scheduled = battery_rows(inputs).index
    idle = inputs.working_rows("storage").index.difference(scheduled)
    for entry in BATTERY.entries(inputs):
        meant = entry.indices or (idle if scheduled.empty else ())
        if entry.end_soc_percent is not None and len(unmet := idle.intersection(meant)):
            yield (
                f"storage {listing(unmet)} has an end_soc_percent, but under use_opf_data it is "
                "not controllable. Set controllable in net.storage, or leave that key out."
            )


def lfp_cycle_life(depth: Any) -> Any:
    """Full cycles that a lithium iron phosphate cell lasts at a depth of discharge in (0, 1]."""
    return 28270 * np.exp(-2.401 * depth) + 2.214 * np.exp(5.901 * depth)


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


@reused
def _flexible(inputs: Inputs) -> Flexible:
    percent = numbers(inputs.rows("storage"), "efficiency_percent")
    return flexible(inputs, _as_fraction(percent))


def _as_fraction(efficiency_percent: pd.Series) -> pd.Series:
    efficiency = efficiency_percent.fillna(DEFAULT_EFFICIENCY_PERCENT)
    return efficiency.where(efficiency <= 1, efficiency / 100)


@reused
def _stated(inputs: Inputs) -> pd.DataFrame:
    """What the net and the entries say, with NaN where all are silent. Narrower entries win."""
    rows = battery_rows(inputs)
    stated = pd.DataFrame({key: numbers(rows, key) for key in _NET_COLUMNS})
    stated[[*_WEAR_KEYS, "symmetric_rating", "end_soc_percent"]] = np.nan
    stated["self_discharge_percent_per_day"] = numbers(rows, _SIMBENCH_SELF_DISCHARGE)
    for entry in sorted(
        BATTERY.entries(inputs), key=lambda each: -len(each.indices or ()) or -math.inf
    ):
        covered = rows.index if entry.indices is None else rows.index.intersection(entry.indices)
        given = entry.model_dump(exclude={"index"}, exclude_none=True)
        if given.keys() & _WEAR_KEYS:  # they are one statement
            stated.loc[covered, list(_WEAR_KEYS)] = np.nan
        for key, value in given.items():
            stated.loc[covered, key] = float(value)
    return stated


def _completed(stated: pd.DataFrame) -> pd.DataFrame:
    charge, discharge = stated.max_p_mw, 0.0 - stated.min_p_mw
    larger, symmetric = np.fmax(charge, discharge), stated.symmetric_rating == 1
    charge, discharge = charge.mask(symmetric, larger), discharge.mask(symmetric, larger)
    min_e_mwh = stated.min_e_mwh.fillna(0.0)
    halfway_mwh = (min_e_mwh + stated.max_e_mwh) / 2
    return pd.DataFrame(
        {
            "max_charge_mw": charge.fillna(discharge).fillna(stated.sn_mva),
            "max_discharge_mw": discharge.fillna(charge).fillna(stated.sn_mva),
            "min_e_mwh": min_e_mwh,
            "max_e_mwh": stated.max_e_mwh,
            "start_e_mwh": (stated.max_e_mwh * stated.soc_percent / 100).fillna(halfway_mwh),
            "stated_end_mwh": stated.max_e_mwh * stated.end_soc_percent / 100,
            "efficiency": _as_fraction(stated.efficiency_percent),
            "self_discharge": stated.self_discharge_percent_per_day.fillna(0.0) / 100,
        }
    )


def _flat_out(table: pd.DataFrame, inputs: Inputs) -> tuple[Floats, Floats]:
    """[battery, step]: the levels after discharging, and charging, at full power from the start."""
    kept = table.retention.to_numpy()[:, None] ** np.arange(len(inputs.series(0.0)) + 1)
    idle_mwh = table.start_e_mwh.to_numpy()[:, None] * kept[:, 1:]
    hours = inputs.step_h * kept[:, :-1].cumsum(axis=1)
    drain_mw = (table.max_discharge_mw / table.efficiency).to_numpy()[:, None]
    fill_mw = (table.max_charge_mw * table.efficiency).to_numpy()[:, None]
    return idle_mwh - drain_mw * hours, idle_mwh + fill_mw * hours


def _wear_per_mwh(stated: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """As given, or the investment spread over all the energy of a lifetime's cycles.

    This is the paper's (13). Wear is due on charging and on discharging, so one cycle counts
    its usable energy twice.
    """
    usable_mwh = (table.max_e_mwh - table.min_e_mwh).where(lambda mwh: mwh > 0)
    rating_mw = np.maximum(table.max_charge_mw, table.max_discharge_mw)
    investment = stated.investment_per_mwh.fillna(0.0) * table.max_e_mwh
    investment += stated.investment_per_mw.fillna(0.0) * rating_mw
    cycles = stated.cycle_life.fillna(lfp_cycle_life(usable_mwh / table.max_e_mwh))
    return stated.wear_cost_per_mwh.fillna(investment / (2 * cycles * usable_mwh)).fillna(0.0)

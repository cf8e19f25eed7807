"""What `use_opf_data` makes of the rows of `net.storage`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.controllable import Range, range_of
from ieng.devices.costs import Cost, costs_of
from ieng.devices.kind import Inputs


@dataclass(frozen=True)
class Flexible:
    momentary: Range  # active power of those that have no level to return to
    reactive: Range
    active_costs: dict[int, Cost]  # by index
    sn_mva: Floats  # of those in `reactive`


def flexible(inputs: Inputs, efficiency: pd.Series) -> Flexible:
    """One that states its soc_percent cannot give or take more than it has room for."""
    rows = inputs.working_rows("storage")
    index = rows.index.intersection(inputs.controllable("storage"))
    active = range_of(inputs, "storage", "p_mw", index.difference(battery_rows(inputs).index))
    rows, efficiency = rows.loc[active.index], efficiency[active.index]
    most_mwh, least_mwh = numbers(rows, "max_e_mwh"), numbers(rows, "min_e_mwh").fillna(0.0)
    level_mwh = most_mwh * numbers(rows, "soc_percent") / 100
    lower, upper = (
        np.c_[each.fillna(np.inf).clip(lower=0)] / inputs.step_h
        for each in ((level_mwh - least_mwh) * efficiency, (most_mwh - level_mwh) / efficiency)
    )
    return Flexible(
        replace(
            active, lower=active.lower.clip(-lower, upper), upper=active.upper.clip(-lower, upper)
        ),
        range_of(inputs, "storage", "q_mvar", index),
        costs_of(inputs, "storage", "p_mw"),
        _rating_mva(inputs)[index].to_numpy(),
    )


def battery_rows(inputs: Inputs) -> pd.DataFrame:
    """The storages that can run, and whose level is scheduled.

    A case of one step is a moment, as for runopp, unless `[[power.storage]]` speaks of the row.
    """
    rows = inputs.working_rows("storage")
    if not inputs.setting("power.use_opf_data"):
        return rows
    rows = rows[rows.index.isin(inputs.controllable("storage"))]
    named = [entry.indices for entry in inputs.setting("power.storage")]
    if len(inputs.series(0.0)) > 1 or None in named:
        return rows
    return rows[rows.index.isin([index for indices in named for index in indices])]


def inverter_mw(inputs: Inputs) -> pd.Series:
    """The active power that `sn_mva` leaves beside the reactive power that a storage must give."""
    rating = _rating_mva(inputs)
    q_mvar = inputs.values("storage", "q_mvar")[rating.index].abs().max()
    free = range_of(
        inputs, "storage", "q_mvar", rating.index.intersection(inputs.controllable("storage"))
    )
    q_mvar.loc[free.index] = np.abs(np.clip(0, free.lower, free.upper)).max(axis=1)
    return np.sqrt((rating**2 - q_mvar.fillna(0.0) ** 2).clip(lower=0))


def _rating_mva(inputs: Inputs) -> pd.Series:
    rating = numbers(inputs.working_rows("storage"), "sn_mva")
    return rating.where(rating > 0, np.inf)

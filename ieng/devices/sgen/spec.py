"""Generators: the rows of `net.sgen`, with their forecasts and every limit that they state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ieng.arrays import Bools, Floats, Ints
from ieng.columns import column, numbers
from ieng.devices.kind import NAMEPLATE, Inputs, Look, NetKind
from ieng.devices.opf_data import (
    Cost,
    Curve,
    Range,
    capability_curves,
    costs_of,
    curve_problems,
    opf_problems,
    range_of,
)
from ieng.messages import listing


@dataclass(frozen=True)
class Sgens:
    """A limit that is not stated is infinite."""

    index: Ints
    bus: Ints
    available_mw: Floats  # [sgen, step] as forecast, which may be above `max_p_mw`
    q_mvar: Floats  # [sgen, step] as forecast, which holds unless `free_q`, or `sn_mva` forbids it
    curtailable: Bools
    free_q: Bools
    min_p_mw: Floats
    max_p_mw: Floats  # at most what `sn_mva` leaves
    min_q_mvar: Floats
    max_q_mvar: Floats
    sn_mva: Floats
    q_mvar_per_mw: Floats  # NaN unless the power factor is constant
    curves: dict[int, Curve]  # by position
    curtailment_cost: float | str  # per MWh
    dispatched: Range  # controllable, with no profile: they have a range in place of a forecast
    active_costs: dict[int, Cost]  # by index
    reactive_costs: dict[int, Cost]


class _Sgens(NetKind):
    def read(self, inputs: Inputs) -> Sgens:
        rows = inputs.working_rows(self.table)
        limits, curves = _limits(inputs), capability_curves(inputs, self.table)
        curves = {index: curve for index, curve in curves.items() if limits.free_q[index]}
        least_q = np.clip(0, limits.min_q_mvar, limits.max_q_mvar)
        reach_mw = np.sqrt((limits.sn_mva**2 - least_q**2).clip(lower=0))
        limits["max_p_mw"] = np.minimum(limits.max_p_mw, reach_mw)
        dispatched = _dispatched(inputs)
        most_mw = reach_mw[dispatched.index].to_numpy()[:, None]
        return Sgens(
            index=rows.index.to_numpy(np.int64),
            bus=rows["bus"].to_numpy(np.int64),
            available_mw=inputs.values(self.table, "p_mw")[rows.index].to_numpy(float).T,
            q_mvar=inputs.values(self.table, "q_mvar")[rows.index].to_numpy(float).T,
            curtailable=rows.index.isin(curtailable(inputs)),
            curves={rows.index.get_loc(index): curve for index, curve in curves.items()},
            curtailment_cost=inputs.setting("power.curtailment_cost_per_mwh"),
            dispatched=replace(dispatched, upper=np.minimum(dispatched.upper, most_mw)),
            active_costs=costs_of(inputs, self.table, "p_mw"),
            reactive_costs=costs_of(inputs, self.table, "q_mvar"),
            **{key: values.to_numpy() for key, values in limits.items()},
        )

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        rows = inputs.working_rows(self.table)
        peak_mw = inputs.values(self.table, "p_mw")[rows.index].abs().max()
        dispatched = _dispatched(inputs)
        peak_mw.loc[dispatched.index] = dispatched.size
        plates = pd.DataFrame({"bus": numbers(rows, "bus"), "max_p_mw": peak_mw})
        return plates.reindex(columns=NAMEPLATE)

    def idle(self, devices: Sgens) -> dict[str, Floats]:
        """All that is available, at the reactive power nearest to the forecast's."""
        p_mw = np.minimum(devices.available_mw, devices.max_p_mw[:, None])
        q_mvar = devices.q_mvar.clip(devices.min_q_mvar[:, None], devices.max_q_mvar[:, None])
        for row, curve in devices.curves.items():
            q_mvar[row] = q_mvar[row].clip(*curve.q_range(p_mw[row]))
        room_mvar = np.sqrt((devices.sn_mva[:, None] ** 2 - p_mw**2).clip(min=0))
        return {"p_mw": p_mw, "q_mvar": q_mvar.clip(-room_mvar, room_mvar)}

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        reactive = inputs.values(self.table, "q_mvar")
        return {column(self.table, index, "q_mvar"): q for index, q in reactive.items()}

    def problems(self, inputs: Inputs) -> Iterator[str]:
        if broken := [*curve_problems(inputs, self.table), *opf_problems(inputs, self.table)]:
            yield from broken
            return
        limits = _limits(inputs)
        least_q = np.clip(0, limits.min_q_mvar, limits.max_q_mvar)
        for fault, found in {
            "a min_p_mw above its max_p_mw": limits.min_p_mw > limits.max_p_mw.clip(lower=0),
            "a min_q_mvar above its max_q_mvar": limits.min_q_mvar > limits.max_q_mvar,
            "a reactive range beyond its sn_mva": np.abs(least_q) > limits.sn_mva,
        }.items():
            if found.any():
                yield f"sgen {listing(limits.index[found])} has {fault}. Correct it in the net."


SGEN = _Sgens(
    package="ieng.devices.sgen",
    table="sgen",
    key="power.sgen",
    owner="power",
    nets=("power",),
    power_table="sgen",
    set_points=("p_mw", "q_mvar"),
    states=("curtailed_mw",),
    look=Look("Sgen", "Generation", "#56b4e9", "star-square"),
)


def curtailable(inputs: Inputs) -> pd.Index:
    """Those that may give less than their forecast."""
    if inputs.setting("power.use_opf_data"):
        return inputs.controllable("sgen").intersection(inputs.following("sgen"))
    return inputs.rows("sgen").index.difference(inputs.setting("power.fixed_sgens"))


def _dispatched(inputs: Inputs) -> Range:
    index = inputs.controllable("sgen").intersection(inputs.working_rows("sgen").index)
    index = index.difference(inputs.following("sgen")) if len(index) else index
    return range_of(inputs, "sgen", "p_mw", index)


def _limits(inputs: Inputs) -> pd.DataFrame:
    """Reactive power is scheduled where the net gives both of its limits, or a curve.

    With `use_opf_data` it is scheduled where the sgen is controllable, and the rest have no limits.
    """
    rows = inputs.working_rows("sgen")
    if uses_opf_data := inputs.setting("power.use_opf_data"):
        rows = rows[rows.index.isin(inputs.controllable("sgen"))].reindex(rows.index)
    min_q, max_q, sn_mva = (numbers(rows, key) for key in ("min_q_mvar", "max_q_mvar", "sn_mva"))
    free_q = (min_q.notna() & max_q.notna()) | rows.index.isin(capability_curves(inputs, "sgen"))
    if uses_opf_data:
        free_q[:] = rows.index.isin(inputs.controllable("sgen"))
    return pd.DataFrame(
        {
            "free_q": free_q,
            "min_p_mw": numbers(rows, "min_p_mw").fillna(0.0).clip(lower=0),
            "max_p_mw": numbers(rows, "max_p_mw").fillna(np.inf).clip(lower=0),
            "min_q_mvar": min_q.fillna(-np.inf),
            "max_q_mvar": max_q.fillna(np.inf),
            "q_mvar_per_mw": numbers(rows, "q_mvar_per_mw").where(free_q),
            "sn_mva": sn_mva.where(sn_mva > 0, np.inf),
        }
    )

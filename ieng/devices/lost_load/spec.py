"""Which loads may be shed, and how much of them a schedule sheds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats, Ints
from ieng.columns import column, in_service, numbers
from ieng.devices.kind import Adjustment, Inputs, Look
from ieng.devices.opf_data import COSTED_TABLES, cost_problems, stated_prices
from ieng.devices.tariff.spec import co2_cost_per_mwh, peak_of

SHED = "shed_mw"
_PRICE = "power.lost_load_cost_per_mwh"


@dataclass(frozen=True)
class SheddableLoads:
    index: Ints
    bus: Ints
    demand_mw: Floats  # [load, step] at 1 pu, on the forecast
    mvar_per_mw: Floats
    price_per_mwh: float | str


class _LostLoad(Adjustment):
    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        return {column("load", index, SHED): 0.0 for index in sheddable(inputs)}

    def read(self, inputs: Inputs) -> SheddableLoads:
        rows = inputs.working_rows("load")
        return loads_at(inputs, rows.index.intersection(sheddable(inputs)))

    def dearest_price(self, inputs: Inputs) -> float:
        return float(inputs.series(inputs.setting(_PRICE) or 0.0).max())

    def horizon_problems(self, inputs: Inputs) -> Iterator[str]:
        """Shedding a MWh must cost more than that MWh is worth anywhere else."""
        if inputs.setting(_PRICE) is None:
            return
        worths = {
            f"the {way} price": inputs.setting(f"power.{way}_price_per_mwh") or 0.0
            for way in ("import", "export")
        }
        if not any(any(cost_problems(inputs, table)) for table in COSTED_TABLES):
            peak_mw = self.read(inputs).demand_mw.sum(axis=0).max()
            dearest = max(stated_prices(inputs, peak_mw), default=0.0)
            worths["the highest marginal cost in the net"] = dearest
        cost, prices = inputs.series(inputs.setting(_PRICE)), map(inputs.series, worths.values())
        by_name = dict(zip(worths, prices, strict=True))
        peak = peak_of(inputs, "power")
        extras = (
            co2_cost_per_mwh(inputs, "power") + (peak.price_per_mw if peak else 0) / inputs.step_h
        )
        by_name["the import price with CO2 and the peak charge"] = (
            by_name["the import price"] + extras
        )
        for name, worth in by_name.items():
            if (cheap := cost <= worth.clip(min=0)).any():
                yield (
                    f"lost_load_cost_per_mwh ({cost[cheap][0]:g}) must be above 0 and above {name} "
                    f"({worth[cheap][0]:g}), or load would be shed where the network can serve it. "
                    "Raise it."
                )
                return


LOST_LOAD = _LostLoad(
    package="ieng.devices.lost_load",
    table="lost_load",
    key="power.lost_load",
    owner="power",
    nets=("power",),
    look=Look("Lost load", "Load shed", "#d1495b", "x"),
)


def sheddable(inputs: Inputs) -> pd.Index:
    """The rows of `net.load` that may be shed: none without a price, and no controllable one."""
    if inputs.setting(_PRICE) is None:
        return pd.Index([], dtype="int64")
    rows = inputs.rows("load")
    return rows.index[in_service(rows)].difference(inputs.controllable("load"))


def loads_at(inputs: Inputs, index: pd.Index) -> SheddableLoads:
    p_mw, q_mvar = (inputs.values("load", name)[index].to_numpy().T for name in ("p_mw", "q_mvar"))
    return SheddableLoads(
        index.to_numpy(np.int64),
        numbers(inputs.rows("load"), "bus")[index].to_numpy(np.int64),
        p_mw.clip(min=0),
        np.divide(q_mvar, p_mw, out=np.zeros_like(p_mw), where=p_mw > 0),
        inputs.setting(_PRICE) or 0.0,
    )


def shed_mwh(schedule: pd.DataFrame, step_h: float) -> float:
    return float(schedule.filter(regex=rf"^load\..*\.{SHED}$").to_numpy().sum() * step_h)

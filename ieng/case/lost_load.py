"""Which loads may be shed, and how much of them a schedule sheds."""

from collections.abc import Iterator

import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.data import CaseData
from ieng.columns import column, in_service, scheduled

KEY, SHED = "power.lost_load_cost_per_mwh", "shed_mw"


def sheddable(case: CaseData) -> pd.Index:
    """The rows of `net.load` that may be shed: none without a price, and no controllable one."""
    if case.power is None or case.settings.at(KEY) is None:
        return pd.Index([], dtype="int64")
    rows = case.power.load
    return rows.index[in_service(rows)].difference(series.controllable(case, "load"))


def shed_columns(case: CaseData) -> list[str]:
    return [column("load", index, SHED) for index in sheddable(case)]


def shed_mw(case: CaseData, schedule: pd.DataFrame) -> pd.DataFrame:
    """Time by load, at a voltage of 1 pu."""
    return scheduled(schedule, "load", sheddable(case).tolist(), SHED)


def demand(case: CaseData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Time by sheddable load: the MW that can be shed, and the Mvar that go with each of them."""
    p_mw, q_mvar = (
        series.element_values(case, "power", "load", quantity)[sheddable(case)]
        for quantity in ("p_mw", "q_mvar")
    )
    return p_mw.clip(lower=0), (q_mvar / p_mw.where(p_mw > 0)).fillna(0.0)


def lost_load_problems(case: CaseData) -> Iterator[str]:
    if case.settings.at(KEY) is not None:
        found = [*undercut(case, "the import price", series.import_price(case))]
        yield from found or undercut(case, "the export price", series.export_price(case))


def undercut(case: CaseData, name: str, worth: Floats) -> Iterator[str]:
    """The problem, if shedding a MWh costs no more than what that MWh is `worth` elsewhere."""
    cost = series.price(case, case.settings.at(KEY))
    if (cheap := cost <= worth.clip(min=0)).any():
        at = cheap.argmax()
        yield (
            f"{case.origins.settings}: lost_load_cost_per_mwh ({cost[at]:g}) must be above 0 and "
            f"above {name} ({worth[at]:g}), or load would be shed where the network can serve it. "
            "Raise it."
        )


def shed_mwh(case: CaseData, schedule: pd.DataFrame) -> float:
    return float(shed_mw(case, schedule).to_numpy().sum() * case.step_h)

"""What a schedule and the profiles write into the tables of the prepared power net."""

from collections.abc import Iterable

import pandas as pd
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.series import PROFILED, element_values
from ieng.columns import column
from ieng.grids.power.prepare import DEVICE_TABLES, PreparedNet

SetPoints = dict[tuple[str, str], pd.DataFrame]
"""(table, column) -> time x every row of that table, in its order. The values are actual ones."""

_GIVEN = {
    **{table: PROFILED[table].quantities for table in ("load", "asymmetric_load", "gen")},
    "storage": ("q_mvar",),
}


def scheduled(schedule: pd.DataFrame, table: str, keys: Iterable, quantity: str) -> pd.DataFrame:
    """One quantity of a schedule as time x key."""
    labels = list(keys)
    names = [column(table, key, quantity) for key in labels]
    return schedule[names].set_axis(labels, axis="columns")


def set_points(case: Case, prepared: PreparedNet, schedule: pd.DataFrame) -> SetPoints:
    """`schedule` must conform to the case."""
    assert case.power is not None
    values = {
        (table, quantity): element_values(case, "power", table, quantity)
        for table, quantities in _GIVEN.items()
        for quantity in quantities
        if len(prepared.net[table])
    }
    for table, quantity in (("sgen", "p_mw"), ("sgen", "q_mvar"), ("storage", "p_mw")):
        values[table, quantity] = scheduled(schedule, table, case.power[table].index, quantity)
    points = {
        (table, quantity): frame.reindex(columns=prepared.net[table].index, fill_value=0.0)
        for (table, quantity), frame in values.items()
        if len(prepared.net[table])
    }
    for (kind, name), row in prepared.device_index.items():
        points[DEVICE_TABLES[kind], "p_mw"][row] = schedule[column(kind, name, "p_mw")]
    return {key: frame.astype(float) for key, frame in points.items()}


def write_step(net: pandapowerNet, points: SetPoints, step: int) -> None:
    for (table, quantity), frame in points.items():
        net[table][quantity] = frame.to_numpy()[step].copy()


def drop_scaling(net: pandapowerNet, points: SetPoints) -> None:
    """Set points are actual values, which a scaling would change, or at 0 wipe out."""
    for table, _ in points:
        net[table]["scaling"] = 1.0
